"""What each kind of unit records about itself, beside its files.

Planning reads only these records, and so never has to open a table. Their keys are
stored: to change one, raise the unit's number in `units.ALGORITHMS`.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from .files import read_json, write_json

Row = dict[str, Any]
"""A row of a published table. `tables/schemas.py` declares its keys and types."""

# Thousands of epochs name the same points, so each name is held in memory once.
_PointName = Annotated[str, AfterValidator(sys.intern)]


class Record(BaseModel):
    """A typed value that is kept as JSON."""

    model_config = ConfigDict(frozen=True, defer_build=True, populate_by_name=True)

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Return the record in the file `path`, or None if it is missing or damaged."""
        content = read_json(path)
        return None if content is None else cls.model_validate(content)

    def save(self, path: Path) -> None:
        """Make or replace the file `path` with this record, in one step."""
        write_json(path, self.model_dump(by_alias=True))


class EpochPart(Record):
    """The readings of one file that belong to one epoch.

    Attributes
    ----------
    digest
        A hash of the readings, and of all else in the file that bears on them.
    size
        How many there are.
    time
        When they were measured, in ISO 8601, if the file says.
    span
        The first and the last of their own times, in seconds since 1970.
    points
        The names of the points that they join.
    sketch
        The smallest hashes of the readings. They are a fair sample, from which the
        overlap of two files can be told.
    """

    digest: str
    size: int
    time: str | None
    span: tuple[float, float] | None
    points: tuple[_PointName, ...]
    sketch: list[int]


class Repeats(Record):
    """How a file measures the same things again, at other times.

    Attributes
    ----------
    line
        The first line that does.
    is_log
        Whether no single survey would repeat so much.
    spacing
        The least time from one cycle to the next in seconds, if the cycles are plain.
    is_brief
        Whether it has only two rounds of sights within days, as one campaign may.
    """

    line: int
    is_log: bool
    spacing: float | None = None
    is_brief: bool = False

    @property
    def is_unclear(self) -> bool:
        """Whether the file is a log that cannot be cut without the config's help."""
        return self.is_log and self.spacing is None


class IngestRecord(Record):
    """The reading of one file.

    Attributes
    ----------
    epochs
        Its parts by their label in the `epoch` column, which is empty if it has none.
    notes
        The reader's remarks, each a line (if known) and a sentence.
    groups
        The observation groups that the file names.
    timed, repeats
        Whether its rows have times and name no epoch, and how they repeat if so.
    has_weather
        Whether it has distances, and the weather beside them.
    error
        The line (if known) and the cause, if the file could not be read.
    """

    epochs: dict[str, EpochPart] = {}
    notes: list[tuple[int | None, str]] = []
    groups: list[str] = []
    timed: bool = False
    repeats: Repeats | None = None
    has_weather: bool = False
    error: tuple[int | None, str] | None = None


class EpochRecord(Record):
    """The adjustment of one epoch, or its failure.

    Attributes
    ----------
    summary
        Its row of the table `epochs`, without the id and the time.
    notes
        The sentences of that row's message.
    components
        Its rows of the table `variance_components`.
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

    summary: Row
    notes: list[str] = []
    components: list[Row] = []
    axes: list[int] = []
    starting_coordinates: dict[str, tuple[float, float, float]] = Field(
        default={}, validation_alias="frame", serialization_alias="frame"
    )
    level: float | None = None
    exclusions: list[str] = []

    @property
    def adjusted(self) -> bool:
        """Whether the adjustment succeeded."""
        return self.summary["status"] == "adjusted"

    @property
    def points(self) -> int:
        """How many points an adjusted epoch has."""
        return self.summary["points"]


class PairsRecord(Record):
    """The comparisons of one epoch with the epochs whose units are `earlier`."""

    earlier: list[str]


class PriorRecord(Record):
    """One epoch's displacements under the prior model. `notes` are for the user."""

    notes: list[str]


class AlarmState(Record):
    """The alarms of a series so far.

    Attributes
    ----------
    events
        The rows of the table `alarms`, in the order in which they were raised.
    open
        For each topic and subject, the place of its open event in `events`.
    """

    events: list[Row] = []
    open: dict[str, dict[str, int]] = {}


class SeriesRecord(Record):
    """The state of the series after its latest epoch.

    Attributes
    ----------
    alarms
        The events so far.
    datum_status, datum_points
        How far the datum is verified, and the reference points that give it.
    noise
        What has been learned of the noise, or is assumed, in words.
    notes
        Sentences for the user, about settings that have no effect.
    """

    alarms: AlarmState
    datum_status: str
    datum_points: list[str]
    noise: str
    notes: list[str]
