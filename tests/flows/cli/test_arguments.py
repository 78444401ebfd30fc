import subprocess
import sys

import pytest

from deformflows.cli import main

URL = "https://hooks.example/services/s3cret?token=s3cret"


def status_of(arguments):
    try:
        return main(arguments)
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    "line",
    [
        "run SITE --set alarms.webhook URL",
        "run SITE --set alarms.webhook= URL",
        "run SITE --set alarms.webhook = URL",
        "run SITE --sett alarms.webhook=URL",
        "run SITE --direct=URL",
        "run --set alarms.webhook URL",
        "run --set alarms.webhook URL SITE",
        "--set alarms.webhook=URL run SITE",
        "serve SITE --port URL",
        "table SITE --set alarms.webhook URL points",
        "diff SITE URL",
        "design SITE --set alarms.webhook URL",
        "adjust --set alarms.webhook URL",
        "adjust epoch.csv --config URL",
    ],
)
def test_wrong_usage_never_repeats_a_url(dam, capsys, line):
    words = [
        word.replace("URL", URL).replace("SITE", str(dam)) for word in line.split()
    ]
    assert status_of(words) == 2
    printed = capsys.readouterr()
    assert "error" in printed.err.lower()
    assert "s3cret" not in printed.out + printed.err
    assert "hooks.example" not in printed.out + printed.err


def test_other_stray_arguments_are_still_named(capsys):
    assert status_of(["run", "site.toml", "--fast", URL, "0.01"]) == 2
    message = "unrecognized arguments: --fast (a URL, not shown) 0.01"
    assert message in capsys.readouterr().err


def heavy_imports(*arguments):
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "deformflows", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    modules = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert "deformflows.cli" in modules
    return modules & {"numpy", "pandas", "pyarrow", "prefect", "rich"}


def test_help_and_an_idle_run_import_no_heavy_library(deform, dam):
    deform.run(dam)
    assert heavy_imports("--help") == set()
    assert heavy_imports("run", dam) == set()
