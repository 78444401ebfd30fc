"""The step that carries the series, the verdicts and the alarms over new epochs."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.rules import Rules, Visit
from deformtasks.alarms.events import AlarmBook
from deformtasks.alarms.limits import idle_limits
from deformtasks.dates import natural
from deformtasks.site.config import Config
from deformtasks.store.arrays import arrays_from_bytes, arrays_to_bytes
from deformtasks.store.files import write_bytes
from deformtasks.store.packs import Kind
from deformtasks.store.records import SeriesMemory, SeriesRecord
from deformtasks.store.units import Store
from deformtasks.tables import arrow
from deformtasks.tables.packing import writing_pack

from .job import Message
from .series_tables import points_table, series_rows, shared_error_rows, terms_table
from .series_words import noise_sentence
from .stored_solution import Solutions
from .timeline import Entry, cycles_of


@dataclass(frozen=True)
class Stretch:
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
    conditions
        The names of the conditions that are fitted.
    dated
        Whether every epoch of the series has a time.
    """

    entries: Sequence[Entry]
    keys: Sequence[str | None]
    resume: str | None
    rows: str | None
    state: str
    conditions: list[str]
    dated: bool


def extend_series(
    store: Store, stretch: Stretch, rules: Rules, config: Config
) -> list[Message]:
    """Take new epochs into the series, one at a time.

    Parameters
    ----------
    store
        The store.
    stretch
        The epochs, the state to continue from, and the units to write.
    rules
        How the verdicts are reached.
    config
        The site's settings, for its limits and alarms.

    Returns
    -------
    list of Message
        What is known after the last epoch.
    """
    monitor, memory = Monitor(rules), SeriesMemory()
    if stretch.resume:
        arrays = arrays_from_bytes(store.path(stretch.resume, "arrays").read_bytes())
        monitor = Monitor.from_arrays(rules, arrays)
        memory = memory_of(store, stretch.resume)
    book = AlarmBook(memory.events, memory.open)
    solutions = Solutions(store)
    with contextlib.ExitStack() as stack:
        if stretch.rows:
            pack = stack.enter_context(writing_pack(store, Kind.SERIES, stretch.rows))
        for entry, key in zip(stretch.entries, stretch.keys):
            conditions = (
                None if entry.conditions is None else np.array(entry.conditions)
            )
            solution = solutions.load(entry.item, cautious=True)
            monitor.advance(Visit(solution, entry.clock, conditions))
            status = PointStatus(monitor)
            book.take(entry.epoch, monitor, status, config, stretch.dated)
            number = monitor.history.epoch
            memory.raised.extend([number] * (len(book.events) - len(memory.raised)))
            memory.ids[number] = entry.epoch
            if key and stretch.rows:
                tables = {
                    "series": series_rows(entry, monitor, status),
                    "shared_errors": shared_error_rows(entry, status),
                }
                pack.add(key, entry.time, tables)

    for number in memory.ids.keys() - monitor.epochs_in_mind:
        del memory.ids[number]
    points = points_table(memory.ids, monitor, status, book.levels(), stretch.dated)
    terms = terms_table(monitor, status, stretch.conditions, cycles_of(config.series))
    state = stretch.state
    arrow.write(store.path(state, "points.parquet"), points)
    arrow.write(store.path(state, "terms.parquet"), terms)
    write_bytes(store.path(state, "arrays"), arrays_to_bytes(monitor.to_arrays(), True))
    write_bytes(store.path(state, "memory"), memory.model_dump_json().encode())
    record = _record(monitor, status, config, stretch.dated)
    store.commit(state, ["points.parquet", "terms.parquet", "arrays", "memory"], record)
    moved = points["verdict"].to_pylist().count("moved")
    text = (
        f"After {entry.epoch}, {moved} of {len(points)} points have moved. "
        f"Datum: {record.datum_status}."
    )
    return [Message(text)]


def memory_of(store: Store, state: str) -> SeriesMemory:
    """Return the alarms and the ids that the unit `state` of `store` remembers."""
    return SeriesMemory.model_validate_json(store.path(state, "memory").read_bytes())


def _record(
    monitor: Monitor, status: PointStatus, config: Config, dated: bool
) -> SeriesRecord:
    names = tuple(monitor.names)
    notes = idle_limits(config.limits, names, np.isfinite(monitor.roster.origin), dated)
    for offset in config.offsets:
        if offset.point not in names:
            notes.append(f"[[offsets]] names {offset.point}, which is not compared.")
    pillars = monitor.roster.names[monitor.datum.points].tolist()
    return SeriesRecord(
        datum_status=monitor.datum.status,
        datum_points=sorted(pillars, key=natural),
        noise=noise_sentence(monitor, status),
        notes=notes,
    )
