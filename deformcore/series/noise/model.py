"""Each point's noise beyond its adjustments, and its series along the noise's axes."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np

from deformcore.network import Array
from deformcore.series.growing import Growing, per_point
from deformcore.series.history import History

from .processes import Process

KNOWN = 1e4  # degrees of freedom that stand for a known variance
_TILTED = 0.2  # the correlation of height with plan at which they are turned together
_TURNED = 0.05  # the same for east with north


class Span(IntEnum):
    """Kinds of movement, whose variances rest on different parts of the noise."""

    JUMP = 0  # in one epoch
    STEP = 1  # in the middle of the series
    TREND = 2  # through all of it


@dataclass(eq=False, kw_only=True)
class Noise(Growing):
    """What has been learned. Each point has axes of its own, along which it errs alone.

    Attributes
    ----------
    turn : array, shape (points, axes, axes)
        Each point's own axes, as columns. Each is nearest to the axis of its place.
    variances : array, shape (points, axes, processes)
        How much of each `Process` there is along them, in mm².
    dof : array, shape (points, axes, spans)
        How well the variance of each `Span` is known, as degrees of freedom.
    restless : array of bool, shape (points,)
        The points that range too widely to be called stable.
    epoch : int
        The epoch in which this was learned, or -1 while the adjustments are trusted.
    guess : float
        Until then, the variance in mm² that every coordinate is assumed to have.
    """

    turn: Array = per_point(0.0)
    variances: Array = per_point(0.0)
    dof: Array = per_point(KNOWN)
    restless: Array = per_point(False)
    epoch: int
    guess: float

    @classmethod
    def empty(cls, axes: int) -> Noise:
        """Make the noise of no points, with so many `axes`."""
        return cls(
            turn=np.zeros((0, axes, axes)),
            variances=np.zeros((0, axes, len(Process))),
            dof=np.zeros((0, axes, len(Span))),
            restless=np.zeros(0, bool),
            epoch=-1,
            guess=0.0,
        )

    @property
    def is_learned(self) -> bool:
        """Whether the series has had enough epochs to learn from."""
        return self.epoch >= 0

    def add_points(self, count: int) -> None:
        """Append `count` points, with no noise and the site's axes."""
        super().add_points(count)
        self.turn[-count:] = np.eye(self.turn.shape[1])

    def along_site_axes(self, variances: Array) -> Array:
        """Turn `variances`, shaped (points, axes), to east, north and height."""
        return np.einsum("nab,nb->na", self.turn**2, variances)

    def blocks(self, variances: Array) -> Array:
        """Turn `variances` along the own axes into each point's covariance matrix."""
        return (self.turn * variances[:, None, :]) @ np.swapaxes(self.turn, 1, 2)

    def of_contrast(self, weights: Array, processes: Array) -> Array:
        """Compute the variance of a weighted sum of the slots.

        Parameters
        ----------
        weights : array, shape (slots,)
            The weights, which add up to 0.
        processes : array, shape (processes, slots, slots)
            The result of `slot_covariances`.

        Returns
        -------
        array, shape (points, axes)
            The noise's share of that variance along each point's own axes, in mm².
        """
        return self.variances @ (processes @ weights @ weights)


def scatter_of(processes: Array) -> Array:
    """Return how far each of `processes` scatters within the series, as a variance."""
    slots = processes.shape[1]
    if slots < 2:
        return np.ones(len(processes))
    between = processes.sum(axis=(1, 2)) - np.trace(processes, axis1=1, axis2=2)
    return processes[:, -1, -1] - between / (slots * (slots - 1))


def own_axes(history: History, axes: tuple[int, ...]) -> Array:
    """Find the principal axes of each point's usual error ellipsoid.

    Parameters
    ----------
    history : History
        The slots.
    axes : tuple of int
        The followed axes.

    Returns
    -------
    array, shape (points, axes, axes)
        As `Noise.turn`.
    """
    size = np.trace(history.covariance, axis1=2, axis2=3)
    usual = (history.covariance / np.maximum(size, 1e-12)[..., None, None]).sum(axis=0)
    sigma = np.sqrt(np.maximum(np.diagonal(usual, axis1=1, axis2=2), 1e-12))
    correlation = np.abs(usual) / (sigma[:, :, None] * sigma[:, None, :])
    vertical = np.array(axes) == 2
    mixed = vertical[:, None] != vertical
    # Axes can be turned into each other only if every epoch has both or neither.
    present = history.count > 0
    together = (present[..., :, None] == present[..., None, :]).all(axis=0)
    tilted = (together & mixed & (correlation > _TILTED)).any(axis=(1, 2))
    coupled = together & ((~mixed & (correlation > _TURNED)) | tilted[:, None, None])
    coupled |= np.eye(len(axes), dtype=bool)
    # Unequal diagonals keep uncoupled axes from being mixed by chance.
    usual = usual * coupled + 1e-9 * np.diag(np.arange(len(axes)))
    return _nearest_first(np.linalg.eigh(usual)[1])


