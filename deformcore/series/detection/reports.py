"""The states of a report of movement, and their transitions."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from deformcore.network import Array
from deformcore.series.state.growing import Growing, per_point


class State(IntEnum):
    """Whether a movement has been reported, and whether it is confirmed."""

    QUIET = 0
    UNCONFIRMED = 1
    CONFIRMED = 2


class Evidence(IntEnum):
    """What a point's series shows after an epoch."""

    UNSEEN = 0  # the epoch could not test the point
    NONE = 1  # no movement
    FAINT = 2  # the estimated noise explains the series, but only just
    SUSPECT = 3  # it does not, but a larger plausible noise would
    FOUND = 4  # a movement, which may depend on a single epoch
    PROVEN = 5  # a movement that shows whichever one epoch is left out


# The next state, by state (row) and evidence (column). Only a later epoch confirms.
_Q, _U, _C = State
TRANSITIONS = np.array(
    [
        [_Q, _Q, _Q, _Q, _U, _U],
        [_U, _Q, _Q, _U, _U, _C],
        [_C, _Q, _C, _C, _C, _C],
    ]
)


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
        The time of the point's epoch before that.
    creeping : array of bool, shape (points,)
        Whether it is gradual, and not a step.
    jump : array, shape (points, axes)
        The movement's size when it was dated, in mm along the site's axes.
    is_new : array of bool, shape (points,)
        Whether a change of course starts a new movement.
    """

    state: Array = per_point(State.QUIET)
    raised: Array = per_point(-1)
    onset: Array = per_point(-1)
    start: Array = per_point(0.0)
    creeping: Array = per_point(False)
    jump: Array = per_point(0.0)
    is_new: Array = per_point(False)

    @classmethod
    def empty(cls, axes: int) -> Reports:
        """Return an instance with no points."""
        return cls(
            state=np.zeros(0, int),
            raised=np.zeros(0, int),
            onset=np.zeros(0, int),
            start=np.zeros(0),
            creeping=np.zeros(0, bool),
            jump=np.zeros((0, axes)),
            is_new=np.zeros(0, bool),
        )

    @property
    def open(self) -> Array:
        """A mask of the points that have a report."""
        return self.state != State.QUIET.value  # numpy is slow to convert an enum

    @property
    def unconfirmed(self) -> Array:
        """A mask of the points whose report is not yet confirmed."""
        return self.state == State.UNCONFIRMED.value

    @property
    def confirmed(self) -> Array:
        """A mask of the points whose report is confirmed."""
        return self.state == State.CONFIRMED.value

    @property
    def open_onset(self) -> Array:
        """The `onset` of each open report, and -1 for the other points."""
        return np.where(self.open, self.onset, -1)

    @property
    def jump_length(self) -> Array:
        """The length of each open report's `jump`, and 0 for the other points."""
        return np.linalg.norm(self.jump, axis=1) * self.open

    def advance(self, rows: Array, evidence: Array, epoch: int) -> None:
        """Apply one epoch's evidence to the states of the points `rows`."""
        was_open = self.open
        self.state[rows] = TRANSITIONS[self.state[rows], evidence]
        self.raised[self.open & ~was_open] = epoch

    def drop(self, points: Array) -> None:
        """Close the reports of some points, given as a mask or as rows."""
        self.state[points] = State.QUIET

    def date(
        self, rows: Array, onset: Array, start: Array, creeping: Array, jump: Array
    ) -> None:
        """Record when and how the points `rows` moved."""
        self.onset[rows], self.start[rows] = onset, start
        self.creeping[rows], self.jump[rows] = creeping, jump

    def copy_from(self, other: Reports, points: Array) -> None:
        """Copy the reports of the masked points from `other`."""
        if not points.any():
            return
        for name, values in vars(self).items():
            values[points] = getattr(other, name)[points]
