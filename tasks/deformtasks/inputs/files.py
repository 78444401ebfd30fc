"""A version of a file, what became of it, and the epochs that its rows belong to."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

from deformcore.network import Array
from deformtasks.dates import Stamp, find_date
from deformtasks.errors import InputError, located
from deformtasks.site.config import Config, Exclusion
from deformtasks.site.patterns import matches
from deformtasks.store.raw import Version
from deformtasks.store.records import EpochPart, IngestRecord

Status = Literal[
    "ingested", "rejected", "superseded", "excluded", "duplicate", "withdrawn"
]


@dataclass(eq=False)
class File:
    """One version of a file, and what became of it.

    Attributes
    ----------
    version, record
        Its entry in the ledger, and its ingest record.
    status, message
        As in the table `files`.
    epochs
        The ids of the epochs that use its readings. For a log, only the first and last.
    stamp
        The date in its name or in a folder's, if there is one.
    labels
        The labels of those of its epochs that no later version has replaced.
    refusals
        Why some of its readings are set aside, though the rest count.
    excluded_epochs
        The ids of the epochs in which the config leaves its readings out.
    withdrawn
        Whether it was refused, wholly or in part, and has left the inbox.
    is_log
        Whether its rows are cut into epochs by their times.
    """

    version: Version
    record: IngestRecord
    status: Status = "ingested"
    message: str = ""
    epochs: list[str] = field(default_factory=list)
    stamp: Stamp | None = None
    labels: list[str] = field(init=False)
    refusals: list[str] = field(default_factory=list)
    excluded_epochs: list[str] = field(default_factory=list)
    withdrawn: bool = False
    is_log: bool = False

    def __post_init__(self) -> None:
        self.labels = list(self.record.epochs)

    @property
    def name(self) -> str:
        """Its path within the inbox."""
        return self.version.file

    def set_aside(self, status: Status, cause: str, line: int | None = None) -> None:
        """Stop using the file, and record why."""
        self.status = status
        self.message = located(cause, line, self.name)


class EpochRows(NamedTuple):
    """The rows of one file that belong to one epoch.

    Attributes
    ----------
    file, label
        The file, and what the rows have in their `epoch` column. It may be empty.
    part
        What planning needs to know of them.
    rows
        Their numbers in the file, if they were cut from a log.
    """

    file: File
    label: str
    part: EpochPart
    rows: Array | None = None


@dataclass(eq=False)
class Epoch:
    """One survey of the site.

    Attributes
    ----------
    id, time
        Its name, and its earliest known time.
    dated
        Whether the id is a date: that in a file's name, or the time of a cycle.
    sources
        Its readings, in the natural order of their files.
    excluded
        The reason, if the config leaves the epoch out.
    start
        If it is a cycle, the time of its first reading in seconds since 1970.
    dropped
        The logs that the config excludes from this epoch.
    remarks, twin
        Warnings about its logs, and an earlier epoch that has the same readings.
    """

    id: str
    time: dt.datetime | None = None
    dated: bool = False
    sources: list[EpochRows] = field(default_factory=list)
    excluded: str = ""
    start: float | None = None
    dropped: list[File] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    twin: str | None = None


class EpochOfRows(NamedTuple):
    """The id and the time of the epoch that some rows of a file belong to.

    `dated` says whether the id is the date in the file's name.
    """

    id: str
    time: dt.datetime | None
    dated: bool = False


def epoch_of_rows(file: File, label: str, config: Config) -> EpochOfRows:
    """Find the epoch of a file's rows.

    It is given by `label`, the value of their `epoch` column, else by the config's
    table `[epochs]`, else by the date in the file's name, else by that name.
    """
    part = file.record.epochs.get(label)
    written = dt.datetime.fromisoformat(part.time) if part and part.time else None
    if label:
        return EpochOfRows(label, written)
    if (name := configured_epoch(file, config)) is not None:
        time = file.stamp.time if file.stamp else written
        return EpochOfRows(name, time or _time_in(name, config))
    if file.stamp:
        return EpochOfRows(file.stamp.id, file.stamp.time, dated=True)
    return EpochOfRows(str(PurePosixPath(file.name).with_suffix("")), written)


def configured_epoch(file: File, config: Config) -> str | None:
    """Return the epoch to which the config's table `[epochs]` assigns a file."""
    for name, patterns in config.epochs.items():
        if any(matches(file.name, pattern) for pattern in patterns):
            return name
    return None


def _time_in(name: str, config: Config) -> dt.datetime | None:
    try:
        stamp = find_date(name, config.input.timezone, config.input.date_order)
    except InputError:
        return None
    return stamp.time if stamp else None


def exclusions_of(file: File, config: Config) -> list[Exclusion]:
    """Return the exclusions of a whole file, or of some of its epochs."""
    return [
        exclusion
        for exclusion in config.exclude
        if exclusion.file
        and not exclusion.of_observations
        and matches(file.name, exclusion.file)
    ]


def reasons_against(file: File, config: Config) -> dict[str | None, str]:
    """Return the reasons of `exclusions_of` by epoch. None is the whole file."""
    return {each.epoch: each.reason for each in exclusions_of(file, config)}


def plane_of(
    epochs: Iterable[Epoch], baseline: str | None = None
) -> tuple[float, float] | None:
    """Return the latitude and longitude of the plane for geocentric positions.

    They are from the baseline if it has a geocentric file, or else from the first epoch
    that has one.
    """
    epochs = sorted(epochs, key=lambda epoch: epoch.id != baseline)
    sources = (s for epoch in epochs if not epoch.excluded for s in epoch.sources)
    return next(filter(None, (source.file.record.middle for source in sources)), None)
