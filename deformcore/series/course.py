"""The straight course that each point has followed since its latest movement began."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .detection import Trial
from .history import History
from .movements import Movements
from .noise.model import Noise, Span
from .regression import fit, without
from .verdicts import as_student

COVERAGE = 1.96  # sigmas are widened so that this many of them hold 95%


class Estimate(NamedTuple):
    """A `value` and its `sigma`, for each point and axis. NaN where unknown."""

    value: Array
    sigma: Array


class StraightCourses:
    """Each point's fitted course. Its estimates are in mm, along the followed axes.

    Parameters
    ----------
    trial, history : Trial, History
        The courses of all points, and their slots.
    movements, noise : Movements, Noise
        The reports, which say where a course begins, and the noise of the `trial`.
    """

    def __init__(
        self, trial: Trial, history: History, movements: Movements, noise: Noise
    ) -> None:
        self._noise = noise
        self._dof = trial.dof
        courses = trial.courses
        reports = [movements.change, movements.changed, movements.first]
        opened = [part.open for part in reports]
        start = np.select(opened, [part.start for part in reports]) - history.end[-1]
        # The line before the latest onset runs from the onset before that.
        since = np.select(
            [opened[0] & opened[1], opened[0], opened[1]],
            [movements.changed.onset, movements.first.onset, movements.earlier.onset],
        )
        present = courses.count > 0
        step = courses.step_term(start) * opened[2][:, None, None]
        again = opened[0] | opened[1]
        after = (step * present).sum(axis=2).max(axis=1)
        creeps = (again | (opened[2] & movements.first.creeping)) & (after > 1)
        trends = again | ~creeps
        # With two epochs, a step and a trend are one thing.
        enough = present.sum(axis=2).max(axis=1) > 2 + courses.conditions.shape[3]
        terms = [
            step * enough[:, None, None],
            courses.creep_term(start) * creeps[:, None, None],
            courses.time * trends[:, None, None],
        ]
        spoilt = history.spoilt.T | (history.first_epoch < since[:, None])
        self._fit = fit(courses, without(trial.weights, spoilt), terms)

        # How much of each term makes up the rate, and the latest position.
        self._in_rate = np.zeros((len(start), self._fit.values.shape[2]))
        self._in_rate[:, -2], self._in_rate[:, -1] = creeps, trends
        self._in_position = np.column_stack(
            [
                np.ones(len(start)),
                history.terms[-1, :, 0, 1:],
                opened[2] & enough,
                -start * creeps,
                np.zeros(len(start)),
            ]
        )

    def velocity(self) -> Estimate:
        """Return the rates, in mm a year."""
        return self._estimate(self._in_rate)

    def position(self, years: Array | float = 0.0) -> Estimate:
        """Return the offsets, so many `years` on, under the latest conditions."""
        later = np.reshape(years, (-1, 1)) * self._in_rate
        return self._estimate(self._in_position + later)

    def response(self, condition: int) -> Estimate:
        """Return how far one unit of the numbered `condition` displaces each point."""
        amounts = np.zeros_like(self._in_rate)
        amounts[:, 1 + condition] = 1.0
        return self._estimate(amounts)

    def _estimate(self, amounts: Array) -> Estimate:
        """A sum of the course's terms, along the site's axes."""
        noise, square = self._noise, COVERAGE**2
        value, variance = self._fit.combination(amounts)
        of_adjustments = 1 / self._dof if self._dof else 0.0
        dofs = 1 / (1 / noise.dof[..., Span.TREND] + of_adjustments)
        variance = variance * as_student(np.array(square), dofs.clip(2)) / square
        # An own axis with no estimate spoils only the site's axes that it leans on.
        unknown = noise.along_site_axes(1.0 * np.isnan(value)) > 1e-6
        value = np.einsum("nab,nb->na", noise.turn, np.nan_to_num(value))
        sigma = np.sqrt(noise.along_site_axes(np.nan_to_num(variance)))
        return Estimate(*(np.where(unknown, np.nan, v) for v in (value, sigma)))
