"""Fit one more term to trajectories, over windows that end at the latest epoch.

The bins are taken newest first. The Cholesky factor of their covariance is triangular,
so the first rows of a whitened column depend on the newest bins alone. One whitening
thus serves every window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series.least_squares import inverse_factors
from deformcore.series.state.history import History
from deformcore.series.weighted import Weighted

_LENGTHS = (6, 9, 13, 18, 24, 31)  # bins, which span ever more epochs
_RIDGE = 1e-12
_DETERMINED = 1e-13  # the least share of a term's weight left after the base fit


@dataclass(frozen=True, eq=False)
class WindowFits:
    """Fits of each extra term in turn, with a constant, conditions and maybe a line.

    Attributes
    ----------
    left, dof : array, shape (points, axes)
        The weighted sum of squares without any such term, and its degrees of freedom.
    fall, amount, variance : array, shape (points, axes, terms)
        How far each term lowers that sum, its estimate, and the estimate's variance.
    base, base_variance : array, shape (points, axes, 2)
        The constant and the line's slope without any such term, and their variances.
    overlap : array, shape (points, axes, 2, terms)
        How much the constant and the slope decrease for one unit of each term.
    """

    left: Array
    dof: Array
    fall: Array
    amount: Array
    variance: Array
    base: Array
    base_variance: Array
    overlap: Array

    def position(self, term: Array) -> tuple[Array, Array]:
        """Return the offset and its variance at a value of each term, with no line."""
        return self._with_term(0, term)

    def velocity(self, slope: Array) -> tuple[Array, Array]:
        """Return the rate and its variance, given the slope of each term."""
        return self._with_term(1, slope)

    def _with_term(self, which: int, term: Array) -> tuple[Array, Array]:
        lever = term - self.overlap[:, :, which]
        return (
            self.base[..., which, None] + self.amount * lever,
            self.base_variance[..., which, None] + self.variance * lever**2,
        )


class LatestWindows:
    """Some trajectories, ready to be fitted over their latest bins.

    Attributes
    ----------
    time : array, shape (points, axes, bins)
        As in `Trajectories`, but newest first.
    lengths : list of int
        How many bins each window has, from the shortest to the whole series.
    """

    def __init__(self, series: Weighted, history: History) -> None:
        trajectories, covariance = series.trajectories, series.covariance
        self._present = trajectories.count[..., ::-1] > 0
        self._whitener = inverse_factors(covariance[..., ::-1, ::-1])
        self._whitener *= self._present[..., None, :]
        self.time = trajectories.time[..., ::-1]
        self.lengths = [n for n in _LENGTHS if n < len(history)] + [len(history)]
        self._reach = (history.end[-1] - history.start)[::-1]
        kept = np.minimum(trajectories.count / history.sizes, 1.0)
        self._span = (kept * (history.end - history.start))[..., ::-1]
        # So the constant is the position under the latest conditions.
        conditions = trajectories.conditions - trajectories.conditions[:, :, -1:]
        columns = [np.ones_like(self.time), self.time]
        self._base = self.whitened(
            np.concatenate([np.stack(columns, -1), conditions[:, :, ::-1]], axis=-1)
        )
        self._offset = self.whitened(trajectories.offset[..., ::-1, None])

    def years(self, length: int) -> float:
        """Return the duration of the window of the latest `length` bins."""
        return float(self._reach[length - 1])

    def whitened(self, terms: Array) -> Array:
        """Prepare `terms`, shaped (points, axes, bins, terms), for `fits`."""
        return self._whitener @ terms

    def failure_curves(self, remaining: Array) -> Array:
        """Return the whitened `failure_curve` for each time until failure."""
        time, span = self.time[..., None], self._span[..., None]
        # A bin holds a mean, which on a convex curve exceeds the value at its middle.
        bend = (span / (remaining - time)) ** 2 / 24
        return self.whitened(failure_curve(time, remaining) + bend)

    def fits(self, terms: Array, length: int, with_line: bool = True) -> WindowFits:
        """Fit each whitened term in turn, over the latest `length` bins.

        `terms` is (points, axes, bins, terms). With `with_line`, a constant velocity is
        fitted too.
        """
        base = self._base[:, :, :length].copy()
        base[..., 1] *= with_line
        columns = np.concatenate([self._offset, terms], axis=-1)[:, :, :length]
        size = np.maximum(np.linalg.norm(base, axis=2, keepdims=True), 1e-150)
        scaled = np.swapaxes(base / size, 2, 3)
        normal = scaled @ np.swapaxes(scaled, 2, 3)
        inverse = np.linalg.inv(normal + _RIDGE * np.eye(base.shape[3]))
        fitter = inverse @ scaled / np.swapaxes(size, 2, 3)
        shares = fitter @ columns
        residual = columns - base @ shares

        offset, others = residual[..., :1], residual[..., 1:]
        weight = (others**2).sum(axis=2)
        known = weight > _DETERMINED * (columns[..., 1:] ** 2).sum(axis=2) + 1e-300
        variance = known / np.where(known, weight, 1.0)
        pull = (others * offset).sum(axis=2)
        fitted = np.count_nonzero(base.any(axis=2), axis=2)
        return WindowFits(
            left=(offset[..., 0] ** 2).sum(axis=2),
            dof=(self._present[..., :length].sum(axis=2) - fitted).clip(0),
            fall=pull**2 * variance,
            amount=pull * variance,
            variance=variance,
            base=shares[:, :, :2, 0],
            base_variance=(fitter[:, :, :2] ** 2).sum(axis=3),
            overlap=shares[:, :, :2, 1:],
        )


def failure_curve(time: Array, remaining: Array) -> Array:
    """Return -ln(1 - time / remaining), whose inverse slope falls linearly to 0."""
    return -np.log1p(-time / remaining)
