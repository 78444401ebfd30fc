"""Send a message about failed runs that cannot send one themselves.

A run may hang, or never start. A run with a broken config does not know where messages
go, but the service still has the last valid config.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from deformtasks.alarms import messages
from deformtasks.alarms.state import site_state
from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.store import manifest

# All in seconds.
_POLL = 2.0
_RETRY = 300.0
_SETTLING = 300.0


@contextlib.contextmanager
def telling_of_failures(site: Site, load: Callable[[], Site]) -> Iterator[None]:
    """Send a message when the runs of `site` fail, for the length of a block.

    `load` gives the site as its config is now, or raises DeformError.
    """
    stopping = threading.Event()
    threading.Thread(target=_watch, args=(site, load, stopping), daemon=True).start()
    try:
        yield
    finally:
        stopping.set()


def _watch(site: Site, load: Callable[[], Site], stopping: threading.Event) -> None:
    """Poll the site's state, and send the messages while it has an error.

    Missing runs count only after `_SETTLING`, since none ran while the service was
    down.
    """
    started = time.monotonic()
    next_try = started
    while not stopping.wait(_POLL):
        now = time.monotonic()
        is_served = now - started > _SETTLING
        with contextlib.suppress(DeformError, OSError):
            site = load()
        with contextlib.suppress(DeformError, OSError):
            state = site_state(site.output, manifest.latest(site.output), is_served)
            if not state.error:
                next_try = now
            elif now >= next_try:
                messages.deliver_and_log(site, is_served)
                next_try = now + _RETRY
