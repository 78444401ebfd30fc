"""The step that carries the series, the verdicts and the alarms over new epochs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.rules import Rules, Visit
from deformtasks.alarms.events import AlarmBook
from deformtasks.alarms.limits import idle_limits
from deformtasks.dates import natural
from deformtasks.readers.points import Conditions
from deformtasks.site.config import Config
from deformtasks.store.arrays import load_arrays, save_arrays
from deformtasks.store.manifest import SeriesUnits
from deformtasks.store.records import AlarmState, EpochRecord, Row, SeriesRecord
from deformtasks.store.units import RecordCache, Store, unit_id
from deformtasks.tables import arrow

from .compare import criteria_of
from .job import Job, Message, Step, span
from .series_tables import points_table, series_rows, shared_error_rows, terms_table
from .series_words import noise_sentence
from .stored_solution import load_solution
from .timeline import Entry, cycles_of

_ROWS_AT_ONCE = 50_000
_SECONDS_AN_EPOCH = 0.005
_SECONDS_A_POINT = 3e-5


@dataclass(frozen=True)
class SeriesPlan:
    """The `jobs` to do (one or none), the series' `units`, and `warnings`."""

    jobs: list[Job]
    units: SeriesUnits
    warnings: list[str]


@dataclass(frozen=True)
class Stretch:
    """The part of a series that one job computes.

    Attributes
    ----------
    entries
        All epochs of the series. The job takes those that `resume` has not.
    resume
        The unit of the state to continue from, if there is one.
    conditions
        The names of the conditions that are fitted.
    rows, state
        The units to write: the new epochs' rows, and the state after the last.
    """

    entries: Sequence[Entry]
    resume: str | None
    conditions: list[str]
    rows: str
    state: str


def plan_series(
    entries: Sequence[Entry],
    conditions: Conditions | None,
    published: SeriesUnits,
    config: Config,
    records: RecordCache,
) -> SeriesPlan:
    """Plan to continue the published series or, if its past changed, to start anew.

    Parameters
    ----------
    entries
        The adjusted epochs, from the baseline on.
    conditions
        The site's conditions over time, if it has any.
    published
        The series of the last publication.
    config
        The site's settings.
    records
        The store's records.

    Returns
    -------
    SeriesPlan
        The job, and where the series will be.
    """
    if not entries:
        return SeriesPlan([], SeriesUnits(), [])
    epochs = [records.get(entry.unit, EpochRecord) for entry in entries]
    names = list(conditions.readings) if conditions else []
    rules = _rules(config, epochs, len(names))
    states = _state_units(entries, names, rules, config)
    start = _epochs_done(published, states, records)
    rows = list(published.rows) if start else []
    if start < len(entries):
        rows.append(unit_id("series", states[-1], start))

    jobs = []
    if not (records.has(rows[-1]) and records.has(states[-1])):
        new = entries[start:]
        resume = states[start] if start else None
        stretch = Stretch(entries, resume, names, rows[-1], states[-1])
        each = _SECONDS_AN_EPOCH + _SECONDS_A_POINT * epochs[0].points
        job = Job(
            Step.SERIES,
            [entry.epoch for entry in new],
            partial(extend_series, records.store, stretch, rules, config),
            needs=[entry.unit for entry in new],
            makes=[stretch.rows, stretch.state],
            seconds=each * len(new),
        )
        jobs.append(job)
    units = SeriesUnits(rows=rows, state=states[-1], epochs=len(entries))
    return SeriesPlan(jobs, units, _untested(entries))


def _rules(config: Config, epochs: Sequence[EpochRecord], conditions: int) -> Rules:
    settings = config.series
    return Rules(
        axes=tuple(sorted({axis for epoch in epochs for axis in epoch.axes})),
        conditions=conditions + 2 * len(cycles_of(settings)),
        rate=settings.false_alarm_rate,
        criteria=criteria_of(config.tests),
        trust_baseline=settings.trust_baseline,
        noise=settings.noise_mm / 1e3,
        ignore_below=settings.ignore_below_mm / 1e3,
    )


