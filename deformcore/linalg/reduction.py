"""A normal matrix with some of its unknowns eliminated."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .matrix import Matrix

_DENSE_UNKNOWNS = 150


def reduced_normal(
    row: Array, column: Array, data: Array, unknowns: Array
) -> Callable[[Array], Array]:
    """Return the multiplication by a normal matrix, reduced to `unknowns`.

    The first three arguments give the distinct entries of its lower triangle.
    """
    size = int(row.max()) + 1
    if size <= _DENSE_UNKNOWNS:
        normal = np.zeros((size, size))
        normal[row, column] = normal[column, row] = data
        return _densely_reduced(normal, unknowns).dot

    parts = (part.astype(np.int32, copy=False) for part in (row, column, unknowns))
    own, coupling, others = (
        block.matrix.with_entries(data.take(block.entries))
        for block in _blocks(*(part.tobytes() for part in parts))
    )
    solve = _solver(others)
    return lambda vector: (
        own.plain @ vector - coupling.transposed @ solve(coupling.plain @ vector)
    )


def _densely_reduced(normal: Array, unknowns: Array) -> Array:
    others = np.delete(np.arange(len(normal)), unknowns)
    own_rows = normal[unknowns]
    coupling = own_rows[:, others]
    eliminated = np.linalg.solve(normal[others][:, others], coupling.T)
    return own_rows[:, unknowns] - coupling @ eliminated


def _solver(matrix: Matrix) -> Callable[[Array], Array]:
    """The other unknowns are often only orientations, whose matrix is diagonal."""
    entries = matrix.plain.data
    if len(entries) == matrix.plain.shape[0]:
        return lambda vector: vector / entries
    from scipy.sparse.linalg import splu

    return splu(matrix.transposed).solve


class _Block(NamedTuple):
    """A block of a symmetric matrix, and where its lower triangle lists each entry."""

    matrix: Matrix
    entries: Array


@lru_cache(maxsize=4)
def _blocks(*parts: bytes) -> list[_Block]:
    """Lay out the own unknowns' block, that of others by own, and the others' block.

    The arrays come as bytes, so that they can be cache keys.
    """
    lower, upper, unknowns = (np.frombuffer(part, np.int32) for part in parts)
    off = np.flatnonzero(lower != upper)
    entries = np.append(np.arange(len(lower)), off)
    row, column = np.append(lower, upper[off]), np.append(upper, lower[off])
    is_own = np.zeros(lower.max() + 1, bool)
    is_own[unknowns] = True
    place = np.cumsum(~is_own, dtype=np.int32) - 1
    place[unknowns] = np.arange(len(unknowns))

    def block(rows: Array, columns: Array) -> _Block:
        inside = np.flatnonzero(rows[row] & columns[column])
        inside = inside[np.lexsort((place[column[inside]], place[row[inside]]))]
        starts = np.searchsorted(place[row[inside]], np.arange(rows.sum() + 1))
        matrix = Matrix.empty(
            place[column[inside]], starts.astype(np.int32), int(columns.sum())
        )
        return _Block(matrix, entries[inside])

    return [block(is_own, is_own), block(~is_own, is_own), block(~is_own, ~is_own)]
