"""The step that updates the series, the verdicts and the alarms with new epochs."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from deformcore.series.derived.following import DerivedSeries, Group
from deformcore.series.monitor import Monitor
from deformcore.series.rules import Rules, Visit
from deformtasks.alarms import idle
from deformtasks.alarms.differences import restart_differences
from deformtasks.alarms.events import AlarmBook
from deformtasks.alarms.forecasts import Forecasts
from deformtasks.alarms.levels import limit_levels
from deformtasks.alarms.limits import Moment
from deformtasks.alarms.memory import SeriesMemory
from deformtasks.alarms.retirement import retired_by, retirement_notes
from deformtasks.alarms.watching import watch
from deformtasks.dates import natural
from deformtasks.site.config import Config
from deformtasks.steps.adjust.stored_solution import Solutions
from deformtasks.steps.job import Message
from deformtasks.store.arrays import arrays_from_bytes, arrays_to_bytes
from deformtasks.store.files import write_bytes
from deformtasks.store.packs import ItemKind
from deformtasks.store.records import SeriesRecord
from deformtasks.store.results import Store
from deformtasks.tables import arrow
from deformtasks.tables.packing import Rows, writing_pack

from . import tables
from .behaviour import behaviour_rows
from .timeline import SeriesEpoch
from .wording import noise_sentence, offset_notes

STATE_TABLES = ("points", "terms", "forecasts")
"""The tables that tell of the latest epoch alone, and are stored with the state."""


@dataclass(frozen=True)
class SeriesBatch:
    """The part of a series that one job computes.

    Attributes
    ----------
    entries
        Its epochs.
    keys
        The key of each one's rows, or None where they exist already.
    resume
        The unit of the state to continue from, if there is one.
    rows, state
        The units to write: the pack of the new rows, if any, and the last state.
    terms, conditions, cycles
        As `labels`, `conditions` and `cycles` in `Terms`.
    groups
        The points of the derived quantities.
    axes
        The structure's direction in degrees, by the points that have one.
    """

    entries: Sequence[SeriesEpoch]
    keys: Sequence[str | None]
    resume: str | None
    rows: str | None
    state: str
    terms: dict[str, str]
    conditions: list[str]
    cycles: list[str]
    groups: list[Group]
    axes: dict[str, float]


def extend_series(
    store: Store, batch: SeriesBatch, rules: Rules, config: Config
) -> list[Message]:
    """Add a batch of epochs to the series, and store its rows and final state."""
    series = _SeriesState(store, batch, rules, config)
    with contextlib.ExitStack() as stack:
        if batch.rows:
            pack = stack.enter_context(writing_pack(store, ItemKind.SERIES, batch.rows))
        for entry, key in zip(batch.entries, batch.keys):
            moment = series.take(entry)
            if key and batch.rows:
                pack.add(key, entry.time, series.rows(entry, moment))
    record = series.save(moment)
    text = (
        f"After {entry.epoch}, {moment.result.moved.sum()} of {len(moment.names)} "
        f"points have moved. Datum: {record.datum_status}."
    )
    return [Message(text)]


def memory_of(store: Store, state: str) -> SeriesMemory:
    """Read the alarms and the epoch ids that are stored with a series' state."""
    return SeriesMemory.model_validate_json(store.path(state, "memory").read_bytes())


