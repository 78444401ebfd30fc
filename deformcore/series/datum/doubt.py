"""Find which points can still be tested when a bin's datum is doubtful."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.state.history import History
from deformcore.series.trajectories import along
from deformcore.stats.distributions import thresholds

_ROBUST_ROUNDS = 10


def departures(history: History, number: int) -> tuple[Array, Array]:
    """Compare one bin with the mean of the firmly tied bins before it.

    If there are none before it, all firmly tied bins are used.

    Returns
    -------
    departure : array, shape (points, axes)
        The bin's offsets minus the means, in mm. It is 0 where either is unknown.
    shares : array, shape (bins, points, axes)
        The weight of each bin in those means.
    """
    firm = history.is_firm
    if firm[:number].any():
        firm[number:] = False
    counts = history.count * firm[:, None, None] * (history.count[number] > 0)
    shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
    mean = (shares * history.offset).sum(axis=0)
    return (history.offset[number] - mean) * counts.any(axis=0), shares


def contested_by_rivals(
    history: History,
    number: int,
    rivals: Sequence[Array],
    basis: Array,
    scatter: Array,
    turn: Array,
    level: float,
) -> Array:
    """Mask the points that have moved in some of the possible datums, but not in all.

    Parameters
    ----------
    history, number : History, int
        The bins, in the chosen datum, and the index of the one to test.
    rivals : sequence of array of bool, shape (points,)
        All stable sets that the data cannot rule out, including the chosen one.
    basis : array, shape (points, axes, defect)
        The free motions.
    scatter : array, shape (points, axes)
        The learned variance of one epoch, along each point's principal axes.
    turn : array, shape (points, axes, axes)
        Those axes.
    level : float
        The significance level at which a point counts as moved.
    """
    departure, shares = departures(history, number)
    known = shares.any(axis=0)
    variance = along(turn, history.covariance) + scatter / history.sizes[:, None, None]
    variance = variance[number] + (shares**2 * variance).sum(axis=0)
    variance = np.maximum(variance, 0.1 * np.median(variance[known]) + 1e-12)
    limit = thresholds(known.sum(axis=1), level)
    moved = []
    for points in rivals:
        rest = _less_motion(departure, basis, 1.0 * (known & points[:, None])) * known
        turned = np.einsum("na,nab->nb", rest, turn)
        moved.append((turned**2 / variance).sum(axis=1) > limit)
    return np.any(moved, axis=0) & ~np.all(moved, axis=0)


def within_reach(departure: Array, datum_points: Array, gain: Array) -> Array:
    """Mask the points whose displacement could come from moved datum points alone.

    Parameters
    ----------
    departure : array, shape (points, axes)
        The displacements, in a datum whose points disagree.
    datum_points : array of bool, shape (points,)
        The points of that datum.
    gain : array, shape (points, axes)
        How much the datum enlarges each point's variance.
    """
    size = np.linalg.norm(departure, axis=1)
    reach = tuning.LEVERAGE * size[datum_points].max(initial=0.0)
    return size <= reach * np.sqrt(np.maximum(gain.mean(axis=1), 1.0))


def less_usual_motion(departure: Array, basis: Array, known: Array) -> Array:
    """Subtract the free motion that most points share, by a robust fit.

    `departure` and the result are (points, axes), and `basis` is (points, axes,
    defect). The mask `known` selects the coordinates to fit.
    """
    rest, points = departure, known.any(axis=1)
    for _ in range(_ROBUST_ROUNDS if points.any() else 0):
        size = np.sqrt((rest**2 * known).sum(axis=1))
        usual = median(size[points].tolist()) + 1e-9
        weight = known / (1 + (size[:, None] / usual) ** 2)
        rest = _less_motion(departure, basis, weight)
    return rest


def _less_motion(departure: Array, basis: Array, weight: Array) -> Array:
    """The residuals of a weighted fit of the free motions."""
    motions, root = basis.reshape(weight.size, basis.shape[2]), np.sqrt(weight.ravel())
    amounts = np.linalg.lstsq(motions * root[:, None], departure.ravel() * root, 1e-8)
    return departure - (motions @ amounts[0]).reshape(departure.shape)
