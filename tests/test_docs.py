import doctest
import re
import shutil
import subprocess
import sys
import typing

import pytest

from deformtasks.commands.scenario import Scenario
from deformtasks.site.config import Config
from deformtasks.site.loading import section_of
from deformtasks.units import FALLBACKS
from tools.reference_pages import PAGES
from tools.tutorial import REPLAYED, TUTORIAL, replayed

needs_bash = pytest.mark.skipif(not shutil.which("bash"), reason="there is no bash")


@pytest.mark.parametrize("path", PAGES)
def test_the_reference_pages_are_current(path, pytestconfig):
    page = (pytestconfig.rootpath / path).read_text(encoding="utf-8")
    assert page.splitlines() == PAGES[path](), "run `make docs`"


def test_every_choice_of_a_setting_is_explained():
    sections = [section_of(field.annotation) for field in Config.model_fields.values()]
    for section in filter(None, sections):
        for field in section.model_fields.values():
            for option in (field.annotation, *typing.get_args(field.annotation)):
                if typing.get_origin(option) is typing.Literal:
                    for choice in typing.get_args(option):
                        assert f"`{choice}`" in field.description


@needs_bash
@pytest.mark.parametrize("path", REPLAYED, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_guide_shows_real_output(path):
    page = path.read_text(encoding="utf-8")
    assert replayed(page) == page, "run `make docs`, and reread the page's text"


def test_the_manual_builds_with_no_dead_link(tmp_path, pytestconfig):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", str(tmp_path)]
    built = subprocess.run(
        command, cwd=pytestconfig.rootpath, capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr


@needs_bash
def test_a_replay_replaces_stale_output_and_ignores_stderr():
    page = "Text\n```console\n$ echo new; echo progress >&2\n{}\n```\nMore text\n"
    assert replayed(page.format("old")) == page.format("new")


@needs_bash
def test_a_replay_stops_at_a_command_that_fails():
    with pytest.raises(RuntimeError, match="status 1"):
        replayed("```console\n$ false | cat\n```\n")


def test_the_tutorials_outputs_still_tell_its_story():
    """`make docs` refreshes the outputs, but not the text that is drawn from them."""
    page = TUTORIAL.read_text(encoding="utf-8")
    runs = re.findall(r"^\$ deform run .*?^```", page, re.M | re.S)
    may, june, august = (run.partition("\n")[2] for run in runs)
    assert "Datum: verified" in may
    assert "Noise: learned" in may
    for summary in (may, june, august):
        assert set(re.findall(r"^  (\w+) +object", summary, re.M)) == {"S4", "S5", "S6"}
    assert "limit of" not in may
    assert re.search(r"^  S4 .* step, unconfirmed$", may, re.M)
    assert re.search(r"^  S4 .* creep, unconfirmed$", june, re.M)
    assert re.search(r"^  S4 .* creep$", august, re.M)
    assert "warning (unconfirmed) since 2025-06-01: S5" in june
    assert "warning (confirmed) since 2025-06-01: S5" in august
    assert "S6: height is" in august
    assert "S5: height against S10" in august


@pytest.mark.parametrize("page", ["docs/library.md", "docs/guides/notebook.md"])
def test_a_python_example_runs_as_printed(page, pytestconfig):
    result = doctest.testfile(
        str(pytestconfig.rootpath / page),
        module_relative=False,
        encoding="utf-8",
    )
    assert result.failed == 0
    assert result.attempted > 5


def test_every_fallback_precision_is_documented(pytestconfig):
    page = (pytestconfig.rootpath / "docs/formats.md").read_text(encoding="utf-8")
    rows = page.splitlines()
    for name, precision in FALLBACKS.items():
        assert any(
            row.startswith(f"| `{name}`") and f"`{precision}`" in row for row in rows
        )


def test_every_option_for_a_field_error_is_documented(pytestconfig):
    page = (pytestconfig.rootpath / "docs/simulation.md").read_text(encoding="utf-8")
    names = list(Scenario.model_fields)
    for name in names[names.index("recentring_mm") :]:
        assert f"`--{name.replace('_', '-')}`" in page


def test_the_readme_shows_real_output(deform, dam, pytestconfig):
    readme = (pytestconfig.rootpath / "README.md").read_text(encoding="utf-8")
    shown = readme.split("```text\n")[1].split("```")[0]
    assert shown in deform.run(dam).out
