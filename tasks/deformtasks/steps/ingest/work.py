"""Read files into Parquet, and record the fault of each that is refused."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from deformtasks.errors import InputError, contained
from deformtasks.readers.isolation import read_apart
from deformtasks.readers.survey import Survey
from deformtasks.site.config import InputSettings
from deformtasks.steps.job import Message
from deformtasks.store.raw import Content
from deformtasks.store.records import IngestRecord
from deformtasks.store.results import Store

from .appended import EarlierVersion, read_appended
from .sensor_files import ingest_sensor_file
from .stored_survey import (
    describe,
    describe_failure,
    save_survey,
)


@dataclass(frozen=True)
class FileToRead:
    """A file to read into an ingest unit. `base` is a version that it extends."""

    file: str
    content: Content
    unit: str
    base: EarlierVersion | None

    @property
    def size(self) -> int:
        """How many bytes are new, as far as that is known."""
        return (self.content.size or 0) - (self.base.size if self.base else 0)


def ingest_files(
    store: Store,
    readings: Sequence[FileToRead],
    settings: InputSettings,
    units: Mapping[str, str],
) -> list[Message]:
    """Read files from their stored bytes. A file's fault is recorded, not raised.

    `units` has the unit of each of the site's sensors.
    """
    return [
        _ingest(store, reading, settings.for_file(reading.file), units)
        for reading in readings
    ]


def _ingest(
    store: Store, reading: FileToRead, settings: InputSettings, units: Mapping[str, str]
) -> Message:
    data, base = reading.content.read(store), reading.base
    try:
        with contained():
            count = ingest_sensor_file(store, reading.unit, data, base, settings, units)
            if count is not None:
                return Message(f"Read {reading.file}: {count} readings of sensors.")
            survey, record = _read(store, data, base, settings)
    except InputError as error:
        record = describe_failure(error, settings)
        store.commit(reading.unit, [], record)
        if record.error:
            return Message(f"Refused {error.in_file(reading.file)}", logging.WARNING)
        return Message(f"Read {reading.file}: no observations yet.")
    save_survey(store, reading.unit, survey, record)
    count = sum(part.size for part in record.epochs.values())
    return Message(f"Read {reading.file}: {count} observations.")


def _read(
    store: Store, data: bytes, base: EarlierVersion | None, settings: InputSettings
) -> tuple[Survey, IngestRecord]:
    is_of_a_survey = base and base.record.sensor_days is None
    if (
        base
        and is_of_a_survey
        and (found := read_appended(store, data, base, settings))
    ):
        return found
    survey = read_apart(data, settings)
    return survey, describe(survey, settings)
