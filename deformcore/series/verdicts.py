"""From a point's sums to its verdict.

False alarms are controlled over all points and all epochs.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .trends import FIRST, LATEST, PREVIOUS, TRIGGER, Trends

# The first comparison's share of the false-alarm rate. Many sites never have another.
_FIRST_SHARE = 0.3
_PATIENCE = 10  # half of the rest is spent on this many epochs
_CONFIRMATION = 1e-3
_HYSTERESIS = (
    0.6  # a movement stands while its statistic keeps this share of the threshold
)


class State(IntEnum):
    """Whether a point's movement has been reported, and whether it is confirmed."""

    QUIET = 0
    UNCONFIRMED = 1
    CONFIRMED = 2


def epoch_level(rate: float, epoch: int, points: int) -> float:
    """One point's share of the false-alarm rate in epoch 1, 2 and so on.

    The shares of all points and all epochs sum to `rate`.
    """
    later = (
        (1 - _FIRST_SHARE)
        * _PATIENCE
        / ((epoch + _PATIENCE - 2) * (epoch + _PATIENCE - 1))
    )
    return rate * (_FIRST_SHARE if epoch == 1 else later) / max(points, 1)


def thresholds(rank: Array, dof: int, level: float) -> Array:
    """The critical form for each rank from 0 to 3. It is infinite for rank 0."""
    return np.array([np.inf] + [dim * critical(dim, dof, level) for dim in (1, 2, 3)])[
        rank
    ]


@dataclass(eq=False)
class Verdicts:
    """The state of each point's test.

    A point is `doubted` if its first epoch alone disagrees with the rest.
    """

    state: Array
    raised: Array  # the epoch in which the movement was first reported
    onset: Array
    creeping: Array
    doubted: Array
    strength: Array  # the statistic over its threshold

    @classmethod
    def empty(cls) -> Verdicts:
        """Make the verdicts of no points."""
        return cls(
            *(np.zeros(0, dtype) for dtype in (int, int, int, bool, bool, float))
        )

    def extend(self, points: int) -> None:
        """Add so many quiet points at the end."""
        for field in fields(self):
            setattr(self, field.name, np.pad(getattr(self, field.name), (0, points)))

    def update(
        self,
        trends: Trends,
        seen: Array,
        rank: Array,
        variance: float,
        dof: int,
        level: float,
        trust_first: bool,
    ) -> None:
        """Judge the points `seen` in the epoch that `trends` has just taken in."""
        epoch, others = int(trends.onsets[-1]), 2 * (len(trends.onsets) - 1)
        # Half the level goes to a step in this very epoch, so that such a step can be
        # reported at once.
        sudden = variance * thresholds(rank, dof, level / 2 if others else level)
        limit = (
            variance * thresholds(rank, dof, level / 2 / others) if others else sudden
        )

        scan = trends.scan()
        best = scan.best()[0]
        judged = seen & (trends.count > (len(trends.total) - 1) // trends.axes)
        bad_first = (
            judged
            & (scan.spike[FIRST] > sudden * np.where(self.state, _HYSTERESIS, 1.0))
            & (not trust_first)
        )
        bad_first &= scan.spike[FIRST] > np.maximum(best, scan.spike[PREVIOUS]) * (
            1 - 1e-4
        )
        # The epoch that raised a report may be further back, if the next ones measured
        # other axes.
        suspect = np.where(
            (self.state == State.UNCONFIRMED)
            & (scan.spike[TRIGGER] > scan.spike[PREVIOUS]),
            TRIGGER,
            PREVIOUS,
        )
        points = np.arange(len(suspect))
        bad = (
            judged
            & ~bad_first
            & (
                scan.spike[suspect, points]
                > np.maximum(best * (1 + 1e-4), _HYSTERESIS * sudden)
            )
        )
        bad &= trends.held_epoch[suspect, points] != trends.held_epoch[FIRST]
        if bad_first.any() or bad.any():
            trends.remove(FIRST, bad_first)
            for slot in (PREVIOUS, TRIGGER):
                trends.remove(slot, bad & (suspect == slot))
            self.doubted |= bad_first
            scan = trends.scan()
            best = scan.best()[0]

        self.strength = np.maximum(best / limit, scan.spike[LATEST] / sudden)
        waiting = (
            seen & (self.state == State.UNCONFIRMED) & (trends.held_epoch[TRIGGER] >= 0)
        )
        # A report that rested on an epoch just taken out starts afresh.
        self.state[
            seen & (self.state == State.UNCONFIRMED) & (~waiting | bad_first)
        ] = State.QUIET
        self.state[seen & (self.strength < _HYSTERESIS)] = State.QUIET
        waiting &= self.state == State.UNCONFIRMED
        if waiting.any():
            bar = variance * thresholds(
                rank[waiting], dof, min(_CONFIRMATION, 100 * level)
            )
            slots = (TRIGGER,) if trust_first else (TRIGGER, FIRST)
            stands = np.all(
                [_without(trends.of(waiting), slot) > bar for slot in slots], axis=0
            )
            self.state[np.flatnonzero(waiting)[stands]] = State.CONFIRMED
        new = seen & (self.state == State.QUIET) & (self.strength > 1)
        self.state[new], self.raised[new] = State.UNCONFIRMED, epoch
        trends.hold(TRIGGER, LATEST, new)

        # The onset cannot be later than the first report. Once its candidate is thinned
        # out it stays, unless a creep comes to fit better than the step there.
        drop, candidate, creeping = scan.best(trends.onsets[:, None] <= self.raised)
        current = (
            new
            | np.isin(self.onset, trends.onsets)
            | (creeping & ~self.creeping & (drop > scan.marked_step))
        )
        self.onset = np.where(current, trends.onsets[candidate], self.onset)
        self.creeping = np.where(current, creeping, self.creeping)


def _without(trends: Trends, slot: int) -> Array:
    trends.remove(slot, np.ones(len(trends.count), bool))
    return trends.scan().best()[0]
