"""One writer for each store. The operating system releases the lock when its holder dies."""

from __future__ import annotations

import contextlib
import datetime as dt
import os
import platform
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from deformtasks.errors import DeformError

from .manifest import refuse_newer


@contextlib.contextmanager
def holding(
    root: Path, wait: float, say: Callable[[str], None], name: str = "run"
) -> Iterator[None]:
    """Hold the store's lock of this name. A process that has it already may take it again."""
    refuse_newer(root)
    root.mkdir(parents=True, exist_ok=True)
    lock = FileLock(root / f".{name}.lock", is_singleton=True, thread_local=False)
    note = root / f".{name}.holder"

    def holder() -> str:
        with contextlib.suppress(OSError):
            return note.read_text(encoding="utf-8", errors="replace")
        return "another process"

    try:
        lock.acquire(timeout=0)
    except Timeout:
        if wait:
            say(f"The store is held by {holder()}. Waiting up to {wait:g} s.")
        try:
            lock.acquire(timeout=wait)
        except Timeout:
            raise DeformError(
                f"{root} is held by {holder()}. Try again when that has finished"
            ) from None
    try:
        if lock.lock_counter == 1:
            since = dt.datetime.now().astimezone().isoformat(" ", "seconds")
            note.write_text(
                f"deform {name}, process {os.getpid()} on {platform.node()}, since {since}",
                encoding="utf-8",
            )
        yield
    finally:
        lock.release()
