"""Notice when nearly all points scatter more than they should, as in a storm.

Most reference points have to be disturbed as well as most of all points, and by no more
than field errors can be. So a movement of the whole structure never passes for this.
"""

from __future__ import annotations

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .datum.doubt import departures, less_usual_motion
from .history import History

_LEAST, _MOST = 2.0, 16.0  # times the expected variance
_WITNESSES = 4  # reference points that it takes
_FIRST_WITNESSES = 6  # and that it takes with only two epochs
_MOST_RECENTRING = 1.0  # mm²


def roughness(surprise: Array, reference: Array) -> float:
    """Tell how many times the expected variance an epoch has.

    Parameters
    ----------
    surprise : array, shape (points, axes)
        The χ² of each coordinate in that epoch, or NaN.
    reference : array of bool, shape (points,)
        The reference points that are still trusted.

    Returns
    -------
    float
        1, unless the epoch is plainly rough.
    """
    ratio = _excess(surprise, reference, _WITNESSES)
    return ratio if ratio <= _MOST else 1.0


def first_guess(history: History, basis: Array, reference: Array) -> float:
    """Guess the noise beyond the adjustments' from how the first two epochs differ.

    Parameters
    ----------
    history : History
        The slots, of which the latest is compared with those before.
    basis : array, shape (points, axes, defect)
        The free motions.
    reference : array of bool, shape (points,)
        The reference points.

    Returns
    -------
    float
        The variance in mm² that each coordinate seems to have in addition, or 0.
    """
    departure, shares = departures(history, len(history) - 1)
    stated = np.diagonal(history.covariance, axis1=2, axis2=3)
    variance = stated[-1] + (shares**2 * stated).sum(axis=0)
    known = shares.any(axis=0) & (variance > 1e-8)
    rest = less_usual_motion(departure, basis, known)
    surprise = np.where(known, rest**2 / np.maximum(variance, 1e-8), np.nan)
    ratio = _excess(surprise, reference, _FIRST_WITNESSES)
    if ratio == 1:
        return 0.0
    guess = (ratio - 1) * float(np.median(variance[known])) / 2
    return guess if guess <= _MOST_RECENTRING else 0.0


def _excess(surprise: Array, reference: Array, witnesses: int) -> float:
    tested = np.isfinite(surprise)
    if (tested.any(axis=1) & reference).sum() < witnesses:
        return 1.0
    of_all = _proven_ratio(surprise[tested])
    of_references = _proven_ratio(surprise[tested & reference[:, None]])
    # The few reference points give a rough figure, so it bounds the other loosely.
    return min(of_all, 1.5 * of_references) if of_references > 1 else 1.0


def _proven_ratio(surprise: Array) -> float:
    """How many times too large the median is, or 1 if that may be chance."""
    ratio = float(np.median(surprise)) / critical(1, 0, 0.5)
    # The logarithm of the median of n such values has a sigma of about 2.3 / √n.
    chance = 2.3 / np.sqrt(len(surprise))
    return ratio if ratio > max(_LEAST, np.exp(2 * chance)) else 1.0
