"""The points' positions through the bins, along each point's principal axes.

These are the axes of its error ellipsoid, and the code also calls them its own axes.
Its errors along them are taken to be independent, so each axis is a separate series.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from deformcore.network import Array

from .state.history import History

_COUPLED = 0.2  # two axes are rotated together only above this correlation


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Some points' series.

    Attributes
    ----------
    turn : array, shape (points, axes, axes)
        Each point's principal axes, as columns.
    offset, count : array, shape (points, axes, bins)
        As in `History`. The count is 0 wherever a position takes no part.
    variance : array, shape (points, axes, bins)
        The stated variance: the adjustments', plus the known additions.
    time : array, shape (points, axes, bins)
        The mean time, in years from the latest epoch and so negative.
    epoch : array of int, shape (points, bins)
        The number of the point's first epoch in each bin.
    conditions : array, shape (points, axes, bins, conditions)
        The mean conditions.
    within : array, shape (points, axes, conditions, conditions + 1)
        As in `History`, with the drift eliminated.
    """

    turn: Array
    offset: Array
    count: Array
    variance: Array
    time: Array
    epoch: Array
    conditions: Array
    within: Array

    @classmethod
    def of(
        cls, history: History, turn: Array, added: Array, taken: Array
    ) -> Trajectories:
        """Rotate the history to each point's principal axes.

        Parameters
        ----------
        history : History
            The bins.
        turn : array, shape (points, axes, axes)
            The principal axes.
        added : array, shape (points, axes, axes)
            The covariance that one epoch is known to have beyond its adjustment's.
        taken : array of bool, shape (bins, points)
            The positions that take part.
        """
        variance = along_by_bin(turn, history.covariance)
        # A coordinate that the datum fixes has no variance, and cannot be tested.
        least = np.maximum(1e-6 * variance.max(axis=1, keepdims=True), 1e-8)
        taken = (taken & history.explained[:, None]).T
        count = _bins_last(history.count) * (variance > least) * taken[:, None]
        variance += along(turn, added)[..., None] / np.where(count > 0, count, np.inf)
        return cls(
            turn=turn,
            offset=np.swapaxes(turn, 1, 2) @ _bins_last(history.offset),
            count=count,
            variance=variance,
            time=_bins_last(history.terms[..., 0]) - history.end[-1],
            epoch=history.own_first.T,
            conditions=history.terms[..., 1:].transpose(1, 2, 0, 3),
            within=_without_drift(_turned_within(history.within, turn)),
        )

    def only(self, points: Array) -> Trajectories:
        """Select some points, by a mask or by rows."""
        return Trajectories(*(getattr(self, f)[points] for f in _FIELDS))

    def without(self, bins: Array) -> Trajectories:
        """Leave out the masked bins. The mask is (points, bins)."""
        return replace(self, count=self.count * ~bins[:, None, :])

    @cached_property
    def present(self) -> Array:
        """A mask, shaped (points, bins), of where each point has any coordinate."""
        return np.any(self.count, axis=1)

    @cached_property
    def epochs(self) -> Array:
        """How many of each point's epochs each bin holds: (points, bins)."""
        return np.maximum(self.count.max(axis=1), self.present)

    @cached_property
    def first(self) -> Array:
        """Each point's first bin."""
        return self.present.argmax(axis=1)

    @cached_property
    def last(self) -> Array:
        """Each coordinate's last bin, shaped (points, axes)."""
        return self.count.shape[2] - 1 - (self.count[..., ::-1] > 0).argmax(axis=2)

    @cached_property
    def starts(self) -> Array:
        """The start time of a movement that first shows in each bin: (points, bins).

        It is the time of the point's previous bin.
        """
        time = np.where(self.count > 0, self.time, -np.inf).max(axis=1)
        before = np.roll(np.maximum.accumulate(time, axis=1), 1, axis=1)
        before[:, 0] = -np.inf
        return np.maximum(before, time[np.arange(len(time)), self.first, None]).clip(
            self.time.min(initial=0.0)
        )

    def step(self, onset: Array) -> Array:
        """Return the term of a step that each point shows from the epoch `onset`."""
        return np.ones_like(self.time) * (self.epoch >= onset[:, None])[:, None, :]

    def creep(self, start: Array) -> Array:
        """Return the term of a creep that begins where `time` equals `start`."""
        return np.maximum(self.time - start[:, None, None], 0.0)


