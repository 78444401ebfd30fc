"""Whether runs are succeeding.

This is kept outside the manifest, because a failed run publishes nothing.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from deformtasks.errors import DeformError, unexpected

from .manifest import refuse_newer
from .records import Record

_FILE = ".pulse"
_CUT_SHORT = "run after run is cut short. Are they killed, or out of memory?"


class Heartbeat(Record):
    """How the latest run went.

    Attributes
    ----------
    checked
        When a successful run last scanned the inbox.
    error, since
        Why runs fail, if they do, and when that began.
    started, unfinished
        When the latest run began, and how many in a row have begun and not ended.
    emptied
        Whether the inbox was empty, although it had files earlier.
    was_lost
        Whether the inbox has been unreachable since a file was last seen in it.
    database_error
        Why the feed's database is behind the publication, if it is.
    """

    checked: dt.datetime | None = None
    error: str | None = None
    since: dt.datetime | None = None
    started: dt.datetime | None = None
    unfinished: int = 0
    emptied: bool = False
    was_lost: bool = False
    database_error: str | None = None


def read(root: Path) -> Heartbeat:
    """Return the heartbeat of the output folder `root`."""
    with contextlib.suppress(OSError):
        return Heartbeat.load(root / _FILE) or Heartbeat()
    return Heartbeat()


@contextlib.contextmanager
def running(root: Path) -> Iterator[None]:
    """Record that a run is in progress, and any error that ends it."""
    unfinished = read(root).unfinished
    if unfinished > 1:  # a single unfinished run may be due to a reboot
        _change(root, error=_CUT_SHORT)
    _change(root, started=dt.datetime.now(dt.UTC), unfinished=unfinished + 1)
    try:
        yield
    except Exception as error:
        _change(root, error=cause_of(error))
        raise
    finally:
        _change(root, unfinished=0)


def note_look(root: Path, inbox: Path | None, when: dt.datetime, emptied: bool) -> None:
    """Record a successful run, which scanned the inbox at the time `when`.

    `inbox` is its folder, if it is local, which is a failure if it is unreachable.
    `emptied` is as in `Heartbeat`.
    """
    try:
        os.scandir(inbox or root).close()
    except OSError as error:
        cause = f"the inbox {inbox} cannot be reached: {error.strerror}"
        _change(root, error=cause, was_lost=True)
        return
    if emptied and read(root).was_lost:  # probably a mount point without its drive
        cause = f"the inbox {inbox} was out of reach, and is now empty. Mount it"
        _change(root, error=cause)
        return
    _change(
        root, checked=when, error=None, emptied=emptied, was_lost=False, unfinished=0
    )


def note_failure(root: Path, error: Exception) -> None:
    """Record the error of a run that could not load its config."""
    with contextlib.suppress(DeformError):
        refuse_newer(root)
        _change(root, error=cause_of(error))


def note_database(root: Path, error: str | None) -> None:
    """Record why the feed's database is behind, or that it is not."""
    _change(root, database_error=error)


def cause_of(error: Exception) -> str:
    """Return what a user is told of any error."""
    return str(error) if isinstance(error, DeformError | OSError) else unexpected(error)


def _change(root: Path, **changes: Any) -> None:
    before = read(root)
    after = before.model_copy(update=changes)
    since = (before.since or dt.datetime.now(dt.UTC)) if after.error else None
    after = after.model_copy(update={"since": since})
    if after != before:
        # If the disk is full, this error must not hide the run's own.
        with contextlib.suppress(OSError):
            after.save(root / _FILE)