class _SeriesState:
    """The state of a series, from the start of a batch to its end."""

    def __init__(
        self, store: Store, batch: SeriesBatch, rules: Rules, config: Config
    ) -> None:
        self._store = store
        self._batch = batch
        self._config = config
        self._solutions = Solutions(store)
        self._monitor = Monitor(rules)
        self._derived = DerivedSeries(batch.groups)
        self._memory = SeriesMemory()
        if resume := batch.resume:
            of_points, of_groups = (
                arrays_from_bytes(store.path(resume, part).read_bytes())
                for part in ("arrays", "zeros")
            )
            self._monitor = Monitor.from_arrays(rules, of_points)
            self._derived = DerivedSeries(batch.groups, of_groups)
            self._memory = memory_of(store, resume)
        self._book = AlarmBook(self._memory)

    def take(self, entry: SeriesEpoch) -> Moment:
        """Update the verdicts, derived quantities and alarms with the next epoch."""
        memory, config = self._memory, self._config
        memory.retired.update(retired_by(entry.epoch, entry.time, config))
        offsets = [offset for offset in config.offsets if offset.epoch == entry.epoch]
        result = self._monitor.advance(
            Visit(
                self._solutions.load(entry.item, cautious=True),
                entry.clock,
                None if entry.conditions is None else np.array(entry.conditions),
                phases=entry.phases,
                knocked=tuple(each.point for each in offsets if each.estimate),
                replaced=tuple(each.point for each in offsets if not each.estimate),
                retired=tuple(memory.retired),
                rezeroed=entry.rezeroed,
                calibrating=entry.calibrating,
            )
        )
        derived, zeros = self._derived.advance(result), memory.difference_zeros
        restarted = restart_differences(zeros, config.limits, entry.rezeroed, result)
        moment = Moment(
            entry.epoch, entry.time, result, derived, self._batch.axes, zeros, restarted
        )
        watch(self._book, moment, config)
        return moment

    def rows(self, entry: SeriesEpoch, moment: Moment) -> dict[str, Rows]:
        """Lay out the rows that the latest epoch adds to the tables."""
        return {
            "series": tables.series_rows(entry, moment, self._memory, self._config),
            "shared_errors": tables.shared_error_rows(entry, moment.result),
            "derived": tables.derived_rows(entry, moment, self._config),
            "rates": tables.rate_rows(entry, moment, self._config),
            "conditions": tables.condition_rows(entry, self._batch.conditions),
            "behaviour": behaviour_rows(entry, moment, self._config),
        }

    def save(self, moment: Moment) -> SeriesRecord:
        """Store the state after the latest epoch, with its tables."""
        memory, config = self._memory, self._config
        for number in memory.ids.keys() - moment.result.epochs_in_mind:
            del memory.ids[number]
        forecasts = Forecasts(moment, config, self._book)
        levels = limit_levels(self._book, config.limits_on_points.values())
        state_tables = {
            "points": tables.points_table(moment, memory, levels, forecasts, config),
            "terms": tables.terms_table(moment, self._batch.terms, self._batch.cycles),
            "forecasts": tables.forecasts_table(moment, forecasts),
        }
        parts = {
            "arrays": arrays_to_bytes(self._monitor.to_arrays(), True),
            "zeros": arrays_to_bytes(self._derived.to_arrays(), True),
            "memory": memory.model_dump_json().encode(),
        }
        store, state = self._store, self._batch.state
        for name, table in state_tables.items():
            arrow.write(store.path(state, f"{name}.parquet"), table)
        for name, content in parts.items():
            write_bytes(store.path(state, name), content)
        record = self._record(moment)
        store.commit(
            state, [*(f"{name}.parquet" for name in state_tables), *parts], record
        )
        return record

    def _record(self, moment: Moment) -> SeriesRecord:
        result, config = moment.result, self._config
        known = idle.Measured(
            names=moment.names,
            measured=np.isfinite(result.origin),
            derived=self._derived.started(result),
            dated=moment.dated,
            retired=list(compress(result.names, result.retired)),
            time=moment.time,
            with_axis=moment.axes,
        )
        pillars = compress(result.names, result.datum_points)
        return SeriesRecord(
            datum_status=result.datum_status,
            datum_points=sorted(pillars, key=natural),
            noise=noise_sentence(result),
            notes=[
                *idle.idle_entries(config, known),
                *retirement_notes(moment, self._memory.retired, config),
                *offset_notes(moment, self._memory.ids),
                *idle.dull_limits(config, moment),
            ],
            unwatched=idle.idle_limits(config, known) + idle.unfitted(config, moment),
            outside=self._batch.entries[-1].outside,
        )
