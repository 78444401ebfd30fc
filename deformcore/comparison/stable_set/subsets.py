"""The congruence form of any subset of the reference points, by low-rank updates.

The datum-free weight matrix W is bordered by W d for the displacements d, with the form
d' W d in its corner. Removing a point from the set is then a Schur complement of that
matrix. A subset is a mask, called `stay`, of the points that are taken to be stable. It
is shaped (points,), or (sets, points) for several subsets.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

PIVOT = 1e-9  # a smaller pivot counts as zero; the diagonal is scaled to at most 1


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


@dataclass(frozen=True, eq=False)
class Subsets:
    """The candidates for the stable set, ready for the test of any subset.

    Attributes
    ----------
    displacement : array, shape (points, axes)
        The displacements in metres, in any datum.
    covariance : array, shape (coordinates, coordinates)
        A non-singular covariance matrix of the coordinates that are present, in m².
    dof : int
        The degrees of freedom of the variance, or 0 if it is known.
    bordered : array, shape (points * axes + 1, points * axes + 1)
        The scaled and bordered weight matrix. Its last entry is the form of all the
        points.
    basis : array, shape (points, axes, defect)
        The matrix G of the free motions.
    present : array of bool, shape (points, axes)
        The coordinates that each point has.
    places : array, shape (points, 2)
        East and north in metres, or NaN.
    sizes : array of int, shape (points,)
        How many coordinates each point has.
    """

    displacement: Array
    covariance: Array
    dof: int
    bordered: Array
    basis: Array
    present: Array
    places: Array
    sizes: Array

    @classmethod
    def of_each(
        cls,
        displacements: Array,
        covariances: Array,
        dofs: Sequence[int],
        basis: Array,
        present: Array,
        places: Array,
    ) -> list[Subsets]:
        """Set up several comparisons of the same points at once.

        The first three arguments have one entry for each comparison.
        """
        bordered = _bordered(displacements[:, present], covariances, basis[present])
        if not present.all():
            # Zeros for the absent coordinates give every point a block of one size.
            rows = np.flatnonzero(np.append(present, True))
            padded = np.zeros((len(dofs), present.size + 1, present.size + 1))
            padded[:, rows[:, None], rows] = bordered
            bordered = padded
        sizes = present.sum(axis=1)
        each = zip(displacements, covariances, dofs, bordered)
        return [cls(*own, basis, present, places, sizes) for own in each]

    @property
    def count(self) -> int:
        """The number of points."""
        return len(self.present)

    @property
    def axes(self) -> int:
        """The number of axes that any point has."""
        return self.present.shape[1]

    @property
    def coordinates(self) -> int:
        """The number of coordinates that are present."""
        return len(self.covariance)

    @property
    def defect(self) -> int:
        """The number of free motions."""
        return self.basis.shape[2]

    def rank(self, stay: Array) -> Array:
        """Compute the rank of each subset's test: its coordinates minus the defect."""
        return stay @ self.sizes - self.defect

    def limit(self, stay: Array, alpha: float) -> Array:
        """Compute the largest form with which each subset passes at level `alpha`.

        A subset without redundancy gets -1, so that it never passes.
        """
        return self.limits(alpha).take(self.rank(stay), mode="clip")

    def limits(self, alpha: float) -> Array:
        """Return that largest form for every rank from 0 on. Do not write to it."""
        return _limits(self.coordinates, self.dof, alpha)

    def every(self, most_moved: int, largest_form: float = np.inf) -> Candidates:
        """List all subsets that fix the datum and omit at most `most_moved` points.

        They come with their forms. Those above `largest_form` are left out.
        """
        # Each point in turn splits every subset so far into one in which it stays and
        # one in which it moves. For each subset, `states` has the bordered matrix of
        # the points still to come, and `code` has a bit set for each moved point.
        states = self.bordered[:, :, None]
        code = np.zeros(1, np.int64)
        moved = np.zeros(1, np.int64)
        for point in range(self.count):
            alive = np.flatnonzero(moved < most_moved)
            freed = states.take(alive, axis=2)
            sound = np.ones(len(alive), bool)
            for axis in range(self.axes):
                pivot, column = freed[0, 0], freed[1:, 0]
                freed = freed[1:, 1:]
                if self.present[point, axis]:
                    sound &= pivot > PIVOT
                    gain = column / np.maximum(pivot, PIVOT) * sound
                    freed = freed - column[:, None] * gain
            if not sound.all():
                alive = alive[sound]
                freed = freed.compress(sound, axis=2)
            states = np.concatenate([states[self.axes :, self.axes :], freed], axis=2)
            code = np.concatenate([code, code[alive] | (1 << point)])
            moved = np.concatenate([moved, moved[alive] + 1])
        kept = states[0, 0] <= largest_form
        bits = (code[kept, None] >> np.arange(self.count)) & 1
        return Candidates(stay=bits == 0, form=np.maximum(states[0, 0, kept], 0.0))


def _bordered(displacements: Array, covariances: Array, basis: Array) -> Array:
    """The scaled and bordered weight matrix of each comparison."""
    count, size = displacements.shape
    weight = np.linalg.inv(covariances)
    scale = 1 / np.sqrt(np.diagonal(weight, axis1=1, axis2=2))
    pull = weight @ basis
    weight -= pull @ np.linalg.solve(basis.T @ pull, np.swapaxes(pull, 1, 2))
    gradient = (weight @ displacements[..., None])[..., 0]
    bordered = np.empty((count, size + 1, size + 1))
    bordered[:, :-1, :-1] = weight * scale[:, None] * scale[..., None]
    bordered[:, -1, :-1] = bordered[:, :-1, -1] = gradient * scale
    bordered[:, -1, -1] = np.maximum((gradient * displacements).sum(axis=1), 0.0)
    return bordered


@lru_cache(maxsize=256)
def _limits(largest: int, dof: int, alpha: float) -> Array:
    """The largest form that passes, for each rank from 0 to `largest`."""
    return np.array(
        [-1.0] + [rank * critical(rank, dof, alpha) for rank in range(1, largest + 1)]
    )
