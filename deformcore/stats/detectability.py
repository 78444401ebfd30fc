"""Significance against detectability (Prószyński & Łapiński 2021).

A threshold applies to a quadratic form divided by the variance. The significance
threshold is the paper's u₀ or w₀, which is `rank` times a critical F. `dof` is the
paper's r, and 0 means that the variance is known.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, get_args

from deformcore.network import require_choice

from .distributions import critical, noncentrality, power, tail

Threshold = Literal["classic", "midway", "detectability"]
THRESHOLDS = get_args(Threshold)


@dataclass(frozen=True)
class Support:
    """A significance threshold, compared with the detectability threshold.

    Attributes
    ----------
    significance : float
        The value above which a quadratic form, divided by the variance, is significant.
    detectability : float
        The non-centrality λ₀ that the classic test finds with probability 1 - beta.
    alpha : float
        The significance level that `significance` really has.
    power : float
        The first part of the support measure Q (equations 27-30): the chance of finding
        a displacement whose non-centrality equals `significance`.
    closeness : float
        The second part of Q: the smaller of the two thresholds divided by the larger.
    """

    significance: float
    detectability: float
    alpha: float
    power: float
    closeness: float


def significance_threshold(
    rank: float, dof: float, alpha: float, beta: float, threshold: Threshold
) -> float:
    """Compute the significance threshold, on the scale of `rank` times F.

    The arguments, and the ValueError for an unknown threshold, are as in `support`.
    """
    require_choice("threshold", threshold, THRESHOLDS)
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
    """Measure how well a test's threshold agrees with what the test can detect.

    Parameters
    ----------
    rank : float
        The rank h of the test: 1, 2 or 3 for a single point.
    dof : float
        The degrees of freedom of the estimated variance, or 0 if it is known.
    alpha : float
        The significance level of the classic test.
    beta : float
        The chance that the classic test misses the smallest detectable displacement.
    threshold : {"classic", "midway", "detectability"}
        Which significance threshold to assess. "classic" is `rank` times the critical
        F. "detectability" is λ₀ (the paper's Option 2). "midway" is the mean of the
        two (Option 1).

    Returns
    -------
    Support
        The thresholds `significance` and `detectability`, the true level `alpha`, and
        the two parts of the support measure, `power` and `closeness`
        (Prószyński & Łapiński 27-30).

    Raises
    ------
    ValueError
        If `threshold` is not one of its choices.

    Examples
    --------
    >>> measure = support(2)
    >>> round(measure.significance, 2), round(measure.detectability, 2)
    (5.99, 9.63)
    >>> round(measure.power, 2), round(measure.closeness, 2)
    (0.58, 0.62)
    """
    limit = significance_threshold(rank, dof, alpha, beta, threshold)
    detectable = noncentrality(rank, dof, alpha, beta)
    return Support(
        significance=limit,
        detectability=detectable,
        alpha=float(tail(limit / rank, rank, dof)),
        power=power(limit, rank, dof, limit),
        closeness=min(limit / detectable, detectable / limit),
    )


def crossing(dof: float = 0, alpha: float = 0.05, beta: float = 0.20) -> float | None:
    """Find the rank h* at which the significance and detectability thresholds meet.

    Below this rank, a displacement can be significant although it is smaller than the
    smallest detectable one.

    Parameters
    ----------
    dof : float
        The degrees of freedom of the estimated variance, or 0 if it is known.
    alpha : float
        The significance level of the test.
    beta : float
        The chance that the test misses the smallest detectable displacement.

    Returns
    -------
    float or None
        The rank, as a real number. It is None if the thresholds do not cross between
        the ranks 1 and 512.

    Examples
    --------
    >>> round(crossing(), 2)
    7.37
    >>> crossing(dof=5) is None
    True
    """
    from scipy.optimize import brentq

    def gap(rank: float) -> float:
        limit = rank * critical(rank, dof, alpha)
        return power(limit, rank, dof, limit) - (1 - beta)

    for low in (2**exponent for exponent in range(9)):
        if gap(low) < 0 <= gap(2 * low):
            return float(brentq(gap, low, 2 * low))
    return None
