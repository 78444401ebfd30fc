"""One writer for each store. The system releases the lock when its holder dies."""

from __future__ import annotations

import contextlib
import datetime as dt
import logging
import os
import platform
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from deformtasks.errors import DeformError

from .manifest import refuse_newer

logger = logging.getLogger(__name__)


@contextlib.contextmanager
def holding(root: Path, wait: float, name: str = "run") -> Iterator[None]:
    """Hold one of the store's locks during a block. The lock is reentrant.

    `name` is `run` for the writer, `serve` for the service, `feed`, `journal` or
    `messages`. Raises DeformError if another process still has the lock after `wait`
    seconds, or if a later release wrote the store.
    """
    refuse_newer(root)
    root.mkdir(parents=True, exist_ok=True)
    lock = FileLock(root / f".{name}.lock", is_singleton=True, thread_local=False)
    note = root / f".{name}.holder"
    _acquire(lock, wait, note)
    try:
        if lock.lock_counter == 1:
            since = dt.datetime.now().astimezone().isoformat(" ", "seconds")
            process = f"process {os.getpid()} on {platform.node()}"
            note.write_text(f"deform {name}, {process}, since {since}", "utf-8")
        yield
    finally:
        lock.release()


def _acquire(lock: BaseFileLock, wait: float, note: Path) -> None:
    with contextlib.suppress(Timeout):
        lock.acquire(timeout=0)
        return
    if wait:
        logger.info("The store is held by %s. Waiting up to %g s.", _holder(note), wait)
    try:
        lock.acquire(timeout=wait)
    except Timeout:
        raise DeformError(
            f"{note.parent} is held by {_holder(note)}. "
            "Try again when that has finished"
        ) from None


def _holder(note: Path) -> str:
    try:
        return note.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return "another process"
