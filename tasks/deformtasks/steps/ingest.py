"""The unit of work that reads one file into Parquet."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Sequence
from dataclasses import astuple
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa

from deformtasks.errors import InputError, contained
from deformtasks.readers.registry import read_survey
from deformtasks.readers.survey import Listed, Survey
from deformtasks.site.config import InputSettings
from deformtasks.store.units import Record, Store, digest
from deformtasks.tables import arrow

_SKETCH = 128


def _hashed(column: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return pd.util.hash_array(column.to_numpy())
    codes, words = column.factorize()
    return pd.util.hash_array(words.to_numpy(object), categorize=False)[codes]


def _mixed(hashes: list[np.ndarray]) -> np.ndarray:
    return reduce(lambda total, more: pd.util.hash_array(total) + more, hashes)


def describe(survey: Survey) -> Record:
    """What planning needs to know of a file, so that it never has to open the observations."""
    frame = survey.observations
    extras = _extras(survey)
    columns = {name: _hashed(frame[name]) for name in frame}
    hashes = _mixed(
        [*columns.values(), frame.index.to_numpy(np.uint64) * bool(survey.correlations)]
    )
    readings = _mixed(
        [
            columns["kind"],
            columns["from"],
            columns["to"],
            _hashed(frame["value"].round(8)),
        ]
    )
    parts = {}
    for label, rows in frame.groupby("epoch", sort=False).indices.items():
        own = frame[["from", "to", "back"]].iloc[rows]
        parts[label] = {
            "digest": digest(
                hashlib.sha256(hashes[rows].tobytes()).hexdigest(),
                extras,
                [] if label else survey.notes,
            ),
            "time": survey.times[label].isoformat() if label in survey.times else None,
            "points": sorted(
                {name for end in ("from", "to", "back") for name in own[end].unique()}
                - {""}
            ),
            # The smallest hashes are a fair sample, from which two files' overlap can be told.
            "sketch": np.unique(readings[rows] >> np.uint64(24))[:_SKETCH].tolist(),
        }
    return {
        "epochs": parts,
        "notes": survey.notes,
        "groups": sorted(set(frame["group"].unique()) - {""}),
    }


def _extras(survey: Survey) -> Record:
    return {
        "correlations": survey.correlations,
        "points": {name: astuple(point) for name, point in survey.points.items()},
        "hints": survey.from_instrument,
        "axes": survey.axes,
        "variance": survey.variance,
    }


def ingest_units(
    store: Store, files: Sequence[tuple[str, str]], settings: InputSettings
) -> None:
    """Each file is the unit to write, and the unit with its bytes."""
    for unit, raw in files:
        _ingest(store, unit, raw, settings)


def _ingest(store: Store, unit: str, raw: str, settings: InputSettings) -> None:
    try:
        with contained():
            survey = read_survey(store.path(raw, "bin").read_bytes(), settings)
    except InputError as error:
        store.commit(unit, [], {"error": [error.line, error.cause]})
        return
    table = pa.Table.from_pandas(
        survey.observations.reset_index(names="row"), preserve_index=False
    )
    extras = _extras(survey) | {
        "notes": survey.notes,
        "times": {k: t.isoformat() for k, t in survey.times.items()},
    }
    arrow.write(
        store.path(unit, "parquet"),
        table.replace_schema_metadata({"survey": json.dumps(extras)}),
    )
    store.commit(unit, ["parquet"], describe(survey))


def load_survey(store: Store, unit: str) -> Survey:
    table = arrow.read(store.path(unit, "parquet"))
    extras = json.loads(table.schema.metadata[b"survey"])
    extras["points"] = {
        name: Listed(*point) for name, point in extras["points"].items()
    }
    extras["from_instrument"] = extras.pop("hints")
    extras["times"] = {
        label: dt.datetime.fromisoformat(time)
        for label, time in extras["times"].items()
    }
    return Survey(table.to_pandas(use_threads=False).set_index("row"), **extras)