_FIELDS = [field.name for field in fields(Trajectories)]


def along(turn: Array, blocks: Array) -> Array:
    """Return the variances of covariance blocks along the axes `turn`."""
    return ((blocks @ turn) * turn).sum(axis=-2)


def along_by_bin(turn: Array, blocks: Array) -> Array:
    """Apply `along` to (bins, points, axes, axes). Returns (points, axes, bins)."""
    bins, points, axes, _ = blocks.shape
    products = np.einsum("nac,nbc->ncab", turn, turn).reshape(points, axes, axes**2)
    return products @ _bins_last(blocks.reshape(bins, points, axes**2))


def _bins_last(values: Array) -> Array:
    """Copy (bins, points, axes) as (points, axes, bins), in that order in memory."""
    return values.transpose(1, 2, 0).copy()


def along_site_axes(turn: Array, variances: Array) -> Array:
    """Convert variances along the axes `turn` to east, north and height."""
    return np.einsum("nab,n...b->n...a", turn**2, variances)


def as_blocks(turn: Array, variances: Array) -> Array:
    """Convert variances along the axes `turn` to covariance matrices."""
    return (turn * variances[:, None, :]) @ np.swapaxes(turn, 1, 2)


def own_axes(history: History) -> Array:
    """Return the principal axes of each point's usual error ellipsoid in `history`."""
    size = np.trace(history.covariance, axis1=2, axis2=3)
    usual = (history.covariance / np.maximum(size, 1e-12)[..., None, None]).sum(axis=0)
    sigma = np.sqrt(np.maximum(np.diagonal(usual, axis1=1, axis2=2), 1e-12))
    correlation = np.abs(usual) / (sigma[:, :, None] * sigma[:, None, :])
    # Two axes can be rotated together only if every epoch has both or neither.
    present = history.count > 0
    together = (present[..., :, None] == present[..., None, :]).all(axis=0)
    axes = usual.shape[1]
    coupled = together & (correlation > _COUPLED) | np.eye(axes, dtype=bool)
    # Unequal diagonals keep uncoupled axes from being mixed by chance.
    usual = usual * coupled + 1e-9 * np.diag(np.arange(axes))
    return _nearest_first(np.linalg.eigh(usual)[1])


def _nearest_first(vectors: Array) -> Array:
    """Order each point's eigenvectors so that column i is the one nearest to axis i."""
    points = np.arange(len(vectors))
    closeness = np.abs(vectors)
    ordered = np.empty_like(vectors)
    for axis in reversed(range(vectors.shape[1])):
        column = closeness[:, axis].argmax(axis=1)
        ordered[:, :, axis] = vectors[points, :, column]
        closeness[points, :, column] = -1.0
    return ordered


def _without_drift(within: Array) -> Array:
    """Eliminate the first unknown, so that no creep is put down to the conditions."""
    of_drift = np.maximum(within[..., :1, :1], 1e-300)
    return within[..., 1:, 1:] - within[..., 1:, :1] / of_drift * within[..., :1, 1:]


def _turned_within(within: Array, turn: Array) -> Array:
    """Rotate the normal equations, by rotating their estimates and their variances."""
    has_conditions = within.shape[2] > 1
    if not has_conditions or not within.any() or turn.shape[1] == 1:
        return within
    normal, right = within[..., :-1], within[..., -1:]
    # The conditions come in any units, so each is scaled to a weight of 1.
    weight = np.diagonal(normal, axis1=2, axis2=3).max(axis=1).clip(1e-100)
    scale = weight[:, None, :, None] ** -0.5
    scaled = normal * scale * np.swapaxes(scale, 2, 3)
    estimate = scale * (np.linalg.pinv(scaled, 1e-10, hermitian=True) @ (scale * right))
    # The axes of one point have the same conditions, so their matrices differ in scale.
    size = np.maximum(np.trace(scaled, axis1=2, axis2=3), 1e-100)
    turned_size = 1 / np.einsum("nab,na->nb", turn**2, 1 / size)
    normal = normal * (turned_size / size)[..., None, None]
    estimate = np.einsum("nab,naij->nbij", turn, estimate)
    return np.concatenate([normal, normal @ estimate], axis=-1)
