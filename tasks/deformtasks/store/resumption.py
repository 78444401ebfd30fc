"""What a manifest says so that the next run need not go through the whole history."""

from __future__ import annotations

from .packs import Kind
from .records import Record


class Traits(Record):
    """What a series depends on, and only all of its epochs show.

    Attributes
    ----------
    axes
        Those that any epoch determines: 0 east, 1 north, 2 height.
    dated
        Whether every epoch has a time.
    """

    axes: tuple[int, ...] = ()
    dated: bool = True

    def __or__(self, other: Traits) -> Traits:
        axes = tuple(sorted({*self.axes, *other.axes}))
        return Traits(axes=axes, dated=self.dated and other.dated)


class LogMark(Record):
    """The state of a log in a publication.

    Attributes
    ----------
    sha256
        The hash of its version.
    reach
        The earliest time that a change of it may bear on, in seconds since 1970.
    future
        The time from which its readings were set aside, if any were.
    """

    sha256: str
    reach: float
    future: float | None = None


class Bookmark(Record):
    """A place between two cycles, from which planning can go on.

    Attributes
    ----------
    unit
        The unit whose record says how far each step had come.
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
    items: dict[Kind, int]
    state: str | None
    outside: str


class Resumption(Record):
    """Where the next run can go on.

    Attributes
    ----------
    basis
        A hash of all inputs but the logs, the weather and the conditions. The bookmarks
        hold only while it stays the same.
    logs
        The logs, by their lineages.
    bookmarks
        Oldest first.
    checkpoints
        The units with states of the series, from which it can be continued.
    traits
        Those of the series.
    """

    basis: str = ""
    logs: dict[str, LogMark] = {}
    bookmarks: list[Bookmark] = []
    checkpoints: list[str] = []
    traits: Traits = Traits()
