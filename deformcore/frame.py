"""The datum of a series: the mean positions of the pillars that have held, to which each epoch is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from .components import EXACT
from .datum import Motion
from .distributions import critical
from .network import Array
from .overlay import MOST_CANDIDATES, Overlay
from .solution import Solution

_HOMOGENEITY = 0.005  # on each side


@dataclass(eq=False)
class PooledVariance:
    """The variance of the stated precisions, pooled over the epochs that agree on it."""

    form: float = 0.0
    dof: int = 0

    @property
    def value(self) -> float:
        return self.form / self.dof if self.dof else 1.0

    def take(self, solution: Solution) -> tuple[float, int]:
        """Pool an epoch. Returns what `value` times its cofactors must be multiplied by, and the tests' dof."""
        if solution.stated_vtpv <= EXACT * solution.dof or not solution.dof:
            return 1.0, self.dof
        own, scale = solution.stated_vtpv / solution.dof, solution.vtpv / solution.stated_vtpv
        ratio = own / self.value
        if self.dof and ratio > critical(solution.dof, self.dof, _HOMOGENEITY):
            return scale * ratio, min(self.dof, solution.dof)
        if self.dof and 1 / ratio > critical(self.dof, solution.dof, _HOMOGENEITY):
            # An epoch that looks better than the rest is believed only as far as its redundancy proves it.
            return scale * min(ratio / critical(solution.dof, 0, 0.99), 1.0), self.dof
        self.form, self.dof = self.form + solution.stated_vtpv, self.dof + solution.dof
        return scale, self.dof


@dataclass(eq=False)
class Frame:
    """Every point so far. A pillar's `total` sums its positions in `count` epochs; any other point has its first."""

    names: Array
    total: Array
    count: Array
    anchored: Array
    pillars: Array
    cofactors: Array  # summed likewise, for three coordinates of each of the `pillars`
    motions: Array

    @classmethod
    def empty(cls) -> Frame:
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
        """Each of the epoch's points' row here, or -1 if it is not compared. New points are added."""
        compared = solution.active.any(axis=1) & ~solution.auxiliary
        number = {name: row for row, name in enumerate(self.names.tolist())}
        known = len(number)
        rows = np.array([number.setdefault(n, len(number)) if c else -1 for n, c in zip(solution.names, compared)])
        if len(number) > known:
            self.names = np.array(list(number))
            grown = ((0, len(number) - known), (0, 0))
            self.total, self.count, self.anchored = (np.pad(a, grown) for a in (self.total, self.count, self.anchored))
            fresh = rows >= known
            self.anchored[rows[fresh]] = solution.anchored[fresh]
            self.pillars = np.append(self.pillars, rows[fresh & solution.reference])
            if len(self.pillars) <= MOST_CANDIDATES:
                self.cofactors = np.pad(self.cofactors, (0, 3 * len(self.pillars) - len(self.cofactors)))
        return rows

    def as_solution(self, like: Solution, scale: float) -> Solution:
        """The mean as an epoch to compare with, its cofactors in the unit of `like`'s."""
        known = self.count > 0
        kept = len(self.cofactors) if len(self.pillars) <= MOST_CANDIDATES else 0
        index = np.full(known.shape, kept)
        if kept:
            index[self.pillars] = np.arange(kept).reshape(-1, 3)
        counts = np.maximum(self.count[self.pillars].ravel()[:kept], 1)
        return replace(
            like,
            names=tuple(self.names.tolist()),
            coordinates=np.divide(self.total, self.count, out=np.full(known.shape, np.nan), where=known),
            reference=np.isin(np.arange(len(known)), self.pillars),
            auxiliary=np.zeros(len(known), bool),
            anchored=self.anchored,
            index=index,
            motions=tuple(Motion(number) for number in self.motions),
            kept=np.arange(kept),
            kept_rows=self.cofactors[:kept, :kept] / np.outer(counts, counts) / scale,
        )

    def absorb(self, overlay: Overlay, rows: Array, position: Array, steady: Array, scale: float) -> None:
        """Add the epoch's new coordinates, and all those of its `steady` pillars. Arrays follow its points."""
        epoch = overlay.b
        self.motions = np.union1d(self.motions, epoch.motions).astype(int)
        taken = epoch.active & (rows >= 0)[:, None] & (steady[:, None] | (self.count[rows] == 0))
        self.total[rows[rows >= 0]] += np.where(taken, position, 0.0)[rows >= 0]
        self.count[rows[rows >= 0]] += taken[rows >= 0]
        taken &= np.isin(rows, self.pillars)[:, None] & (epoch.index >= 0)
        if taken.any() and len(self.pillars) <= MOST_CANDIDATES:
            basis = overlay.datum.basis(epoch.coordinates)
            dual = np.linalg.pinv((basis * steady[:, None, None])[taken], 1e-8)
            cofactors = epoch.cofactors(epoch.index[taken])
            cofactors = cofactors - basis[taken] @ (dual @ cofactors)
            cofactors = cofactors - (cofactors @ dual.T) @ basis[taken].T
            slots = (3 * np.searchsorted(self.pillars, rows)[:, None] + np.arange(3))[taken]
            self.cofactors[np.ix_(slots, slots)] += scale * cofactors


def placed(overlay: Overlay, points: Array) -> tuple[Array, Array]:
    """All of the later epoch's positions and cofactors, in the datum of these common points."""
    epoch, mask = overlay.b, overlay.mask(points)
    own = np.zeros_like(epoch.active)
    own[overlay.in_b] = mask
    shift = overlay.datum.basis(epoch.coordinates) @ overlay.amount(mask) * (epoch.index >= 0)
    return epoch.coordinates - shift, epoch.blocks_in(overlay.datum, own)


def minimal_datums(overlay: Overlay, candidates: Array) -> list[Array]:
    """A spread of the smallest sets that carry the datum: all that is left when no set is congruent."""
    points = np.flatnonzero(candidates)
    points = points[np.unique(np.linspace(0, len(points) - 1, 6).astype(int))]
    for size in (1, 2, 3):
        sets = (np.isin(np.arange(len(candidates)), chosen) for chosen in combinations(points, size))
        if found := list(
            islice((s for s in sets if overlay.datum.spans(overlay.places, overlay.free & s[:, None])), 15)
        ):
            return found
    return []
