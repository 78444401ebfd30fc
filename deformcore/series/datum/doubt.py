"""What a slot can still say when its datum is in doubt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from deformcore.network import Array
from deformcore.series.history import Footing, History
from deformcore.series.noise.model import Noise
from deformcore.series.verdicts import thresholds

_LEVERAGE = 4.0  # how far a datum point's displacement can be taken to shift the others
_ROBUST_ROUNDS = 10


def departures(history: History, slot: int) -> tuple[Array, Array]:
    """Measure one slot against the firm slots before it.

    Parameters
    ----------
    history : History
        The slots.
    slot : int
        The one to measure. If no firm slot is before it, all firm slots serve.

    Returns
    -------
    departure : array, shape (points, axes)
        Its offsets less their means, in mm. It is 0 where either is unknown.
    shares : array, shape (slots, points, axes)
        The weight of each slot in those means.
    """
    firm = history.footing == Footing.FIRM
    if firm[:slot].any():
        firm[slot:] = False
    counts = history.count * firm[:, None, None] * (history.count[slot] > 0)
    shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
    mean = (shares * history.offset).sum(axis=0)
    return (history.offset[slot] - mean) * counts.any(axis=0), shares


def contested_by_rivals(
    history: History,
    slot: int,
    rivals: Sequence[Array],
    basis: Array,
    scatter: Array,
    noise: Noise,
    level: float,
) -> Array:
    """Find the points that have moved in some of the possible datums, but not in all.

    Parameters
    ----------
    history, slot : History, int
        The slots, in the chosen datum, and the one that is meant.
    rivals : sequence of array of bool, shape (points,)
        All sets that the data cannot rule out, with the chosen one.
    basis : array, shape (points, axes, defect)
        The free motions.
    scatter : array, shape (points, axes)
        The learned variance of one epoch, along each point's own axes.
    noise : Noise
        For those axes.
    level : float
        The level at which a point counts as moved.

    Returns
    -------
    array of bool, shape (points,)
        Those points.
    """
    departure, shares = departures(history, slot)
    known = shares.any(axis=0)
    variance = ((history.covariance @ noise.turn) * noise.turn).sum(axis=2)
    variance = variance + scatter / history.sizes[:, None, None]
    variance = variance[slot] + (shares**2 * variance).sum(axis=0)
    variance = np.maximum(variance, 0.1 * np.median(variance[known]) + 1e-12)
    limit = thresholds(known.sum(axis=1), level)
    moved = []
    for points in rivals:
        rest = _less_motion(departure, basis, 1.0 * (known & points[:, None])) * known
        along = np.einsum("na,nab->nb", rest, noise.turn)
        moved.append((along**2 / variance).sum(axis=1) > limit)
    return np.any(moved, axis=0) & ~np.all(moved, axis=0)


def within_reach(departure: Array, datum_points: Array, gain: Array) -> Array:
    """Find the points whose displacement could be that of the datum points alone.

    Parameters
    ----------
    departure : array, shape (points, axes)
        The displacements, in a datum whose points disagree.
    datum_points : array of bool, shape (points,)
        Those points.
    gain : array, shape (points,)
        How much the datum enlarges each point's variance.

    Returns
    -------
    array of bool, shape (points,)
        All but the points that moved far more than that.
    """
    size = np.linalg.norm(departure, axis=1)
    reach = _LEVERAGE * size[datum_points].max(initial=0.0)
    return size <= reach * np.sqrt(np.maximum(gain, 1.0))


def offsets_for_learning(history: History, basis: Array) -> Array:
    """Fit the doubtful slots onto all points, and not onto the reference points.

    If the reference points disagree because the noise is larger than was thought, it
    shows either way. If they disagree because they moved, the other points are seen to
    be quiet, and the datum's error is not learned as their noise.

    Parameters
    ----------
    history : History
        The slots.
    basis : array, shape (points, axes, defect)
        The free motions.

    Returns
    -------
    array, shape (slots, points, axes)
        The offsets.
    """
    offsets = history.offset.copy()
    for slot in np.flatnonzero(history.footing == Footing.DOUBTFUL).tolist():
        departure, shares = departures(history, slot)
        rest = less_usual_motion(departure, basis, np.any(shares, axis=0))
        offsets[slot] += rest - departure
    return offsets


def less_usual_motion(departure: Array, basis: Array, known: Array) -> Array:
    """Take out the free motion that most points share, whatever the others do.

    Parameters
    ----------
    departure : array, shape (points, axes)
        The displacements.
    basis : array, shape (points, axes, defect)
        The free motions.
    known : array of bool, shape (points, axes)
        The coordinates to fit.

    Returns
    -------
    array, shape (points, axes)
        What is left.
    """
    rest = departure
    for _ in range(_ROBUST_ROUNDS if known.any() else 0):
        size = np.linalg.norm(rest * known, axis=1, keepdims=True)
        usual = np.median(size[known.any(axis=1)]) + 1e-9
        rest = _less_motion(departure, basis, known / (1 + (size / usual) ** 2))
    return rest


def _less_motion(departure: Array, basis: Array, weight: Array) -> Array:
    """What is left once the free motions are fitted with these weights."""
    used = weight > 0
    root = np.sqrt(weight[used])
    rows = basis[used] * root[:, None]
    return departure - basis @ np.linalg.lstsq(rows, departure[used] * root, 1e-8)[0]
