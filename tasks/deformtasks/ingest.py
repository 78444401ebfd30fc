"""The unit of work that reads one file into Parquet."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd
import pyarrow as pa

from . import arrow
from .config import Input
from .errors import InputError
from .readers.formats import read_survey
from .readers.survey import Listed, Survey
from .store import Record, Store, digest

_SKETCH = 128


def describe(survey: Survey) -> Record:
    """What planning needs to know of a file, so that it never has to open the observations."""
    frame = survey.observations
    extras = _extras(survey)
    hashes = pd.util.hash_pandas_object(frame, index=bool(survey.correlations)).to_numpy()
    readings = pd.util.hash_pandas_object(
        frame[["kind", "from", "to"]].assign(value=frame["value"].round(8)), index=False
    ).to_numpy()
    parts = {}
    for label, rows in frame.groupby("epoch", sort=False).indices.items():
        own = frame.iloc[rows]
        parts[label] = {
            "digest": digest(hashlib.sha256(hashes[rows].tobytes()).hexdigest(), extras, [] if label else survey.notes),
            "time": survey.times[label].isoformat() if label in survey.times else None,
            "points": sorted({name for end in ("from", "to", "back") for name in own[end].unique()} - {""}),
            # The smallest hashes are a fair sample, from which two files' overlap can be told.
            "sketch": np.unique(readings[rows] >> np.uint64(24))[:_SKETCH].tolist(),
        }
    return {"epochs": parts, "notes": survey.notes, "groups": sorted(set(frame["group"].unique()) - {""})}


def _extras(survey: Survey) -> Record:
    return {
        "correlations": survey.correlations,
        "points": {name: astuple(point) for name, point in survey.points.items()},
        "hints": survey.hints,
        "axes": survey.axes,
        "variance": survey.variance,
    }


def ingest_units(store: Store, files: Sequence[tuple[str, str]], settings: Input) -> None:
    """Each file is the unit to write, and the unit with its bytes."""
    for unit, raw in files:
        _ingest(store, unit, raw, settings)


def _ingest(store: Store, unit: str, raw: str, settings: Input) -> None:
    try:
        survey = read_survey(store.path(raw, "bin").read_bytes(), settings)
    except InputError as error:
        store.commit(unit, [], {"error": [error.line, error.cause]})
        return
    table = pa.Table.from_pandas(survey.observations.reset_index(names="row"), preserve_index=False)
    extras = _extras(survey) | {"notes": survey.notes, "times": {k: t.isoformat() for k, t in survey.times.items()}}
    arrow.write(store.path(unit, "parquet"), table.replace_schema_metadata({"survey": json.dumps(extras)}))
    store.commit(unit, ["parquet"], describe(survey))


def load_survey(store: Store, unit: str) -> Survey:
    table = arrow.read(store.path(unit, "parquet"))
    extras = json.loads(table.schema.metadata[b"survey"])
    extras["points"] = {name: Listed(*point) for name, point in extras["points"].items()}
    extras["times"] = {label: dt.datetime.fromisoformat(time) for label, time in extras["times"].items()}
    return Survey(table.to_pandas(use_threads=False).set_index("row"), **extras)
