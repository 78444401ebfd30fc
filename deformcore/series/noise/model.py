"""Each point's noise beyond the stated one, and how well that is known."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series.state.growing import Growing, per_point

from .likelihood import LEVELS, kinds
from .processes import Process


class Caution(IntEnum):
    """Which noises a test allows for."""

    PLAUSIBLE = 0  # to report a movement
    POSSIBLE = 1  # to confirm it


@dataclass(eq=False, kw_only=True)
class Noise(Growing):
    """The estimated noise, along each point's principal axes.

    Attributes
    ----------
    turn : array, shape (points, axes, axes)
        Those axes, as columns.
    variances : array, shape (points, axes, processes)
        The estimated ("shown") noise: the mean of the plausible ones, in mm².
    unit : array, shape (points, axes)
        The variance in mm² that a level of 1 stands for.
    posterior : array, shape (points, axes, cautions, kinds, levels)
        The chance of each noise, among those that each `Caution` allows for.
    unproven : array of bool, shape (points,)
        Whether the noise is too large to be told from movement in so few epochs.
    epochs : array of int, shape (points,)
        How many epochs each point had when this was estimated.
    """

    turn: Array = per_point(0.0)
    variances: Array = per_point(0.0)
    unit: Array = per_point(0.0)
    posterior: Array = per_point(0.0)
    unproven: Array = per_point(False)
    epochs: Array = per_point(0)

    @classmethod
    def empty(cls, axes: int) -> Noise:
        """Return an instance with no points."""
        return cls(
            turn=np.zeros((0, axes, axes)),
            variances=np.zeros((0, axes, len(Process))),
            unit=np.zeros((0, axes)),
            posterior=np.zeros((0, axes, 2, len(kinds()), len(LEVELS)), np.float32),
            unproven=np.zeros(0, bool),
            epochs=np.zeros(0, int),
        )

    def add_points(self, count: int) -> None:
        """Append `count` points, with no noise and the site's axes."""
        super().add_points(count)
        self.turn[-count:] = np.eye(self.turn.shape[1])
        self.posterior[-count:, ..., 0, 0] = 1.0

    def _under_each(self, rows: Array, variance: Array, of_processes: Array) -> Array:
        """The variance of a contrast under each kind and level, on one last axis."""
        learned = (self.variances[rows] * of_processes).sum(axis=-1)
        stated = np.maximum(variance - learned, 1e-9 * variance + 1e-300)
        of_kinds = self.unit[rows][..., None] * (of_processes @ kinds().T).clip(0)
        under_each = stated[..., None, None] + of_kinds[..., None] * LEVELS
        return under_each.reshape(*variance.shape, len(kinds()) * len(LEVELS))

    def _largest_first(
        self, rows: Array, variance: Array, of_processes: Array, caution: Caution
    ) -> tuple[Array, Array]:
        """A contrast's variances in falling order, and the chance of each or more."""
        under_each = self._under_each(rows, variance, of_processes)
        order = np.argsort(-under_each, axis=-1)
        chances = self.posterior[rows, :, caution].reshape(under_each.shape)
        reached = np.take_along_axis(chances, order, -1).cumsum(axis=-1, dtype=float)
        return np.take_along_axis(under_each, order, -1), reached / reached[..., -1:]

    def p_value(
        self,
        rows: Array,
        value: Array,
        variance: Array,
        of_processes: Array,
        caution: Caution,
    ) -> Array:
        """Return each point's p-value, shaped (rows,), averaged over its noises.

        A mark that is poor on one axis is poor on all, so the axes' variances are taken
        at the same quantile. With one noise that is known to n degrees of freedom, this
        is Student's test, or Fisher's for several axes.

        Parameters
        ----------
        rows : array of int
            The points.
        value, variance : array, shape (rows, axes)
            Each contrast, and its variance under the estimated noise. The variance is
            0 on an axis that the point lacks.
        of_processes : array, shape (rows, axes, processes)
            What one unit of each process adds to that variance.
        caution : Caution
            Which noises to average over.
        """
        variances, reached = self._largest_first(rows, variance, of_processes, caution)
        points, axes, noises = variances.shape
        # Between two of these quantiles, no axis changes its variance.
        quantiles = reached.reshape(points, axes * noises)
        order = np.argsort(quantiles, axis=1, kind="stable")
        chances = np.diff(np.take_along_axis(quantiles, order, 1), prepend=0.0)
        changes = order[:, None] // noises == np.arange(axes)[:, None]
        place = (changes.cumsum(axis=2) - changes).clip(max=noises - 1)
        squares = value[..., None] ** 2 / np.take_along_axis(variances, place, 2)
        rank = (variance > 0).sum(axis=1, keepdims=True).clip(1)
        return (chances * special.chdtrc(rank, squares.sum(axis=1))).sum(axis=1)

    def largest(
        self, rows: Array, variance: Array, of_processes: Array, chi_square: float
    ) -> Array:
        """Return the largest variances that a test must allow for: (rows, axes), mm².

        A variance v that is reached with probability p counts as v (1 + 2 ln p / χ²),
        since the test's own tail falls as exp(-χ² / 2). `chi_square` is roughly the
        test's critical value. The other arguments are as for `p_value`.
        """
        variances, reached = self._largest_first(
            rows, variance, of_processes, Caution.PLAUSIBLE
        )
        discount = 1 + 2 * np.log(reached + 1e-300) / chi_square
        return (variances * discount).max(axis=-1)
