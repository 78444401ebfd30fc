"""The shapes of movement that are tried, and the one that fits each point best.

The list need not be complete. A step or an excursion explains much of any large
movement, provided that the noise estimate has not absorbed it.
"""

from __future__ import annotations

from copy import copy
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import TrajectoryFit, ratio
from deformcore.series.trajectories import Trajectories

# The times τ of the settlements 1 - exp(-t / τ): first in units of the time to the
# point's second epoch, and then in units of its whole series.
_QUICK = np.array([0.3, 0.5])
_SLOW = np.array([0.0, 0.12, 0.25, 0.5])


class Shape(IntEnum):
    """The shapes. Each has its share of the false-alarm rate in `tuning`."""

    JUMP = 0  # a step in the latest epoch
    STEP = 1  # a step in an earlier epoch
    CREEP = 2  # a steady movement from some epoch on
    SETTLEMENT = 3  # a movement that slows down from the first epoch on
    EXCURSION = 4  # a shift that lasts two epochs or more, and then ends


class Movement(NamedTuple):
    """A movement for each point.

    Attributes
    ----------
    shape : array of Shape, shape (points,)
        Its shape.
    onset : array of int, shape (points,)
        The first bin that shows it.
    term : array, shape (points, axes, bins)
        Its course, up to a factor.
    gain : array, shape (points,)
        How far it lowers the weighted sum of squares.
    share : array, shape (points,)
        Its share of the point's false-alarm rate.
    """

    shape: Array
    onset: Array
    term: Array
    gain: Array
    share: Array


