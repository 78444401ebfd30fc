"""Whether runs are succeeding. A run that fails publishes nothing, so this is apart."""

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
        When a run that ended well last looked at the inbox.
    error, since
        Why runs fail, if they do, and when that began.
    started, unfinished
        When the latest run began, and how many in a row have begun and not ended.
    emptied
        Whether the inbox was empty, though files have come from it.
    was_lost
        Whether it has been out of reach since a file was last seen in it.
    """

    checked: dt.datetime | None = None
    error: str | None = None
    since: dt.datetime | None = None
    started: dt.datetime | None = None
    unfinished: int = 0
    emptied: bool = False
    was_lost: bool = False


def read(root: Path) -> Heartbeat:
    """Return the heartbeat of the output folder `root`."""
    with contextlib.suppress(OSError):
        return Heartbeat.load(root / _FILE) or Heartbeat()
    return Heartbeat()


@contextlib.contextmanager
def running(root: Path) -> Iterator[None]:
    """Note in the folder `root` that a run is going, and any error that ends it."""
    unfinished = read(root).unfinished
    if unfinished > 1:  # one may have been a restart of the machine
        _change(root, error=_CUT_SHORT)
    _change(root, started=dt.datetime.now(dt.UTC), unfinished=unfinished + 1)
    try:
        yield
    except Exception as error:
        _change(root, error=_cause(error))
        raise
    finally:
        _change(root, unfinished=0)


def note_look(root: Path, inbox: Path, when: dt.datetime, emptied: bool) -> None:
    """Note in `root` that a run has ended well.

    Parameters
    ----------
    root
        The output folder.
    inbox, when
        The inbox, which counts as a failure if it is out of reach, and when the run
        looked at it.
    emptied
        As in `Heartbeat`.
    """
    try:
        os.scandir(inbox).close()
    except OSError as error:
        cause = f"the inbox {inbox} cannot be reached: {error.strerror}"
        _change(root, error=cause, was_lost=True)
        return
    if emptied and read(root).was_lost:  # a mount point without its drive looks so
        cause = f"the inbox {inbox} was out of reach, and is now empty. Mount it"
        _change(root, error=cause)
        return
    _change(
        root, checked=when, error=None, emptied=emptied, was_lost=False, unfinished=0
    )


def note_failure(root: Path, error: Exception) -> None:
    """Note in the folder `root` the `error` of a run that could not load its config."""
    with contextlib.suppress(DeformError):
        refuse_newer(root)
        _change(root, error=_cause(error))


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, DeformError | OSError) else unexpected(error)


def _change(root: Path, **changes: Any) -> None:
    before = read(root)
    after = before.model_copy(update=changes)
    since = (before.since or dt.datetime.now(dt.UTC)) if after.error else None
    after = after.model_copy(update={"since": since})
    if after != before:
        # On a full disk the run's own error is the one to show.
        with contextlib.suppress(OSError):
            after.save(root / _FILE)
