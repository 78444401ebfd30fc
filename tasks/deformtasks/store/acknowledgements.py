"""Who has seen which alarms.

Each acknowledgement is a file of its own in the folder `acknowledgements`, and is never
changed or removed. No run writes there, so it needs no lock and outlasts every run.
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
        The run that was published then.
    alarms
        The message that each alarm had, by its id.
    """

    by: str
    at: dt.datetime
    note: str | None
    run: int
    alarms: dict[str, str]


def add(root: Path, entry: Acknowledgement) -> None:
    """Keep `entry` in the output folder `root`."""
    name = f"{entry.at:%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}.json"
    entry.save(root / _FOLDER / name)


def version(root: Path) -> str:
    """Return a text that changes with each acknowledgement in the folder `root`."""
    paths = _paths(root)
    return digest([path.name for path in paths]) if paths else ""


def by_alarm(root: Path) -> dict[str, Acknowledgement]:
    """Return each alarm's latest acknowledgement in `root`, with its latest note."""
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
