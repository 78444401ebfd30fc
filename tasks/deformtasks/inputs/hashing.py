"""Hashes of epochs, by which they are recognised in another file or a later run."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.readers.hashing import mixed, of_cells
from deformtasks.readers.survey import Survey
from deformtasks.store.files import digest
from deformtasks.store.records import EpochPart

_MIN_HASHES = 128


def beside_observations(survey: Survey) -> dict[str, Any]:
    """Return the survey's other fields that affect its epochs, by stored key."""
    return {
        "points": {name: astuple(point) for name, point in survey.points.items()},
        "hints": survey.from_instrument,
        "axes": survey.axes,
        "variance": survey.variance,
        "averaging": survey.averaging,
        "has_weather": survey.has_weather,
    }


def digest_around(
    readings: Mapping[str, tuple[Array, Array]], start: float, end: float
) -> str:
    """Hash the values of some time series, such as the weather, in a time range.

    `readings` has the ascending times and the values of each series. The row on either
    side of the range is included, since interpolation uses it. Rows that are added
    beyond those do not change the hash.
    """
    total = hashlib.sha256()
    for name, (times, values) in readings.items():
        first = max(int(np.searchsorted(times, start, "right")) - 1, 0)
        rows = slice(first, int(np.searchsorted(times, end)) + 1)
        total.update(name.encode() + times[rows].tobytes() + values[rows].tobytes())
    return total.hexdigest()[:24]


class Parts:
    """Summarizes rows of a survey, so that planning need not read them again."""

    def __init__(self, survey: Survey) -> None:
        table = survey.observations
        cells = {name: of_cells(column) for name, column in table.items()}
        rounded = pd.util.hash_array(table["value"].to_numpy().round(8))
        self._values = mixed(*(cells[name] for name in ("kind", "from", "to")), rounded)
        self._whole_rows = mixed(*cells.values(), _correlations(survey))
        self._beside = digest(beside_observations(survey))
        self._times = table["time"].to_numpy()
        ends = pd.concat([table[end] for end in ("from", "to", "back")])
        codes, names = ends.factorize(sort=True)
        self._ends = codes.reshape(3, -1)
        self._names = names.to_numpy(object)

    def of(self, rows: Array, time: str | None = None, *more: object) -> EpochPart:
        """Describe the rows of one epoch, given their positions in the survey.

        `time` is the epoch's, in ISO 8601. `more` is anything else that the digest must
        cover. The digest does not depend on the file's other rows.
        """
        content = hashlib.sha256(self._whole_rows[rows].tobytes()).hexdigest()
        min_hashes = np.sort(pd.unique(self._values[rows] >> np.uint64(24)))[
            :_MIN_HASHES
        ]
        times = self._times[rows]
        times = times[np.isfinite(times)]
        named = np.flatnonzero(np.bincount(self._ends[:, rows].ravel()))
        return EpochPart(
            digest=digest(content, self._beside, *more),
            size=len(rows),
            time=time,
            span=(times.min(), times.max()) if len(times) else None,
            points=tuple(filter(None, self._names[named])),
            min_hashes=min_hashes.tolist(),
        )


def _correlations(survey: Survey) -> Array:
    """A hash of each row's correlations, which stays the same if rows are added."""
    index = survey.observations.index
    hashes = np.zeros(len(index), np.uint64)
    if survey.correlations:
        first, second, rho = np.array(survey.correlations).T
        row, other = (index.get_indexer(end.astype(int)) for end in (first, second))
        present = (row >= 0) & (other >= 0)
        pairs = mixed(pd.util.hash_array(rho), np.abs(other - row))
        np.add.at(hashes, np.minimum(row, other)[present], pairs[present])
    return hashes
