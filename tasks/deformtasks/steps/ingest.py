"""The step that reads each file into Parquet."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from deformtasks.errors import InputError, contained
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import InputSettings
from deformtasks.store.manifest import Version
from deformtasks.store.records import IngestRecord
from deformtasks.store.units import RecordCache, Store, unit_id

from .job import Job, Message, Step, in_batches
from .stored_survey import describe, describe_failure, save_survey

_FILES_IN_A_JOB = 16
_SECONDS_A_FILE = 0.02
_BYTES_A_SECOND = 5e6


@dataclass(frozen=True)
class IngestPlan:
    """What is read, and what is still to read.

    Attributes
    ----------
    jobs
        The work to do. After it, plan again: a file may have turned out broken.
    readings
        Every version with the record of its reading, or with an error if it has none.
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


def plan_ingest(
    versions: Sequence[Version], settings: InputSettings, records: RecordCache
) -> IngestPlan:
    """Plan to read each file's latest version or, if that is broken, the one before.

    A file with several epochs may have been started afresh. So its earlier versions
    are read too, unless a later one has merely added to them.

    Parameters
    ----------
    versions
        The ledger's versions.
    settings
        How files are read.
    records
        The store's records.

    Returns
    -------
    IngestPlan
        The jobs, and what is known so far.
    """
    fetched = [version for version in versions if version.sha256]
    key = settings.model_dump()
    unit_of = {v.sha256: unit_id("ingest", v.sha256, key) for v in fetched}
    histories: dict[str, list[Version]] = {}
    for version in fetched:
        histories.setdefault(version.file, []).append(version)

    read: dict[str, IngestRecord] = {}
    unread: dict[str, Version] = {}
    for history in histories.values():
        contained_in_later = ""
        for version in reversed(history):
            if version.sha256 == contained_in_later:
                contained_in_later = version.extends or ""
                continue
            record = records.find(unit_of[version.sha256], IngestRecord)
            if record:
                read[version.sha256] = record
                if record.error:
                    continue
                if not record.timed and "" in record.epochs:
                    break
                # A version that is refused for its rhythm falls back on the last too.
                if not (record.repeats and record.repeats.is_unclear):
                    contained_in_later = version.extends or ""
            elif records.has(version.raw):
                unread[version.sha256] = version
                break

    kept = {version.raw for version in fetched if records.has(version.raw)}
    return IngestPlan(
        jobs=[
            _job(batch, unit_of, settings, records.store)
            for batch in in_batches(list(unread.values()), _FILES_IN_A_JOB)
        ],
        readings=[(v, read.get(v.sha256) or _unavailable(v)) for v in versions],
        unit_of=unit_of,
        units=kept | {unit_of[sha256] for sha256 in read},
        warnings=[
            f"The stored copy of {version.file} is damaged or missing. "
            "Restore it, or put the file in the inbox again."
            for version in fetched
            if version.raw not in kept
        ],
    )


def _unavailable(version: Version) -> IngestRecord:
    lost = "its stored copy is damaged. Put the file in the inbox again"
    return IngestRecord(error=(None, version.problem or lost))


def _job(
    batch: Sequence[Version],
    unit_of: Mapping[str, str],
    settings: InputSettings,
    store: Store,
) -> Job:
    files = {unit_of[version.sha256]: version for version in batch}
    size = sum(store.path(version.raw, "bin").stat().st_size for version in batch)
    return Job(
        Step.INGEST,
        [version.file for version in batch],
        partial(ingest_files, store, files, settings),
        needs=[version.raw for version in batch],
        makes=list(files),
        seconds=_SECONDS_A_FILE * len(batch) + size / _BYTES_A_SECOND,
    )


def ingest_files(
    store: Store, files: Mapping[str, Version], settings: InputSettings
) -> list[Message]:
    """Read files from their stored bytes. A file's fault is recorded, not raised.

    Parameters
    ----------
    store
        The store.
    files
        The version to read for each unit to write.
    settings
        How files are read.

    Returns
    -------
    list of Message
        One for each file.
    """
    messages = []
    for unit, version in files.items():
        data = store.path(version.raw, "bin").read_bytes()
        try:
            with contained():
                survey = read_survey(data, settings)
                record = describe(survey, settings)
        except InputError as error:
            record = describe_failure(error, settings)
            store.commit(unit, [], record)
            if record.error:
                refusal = f"Refused {error.in_file(version.file)}"
                messages.append(Message(refusal, logging.WARNING))
            else:
                messages.append(Message(f"Read {version.file}: no observations yet."))
        else:
            save_survey(store, unit, survey, record)
            count = len(survey.observations)
            messages.append(Message(f"Read {version.file}: {count} observations."))
    return messages
