"""Acknowledgements of alarms.

Each is a separate file in the folder `acknowledgements`, and is never changed or
removed. Runs do not write there, so the folder needs no lock and survives every run.
"""

from __future__ import annotations

import datetime as dt
import logging
import secrets
from functools import lru_cache
from pathlib import Path

from .files import digest
from .records import Record

logger = logging.getLogger(__name__)

_FOLDER = "acknowledgements"


class Acknowledgement(Record):
    """One use of `deform ack`.

    Attributes
    ----------
    by, at, note
        Who it was, when, and what they wrote.
    run
        The number of the latest run at that time.
    alarms
        The message of each acknowledged alarm, by the alarm's id.
    """

    by: str
    at: dt.datetime
    note: str | None
    run: int
    alarms: dict[str, str]


def add(root: Path, entry: Acknowledgement) -> None:
    """Save an acknowledgement in the output folder."""
    name = f"{entry.at:%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}.json"
    entry.save(root / _FOLDER / name)


def version(root: Path) -> str:
    """Return a hash that changes whenever an acknowledgement is added."""
    paths = _paths(root)
    return digest([path.name for path in paths]) if paths else ""


def by_alarm(root: Path) -> dict[str, Acknowledgement]:
    """Return the latest acknowledgement of each alarm, with its latest note."""
    return _read(_paths(root))


def _paths(root: Path) -> tuple[Path, ...]:
    return tuple(sorted((root / _FOLDER).glob("*.json")))


@lru_cache(maxsize=1)
def _read(paths: tuple[Path, ...]) -> dict[str, Acknowledgement]:
    latest: dict[str, Acknowledgement] = {}
    for path in paths:
        entry = Acknowledgement.load(path)
        if entry is None:
            logger.warning("%s is damaged or was edited, and is not counted.", path)
            continue
        for identity in entry.alarms:
            note = entry.note or (latest[identity].note if identity in latest else None)
            latest[identity] = entry.model_copy(update={"note": note})
    return latest