def _state_units(
    entries: Sequence[Entry], conditions: list[str], rules: Rules, config: Config
) -> list[str]:
    """The state's id after 0, 1, 2... epochs. Each depends on all before it."""
    watched = config.model_dump(
        include={"limits": True, "offsets": True, "alarms": {"missed_epochs"}}
    )
    dated = all(entry.time for entry in entries)
    states = [
        unit_id(
            "series",
            asdict(rules),
            watched,
            dated,
            conditions,
            cycles_of(config.series),
        )
    ]
    for entry in entries:
        states.append(unit_id("series", states[-1], astuple(entry)))
    return states


def _epochs_done(
    published: SeriesUnits, states: Sequence[str], records: RecordCache
) -> int:
    """How many epochs the published series has, if it is a sound start of this one."""
    count = published.epochs
    if count >= len(states) or published.state != states[count]:
        return 0
    sound = all(records.has(unit) for unit in (states[count], *published.rows))
    return count if sound else 0


def _untested(entries: Sequence[Entry]) -> list[str]:
    epochs = [entry.epoch for entry in entries if entry.conditions is None]
    if not epochs:
        return []
    cause = "No date, or no conditions on both sides"
    return [f"{cause}, so not in the verdicts: {span(epochs)}."]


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
    entries = stretch.entries
    dated = all(entry.time for entry in entries)
    monitor, book = _resume(store, stretch.resume, rules)
    shared: list[Row] = []
    path = store.path(stretch.rows, "series.parquet")
    with arrow.writing(path, arrow.schema("series")) as put:
        pending = []
        for entry in entries[monitor.history.epoch + 1 :]:
            monitor.advance(_visit(store, entry))
            status = PointStatus(monitor)
            book.take(entry.epoch, monitor, status, config, dated)
            pending.append(series_rows(entry, monitor, status))
            shared += shared_error_rows(entry, status)
            if sum(map(len, pending)) > _ROWS_AT_ONCE or entry is entries[-1]:
                put(pa.concat_tables(pending))
                pending = []
    path = store.path(stretch.rows, "shared_errors.parquet")
    arrow.write(path, arrow.from_rows("shared_errors", shared))
    store.commit(stretch.rows, ["series.parquet", "shared_errors.parquet"])

    points = points_table(entries, monitor, status, book.levels(), dated)
    terms = terms_table(monitor, status, stretch.conditions, cycles_of(config.series))
    arrow.write(store.path(stretch.state, "points.parquet"), points)
    arrow.write(store.path(stretch.state, "terms.parquet"), terms)
    save_arrays(store.path(stretch.state, "arrays"), monitor.to_arrays())
    record = _record(monitor, status, book, config, dated)
    store.commit(stretch.state, ["points.parquet", "terms.parquet", "arrays"], record)
    moved = points["verdict"].to_pylist().count("moved")
    text = (
        f"After {entries[-1].epoch}, {moved} of {len(points)} points have moved. "
        f"Datum: {record.datum_status}."
    )
    return [Message(text)]


def _resume(store: Store, state: str | None, rules: Rules) -> tuple[Monitor, AlarmBook]:
    if state is None:
        return Monitor(rules), AlarmBook()
    alarms = RecordCache(store).get(state, SeriesRecord).alarms
    monitor = Monitor.from_arrays(rules, load_arrays(store.path(state, "arrays")))
    return monitor, AlarmBook(alarms.events, alarms.open)


def _visit(store: Store, entry: Entry) -> Visit:
    conditions = None if entry.conditions is None else np.array(entry.conditions)
    solution = load_solution(store, entry.unit, cautious=True)
    return Visit(solution, entry.clock, conditions)


def _record(
    monitor: Monitor, status: PointStatus, book: AlarmBook, config: Config, dated: bool
) -> SeriesRecord:
    names = tuple(monitor.names)
    notes = idle_limits(config.limits, names, np.isfinite(monitor.roster.origin), dated)
    for offset in config.offsets:
        if offset.point not in names:
            notes.append(f"[[offsets]] names {offset.point}, which is not compared.")
    pillars = monitor.roster.names[monitor.datum.points].tolist()
    return SeriesRecord(
        alarms=AlarmState(events=book.events, open=book.open),
        datum_status=monitor.datum.status,
        datum_points=sorted(pillars, key=natural),
        noise=noise_sentence(monitor, status),
        notes=notes,
    )
