"""One hash for each row of a table, to group and to compare readings quickly."""

from __future__ import annotations

import numpy as np
import pandas as pd

from deformcore.network import Array


def hashed(table: pd.DataFrame, *columns: str) -> Array:
    """Return one hash for each row, computed from the given columns."""
    return mixed(*(of_cells(table[name]) for name in columns))


def mixed(first: Array, *others: Array) -> Array:
    """Combine several arrays of hashes or integers into one hash for each row."""
    total = first.astype(np.uint64)
    for hashes in others:
        total = pd.util.hash_array(total) + hashes.astype(np.uint64)
    return total


def of_cells(column: pd.Series) -> Array:
    """Return a hash for each cell of a column."""
    if pd.api.types.is_numeric_dtype(column):
        return pd.util.hash_array(column.to_numpy())
    codes, words = column.factorize()
    return pd.util.hash_array(words.to_numpy(object), categorize=False)[codes]
