"""Which points are missing from the epochs that should have had them.

A site may be levelled on one day and surveyed in plan on another. A levelling should
have the points that were levelled before. Any other survey should have the points that
such surveys measured before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .growing import Growing, per_point

_SIGHTED, _LEVELLED = 0, 1


@dataclass(eq=False)
class Attendance(Growing):
    """The points' presence so far. The columns are the sightings, then the levellings.

    Attributes
    ----------
    expected : array of bool, shape (points, 2)
        Whether the point has been in an epoch of that sort.
    misses : array of int, shape (points, 2)
        How many of the latest such epochs lack it.
    given_up : array of bool, shape (points,)
        The retired points.
    """

    expected: Array = per_point(False)
    misses: Array = per_point(0)
    given_up: Array = per_point(False)

    @classmethod
    def empty(cls) -> Attendance:
        """Return an instance with no points."""
        return cls(np.zeros((0, 2), bool), np.zeros((0, 2), int), np.zeros(0, bool))

    @property
    def missed(self) -> Array:
        """How many consecutive epochs each point is missing from."""
        return self.misses.max(axis=1)

    def take(self, measured: Array, known: Array, given_up: Array) -> None:
        """Record one more epoch.

        The masks `measured` and `known` (points, 3) are the coordinates that it has,
        and those that any epoch has had. `given_up` (points,) masks the retired points.
        """
        present = measured.any(axis=1)
        sort = _SIGHTED if measured[:, :2].any() else _LEVELLED
        within_reach = (known & measured.any(axis=0)).any(axis=1)
        self.expected[:, sort] |= present
        self.misses[:, sort] += self.expected[:, sort] & within_reach
        self.misses[present, sort] = 0
        self.misses[(measured == known).all(axis=1)] = 0
        self.misses[measured[:, 2], _LEVELLED] = 0
        self.given_up = given_up
