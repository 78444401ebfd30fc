"""Each point's fitted trend, from which its velocity and its forecast come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series.detection.movements import Movements
from deformcore.series.least_squares import (
    COVERAGE,
    Estimate,
    TrajectoryFit,
    fit,
)
from deformcore.series.state.history import History
from deformcore.series.trajectories import along_site_axes
from deformcore.series.weighted import Weighted

_MOMENT = np.array([0.0, 1e-7])  # years, about three seconds


@dataclass(frozen=True, eq=False)
class Trends:
    """Some points' trends. Their estimates are in mm, along the site's axes.

    Attributes
    ----------
    series, fitted : Weighted, TrajectoryFit
        The trajectories, and their fit by the terms of the trend.
    terms : callable
        Gives those terms, (points, times, terms), from `parameters` and from some years
        after the latest epoch.
    parameters : array, shape (points, ...)
        What the terms depend on, such as a time of onset.
    """

    series: Weighted
    fitted: TrajectoryFit
    terms: Callable[[Array, Array], Array]
    parameters: Array

    def only(self, points: Array) -> Trends:
        """Select some points, by a mask or by rows."""
        return Trends(
            self.series.only(points),
            self.fitted.only(points),
            self.terms,
            self.parameters[points],
        )

    @property
    def velocity(self) -> Estimate:
        """The present rates, in mm a year."""
        before, after = np.swapaxes(self.terms(self.parameters, _MOMENT), 0, 1)
        return self.estimate(0.0, 0.0, (after - before) / np.ptp(_MOMENT))

    def response(self, condition: int) -> Estimate:
        """Return each point's displacement per unit of one condition."""
        unit = np.eye(self.series.trajectories.conditions.shape[3])[condition]
        return self.estimate(0.0, unit, 0 * self.terms(self.parameters, _MOMENT)[:, 0])

    def positions(self, years: Array, conditions: Array) -> Estimate:
        """Predict the offsets at some times and conditions: (points, times, axes)."""
        return self.estimate(1.0, conditions, self.terms(self.parameters, years))

    def estimate(
        self, constant: float, conditions: Array | float, terms: Array
    ) -> Estimate:
        """Estimate the linear combination of the fitted terms with these factors."""
        trajectories = self.series.trajectories
        amounts = np.zeros((*terms.shape[:-1], self.fitted.values.shape[2]))
        amounts[..., 0] = constant
        amounts[..., 1 : 1 + trajectories.conditions.shape[3]] = conditions
        amounts[..., -terms.shape[-1] :] = terms
        value, variance = self.fitted.combination(amounts)
        if dof := self.series.dof:
            variance = variance * (special.stdtrit(max(dof, 2), 0.975) / COVERAGE) ** 2
        turn = trajectories.turn
        # A principal axis with no estimate gives NaN only on site axes it projects on.
        unknown = along_site_axes(turn, 1.0 * np.isnan(value)) > 1e-6
        value = np.einsum("nab,n...b->n...a", turn, np.nan_to_num(value))
        sigma = np.sqrt(along_site_axes(turn, np.nan_to_num(variance)))
        return Estimate(*(np.where(unknown, np.nan, part) for part in (value, sigma)))


def straight_trends(series: Weighted, movements: Movements, history: History) -> Trends:
    """Fit each point by a straight line, from the onset of its latest movement.

    A point that has not moved, or has only stepped, has one slope throughout.
    """
    trajectories = series.trajectories
    (step, creep, before), start, outdated = movements.course(
        trajectories, history.end[-1], with_pending=True
    )
    present = trajectories.count > 0
    again = before.any(axis=(1, 2))
    has_lasted = (step * present).sum(axis=2).max(axis=1) > 1
    creeps = (again | movements.first.creeping) & has_lasted
    drifts = again | ~creeps
    # With two epochs, a step cannot be told from a trend.
    enough = present.sum(axis=2).max(axis=1) > 2 + trajectories.conditions.shape[3]
    steps = movements.first.open & enough
    terms = [
        term * wanted[:, None, None]
        for term, wanted in (
            (step, steps),
            (creep, creeps),
            (trajectories.time, drifts),
        )
    ]
    weights = series.weights_without(history.outlier.T | outdated)
    now = np.column_stack([steps, -start * creeps, 0 * start])
    slopes = np.column_stack([0 * start, creeps, drifts])
    fitted = fit(trajectories, weights, terms)
    return Trends(series, fitted, _straight, np.stack([now, slopes], axis=1))


def _straight(parameters: Array, years: Array) -> Array:
    return parameters[:, :1] + years[:, None] * parameters[:, 1:]
