"""Scheduled runs are processes of their own. None may outlive its service."""

from __future__ import annotations

import contextlib
import os

import psutil

from deformtasks.runtime import die_with

_SERVICE = "DEFORM_SERVICE_PID"


def mark_service() -> None:
    """Tell the processes that this one starts that it is their service."""
    os.environ[_SERVICE] = str(os.getpid())


def die_with_service() -> None:
    """If a service started this process, end it as soon as that service has gone."""
    if pid := os.environ.get(_SERVICE):
        die_with(int(pid))


def end_runs_of(service: int) -> None:
    """End the processes that the service with the id `service` left when it died.

    A run that is just starting has not reached `die_with_service`. It would keep
    calling the service's server for a minute.
    """
    for process in psutil.process_iter(["environ"]):
        if (process.info["environ"] or {}).get(_SERVICE) == str(service):
            with contextlib.suppress(psutil.Error):
                process.kill()
