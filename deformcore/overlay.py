"""Two epochs laid over each other: their common points, their common datum, and its stable set."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .datum import LINEAR, Datum, Motion, transformed
from .network import Array, NetworkError
from .search import Search, StableSet, stable_set
from .solution import Solution
from .subsets import Subsets

MOST_CANDIDATES = 1000


@lru_cache(maxsize=16)
def _matches(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[Array, Array]:
    number = {name: row for row, name in enumerate(second)}
    rows = np.array([number.get(name, -1) for name in first])
    return np.flatnonzero(rows >= 0), rows[rows >= 0]


def _measure_scale(a: Solution, b: Solution) -> bool:
    """Whether the epochs are free plane or 3D networks that each take their scale from their own lengths."""
    motions = {*a.motions, *b.motions}
    return Motion.EAST in motions and motions.isdisjoint({Motion.SCALE, Motion.PLAN_SCALE})


@dataclass(frozen=True, eq=False)
class Overlay:
    """Arrays follow the common points, which are the rows `in_a` of `a` and `in_b` of `b`.

    `shared` (points, 3) marks the coordinates that both epochs have, and `free` those of them
    that neither holds fixed. The datum has the larger of the two defects.
    """

    a: Solution
    b: Solution
    in_a: Array
    in_b: Array
    shared: Array
    free: Array
    reference: Array
    datum: Datum

    @classmethod
    def of(cls, a: Solution, b: Solution, free_scale: bool = False) -> Overlay:
        in_a, in_b = _matches(a.names, b.names)
        shared = a.active[in_a] & b.active[in_b] & ~(a.auxiliary[in_a] | b.auxiliary[in_b])[:, None]
        common = shared.any(axis=1)
        in_a, in_b, shared = in_a[common], in_b[common], shared[common]
        free = shared & (a.index[in_a] >= 0) & (b.index[in_b] >= 0)
        if not free.any():
            raise NetworkError("the two epochs have no point in common that could have moved")
        motions = {*a.motions, *b.motions}
        anchored = shared.copy()
        for solution, rows in ((a, in_a), (b, in_b)):
            if solution.motions:
                anchored &= solution.anchored[rows]
        if free_scale and _measure_scale(a, b) and shared[:, 0].any():
            motions.add(Motion.SCALE)
        datum = Datum.of(tuple(sorted(motions)), b.coordinates[in_b], free, anchored)
        return cls(a, b, in_a, in_b, shared, free, a.reference[in_a] & b.reference[in_b], datum)

    @property
    def measures_scale(self) -> bool:
        return _measure_scale(self.a, self.b)

    @cached_property
    def places(self) -> Array:
        return self.b.coordinates[self.in_b]

    @cached_property
    def basis(self) -> Array:
        return self.datum.basis(self.places) * self.free[:, :, None]

    @cached_property
    def difference(self) -> Array:
        return np.where(self.free, self.places - self.a.coordinates[self.in_a], 0.0)

    @cached_property
    def reach(self) -> float:
        """The network's radius."""
        return max(float(np.abs(self.places - self.datum.centre)[self.shared].max()), 1e-3)

    def mask(self, points: Array) -> Array:
        """The coordinates that carry the datum of these points, widened if they are too few."""
        return self.datum.widened(self.places, self.free & points[:, None], self.free)

    def displacement(self, mask: Array) -> Array:
        return transformed(self.difference, self.basis, mask)

    def cofactors(self, mask: Array) -> Array:
        """The displacements' (points, 3, 3) cofactors in the datum of `mask`."""
        total = np.zeros((len(mask), 3, 3))
        for solution, rows in ((self.a, self.in_a), (self.b, self.in_b)):
            own = np.zeros_like(solution.active)
            own[rows] = mask
            total += solution.blocks_in(self.datum, own)[rows]
        return total * (self.free[:, :, None] & self.free[:, None, :])

    def joint_cofactors(self, mask: Array) -> Array:
        """The sum of both epochs' pinned cofactor matrices for the masked coordinates."""
        return self.a.cofactors(self.a.index[self.in_a][mask]) + self.b.cofactors(self.b.index[self.in_b][mask])

    def aligned(self, mask: Array, robust: bool = False) -> Overlay:
        """With `b` turned and scaled onto `a` over `mask`, if that is more than an S-transformation can do."""
        if not self.datum.defect or not self.datum.fields[:, :, :3].any():
            return self
        rows, difference = self.basis[mask], self.difference[mask]
        amount = np.linalg.solve(rows.T @ rows, rows.T @ difference)
        turn = np.abs(amount @ self.datum.fields[:, :, :3].reshape(-1, 9)).max()
        # A point that moved far turns the fit, and could hide a true turn the other way.
        robust = robust and np.abs(difference - rows @ amount).max() > 10 * LINEAR * self.reach
        if turn < LINEAR and not robust:
            return self
        onto = self.a.coordinates[self.in_a]
        fit = (
            self.datum.fit_robustly(self.places, onto, mask)
            if robust
            else self.datum.fit(self.places, onto, mask * 1.0)
        )
        b = self.b.mapped(*fit)
        return replace(self, b=b, datum=replace(self.datum, centre=fit[0] @ self.datum.centre + fit[1]))

    def subsets(self, candidates: Array, variance: float, dof: int) -> Subsets:
        """The search problem among these points. Its datum is the part of the whole that they can carry."""
        mask = self.free & candidates[:, None]
        axes = mask.any(axis=0)
        basis, displacement = self.basis[candidates][:, axes], self.difference[candidates][:, axes]
        present = mask[candidates][:, axes]
        strength, mix = np.linalg.eigh(basis[present].T @ basis[present])
        basis = basis @ mix[:, strength > 1e-10]
        displacement = transformed(displacement, basis, present) * present
        return Subsets(
            displacement, variance * self.joint_cofactors(mask), basis, present, self.places[candidates, :2], dof
        )

    def searched(
        self, candidates: Array, variance: float, dof: int, method: Search | None, alpha: float
    ) -> tuple[Overlay, StableSet]:
        """The overlay aligned on its stable set, and that set as masks of the common points."""
        candidates = candidates & self.free.any(axis=1)
        if not 0 < candidates.sum() <= MOST_CANDIDATES:
            return self.aligned(self.mask(candidates)), StableSet(candidates, "untested")

        def among_all(points: Array) -> Array:
            mask = np.zeros(len(candidates), bool)
            mask[candidates] = points
            return mask

        overlay = self.aligned(self.mask(candidates), robust=method is not None)
        found = stable_set(overlay.subsets(candidates, variance, dof), method, alpha)
        found = replace(
            found,
            points=among_all(found.points),
            steps=tuple(replace(step, points=among_all(step.points)) for step in found.steps),
            rivals=tuple(among_all(rival) for rival in found.rivals),
        )
        if overlay is not self or (found.points != candidates).any():
            overlay = overlay.aligned(overlay.mask(found.points))
        return overlay, found
