"""The step that adjusts each epoch, with its outliers and variance components."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.network import Array, listing
from deformtasks.errors import InputError, contained
from deformtasks.inputs.idle_settings import exclusion_key
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import Config
from deformtasks.steps.ingest.stored_survey import load_survey, rows_of
from deformtasks.steps.job import Message
from deformtasks.store.packs import ItemKind
from deformtasks.store.records import EpochRecord, IngestRecord
from deformtasks.store.results import RecordCache, Store
from deformtasks.survey.epochs import EpochResult, adjust_epoch
from deformtasks.survey.setting import Place, Setting
from deformtasks.tables.packing import PackWriter, writing_pack

from .stored_solution import solutions_to_bytes

_FILES_IN_MEMORY = 4  # one file may hold many epochs


class StoredRows(NamedTuple):
    """An epoch's rows in a file's ingest unit, by epoch label or by row numbers."""

    file: str
    unit: str
    label: str
    numbers: Array | None


@dataclass(frozen=True)
class EpochInputs:
    """Everything that one epoch's adjustment depends on, except the config.

    Attributes
    ----------
    id, time, key
        The epoch, and the key of its item.
    sources
        Its readings.
    setting
        The listed and the baseline's coordinates of its points, and its weather.
    offsets
        New mark minus old, in metres, of the points re-established up to this epoch.
    seconds
        A rough guess of the time that it takes.
    excluded
        The reason, if the config leaves it out. Then it only gets its row in `epochs`.
    """

    id: str
    time: dt.datetime | None
    key: str
    sources: list[StoredRows] = field(default_factory=list)
    setting: Setting = field(default_factory=Setting)
    offsets: dict[str, Place] = field(default_factory=dict)
    seconds: float = 0.0
    excluded: str = ""


def adjust_epochs(
    store: Store, unit: str, epochs: Sequence[EpochInputs], config: Config
) -> list[Message]:
    """Adjust epochs into the pack `unit`. A failure is recorded, not raised."""
    load = _loader(store, [source for epoch in epochs for source in epoch.sources])
    with writing_pack(store, ItemKind.EPOCH, unit) as pack:
        return [_adjust(pack, load, epoch, config) for epoch in epochs]


def _loader(store: Store, sources: Sequence[StoredRows]) -> Callable[[str], Survey]:
    """Return a cached loader of files. Of a log it reads only the rows needed."""
    records = RecordCache(store)

    @lru_cache(_FILES_IN_MEMORY)
    def load(unit: str) -> Survey:
        record = records.get(unit, IngestRecord)
        own = [source.numbers for source in sources if source.unit == unit]
        numbers = [each for each in own if each is not None]
        if len(numbers) < len(own):
            return load_survey(store, unit, record)
        rows = np.concatenate(numbers)
        return load_survey(store, unit, record, "row", rows.min(), rows.max() + 1)

    return load


def _adjust(
    pack: PackWriter, load: Callable[[str], Survey], epoch: EpochInputs, config: Config
) -> Message:
    if epoch.excluded:
        _add_unadjusted(pack, epoch, "excluded", epoch.excluded)
        return Message(f"Epoch {epoch.id} is excluded: {epoch.excluded}")
    surveys = [
        (source.file, rows_of(load(source.unit), source.label, source.numbers))
        for source in epoch.sources
    ]
    try:
        with contained():
            result = adjust_epoch(epoch.id, surveys, epoch.setting, config)
    except InputError as error:
        _add_unadjusted(pack, epoch, "failed", str(error))
        return Message(f"Epoch {epoch.id} failed: {error}", logging.WARNING)

    record = record_of(epoch.id, result, epoch.setting, [name for name, _ in surveys])
    row = {"epoch": epoch.id, "time": epoch.time, **result.summary}
    if record.status == "excluded":
        row |= {"status": record.status, "message": record.message}
    tables = {
        "epochs": [row],
        "coordinates": result.coordinates,
        "observations": result.observations,
        "variance_components": result.components,
    }
    blob = solutions_to_bytes(result.adjustment, epoch.offsets)
    pack.add(epoch.key, epoch.time, tables, record, blob)
    return Message(_report(epoch.id, result))


def _add_unadjusted(
    pack: PackWriter, epoch: EpochInputs, status: str, why: str
) -> None:
    row = {"status": status, "message": why}
    record = EpochRecord.model_validate({"id": epoch.id, **row})
    rows = [{"epoch": epoch.id, "time": epoch.time, **row}]
    pack.add(epoch.key, epoch.time, {"epochs": rows}, record)


def record_of(
    epoch: str, result: EpochResult, setting: Setting, files: Sequence[str]
) -> EpochRecord:
    """Return an epoch's record. With only auxiliary points, it is excluded."""
    solution = result.adjustment.solution
    if not solution.active[~solution.auxiliary].any():
        message = (
            f"{listing(list(dict.fromkeys(files)))}: none of its points "
            f"({listing(list(solution.names))}) is a reference or an object point, so "
            "it is left out. To watch them, list them in the points file."
        )
        return EpochRecord(id=epoch, status="excluded", message=message)
    starts = {} if setting.baseline else _starting_coordinates(solution, setting)
    return EpochRecord(
        id=epoch,
        status="adjusted",
        points=result.summary["points"],
        rejected=result.summary["rejected"],
        axes=np.flatnonzero(solution.active.any(axis=0)).tolist(),
        starting_coordinates=starts,
        level=result.level,
        exclusions=[exclusion_key(exclusion) for exclusion in result.exclusions],
    )


def _report(epoch: str, result: EpochResult) -> str:
    counts = (
        "{points} points, {observations} observations, {rejected} rejected, "
        "{dof} degrees of freedom"
    ).format(**result.summary)
    sentences = [f"Adjusted {epoch}: {counts}."]
    for row in result.components:
        if row["status"] == "estimated":
            sentences.append(f"Variance factor of {row['group']}: {row['factor']:.2f}.")
    return " ".join([*sentences, *result.notes])


def _starting_coordinates(solution: Solution, setting: Setting) -> dict[str, Place]:
    """The coordinates that the points file leaves out, rounded to 0.01 mm."""
    listed = setting.listed or {}
    given = np.array(
        [listed.get(name, Listed()).coordinates for name in solution.names]
    )
    lacking = (np.isnan(given) & solution.active).any(axis=1) & ~solution.auxiliary
    return {
        solution.names[row]: tuple(solution.coordinates[row].round(5).tolist())
        for row in np.flatnonzero(lacking).tolist()
    }
