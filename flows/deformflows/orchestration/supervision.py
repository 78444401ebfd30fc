"""End the processes of scheduled runs when their service ends."""

from __future__ import annotations

import contextlib
import os

import psutil

from deformtasks.runtime import die_with

_SERVICE = "DEFORM_SERVICE_PID"


def mark_service() -> None:
    """Record this process as the service, in the environment of its children."""
    os.environ[_SERVICE] = str(os.getpid())


def is_of_a_service() -> bool:
    """Return whether a service has started this process."""
    return _SERVICE in os.environ


def die_with_service() -> None:
    """If a service started this process, end it as soon as that service has gone."""
    if pid := os.environ.get(_SERVICE):
        die_with(int(pid))


def end_runs_of(service: int) -> None:
    """Kill the processes left behind by the dead service with this process id.

    A run that is just starting has not reached `die_with_service`. It would keep
    calling the service's server for a minute.
    """
    for process in psutil.process_iter(["environ"]):
        if (process.info["environ"] or {}).get(_SERVICE) == str(service):
            with contextlib.suppress(psutil.Error):
                process.kill()
