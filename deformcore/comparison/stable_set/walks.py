"""Subsets that change by one point at a time, for many comparisons at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .subsets import PIVOT, Subsets


class Changes(NamedTuple):
    """The effect of toggling each point of some `Walks`.

    Attributes
    ----------
    form : array, shape (walks, points)
        The change of the form. It is negative for a point that is in the subset, and
        infinite if the datum needs that point.
    log_variance : array, shape (walks, points)
        For a point outside the subset, the log determinant of the scaled covariance of
        its prediction from the subset.
    """

    form: Array
    log_variance: Array


class Walks:
    """A subset for each comparison. Any point can be taken out or put back cheaply.

    The comparisons must be from one call of `Subsets.of_each`. `start` (points,) is the
    subset that all start from, by default all points. It must define the datum.

    Attributes
    ----------
    stay : array of bool, shape (walks, points)
        The subsets. A toggle replaces the array, so a caller may keep the old one.
    """

    def __init__(self, subsets: Sequence[Subsets], start: Array | None = None) -> None:
        self._all, self._alike = subsets, subsets[0]
        self._walks = np.arange(len(subsets))
        self._matrix = np.array([each.bordered for each in subsets])
        self.stay = np.ones((len(subsets), self._alike.count), bool)
        if start is not None and not start.all():
            self.stay &= start
            rows = np.flatnonzero(self._alike.present & ~start[:, None])
            rows = np.tile(rows, (len(subsets), 1))
            self._sweep(rows, np.ones(rows.shape))

    @property
    def form(self) -> Array:
        """The congruence form of each subset."""
        return np.maximum(self._matrix[:, -1, -1], 0.0)

    def passes(self, level: float) -> Array:
        """Mask the subsets that pass the congruence test at this level."""
        limits = np.array([each.limits(level) for each in self._all])
        return self.form <= limits[self._walks, np.maximum(self._rank, 0)]

    @property
    def _rank(self) -> Array:
        return self._alike.rank(self.stay)

    @property
    def _needed(self) -> Array:
        """The points without which a subset could not be tested."""
        return self.stay & (self._rank[:, None] <= self._alike.sizes)

    def _sweep(self, rows: Array, signs: Array) -> None:
        """Sweep each matrix on its `rows`. Both arguments are (walks, rows).

        A sign of 1 frees the row, -1 undoes that, and 0 leaves the row alone.
        """
        walks, swept = self._walks[:, None], signs != 0
        lines = self._matrix[walks, rows] * swept[..., None]
        block = lines[walks, :, rows] * swept[..., None]
        inverse = np.linalg.inv(block + np.eye(rows.shape[1]) * ~swept[..., None])
        gain = inverse @ lines
        self._matrix -= np.swapaxes(lines, 1, 2) @ gain
        walk, row = np.nonzero(swept)[0], rows[swept]
        gain *= signs[..., None]
        self._matrix[walk, row] = self._matrix[walk, :, row] = gain[swept]
        self._matrix[walk[:, None], row[:, None], rows[walk]] = -inverse[swept]

    def toggle_least(self, scores: Array, below: float = np.inf) -> Array:
        """Take out or put back each subset's point of least score, if that is `below`.

        `scores` is (walks, points). Returns a mask of the subsets that changed.
        """
        points = scores.argmin(axis=1)
        going = scores[self._walks, points] < below
        if going.any():
            axes, present = self._alike.axes, self._alike.present[points]
            signs = np.where(self.stay[self._walks, points], 1.0, -1.0) * going
            self._sweep(
                points[:, None] * axes + np.arange(axes), signs[:, None] * present
            )
            self.stay = self.stay.copy()
            self.stay[self._walks, points] ^= going
        return going

    def changes(self) -> Changes:
        """Compute the effect of toggling each point, without changing the subsets."""
        alike = self._alike
        flat = self._matrix.reshape(len(self._matrix), -1)
        blocks = flat.take(_block_cells(alike.count, alike.axes), axis=1)
        blocks = blocks.transpose(1, 2, 0, 3).copy()
        change, log_variance = np.zeros((2, *self.stay.shape))
        needed = np.zeros(self.stay.shape, bool)
        for axis in range(alike.axes):
            pivot, column = blocks[0, 0], blocks[1:, 0]
            regular = np.abs(pivot) > PIVOT
            needed |= alike.present[:, axis] & ~regular
            pivot = np.where(regular, pivot, 1.0)
            gain = column / pivot * regular
            change -= column[-1] * gain[-1]
            log_variance += np.log(np.abs(pivot))
            blocks = blocks[1:, 1:] - column[:, None] * gain
        return Changes(np.where(needed, np.inf, change), log_variance)

    def drop_worst(self, level: float) -> bool:
        """From each subset that fails, remove the point that lowers the form most.

        The rest must still be testable. Returns whether any point was removed.
        """
        failing = ~self.passes(level)
        if not failing.any():
            return False
        droppable = self.stay & ~self._needed & failing[:, None]
        change = np.where(droppable, self.changes().form, np.inf)
        return bool(self.toggle_least(change).any())

    def polish(self, for_next: Array, level: float) -> None:
        """Toggle points while the cost falls, then drop more until each subset passes.

        `for_next` is that of the `Penalties`.
        """
        for _ in range(3 * self._alike.count):
            moved = (~self.stay).sum(axis=1, keepdims=True)
            penalty = np.where(self.stay, for_next[moved], -for_next[moved - 1])
            cost = np.where(self._needed, np.inf, self.changes().form + penalty)
            if not self.toggle_least(cost, below=0.0).any():
                break
        while self.drop_worst(level):
            pass


@lru_cache(maxsize=16)
def _block_cells(count: int, axes: int) -> Array:
    """The flat positions of each point's bordered block, with the points last."""
    rows = np.vstack(
        [np.arange(count * axes).reshape(count, axes).T, [count * axes] * count]
    )
    return rows[:, None] * (count * axes + 1) + rows[None, :]
