"""How every point moves after the latest epoch: along a line, or along a curve."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.detection.movements import Movements, Tests
from deformcore.series.detection.shapes import Shapes
from deformcore.series.least_squares import COVERAGE, Estimate, fit
from deformcore.series.state.history import History
from deformcore.series.weighted import Weighted

from .failure import FailureCurve
from .slowing import Slowing, slowing
from .trends import Trends, straight_trends
from .windows import LatestWindows


def without_outliers(series: Weighted, history: History) -> Weighted:
    """Return the series without the positions that the history marks as outliers."""
    outliers = history.outlier.T[series.rows]
    return series.without(outliers) if outliers.any() else series


class Kinematics:
    """The points' fitted courses, in mm and years along the followed axes.

    `moved` and `accelerating` are masks, shaped (points,).
    """

    def __init__(
        self,
        tests: Tests,
        movements: Movements,
        history: History,
        moved: Array,
        accelerating: Array,
    ) -> None:
        self._tests = tests
        self._movements = movements
        self._history = history
        self._moved = moved
        self._accelerating = accelerating
        self._conditions = history.terms[-1, :, :, 1:][:1, :1].ravel()

    @cached_property
    def lines(self) -> Trends:
        """Each point's latest straight trend."""
        return straight_trends(self._tests.series, self._movements, self._history)

    @cached_property
    def slowing(self) -> Slowing:
        """The points that slow down."""
        rows = np.flatnonzero(self._moved & ~self._accelerating)
        series = without_outliers(self._tests.series.only(rows), self._history)
        return slowing(series, self._movements.first.onset[rows], self._conditions)

    @cached_property
    def failing(self) -> dict[int, FailureCurve]:
        """The fitted curve of each point that accelerates, by its row."""
        curves = {}
        for row in np.flatnonzero(self._accelerating).tolist():
            series = self._tests.series.only(np.array([row]))
            windows = LatestWindows(
                without_outliers(series, self._history), self._history
            )
            curves[row] = FailureCurve(windows, series.trajectories.turn[0])
        return curves

    @cached_property
    def shape(self) -> Array:
        """Each point's shape: "step", "creep", "slowing", "other", or "" if unmoved."""
        rows = np.flatnonzero(self._moved)
        series = self._tests.series.only(rows)
        weights = series.weights_without(self._tests.outliers[rows])
        still = fit(series.trajectories, weights)
        shapes = Shapes(series.trajectories, still, series.trajectories.present)
        step, creep = shapes.step_and_creep
        left = still.misfit - np.maximum(step, creep)
        by_chance = special.chdtri(still.dof.clip(1), tuning.MISFIT_LEVEL)
        is_simple = left <= np.maximum(by_chance, tuning.SIMPLE_SHAPE * still.misfit)
        is_slowing = np.isin(rows, self.slowing.rows)
        words = np.full(len(self._moved), "", object)
        words[rows] = np.select(
            [
                self._accelerating[rows],
                is_slowing,
                ~is_simple,
                creep > step * (1 + 1e-6),
            ],
            ["creep", "slowing", "other", "creep"],
            "step",
        ).tolist()
        return words

    def _merged(self, of_lines: Estimate, of_curves: Estimate) -> Estimate:
        for whole, part in zip(of_lines, of_curves):
            whole[self.slowing.rows] = part
        return of_lines

    @cached_property
    def velocity(self) -> Estimate:
        """Each point's present rate."""
        value, sigma = self.lines.velocity
        straight = Estimate(value, np.hypot(sigma, self._doubt_of_onset(value)))
        value, sigma = self._merged(straight, self.slowing.trends.velocity)
        measured = np.any(self._history.count, axis=0)
        for row, curve in self.failing.items():
            value[row], sigma[row] = np.where(measured[row], curve.velocity, np.nan)
        return Estimate(value, sigma)

    def _doubt_of_onset(self, velocity: Array) -> Array:
        """How far the rates of other onsets and shapes differ, by their likelihoods.

        A small creep may have begun early and be slow, or late and be fast. This counts
        for a first movement, until the point changes its course.
        """
        first, movements = self._tests.first, self._movements
        is_first = self._moved & ~(movements.pending.open | movements.latest.open)
        rows, doubt = np.flatnonzero(is_first), np.zeros(velocity.shape)
        if len(rows):
            rates, chances = first.shapes.rates(first.fitted, rows)
            rates = self._tests.series.trajectories.turn[rows] @ rates
            apart = rates - velocity[rows, :, None]
            doubt[rows] = np.sqrt((apart**2 * chances[:, None]).sum(axis=2))
        return doubt

    def response(self, condition: int) -> Estimate:
        """Return each point's displacement per unit of one condition."""
        trends = (self.lines, self.slowing.trends)
        return self._merged(*(each.response(condition) for each in trends))

    def foretold(self, points: Array) -> Estimate:
        """Predict the masked points' offsets in the latest epoch. Others get NaN."""
        value, sigma = np.full((2, *self._history.offset.shape[1:]), np.nan)
        no_change = np.zeros((1, len(self._conditions)))
        for row in np.flatnonzero(points).tolist():
            curves, sigmas = self.positions(row, np.zeros(1), no_change)
            middle = len(curves) // 2
            value[row] = curves[middle, 0]
            sigma[row] = sigmas[middle, 0] + np.ptp(curves[:, 0], 0) / (2 * COVERAGE)
        return Estimate(value, sigma)

    def positions(self, row: int, years: Array, change: Array) -> Estimate:
        """Extrapolate one point on each likely course: (curves, times, axes).

        `years` (times,) counts from the latest epoch. `change` (times, conditions) is
        how the conditions will differ from the latest ones.
        """
        if row in self.failing:
            value, sigma = self.failing[row].positions(years)
            responses = [self.response(n).value[row] for n in range(change.shape[1])]
            by_conditions = change @ np.reshape(responses, (-1, value.shape[2]))
            return Estimate(value + np.nan_to_num(by_conditions), sigma)
        trends = self.slowing.trends if row in self.slowing.rows else self.lines
        own = trends.only(trends.series.rows == row)
        return own.positions(years, self._conditions + change)
