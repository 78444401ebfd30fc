"""Marks that were knocked or replaced, and so made a step that is not a movement.

The step is estimated once, as the first position after it minus the position that the
point's trend predicts. A knock's step is taken out. A replaced mark's declared offset
has been taken out already, so its step is only recorded. In both cases an error remains
that all later epochs share, so the tests allow a free step at that epoch.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .growing import Growing, per_point


@dataclass(eq=False, kw_only=True)
class Knocks(Growing):
    """The knocks and replacements so far.

    Attributes
    ----------
    knocked, replaced : array of bool, shape (points, axes)
        The coordinates that have not been measured since their knock or replacement.
    rows, epochs : array of int, shape (knocks,)
        Each one's point, and the first epoch that measured it afterwards.
    steps, variances : array, shape (knocks, axes)
        Its estimated step in mm, and the variance of that.
    taken_out : array of bool, shape (knocks,)
        Whether the step was taken out: true for a knock, false for a replacement.
    """

    knocked: Array = per_point(False)
    replaced: Array = per_point(False)
    rows: Array
    epochs: Array
    steps: Array
    variances: Array
    taken_out: Array

    @classmethod
    def empty(cls, axes: int) -> Knocks:
        """Return an instance with no points."""
        return cls(
            knocked=np.zeros((0, axes), bool),
            replaced=np.zeros((0, axes), bool),
            rows=np.zeros(0, int),
            epochs=np.zeros(0, int),
            steps=np.zeros((0, axes)),
            variances=np.zeros((0, axes)),
            taken_out=np.zeros(0, bool),
        )

    @property
    def pending(self) -> Array:
        """A mask of the coordinates whose step has yet to be estimated."""
        return self.knocked | self.replaced

    def expect(self, knocked: Array, replaced: Array) -> None:
        """Mark coordinates whose step is estimated when they are next measured."""
        self.knocked |= knocked
        self.replaced |= replaced

    def note(self, stepped: Array, step: Array, variance: Array, epoch: int) -> None:
        """Record the estimated steps of the `stepped` coordinates."""
        rows = np.flatnonzero(stepped.any(axis=1))
        self.rows = np.append(self.rows, rows)
        self.epochs = np.append(self.epochs, np.full(len(rows), epoch))
        self.steps = np.concatenate([self.steps, np.where(stepped, step, 0.0)[rows]])
        variances = np.where(stepped, variance, 0.0)
        self.variances = np.concatenate([self.variances, variances[rows]])
        self.taken_out = np.append(self.taken_out, self.knocked[rows].any(axis=1))
        self.knocked &= ~stepped
        self.replaced &= ~stepped

    @property
    def total(self) -> Array:
        """The sum of the steps that have been taken out of each coordinate, in mm."""
        return self._summed(self.steps, self.taken_out)

    def variance_since(self, epoch: int | Array) -> Array:
        """Return what the knocks after `epoch` add to each coordinate's variance.

        Each point may have an `epoch` of its own.
        """
        is_later = self.epochs > np.broadcast_to(epoch, len(self.knocked))[self.rows]
        return self._summed(self.variances, self.taken_out & is_later)

    def _summed(self, values: Array, chosen: Array) -> Array:
        total = np.zeros(self.knocked.shape)
        np.add.at(total, self.rows[chosen], values[chosen])
        return total
