"""A sparse matrix whose pattern is laid out once, for many sets of values."""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from deformcore.network import Array


class Matrix(NamedTuple):
    """A sparse matrix with its transpose, which scipy is slow to make for each use."""

    plain: sparse.csr_array
    transposed: sparse.csc_array

    @classmethod
    def empty(cls, columns: Array, starts: Array, width: int) -> Matrix:
        """Make a matrix of zeros, given its entries' columns and its rows' starts."""
        shape = (len(starts) - 1, width)
        plain = sparse.csr_array(
            (np.broadcast_to(0.0, len(columns)), columns, starts), shape
        )
        return cls(plain, plain.T)

    def with_entries(self, values: Array) -> Matrix:
        """Return a matrix of the same pattern."""
        plain, transposed = copy(self.plain), copy(self.transposed)
        plain.data = transposed.data = values
        return Matrix(plain, transposed)
