"""A file's survey in the store: its Parquet table, and its description for planning.

A log that grows has its rows in several units. Each version's unit holds the newest
rows, and its record's `earlier_rows` name the units that hold the others.
"""

from __future__ import annotations

import datetime as dt
import json
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import LENGTHS, Array
from deformtasks.errors import InputError, NoReadings
from deformtasks.inputs.hashing import Parts, beside_observations
from deformtasks.readers.rhythm import find_repeats, is_timed, untimed_repeats
from deformtasks.readers.survey import Correlation, Listed, Survey
from deformtasks.site.config import InputSettings
from deformtasks.store.records import EarlierRows, IngestRecord, LeftOut
from deformtasks.store.results import Store
from deformtasks.tables import arrow

# In a log, only the components of one vector or position are correlated. So each row
# stores its correlation with the next two, and any range of rows can be read by itself.
_CORRELATED = {"rho_next": 1, "rho_after_next": 2}


def save_survey(store: Store, unit: str, survey: Survey, record: IngestRecord) -> None:
    """Write a survey and its record as an ingest unit."""
    rows = survey.observations.reset_index(names="row")
    correlations = survey.correlations
    if record.timed and correlations:
        rows = rows.assign(**_as_columns(correlations, survey.observations.index))
        correlations = []
    metadata = beside_observations(survey) | {
        "correlations": correlations,
        "notes": survey.notes,
        "times": {label: time.isoformat() for label, time in survey.times.items()},
        "has_clock": survey.has_clock,
    }
    table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1)
    table = table.replace_schema_metadata({"survey": json.dumps(metadata)})
    arrow.write_readings(store.path(unit, "parquet"), table)
    store.commit(unit, ["parquet"], record)


def _as_columns(correlations: list[Correlation], index: pd.Index) -> dict[str, Array]:
    first, second, rho = np.array(correlations).T
    row = index.get_indexer(np.minimum(first, second).astype(int))
    columns = {}
    for name, step in _CORRELATED.items():
        chosen = (np.abs(second - first) == step) & (row >= 0)
        columns[name] = np.zeros(len(index))
        columns[name][row[chosen]] = rho[chosen]
    return columns


def load_survey(
    store: Store,
    unit: str,
    record: IngestRecord,
    column: str = "row",
    start: float = -math.inf,
    end: float = math.inf,
) -> Survey:
    """Read a file's survey, or only the rows with `start <= column < end`.

    `column` is `row`, `line` or `time`. The index of the survey's table has the row
    numbers in the whole file.
    """
    pieces = list(_stored_rows(store, unit, record, column, start, end))
    table = pa.concat_tables(pieces, promote_options="default")
    metadata = json.loads(pieces[-1].schema.metadata[b"survey"])
    rows = table.drop_columns("row").to_pandas(use_threads=False)
    rows.index = pd.Index(table["row"].to_numpy(), name="row")
    correlations = metadata["correlations"]
    for name in _CORRELATED.keys() & set(rows.columns):
        rho = rows.pop(name).fillna(0.0)
        steps = (rho[rho != 0]).items()
        correlations += [(row, row + _CORRELATED[name], value) for row, value in steps]
    return Survey(
        rows,
        correlations=sorted(map(tuple, correlations)),
        points={name: Listed(*point) for name, point in metadata["points"].items()},
        from_instrument=metadata["hints"],
        times={
            label: dt.datetime.fromisoformat(time)
            for label, time in metadata["times"].items()
        },
        notes=metadata["notes"],
        axes=metadata["axes"],
        variance=metadata["variance"],
        averaging=metadata["averaging"],
        has_clock=metadata["has_clock"],
        has_weather=metadata["has_weather"],
    )


def load_times(store: Store, unit: str, record: IngestRecord, start: float) -> Array:
    """Read the times of a log's readings, from `start` on."""
    pieces = _stored_rows(store, unit, record, "time", start, math.inf, ["row", "time"])
    return np.concatenate([piece["time"].to_numpy() for piece in pieces])


def _stored_rows(
    store: Store,
    unit: str,
    record: IngestRecord,
    column: str,
    start: float,
    end: float,
    columns: list[str] | None = None,
) -> Iterator[pa.Table]:
    for rows in record.earlier_rows:
        low, high = rows.spans[column]
        if low < end and high >= start:
            path = store.path(rows.unit, "parquet")
            table = arrow.read_between(path, column, start, end, columns)
            yield table.filter(pc.less(table["row"], rows.stop))
    path = store.path(unit, "parquet")
    if (start, end) == (-math.inf, math.inf) and column == "row":
        yield arrow.read(path, columns)
    else:
        yield arrow.read_between(path, column, start, end, columns)


def rows_of(survey: Survey, label: str, rows: Array | None = None) -> Survey:
    """Take one epoch's readings from a survey, with the notes on them.

    `label` is their value in the column `epoch`, and an empty one takes all. A cycle of
    a log is given by its `rows`, the numbers in the file, and gets no notes.
    """
    table = survey.observations
    if rows is not None:
        cycle = table.iloc[table.index.searchsorted(rows)]
        return replace(survey, observations=cycle, notes=[], is_cycle=True)
    if not label:
        return survey
    table = table[table["epoch"] == label]
    lines = {None, *table["line"].tolist()}
    notes = [(line, text) for line, text in survey.notes if line in lines]
    return replace(survey, observations=table, notes=notes)


def describe(survey: Survey, settings: InputSettings) -> IngestRecord:
    """Summarize a file, so that planning has to open only the logs.

    Each epoch gets a hash that does not depend on the rows of other epochs.
    """
    table = survey.observations
    parts = Parts(survey)
    times = {label: time.isoformat() for label, time in survey.times.items()}
    epochs = {
        str(label): parts.of(rows, times.get(label), [] if label else survey.notes)
        for label, rows in table.groupby("epoch", sort=False).indices.items()
    }
    timed, repeats = is_timed(survey), None
    if timed and settings.cycle is None:
        repeats = find_repeats(survey)
    elif settings.cycle_seconds and not timed and "" in epochs:
        repeats = untimed_repeats(survey)
    return IngestRecord(
        epochs=epochs,
        notes=survey.notes,
        left_out=LeftOut.of(survey.left_out),
        groups=sorted(set(table["group"].unique()) - {""}),
        timed=timed,
        repeats=repeats,
        refusals=survey.refusals,
        has_weather=survey.has_weather and bool(np.isin(table["kind"], LENGTHS).any()),
        is_untimed_job=survey.from_instrument and table["time"].nunique() < 2,
        middle=survey.middle(),
        first_line=int(table["line"].iloc[0]),
        spans=spans_of(table) if timed else {},
    )


def spans_of(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Return the least and the greatest row number, line and time in `table`."""
    columns = {"row": table.index, "line": table["line"], "time": table["time"]}
    return {
        name: (float(values.min()), float(values.max()))
        for name, values in columns.items()
    }


def as_earlier_rows(unit: str, record: IngestRecord) -> EarlierRows:
    """Describe the rows that an ingest unit holds itself, for a later version."""
    return EarlierRows(
        unit=unit, stop=int(record.spans["row"][1]) + 1, spans=record.spans
    )


def describe_failure(error: InputError, settings: InputSettings) -> IngestRecord:
    """Return the record of an unreadable file. An empty log is not an error."""
    if isinstance(error, NoReadings) and settings.cycle_seconds:
        return IngestRecord(notes=[(None, "it holds no readings yet.")], timed=True)
    return IngestRecord(error=(error.line, error.cause))
