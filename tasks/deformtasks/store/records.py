"""What each kind of unit records about itself, beside its files.

Planning reads only these records, and so never has to open a table. Their keys are
stored: to change one, raise the unit's number in `results.ALGORITHMS`.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from .files import read_json, write_json

Row = dict[str, Any]
"""A row of a published table. `tables/schemas.py` declares its keys and types."""

# Thousands of epochs have the same points, so interning their names saves memory.
_PointName = Annotated[str, AfterValidator(sys.intern)]


def stored_as(key: str) -> Any:
    """Give a field the key that it has in released stores."""
    return Field(alias=key)


class Record(BaseModel):
    """A typed value that is kept as JSON."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        populate_by_name=True,
        ser_json_inf_nan="constants",
    )

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Return the record in the file `path`, or None if it is missing or damaged."""
        content = read_json(path)
        return None if content is None else cls.model_validate(content)

    def save(self, path: Path) -> None:
        """Write the record atomically."""
        write_json(path, self.model_dump(by_alias=True))


class Progress(Record):
    """A mutable record, for the state of planning."""

    model_config = ConfigDict(frozen=False)


class EpochPart(Record):
    """The readings of one file that belong to one epoch.

    Attributes
    ----------
    digest
        A hash of the readings, and of everything else in the file that affects them.
    size
        How many there are.
    time
        When they were measured, in ISO 8601, if the file says.
    span
        The first and the last of their own times, in seconds since 1970.
    points
        The names of their points.
    min_hashes
        The smallest hashes of the readings (a MinHash sample), from which the overlap
        of two files is estimated.
    """

    digest: str
    size: int
    time: str | None
    span: tuple[float, float] | None
    points: tuple[_PointName, ...]
    min_hashes: Annotated[list[int], stored_as("sketch")]


class Repeats(Record):
    """How a file repeats its measurements at later times.

    Attributes
    ----------
    line
        The first line that repeats a measurement.
    is_log
        Whether it repeats more than a single survey would.
    spacing
        The shortest time from one cycle to the next in seconds, if the cycles can be
        told apart.
    is_brief
        Whether it has only two rounds of sights within days, as a single campaign may.
    """

    line: int
    is_log: bool
    spacing: float | None = None
    is_brief: bool = False

    @property
    def is_unclear(self) -> bool:
        """Whether the file is a log that cannot be cut without `input.cycle`."""
        return self.is_log and self.spacing is None


class LeftOut(Record):
    """The lines of a log that were left out: the first, the last, and how many."""

    first: int
    last: int
    lines: int

    @classmethod
    def of(
        cls, lines: Sequence[int], earlier: LeftOut | None = None, first_new: int = 0
    ) -> LeftOut | None:
        """Summarize `lines`, with those of `earlier` that precede `first_new`."""
        count = earlier.lines - (earlier.last >= first_new) if earlier else 0
        ends = (
            [earlier.first, min(earlier.last, first_new - 1)]
            if earlier and count
            else []
        )
        ends += lines
        return (
            cls(first=min(ends), last=max(ends), lines=count + len(lines))
            if ends
            else None
        )


class EarlierRows(Record):
    """Rows of a log that are stored in the unit of an earlier version.

    Attributes
    ----------
    unit
        That unit.
    stop
        The number of the first row after them.
    spans
        The least and the greatest `row`, `line` and `time` in the unit.
    """

    unit: str
    stop: int
    spans: dict[str, tuple[float, float]]

    @property
    def start(self) -> int:
        """The number of the first row."""
        return int(self.spans["row"][0])


class Growth(Record):
    """The SHA-256 of the version that a log extends, and its earliest new time."""

    of: str
    since: float | None


class IngestRecord(Record):
    """The result of reading one file.

    Attributes
    ----------
    epochs
        Its parts by their label in the `epoch` column, which is empty if it has none.
    notes
        The reader's remarks, each a line (if known) and a sentence.
    left_out
        The lines of a log that hold no reading.
    refusals
        Why some of a log's readings are set aside, each at its first line.
    groups
        The observation groups that the file names.
    timed, repeats
        Whether its rows have times and name no epoch, and how its measurements repeat.
    has_weather
        Whether it has distances with weather readings.
    is_untimed_job
        Whether it is an instrument's file, whose readings have no times of their own.
    middle
        The latitude and longitude of its most central station, if it is geocentric.
    first_line
        The line of its first reading.
    spans
        If it is timed, the least and greatest `row`, `line` and `time` in this unit.
    earlier_rows, growth
        If only its new lines were read: where the other rows are, and what is new.
    sensor_days
        Only for a file of sensors: a hash of its readings on each day since 1970.
    error
        The line (if known) and the cause, if the file could not be read.
    """

    epochs: dict[str, EpochPart] = {}
    notes: list[tuple[int | None, str]] = []
    left_out: LeftOut | None = None
    refusals: list[tuple[int | None, str]] = []
    groups: list[str] = []
    timed: bool = False
    repeats: Repeats | None = None
    has_weather: bool = False
    is_untimed_job: bool = False
    middle: tuple[float, float] | None = None
    first_line: int = 0
    spans: dict[str, tuple[float, float]] = {}
    earlier_rows: Annotated[list[EarlierRows], stored_as("leaves")] = []
    growth: Growth | None = None
    sensor_days: dict[int, int] | None = None
    error: tuple[int | None, str] | None = None

    @property
    def remarks(self) -> list[tuple[int | None, str]]:
        """The notes, and one on the lines that were left out."""
        if self.left_out is None:
            return self.notes
        cause = (
            "this line holds no reading that can be used, and is left out "
            f"(such lines: {self.left_out.lines})."
        )
        return [(self.left_out.first, cause), *self.notes]


class EpochRecord(Record):
    """The adjustment of one epoch, its failure, or its exclusion.

    Attributes
    ----------
    id, status
        As in the table `epochs`.
    message
        Why it failed, if it did.
    points, rejected
        How many points it has, and how many observations were rejected.
    axes
        The axes that it determines: 0 east, 1 north, 2 height.
    starting_coordinates
        For the baseline alone: the coordinates, in metres, that later epochs start
        from where the points file gives none.
    level
        The height that its sights were reduced to, if they were.
    exclusions
        The keys of the config's exclusions that left some of its readings out.
    """

    id: str
    status: Literal["adjusted", "failed", "excluded"]
    message: str = ""
    points: int = 0
    rejected: int = 0
    axes: list[int] = []
    starting_coordinates: dict[str, tuple[float, float, float]] = {}
    level: float | None = None
    exclusions: list[str] = []


class PairsRecord(Record):
    """The keys of a later epoch, and of the earlier ones it is compared with."""

    later: str
    earlier: list[str]


class PriorRecord(Record):
    """One epoch's displacements under the prior model. `notes` are for the user."""

    notes: list[str]


