"""Follow all sensors through some days, and store their rows and their state."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from deformcore.network import Array
from deformtasks.inputs.terms import Terms
from deformtasks.readers.sensors.listed import Sensor
from deformtasks.site.config import Config
from deformtasks.steps.ingest.sensor_files import readings_between
from deformtasks.steps.job import Message
from deformtasks.store.arrays import arrays_from_bytes, arrays_to_bytes
from deformtasks.store.files import replacing, write_bytes
from deformtasks.store.records import Record
from deformtasks.store.results import Store
from deformtasks.tables import arrow
from deformtasks.tables.publication import SENSOR_TABLES
from deformtasks.units import DAY

from .following import Arrived, Followed, SensorMemory
from .summary import record_of

_ROW_PARTS = [f"{name}.parquet" for name in SENSOR_TABLES]
_STATE_PARTS = ["arrays", "memory"]
_ROWS_IN_A_GROUP = 2**17
_FITTED = (
    "expected",
    "low",
    "high",
    "reversible",
    "irreversible",
    "irreversible_sigma",
)


class Decision(NamedTuple):
    """An exclusion or a re-zeroing of a sensor's readings, from `start` up to `end`.

    The times are in seconds since 1970.
    """

    action: str
    sensor: str
    start: float
    end: float


@dataclass(frozen=True)
class SensorBatch:
    """The days that one job computes.

    Attributes
    ----------
    sensors, terms, decisions
        The site's sensors, what is fitted to them, and what people have decided.
    start, end
        The first day since 1970, and the day after the last.
    sources
        The ingest units of each file, and the times that count of it. A later file's
        reading replaces an earlier one's.
    resume, unit
        The unit with the state at `start`, if any, and the unit to write.
    is_last
        Whether more readings may come for these days. Their state is then not stored.
    """

    sensors: Sequence[Sensor]
    terms: Terms
    decisions: Sequence[Decision]
    start: int
    end: int
    sources: Sequence[tuple[list[str], int, int]]
    resume: str | None
    unit: str
    is_last: bool


class _Memories(Record):
    """Each sensor's memory, in the order of the list."""

    sensors: list[SensorMemory]


def follow_sensors(store: Store, batch: SensorBatch, config: Config) -> list[Message]:
    """Take the readings of some days, and store the unit."""
    followed = _restored(store, batch, config)
    seconds, sensor, value, has_clock = _readings(store, batch)
    distinct, of_row = np.unique(seconds, return_inverse=True)
    of_terms = batch.terms.values(distinct.astype(float))
    windows = [x.rate.window for x in config.limits_on_sensors.values() if x.rate]
    fitted = {name: np.full(len(value), np.nan) for name in (*_FITTED, *windows)}
    fitted["outside"] = np.empty((len(value), len(batch.terms.conditions)), bool)
    counts = np.bincount(sensor, minlength=len(followed))
    by_sensor = np.split(np.argsort(sensor, kind="stable"), counts.cumsum()[:-1])
    zeros = [each for each in batch.decisions if each.action == "rezero"]
    for each, rows in zip(followed, by_sensor):
        if len(rows):
            new = Arrived(
                seconds[rows].astype(float),
                has_clock[rows],
                value[rows],
                of_terms[of_row[rows]],
            )
            own = sorted(
                zero.start for zero in zeros if zero.sensor == each.sensor.name
            )
            for name, column in each.take(new, own).items():
                fitted[name][rows] = column

    rates = {window: fitted.pop(window) for window in dict.fromkeys(windows)}
    _write_rows(store, batch, seconds, sensor, value, fitted)
    _write_rates(store, batch, seconds, sensor, rates)
    if batch.is_last:
        store.commit(batch.unit, _ROW_PARTS, record_of(followed, config))
    else:
        _save(store, batch.unit, followed)
        store.commit(batch.unit, _ROW_PARTS + _STATE_PARTS)
    return [
        Message(
            f"Followed {len(value)} readings of {counts.astype(bool).sum()} sensors."
        )
    ]


def join_units(store: Store, units: Sequence[str], joined: str) -> list[Message]:
    """Copy successive units into one, with the state of the last."""
    for part in _ROW_PARTS:
        table = pa.concat_tables(arrow.read(store.path(unit, part)) for unit in units)
        _write(store.path(joined, part), table)
    for part in _STATE_PARTS:
        with replacing(store.path(joined, part)) as scratch:
            shutil.copyfile(store.path(units[-1], part), scratch)
    store.commit(joined, _ROW_PARTS + _STATE_PARTS)
    return []