def _nearest_first(vectors: Array) -> Array:
    """Order each point's columns so that each is near the axis of its place."""
    points = np.arange(len(vectors))
    closeness = np.abs(vectors)
    ordered = np.empty_like(vectors)
    for axis in reversed(range(vectors.shape[1])):
        column = closeness[:, axis].argmax(axis=1)
        ordered[:, :, axis] = vectors[points, :, column]
        closeness[points, :, column] = -1.0
    return ordered


@dataclass(frozen=True, eq=False)
class Courses:
    """Some points' positions through the slots, along their own axes.

    Attributes
    ----------
    offset, variance, count : array, shape (points, axes, slots)
        As in `History`. The count is 0 wherever a position takes no part.
    time : array, shape (points, axes, slots)
        The mean time, in years before the latest epoch and so negative.
    conditions : array, shape (points, axes, slots, conditions)
        The mean conditions.
    within : array, shape (points, axes, conditions, conditions + 1)
        As in `History`.
    """

    offset: Array
    variance: Array
    count: Array
    time: Array
    conditions: Array
    within: Array

    @classmethod
    def of(
        cls, history: History, turn: Array, taken: Array, offset: Array | None = None
    ) -> Self:
        """Turn the history to each point's own axes.

        Parameters
        ----------
        history : History
            The slots.
        turn : array, shape (points, axes, axes)
            As in `Noise`.
        taken : array of bool, shape (slots, points)
            The positions that take part.
        offset : array, shape (slots, points, axes), optional
            Positions in the place of the history's own.

        Returns
        -------
        Courses
            Those of all points.
        """
        offset = history.offset if offset is None else offset
        variance = ((history.covariance @ turn) * turn).sum(axis=2)
        # A coordinate that the datum pins down has no variance, and says nothing.
        least = np.maximum(1e-6 * variance.max(axis=2, keepdims=True), 1e-8)
        taken = taken & history.explained[:, None]
        count = history.count * (variance > least) * taken[:, :, None]
        terms = np.moveaxis(history.terms, 0, 2)
        return cls(
            offset=np.einsum("sna,nab->nbs", offset, turn),
            variance=np.moveaxis(variance, 0, 2),
            count=np.moveaxis(count, 0, 2),
            time=terms[..., 0] - history.end[-1],
            conditions=terms[..., 1:],
            within=_turned_within(history.within, turn),
        )

    def step_term(self, start: Array) -> Array:
        """Return the term of a step after each point's `start`, a time as `time` is."""
        return (self.time > start[:, None, None] + 1e-12).astype(float)

    def creep_term(self, start: Array) -> Array:
        """Return the term of a creep from each point's `start`, a time as `time` is."""
        return np.maximum(self.time - start[:, None, None], 0.0)

    def only(self, points: Array) -> Self:
        """Return the courses of the `points` that a mask or a list of rows names."""
        return type(self)(*(getattr(self, f.name)[points] for f in fields(self)))


def _turned_within(within: Array, turn: Array) -> Array:
    """Turn the estimates that the normal equations stand for, and their variances."""
    if not within.any():
        return within
    normal, right = within[..., :-1], within[..., -1:]
    estimate = np.linalg.pinv(normal, 1e-10, hermitian=True) @ right
    # The axes of one point have the same conditions, so their matrices differ in scale.
    size = np.maximum(np.trace(normal, axis1=2, axis2=3), 1e-300)
    turned_size = 1 / np.einsum("nab,na->nb", turn**2, 1 / size)
    normal = normal * (turned_size / size)[..., None, None]
    estimate = np.einsum("nab,naij->nbij", turn, estimate)
    return np.concatenate([normal, normal @ estimate], axis=-1)