class SeriesRecord(Record):
    """The state of the series after some epoch.

    Attributes
    ----------
    datum_status, datum_points
        How well the datum is verified, and the reference points that define it.
    noise
        What has been learned of the noise, or is assumed, in words.
    notes
        Sentences for the user, about settings that have no effect.
    unwatched
        Sentences for the user, about limits that cannot be checked.
    outside
        The conditions of the last epoch that lie beyond those of the calibration.
    """

    datum_status: str
    datum_points: list[str]
    noise: str
    notes: list[str]
    unwatched: list[str] = []
    outside: str | None = None


class SensorsRecord(Record):
    """The sensors after their latest readings.

    Attributes
    ----------
    rows, events
        The rows of the tables `sensors` and `alarms`, as far as readings decide them.
    patience
        By sensor, the seconds without a reading after which it is silent.
    last_ids
        By sensor, the id of its latest reading.
    outside
        By sensor, the conditions that its latest reading lies beyond.
    unwatched, notes
        Sentences about limits that cannot be checked, and about those within the noise.
    """

    rows: list[Row] = []
    events: list[Row] = []
    patience: dict[str, float] = {}
    last_ids: dict[str, str] = {}
    outside: dict[str, str] = {}
    unwatched: list[str] = []
    notes: list[str] = []


class Finding(Record):
    """One part of a site's state.

    Attributes
    ----------
    level
        Its severity. A finding that is `ok` is shown, but does not affect the state.
    kind
        What it is about, such as `not_measured`.
    count
        How many points, files, epochs or events it concerns.
    brief, text
        A few words for the headline (may be empty), and the full sentences.
    """

    level: Literal["ok", "incomplete", "warning", "failing", "alarm"]
    kind: str
    count: int
    brief: str
    text: str
