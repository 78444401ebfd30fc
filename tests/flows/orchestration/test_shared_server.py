"""Runs through a Prefect server that is already up, and that wants a password."""

import errno
import os
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest
from distributed import Client, LocalCluster

from deformflows.orchestration import environment
from processes import call, eventually, history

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
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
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
    assert retried == [("compare 2021-10-15 to 2025-10-15",)]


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
