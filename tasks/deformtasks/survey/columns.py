"""An epoch's readings as plain arrays.

A cycle has only a few hundred rows. At that size, the overhead of a DataFrame is
several times the cost of the whole adjustment.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from deformcore.network import Array


@dataclass(frozen=True, eq=False)
class Columns:
    """Named arrays of equal length. Text columns have the dtype `object`."""

    arrays: Mapping[str, Array]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Columns:
        """Convert a DataFrame."""
        return cls({name: column.to_numpy() for name, column in frame.items()})

    @classmethod
    def joined(cls, tables: Sequence[Columns]) -> Columns:
        """Concatenate the rows of several tables."""
        if len(tables) == 1:
            return tables[0]
        names = tables[0].arrays
        return cls({n: np.concatenate([table[n] for table in tables]) for n in names})

    def __len__(self) -> int:
        return len(self.arrays["kind"])

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    def take(self, rows: Array) -> Columns:
        """Select rows by position or by mask."""
        return Columns({name: array[rows] for name, array in self.arrays.items()})

    def row(self, position: int | np.integer) -> dict[str, Any]:
        """Return one row as a dict."""
        return {name: array.item(position) for name, array in self.arrays.items()}

    def assign(self, **columns: Array | str | float) -> Columns:
        """Return a copy with new or changed columns. A scalar fills its column."""
        filled = {
            name: np.full(
                len(self), values, object if isinstance(values, str) else None
            )
            for name, values in columns.items()
        }
        return Columns({**self.arrays, **filled})

    def groups(self, *names: str) -> Array:
        """Group the rows by these columns, and number the groups as they appear."""
        numbers = np.zeros(len(self), int)
        for name in names:
            codes, distinct = pd.factorize(self[name])
            if len(distinct) > 1:
                numbers = pd.factorize(numbers * len(distinct) + codes)[0]
        return numbers