def _readings(store: Store, batch: SensorBatch) -> list[Array]:
    """The batch's times, sensors, values and clocks, sorted by time and by sensor."""
    start, end = batch.start * DAY, batch.end * DAY
    table = pa.concat_tables(
        piece
        for units, first, last in batch.sources
        for piece in readings_between(store, units, max(start, first), min(end, last))
    )
    seconds, sensor, *_ = columns = [column.to_numpy() for column in table.columns]
    identity = seconds * len(batch.sensors) + sensor
    order = np.argsort(identity, kind="stable")
    kept = np.append(np.diff(identity[order]) > 0, True)[: len(order)]
    names = [each.name for each in batch.sensors]
    for action, name, first, last in batch.decisions:
        if action == "exclude" and first < end and last > start:
            is_hit = (
                (sensor == names.index(name)) & (seconds >= first) & (seconds < last)
            )
            kept &= ~is_hit[order]
    return [column[order[kept]] for column in columns]


def _write_rows(
    store: Store,
    batch: SensorBatch,
    seconds: Array,
    sensor: Array,
    value: Array,
    fitted: dict[str, Array],
) -> None:
    time = pa.array(seconds, pa.timestamp("s", "UTC"))
    name = arrow.picked([each.name for each in batch.sensors], sensor)
    unit = arrow.picked([each.unit for each in batch.sensors], sensor)
    bits = 1 << np.arange(len(batch.terms.conditions))
    named = [batch.terms.named(code & bits > 0) for code in range(bits.sum() + 1)]
    outside = pa.array(named, pa.string()).take(fitted["outside"] @ bits)
    of_both = {"time": time, "unit": unit}
    tables = {
        "readings": of_both | {"sensor": name, "value": value},
        "behaviour": of_both
        | fitted
        | {"name": name, "axis": "value", "observed": value, "outside": outside},
    }
    for title, columns in tables.items():
        table = arrow.from_columns(title, columns, len(value))
        _write(store.path(batch.unit, f"{title}.parquet"), table)


def _write_rates(
    store: Store,
    batch: SensorBatch,
    seconds: Array,
    sensor: Array,
    by_window: dict[str, Array],
) -> None:
    rates = np.reshape(list(by_window.values()), (len(by_window), len(seconds))).T
    rows, windows = np.nonzero(np.isfinite(rates))
    units = [f"{each.unit} a day" for each in batch.sensors]
    columns = {
        "time": pa.array(seconds[rows], pa.timestamp("s", "UTC")),
        "name": arrow.picked([each.name for each in batch.sensors], sensor[rows]),
        "of": "value",
        "window": arrow.picked(list(by_window), windows),
        "value": rates[rows, windows],
        "unit": arrow.picked(units, sensor[rows]),
    }
    table = arrow.from_columns("rates", columns, len(rows))
    _write(store.path(batch.unit, "rates.parquet"), table)


def _write(path: Path, table: pa.Table) -> None:
    with arrow.writing(path, table.schema) as put:
        put(table, _ROWS_IN_A_GROUP)


def _restored(store: Store, batch: SensorBatch, config: Config) -> list[Followed]:
    arrays: list[dict[str, Array]] = [{} for _ in batch.sensors]
    memories = [SensorMemory() for _ in batch.sensors]
    if batch.resume:
        of_arrays, of_memory = (
            store.path(batch.resume, p).read_bytes() for p in _STATE_PARTS
        )
        for key, array in arrays_from_bytes(of_arrays).items():
            number, _, name = key.partition(" ")
            arrays[int(number)][name] = array
        memories = _Memories.model_validate_json(of_memory).sensors
    rate = config.series.false_alarm_rate / len(batch.sensors)
    return [
        Followed(sensor, batch.terms, config, rate, own, memory)
        for sensor, own, memory in zip(batch.sensors, arrays, memories)
    ]


def _save(store: Store, unit: str, followed: Sequence[Followed]) -> None:
    arrays = {
        f"{number} {name}": array
        for number, each in enumerate(followed)
        for name, array in each.to_arrays().items()
    }
    memories = _Memories(sensors=[each.memory for each in followed])
    write_bytes(store.path(unit, "arrays"), arrays_to_bytes(arrays, True))
    write_bytes(store.path(unit, "memory"), memories.model_dump_json().encode())
