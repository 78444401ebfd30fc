"""The congruence form of any subset of the reference points, by low-rank updates.

The datum-free weight matrix W is bordered by W d for the displacements d, with the form
d' W d in its corner. Removing a point from the set is then a Schur complement of that
matrix. A subset is a mask, called `stay`, of the points that are taken to be stable. It
is shaped (points,), or (sets, points) for several subsets.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

_PIVOT = 1e-9  # a smaller pivot counts as zero; the diagonal is scaled to at most 1


class Candidates(NamedTuple):
    """Several subsets, with their congruence forms.

    Attributes
    ----------
    stay : array of bool, shape (sets, points)
        The points that stay in each subset.
    form : array, shape (sets,)
        The form of each subset.
    """

    stay: Array
    form: Array


class Changes(NamedTuple):
    """The effect of toggling each point of a `Walk`.

    Attributes
    ----------
    form : array, shape (points,)
        The change of the form. It is negative for a point that is in the subset, and
        infinite if the datum needs that point.
    log_variance : array, shape (points,)
        For a point outside the subset, the log determinant of the scaled covariance of
        its prediction from the subset.
    """

    form: Array
    log_variance: Array


class Subsets:
    """The candidates for the stable set, ready for the test of any subset.

    Parameters
    ----------
    displacement : array, shape (points, axes)
        The displacements in metres, in any datum.
    covariance : array, shape (coordinates, coordinates)
        A non-singular covariance matrix of the coordinates that are present, in m².
    basis : array, shape (points, axes, defect)
        The matrix G of the free motions.
    present : array of bool, shape (points, axes)
        The coordinates that each point has.
    places : array, shape (points, 2)
        East and north in metres, or NaN.
    dof : int
        The degrees of freedom of the variance, or 0 if it is known.

    Attributes
    ----------
    count, axes, coordinates, defect : int
        The numbers of points, axes, present coordinates and free motions.
    sizes : array of int, shape (points,)
        How many coordinates each point has.
    bordered : array, shape (points * axes + 1, points * axes + 1)
        The scaled and bordered weight matrix. Its last entry is the form of all the
        points.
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
        self.displacement = displacement
        self.covariance = covariance
        self.basis = basis
        self.present = present
        self.places = places
        self.dof = dof
        self.defect = basis.shape[2]
        self.sizes = present.sum(axis=1)
        self.coordinates = len(covariance)
        self.bordered = self._bordered_weight()

    def _bordered_weight(self) -> Array:
        basis = self.basis[self.present]
        displacement = self.displacement[self.present]
        weight = np.linalg.inv(self.covariance)
        scale = 1 / np.sqrt(weight.diagonal())
        pull = weight @ basis
        weight -= pull @ np.linalg.solve(basis.T @ pull, pull.T)
        gradient = weight @ displacement
        bordered = np.empty((self.coordinates + 1, self.coordinates + 1))
        bordered[:-1, :-1] = weight * scale * scale[:, None]
        bordered[-1, :-1] = bordered[:-1, -1] = gradient * scale
        bordered[-1, -1] = max(float(gradient @ displacement), 0.0)
        if self.present.all():
            return bordered
        # Rows of zeros for the absent coordinates give every point a block of one size.
        rows = np.flatnonzero(np.append(self.present, True))
        padded = np.zeros((self.present.size + 1, self.present.size + 1))
        padded[np.ix_(rows, rows)] = bordered
        return padded

    def rank(self, stay: Array) -> Array:
        """Compute the rank of each subset's test: its coordinates minus the defect."""
        return stay @ self.sizes - self.defect

    def limit(self, stay: Array, alpha: float) -> Array:
        """Compute the largest form with which each subset passes at level `alpha`.

        A subset without redundancy gets -1, so that it never passes.
        """
        by_rank = _limits(self.coordinates, self.dof, alpha)
        return by_rank[np.maximum(self.rank(stay), 0)]

    def every(self, most_moved: int) -> Candidates:
        """List all subsets that fix the datum and omit at most `most_moved` points.

        They come with their forms, whether or not they pass.
        """
        # Each point in turn splits every subset so far into one in which it stays and
        # one in which it moves. For each subset, `states` has the bordered matrix of
        # the points still to come, and `code` has a bit set for each moved point.
        states = self.bordered[:, :, None]
        code = np.zeros(1, np.int64)
        moved = np.zeros(1, np.int64)
        for point in range(self.count):
            alive = np.flatnonzero(moved < most_moved)
            freed = states[:, :, alive]
            sound = np.ones(len(alive), bool)
            for axis in range(self.axes):
                pivot, column = freed[0, 0], freed[1:, 0]
                freed = freed[1:, 1:]
                if self.present[point, axis]:
                    sound &= pivot > _PIVOT
                    gain = column / np.maximum(pivot, _PIVOT) * sound
                    freed = freed - column[:, None] * gain
            if not sound.all():
                alive = alive[sound]
                freed = freed[:, :, sound]
            states = np.concatenate([states[self.axes :, self.axes :], freed], axis=2)
            code = np.append(code, code[alive] | (1 << point))
            moved = np.append(moved, moved[alive] + 1)
        bits = (code[:, None] >> np.arange(self.count)) & 1
        return Candidates(stay=bits == 0, form=np.maximum(states[0, 0], 0.0))


@lru_cache(maxsize=16)
def _block_cells(count: int, axes: int) -> Array:
    """The flat positions of each point's bordered block, with the points last."""
    rows = np.vstack(
        [np.arange(count * axes).reshape(count, axes).T, [count * axes] * count]
    )
    return rows[:, None] * (count * axes + 1) + rows[None, :]


@lru_cache(maxsize=256)
def _limits(largest: int, dof: int, alpha: float) -> Array:
    """The largest form that passes, for each rank from 0 to `largest`."""
    return np.array(
        [-1.0] + [rank * critical(rank, dof, alpha) for rank in range(1, largest + 1)]
    )


class Walk:
    """One subset, from which any point can be taken out or put back cheaply.

    `stay` is the subset to start from, by default all points. It must define the datum.
    A toggle replaces the attribute `stay` with a new array, so a caller may keep the
    old one.
    """

    def __init__(self, subsets: Subsets, stay: Array | None = None) -> None:
        self._subsets = subsets
        self.stay = np.ones(subsets.count, bool) if stay is None else stay.copy()
        self._matrix = subsets.bordered.copy()
        if not self.stay.all():
            self._sweep(np.flatnonzero(subsets.present & ~self.stay[:, None]), 1.0)

    @property
    def form(self) -> float:
        """The congruence form of the current subset."""
        return max(float(self._matrix[-1, -1]), 0.0)

    def _sweep(self, rows: Array, sign: float) -> None:
        """Sweep the matrix on these rows: a sign of 1 frees them, and -1 undoes it."""
        columns = self._matrix[:, rows]
        inverse = np.linalg.inv(columns[rows])
        gain = columns @ inverse
        self._matrix -= gain @ columns.T
        self._matrix[:, rows] = sign * gain
        self._matrix[rows] = sign * gain.T
        self._matrix[rows[:, None], rows] = -inverse

    def toggle(self, point: int) -> None:
        """Take a point out of the subset, or put it back."""
        rows = point * self._subsets.axes + np.flatnonzero(self._subsets.present[point])
        self._sweep(rows, 1.0 if self.stay[point] else -1.0)
        self.stay = self.stay.copy()
        self.stay[point] = not self.stay[point]

    def changes(self) -> Changes:
        """Compute the effect of toggling each point, without changing the subset."""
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
        return Changes(np.where(needed, np.inf, change), log_variance)
