"""Marks that were knocked, with no tie to their old place.

The step is estimated once, as the first position after it less the position that the
point's course foretold. What is left of it is an error that all later epochs share, so
the tests leave a step at that epoch free.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .course import Estimate
from .growing import Growing, per_point
from .history import History

_FREE = 1e3  # times its variance, which leaves a step as good as free


@dataclass(eq=False, kw_only=True)
class Knocks(Growing):
    """The knocks so far.

    Attributes
    ----------
    pending : array of bool, shape (points, axes)
        The coordinates that have not been measured since their knock.
    total : array, shape (points, axes)
        The sum of the steps that have been taken out, in mm.
    rows, epochs : array of int, shape (knocks,)
        Each knock's point, and the first epoch that measured it afterwards.
    variances : array, shape (knocks, axes)
        Those of each estimated step, in mm².
    """

    pending: Array = per_point(False)
    total: Array = per_point(0.0)
    rows: Array
    epochs: Array
    variances: Array

    @classmethod
    def empty(cls, axes: int) -> Knocks:
        """Make the knocks of no points, with so many `axes`."""
        return cls(
            pending=np.zeros((0, axes), bool),
            total=np.zeros((0, axes)),
            rows=np.zeros(0, int),
            epochs=np.zeros(0, int),
            variances=np.zeros((0, axes)),
        )

    def note(self, knocked: Array, step: Estimate, epoch: int) -> None:
        """Note that the masked, `knocked` coordinates made a `step` in `epoch`."""
        rows = np.flatnonzero(knocked.any(axis=1))
        self.pending &= ~knocked
        self.total += np.where(knocked, step.value, 0.0)
        self.rows = np.append(self.rows, rows)
        self.epochs = np.append(self.epochs, np.full(len(rows), epoch))
        variances = np.where(knocked, step.sigma**2, 0.0)
        self.variances = np.concatenate([self.variances, variances[rows]])

    def variance_since(self, epoch: int) -> Array:
        """Return what the knocks after `epoch` add to each coordinate's variance."""
        variance = np.zeros(self.total.shape)
        later = self.epochs > epoch
        np.add.at(variance, self.rows[later], self.variances[later])
        return variance

    def free_steps(
        self, covariance: Array, present: Array, rows: Array, history: History
    ) -> None:
        """Let the courses of knocked points step at their knocks.

        Parameters
        ----------
        covariance : array, shape (rows, axes, slots, slots)
            That of some courses. It is changed.
        present : array of bool, shape (rows, axes, slots)
            The positions that take part.
        rows, history : array of int, History
            The courses' points, and their slots.
        """
        for row, epoch, variance in zip(self.rows, self.epochs, self.variances):
            share_after = ((history.last_epoch - epoch + 1) / history.sizes).clip(0, 1)
            step = share_after * present[rows == row]
            both = step[..., :, None] * step[..., None, :]
            covariance[rows == row] += _FREE * variance.max() * both
