"""The step that adjusts each epoch, with its outliers and variance components."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.network import Array
from deformtasks.errors import InputError, contained
from deformtasks.inputs.catalog import Catalog, Epoch
from deformtasks.inputs.idle_settings import exclusion_key
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import Config
from deformtasks.site.patterns import matches
from deformtasks.store.files import digest
from deformtasks.store.records import EpochRecord
from deformtasks.store.units import RecordCache, Store, unit_id
from deformtasks.survey.epochs import EpochResult, adjust_epoch
from deformtasks.survey.setting import Place, Setting
from deformtasks.tables import arrow

from .job import Job, Message, Step, in_batches
from .stored_solution import save_solutions
from .stored_survey import load_survey, rows_of

_MOST_JOBS = 64  # a Prefect task costs as much as a small adjustment
_FILES_IN_MEMORY = 4  # a log holds many epochs
_SECONDS_AN_EPOCH = 0.05
_SECONDS_A_POINT = 3e-4


class Rows(NamedTuple):
    """Rows of the `file` that was ingested as `unit`, by `label` or by `places`."""

    file: str
    unit: str
    label: str
    places: Array | None


@dataclass(frozen=True)
class EpochInputs:
    """All that one epoch's adjustment depends on, but for the config.

    Attributes
    ----------
    id, unit
        The epoch, and the unit to write.
    sources
        Its readings.
    setting
        The listed and the baseline's coordinates of its points, and its weather.
    offsets
        New mark minus old, in metres, of the points re-established by this epoch.
    seconds
        A rough guess of the time that it takes.
    """

    id: str
    unit: str
    sources: list[Rows]
    setting: Setting
    offsets: dict[str, Place]
    seconds: float


@dataclass(frozen=True)
class AdjustmentPlan:
    """The `jobs` to do, and the `units` of the epochs planned so far, by their ids.

    After the jobs, plan again unless the plan is `complete`.
    """

    jobs: list[Job]
    units: dict[str, str]
    complete: bool


def plan_adjustments(
    catalog: Catalog,
    ingested: Mapping[str, str],
    setting: Setting,
    config: Config,
    records: RecordCache,
) -> AdjustmentPlan:
    """Plan to adjust the baseline, and once that is done the other epochs.

    The others start from the baseline's coordinates where the points file has none.
    If the baseline fails, the first epoch that can be adjusted stands in.

    Parameters
    ----------
    catalog
        The epochs.
    ingested
        The ingest unit of each file's content, by its SHA-256.
    setting
        The points file and the weather file.
    config
        The site's settings.
    records
        The store's records.

    Returns
    -------
    AdjustmentPlan
        The next jobs.
    """
    wanted = [epoch for epoch in catalog.epochs if not epoch.excluded]
    waiting = sorted(wanted, key=lambda epoch: epoch.id != catalog.baseline)
    gatherer = _Gatherer(catalog, ingested, setting, config)
    units: dict[str, str] = {}
    baseline_units: list[str] = []
    while waiting and not baseline_units:
        first = gatherer.inputs_of(waiting.pop(0))
        units[first.id] = first.unit
        record = records.find(first.unit, EpochRecord)
        if record is None:
            job = _job([first], [], config, records.store)
            return AdjustmentPlan([job], units, complete=False)
        if record.adjusted:
            baseline_units = [first.unit]
            starts = record.starting_coordinates
            setting = replace(setting, baseline=starts, level=record.level)

    gatherer = _Gatherer(catalog, ingested, setting, config)
    others = [gatherer.inputs_of(epoch) for epoch in waiting]
    units |= {epoch.id: epoch.unit for epoch in others}
    missing = [epoch for epoch in others if not records.find(epoch.unit, EpochRecord)]
    size = max(math.ceil(len(missing) / _MOST_JOBS), 1)
    jobs = [
        _job(batch, baseline_units, config, records.store)
        for batch in in_batches(missing, size)
    ]
    return AdjustmentPlan(jobs, units, complete=True)


class _Gatherer:
    """Collects what an epoch depends on and no more, so that little is done twice."""

    def __init__(
        self,
        catalog: Catalog,
        ingested: Mapping[str, str],
        setting: Setting,
        config: Config,
    ) -> None:
        self._ingested = ingested
        self._setting = setting
        self._config = config
        self._place = {epoch.id: place for place, epoch in enumerate(catalog.epochs)}
        self._settings = config.model_dump(
            include={
                "crs": True,
                "input": {"x_axis", "latitude", "longitude"},
                "precision": True,
                "corrections": True,
                "adjustment": True,
                "tests": {"variance"},
            }
        )
        # Most epochs have the same points, and narrowing the points file is slow.
        self._narrowed: dict[tuple, tuple[Setting, str]] = {}

    def inputs_of(self, epoch: Epoch) -> EpochInputs:
        names = tuple(source.part.points for source in epoch.sources)
        setting, points_key = self._points_of(names)
        spans = filter(None, (source.part.span for source in epoch.sources))
        setting = setting.during(epoch.time.timestamp() if epoch.time else None, spans)
        offsets = self._offsets_by(epoch)
        unit = unit_id(
            "epoch",
            epoch.id,
            [(s.file.name, s.part.digest, s.rows is None) for s in epoch.sources],
            points_key,
            offsets,
            self._exclusions_in(epoch),
            self._settings,
            setting.weather and (setting.weather.as_lists(), setting.time),
        )
        sources = [
            Rows(file.name, self._ingested[file.version.sha256], label, rows)
            for file, label, _, rows in epoch.sources
        ]
        seconds = _SECONDS_AN_EPOCH + _SECONDS_A_POINT * sum(map(len, names))
        return EpochInputs(epoch.id, unit, sources, setting, offsets, seconds)

    def _points_of(self, names: tuple[tuple[str, ...], ...]) -> tuple[Setting, str]:
        """The coordinates of the points that each source names, and their hash."""
        if names not in self._narrowed:
            own = self._setting.only(name for source in names for name in source)
            listed = None
            if own.listed is not None:
                listed = {name: astuple(point) for name, point in own.listed.items()}
            self._narrowed[names] = own, digest(listed, own.baseline, own.level)
        return self._narrowed[names]

    def _offsets_by(self, epoch: Epoch) -> dict[str, Place]:
        offsets: dict[str, Place] = {}
        for offset in self._config.offsets:
            if self._place.get(offset.epoch, math.inf) <= self._place[epoch.id]:
                east, north, height = offsets.get(offset.point, (0.0, 0.0, 0.0))
                offsets[offset.point] = (
                    east + offset.east_mm / 1e3,
                    north + offset.north_mm / 1e3,
                    height + offset.height_mm / 1e3,
                )
        return offsets

    def _exclusions_in(self, epoch: Epoch) -> list[dict[str, Any]]:
        files = [source.file.name for source in epoch.sources]
        return [
            exclusion.model_dump()
            for exclusion in self._config.exclude
            if exclusion.of_observations
            and exclusion.epoch in (None, epoch.id)
            and (not exclusion.file or any(matches(f, exclusion.file) for f in files))
        ]


def _job(
    epochs: Sequence[EpochInputs], after: list[str], config: Config, store: Store
) -> Job:
    return Job(
        Step.ADJUST,
        [epoch.id for epoch in epochs],
        partial(adjust_epochs, store, epochs, config),
        needs=after + [source.unit for epoch in epochs for source in epoch.sources],
        makes=[epoch.unit for epoch in epochs],
        seconds=sum(epoch.seconds for epoch in epochs),
    )


def adjust_epochs(
    store: Store, epochs: Sequence[EpochInputs], config: Config
) -> list[Message]:
    """Adjust epochs, each into its unit. An epoch's failure is recorded, not raised.

    Parameters
    ----------
    store
        The store.
    epochs
        What to adjust.
    config
        The site's settings.

    Returns
    -------
    list of Message
        One for each epoch.
    """
    load = lru_cache(_FILES_IN_MEMORY)(partial(load_survey, store))
    return [_adjust(store, load, epoch, config) for epoch in epochs]


def _adjust(
    store: Store, load: Callable[[str], Survey], epoch: EpochInputs, config: Config
) -> Message:
    surveys = [
        (source.file, rows_of(load(source.unit), source.label, source.places))
        for source in epoch.sources
    ]
    try:
        with contained():
            result = adjust_epoch(epoch.id, surveys, epoch.setting, config)
    except InputError as error:
        failure = EpochRecord(summary={"status": "failed", "message": str(error)})
        store.commit(epoch.unit, [], failure)
        return Message(f"Epoch {epoch.id} failed: {error}", logging.WARNING)

    parts = save_solutions(store, epoch.unit, result.adjustment, epoch.offsets)
    tables = {
        "coordinates.parquet": result.coordinates,
        "observations.parquet": result.observations,
    }
    for part, table in tables.items():
        arrow.write(store.path(epoch.unit, part), table)
    store.commit(epoch.unit, [*parts, *tables], _record(result, epoch.setting))
    return Message(_report(epoch.id, result))


def _record(result: EpochResult, setting: Setting) -> EpochRecord:
    solution = result.adjustment.solution
    starts = {} if setting.baseline else starting_coordinates(solution, setting)
    return EpochRecord(
        summary=result.summary,
        notes=result.notes,
        components=result.components,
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


def starting_coordinates(solution: Solution, setting: Setting) -> dict[str, Place]:
    """Take from the baseline the coordinates that the points file leaves out.

    Parameters
    ----------
    solution
        The baseline's.
    setting
        Has the points file.

    Returns
    -------
    dict
        East, north and height of each such point, rounded to 0.01 mm.
    """
    listed = setting.listed or {}
    given = np.array(
        [listed.get(name, Listed()).coordinates for name in solution.names]
    )
    lacking = (np.isnan(given) & solution.active).any(axis=1) & ~solution.auxiliary
    return {
        solution.names[row]: tuple(solution.coordinates[row].round(5).tolist())
        for row in np.flatnonzero(lacking).tolist()
    }
