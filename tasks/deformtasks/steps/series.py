"""The unit of work that carries the series, the verdicts and the alarms forward over new epochs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np
import pyarrow as pa

from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.track import Rules, Visit
from deformcore.series.verdicts import State
from deformtasks.alarms.events import AlarmBook
from deformtasks.alarms.limits import selected
from deformtasks.dates import natural
from deformtasks.site.config import Config
from deformtasks.store.arrays import load_arrays, save_arrays
from deformtasks.store.units import Store, read_json
from deformtasks.tables import arrow

from .adjust import load_solution
from .compare import criteria_of
from .timeline import Entry

_ROWS_AT_ONCE = 50_000


def rules_of(config: Config, axes: Sequence[int], conditions: int) -> Rules:
    series = config.series
    return Rules(
        axes=tuple(axes),
        conditions=conditions,
        rate=series.false_alarm_rate,
        criteria=criteria_of(config.tests),
        trust_baseline=series.trust_baseline,
        noise=series.noise_mm / 1e3,
    )


def monitor_units(
    store: Store,
    rows_unit: str,
    state_unit: str,
    resume: str | None,
    entries: Sequence[Entry],
    rules: Rules,
    config: Config,
) -> None:
    """Continue from the state unit `resume`, if any. The new epochs' series go to `rows_unit`."""
    monitor, book = Monitor(rules), AlarmBook()
    if resume and (record := read_json(store.path(resume, "json"))):
        monitor, book = (
            Monitor.from_arrays(rules, load_arrays(store.path(resume, "arrays"))),
            AlarmBook(**record["alarms"]),
        )
    dated = all(entry.time for entry in entries)

    def visit(entry: Entry) -> Visit:
        conditions = None if entry.conditions is None else np.array(entry.conditions)
        return Visit(
            load_solution(store, entry.unit, cautious=True), entry.clock, conditions
        )

    with arrow.writing(
        store.path(rows_unit, "series.parquet"), arrow.schema("series")
    ) as put:
        pending = []
        for number in range(monitor.progress.epoch + 1, len(entries)):

            def history(count: int = number + 1) -> Iterator[Visit]:
                return map(visit, entries[:count])

            monitor.advance(visit(entries[number]), history)
            point_status = PointStatus(monitor)
            book.take(entries[number].epoch, monitor, point_status, config, dated)
            pending.append(_series(entries[number], monitor, point_status))
            if sum(map(len, pending)) > _ROWS_AT_ONCE or number == len(entries) - 1:
                put(pa.concat_tables(pending))
                pending = []
    store.commit(rows_unit, ["series.parquet"], {})
    arrow.write(
        store.path(state_unit, "points.parquet"), _points(entries, monitor, book, dated)
    )
    save_arrays(store.path(state_unit, "arrays"), monitor.to_arrays())
    record = {
        "alarms": asdict(book),
        "datum_status": PointStatus(monitor).datum_status,
        "datum_points": sorted(
            monitor.frame.names[monitor.track.steady].tolist(), key=natural
        ),
        "notes": _idle_settings(config, monitor, dated),
    }
    store.commit(state_unit, ["points.parquet", "arrays"], record)


def _idle_settings(config: Config, monitor: Monitor, dated: bool) -> list[str]:
    """A limit that watches nothing must not pass for one that is kept."""
    names, known, notes = tuple(monitor.names), np.isfinite(monitor.track.first), []
    for number, limit in enumerate(config.limits, 1):
        axes = {
            "height": [2],
            "difference": [2],
            "total": [0, 2],
            "velocity": [0, 2] * dated,
        }.get(limit.quantity, [0])
        idle = [
            p for p in limit.points if not known[selected(names, (p,))][:, axes].any()
        ]
        notes += [
            f"Limit {number} cannot be checked for {p}: no such point has a {limit.quantity}."
            for p in idle
        ]
    return notes + [
        f"[[offsets]] names {o.point}, which is not compared."
        for o in config.offsets
        if o.point not in names
    ]


def _in_order(monitor: Monitor, mask: np.ndarray) -> np.ndarray:
    names = monitor.names
    return np.array(
        sorted(np.flatnonzero(mask).tolist(), key=lambda row: natural(names[row])), int
    )


