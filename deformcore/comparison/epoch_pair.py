"""Two epochs laid over each other: their common points, their common datum, and its stable set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.datum import LINEAR, Datum, Motion
from deformcore.network import Array, NetworkError

from .stable_set.search import Search, StableSet, Step, stable_set
from .stable_set.subsets import Subsets

MOST_CANDIDATES = 1000
T = TypeVar("T")


def _shared(method: Callable[..., T]) -> Callable[..., T]:
    """Remember a result that depends on the earlier epoch's layout, but not on its values. Do not write to it."""

    @wraps(method)
    def remembered(self: EpochPair, *masks: Array) -> T:
        key = (method, *(mask.tobytes() for mask in masks))
        if key not in self.memo:
            self.memo[key] = method(self, *masks)
        return self.memo[key]

    return remembered


def _measure_scale(a: Solution, b: Solution) -> bool:
    """Whether the epochs are free plane or 3D networks that each take their scale from their own lengths."""
    motions = {*a.motions, *b.motions}
    return Motion.EAST in motions and motions.isdisjoint(
        {Motion.SCALE, Motion.PLAN_SCALE}
    )


@dataclass(frozen=True, eq=False)
class EpochPair:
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
    memo: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, a: Solution, b: Solution, free_scale: bool = False) -> EpochPair:
        number = {name: row for row, name in enumerate(b.names)}
        rows = np.array([number.get(name, -1) for name in a.names])
        in_a, in_b = np.flatnonzero(rows >= 0), rows[rows >= 0]
        shared = (
            a.active[in_a]
            & b.active[in_b]
            & ~(a.auxiliary[in_a] | b.auxiliary[in_b])[:, None]
        )
        common = shared.any(axis=1)
        in_a, in_b, shared = in_a[common], in_b[common], shared[common]
        free = shared & (a.index[in_a] >= 0) & (b.index[in_b] >= 0)
        if not free.any():
            raise NetworkError(
                "the two epochs have no point in common that could have moved"
            )
        motions = {*a.motions, *b.motions}
        anchored = shared.copy()
        for solution, rows in ((a, in_a), (b, in_b)):
            if solution.motions:
                anchored &= solution.anchored[rows]
        if free_scale and _measure_scale(a, b) and shared[:, 0].any():
            motions.add(Motion.SCALE)
        datum = Datum.of(tuple(sorted(motions)), b.coordinates[in_b], free, anchored)
        return cls(
            a, b, in_a, in_b, shared, free, a.reference[in_a] & b.reference[in_b], datum
        )

    def over(self, a: Solution) -> EpochPair:
        """The same over another earlier epoch of the same layout, keeping all that was worked out."""
        return EpochPair(
            a,
            self.b,
            self.in_a,
            self.in_b,
            self.shared,
            self.free,
            self.reference,
            self.datum,
            self.memo,
        )

    @property
    def measures_scale(self) -> bool:
        return _measure_scale(self.a, self.b)

    @property
    @_shared
    def names(self) -> tuple[str, ...]:
        return tuple(self.a.names[row] for row in self.in_a.tolist())

    @property
    @_shared
    def movable(self) -> Array:
        return np.count_nonzero(self.free, axis=1) > 0

    @property
    @_shared
    def held(self) -> Array:
        return np.count_nonzero(self.shared & ~self.free, axis=1) > 0

    @property
    @_shared
    def places(self) -> Array:
        return self.b.coordinates[self.in_b]

    @property
    @_shared
    def basis(self) -> Array:
        return self.datum.basis(self.places) * self.free[:, :, None]

    @cached_property
    def difference(self) -> Array:
        return np.where(
            self.free, self.places - self.a.coordinates.take(self.in_a, axis=0), 0.0
        )

    @_shared
    def mask(self, points: Array) -> Array:
        """The coordinates that carry the datum of these points, widened if they are too few."""
        return self.datum.widened(self.places, self.free & points[:, None], self.free)

    @_shared
    def _fitter(self, mask: Array) -> Array:
        rows = self.basis[mask]
        return np.linalg.solve(rows.T @ rows, rows.T)

    def amount(self, mask: Array) -> Array:
        """How much of each free motion best explains the masked coordinates' differences."""
        return self._fitter(mask) @ self.difference[mask]

    def displacement(self, mask: Array) -> Array:
        shift = self.basis.reshape(self.free.size, self.datum.defect) @ self.amount(
            mask
        )
        return self.difference - shift.reshape(-1, 3)

    @_shared
    def _sides(self, mask: Array) -> tuple[Array, Array, Array]:
        """The mask on the earlier epoch's points, the later one's blocks, and which entries count."""
        in_a, in_b = np.zeros_like(self.a.active), np.zeros_like(self.b.active)
        in_a[self.in_a] = in_b[self.in_b] = mask
        return (
            in_a,
            self.b.blocks_in(self.datum, in_b)[self.in_b],
            self.free[:, :, None] * self.free[:, None, :] * 1.0,
        )

    def cofactors(self, mask: Array) -> Array:
        """The displacements' (points, 3, 3) cofactors in the datum of `mask`."""
        own, later, counted = self._sides(mask)
        return (
            self.a.blocks_in(self.datum, own).take(self.in_a, axis=0) + later
        ) * counted

    @_shared
    def unknowns(self, mask: Array) -> tuple[Array, Array]:
        """The masked coordinates' unknowns in each epoch."""
        return self.a.index[self.in_a][mask], self.b.index[self.in_b][mask]

    def joint_cofactors(self, mask: Array) -> Array:
        """The sum of both epochs' pinned cofactor matrices for the masked coordinates."""
        of_a, of_b = self.unknowns(mask)
        return self.a.cofactors(of_a) + self.b.cofactors(of_b)

    @_shared
    def _turning(self) -> tuple[Array, float]:
        """Each free motion's rotation and scale, and the network's radius."""
        reach = float(np.abs(self.places - self.datum.centre)[self.shared].max())
        return self.datum.fields[:, :, :3].reshape(-1, 9), reach

    def aligned(self, mask: Array, robust: bool = False) -> EpochPair:
        """With `b` turned and scaled onto `a` over `mask`, if that is more than an S-transformation can do."""
        turns, reach = self._turning()
        if not turns.any():
            return self
        # A point that moved far turns the fit, and could hide a true turn the other way.
        robust = (
            robust and np.abs(self.displacement(mask)[mask]).max() > 10 * LINEAR * reach
        )
        if not robust and np.abs(self.amount(mask) @ turns).max() < LINEAR:
            return self
        onto = self.a.coordinates[self.in_a]
        fit = (
            self.datum.fit_robustly(self.places, onto, mask)
            if robust
            else self.datum.fit(self.places, onto, mask * 1.0)
        )
        datum = replace(self.datum, centre=fit[0] @ self.datum.centre + fit[1])
        return replace(self, b=self.b.mapped(*fit), datum=datum, memo={})

    @_shared
    def _search_space(self, candidates: Array) -> tuple[Array, Array, Array, Array]:
        """The candidates' coordinates, as a mask and as (points, axes); their datum; and its fitter."""
        mask = self.free & candidates[:, None]
        axes = mask.any(axis=0)
        basis, present = self.basis[candidates][:, axes], mask[candidates][:, axes]
        strength, mix = np.linalg.eigh(basis[present].T @ basis[present])
        basis = basis @ mix[:, strength > 1e-10]
        return mask, present, basis, np.linalg.pinv(basis[present])

    def subsets(self, candidates: Array, variance: float, dof: int) -> Subsets:
        """The search problem among these points. Its datum is the part of the whole that they can carry."""
        mask, present, basis, fitter = self._search_space(candidates)
        displacement = np.zeros(present.shape)
        displacement[present] = self.difference[mask] - basis[present] @ (
            fitter @ self.difference[mask]
        )
        return Subsets(
            displacement,
            variance * self.joint_cofactors(mask),
            basis,
            present,
            self.places[candidates, :2],
            dof,
        )

    def searched(
        self,
        candidates: Array,
        variance: float,
        dof: int,
        method: Search | None,
        alpha: float,
    ) -> tuple[EpochPair, StableSet]:
        """The pair aligned on its stable set, and that set as masks of the common points."""
        candidates = candidates & self.movable
        if not 0 < np.count_nonzero(candidates) <= MOST_CANDIDATES:
            return self.aligned(self.mask(candidates)), StableSet(
                candidates, "untested"
            )

        def among_all(points: Array) -> Array:
            mask = np.zeros(len(candidates), bool)
            mask[candidates] = points
            return mask

        pair = self.aligned(self.mask(candidates), robust=method is not None)
        found = stable_set(pair.subsets(candidates, variance, dof), method, alpha)
        if pair is not self or not found.points.all():
            pair = pair.aligned(pair.mask(among_all(found.points)))
        steps = tuple(
            Step(among_all(step.points), step.statistic, step.critical, step.accepted)
            for step in found.steps
        )
        return pair, StableSet(
            among_all(found.points),
            found.status,
            steps,
            tuple(map(among_all, found.rivals)),
            found.marginal,
        )
