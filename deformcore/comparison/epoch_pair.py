"""A pair of epochs: their common points, and their common datum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.datum import LINEAR, Datum, Motion
from deformcore.network import Array, NetworkError

T = TypeVar("T")


def _shared(method: Callable[..., T]) -> Callable[..., T]:
    """Cache a method's result in the memo, which pairs of one layout share.

    The result may depend on the earlier epoch's layout, but not on its values. Callers
    must pass the arguments by position, and must not write to the result.
    """

    @wraps(method)
    def remembered(self: EpochPair, *masks: Array) -> T:
        key = (method, *(mask.tobytes() for mask in masks))
        if key not in self.memo:
            self.memo[key] = method(self, *masks)
        return self.memo[key]

    return remembered


def _measure_scale(a: Solution, b: Solution) -> bool:
    """Whether a plane or 3D pair is free to shift, but has lengths in both epochs."""
    motions = {*a.motions, *b.motions}
    scales = {Motion.SCALE, Motion.PLAN_SCALE}
    return Motion.EAST in motions and motions.isdisjoint(scales)


class _CofactorParts(NamedTuple):
    """The parts of the displacements' cofactors that pairs of one layout share."""

    earlier_mask: Array  # the datum's coordinates, among all of the earlier epoch's
    later_blocks: Array  # the later epoch's cofactors in that datum
    counted: Array  # 1 where both coordinates of an entry are free, and otherwise 0


class SearchSpace(NamedTuple):
    """The coordinates of the candidates for the stable set."""

    mask: Array  # (common points, 3)
    present: Array  # the same as (candidates, axes), without the axes that none has
    basis: Array  # (candidates, axes, defect): the motions that they determine
    fitter: Array  # maps their differences to the amount of each motion


