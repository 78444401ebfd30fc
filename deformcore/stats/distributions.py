"""Critical values, tail areas and power of the test of a quadratic form.

The statistic is form / (rank * variance). It follows F(rank, dof) if the variance is
estimated with `dof` degrees of freedom. If the variance is known, `dof` is 0 and the
statistic follows χ²(rank) / rank.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from deformcore.network import Array


@lru_cache(maxsize=65536)
def critical(rank: float, dof: float, alpha: float) -> float:
    """Compute the value that the statistic exceeds with probability `alpha`."""
    if dof <= 0:
        return float(special.chdtri(rank, alpha) / rank)
    share = special.betaincinv(dof / 2, rank / 2, alpha)
    return float(dof * (1 - share) / (rank * share))


def thresholds(rank: Array, alpha: float) -> Array:
    """Return the critical χ² for each rank from 1 to 3, and infinity for rank 0."""
    by_rank = [np.inf] + [size * critical(size, 0, alpha) for size in (1, 2, 3)]
    return np.array(by_rank)[rank]


def tail(statistic: Array | float, rank: float, dof: float) -> Array:
    """Compute the p-value of the statistic."""
    if rank == 2:  # the commonest case has a closed form, which is quicker
        if dof > 0:
            return np.exp(-dof / 2 * np.log1p(2 * statistic / dof))
        return np.exp(-statistic)
    if dof > 0:
        return special.fdtrc(rank, dof, statistic)
    return special.chdtrc(rank, rank * statistic)


def power(noncentrality: float, rank: float, dof: float, threshold: float) -> float:
    """Compute the probability that form / variance exceeds `threshold`.

    `noncentrality` is the size λ of the true effect: its own form divided by the true
    variance. `threshold` is on the scale of `rank` times the statistic.
    """
    if dof > 0:
        return float(1 - special.ncfdtr(rank, dof, noncentrality, threshold / rank))
    return float(1 - special.chndtr(threshold, rank, noncentrality))


@lru_cache(maxsize=65536)
def noncentrality(rank: float, dof: float, alpha: float, beta: float) -> float:
    """Compute the detectability threshold λ₀.

    It is the non-centrality that a test at level `alpha` misses with probability
    `beta`.
    """
    threshold = rank * critical(rank, dof, alpha)
    if dof <= 0:
        return float(special.chndtrinc(threshold, rank, beta))
    if threshold > 1e4:
        # The series for the non-central F fails for so large a threshold. Here only
        # the error of the estimated variance matters.
        return float(threshold * special.chdtri(dof, beta) / dof)
    low, high = 0.0, 1.0
    while power(high, rank, dof, threshold) < 1 - beta:
        low, high = high, 2 * high
    while high - low > 1e-10 * high:
        middle = (low + high) / 2
        if power(middle, rank, dof, threshold) < 1 - beta:
            low = middle
        else:
            high = middle
    return (low + high) / 2
