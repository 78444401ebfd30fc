"""The datum of a series, to which each epoch is fitted.

It is made of the mean positions of the pillars that have held.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.comparison.epoch_pair import MOST_CANDIDATES, EpochPair
from deformcore.datum import Motion
from deformcore.network import Array


@dataclass(eq=False)
class Frame:
    """Every point so far.

    A pillar's `total` sums its positions in `count` epochs. Any other point has only
    its first position there.
    """

    names: Array
    total: Array
    count: Array
    anchored: Array
    pillars: Array
    cofactors: Array  # summed likewise, for three coordinates of each of the `pillars`
    motions: Array

    @classmethod
    def empty(cls) -> Frame:
        """Make a frame that has no points yet."""
        shape = (0, 3)
        indices = np.zeros(0, int)
        return cls(
            np.zeros(0, str),
            np.zeros(shape),
            np.zeros(shape, int),
            np.zeros(shape, bool),
            indices,
            np.zeros((0, 0)),
            indices,
        )

    def rows_of(self, solution: Solution) -> Array:
        """Find the row here of each of the epoch's points, adding the new ones.

        A point that is not compared gets -1.
        """
        compared = solution.active.any(axis=1) & ~solution.auxiliary
        number = {name: row for row, name in enumerate(self.names.tolist())}
        known = len(number)
        rows = np.array(
            [
                number.setdefault(n, len(number)) if c else -1
                for n, c in zip(solution.names, compared)
            ]
        )
        if len(number) > known:
            self.names = np.array(list(number))
            grown = ((0, len(number) - known), (0, 0))
            self.total, self.count, self.anchored = (
                np.pad(a, grown) for a in (self.total, self.count, self.anchored)
            )
            fresh = rows >= known
            self.anchored[rows[fresh]] = solution.anchored[fresh]
            self.pillars = np.append(self.pillars, rows[fresh & solution.reference])
            if len(self.pillars) <= MOST_CANDIDATES:
                self.cofactors = np.pad(
                    self.cofactors, (0, 3 * len(self.pillars) - len(self.cofactors))
                )
        return rows

    def as_solution(self, like: Solution, rows: Array, scale: float) -> Solution:
        """The mean as an epoch to compare with, in the variance unit of `like`."""
        known = self.count > 0
        mean = np.divide(
            self.total, self.count, out=np.full(known.shape, np.nan), where=known
        )
        # On an axis that is new, this epoch is the baseline.
        for axis in np.flatnonzero(~known.any(axis=0)):
            mean[rows[rows >= 0], axis] = like.coordinates[rows >= 0, axis]
        kept = len(self.cofactors) if len(self.pillars) <= MOST_CANDIDATES else 0
        index = np.full(known.shape, kept)
        if kept:
            index[self.pillars] = np.arange(kept).reshape(-1, 3)
        counts = np.maximum(self.count[self.pillars].ravel()[:kept], 1)
        return replace(
            like,
            names=tuple(self.names.tolist()),
            coordinates=mean,
            reference=np.isin(np.arange(len(known)), self.pillars),
            auxiliary=np.zeros(len(known), bool),
            anchored=self.anchored,
            index=index,
            motions=tuple(Motion(number) for number in self.motions),
            kept=np.arange(kept),
            kept_rows=self.cofactors[:kept, :kept] / np.outer(counts, counts) / scale,
        )

    def forget(self) -> None:
        """Clear all sums, but keep the points."""
        for sums in (self.total, self.count, self.cofactors):
            sums[:] = 0

    def absorb(
        self, pair: EpochPair, rows: Array, position: Array, steady: Array, scale: float
    ) -> None:
        """Add the epoch's new coordinates, and all those of its `steady` pillars.

        The arrays follow the points of the later epoch of `pair`.
        """
        epoch = pair.b
        self.motions = np.union1d(self.motions, epoch.motions).astype(int)
        taken = (
            epoch.active
            & (rows >= 0)[:, None]
            & (steady[:, None] | (self.count[rows] == 0))
        )
        self.total[rows[rows >= 0]] += np.where(taken, position, 0.0)[rows >= 0]
        self.count[rows[rows >= 0]] += taken[rows >= 0]
        taken &= np.isin(rows, self.pillars)[:, None] & (epoch.index >= 0)
        if taken.any() and len(self.pillars) <= MOST_CANDIDATES:
            basis = pair.datum.basis(epoch.coordinates)
            dual = np.linalg.pinv((basis * steady[:, None, None])[taken], 1e-8)
            cofactors = epoch.cofactors(epoch.index[taken])
            cofactors = cofactors - basis[taken] @ (dual @ cofactors)
            cofactors = cofactors - (cofactors @ dual.T) @ basis[taken].T
            slots = (3 * np.searchsorted(self.pillars, rows)[:, None] + np.arange(3))[
                taken
            ]
            self.cofactors[np.ix_(slots, slots)] += scale * cofactors


def placed(pair: EpochPair, points: Array) -> tuple[Array, Array]:
    """The later epoch's positions and cofactors, in the datum of these points.

    `points` is a mask of the common points. The results cover all of the epoch's.
    """
    epoch, mask = pair.b, pair.mask(points)
    own = np.zeros_like(epoch.active)
    own[pair.in_b] = mask
    shift = pair.datum.basis(epoch.coordinates) @ pair.amount(mask) * (epoch.index >= 0)
    return epoch.coordinates - shift, epoch.blocks_in(pair.datum, own)


def minimal_datums(pair: EpochPair, candidates: Array) -> list[Array]:
    """A spread of the smallest sets that carry the datum.

    They are all that is left when no set is congruent.
    """
    points = np.flatnonzero(candidates)
    points = points[np.unique(np.linspace(0, len(points) - 1, 6).astype(int))]
    for size in (1, 2, 3):
        sets = (
            np.isin(np.arange(len(candidates)), chosen)
            for chosen in combinations(points, size)
        )
        if found := list(
            islice(
                (
                    s
                    for s in sets
                    if pair.datum.spans(pair.places, pair.free & s[:, None])
                ),
                15,
            )
        ):
            return found
    return []
