"""Detect an epoch in which nearly all points scatter too much, as in a storm.

Most reference points must be disturbed, as well as most of all points, and by no more
than field errors can explain. So a movement of the whole structure is never mistaken
for a rough epoch.
"""

from __future__ import annotations

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import ratio
from deformcore.series.state.history import History
from deformcore.series.trajectories import along
from deformcore.stats.distributions import critical

from .doubt import less_usual_motion

_RECENT = 4  # bins before the latest, which it is compared with


def roughness(
    history: History, basis: Array, turn: Array, noise: Array, trusted: Array
) -> float:
    """Return the latest epoch's variance over the usual one, or 1 if it is not rough.

    Parameters
    ----------
    history : History
        The bins.
    basis : array, shape (points, axes, defect)
        The free motions.
    turn, noise : array
        Each point's principal axes, and its learned noise variance along them.
    trusted : array of bool, shape (points,)
        The reference points that are trusted.
    """
    recent = slice(-1 - _RECENT, -1)
    count = history.count[recent] * history.testable[recent, :, None]
    total = count.sum(axis=0)
    departure = history.offset[-1] - ratio(
        (count * history.offset[recent]).sum(0), total
    )
    stated = along(turn, history.covariance[-1])
    known = (total > 0) & (history.count[-1] > 0) & (stated > 1e-8)
    if (known.any(axis=1) & trusted).sum() < tuning.WITNESSES:
        return 1.0
    variance = (stated + noise) * (1 + ratio(np.ones(1), total))

    def excess(among: Array, sigmas: float) -> float:
        """How many times too large the median χ² is, or 1 if that may be chance."""
        rest = less_usual_motion(departure * known, basis, among)
        squares = np.einsum("na,nab->nb", rest, turn)[among] ** 2 / variance[among]
        median = float(np.median(squares)) / critical(1, 0, 0.5)
        # The logarithm of the median of n such values has a sigma of about 2.3 / √n.
        return median if median > np.exp(sigmas * 2.3 / np.sqrt(among.sum())) else 1.0

    of_all = excess(known, sigmas=2)
    if not 1 < of_all <= tuning.ROUGHEST:
        return 1.0
    # The estimate from the few reference points is imprecise, so its square is the cap.
    return min(of_all, excess(known & trusted[:, None], sigmas=0.5) ** 2)
