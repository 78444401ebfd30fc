"""Find a Prefect server, or run one on the loopback interface for as long as it is needed.

Prefect reads its settings when it is imported, so nothing may import it before they are in the environment.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx

from deformtasks.errors import DeformError
from deformtasks.runtime import relax_collector
from deformtasks.store.units import read_json, write_json

_START_SECONDS = 180
_PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
    # We report errors ourselves, without tracebacks. The server still records every state.
    "PREFECT_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
}
_SERVER = {
    # Relative to the server's own folder. Its clean-up deletes old runs, so it must never open another database.
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
    "PREFECT_LOGGING_LEVEL": "WARNING",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "0.3",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "true",
}


def is_healthy(url: str) -> bool:
    try:
        return httpx.get(
            f"{url}/health", timeout=5, trust_env=False, verify=False
        ).is_success  # plain HTTP on loopback
    except httpx.HTTPError:
        return False


@contextlib.contextmanager
def prefect_api(
    output: Path,
    say: Callable[[str], None],
    lasting: bool = False,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[str]:
    """Point Prefect at PREFECT_API_URL, at the server of a running `deform serve`, or at a new one.

    A `lasting` server also runs schedules, and shows Prefect's own pages. `meanwhile` is called while one starts.
    """
    url, home = os.environ.get("PREFECT_API_URL"), output / "prefect"
    if not url:
        _forget_other_servers(home)
    for name, value in _PRIVATE.items():
        os.environ.setdefault(name, value)
    if url:
        yield url
        return
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = ",".join(
        filter(
            None,
            [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"],
        )
    )
    with contextlib.ExitStack() as stack:
        stack.callback(os.environ.pop, "PREFECT_API_URL", None)
        running = read_json(home / "server.json")
        if (
            not lasting
            and running
            and _is_alive(running)
            and is_healthy(running["url"])
        ):
            url = running["url"]
        else:
            say("Starting a local Prefect server")
            url = stack.enter_context(_server(home, lasting, meanwhile))
        os.environ["PREFECT_API_URL"] = url
        yield url


def _forget_other_servers(home: Path) -> None:
    """Drop the user's Prefect settings and profiles, which describe a server and a database that are not ours.

    The choice of what to log stays, and so does a password that was set for any server on this machine.
    """
    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    for name in list(os.environ):
        if name.upper().startswith("PREFECT_") and not name.upper().startswith(
            "PREFECT_LOGGING_"
        ):
            del os.environ[name]
    if password:
        os.environ["PREFECT_SERVER_API_AUTH_STRING"] = os.environ[
            "PREFECT_API_AUTH_STRING"
        ] = password
    os.environ["PREFECT_HOME"] = str(home)
    os.environ["PREFECT_PROFILES_PATH"] = str(home / "profiles.toml")


def _is_alive(server: dict) -> bool:
    """Whether the recorded process is still that server, and not another on its port."""
    import psutil

    try:
        return bool(
            abs(psutil.Process(server["pid"]).create_time() - server["started"]) < 30
        )
    except psutil.Error:
        return False


@contextlib.contextmanager
def _server(home: Path, lasting: bool, meanwhile: Callable[[], None]) -> Iterator[str]:
    home.mkdir(parents=True, exist_ok=True)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for attempt in range(2):
        if (
            attempt
        ):  # a database that a kill left half made holds only history, so it may go
            for path in home.glob("prefect.db*"):
                path.replace(path.with_name(f"damaged-{path.name}"))
        origin = f"http://127.0.0.1:{port}"
        settings = {
            "PREFECT_API_URL": f"{origin}/api",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,
            "PREFECT_SERVER_UI_ENABLED": str(lasting),
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": str(lasting),
            "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        }
        started = time.time()
        with (home / "server.log").open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(port)],
                env=os.environ | _SERVER | settings,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=home,
            )
        try:
            url = os.environ["PREFECT_API_URL"] = f"{origin}/api"
            if not attempt:
                meanwhile()
                importlib.import_module("prefect.flows")
            while process.poll() is None and time.time() < started + _START_SECONDS:
                if is_healthy(url):
                    if lasting:
                        write_json(
                            home / "server.json",
                            {"url": url, "pid": process.pid, "started": started},
                        )
                    yield url
                    return
                time.sleep(0.1)
        finally:
            _stop(process)
    raise DeformError(
        f"the Prefect server did not start; see {home / 'server.log'}. `--direct` runs without it"
    )


def _stop(process: subprocess.Popen) -> None:
    process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(3)
    process.kill()
    process.communicate()


def _be_the_server(port: str) -> None:
    """Run `prefect server start` until the parent's end of our standard input closes, however it dies."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    relax_collector()
    import runpy

    sys.argv = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", port]
    runpy.run_module("prefect", run_name="__main__")


if __name__ == "__main__":
    _be_the_server(sys.argv[1])
