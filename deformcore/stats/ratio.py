"""The distribution of Savšek's ratio: a displacement's length over the sigma of that length.

With z the displacement in units of its principal sigmas, the squared ratio is |z|² / g, where g
depends on the direction of z alone. So its tail is the mean over directions of a χ² or F tail.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from deformcore.network import Array

from .distributions import critical, tail

_CHUNK = 2**16  # rows times directions evaluated at once


@lru_cache
def _directions(rank: int, elongated: bool) -> tuple[Array, Array]:
    """Squared direction cosines (rank, nodes), and their weights."""
    if rank == 2 and not elongated:
        angle = (np.arange(12) + 0.5) * np.pi / 24
        return np.array([np.cos(angle), np.sin(angle)]) ** 2, np.full(12, 1 / 12)
    if rank == 2:
        # Equal steps in log(tan) resolve the narrow features beside the minor axis.
        tangent = np.exp(np.arange(-6.0, 13.0, 0.35))
        weight: Array = tangent / (1 + tangent**2)
        weight[0] /= 1 - np.exp(-0.35)
        return np.array([np.ones(len(tangent)), tangent**2]) / (
            1 + tangent**2
        ), weight / weight.sum()
    (polar, polar_weight), (around, around_weight) = (
        np.polynomial.legendre.leggauss(nodes)
        for nodes in ((24, 12) if elongated else (10, 6))
    )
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
    """The tail of rank 3 over that of rank 2: smooth enough to interpolate, and slow to compute."""
    root = np.linspace(0.0, 25.0, 5001)
    square = dof * np.expm1(np.minimum(root**2 / dof, 600)) if dof else root**2
    return root, tail(square / 3, 3, dof) * np.exp(root**2 / 2)


def _tail_of_square(square: Array, rank: int, dof: float) -> Array:
    exponent = dof * np.log1p(square / dof) if dof else square
    if rank == 2:
        return np.exp(-exponent / 2)
    root, factor = _space_table(dof)
    place = np.minimum(np.sqrt(exponent) / root[1], len(root) - 1.001)
    low = place.astype(np.intp)
    return np.exp(-exponent / 2) * (factor[low] + np.diff(factor)[low] * (place - low))


def risks(ratio: Array, variances: Array, dof: float) -> Array:
    """P(T > ratio) for a point that did not move. `variances` is (rank, rows), largest first."""
    rank = len(variances)
    if rank == 1:
        return 2 * (special.stdtr(dof, -ratio) if dof else special.ndtr(-ratio))
    shape = (variances / variances[0]).T
    result = np.empty(len(ratio))
    for elongated in (False, True):
        cosines, weight = _directions(rank, elongated)
        rows = np.flatnonzero((shape[:, -1] < (0.3 if rank == 2 else 0.1)) == elongated)
        step = _CHUNK // len(weight)
        for part in (rows[start : start + step] for start in range(0, len(rows), step)):
            stretch = (shape[part] ** 2 @ cosines) / (shape[part] @ cosines) ** 2
            result[part] = (
                _tail_of_square(ratio[part, None] ** 2 * stretch, rank, dof) @ weight
            )
    return np.minimum(result, 1.0)


@lru_cache(maxsize=1024)
def _critical_series(rank: int, dof: float, alpha: float) -> Array:
    """Chebyshev coefficients of the critical ratio in the ratios of successive axes."""
    degree = 14 if rank == 2 else 10
    nodes = chebyshev.chebpts1(degree + 1)
    axes = np.meshgrid(*[(nodes + 1) / 2] * (rank - 1), indexing="ij")
    variances = np.cumprod(
        [np.ones(axes[0].size), *(axis.ravel() ** 2 for axis in axes)], axis=0
    )
    # The root lies between those of a line and of a sphere, and the log risk is almost straight there.
    low, high = (
        np.full(axes[0].size, np.sqrt(r * critical(r, dof, alpha))) for r in (1, rank)
    )
    gap_low = np.log(risks(low, variances, dof) / alpha)
    for _ in range(6):
        gap = np.log(risks(high, variances, dof) / alpha)
        step = np.divide(
            gap * (high - low),
            gap - gap_low,
            out=np.zeros_like(gap),
            where=np.abs(gap) > 1e-11,
        )
        low, gap_low, high = high, gap, high - step
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    return (
        inverse @ high
        if rank == 2
        else inverse @ high.reshape(degree + 1, -1) @ inverse.T
    )


def criticals(variances: Array, dof: float, alpha: float) -> Array:
    """The ratio whose risk is `alpha`. `variances` is (rank, rows), largest first."""
    rank = len(variances)
    if rank == 1:
        return np.full(variances.shape[1], np.sqrt(critical(1, dof, alpha)))
    axes = 2 * np.sqrt(variances[1:] / variances[:-1]) - 1
    series = _critical_series(rank, dof, alpha)
    return (
        chebyshev.chebval(axes[0], series)
        if rank == 2
        else chebyshev.chebval2d(axes[0], axes[1], series)
    )


def _variances(covariance: ArrayLike) -> Array:
    values = np.linalg.eigvalsh(np.atleast_2d(covariance))[::-1]
    if len(values) > 3 or values[0] <= 0:
        raise ValueError(
            "a displacement's covariance is 1 by 1, 2 by 2 or 3 by 3, and not zero"
        )
    return values[values > 1e-12 * values[0], None]


def ratio_risk(ratio: float, covariance: ArrayLike, dof: float = 0) -> float:
    """The actual risk of calling a point moved at this ratio. `dof` 0 means a known variance.

    >>> round(ratio_risk(2.448, [[1, 0], [0, 1]]), 3)
    0.05
    """
    return float(risks(np.array([abs(ratio)], float), _variances(covariance), dof)[0])


def ratio_critical(covariance: ArrayLike, dof: float = 0, alpha: float = 0.05) -> float:
    """The exact critical ratio for a displacement with this covariance.

    >>> round(ratio_critical([[1, 0], [0, 0.1]]), 2)
    2.07
    """
    return float(criticals(_variances(covariance), dof, alpha)[0])


def simulate_ratios(
    covariance: ArrayLike, dof: float = 0, samples: int = 100_000, seed: int = 0
) -> Array:
    """Savšek's own way (equations 10-12): sorted ratios of simulated displacements of a still point."""
    variances, random = _variances(covariance)[:, 0], np.random.default_rng(seed)
    squares = variances * random.standard_normal((samples, len(variances))) ** 2
    estimated = random.chisquare(dof, samples) / dof if dof else 1.0
    return np.sort(squares.sum(axis=1) / np.sqrt(squares @ variances * estimated))
