"""Significance against detectability (Prószyński & Łapiński 2021).

Thresholds are on the scale of the form over its variance: the paper's u₀ and w₀, which are
`rank` times a critical F. `dof` is the paper's r, and 0 means a known variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .distributions import critical, noncentrality, power, tail

Threshold = Literal["classic", "midway", "detectability"]


@dataclass(frozen=True)
class Support:
    """A significance threshold beside the detectability threshold λ₀.

    `power` and `closeness` are the two parts of the support measure Q (equations 27-30), and
    `alpha` is the level that the threshold really has.
    """

    significance: float
    detectability: float
    alpha: float
    power: float
    closeness: float


def significance_threshold(
    rank: float, dof: float, alpha: float, beta: float, threshold: Threshold
) -> float:
    """The classic threshold, the paper's Option 1 (`midway`) or its Option 2 (`detectability`)."""
    classic = rank * critical(rank, dof, alpha)
    if threshold == "classic":
        return classic
    detectable = noncentrality(rank, dof, alpha, beta)
    return detectable if threshold == "detectability" else (classic + detectable) / 2


def support(
    rank: float,
    dof: float = 0,
    alpha: float = 0.05,
    beta: float = 0.20,
    threshold: Threshold = "classic",
) -> Support:
    """How far the smallest detectable displacement supports a test of this rank.

    >>> measure = support(2)
    >>> round(measure.detectability, 2), round(measure.power, 2), round(measure.closeness, 2)
    (9.63, 0.58, 0.62)
    """
    limit = significance_threshold(rank, dof, alpha, beta, threshold)
    detectable = noncentrality(rank, dof, alpha, beta)
    level = float(tail(limit / rank, rank, dof))
    return Support(
        limit,
        detectable,
        level,
        power(limit, rank, dof, limit),
        min(limit / detectable, detectable / limit),
    )


def crossing(dof: float = 0, alpha: float = 0.05, beta: float = 0.20) -> float | None:
    """The rank h* at which the two thresholds are equal, or None if there is none up to 512.

    >>> round(crossing(), 2)
    7.37
    """
    from scipy.optimize import brentq

    def gap(rank: float) -> float:
        limit = rank * critical(rank, dof, alpha)
        return power(limit, rank, dof, limit) - (1 - beta)

    for low in (2**exponent for exponent in range(9)):
        if gap(low) < 0 <= gap(2 * low):
            return float(brentq(gap, low, 2 * low))
    return None
