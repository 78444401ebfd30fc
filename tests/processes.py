"""Run the command line in processes of its own, and read what Prefect recorded."""

import contextlib
import os
import shutil
import socket
import sqlite3
import subprocess
import time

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
