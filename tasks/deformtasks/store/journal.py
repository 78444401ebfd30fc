"""The journal: what people have acknowledged, vetoed, re-zeroed, noted and undone.

Each command adds one file to the folder `journal`, which is never changed or removed.
Runs do not write there, so a command need not wait for one.
"""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal

from .files import digest
from .records import Record, Row

logger = logging.getLogger(__name__)

_FOLDER = "journal"
_OF_FORMAT_2 = "acknowledgements"


class Entry(Record):
    """A row of the table `journal`, which describes the fields.

    `message` is that of an acknowledged event, as it was then.
    """

    entry: int = 0
    at: dt.datetime
    by: str
    action: Literal["ack", "veto", "rezero", "note", "undo"]
    point: str | None = None
    epoch: str | None = None
    time: dt.datetime | None = None
    text: str | None = None
    event: str | None = None
    undoes: int | None = None
    message: str | None = None

    @property
    def alarm_columns(self) -> Row:
        """What an acknowledgement adds to its event's row of the table `alarms`."""
        return {
            "acknowledged_by": self.by,
            "acknowledged_at": self.at,
            "note": self.text,
        }

    @property
    def subject(self) -> str:
        """A veto or a re-zeroing in words, such as "the veto of P1 in 2025-03-12"."""
        what = f"{self.point} in {self.epoch}" if self.point else f"epoch {self.epoch}"
        return f"the {'veto' if self.action == 'veto' else 're-zeroing'} of {what}"


class _Entries(Record):
    """The entries of one command. Their file is named by the number of the last."""

    entries: list[Entry]


class _Acknowledgement(Record):
    """A use of `deform ack` in format 2. `alarms` has the events' messages by id."""

    by: str
    at: dt.datetime
    note: str | None
    alarms: dict[str, str]


def add(root: Path, new: Sequence[Entry]) -> list[Entry]:
    """Number and save entries, and return them. The caller holds the journal's lock."""
    named = (int(path.stem) for path in _paths(root) if path.stem.isdecimal())
    last = max([len(entries(root)), *named])
    numbered = [
        entry.model_copy(update={"entry": number})
        for number, entry in enumerate(new, last + 1)
    ]
    path = root / _FOLDER / f"{numbered[-1].entry:06d}.json"
    _Entries(entries=numbered).save(path)
    return numbered


def entries(root: Path) -> Sequence[Entry]:
    """Return all entries, in order."""
    return _read(_paths(root))[0]


def damage(root: Path) -> Sequence[str]:
    """Return a sentence for each of the journal's files that cannot be read."""
    return _read(_paths(root))[1]


def in_force(root: Path) -> list[Entry]:
    """Return the vetoes and re-zeroings that have not been undone."""
    everything = entries(root)
    undone = {entry.undoes for entry in everything}
    return [
        entry
        for entry in everything
        if entry.action in ("veto", "rezero") and entry.entry not in undone
    ]


def version(root: Path) -> str:
    """Return a hash that changes whenever an entry is added."""
    paths = _paths(root)
    return digest([path.name for path in paths]) if paths else ""


def _paths(root: Path) -> tuple[Path, ...]:
    folders = (root / _OF_FORMAT_2, root / _FOLDER)
    return tuple(path for each in folders for path in sorted(each.glob("*.json")))


@lru_cache(maxsize=1)
def _read(paths: tuple[Path, ...]) -> tuple[list[Entry], list[str]]:
    found: list[Entry] = []
    damaged = []
    for path in paths:
        if path.parent.name == _FOLDER and (command := _Entries.load(path)):
            found += command.entries
        elif path.parent.name != _FOLDER and (old := _Acknowledgement.load(path)):
            found += [
                Entry(
                    entry=number,
                    at=old.at,
                    by=old.by,
                    action="ack",
                    text=old.note,
                    event=event,
                    message=message,
                )
                for number, (event, message) in enumerate(
                    old.alarms.items(), len(found) + 1
                )
            ]
        else:
            damaged.append(
                f"{path.parent.name}/{path.name} is damaged or was edited, so its "
                "entries do not count. Restore it from a back-up."
            )
            logger.warning(damaged[-1])
    return found, damaged
