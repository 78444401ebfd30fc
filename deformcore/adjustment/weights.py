"""The weight matrix of observations that may be correlated in blocks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from deformcore.network import Array, NetworkError, Observations


class Weights:
    """The pattern of P (`row`, `column`), and its entries for any sigmas and any choice of observations."""

    def __init__(self, observations: Observations) -> None:
        self.count = len(observations)
        self.correlated = observations.correlation is not None
        self._blocks: list[
            tuple[Array, Array]
        ] = []  # for each size of block: members, and correlations
        self.row = self.column = np.arange(self.count)
        if not self.correlated:
            return
        from scipy.sparse.csgraph import connected_components

        correlation = sparse.csr_array(observations.correlation)
        label = connected_components(correlation, directed=False)[1]
        size = np.bincount(label)[label]
        rows, columns = [], []
        for width in np.unique(size):
            members: Array = np.flatnonzero(size == width)
            members = members[np.argsort(label[members], kind="stable")].reshape(
                -1, width
            )
            rows.append(np.repeat(members, width, axis=1).ravel())
            columns.append(np.tile(members, width).ravel())
            blocks = correlation[rows[-1], columns[-1]].reshape(-1, width, width)
            singular = np.linalg.eigvalsh(blocks)[:, 0] < 1e-10
            if singular.any():
                raise NetworkError(
                    "a covariance matrix is not positive definite. Check its entries; "
                    "that of a free network must first be brought to a datum of other points",
                    members[singular][:, 0].tolist(),
                )
            self._blocks.append((members, blocks))
        self.row, self.column = np.concatenate(rows), np.concatenate(columns)

    def entries(self, sigma: Array, used: Array) -> Array:
        """P on the pattern. An observation that is not used has no weight and no bearing on the others."""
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
        return sparse.csr_array(
            (entries, (self.row, self.column)), shape=(self.count, self.count)
        )

    def times(self, entries: Array, vector: Array) -> Array:
        if not self.correlated:
            return entries * vector
        return np.bincount(self.row, entries * vector[self.column], self.count)
