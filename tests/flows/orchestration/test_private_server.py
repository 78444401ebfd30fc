"""Runs through the Prefect server that deform starts for itself, on loopback."""

import json
import re
from itertools import pairwise

import pytest

from processes import call, history

TASKS = 15  # ten to adjust; one each to ingest, compare, follow, compact and publish


def upstream_by_task(home):
    rows = history(home, "select id, name, task_inputs from task_run")
    name_of = {identity: name for identity, name, _ in rows}
    return {
        name: {
            parameter: {name_of[link["id"]] for link in links}
            for parameter, links in json.loads(inputs).items()
            if links
        }
        for _, name, inputs in rows
    }


@pytest.mark.parametrize("engine", ["local", "dask"])
def test_prefect_gives_the_direct_tables_and_keeps_readable_history(
    deform, command, dam, engine
):
    deform.run(dam, "--output", dam / "direct")
    result = call(
        *command, "run", dam, "--set", f"run.engine={engine}", "--set", "run.workers=2"
    )
    assert result.returncode == 0, result.stderr
    assert "Reference points that moved: R4" in result.stdout
    assert deform.tables(dam) == deform.tables(dam, "--output", dam / "direct")
    ours = r"Starting a local Prefect server|[\w ]+: \d+ of \d+ tasks.*"
    assert all(re.fullmatch(ours, line) for line in result.stderr.splitlines())

    home = dam / "output/prefect"
    assert history(home, "select state_type from flow_run") == [("COMPLETED",)]
    assert history(home, "select state_type from task_run") == [("COMPLETED",)] * TASKS
    keys = {
        key.split("-")[0] for (key,) in history(home, "select task_key from task_run")
    }
    assert keys == {"ingest", "adjust", "compare", "series", "compact", "publish"}

    upstream = upstream_by_task(home)
    ingest = "ingest 2021-04-15.csv to 2025-10-15.csv"
    adjustments = {name for name in upstream if name.startswith("adjust")}
    assert upstream["adjust 2023-10-15"] == {"epochs": {ingest, "adjust 2021-04-15"}}
    assert upstream["series 2021-04-15 to 2025-10-15"] == {"epochs": adjustments}
    pairs = "compare 45 pairs ending in 2021-10-15 to 2025-10-15"
    assert upstream[pairs] == {"pairs": adjustments}
    assert len(upstream["publish"]["wait_for"]) == TASKS - 1
    if engine == "local":  # there is no pool, so tasks that overlap would be waiting
        spans = history(home, "select start_time, end_time from task_run order by 1")
        assert all(one[1] <= other[0] for one, other in pairwise(spans))

    query = "select t.name, message from log left join task_run t on t.id = task_run_id"
    log = history(home, query)
    assert any(
        task == "adjust 2022-10-15" and "line 43: distance R2 to C2" in message
        for task, message in log
    )
    assert any(task is None and "Comparing epochs" in message for task, message in log)
    (summary,), (moved,) = history(home, "select data from artifact order by type")
    points = [row["point"] for row in json.loads(json.loads(moved))]
    assert points == ["C5", "C6", "C4", "R4"]
    assert "Reference points that moved: R4" in summary


def test_the_users_own_settings_never_reach_the_private_server(command, dam, tmp_path):
    theirs = tmp_path / "theirs"
    theirs.mkdir()
    url = f"sqlite+aiosqlite:///{theirs / 'history.db'}"
    profiles = tmp_path / "profiles.toml"
    profiles.write_text(
        'active = "work"\n[profiles.work]\n'
        f'PREFECT_API_DATABASE_CONNECTION_URL = "{url}"\n'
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
        ALL_PROXY="socks://127.0.0.1:9",
        HTTPS_PROXY="socks5://127.0.0.1:9",
        SSL_CERT_FILE=str(tmp_path / "gone.pem"),
    )
    assert result.returncode == 0, result.stderr
    assert list(theirs.iterdir()) == []
    assert "SSL_CERT_FILE is ignored" in result.stderr
    home = dam / "output/prefect"
    assert history(home, "select state_type from flow_run") == [("COMPLETED",)]
