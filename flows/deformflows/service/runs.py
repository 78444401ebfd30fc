"""The processes of the flow runs: how many may work at once, and which of them hang."""

from __future__ import annotations

import contextlib
import math
import os
import subprocess
import sys
import time
from collections.abc import Collection
from uuid import UUID

import psutil

from deformtasks.site.config import Config

# All times are in seconds.
LONG_RUN = 60.0
HANG = 120.0
_SAMPLE = 10.0
_WORKING = 0.03  # of a core. Prefect's own threads use far less
_STOP = 10.0
_COMMAND = [sys.executable, "-P", "-m", "prefect.engine"]


class RunProcess:
    """Starts the flow run with the id `run`, of a site with this `config`."""

    def __init__(self, run: UUID, config: Config) -> None:
        self.run = run
        self._process = subprocess.Popen(
            _COMMAND,
            env=os.environ | {"PREFECT__FLOW_RUN_ID": str(run)},
            stdin=subprocess.DEVNULL,
        )
        self._started = self._worked = self._sampled = time.monotonic()
        self._cpu_seconds = 0.0
        # It may wait for the store's lock, or for as long as a cluster takes.
        is_remote = config.run.engine == "dask" and config.run.address
        self.patience = math.inf if is_remote else HANG + config.run.wait_seconds

    @property
    def status(self) -> int | None:
        """Its exit status, or None while it runs."""
        return self._process.poll()

    @property
    def is_long(self) -> bool:
        """Whether it has lasted so long that other sites should not wait for it."""
        return time.monotonic() - self._started > LONG_RUN

    def hangs(self) -> bool:
        """Return whether it has not computed anything for longer than `patience`."""
        now = time.monotonic()
        if now - self._sampled >= _SAMPLE:
            used = sum(map(_cpu_seconds, self._family()))
            if abs(used - self._cpu_seconds) > _WORKING * (now - self._sampled):
                self._worked = now
            self._sampled, self._cpu_seconds = now, used
        return self._sampled - self._worked > self.patience

    def terminate(self) -> None:
        """Ask it to end."""
        self._process.terminate()

    def kill(self) -> None:
        """End it and its workers. The store keeps what they have finished."""
        for process in self._family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)  # a process that waits for a dead drive may stay

    def _family(self) -> list[psutil.Process]:
        with contextlib.suppress(psutil.Error):
            if self.status is None:
                parent = psutil.Process(self._process.pid)
                return [parent, *parent.children(recursive=True)]
        return []


def _cpu_seconds(process: psutil.Process) -> float:
    with contextlib.suppress(psutil.Error):
        times = process.cpu_times()
        return times.user + times.system
    return 0.0


def has_room(running: Collection[RunProcess], most: int) -> bool:
    """Return whether another run may start: `most` at a time, and as many long ones."""
    short = sum(not process.is_long for process in running)
    return short < most and len(running) < 2 * most


def stop_all(running: Collection[RunProcess]) -> None:
    """Ask the runs to end, so that they can tidy up, and then insist."""
    for each in running:
        each.terminate()
    deadline = time.monotonic() + _STOP
    while time.monotonic() < deadline and any(each.status is None for each in running):
        time.sleep(0.1)
    for each in running:
        each.kill()
