"""Where a point will be, if it keeps to its course."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series.least_squares import COVERAGE
from deformcore.series.rules import Rules, Visit


@dataclass(frozen=True, eq=False)
class Path:
    """One point's displacement in mm, at some future times.

    Attributes
    ----------
    years : array, shape (times,)
        The times from the latest epoch.
    curves, sigmas : array, shape (curves, times, 3)
        The courses that the data allow, and the sigmas of each. The middle one is the
        likeliest. They are NaN along an axis that the point does not have.
    """

    years: Array
    curves: Array
    sigmas: Array

    @property
    def likeliest(self) -> Array:
        """The displacements on the middle course."""
        return self.curves[len(self.curves) // 2]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest displacements, at 95%."""
        reach = COVERAGE * self.sigmas
        return (self.curves - reach).min(axis=0), (self.curves + reach).max(axis=0)


def change_of_conditions(rules: Rules, visit: Visit, years: Array) -> Array:
    """Return how the conditions will differ from the latest: (times, conditions).

    `years` (times,) counts from the latest epoch, `visit`. The cycles continue. The
    other conditions cannot be predicted, so they are held constant.
    """
    change = np.zeros((len(years), rules.conditions))
    column = rules.conditions - 2 * len(rules.periods)
    for period, phase in zip(rules.periods, visit.phases):
        later = phase + 2 * np.pi * years / period
        change[:, column] = np.sin(later) - np.sin(phase)
        change[:, column + 1] = np.cos(later) - np.cos(phase)
        column += 2
    return change
