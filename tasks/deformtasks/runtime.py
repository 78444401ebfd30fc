"""Set-up that all of deform's processes share."""

import contextlib
import gc
import os
import threading
import time
from collections.abc import Callable


def relax_collector() -> None:
    """Make the garbage collector run seldom.

    Imports and parsing make millions of objects that all stay alive, and scanning them
    would cost a fifth of a run's time.
    """
    gc.set_threshold(500_000, 20, 100)


def die_with(parent: int, last_act: Callable[[], None] | None = None) -> None:
    """Exit when the process with the id `parent` ends. Call `last_act` first."""
    import psutil  # late, since `deform --help` loads this module

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        if last_act:
            last_act()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
