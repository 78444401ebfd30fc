"""Watch each site from a thread of its own, and tell of runs that cannot tell.

A run may hang, or never start. A run with a broken config does not know where messages
go, but the service still has the last valid config.
"""

from __future__ import annotations

import contextlib
import logging
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from deformtasks.alarms import messages
from deformtasks.errors import DeformError
from deformtasks.store import heartbeat

from .served import Check, ServedSite

logger = logging.getLogger(__name__)

# All in seconds.
_POLL = 2.0
_RETRY = 300.0
_FIRST_LOOK = 20.0


@contextlib.contextmanager
def watching(sites: Sequence[ServedSite], *checks: Check) -> Iterator[None]:
    """Keep the sites' configs and summaries up to date, for the length of a block.

    The block begins once each site has been looked at, unless one does not answer.
    `checks` go to `ServedSite.load`.
    """
    stopping = threading.Event()
    watchdogs = [_Watchdog(served, checks) for served in sites]
    for watchdog in watchdogs:
        threading.Thread(target=watchdog.watch, args=(stopping,), daemon=True).start()
    deadline = time.monotonic() + _FIRST_LOOK
    try:
        for watchdog in watchdogs:
            watchdog.has_looked.wait(max(deadline - time.monotonic(), 0))
        yield
    finally:
        stopping.set()


class _Watchdog:
    def __init__(self, served: ServedSite, checks: Sequence[Check]) -> None:
        self.has_looked = threading.Event()
        self._served, self._checks = served, checks
        self._failures = 0  # of the config, in a row
        self._next_message = 0.0

    def watch(self, stopping: threading.Event) -> None:
        with tempfile.TemporaryDirectory() as spare:
            while not stopping.is_set():
                self._reload()
                error = self._served.sum_up().state.error
                self.has_looked.set()
                self._tell(error, Path(spare))
                stopping.wait(_POLL)

    def _reload(self) -> None:
        served = self._served
        with contextlib.suppress(Exception):  # it is kept as the site's problem
            served.load(*self._checks)
        if self._failures > 1 and not served.problem:
            served.run_wanted.set()
        self._failures = self._failures + 1 if served.problem else 0
        if self._failures == 2:
            logger.error("%s is failing: %s", served.slug, served.problem)

    def _tell(self, error: str | None, spare: Path) -> None:
        """One failure of a site's config does not count: an editor may be saving it."""
        site, now = self._served.latest, time.monotonic()
        if not (site and error) or self._failures == 1:
            self._next_message = now
            return
        if not site.output.is_dir():  # its drive may be gone, so it is not made anew
            site = replace(site, output=spare)
        if self._served.problem or self._served.undeployable:
            heartbeat.note_failure(site.output, DeformError(error))
        if now >= self._next_message:
            self._next_message = now + _RETRY
            messages.deliver_and_log(site, self._served.started)