@dataclass(frozen=True, eq=False)
class EpochPair:
    """Two epochs, reduced to their common points.

    The arrays follow those points. A `mask` argument selects free coordinates, and is
    shaped (points, 3).

    Attributes
    ----------
    a, b : Solution
        The earlier and the later epoch.
    in_a, in_b : array of int, shape (points,)
        The row of each common point in either epoch.
    shared : array of bool, shape (points, 3)
        The coordinates that both epochs have.
    free : array of bool, shape (points, 3)
        Those of them that neither epoch holds fixed.
    reference : array of bool, shape (points,)
        The points that are reference points in both epochs.
    datum : Datum
        The motions that either epoch leaves free.
    memo : dict
        Results that are shared with the pairs that `over` makes.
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
        """Match two epochs by the names of their points, leaving out auxiliary ones.

        The pair is not yet aligned. `free_scale` adds a change of scale to the free
        motions. Raises NetworkError if no common point could have moved.
        """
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
        reference = a.reference[in_a] & b.reference[in_b]
        return cls(a, b, in_a, in_b, shared, free, reference, datum)

    def over(self, a: Solution) -> EpochPair:
        """Return a pair with another earlier epoch, which shares this pair's memo.

        The new epoch must have the same `layout` as the old one.
        """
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
        """Whether a change of distance scale can be estimated between the epochs."""
        return _measure_scale(self.a, self.b)

    @property
    @_shared
    def names(self) -> tuple[str, ...]:
        """The names of the common points."""
        return tuple(self.a.names[row] for row in self.in_a.tolist())

    @property
    @_shared
    def movable(self) -> Array:
        """A mask of the points that have a free coordinate."""
        return np.count_nonzero(self.free, axis=1) > 0

    @property
    @_shared
    def held(self) -> Array:
        """A mask of the points of which either epoch holds a coordinate fixed."""
        return np.count_nonzero(self.shared & ~self.free, axis=1) > 0

    @property
    @_shared
    def places(self) -> Array:
        """The later epoch's coordinates in metres, shaped (points, 3)."""
        return self.b.coordinates[self.in_b]

    @property
    @_shared
    def basis(self) -> Array:
        """The matrix G on the free coordinates, shaped (points, 3, defect)."""
        return self.datum.basis(self.places) * self.free[:, :, None]

    @cached_property
    def difference(self) -> Array:
        """Later minus earlier in metres, before any S-transformation. 0 if not free."""
        return np.where(
            self.free, self.places - self.a.coordinates.take(self.in_a, axis=0), 0.0
        )

    @_shared
    def mask(self, points: Array) -> Array:
        """Return the mask of the coordinates that define the datum of some points.

        `points` is a mask, shaped (points,). The result has their free coordinates. If
        these are too few, those of the other points are added.
        """
        return self.datum.widened(self.places, self.free & points[:, None], self.free)

    @_shared
    def _motions(self, mask: Array) -> Array:
        return self.basis[mask]

    @_shared
    def _fitter(self, mask: Array) -> Array:
        """The matrix that maps the masked differences to the amount of each motion."""
        rows = self._motions(mask)
        return np.linalg.solve(rows.T @ rows, rows.T)

    def amount(self, mask: Array) -> Array:
        """Fit the free motions to the masked differences.

        Returns a coefficient for each column of `basis`, shaped (defect,).
        """
        return self._fitter(mask) @ self.difference[mask]

    def residual(self, mask: Array) -> Array:
        """Return the masked coordinates of `displacement` alone."""
        difference = self.difference[mask]
        return difference - self._motions(mask) @ (self._fitter(mask) @ difference)

    def displacement(self, mask: Array) -> Array:
        """S-transform the differences to the datum of `mask` (Radu & Coșarcă 41-45).

        The result is in metres, shaped (points, 3), with 0 for a coordinate that is not
        free.
        """
        basis = self.basis.reshape(self.free.size, self.datum.defect)
        shift = basis @ self.amount(mask)
        return self.difference - shift.reshape(-1, 3)

    @_shared
    def _cofactor_parts(self, mask: Array) -> _CofactorParts:
        earlier_mask = np.zeros_like(self.a.active)
        earlier_mask[self.in_a] = mask
        later_mask = np.zeros_like(self.b.active)
        later_mask[self.in_b] = mask
        return _CofactorParts(
            earlier_mask=earlier_mask,
            later_blocks=self.b.blocks_in(self.datum, later_mask)[self.in_b],
            counted=(self.free[:, :, None] & self.free[:, None, :]).astype(float),
        )

    def cofactors(self, mask: Array) -> Array:
        """Compute the cofactors of each point's displacement, in the datum of `mask`.

        They are the sum of both epochs' cofactors, in m², shaped (points, 3, 3).
        """
        parts = self._cofactor_parts(mask)
        earlier = self.a.blocks_in(self.datum, parts.earlier_mask)
        return (earlier.take(self.in_a, axis=0) + parts.later_blocks) * parts.counted

    @_shared
    def unknowns(self, mask: Array) -> tuple[Array, Array]:
        """Return the masked coordinates' unknowns in the earlier and later epoch."""
        return self.a.index[self.in_a][mask], self.b.index[self.in_b][mask]

    @_shared
    def _turning(self) -> tuple[Array, float]:
        """Each free motion's rotation and scale, and the network's radius."""
        reach = float(np.abs(self.places - self.datum.centre)[self.shared].max())
        return self.datum.fields[:, :, :3].reshape(-1, 9), reach

    def aligned(self, mask: Array, robust: bool = False) -> EpochPair:
        """Rotate and scale the later epoch onto the earlier one, if that is needed.

        An S-transformation is linear, so it can remove only a very small rotation or
        change of scale. If it is enough, this pair itself is returned. Otherwise the
        masked coordinates are fitted. `robust` allows for points that have moved far.
        """
        turns, reach = self._turning()
        if not turns.any():
            return self
        # A point that moved far rotates the fit, which could cancel a true rotation.
        if robust:
            robust = np.abs(self.residual(mask)).max() > 10 * LINEAR * reach
        if not robust and np.abs(self.amount(mask) @ turns).max() < LINEAR:
            return self
        onto = self.a.coordinates[self.in_a]
        if robust:
            linear, shift = self.datum.fit_robustly(self.places, onto, mask)
        else:
            linear, shift = self.datum.fit(self.places, onto, mask.astype(float))
        datum = replace(self.datum, centre=linear @ self.datum.centre + shift)
        return replace(self, b=self.b.mapped(linear, shift), datum=datum, memo={})

    @_shared
    def search_space(self, candidates: Array) -> SearchSpace:
        """Return the coordinates of the masked points, and the motions they fix."""
        mask = self.free & candidates[:, None]
        axes = mask.any(axis=0)
        basis = self.basis[candidates][:, axes]
        present = mask[candidates][:, axes]
        strength, mix = np.linalg.eigh(basis[present].T @ basis[present])
        basis = basis @ mix[:, strength > 1e-10]
        return SearchSpace(mask, present, basis, np.linalg.pinv(basis[present]))
