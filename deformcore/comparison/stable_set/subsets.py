"""The congruence form of any subset of the reference points, by low-rank updates.

Letting a point move is a Schur complement of the datum-free weight matrix, bordered by the
displacements. Subsets are boolean masks of the points that stay.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

_PIVOT = 1e-9  # on a unit diagonal


class Subsets:
    """`displacement` and `present` are (points, axes), `basis` is (points, axes, defect).

    `covariance` is that of the present coordinates, and regular. `places` are east and north, or NaN.
    """

    def __init__(
        self,
        displacement: Array,
        covariance: Array,
        basis: Array,
        present: Array,
        places: Array,
        dof: int,
    ) -> None:
        self.count, self.axes = present.shape
        self.displacement, self.covariance, self.basis, self.present = (
            displacement,
            covariance,
            basis,
            present,
        )
        self.places, self.dof, self.defect = places, dof, basis.shape[2]
        self.sizes, self.coordinates = present.sum(axis=1), len(covariance)
        weight = np.linalg.inv(covariance)
        scale = 1 / np.sqrt(weight.diagonal())
        pull = weight @ basis[present]
        weight -= pull @ np.linalg.solve(basis[present].T @ pull, pull.T)
        gradient = weight @ displacement[present]
        bordered = np.empty((len(scale) + 1,) * 2)
        bordered[:-1, :-1] = weight * scale * scale[:, None]
        bordered[-1, :-1] = bordered[:-1, -1] = gradient * scale
        bordered[-1, -1] = max(float(gradient @ displacement[present]), 0.0)
        if not present.all():
            rows = np.flatnonzero(np.append(present, True))
            padded = np.zeros((present.size + 1,) * 2)
            padded[np.ix_(rows, rows)] = bordered
            bordered = padded
        self.bordered = bordered

    def rank(self, stay: Array) -> Array:
        return stay @ self.sizes - self.defect

    def limit(self, stay: Array, alpha: float) -> Array:
        """The largest form with which each subset passes; -1 for one without redundancy."""
        return _limits(self.coordinates, self.dof, alpha)[
            np.maximum(self.rank(stay), 0)
        ]

    def every(self, most_moved: int) -> tuple[Array, Array]:
        """Every subset that carries the datum and leaves out at most so many points, and its form."""
        states, code, moved = (
            self.bordered[:, :, None],
            np.zeros(1, np.int64),
            np.zeros(1, np.int64),
        )
        for point in range(self.count):
            alive = np.flatnonzero(moved < most_moved)
            freed, sound = states[:, :, alive], np.ones(len(alive), bool)
            for axis in range(self.axes):
                pivot, column, freed = freed[0, 0], freed[1:, 0], freed[1:, 1:]
                if self.present[point, axis]:
                    sound &= pivot > _PIVOT
                    freed = freed - column[:, None] * (
                        column / np.maximum(pivot, _PIVOT) * sound
                    )
            if not sound.all():
                alive, freed = alive[sound], freed[:, :, sound]
            states = np.concatenate([states[self.axes :, self.axes :], freed], axis=2)
            code, moved = (
                np.append(code, code[alive] | 1 << point),
                np.append(moved, moved[alive] + 1),
            )
        return (code[:, None] >> np.arange(self.count)) & 1 == 0, np.maximum(
            states[0, 0], 0.0
        )


@lru_cache(maxsize=16)
def _block_cells(count: int, axes: int) -> Array:
    """Flat positions of each point's block with its border, (axes + 1, axes + 1, points)."""
    rows = np.vstack(
        [np.arange(count * axes).reshape(count, axes).T, [count * axes] * count]
    )
    return rows[:, None] * (count * axes + 1) + rows[None, :]


@lru_cache(maxsize=256)
def _limits(largest: int, dof: int, alpha: float) -> Array:
    return np.array(
        [-1.0] + [rank * critical(rank, dof, alpha) for rank in range(1, largest + 1)]
    )


class Walk:
    """One subset, from which any point can be taken out or put back by a sweep."""

    def __init__(self, subsets: Subsets, stay: Array | None = None) -> None:
        self._subsets = subsets
        self.stay = np.ones(subsets.count, bool) if stay is None else stay.copy()
        self._matrix = subsets.bordered.copy()
        if not self.stay.all():
            self._sweep(np.flatnonzero(subsets.present & ~self.stay[:, None]), 1.0)

    @property
    def form(self) -> float:
        return max(float(self._matrix[-1, -1]), 0.0)

    def _sweep(self, rows: Array, sign: float) -> None:
        columns = self._matrix[:, rows]
        inverse = np.linalg.inv(columns[rows])
        gain = columns @ inverse
        self._matrix -= gain @ columns.T
        self._matrix[:, rows], self._matrix[rows] = sign * gain, sign * gain.T
        self._matrix[rows[:, None], rows] = -inverse

    def toggle(self, point: int) -> None:
        rows = point * self._subsets.axes + np.flatnonzero(self._subsets.present[point])
        self._sweep(rows, 1.0 if self.stay[point] else -1.0)
        self.stay = self.stay.copy()
        self.stay[point] ^= True

    def changes(self) -> tuple[Array, Array]:
        """How far each point's toggle would change the form, and the log of its predicted variance.

        The change is negative for a point that stays, and infinite if the datum needs that point.
        """
        subsets = self._subsets
        blocks = self._matrix.take(_block_cells(subsets.count, subsets.axes))
        change, log_variance = np.zeros((2, subsets.count))
        needed = np.zeros(subsets.count, bool)
        for axis in range(subsets.axes):
            pivot, column = blocks[0, 0], blocks[1:, 0]
            regular = np.abs(pivot) > _PIVOT
            needed |= subsets.present[:, axis] & ~regular
            pivot = np.where(regular, pivot, 1.0)
            change -= column[-1] ** 2 / pivot * regular
            log_variance += np.log(np.abs(pivot))
            blocks = blocks[1:, 1:] - column[:, None] * (column / pivot * regular)
        return np.where(needed, np.inf, change), log_variance
