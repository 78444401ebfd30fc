"""The weight matrix of observations that may be correlated in blocks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from deformcore.network import Array, NetworkError, Observations


class Weights:
    """The weight matrix P, for any sigmas and any choice of observations.

    `row` and `column` give the pattern of P, with both of its triangles, and `count` is
    the number of observations. P is diagonal unless `correlated`. Raises NetworkError
    if a block of correlations is not positive definite.
    """

    def __init__(self, observations: Observations) -> None:
        self.count = len(observations)
        self.correlated = observations.correlation is not None
        # For each size of block: the members of each block, and their correlations.
        self._blocks: list[tuple[Array, Array]] = []
        self.row = self.column = np.arange(self.count)
        if not self.correlated:
            return
        from scipy.sparse.csgraph import connected_components

        correlation = sparse.csr_array(observations.correlation)
        _, label = connected_components(correlation, directed=False)
        size = np.bincount(label)[label]
        rows, columns = [], []
        for width in np.unique(size):
            members: Array = np.flatnonzero(size == width)
            by_block = np.argsort(label[members], kind="stable")
            members = members[by_block].reshape(-1, width)
            rows.append(np.repeat(members, width, axis=1).ravel())
            columns.append(np.tile(members, width).ravel())
            blocks = correlation[rows[-1], columns[-1]].reshape(-1, width, width)
            singular = np.linalg.eigvalsh(blocks)[:, 0] < 1e-10
            if singular.any():
                raise NetworkError(
                    "a covariance matrix is not positive definite. Check its entries; "
                    "that of a free network must first be brought to a datum of other "
                    "points",
                    members[singular][:, 0].tolist(),
                )
            self._blocks.append((members, blocks))
        self.row, self.column = np.concatenate(rows), np.concatenate(columns)

    def entries(self, sigma: Array, used: Array) -> Array:
        """Compute the entries of P at `row` and `column`.

        `sigma` is in metres or radians. An observation that is not `used` gets no
        weight, and does not affect those that it is correlated with.
        """
        scale = used / sigma
        if not self.correlated:
            return scale**2
        inverses = []
        for members, blocks in self._blocks:
            both = used[members][:, :, None] & used[members][:, None, :]
            inverses.append(
                np.linalg.inv(np.where(both, blocks, np.eye(members.shape[1]))).ravel()
            )
        return np.concatenate(inverses) * scale[self.row] * scale[self.column]

    def matrix(self, entries: Array) -> sparse.csr_array:
        """Build a sparse matrix from its entries at `row` and `column`."""
        return sparse.csr_array(
            (entries, (self.row, self.column)), shape=(self.count, self.count)
        )

    def times(self, entries: Array, values: Array) -> Array:
        """Multiply a vector or a matrix by P, which is given as its entries."""
        if not self.correlated:
            return (entries * values.T).T
        if values.ndim > 1:
            return self.matrix(entries) @ values
        return np.bincount(self.row, entries * values[self.column], self.count)
