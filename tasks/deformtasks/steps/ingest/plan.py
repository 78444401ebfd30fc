"""Plan which versions of the files are read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from deformcore.network import Array
from deformtasks.inputs.files import File
from deformtasks.readers.survey import Survey
from deformtasks.site.config import InputSettings
from deformtasks.steps.job import Job, Step, in_batches
from deformtasks.store.files import digest
from deformtasks.store.raw import Version, contents_of
from deformtasks.store.records import IngestRecord
from deformtasks.store.results import RecordCache, Store, unit_id

from .appended import EarlierVersion
from .stored_survey import (
    load_survey,
    load_times,
)
from .work import FileToRead, ingest_files

_FILES_IN_A_JOB = 16
_BYTES_IN_A_JOB = 4e6
_SECONDS_A_FILE = 0.02
_BYTES_A_SECOND = 4e6


@dataclass(frozen=True)
class IngestPlan:
    """What is read, and what is still to read.

    Attributes
    ----------
    jobs
        The work to do. After it, plan again: a file may have turned out broken.
    readings
        Every version with its ingest record, or with an error if it has none.
    unit_of
        The ingest unit of each content, by its SHA-256.
    units
        The units that the publication needs.
    warnings
        Sentences about stored copies that are lost.
    """

    jobs: list[Job]
    readings: list[tuple[Version, IngestRecord]]
    unit_of: dict[str, str]
    units: set[str]
    warnings: list[str]


@dataclass(frozen=True)
class StoredLogs:
    """Opens the stored logs. `unit_of` has their ingest units by SHA-256."""

    store: Store
    unit_of: Mapping[str, str]

    def times(self, file: File, start: float) -> Array:
        """Return the times of the readings of `file`, from `start` on."""
        return load_times(
            self.store, self.unit_of[file.version.sha256], file.record, start
        )

    def between(self, file: File, start: float, end: float) -> Survey:
        """Return the readings of `file` from the time `start` up to `end`."""
        unit = self.unit_of[file.version.sha256]
        return load_survey(self.store, unit, file.record, "time", start, end)


def plan_ingest(
    versions: Sequence[Version],
    settings: InputSettings,
    sensor_units: Mapping[str, str],
    records: RecordCache,
) -> IngestPlan:
    """Plan to read each file's latest version or, if that is broken, the one before.

    A file with several epochs may have been started afresh. So its earlier versions are
    read too, unless a later one has merely added to them. `sensor_units` has the unit
    of each of the site's sensors.
    """
    finder = _Finder(versions, settings, sensor_units, records)
    histories: dict[str, list[Version]] = {}
    for version in versions:
        if version.sha256:
            histories.setdefault(version.file, []).append(version)
    for history in histories.values():
        finder.go_through(history)

    read = finder.read
    units = {finder.unit_of[sha256] for sha256 in read}
    units |= {rows.unit for record in read.values() for rows in record.earlier_rows}
    units |= {unit for v in finder.kept for unit in finder.contents[v].units}
    return IngestPlan(
        jobs=_jobs(list(finder.unread.values()), settings, sensor_units, records.store),
        readings=[(v, read.get(v.sha256) or _unavailable(v)) for v in versions],
        unit_of=finder.unit_of,
        units=units,
        warnings=[
            f"The stored copy of {version.file} is damaged or missing. "
            "Restore it, or put the file in the inbox again."
            for version in versions
            if version.sha256 and version not in finder.kept
        ],
    )


class _Finder:
    """Sorts the versions that are needed into those `read` and those `unread`."""

    def __init__(
        self,
        versions: Sequence[Version],
        settings: InputSettings,
        sensor_units: Mapping[str, str],
        records: RecordCache,
    ) -> None:
        key = settings.model_dump()
        if sensor_units:
            key["sensors"] = digest(sensor_units)
        self.contents = contents_of(versions)
        # Of files with the same bytes, the name of the first to arrive gives the year.
        self.unit_of = {
            v.sha256: unit_id("ingest", v.sha256, key, settings.for_file(v.file).year)
            for v in reversed(self.contents)
        }
        self.kept = {
            version
            for version, content in self.contents.items()
            if all(map(records.has, content.units))
        }
        self.read: dict[str, IngestRecord] = {}
        self.unread: dict[str, FileToRead] = {}
        self._records = records
        self._has_cycle = settings.cycle_seconds is not None

    def go_through(self, history: list[Version]) -> None:
        contained_in_later, names_epochs = "", False
        for version in reversed(history):
            # In a file that names its epochs, the first version after a rewrite is read
            # even if a later one extends it. Only it shows why rows were dropped.
            is_rewrite = names_epochs and not version.extends and version != history[0]
            if version.sha256 == contained_in_later and not is_rewrite:
                if version.replaces:
                    return
                contained_in_later = version.extends or ""
                continue
            record = self._record(version)
            if record:
                self.read[version.sha256] = record
                if record.error:
                    continue
                if version.replaces or (not record.timed and "" in record.epochs):
                    return
                names_epochs = not record.timed
                # If a version is refused for irregular cycles, the one before is read.
                if not (record.repeats and record.repeats.is_unclear):
                    contained_in_later = version.extends or ""
            elif version in self.kept:
                reading = FileToRead(
                    version.file,
                    self.contents[version],
                    self.unit_of[version.sha256],
                    self._base(version, history),
                )
                self.unread.setdefault(version.sha256, reading)
                return

    def _record(self, version: Version) -> IngestRecord | None:
        """The version's record, or None if a unit of its earlier rows is lost."""
        record = self._records.find(self.unit_of[version.sha256], IngestRecord)
        is_whole = record and all(
            self._records.has(rows.unit) for rows in record.earlier_rows
        )
        return record if is_whole else None

    def _base(self, version: Version, history: list[Version]) -> EarlierVersion | None:
        """The latest version that this one extends and that was read as a log."""
        wanted = version.extends
        for earlier in reversed(history):
            if earlier.sha256 == wanted:
                record = self._record(earlier)
                is_log = self._has_cycle or (record and record.sensor_days)
                if record and is_log and record.spans and earlier.size:
                    unit = self.unit_of[earlier.sha256]
                    return EarlierVersion(earlier.sha256, earlier.size, unit, record)
                wanted = earlier.extends
        return None


def _unavailable(version: Version) -> IngestRecord:
    lost = "its stored copy is damaged. Put the file in the inbox again"
    return IngestRecord(error=(None, version.problem or lost))


def _jobs(
    readings: list[FileToRead],
    settings: InputSettings,
    sensor_units: Mapping[str, str],
    store: Store,
) -> list[Job]:
    largest = max((reading.size for reading in readings), default=0)
    count = max(min(int(_BYTES_IN_A_JOB / max(largest, 1)), _FILES_IN_A_JOB), 1)
    return [
        Job(
            Step.INGEST,
            [reading.file for reading in batch],
            partial(ingest_files, store, batch, settings, sensor_units),
            needs=[],
            makes=[reading.unit for reading in batch],
            seconds=sum(
                _SECONDS_A_FILE + each.size / _BYTES_A_SECOND for each in batch
            ),
        )
        for batch in in_batches(readings, count)
    ]
