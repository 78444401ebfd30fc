"""Runs through a Prefect server that is already up, and that wants a password."""

import contextlib
import errno
import os
import sqlite3
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest
import yaml
from distributed import Client, LocalCluster

from deformflows.orchestration import environment
from processes import ask_prefect, call, eventually, free_port, history, running
from sites import add
from studs import LIMIT
from trials.kills import tagged

PASSWORD = "surveyor:plumb-line"

# The command line, on a disk that fails so many times with this error.
ON_A_FAILING_DISK = """
import os, sys
from deformflows.cli import main
from deformtasks.store import files

number, times, folder = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
sync, left = files._sync, iter(range(times))

def failing(path):
    if path.parent.name == folder and next(left, None) is not None:
        raise OSError(number, os.strerror(number), str(path))
    sync(path)

files._sync = failing
sys.exit(main(sys.argv[4:]))
"""
SAVE_A_BLOCK = """
import sys
from prefect.blocks.system import Secret

Secret(value=sys.argv[1]).save("feed-db")
"""


@dataclass
class Server:
    home: Path
    variables: dict


def answers(url):
    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.HTTPError:
        return False


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect")
    port = free_port()
    origin = f"http://127.0.0.1:{port}"
    settings = environment.of_server(home, origin, lasting=False) | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_API_AUTH_STRING": PASSWORD,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
    }
    command = [sys.executable, "-m", "deformflows.orchestration.server"]
    command += [str(port), str(os.getpid())]
    process = subprocess.Popen(
        command, env=settings, cwd=home, stdout=subprocess.DEVNULL
    )
    variables = {
        "PREFECT_API_URL": f"{origin}/api",
        "PREFECT_API_AUTH_STRING": PASSWORD,
        "PREFECT_HOME": str(home),
        "DO_NOT_TRACK": "1",
    }
    try:
        eventually(lambda: answers(f"{origin}/api/health"))
        yield Server(home, variables)
    finally:
        process.kill()
        process.wait()


def test_wrong_credentials_are_named(server, command, dam):
    wrong = server.variables | {"PREFECT_API_AUTH_STRING": "surveyor:guess"}
    result = call(*command, "run", dam, **wrong)
    assert result.returncode == 1
    assert "refuses the credentials" in result.stderr
    assert "PREFECT_API_AUTH_STRING" in result.stderr


def test_a_passing_disk_fault_is_retried_and_a_full_disk_is_not(server, deform, dam):
    def run(number, folder):
        script = [sys.executable, "-c", ON_A_FAILING_DISK, number, 1, folder]
        return call(*script, "run", dam, **server.variables)

    result = run(errno.ENOSPC, "ingest")
    assert result.returncode == 1
    assert "Free some space" in result.stderr
    result = run(errno.EIO, "pairs")
    assert result.returncode == 0, result.stderr
    assert len(deform.table(dam, "pairs")) == 45
    retried = history(server.home, "select name from task_run where run_count > 1")
    assert retried == [("compare 45 pairs ending in 2021-10-15 to 2025-10-15",)]


def test_the_workers_at_run_address_do_the_work(server, deform, command, dam):
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        env=server.variables,
    )
    with cluster, Client(cluster) as client:
        result = call(
            *command,
            "run",
            dam,
            *("--set", "run.engine=dask"),
            *("--set", f"run.address={cluster.scheduler_address}"),
            **server.variables,
        )
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert result.returncode == 0, result.stderr
    assert list(done.values()) == [14]  # all but the publishing
    assert len(deform.table(dam, "pairs")) == 45


def test_a_program_can_call_the_flows(server, deform, dam):
    for path in (dam / "inbox").iterdir():
        os.utime(path, (0, 0))  # a flow leaves young files for next time
    program = (
        "import sys; from deformflows.flows import ingest, reprocess; "
        "ingest(sys.argv[1]); reprocess(sys.argv[1], overrides=['tests.alpha=0.01'])"
    )
    result = call(sys.executable, "-c", program, dam, **server.variables)
    assert result.returncode == 0, result.stderr
    runs = deform("runs", dam, "--json").json
    assert [(run["command"], run["adjusted"]) for run in runs] == [
        ("run", 10),
        ("reprocess", 0),
    ]