class Shapes:
    """The gains of all shapes, when each is added to a fit of some trajectories.

    `allowed` (points, bins) masks the bins that may be the first to show a movement.

    Attributes
    ----------
    spikes : array, shape (points, bins)
        The gain of an error in each bin alone.
    """

    def __init__(
        self, trajectories: Trajectories, fitted: TrajectoryFit, allowed: Array
    ) -> None:
        self._trajectories = trajectories
        bins = np.arange(allowed.shape[1])
        used = np.any(fitted.plain, axis=1)
        self._second = (trajectories.present.cumsum(axis=1) > 1).argmax(axis=1)
        self._allowed = allowed & trajectories.present & (bins >= self._second[:, None])
        self._last = trajectories.last.max(
            axis=1, where=trajectories.count.any(2), initial=0
        )

        intervals = fitted.interval_gains()
        self.spikes = intervals[:, bins, bins]
        self._steps = intervals[:, :, -1] * used
        count = np.maximum(trajectories.count, trajectories.count > 0) * used[:, None]
        intervals *= bins >= _earliest_ends(count)[..., None]
        intervals *= (bins < self._last[:, None])[:, None, :]
        self._ends = intervals.argmax(axis=2)
        largest = np.take_along_axis(intervals, self._ends[..., None], axis=2)
        self._excursions = largest[..., 0] * used

        self._creeps = fitted.creep_gains(trajectories.time, trajectories.starts)
        self._settlement_terms = self._settlements()
        self._settlement_gains = fitted.gains(self._settlement_terms).sum(axis=1)
        self._may_settle = allowed[np.arange(len(allowed)), self._second]
        self._choices = np.maximum(self._allowed.sum(axis=1) - 1, 0)

    def only(self, rows: Array) -> Shapes:
        """Select some points, by a mask or by rows."""
        chosen = copy(self)
        for name, values in vars(self).items():
            is_array = isinstance(values, np.ndarray)
            setattr(chosen, name, values[rows] if is_array else values.only(rows))
        return chosen

    def replace(self, rows: Array, other: Shapes) -> None:
        """Take the gains of some rows from `other`, which has only those points."""
        for name, values in vars(other).items():
            if isinstance(values, np.ndarray):
                getattr(self, name)[rows] = values

    def _settlements(self) -> Array:
        trajectories = self._trajectories
        points = np.arange(len(self._second))
        begin = trajectories.starts[points, self._second]
        second = trajectories.time[points, :, self._second].max(axis=1) - begin
        whole = trajectories.time[points, :, self._last].max(axis=1) - begin
        slow = np.maximum(whole[:, None] * _SLOW, second[:, None])
        tau = np.hstack([second[:, None] * _QUICK, slow])
        age = trajectories.creep(begin)[..., None]
        return -np.expm1(-ratio(age, tau[:, None, None, :]))

    @property
    def step_and_creep(self) -> tuple[Array, Array]:
        """The gains of each point's best step, and of its best creep."""
        is_late = np.arange(self._allowed.shape[1]) != self._second[:, None]
        creeps = self._creeps - tuning.LATE_CREEP * is_late
        return (self._steps * self._allowed).max(1), (creeps * self._allowed).max(1)

    def rates(self, fitted: TrajectoryFit, rows: Array) -> tuple[Array, Array]:
        """Return the present rates of some points under each creep and each step.

        `fitted` is the fit that the shapes were added to. The results are the rates,
        (rows, axes, shapes), and the chance of each shape, (rows, shapes).
        """
        these, own = self._trajectories.only(rows), fitted.only(rows)
        terms = np.maximum(these.time[..., None] - these.starts[:, None, None], 0.0)
        pull = (own.pull[..., None, :] @ terms)[..., 0, :]
        rates = ratio(pull, (own.weights @ terms * terms).sum(axis=2), 1e-12)
        is_late = np.arange(self._allowed.shape[1]) != self._second[rows, None]
        creeps = self._creeps[rows] - tuning.LATE_CREEP * is_late
        gains = np.hstack([creeps, self._steps[rows] - tuning.LATE_CREEP])
        gains[~np.tile(self._allowed[rows], 2)] = -1e300
        return np.dstack([rates, 0 * rates]), special.softmax(gains / 2, axis=1)

    def best(self, latest: Array | None = None) -> Movement:
        """Choose each point's most significant movement.

        With `latest` (points,), the last bin that may be the onset, choose the
        best-fitting movement instead. That one is used for dating.
        """
        points, bins = (np.arange(size) for size in self._allowed.shape)
        allowed = self._allowed
        if latest is not None:
            allowed = allowed & (bins <= latest[:, None])
        is_last, is_second = bins == self._last[:, None], bins == self._second[:, None]
        quick = np.arange(self._settlement_gains.shape[1]) < len(_QUICK)
        scores = [
            np.where(allowed & is_last, self._steps, -np.inf),
            np.where(allowed & ~is_last, self._steps, -np.inf),
            np.where(allowed, self._creeps - tuning.LATE_CREEP * ~is_second, -np.inf),
            np.where(
                self._may_settle[:, None],
                self._settlement_gains - tuning.FAST_DECAY * quick,
                -np.inf,
            ),
            np.where(allowed, self._excursions, -np.inf),
        ]
        where = np.array([score.argmax(axis=1) for score in scores])
        gains = np.array([score[points, at] for score, at in zip(scores, where)])
        shares = self.shares()
        # Where gains are equal but for rounding, the simpler shape wins.
        ranking = gains * (1 - 1e-7 * np.arange(len(Shape)))[:, None]
        if latest is None:
            ranking = ranking + 2 * np.log(shares)
        else:
            ranking[Shape.EXCURSION] -= tuning.LATE_CREEP
        shape = ranking.argmax(axis=0)

        onsets = where.copy()
        onsets[Shape.SETTLEMENT] = self._second
        onset = onsets[shape, points]
        end = np.where(shape == Shape.EXCURSION, self._ends[points, onset], len(bins))
        shifted = (bins >= onset[:, None]) & (bins <= end[:, None])
        creep = self._trajectories.creep(self._trajectories.starts[points, onset])
        term = np.where((shape == Shape.CREEP)[:, None, None], creep, shifted[:, None])
        settling = np.flatnonzero(shape == Shape.SETTLEMENT)
        curves = where[Shape.SETTLEMENT, settling]
        term[settling] = self._settlement_terms[settling, :, :, curves]
        gain = gains[shape, points].clip(0)
        return Movement(
            shape, onset, term * (gain > 0)[:, None, None], gain, shares[shape, points]
        )

    def shares(self) -> Array:
        """Return each shape's share of a point's level, for one test: (shapes, points).

        All creeps count as one test, and so do all settlements, since they are so
        alike.
        """
        choices = np.maximum(self._choices, 1)
        one = np.ones(len(choices))
        tests = np.array([one, np.sqrt(choices), one, one, choices * (choices + 1) / 2])
        shares = np.array(tuning.SHAPE_SHARES)[:, None] / tests
        return np.where(self._choices > 0, shares, 1.0)


def _earliest_ends(count: Array) -> Array:
    """The first bin in which an excursion from each bin can end: (points, bins).

    It needs two epochs on each axis, as axes may be measured in turn. `count` (points,
    axes, bins) is at least 1 in the bins that are used. Where there is no such end, the
    result is past the last bin.
    """
    bins = count.shape[2]

    def next_with(mask: Array) -> Array:
        places = np.full((*mask.shape[:2], bins + 2), bins)
        np.copyto(places[..., :bins], np.arange(bins), where=mask)
        return np.minimum.accumulate(places[..., ::-1], axis=2)[..., ::-1]

    used = next_with(count > 0)
    second = np.take_along_axis(used, used[..., :bins] + 1, axis=2)
    ends = np.minimum(second, next_with(count > 1.5)[..., :bins])
    return (ends * (used[..., :1] < bins)).max(axis=1)
