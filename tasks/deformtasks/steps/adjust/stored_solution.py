"""An epoch's solution in the store, as the later steps read it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from deformcore import Adjustment
from deformcore.adjustment.solution import Solution
from deformcore.datum import Motion
from deformcore.network import Array
from deformtasks.store.arrays import arrays_from_bytes, arrays_to_bytes
from deformtasks.store.packs import Index, Item
from deformtasks.store.results import Store
from deformtasks.survey.setting import Place
from deformtasks.tables.packing import blob_of_item

# With up to so many unknowns, a solution's rows of cofactors are not stored. They would
# be half of its size, and take a fraction of a millisecond to compute.
_SMALL = 200
_CAUTIOUS = "cautious."
_INDEXES_IN_MEMORY = 8


class Adjusted(NamedTuple):
    """An adjusted epoch, with the key and the location of its item."""

    id: str
    time: dt.datetime | None
    key: str
    item: Item


def solutions_to_bytes(adjustment: Adjustment, offsets: Mapping[str, Place]) -> bytes:
    """Serialize an epoch's solution, and what differs in its cautious solution.

    `offsets` are new mark minus old, in metres, for the points that were
    re-established. They are subtracted, so that comparisons follow the old mark.
    """
    names = adjustment.solution.names
    shift = np.array([offsets.get(name, (0.0, 0.0, 0.0)) for name in names])
    arrays = _arrays(adjustment.solution, shift)
    if adjustment.cautious_solution is not adjustment.solution:
        arrays |= {
            _CAUTIOUS + name: array
            for name, array in _arrays(adjustment.cautious_solution, shift).items()
            if name not in arrays or not np.array_equal(array, arrays[name])
        }
    return arrays_to_bytes(arrays, compress="kept_rows" not in arrays)


def _arrays(solution: Solution, shift: Array) -> dict[str, Array]:
    stored = [field.name for field in fields(solution) if field.init]
    arrays = {name: np.asarray(getattr(solution, name)) for name in stored}
    arrays["coordinates"] = solution.coordinates - shift
    if solution.normal_row.max(initial=0) < _SMALL and len(solution.kept):
        del arrays["kept_rows"]
    return arrays


class Solutions:
    """Reads solutions from the store's packs."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._index = lru_cache(_INDEXES_IN_MEMORY)(partial(Index.of, store))

    def load(self, item: Item, cautious: bool = False) -> Solution:
        """Read an epoch's solution. Its arrays are read-only.

        The `cautious` one has variance factors that allow for their own uncertainty.
        """
        blob = blob_of_item(self._store, item, self._index(item.pack))
        arrays = {}
        for name, array in arrays_from_bytes(blob).items():
            if cautious or not name.startswith(_CAUTIOUS):
                arrays[name.removeprefix(_CAUTIOUS)] = array
        if "kept_rows" not in arrays:
            arrays["kept_rows"] = _kept_rows(arrays)
        values: dict[str, Any] = {
            name: array if array.ndim else array.item()
            for name, array in arrays.items()
        }
        values["names"] = tuple(arrays["names"].tolist())
        values["motions"] = tuple(map(Motion, arrays["motions"]))
        return Solution(**values)


def _kept_rows(arrays: Mapping[str, Array]) -> Array:
    size = arrays["normal_row"].max() + 1
    normal = np.zeros((size, size))
    np.add.at(
        normal, (arrays["normal_row"], arrays["normal_column"]), arrays["normal_data"]
    )
    factor = cho_factor(normal, lower=True, check_finite=False)
    columns = cho_solve(factor, np.eye(size)[:, arrays["kept"]], check_finite=False)
    return columns[: arrays["index"].max() + 1].T.copy()