def test_a_worker_runs_on_a_files_arrival_and_an_automation_fires_on_its_alarm(
    server, deform, dam, tmp_path, pytestconfig
):
    secret = "database-s3cret"
    add(dam, '[feed]\ndatabase = "block:feed-db"\n[schedule]\nsettle_seconds = 0')
    recipe = (pytestconfig.rootpath / "prefect.yaml").read_text()
    recipe = recipe.replace("/srv/deform/sites/dam", str(dam))
    (tmp_path / "prefect.yaml").write_text(recipe.replace("after: 10", "after: 0"))
    guide = (pytestconfig.rootpath / "docs/prefect.md").read_text()
    on_an_alarm = yaml.safe_load(guide.split("```yaml\n")[1].split("```")[0])
    prefect = [sys.executable, "-m", "prefect", "--no-prompt"]
    options = {"cwd": tmp_path, "env": tagged() | server.variables}
    api = httpx.Client(
        base_url=server.variables["PREFECT_API_URL"],
        auth=tuple(PASSWORD.split(":")),
        trust_env=False,
    )

    def post(path, body):
        return ask_prefect(api, path, body)

    def runs():
        return post("/flow_runs/filter", {"deployments": {"name": {"any_": ["dam"]}}})

    post("/work_pools/", {"name": "deform", "type": "process"})
    block = [sys.executable, "-c", SAVE_A_BLOCK, f"sqlite:///{tmp_path / secret}"]
    subprocess.run(block, check=True, **options)
    subprocess.run([*prefect, "deploy", "--all"], check=True, **options)
    deployments = post("/deployments/filter", {})
    (reprocess,) = [each["id"] for each in deployments if not each["schedules"]]
    action = {"type": "run-deployment", "deployment_id": reprocess}
    post("/automations/", on_an_alarm | {"actions": [action]})

    options["env"] |= {"PREFECT_WORKER_QUERY_SECONDS": "1"}
    with (
        contextlib.closing(api),
        running([*prefect, "worker", "start", "--pool", "deform"], **options),
    ):
        arrival = "deform.file.arrived", "--resource-id", "deform.site.dam"
        subprocess.run([*prefect, "event", "emit", *arrival], check=True, **options)
        eventually(lambda: [run["state_type"] for run in runs()] == ["COMPLETED"] * 2)
        query = {"event": {"prefix": ["deform.alarm."]}}
        query["related"] = {"id": [f"prefect.flow-run.{run['id']}" for run in runs()]}
        events = post("/events/filter", {"filter": query})["events"]
        commands = [r["command"] for r in deform("runs", dam, "--json").json]

        (dam / "inbox").rename(dam / "unmounted")
        (ingest,) = {each["id"] for each in deployments} - {reprocess}
        post(f"/deployments/{ingest}/create_flow_run", {})
        eventually(lambda: "FAILED" in [run["state_type"] for run in runs()])
    assert commands == ["run", "reprocess"]
    assert {(e["event"], e["payload"]["id"]) for e in events} == {
        (f"deform.alarm.{row['state']}", row["id"])
        for row in deform.table(dam, "event_log")
    }
    with contextlib.closing(sqlite3.connect(tmp_path / secret)) as database:
        assert database.execute("select count(*) from points").fetchone() == (15,)
    for path in (dam / "output").rglob("*"):
        assert not path.is_file() or secret.encode() not in path.read_bytes()
    for table in ("log", "events", "flow_run", "deployment", "artifact"):
        assert secret not in str(history(server.home, f"select * from {table}"))


def test_a_flow_emits_the_events_of_a_run_that_its_server_missed(server, deform, studs):
    studs.configure(f"{LIMIT}alarm = 3\n[schedule]\nsettle_seconds = 0")
    program = "import sys; from deformflows.flows import ingest; ingest(sys.argv[1])"
    for sunk in ((0, 0), (5,)):
        studs.level(*sunk).run()
        result = call(sys.executable, "-c", program, studs.folder, **server.variables)
        assert result.returncode == 0, result.stderr
    query = f"select event from events where resource_id like '%{studs.folder.name}'"
    wanted = ["deform.site.published"]
    wanted += [f"deform.alarm.{row['state']}" for row in studs.table("event_log")]
    assert "deform.alarm.unconfirmed" in wanted
    eventually(
        lambda: sorted(e for (e,) in history(server.home, query)) == sorted(wanted), 30
    )
