"""The geometry that the fit to the datum uses in one epoch."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.series.rules import Rules
from deformcore.series.state.roster import Roster

from .covariances import BaselineCovariance, EpochCovariance


class Geometry:
    """The points, their free motions, and the latest and first epochs' covariances.

    Attributes
    ----------
    free : array of bool, shape (points, axes)
        The coordinates that are not held fixed.
    references : array of bool, shape (points,)
        The reference points that have such coordinates.
    basis : array, shape (points, axes, defect)
        The free motions.
    dof : int
        The degrees of freedom of the variance factor, or 0 if it is known.
    """

    def __init__(
        self,
        roster: Roster,
        rules: Rules,
        epoch: EpochCovariance,
        baseline: BaselineCovariance,
        dof: int,
    ) -> None:
        self.roster = roster
        self.rules = rules
        self.epoch = epoch
        self.baseline = baseline
        self.dof = dof
        self._datum = roster.datum()
        self._ranks: dict[bytes, int] = {}
        self.free = roster.free[:, rules.axes]
        self.references = roster.reference & self.free.any(axis=1)
        self.basis = self._datum.basis(roster.origin)[:, rules.axes]
        self.basis *= self.free[..., None]

    @property
    def defect(self) -> int:
        """The number of free motions."""
        return self._datum.defect

    @cached_property
    def groups(self) -> Array:
        """For each coordinate: 0 in the plan, 1 if sighted in height, 2 if levelled."""
        levelled = np.isnan(self.roster.origin[:, :1])
        return (np.array(self.rules.axes) == 2) * (1 + levelled)

    def carriers(self, points: Array) -> Array:
        """Mask the coordinates of `points`, adding others if they are too few."""
        free = self.roster.free
        mask = self._datum.widened(self.roster.origin, free & points[:, None], free)
        return mask[:, self.rules.axes]

    def _rank(self, coordinates: Array) -> int:
        key = coordinates.tobytes()
        if key not in self._ranks:
            rows = self.basis[coordinates]
            self._ranks[key] = int((np.linalg.eigvalsh(rows.T @ rows) > 1e-10).sum())
        return self._ranks[key]

    def _can_carry(self, points: Array) -> bool:
        """Whether these points fix every free motion."""
        return self._rank(self.free & points[:, None]) == self._rank(self.free)

    def can_place_epoch(self, points: Array, known: Array) -> bool:
        """Return whether the epoch measured enough of `points` to fix its datum.

        Only the `known` coordinates count: those that an earlier epoch measured.
        """
        if not self._can_carry(points & known.any(axis=1)):
            return True  # these points never fixed the datum without others
        measured = self.epoch.free & known
        return self._rank(self.carriers(points) & measured) == self._rank(measured)

    def are_enough(self, points: Array) -> bool:
        """Return whether `points` fix the datum with redundancy, and are a majority."""
        return bool(
            2 * points.sum() > self.references.sum()
            and (self.free & points[:, None]).sum() > self.defect
            and self._can_carry(points)
        )
