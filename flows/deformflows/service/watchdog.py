"""Tell people when runs fail so early that they cannot do it themselves.

A run whose config is broken does not know where messages go. The service still has the
config that it started with.
"""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator

from deformtasks.alarms import messages
from deformtasks.site.loading import Site
from deformtasks.store import pulse

logger = logging.getLogger(__name__)

_POLL = 2.0  # seconds


@contextlib.contextmanager
def telling_of_failures(site: Site) -> Iterator[None]:
    """Send a message when the config of `site` breaks, for the length of a block."""
    stopping = threading.Event()
    if site.config.alarms.notify:
        threading.Thread(target=_watch, args=(site, stopping), daemon=True).start()
    try:
        yield
    finally:
        stopping.set()


def _watch(site: Site, stopping: threading.Event) -> None:
    handled = None
    while not stopping.wait(_POLL):
        latest = pulse.read(site.output)
        if latest.unloaded not in (None, handled):
            handled = latest.unloaded
            for notice in messages.deliver(site):
                logger.warning(notice)
