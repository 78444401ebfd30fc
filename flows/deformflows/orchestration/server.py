"""Find a Prefect server, or run one on the loopback interface while it is needed.

Nothing may import Prefect before `prefect_api` has put its settings in the environment.
"""

from __future__ import annotations

import contextlib
import importlib
import logging
import os
import runpy
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import psutil

from deformtasks.alarms.connection import is_loopback
from deformtasks.errors import DeformError
from deformtasks.runtime import die_with, relax_collector
from deformtasks.store.records import Record

from . import environment
from .database import create_database
from .supervision import end_runs_of

logger = logging.getLogger(__name__)

_START_SECONDS = 180
_STOP_SECONDS = 3


class _Advertisement(Record):
    """The URL of a service's Prefect server, with its process id and start time."""

    url: str
    pid: int
    started: float


@contextlib.contextmanager
def prefect_api(
    output: Path, lasting: bool = False, meanwhile: Callable[[], None] | None = None
) -> Iterator[str]:
    """Point Prefect at a server during a block, and yield the URL of its API.

    The server is the one at PREFECT_API_URL, else that of a running `deform serve`,
    else a new one, which ends with the block. A new one keeps its database in
    `prefect/` in the site's `output` folder. `meanwhile` is called while it starts.

    A `lasting` server belongs to a service. It runs schedules, shows Prefect's pages,
    and lets other runs find it.
    """
    if url := os.environ.get("PREFECT_API_URL"):
        environment.set_defaults()
        if is_loopback(url):
            environment.connect_directly()
        yield url
        return

    home = output / "prefect"
    environment.forget_other_servers(home)
    environment.set_defaults()
    environment.connect_directly()
    try:
        if not lasting and (url := _advertised(home)):
            os.environ["PREFECT_API_URL"] = url
            yield url
        else:
            logger.info("Starting a local Prefect server")
            with _new_server(home, lasting, meanwhile) as url:
                yield url
    finally:
        os.environ.pop("PREFECT_API_URL", None)


def _advertised(home: Path) -> str | None:
    """The URL of a running service's server, or None.

    The process is checked too, since another server may now use the same port.
    """
    server = _Advertisement.load(home / "server.json")
    if server is None:
        return None
    try:
        same = abs(psutil.Process(server.pid).create_time() - server.started) < 30
    except psutil.Error:
        return None
    return server.url if same and _is_healthy(server.url) else None


def _is_healthy(url: str) -> bool:
    try:
        # Plain HTTP on loopback, so no time is spent on loading certificates.
        answer = httpx.get(f"{url}/health", timeout=5, trust_env=False, verify=False)
    except httpx.HTTPError:
        return False
    return answer.is_success


@contextlib.contextmanager
def _new_server(
    home: Path, lasting: bool, meanwhile: Callable[[], None] | None
) -> Iterator[str]:
    home.mkdir(parents=True, exist_ok=True)
    port = _free_port()
    url = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    for is_retry in (False, True):
        if is_retry:
            _set_database_aside(home)
        started = time.time()
        with _process(home, port, lasting) as process:
            # This comes first, as the workers' start would take the server's core.
            importlib.import_module("prefect.flows")
            if meanwhile and not is_retry:
                meanwhile()
            if _comes_up(process, url, started + _START_SECONDS):
                if lasting:
                    server = _Advertisement(url=url, pid=process.pid, started=started)
                    server.save(home / "server.json")
                yield url
                return
    raise DeformError(
        f"the Prefect server did not start; see {home / 'server.log'}. "
        "`--direct` runs without it"
    )


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _set_database_aside(home: Path) -> None:
    """Rename a database that a kill may have damaged. It holds only run history."""
    for path in home.glob("prefect.db*"):
        path.replace(path.with_name(f"damaged-{path.name}"))


@contextlib.contextmanager
def _process(home: Path, port: int, lasting: bool) -> Iterator[subprocess.Popen]:
    with (home / "server.log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(port), str(os.getpid())],
            env=environment.of_server(home, f"http://127.0.0.1:{port}", lasting),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=home,
        )
    try:
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)
        process.kill()
        process.wait()


def _comes_up(process: subprocess.Popen, url: str, deadline: float) -> bool:
    while process.poll() is None and time.time() < deadline:
        if _is_healthy(url):
            return True
        time.sleep(0.1)
    return False


def _be_the_server(port: str, parent: int) -> None:
    """Run `prefect server start`, until the `parent` dies."""
    die_with(parent, last_act=lambda: end_runs_of(parent))
    relax_collector()
    create_database(Path("prefect.db"))
    sys.argv = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port]
    runpy.run_module("prefect", run_name="__main__")


if __name__ == "__main__":
    _be_the_server(port=sys.argv[1], parent=int(sys.argv[2]))
