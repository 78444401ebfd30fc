"""The part of a manifest that lets the next run skip the epochs already planned."""

from __future__ import annotations

from typing import Annotated

from .packs import ItemKind
from .records import Record, stored_as


class Dimensions(Record):
    """The properties of a series that are known only after all of its epochs.

    Attributes
    ----------
    axes
        The axes that any epoch determines: 0 east, 1 north, 2 height.
    dated
        Whether every epoch has a time.
    """

    axes: tuple[int, ...] = ()
    dated: bool = True

    def __or__(self, other: Dimensions) -> Dimensions:
        axes = tuple(sorted({*self.axes, *other.axes}))
        return Dimensions(axes=axes, dated=self.dated and other.dated)


class LogMark(Record):
    """The state of a log in a publication.

    Attributes
    ----------
    sha256
        The hash of its version.
    reach
        The earliest time that a change to the log may affect, in seconds since 1970.
    future
        The time of its last usable reading, if later ones were set aside.
    """

    sha256: str
    reach: float
    future: float | None = None


class Bookmark(Record):
    """A position between two cycles, from which planning can resume.

    Attributes
    ----------
    unit
        The unit whose record is the state of planning at that position.
    time
        When the later cycle starts, in seconds since 1970.
    items
        How many items of each kind come before it.
    state
        The unit with the state of the series there, if that has begun.
    outside
        A hash of the weather and the conditions up to that time.
    """

    unit: str
    time: float
    items: dict[ItemKind, int]
    state: str | None
    outside: str


class Resumption(Record):
    """Where the next run can resume.

    Attributes
    ----------
    inputs_hash
        A hash of all inputs except the logs, the weather and the conditions. The
        bookmarks are valid only while it stays the same.
    logs
        The logs, by their log ids.
    bookmarks
        Oldest first.
    checkpoints
        The units with states of the series, from which it can be continued.
    dimensions
        The dimensions of the series.
    """

    inputs_hash: Annotated[str, stored_as("basis")] = ""
    logs: dict[str, LogMark] = {}
    bookmarks: list[Bookmark] = []
    checkpoints: list[str] = []
    dimensions: Annotated[Dimensions, stored_as("traits")] = Dimensions()
