"""Run the command line in processes of its own, and read what Prefect recorded."""

import contextlib
import os
import shutil
import socket
import sqlite3
import subprocess
import time

import psutil
import pytest

from trials.kills import survivors, tagged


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


def history(home, query):
    """Rows from the database of the Prefect server whose folder is `home`."""
    with contextlib.closing(sqlite3.connect(home / "prefect.db")) as database:
        return database.execute(query).fetchall()


def program(*names):
    """The path of one of these programs. Without any, a test skips, but not in CI."""
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is missing")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def ask_prefect(client, url, body=None):
    """Prefect answers 503 while its database is busy, and wants another try."""
    answer = eventually(
        lambda: (reply := client.post(url, json=body)).status_code != 503 and reply
    )
    return answer.raise_for_status().json()


@contextlib.contextmanager
def running(command, **options):
    """A process for the length of a block. It is then killed, with its children."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                parent = psutil.Process(process.pid)
                for each in (parent, *parent.children(recursive=True)):
                    with contextlib.suppress(psutil.Error):
                        each.kill()


def await_port(port):
    def is_open():
        with (
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", port)),
        ):
            return True

    eventually(is_open, 60)
