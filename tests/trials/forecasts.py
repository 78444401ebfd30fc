"""Acceleration and the time of failure, on simulated slopes.

`python -m benchmarks.forecasts` prints the figures.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deformcore.field_errors import FieldErrors
from deformcore.network import Array
from deformcore.series.rules import DAYS

from . import sites

FAILURE = 60.0  # the day on which the slope fails
EPOCHS_A_DAY = 4
_LAST_DAY = 48
_REFERENCE = 5

# Each gives the displacement in mm at some days, from a random generator.
Course = Callable[[Array, np.random.Generator], Array]


def _failing(days: Array, _: np.random.Generator) -> Array:
    return 20 * np.log(1 - days / FAILURE)


def _steady(days: Array, random: np.random.Generator) -> Array:
    return -random.uniform(0.05, 1.0) * days


def _late(days: Array, random: np.random.Generator) -> Array:
    return -random.uniform(0.1, 1.5) * np.maximum(days - random.uniform(5, 42), 0)


def _resting(days: Array, random: np.random.Generator) -> Array:
    since = np.maximum(days - random.choice([0, random.uniform(5, 30)]), 0)
    return random.uniform(5, 40) * np.expm1(-since / random.uniform(2, 20))


def _stepping(days: Array, random: np.random.Generator) -> Array:
    return -random.uniform(3, 20) * (days > random.uniform(5, 47))


COURSES: dict[str, Course] = {
    "failing": _failing,
    "steady": _steady,
    "late": _late,
    "resting": _resting,
    "stepping": _stepping,
}
NOISES = {
    "white": FieldErrors(),
    "wander of 0.7 mm": FieldErrors(wander=0.0007),
    "Student's t of 0.7 mm": FieldErrors(recentring=0.0007, student_dof=4),
}


class Outcome(NamedTuple):
    """What was found of one point.

    Attributes
    ----------
    course : str
        How it moved.
    now, ever : bool
        Whether it is called accelerating in the last epoch, and in any.
    failure : array
        The earliest, the likeliest and the latest day of failure, or NaN.
    speed : float
        Its reported speed, in mm a day.
    """

    course: str
    now: bool
    ever: bool
    failure: Array
    speed: float


def slope(seed: int, courses: list[str], noise: str = "white") -> list[Outcome]:
    """Follow a slope whose observed coordinates have a stated sigma of 0.7 mm.

    Parameters
    ----------
    seed : int
        That of the noise and of the courses.
    courses : list of str
        How each object point moves, as a key of `COURSES`.
    noise : str
        The errors beyond the stated ones, as a key of `NOISES`.

    Returns
    -------
    list of Outcome
        One for each object point.
    """
    epochs = _LAST_DAY * EPOCHS_A_DAY + 1
    setting = sites.Setting(
        NOISES[noise],
        survey="positions",
        points=_REFERENCE + len(courses),
        epochs=epochs,
        days=1 / EPOCHS_A_DAY,
        sigma=0.0007,
    )
    site = sites.Site.of(setting, seed)
    days = setting.days * np.arange(epochs)
    movement = np.zeros((epochs, setting.points, 3))
    for row, course in enumerate(courses, _REFERENCE):
        movement[:, row, 2] = COURSES[course](days, site.random) / 1e3
    ever = np.zeros(setting.points, bool)
    for status in sites.follow(sites.monitor_for(site), site.visits(movement)):
        ever |= status.accelerating
    outcomes = []
    for row, course in enumerate(courses, _REFERENCE):
        speed = 1e3 * np.linalg.norm(status.velocity.value[row]) / DAYS
        failure = days[-1] + DAYS * status.failure(row)
        outcomes.append(
            Outcome(course, status.accelerating[row], ever[row], failure, speed)
        )
    return outcomes
