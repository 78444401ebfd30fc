"""The distribution of Savšek's ratio: a displacement's length divided by its sigma.

Let z be the displacement in units of its principal sigmas. The squared ratio is |z|² /
g, where g depends only on the direction of z. So the tail of the ratio is the mean,
over all directions, of a tail of χ² or F.

`dof` is the degrees of freedom of the variance, or 0 if it is known.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike
from scipy import special

from deformcore.network import Array

from .distributions import critical, tail

_CHUNK = 2**16  # rows times directions evaluated at once


@lru_cache
def _directions(rank: int, elongated: bool) -> tuple[Array, Array]:
    """A quadrature: squared direction cosines, shaped (rank, nodes), and weights."""
    if rank == 2 and not elongated:
        angle = (np.arange(12) + 0.5) * np.pi / 24
        return np.array([np.cos(angle), np.sin(angle)]) ** 2, np.full(12, 1 / 12)
    if rank == 2:
        # Equal steps in log(tan) resolve the narrow features beside the minor axis.
        tangent = np.exp(np.arange(-6.0, 13.0, 0.35))
        weight: Array = tangent / (1 + tangent**2)
        weight[0] /= 1 - np.exp(-0.35)
        squares = np.array([np.ones(len(tangent)), tangent**2]) / (1 + tangent**2)
        return squares, weight / weight.sum()
    polar, polar_weight = legendre.leggauss(24 if elongated else 10)
    around, around_weight = legendre.leggauss(12 if elongated else 6)
    theta, phi = np.meshgrid(
        (polar + 1) * np.pi / 4, (around + 1) * np.pi / 4, indexing="ij"
    )
    weight = (np.outer(polar_weight, around_weight) * np.sin(theta)).ravel()
    cosines = np.array(
        [np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)]
    )
    return cosines.reshape(3, -1) ** 2, weight / weight.sum()


@lru_cache(maxsize=256)
def _space_table(dof: float) -> tuple[Array, Array]:
    """Tabulate the tail of rank 3 divided by that of rank 2, as x and y values.

    The tail of rank 3 is slow to compute, and this quotient interpolates well.
    """
    root = np.linspace(0.0, 25.0, 5001)
    square = dof * np.expm1(np.minimum(root**2 / dof, 600)) if dof else root**2
    return root, tail(square / 3, 3, dof) * np.exp(root**2 / 2)


def _tail_of_square(square: Array, rank: int, dof: float) -> Array:
    """The probability that |z|² exceeds `square`, for a rank of 2 or 3."""
    exponent = dof * np.log1p(square / dof) if dof else square
    if rank == 2:
        return np.exp(-exponent / 2)
    root, factor = _space_table(dof)
    place = np.minimum(np.sqrt(exponent) / root[1], len(root) - 1.001)
    low = place.astype(np.intp)
    return np.exp(-exponent / 2) * (factor[low] + np.diff(factor)[low] * (place - low))


def risks(ratio: Array, variances: Array, dof: float) -> Array:
    """Compute the probability of a larger ratio, for points that did not move.

    `ratio` is shaped (points,). `variances` are the principal variances of each
    displacement, largest first, shaped (rank, points).
    """
    rank = len(variances)
    if rank == 1:
        return 2 * (special.stdtr(dof, -ratio) if dof else special.ndtr(-ratio))
    shape = (variances / variances[0]).T
    result = np.empty(len(ratio))
    is_elongated = shape[:, -1] < (0.3 if rank == 2 else 0.1)
    for elongated in (False, True):
        cosines, weight = _directions(rank, elongated)
        rows = np.flatnonzero(is_elongated == elongated)
        step = _CHUNK // len(weight)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            stretch = (shape[part] ** 2 @ cosines) / (shape[part] @ cosines) ** 2
            tails = _tail_of_square(ratio[part, None] ** 2 * stretch, rank, dof)
            result[part] = tails @ weight
    return np.minimum(result, 1.0)


@lru_cache(maxsize=1024)
def _critical_series(rank: int, dof: float, alpha: float) -> Array:
    """Fit the critical ratio as a Chebyshev series in successive axis ratios."""
    degree = 14 if rank == 2 else 10
    nodes = chebyshev.chebpts1(degree + 1)
    axes = np.meshgrid(*[(nodes + 1) / 2] * (rank - 1), indexing="ij")
    variances = np.cumprod(
        [np.ones(axes[0].size), *(axis.ravel() ** 2 for axis in axes)], axis=0
    )
    # The root lies between the critical ratios for one axis and for equal axes. The
    # log of the risk is almost linear there, so a few secant steps find it.
    low = np.full(axes[0].size, np.sqrt(critical(1, dof, alpha)))
    high = np.full(axes[0].size, np.sqrt(rank * critical(rank, dof, alpha)))
    gap_low = np.log(risks(low, variances, dof) / alpha)
    for _ in range(6):
        gap = np.log(risks(high, variances, dof) / alpha)
        step = np.divide(
            gap * (high - low),
            gap - gap_low,
            out=np.zeros_like(gap),
            where=np.abs(gap) > 1e-11,
        )
        low, gap_low = high, gap
        high = high - step
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    if rank == 2:
        return inverse @ high
    return inverse @ high.reshape(degree + 1, -1) @ inverse.T


def criticals(variances: Array, dof: float, alpha: float) -> Array:
    """Compute the ratio whose risk is `alpha`, for `variances` as in `risks`."""
    rank = len(variances)
    if rank == 1:
        return np.full(variances.shape[1], np.sqrt(critical(1, dof, alpha)))
    axes = 2 * np.sqrt(variances[1:] / variances[:-1]) - 1
    series = _critical_series(rank, dof, alpha)
    if rank == 2:
        return chebyshev.chebval(axes[0], series)
    return chebyshev.chebval2d(axes[0], axes[1], series)


def _variances(covariance: ArrayLike) -> Array:
    """The principal variances that are not zero, largest first, shaped (rank, 1)."""
    values = np.linalg.eigvalsh(np.atleast_2d(covariance))[::-1]
    if len(values) > 3 or values[0] <= 0:
        raise ValueError(
            "a displacement's covariance is 1 by 1, 2 by 2 or 3 by 3, and not zero"
        )
    return values[values > 1e-12 * values[0], None]


def ratio_risk(ratio: float, covariance: ArrayLike, dof: float = 0) -> float:
    """Compute the actual risk of calling a point moved at this ratio.

    Parameters
    ----------
    ratio : float
        The length of the displacement divided by the sigma of that length.
    covariance : array_like, shape (1, 1), (2, 2) or (3, 3)
        The covariance of the displacement, in any unit: its scale has no effect.
    dof : float
        The degrees of freedom of the estimated variance, or 0 if it is known.

    Returns
    -------
    float
        The probability that a point that did not move shows a larger ratio.

    Raises
    ------
    ValueError
        If the covariance is zero, or larger than 3 by 3.

    Examples
    --------
    >>> round(ratio_risk(2.448, [[1, 0], [0, 1]]), 3)
    0.05
    """
    return float(risks(np.array([abs(ratio)], float), _variances(covariance), dof)[0])


def ratio_critical(covariance: ArrayLike, dof: float = 0, alpha: float = 0.05) -> float:
    """Compute the critical value of Savšek's ratio, without simulation.

    Parameters
    ----------
    covariance : array_like, shape (1, 1), (2, 2) or (3, 3)
        The covariance of the displacement, in any unit: its scale has no effect.
    dof : float
        The degrees of freedom of the estimated variance, or 0 if it is known.
    alpha : float
        The significance level.

    Returns
    -------
    float
        The ratio that a point that did not move exceeds with probability `alpha`.

    Raises
    ------
    ValueError
        If the covariance is zero, or larger than 3 by 3.

    Examples
    --------
    >>> round(ratio_critical([[1, 0], [0, 0.1]]), 2)
    2.07
    """
    return float(criticals(_variances(covariance), dof, alpha)[0])


def simulate_ratios(
    covariance: ArrayLike, dof: float = 0, samples: int = 100_000, seed: int = 0
) -> Array:
    """Simulate the ratios of a point that did not move (Savšek 10-12).

    The paper uses this simulation to get the values that `ratio_critical` and
    `ratio_risk` compute directly.

    Parameters
    ----------
    covariance : array_like, shape (1, 1), (2, 2) or (3, 3)
        The covariance of the displacement, in any unit: its scale has no effect.
    dof : float
        The degrees of freedom of the estimated variance, or 0 if it is known.
    samples : int
        How many displacements to simulate.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    array, shape (samples,)
        The ratios, in ascending order.

    Raises
    ------
    ValueError
        If the covariance is zero, or larger than 3 by 3.

    Examples
    --------
    >>> ratios = simulate_ratios([[1, 0], [0, 0.1]])
    >>> round(float(np.quantile(ratios, 0.95)), 1)
    2.1
    """
    variances = _variances(covariance)[:, 0]
    random = np.random.default_rng(seed)
    squares = variances * random.standard_normal((samples, len(variances))) ** 2
    estimated = random.chisquare(dof, samples) / dof if dof else 1.0
    return np.sort(squares.sum(axis=1) / np.sqrt(squares @ variances * estimated))
