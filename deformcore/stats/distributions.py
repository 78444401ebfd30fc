"""Critical values and tail areas. `dof` is that of the variance estimate; 0 means a known variance."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from deformcore.network import Array


@lru_cache(maxsize=65536)
def critical(rank: float, dof: float, alpha: float) -> float:
    """The value that a form over (rank * variance) exceeds with probability `alpha`: F, or χ² / rank."""
    if dof <= 0:
        return float(special.chdtri(rank, alpha) / rank)
    share = special.betaincinv(dof / 2, rank / 2, alpha)
    return float(dof * (1 - share) / (rank * share))


def tail(statistic: Array | float, rank: float, dof: float) -> Array:
    """The probability of a larger statistic."""
    if rank == 2:
        return np.exp(
            -dof / 2 * np.log1p(2 * statistic / dof) if dof > 0 else -statistic
        )
    return (
        special.fdtrc(rank, dof, statistic)
        if dof > 0
        else special.chdtrc(rank, rank * statistic)
    )


def power(noncentrality: float, rank: float, dof: float, threshold: float) -> float:
    """The probability that a form over its variance exceeds `threshold`."""
    if dof > 0:
        return float(1 - special.ncfdtr(rank, dof, noncentrality, threshold / rank))
    return float(1 - special.chndtr(threshold, rank, noncentrality))


@lru_cache(maxsize=65536)
def noncentrality(rank: float, dof: float, alpha: float, beta: float) -> float:
    """λ₀: the non-centrality that a test at level `alpha` misses with probability `beta`."""
    threshold = rank * critical(rank, dof, alpha)
    if dof <= 0:
        return float(special.chndtrinc(threshold, rank, beta))
    if threshold > 1e4:
        # The series for the non-central F fails out here, where the variance's error is all that counts.
        return float(threshold * special.chdtri(dof, beta) / dof)
    low, high = 0.0, 1.0
    while power(high, rank, dof, threshold) < 1 - beta:
        low, high = high, 2 * high
    while high - low > 1e-10 * high:
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if power(middle, rank, dof, threshold) < 1 - beta
            else (low, middle)
        )
    return (low + high) / 2
