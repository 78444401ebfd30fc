"""Where the entries of the design matrix A and of the normal matrix N lie.

That depends only on what was sighted from where, so epochs of one design share it.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from deformcore.linalg.matrix import Matrix
from deformcore.linalg.ordering import elimination
from deformcore.network import Array

from .weights import Weights


class Pattern:
    """The patterns of A and N, and the way from the one to the other.

    Parameters
    ----------
    row, column : array of int
        The observation and the unknown of each derivative. A held coordinate has -1.
    left, right : array of int
        The entries of the weight matrix P.
    index : array of int, shape (points, 3)
        The number of each coordinate's unknown, or -1.

    Attributes
    ----------
    row, column : array of int
        The entries of the lower triangle of N.
    plan : Elimination
        The plan for factorising N.
    links : array of int, shape (unknowns,)
        How many observations each unknown has.
    """

    def __init__(
        self, row: Array, column: Array, left: Array, right: Array, index: Array
    ) -> None:
        self._unknowns = int(max(column.max(), index.max())) + 1
        kept = np.flatnonzero(column >= 0)
        self._entries = kept[np.argsort(row[kept], kind="stable")]
        self._columns = column[self._entries]
        width = np.bincount(row[kept], minlength=left.max() + 1)
        self._starts = np.concatenate([[0], np.cumsum(width)]).astype(np.int32)
        self._design = Matrix.empty(self._columns, self._starts, self._unknowns)
        self.links = np.bincount(self._columns, minlength=self._unknowns)

        pair_starts = self._pair_up(left, right)
        slots = self._lay_out_normal(index.reshape(-1, 3).astype(np.int64))
        self._products = Matrix.empty(slots, pair_starts, len(self.row))
        self.plan = elimination(self.row, self.column)

    @staticmethod
    def of(row: Array, column: Array, weights: Weights, index: Array) -> Pattern:
        """Return the pattern of an epoch. The latest one is cached."""
        parts = (row, column, weights.row, weights.column, index)
        return _cached(*(part.astype(np.int32).tobytes() for part in parts))

    def _pair_up(self, left: Array, right: Array) -> Array:
        """List the pairs of entries of A whose products add to N's lower triangle.

        Each entry of P joins two observations, and pairs every derivative of the one
        with every derivative of the other. Returns where each one's pairs start.
        """
        width = np.diff(self._starts)
        counts = width[left] * width[right]
        weight_entry = np.repeat(np.arange(len(left), dtype=np.int32), counts)
        offsets = (np.cumsum(counts) - counts).astype(np.int32)
        within = np.arange(len(weight_entry), dtype=np.int32) - offsets[weight_entry]
        first, second = np.divmod(within, width[right][weight_entry])
        first += self._starts[left][weight_entry]
        second += self._starts[right][weight_entry]
        lower = self._columns[first] >= self._columns[second]
        self._first, self._second = first[lower], second[lower]
        starts = np.searchsorted(weight_entry[lower], np.arange(len(left) + 1))
        return starts.astype(np.int32)

    def _lay_out_normal(self, index: Array) -> Array:
        """Fix the pattern of N. Returns the entry of it that each product adds to."""
        product_keys = (
            self._columns[self._first].astype(np.int64) * self._unknowns
            + self._columns[self._second]
        )
        # Each point's own block is in the pattern too, since its ellipse needs Q there.
        high = np.maximum(index[:, :, None], index[:, None, :])
        low = np.minimum(index[:, :, None], index[:, None, :])
        self._in_block = low >= 0
        block_keys = (high * self._unknowns + low)[self._in_block]
        keys, numbers = np.unique(
            np.append(product_keys, block_keys), return_inverse=True
        )
        slots, self._block_slots = np.split(
            numbers.astype(np.int32), [len(self._first)]
        )
        self.row, self.column = np.divmod(keys, self._unknowns)
        return slots

    def matrices(self, derivatives: Array) -> tuple[Matrix, Matrix]:
        """Return A, and the matrix that takes the entries of P to those of N."""
        data = derivatives.take(self._entries)
        products = data.take(self._first) * data.take(self._second)
        return self._design.with_entries(data), self._products.with_entries(products)

    def blocks(self, inverse: Array) -> Array:
        """Extract each point's block of Q from the selected inverse.

        The result is in m², shaped (points, 3, 3), with 0 for a coordinate that is not
        an unknown.
        """
        blocks = np.zeros(self._in_block.shape)
        blocks[self._in_block] = inverse[self._block_slots]
        return blocks


@lru_cache(maxsize=1)
def _cached(*parts: bytes) -> Pattern:
    """The arrays come as bytes, so that they can be cache keys."""
    return Pattern(*(np.frombuffer(part, np.int32) for part in parts))
