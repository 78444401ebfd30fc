"""Read a file of sensors into Parquet: of one that grew, only the new lines."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from deformtasks.errors import InputError
from deformtasks.readers.hashing import hashed
from deformtasks.readers.isolation import allowance_for, apart
from deformtasks.readers.sensors.log import SensorLog, read_sensor_log
from deformtasks.site.config import InputSettings
from deformtasks.store.compaction import joined_with_last
from deformtasks.store.records import EarlierRows, IngestRecord, LeftOut
from deformtasks.store.results import Store
from deformtasks.tables import arrow
from deformtasks.units import DAY

from .appended import EarlierVersion

_PART = "readings.parquet"
_ROWS_IN_A_GROUP = 2**16
_MOST_ROWS_IN_A_UNIT = 200_000
_HASHES = 2**63
_STORED = ["time", "sensor", "value", "has_clock"]


def read_log_apart(
    data: bytes, settings: InputSettings, units: Mapping[str, str]
) -> SensorLog | None:
    """Call `read_sensor_log` in another process. Without sensors, return None."""
    if not units:
        return None
    read = partial(read_sensor_log, data, settings, units)
    log: SensorLog | None = apart(read, allowance_for(len(data)))
    return log


def record_of(log: SensorLog) -> IngestRecord:
    """Describe a file that was read whole."""
    return IngestRecord(
        notes=log.notes,
        refusals=log.refusals,
        left_out=LeftOut.of(log.left_out),
        timed=True,
        first_line=log.header_lines + 1,
        spans=_spans(log.table, 0),
        sensor_days=_day_hashes(log.table, {}),
    )


def ingest_sensor_file(
    store: Store,
    unit: str,
    data: bytes,
    base: EarlierVersion | None,
    settings: InputSettings,
    units: Mapping[str, str],
) -> int | None:
    """Store a file's readings as `unit`, and return how many were read.

    Returns None if it is not a file of sensors. `base` is a version that it extends.
    """
    found = _appended(store, data, base, settings, units) if base else None
    if found is None:
        log = read_log_apart(data, settings, units)
        if log is None:
            return None
        found = log.table, record_of(log)
    table, record = found
    stored = pa.Table.from_pandas(table[_STORED], preserve_index=False)
    with arrow.writing(store.path(unit, _PART), stored.schema) as put:
        put(stored, _ROWS_IN_A_GROUP)
    store.commit(unit, [_PART], record)
    return len(table)


def readings_between(
    store: Store, units: list[str], start: float, end: float
) -> Iterator[pa.Table]:
    """Yield the readings in some ingest units, from the time `start` up to `end`."""
    for unit in units:
        yield arrow.read_between(store.path(unit, _PART), "time", int(start), int(end))


def _appended(
    store: Store,
    data: bytes,
    base: EarlierVersion,
    settings: InputSettings,
    units: Mapping[str, str],
) -> tuple[pd.DataFrame, IngestRecord] | None:
    """Read the new lines under the old header, if that is sure to give the same."""
    old = base.record
    if not old.sensor_days or old.first_line < 2 or b"\0" in data[:4000]:
        return None
    *header, _ = data[:100_000].split(b"\n", old.first_line - 1)
    ended = data.rfind(b"\n", 0, base.size) + 1
    try:
        log = read_log_apart(b"\n".join([*header, data[ended:]]), settings, units)
    except InputError:
        return None
    is_plain = log and not (log.refusals or log.left_out) and log.header_lines
    if not (log and is_plain and len(log.table) and set(log.notes) <= set(old.notes)):
        return None
    if log.table["time"].iloc[0] <= old.spans["time"][1]:
        return None

    stop = int(old.spans["row"][1]) + 1
    earlier = [
        *old.earlier_rows,
        EarlierRows(unit=base.unit, stop=stop, spans=old.spans),
    ]
    sizes = [*(rows.stop - rows.start for rows in earlier), len(log.table)]
    kept = joined_with_last([size / _MOST_ROWS_IN_A_UNIT for size in sizes])
    joined = [arrow.read(store.path(r.unit, _PART)).to_pandas() for r in earlier[kept:]]
    table = pd.concat([*joined, log.table[_STORED]], ignore_index=True)
    return table, old.model_copy(
        update={
            "notes": log.notes,
            "spans": _spans(table, stop + len(log.table) - len(table)),
            "earlier_rows": earlier[:kept],
            "sensor_days": _day_hashes(log.table, old.sensor_days),
        }
    )


def _spans(table: pd.DataFrame, first_row: int) -> dict[str, tuple[float, float]]:
    if table.empty:
        return {}
    first, last = table["time"].iloc[[0, -1]].tolist()
    return {"row": (first_row, first_row + len(table) - 1), "time": (first, last)}


def _day_hashes(table: pd.DataFrame, earlier: Mapping[int, int]) -> dict[int, int]:
    """A day's hash is the sum of its readings' hashes, so later readings add to it."""
    days, starts = np.unique(table["time"].to_numpy() // DAY, return_index=True)
    sums = np.add.reduceat(pd.util.hash_array(hashed(table, *_STORED)), starts)
    return dict(earlier) | {
        day: (earlier.get(day, 0) + total) % _HASHES
        for day, total in zip(days.tolist(), sums.tolist())
    }
