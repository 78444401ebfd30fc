"""The files of the event log: one for each run that changed an event.

A run's changes are published in its manifest, in the same step as its tables. They are
then copied to the folder `event_log`, where nothing is ever changed or removed.
"""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal

from .files import Signature, signature
from .records import Record

logger = logging.getLogger(__name__)

Cause = Literal["data", "settings", "veto", "upgrade"]

_FOLDER = "event_log"


class Change(Record):
    """A row of the table `event_log`, which describes the fields.

    `end_epoch` is not among its columns. It is the epoch that ended the event, or the
    last one that was published before the event left `alarms`.
    """

    at: dt.datetime
    run: int
    id: str
    point: str | None
    kind: str
    level: str
    state: str
    cause: Cause
    message: str
    epoch: str
    end_epoch: str | None = None


class _Changes(Record):
    """The changes of one run."""

    changes: list[Change]


def keep(root: Path, run: int, changes: Sequence[Change]) -> None:
    """Save a published run's changes, unless that has been done."""
    path = _path(root, run)
    if changes and not path.exists():
        _Changes(changes=list(changes)).save(path)


def run_numbers(root: Path) -> list[int]:
    """Return the numbers of the runs that have a file, in order."""
    names = (path.stem for path in (root / _FOLDER).glob("*.json"))
    return sorted(int(name) for name in names if name.isdecimal())


def before(root: Path, run: int) -> list[Change]:
    """Return the changes of all runs before this one, in order."""
    return between(root, 0, run)


def between(root: Path, earlier: int, later: int) -> list[Change]:
    """Return the changes of the runs between these two, in order."""
    paths = [_path(root, run) for run in run_numbers(root) if earlier < run < later]
    return [change for path in paths for change in _read(path, signature(path))]


def _path(root: Path, run: int) -> Path:
    return root / _FOLDER / f"{run:06d}.json"


@lru_cache(maxsize=2**16)
def _read(path: Path, _signature: Signature) -> list[Change]:
    if found := _Changes.load(path):
        return found.changes
    logger.warning(
        "%s is damaged or was edited, so the event log lacks that run. Restore it from "
        "a back-up.",
        path,
    )
    return []