def _series(entry: Entry, monitor: Monitor, point_status: PointStatus) -> pa.Table:
    rows = _in_order(monitor, point_status.present)
    measured = np.where(monitor.track.current[rows], 1.0, np.nan)
    columns = {
        "epoch": entry.epoch,
        "time": entry.time,
        "point": arrow.picked(monitor.names, rows),
        **arrow.by_axis("*", measured * monitor.track.latest[rows]),
        **arrow.by_axis("d_*_mm", 1e3 * measured * point_status.displacement[rows]),
        **arrow.by_axis("sigma_*_mm", 1e3 * measured * point_status.sigma[rows]),
        "verdict": point_status.verdict[rows].tolist(),
    }
    return arrow.from_columns("series", columns, len(rows))


def _points(
    entries: Sequence[Entry], monitor: Monitor, book: AlarmBook, dated: bool
) -> pa.Table:
    point_status, track, verdicts, names = (
        PointStatus(monitor),
        monitor.track,
        monitor.verdicts,
        monitor.names,
    )
    rows = _in_order(monitor, track.latest_epoch >= 0)
    size = 1e3 * point_status.size
    rate, rate_sigma = (
        1e3 * part * (1.0 if dated else np.nan) for part in point_status.velocity
    )
    levels = book.levels()

    def reason(row: int) -> str:
        if point_status.moved[row]:
            onset = entries[point_status.onset[row]].epoch
            speed = (
                f", at {np.sqrt(np.nansum(rate[row] ** 2)):.1f} mm a year"
                if dated
                else ""
            )
            how = (
                f"Creeping since {onset}{speed}"
                if verdicts.creeping[row]
                else f"Stepped in {onset}"
            )
            if point_status.changed[row] >= 0:
                how = f"Moved in {onset}, and changed its course in {entries[point_status.changed[row]].epoch}"
            state = (
                ""
                if verdicts.state[row] == State.CONFIRMED
                else " Unconfirmed until another epoch agrees."
            )
            return f"{how}; now {size[row]:.1f} mm from its baseline.{state}"
        if point_status.waiting[row]:
            return f"Not tested: its last epoch has no date or no conditions. It is at {size[row]:.1f} mm."
        if point_status.contested[row]:
            return "Whether it moved depends on which reference points are trusted, and the data cannot say."
        if point_status.doubted[row]:
            return (
                f"Only its first epoch disagrees, by {size[row]:.1f} mm: either that survey was faulty, or the point "
                "moved right after it. Set baseline, or series.trust_baseline."
            )
        if not point_status.tested[row]:
            fixed = track.second_epoch[row] >= 0 and not monitor.trends.count[row]
            return (
                "Not tested: the datum holds it fixed."
                if fixed
                else "Not tested yet: too few epochs."
            )
        if point_status.dropped[row]:
            return f"Left out of the datum, at {size[row]:.1f} mm from its baseline, but not proven to have moved."
        return f"No movement found; a step of up to {1e3 * point_status.mdd[row]:.1f} mm could have gone unseen."

    def if_moved(values: Sequence) -> list:
        return [
            value if point_status.moved[row] else None
            for row, value in zip(rows, values)
        ]

    columns = {
        "point": arrow.picked(names, rows),
        "role": np.where(track.reference[rows], "reference", "object").tolist(),
        "verdict": point_status.verdict[rows].tolist(),
        "reason": [reason(row) for row in rows],
        "movement": if_moved(
            np.where(verdicts.creeping[rows], "creep", "step").tolist()
        ),
        "confirmed": if_moved((verdicts.state[rows] == State.CONFIRMED).tolist()),
        "onset_epoch": if_moved(
            [entries[number].epoch for number in point_status.onset[rows]]
        ),
        "last_epoch": [entries[number].epoch for number in track.latest_epoch[rows]],
        **arrow.by_axis("d_*_mm", 1e3 * point_status.displacement[rows]),
        "d_mm": size[rows],
        **arrow.by_axis("sigma_*_mm", 1e3 * point_status.sigma[rows]),
        **arrow.by_axis("velocity_*_mm_per_year", rate[rows]),
        **arrow.by_axis("velocity_sigma_*_mm_per_year", rate_sigma[rows]),
        "mdd_max_mm": 1e3 * point_status.mdd[rows],
        "level": [levels.get(names[row], "ok") for row in rows],
    }
    return arrow.from_columns("points", columns, len(rows))
