"""Scheduled runs are processes of their own. None may outlive the service that started it."""

from __future__ import annotations

import contextlib
import os
import threading
import time

import psutil

_SERVICE = "DEFORM_SERVICE_PID"


def mark_service() -> None:
    os.environ[_SERVICE] = str(os.getpid())


def die_with_service() -> None:
    if not (pid := os.environ.get(_SERVICE)):
        return

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            service = psutil.Process(int(pid))
            while service.is_running() and service.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
