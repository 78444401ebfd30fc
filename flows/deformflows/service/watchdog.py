"""Watch each site from a thread of its own, and tell of runs that cannot tell.

A run may hang, or never start. A run with a broken config does not know where messages
go, but the service still has the last valid config.
"""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from deformtasks.alarms import messages
from deformtasks.errors import DeformError, unexpected
from deformtasks.site.loading import Site
from deformtasks.store import heartbeat

from .served import ServedSite

logger = logging.getLogger(__name__)

# All in seconds.
_POLL = 2.0
_RETRY = 300.0
_FIRST_LOOK = 20.0


@contextlib.contextmanager
def watching(
    sites: Sequence[ServedSite], admit: Callable[[Site], None] = lambda _: None
) -> Iterator[None]:
    """Keep the sites' configs and summaries up to date, for the length of a block.

    The block begins once each site has been looked at, unless one does not answer.
    `admit` is as for `ServedSite.load`.
    """
    stopping = threading.Event()
    watchdogs = [_Watchdog(served, admit) for served in sites]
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
    def __init__(self, served: ServedSite, admit: Callable[[Site], None]) -> None:
        self.has_looked = threading.Event()
        self._served, self._admit = served, admit
        self._failures = 0  # of the config, in a row
        self._next_message = 0.0

    def watch(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            pause = _POLL
            try:
                self._reload()
                is_failing = bool(self._served.sum_up().state.error)
                self.has_looked.set()
                self._tell(is_failing)
            except Exception as error:  # the site's summary goes stale, and so fails
                logger.error("%s: %s", self._served.slug, unexpected(error))
                pause = _RETRY
            stopping.wait(pause)

    def _reload(self) -> None:
        """One failure of a site's config does not count: an editor may be saving it."""
        served = self._served
        try:
            served.load(self._admit)
        except (DeformError, OSError) as error:
            self._failures += 1
            if self._failures == 2:
                logger.error("%s is failing: %s", served.slug, error)
            if served.latest and self._failures >= 2:
                heartbeat.note_failure(served.latest.output, error)
        else:
            if self._failures >= 2:
                served.run_wanted.set()
            self._failures = 0

    def _tell(self, is_failing: bool) -> None:
        site, now = self._served.latest, time.monotonic()
        if not (site and is_failing):
            self._next_message = now
        elif now >= self._next_message:
            self._next_message = now + _RETRY
            messages.deliver_and_log(site, self._served.started)
