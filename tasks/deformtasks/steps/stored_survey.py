"""A file's survey in the store: its Parquet table, and its description for planning."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from deformtasks.readers.survey import Listed, Survey
from deformtasks.store.files import digest
from deformtasks.store.records import EpochPart, IngestRecord
from deformtasks.store.units import Store
from deformtasks.tables import arrow

_SKETCH_SIZE = 128
_ENDS = ("from", "to", "back")


def save_survey(store: Store, unit: str, survey: Survey) -> None:
    """Write `survey` to `store` as the ingest unit `unit`."""
    rows = survey.observations.reset_index(names="row")
    times = {label: time.isoformat() for label, time in survey.times.items()}
    metadata = _beside_observations(survey) | {"notes": survey.notes, "times": times}
    table = pa.Table.from_pandas(rows, preserve_index=False)
    table = table.replace_schema_metadata({"survey": json.dumps(metadata)})
    arrow.write(store.path(unit, "parquet"), table)
    store.commit(unit, ["parquet"], describe(survey))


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
    )


def _beside_observations(survey: Survey) -> dict[str, Any]:
    """What else of a file bears on its adjustment, under the stored keys."""
    return {
        "correlations": survey.correlations,
        "points": {name: astuple(point) for name, point in survey.points.items()},
        "hints": survey.from_instrument,
        "axes": survey.axes,
        "variance": survey.variance,
    }


def rows_of(survey: Survey, label: str) -> Survey:
    """Return the part of `survey` with `label` as its epoch; all, if that is empty."""
    if not label:
        return survey
    rows = survey.observations[survey.observations["epoch"] == label]
    lines = {None, *rows["line"].tolist()}
    notes = [(line, text) for line, text in survey.notes if line in lines]
    return replace(survey, observations=rows, notes=notes)


def describe(survey: Survey) -> IngestRecord:
    """Sum up a file, so that planning never has to open its observations.

    Parameters
    ----------
    survey
        What a reader returned.

    Returns
    -------
    IngestRecord
        Each of its epochs, with a hash that changes only when that epoch's rows do.
    """
    observations = survey.observations
    columns = {name: _hashed(observations[name]) for name in observations}
    # Correlations name rows by number, so with them a row's number matters too.
    if survey.correlations:
        numbers = observations.index.to_numpy(np.uint64)
    else:
        numbers = np.zeros(len(observations), np.uint64)
    whole_rows = _mixed(*columns.values(), numbers)
    values = _hashed(observations["value"].round(8))
    readings = _mixed(columns["kind"], columns["from"], columns["to"], values)
    beside = _beside_observations(survey)

    parts = {}
    for label, rows in observations.groupby("epoch", sort=False).indices.items():
        ends = observations[list(_ENDS)].iloc[rows]
        points = {name for end in _ENDS for name in ends[end].unique()} - {""}
        content = hashlib.sha256(whole_rows[rows].tobytes()).hexdigest()
        parts[label] = EpochPart(
            digest=digest(content, beside, [] if label else survey.notes),
            time=survey.times[label].isoformat() if label in survey.times else None,
            points=tuple(sorted(points)),
            sketch=np.unique(readings[rows] >> np.uint64(24))[:_SKETCH_SIZE].tolist(),
        )
    groups = sorted(set(observations["group"].unique()) - {""})
    return IngestRecord(epochs=parts, notes=survey.notes, groups=groups)


def _hashed(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return pd.util.hash_array(column.to_numpy())
    codes, words = column.factorize()
    return pd.util.hash_array(words.to_numpy(object), categorize=False)[codes]


def _mixed(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """One hash for each row, from those of its cells."""
    total = first
    for hashes in others:
        total = pd.util.hash_array(total) + hashes
    return total
