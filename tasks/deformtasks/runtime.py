"""What every process of ours starts with."""

import contextlib
import gc
import os
import threading
import time
from collections.abc import Callable


def relax_collector() -> None:
    """Make the garbage collector run seldom.

    Imports and parsing make millions of objects that all stay alive, and looking at
    them costs a fifth of a run.
    """
    gc.set_threshold(500_000, 20, 100)


def die_with(parent: int, last_act: Callable[[], None] | None = None) -> None:
    """End this process, after any `last_act`, once the process `parent` has gone."""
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
