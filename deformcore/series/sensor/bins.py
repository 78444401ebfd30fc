"""A sensor's readings in a bounded number of bins, added thousands at a time.

Which readings begin a bin depends only on their number and their age. So the bins are
the same whether the readings came one by one or all at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series.state.history import SINGLES, History, Tie

# A reading whose number is a multiple of 2**j begins a bin until its age is 2**j times
# this, over the binary logarithm of the series' length. That keeps about 40 bins.
_REACH = 80


@dataclass(eq=False)
class Bins:
    """The bins, oldest first.

    Attributes
    ----------
    readings : int
        How many readings have been added.
    first, start, end : array, shape (bins,)
        The number of each bin's first reading, and the times of its first and last.
    calibrating : array of bool, shape (bins,)
        Whether it lies in the calibration period.
    count : array, shape (bins,)
        How many readings it has, without the outliers.
    means : array, shape (bins, 2 + conditions)
        Their mean time, conditions and value.
    scatter : array, shape (2 + conditions, 2 + conditions)
        The sums of the products of those about their bins' means, over the calibration.
    """

    readings: int
    first: Array
    start: Array
    end: Array
    calibrating: Array
    count: Array
    means: Array
    scatter: Array

    @classmethod
    def empty(cls, conditions: int) -> Bins:
        """Return an instance with no readings."""
        return cls(
            readings=0,
            first=np.zeros(0, int),
            start=np.zeros(0),
            end=np.zeros(0),
            calibrating=np.zeros(0, bool),
            count=np.zeros(0),
            means=np.zeros((0, 2 + conditions)),
            scatter=np.zeros((2 + conditions, 2 + conditions)),
        )

    def add(self, rows: Array, calibrating: Array, onsets: Array) -> None:
        """Add readings, each a row as in `means`. No bin runs across the `onsets`."""
        first = np.append(self.first, self.readings + np.arange(len(rows)))
        self.readings += len(rows)
        calibrating = np.append(self.calibrating, calibrating)
        count = np.append(self.count, np.ones(len(rows)))
        means = np.concatenate([self.means, rows])

        age, power_of_two = self.readings - first, first & -first
        begins = age <= power_of_two * _REACH / np.log2(self.readings + 1)
        begins |= (age <= SINGLES) | (first <= 1) | np.isin(first, onsets)
        begins[1:] |= calibrating[1:] != calibrating[:-1]
        heads = np.flatnonzero(begins)

        self.first, self.calibrating = first[heads], calibrating[heads]
        self.start = np.append(self.start, rows[:, 0])[heads]
        self.end = np.maximum.reduceat(np.append(self.end, rows[:, 0]), heads)
        self.count = np.add.reduceat(count, heads)
        sums = np.add.reduceat(count[:, None] * means, heads)
        self.means = sums / self.count.clip(1)[:, None]
        apart = means - self.means[np.cumsum(begins) - 1]
        self.scatter += (apart.T * count * calibrating) @ apart

    def leave_out(self, bins: Array) -> None:
        """Drop the readings of the masked bins for good."""
        self.count = self.count * ~bins

    def history(self) -> History:
        """Return the bins as the history of one point with one axis, and a sigma of 1.

        Its `within` takes the readings to be independent, and to have that sigma alone.
        """
        bins, present = len(self.first), self.count[:, None] > 0
        return History(
            first_epoch=self.first,
            last_epoch=np.append(self.first[1:], self.readings) - 1,
            start=self.start,
            end=self.end,
            tie=np.full(bins, Tie.FIRM),
            explained=np.ones(bins, bool),
            calibrating=self.calibrating,
            factor=np.ones(bins),
            amounts=np.zeros((bins, 0)),
            offset=self.means[:, None, -1:],
            covariance=(1 / self.count.clip(1))[:, None, None, None],
            count=self.count[:, None, None],
            own_first=self.first[:, None],
            terms=self.means[:, None, None, :-1],
            responses=np.zeros((bins, 1, 1, 0)),
            testable=present,
            anchoring=present,
            outlier=np.zeros((bins, 1), bool),
            within=self.scatter[None, None, :-1],
        )
