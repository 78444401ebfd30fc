"""Real processes: Prefect's server, a Dask cluster, the service, and kills. All on loopback."""

import contextlib
import re
import shutil
import signal
import sqlite3
import subprocess
import time

import httpx
import pytest

from benchmarks.kills import survivors, tagged, trial_kills
from deformtasks.store.lock import holding


def call(*arguments, **variables):
    environment = tagged() | variables
    result = subprocess.run(
        list(map(str, arguments)),
        env=environment,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert survivors(environment) == []
    return result


def eventually(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return value


@pytest.mark.parametrize("engine", ["local", "dask"])
def test_prefect_gives_the_direct_tables_and_keeps_readable_history(
    deform, command, dam, engine
):
    deform.run(dam, "--output", dam / "direct")
    result = call(
        *command, "run", dam, "--set", f"run.engine={engine}", "--set", "run.workers=2"
    )
    assert (result.returncode, "Reference points that moved: R4" in result.stdout) == (
        0,
        True,
    ), result.stderr
    assert deform.tables(dam) == deform.tables(dam, "--output", dam / "direct")
    with contextlib.closing(
        sqlite3.connect(dam / "output/prefect/prefect.db")
    ) as database:
        tasks = dict(database.execute("select name, state_type from task_run"))
        assert database.execute("select state_type from flow_run").fetchall() == [
            ("COMPLETED",)
        ]
    assert {
        "adjust 2023-10-15",
        "series 2021-04-15 to 2025-10-15",
        "publish",
    } < tasks.keys()
    assert (len(tasks), set(tasks.values())) == (14, {"COMPLETED"})


def test_the_private_server_never_opens_the_users_own_database(command, dam, tmp_path):
    theirs = tmp_path / "theirs"
    theirs.mkdir()
    url = f"sqlite+aiosqlite:///{theirs / 'history.db'}"
    profiles = tmp_path / "profiles.toml"
    profiles.write_text(
        f'active = "work"\n[profiles.work]\nPREFECT_API_DATABASE_CONNECTION_URL = "{url}"\n'
    )
    result = call(
        *command,
        "run",
        dam,
        PREFECT_API_DATABASE_CONNECTION_URL=url,
        prefect_server_database_connection_url=url,
        PREFECT_PROFILES_PATH=str(profiles),
        PREFECT_PROFILE="work",
        PREFECT_HOME=str(theirs),
    )
    assert result.returncode == 0, result.stderr
    assert list(theirs.iterdir()) == []
    with contextlib.closing(
        sqlite3.connect(dam / "output/prefect/prefect.db")
    ) as database:
        assert database.execute("select state_type from flow_run").fetchall() == [
            ("COMPLETED",)
        ]


@contextlib.contextmanager
def serving(command, site):
    environment, log = tagged(), site / "serve.log"
    with log.open("w") as sink:
        process = subprocess.Popen(
            [*command, "serve", str(site), "--port", "0"],
            env=environment,
            stdout=sink,
            stderr=sink,
        )
    try:
        found = eventually(
            lambda: (
                re.search(r"at (\S+) \(Prefect: (\S+)\)", log.read_text())
                or process.poll()
            )
        )
        assert process.poll() is None, log.read_text()
        with httpx.Client(base_url=found[1], trust_env=False, timeout=60) as client:
            yield process, client, found[2] + "/api"
    finally:
        process.kill()
        process.wait()
    assert survivors(environment) == []
    assert "Traceback" not in log.read_text()


def ask_prefect(client, url, body=None):
    """Prefect answers 503 while its database is busy, and expects clients to try again."""
    answer = eventually(
        lambda: (reply := client.post(url, json=body)).status_code != 503 and reply
    )
    return answer.raise_for_status().json()


def test_the_service_publishes_a_dropped_file_and_comes_back_after_a_kill(command, dam):
    (dam / "site.toml").write_text(
        (dam / "site.toml").read_text()
        + "[schedule]\ninterval_seconds = 3\nsettle_seconds = 1\n"
    )
    held = [
        path.rename(dam / path.name) for path in sorted((dam / "inbox").iterdir())[-2:]
    ]

    def epochs(client):
        answer = client.get("/api/tables/epochs")
        return len(answer.json()) if answer.is_success else 0

    with serving(command, dam) as (_, client, _):
        eventually(lambda: epochs(client) == 8)
        shutil.copy(held[0], dam / "inbox")
        eventually(lambda: epochs(client) == 9)
        assert (
            "is held by deform serve"
            in call(*command, "serve", dam, "--port", "0").stderr
        )
    shutil.copy(held[1], dam / "inbox")
    with serving(command, dam) as (process, client, prefect):
        eventually(lambda: epochs(client) == 10)
        assert "Arch dam" in client.get("/").text
        (manual,) = [
            d
            for d in ask_prefect(client, f"{prefect}/deployments/filter")
            if not d["schedules"]
        ]
        parameters = {"parameters": {"overrides": ["tests.alpha=0.01"]}}
        ask_prefect(
            client, f"{prefect}/deployments/{manual['id']}/create_flow_run", parameters
        )
        eventually(
            lambda: any(
                '"alpha": 0.01' in path.read_text()
                for path in (dam / "output/runs").glob("*.json")
            )
        )
        process.send_signal(signal.SIGTERM)
        assert process.wait(40) == 0


def test_a_killed_run_leaves_a_whole_publication_and_no_process(tmp_path, command):
    assert len(list(trial_kills(tmp_path, [["--direct"]] * 3))) == 3


def test_a_second_run_says_who_holds_the_store(command, dam):
    with holding(dam / "output", 0):
        result = call(*command, "run", dam, "--direct", "--set", "run.wait_seconds=0.2")
    assert result.returncode == 1 and "is held by deform run, process" in result.stderr


def test_help_and_an_idle_run_load_no_heavy_library(deform, command, dam):
    deform.run(dam)
    for arguments in (["--help"], ["run", dam]):
        imports = call(*command, *arguments, PYTHONPROFILEIMPORTTIME="1").stderr
        assert "argparse" in imports and not re.search(
            r"\| +(numpy|pandas|pyarrow|prefect)$", imports, re.MULTILINE
        )
