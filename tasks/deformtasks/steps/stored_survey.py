"""A file's survey in the store: its Parquet table, and its description for planning."""

from __future__ import annotations

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pyarrow as pa

from deformcore.network import LENGTHS, Array
from deformtasks.errors import InputError, NoReadings
from deformtasks.readers.hashing import Parts, beside_observations
from deformtasks.readers.rhythm import find_repeats, is_timed
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import InputSettings
from deformtasks.store.records import IngestRecord
from deformtasks.store.units import Store
from deformtasks.tables import arrow


def save_survey(store: Store, unit: str, survey: Survey, record: IngestRecord) -> None:
    """Write `survey` and its `record` to `store`, as the ingest unit `unit`."""
    rows = survey.observations.reset_index(names="row")
    times = {label: time.isoformat() for label, time in survey.times.items()}
    metadata = beside_observations(survey) | {
        "correlations": survey.correlations,
        "notes": survey.notes,
        "times": times,
        "has_clock": survey.has_clock,
    }
    table = pa.Table.from_pandas(rows, preserve_index=False)
    table = table.replace_schema_metadata({"survey": json.dumps(metadata)})
    arrow.write(store.path(unit, "parquet"), table)
    store.commit(unit, ["parquet"], record)


def load_survey(store: Store, unit: str) -> Survey:
    """Return the survey that `store` holds as the ingest unit `unit`."""
    table = arrow.read(store.path(unit, "parquet"))
    metadata = json.loads(table.schema.metadata[b"survey"])
    return Survey(
        table.to_pandas(use_threads=False).set_index("row"),
        correlations=metadata["correlations"],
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


def rows_of(survey: Survey, label: str, rows: Array | None = None) -> Survey:
    """Take one epoch's readings from a file.

    Parameters
    ----------
    survey
        The whole file.
    label
        What they have in the column `epoch`. If it is empty, that is all of them.
    rows
        Their positions, if they are a cycle of a log.

    Returns
    -------
    Survey
        With those rows, and the notes on them. A log's notes stay with its file.
    """
    if rows is not None:
        cycle = survey.observations.iloc[rows]
        return replace(survey, observations=cycle, notes=[], is_cycle=True)
    if not label:
        return survey
    table = survey.observations[survey.observations["epoch"] == label]
    lines = {None, *table["line"].tolist()}
    notes = [(line, text) for line, text in survey.notes if line in lines]
    return replace(survey, observations=table, notes=notes)


def describe(survey: Survey, settings: InputSettings) -> IngestRecord:
    """Sum up a file, so that planning need open only the logs.

    Parameters
    ----------
    survey
        What a reader returned.
    settings
        Say whether the cycle is known.

    Returns
    -------
    IngestRecord
        Each of its epochs, with a hash that changes only when that epoch's rows do.
    """
    table = survey.observations
    parts = Parts(survey)
    times = {label: time.isoformat() for label, time in survey.times.items()}
    epochs = {
        str(label): parts.of(rows, times.get(label), [] if label else survey.notes)
        for label, rows in table.groupby("epoch", sort=False).indices.items()
    }
    timed = is_timed(survey)
    return IngestRecord(
        epochs=epochs,
        notes=survey.notes,
        groups=sorted(set(table["group"].unique()) - {""}),
        timed=timed,
        repeats=find_repeats(survey) if timed and settings.cycle is None else None,
        has_weather=survey.has_weather and bool(np.isin(table["kind"], LENGTHS).any()),
    )


def describe_failure(error: InputError, settings: InputSettings) -> IngestRecord:
    """Return the record of a file that gave `error`. An empty log is no fault."""
    if isinstance(error, NoReadings) and settings.cycle_seconds:
        return IngestRecord(notes=[(None, "it holds no readings yet.")], timed=True)
    return IngestRecord(error=(error.line, error.cause))
