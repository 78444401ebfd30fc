"""The states of a report, their transitions, and the spending of false alarms."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .growing import Growing, per_point

# The first comparison's share of the false-alarm rate. Many sites never have another.
_FIRST_SHARE = 0.3
_PATIENCE = 10  # half of the rest is spent on this many epochs


class State(IntEnum):
    """Whether a movement has been reported, and whether it is confirmed."""

    QUIET = 0
    UNCONFIRMED = 1
    CONFIRMED = 2


class Evidence(IntEnum):
    """What a point's series shows after an epoch."""

    UNSEEN = 0  # the epoch could not test the point
    NONE = 1  # no movement
    FAINT = 2  # too little to report, but enough to keep a report
    FOUND = 3  # a movement, which may rest on one epoch
    PROVEN = 4  # a movement that shows whichever one epoch is left out


TRANSITIONS = {
    State.QUIET: {
        Evidence.UNSEEN: State.QUIET,
        Evidence.NONE: State.QUIET,
        Evidence.FAINT: State.QUIET,
        Evidence.FOUND: State.UNCONFIRMED,
        Evidence.PROVEN: State.UNCONFIRMED,  # a later epoch always has to agree
    },
    State.UNCONFIRMED: {
        Evidence.UNSEEN: State.UNCONFIRMED,
        Evidence.NONE: State.QUIET,
        Evidence.FAINT: State.UNCONFIRMED,
        Evidence.FOUND: State.UNCONFIRMED,
        Evidence.PROVEN: State.CONFIRMED,
    },
    State.CONFIRMED: {
        Evidence.UNSEEN: State.CONFIRMED,
        Evidence.NONE: State.QUIET,
        Evidence.FAINT: State.CONFIRMED,
        Evidence.FOUND: State.CONFIRMED,
        Evidence.PROVEN: State.CONFIRMED,
    },
}
_NEXT = np.array([[TRANSITIONS[state][shown] for shown in Evidence] for state in State])


@dataclass(eq=False)
class Reports(Growing):
    """One report for each point: of its first movement, or of a change of its course.

    Attributes
    ----------
    state : array of State, shape (points,)
        The report's state. The other fields have a meaning only if it is not QUIET.
    raised : array of int, shape (points,)
        The epoch in which it was first made.
    onset : array of int, shape (points,)
        The first epoch that shows the movement.
    start : array, shape (points,)
        The time of the epoch before that.
    creeping : array of bool, shape (points,)
        Whether it is a creep, and not a step.
    jump : array, shape (points, axes)
        The step that fits at its onset, in mm along the site's axes.
    """

    state: Array = per_point(State.QUIET)
    raised: Array = per_point(-1)
    onset: Array = per_point(-1)
    start: Array = per_point(0.0)
    creeping: Array = per_point(False)
    jump: Array = per_point(0.0)

    @classmethod
    def empty(cls, axes: int) -> Reports:
        """Make the reports of no points, with so many `axes`."""
        return cls(
            state=np.zeros(0, int),
            raised=np.zeros(0, int),
            onset=np.zeros(0, int),
            start=np.zeros(0),
            creeping=np.zeros(0, bool),
            jump=np.zeros((0, axes)),
        )

    @property
    def open(self) -> Array:
        """A mask of the points that have a report."""
        return self.state != State.QUIET

    @property
    def confirmed(self) -> Array:
        """A mask of the points whose report is confirmed."""
        return self.state == State.CONFIRMED

    @property
    def jump_length(self) -> Array:
        """The length of each `jump`."""
        return np.linalg.norm(self.jump, axis=1)

    def advance(self, evidence: Array, epoch: int) -> None:
        """Make the transitions that each point's `evidence` in `epoch` calls for."""
        was_open = self.open
        self.state = _NEXT[self.state, evidence]
        self.raised[self.open & ~was_open] = epoch

    def copy_from(self, other: Reports, points: Array) -> None:
        """Give the masked `points` the reports that they have in `other`."""
        for name, values in vars(self).items():
            values[points] = getattr(other, name)[points]


def epoch_level(rate: float, epoch: int, points: int) -> float:
    """Compute one point's share of the false-alarm rate in one epoch.

    Parameters
    ----------
    rate : float
        The rate, to which the shares of all points and all epochs add up.
    epoch : int
        The epoch's number, from 1.
    points : int
        How many points there are.

    Returns
    -------
    float
        The level of that point's tests.
    """
    if epoch == 1:
        return rate * _FIRST_SHARE / max(points, 1)
    later = _PATIENCE / ((epoch + _PATIENCE - 2) * (epoch + _PATIENCE - 1))
    return rate * (1 - _FIRST_SHARE) * later / max(points, 1)


def thresholds(rank: Array, level: float) -> Array:
    """Return the χ² that is exceeded at `level` for each `rank`; infinite for 0."""
    by_rank = [np.inf] + [size * critical(size, 0, level) for size in (1, 2, 3)]
    return np.array(by_rank)[rank]


def as_normal(fall: Array, dof: Array) -> Array:
    """Turn the square of Student's t into that of a normal score that is as rare.

    This is the lower of Wallace's (1959) two bounds, so it errs on the cautious side.

    Parameters
    ----------
    fall : array
        The squares.
    dof : array
        Their degrees of freedom, at least 1.

    Returns
    -------
    array
        The normal scores' squares.
    """
    return (dof - 0.5) * np.log1p(fall / dof)


def as_student(square: Array, dof: Array) -> Array:
    """Undo `as_normal`: return the fall with `dof` that is as rare as `square`."""
    return dof * np.expm1(np.minimum(square / (dof - 0.5), 50.0))
