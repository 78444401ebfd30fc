"""The points of a series, and the placing of each new epoch among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.comparison.epoch_pair import EpochPair
from deformcore.datum import Datum, Motion
from deformcore.network import Array, NetworkError
from deformcore.series.rules import MM, Rules

from .growing import Growing, per_point


class Placed(NamedTuple):
    """An epoch, rotated and shifted roughly onto the series.

    Its arrays follow the roster's points and the followed axes.

    Attributes
    ----------
    solution : Solution
        The rotated epoch.
    offset : array, shape (points, axes)
        Millimetres from the roster's origin, or NaN where the epoch has no coordinate.
    unknowns : array of int, shape (points, axes)
        Each coordinate's unknown in `solution`, or -1 if it is absent or held.
    blocks : array, shape (points, axes, axes)
        The pinned cofactors of each point, in mm².
    responses : array, shape (points, axes, errors)
        The displacement in mm for one unit of each shared error.
    """

    solution: Solution
    offset: Array
    unknowns: Array
    blocks: Array
    responses: Array


@dataclass(eq=False, kw_only=True)
class Roster(Growing):
    """Every point so far, in the order in which they appeared.

    Attributes
    ----------
    names : array of str, shape (points,)
        Their names.
    origin : array, shape (points, 3)
        Each coordinate in metres when it was first measured, or NaN.
    reference : array of bool, shape (points,)
        The reference points.
    free, anchored : array of bool, shape (points, 3)
        The coordinates that have been unknowns; and those that every epoch with a free
        datum held or observed as positions.
    motions : array of int
        The motions that any epoch has left free.
    """

    names: Array
    origin: Array = per_point(np.nan)
    reference: Array = per_point(False)
    free: Array = per_point(False)
    anchored: Array = per_point(True)
    motions: Array

    @classmethod
    def empty(cls) -> Roster:
        """Make a roster of no points."""
        return cls(
            names=np.zeros(0, str),
            origin=np.zeros((0, 3)),
            reference=np.zeros(0, bool),
            free=np.zeros((0, 3), bool),
            anchored=np.zeros((0, 3), bool),
            motions=np.zeros(0, int),
        )

    def enrol(self, solution: Solution) -> Array:
        """Add an epoch's new points, except for the auxiliary ones.

        Returns the row in `solution` of each of the roster's points, or -1: (points,).
        """
        followed = np.flatnonzero(solution.active.any(axis=1) & ~solution.auxiliary)
        row_of = {solution.names[row]: row for row in followed.tolist()}
        names = list(dict.fromkeys([*self.names.tolist(), *row_of]))
        if len(names) > len(self.names):
            self.add_points(len(names) - len(self.names))
            self.names = np.array(names)
        return np.array([row_of.get(name, -1) for name in names], int)

    def mask_of(self, names: Sequence[str]) -> Array:
        """Return a mask of the named points."""
        return np.isin(self.names, names) if names else np.zeros(len(self.names), bool)

    def move_origin(self, amount: Array, axes: tuple[int, ...]) -> None:
        """Move the origin by `amount`, in mm along these axes."""
        self.origin[:, axes] += amount / MM

    def datum(self) -> Datum:
        """Return the motions that the series' datum has to fix."""
        motions = tuple(Motion(number) for number in self.motions.tolist())
        known = np.isfinite(self.origin)
        return Datum.of(motions, self.origin, self.free, self.anchored & known)

    def place(
        self, solution: Solution, rows: Array, trusted: Array, rules: Rules
    ) -> Placed:
        """Bring an epoch close enough to the origin for a linear fit to do the rest.

        A new coordinate sets its own origin. `rows` is the result of `enrol`.
        The epoch is fitted on the `trusted` points (points,), and on others too if
        those are too few.
        """
        motions = set(solution.motions)
        coordinates = solution.coordinates
        try:
            pair = EpochPair.of(
                self._as_solution(solution), solution, rules.criteria.free_scale
            )
        except NetworkError:  # nothing in common, as in the first epoch
            pass
        else:
            mask = pair.mask(trusted[pair.in_a])
            pair = pair.aligned(mask, robust=True)
            solution = pair.b
            shift = pair.datum.basis(solution.coordinates) @ pair.amount(mask)
            coordinates = solution.coordinates - shift * (solution.index >= 0)
            if rules.criteria.free_scale and pair.measures_scale:
                motions.add(Motion.SCALE)

        present = rows >= 0
        axes = list(rules.axes)

        def in_roster(values: Array, missing: float) -> Array:
            spread = np.full((len(rows), *values.shape[1:]), missing, values.dtype)
            spread[present] = values[rows[present]]
            return spread

        position = in_roster(coordinates, np.nan)
        unknowns = in_roster(solution.index, -1)
        self.origin = np.where(np.isnan(self.origin), position, self.origin)
        self.reference[present] = solution.reference[rows[present]]
        self.free |= unknowns >= 0
        if solution.motions:
            self.anchored &= in_roster(solution.anchored, True) | np.isnan(position)
        self.motions = np.union1d(self.motions, list(motions)).astype(int)
        return Placed(
            solution=solution,
            offset=MM * (position - self.origin)[:, axes],
            unknowns=unknowns[:, axes],
            blocks=MM**2 * in_roster(solution.blocks, 0.0)[:, axes][:, :, axes],
            responses=MM * in_roster(solution.responses, 0.0)[:, axes],
        )

    def _as_solution(self, like: Solution) -> Solution:
        """The origin as an epoch to pair with. It has no cofactors."""
        return replace(
            like,
            names=tuple(self.names.tolist()),
            coordinates=self.origin,
            reference=self.reference,
            auxiliary=np.zeros(len(self.names), bool),
            anchored=self.anchored,
            index=np.where(self.free, 0, -1),
            motions=tuple(Motion(number) for number in self.motions.tolist()),
        )
