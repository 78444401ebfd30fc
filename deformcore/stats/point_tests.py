"""The tests of single points' displacements, for any number of points and pairs at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from . import ratio
from .detectability import Threshold, significance_threshold
from .distributions import critical, noncentrality, tail
from .ellipses import plane_axes, principal

_NO_VARIANCE = 1e-17  # m²: what rounding leaves of a coordinate that the datum fixes
_FLAT = 1e-7  # an axis with less than this share of the largest variance is not there


@dataclass(frozen=True, eq=False)
class PointTests:
    """One entry for each point, in metres and radians; NaN where a figure does not apply.

    `sigma` and `t` are (points, 3). The ellipse is the confidence ellipse. `rank` is 0 for a
    point that the datum fixes: it is not tested, and its `zone` is 0.
    """

    rank: Array
    length: Array
    sigma: Array
    statistic: Array
    critical: Array
    p: Array
    significant: Array
    t: Array
    t_critical: Array
    ratio: Array
    ratio_critical: Array
    ratio_risk: Array
    ellipse_a: Array
    ellipse_b: Array
    ellipse_azimuth: Array
    mdd_min: Array
    mdd_max: Array
    zone: Array


def forms(displacement: Array, covariance: Array) -> tuple[Array, Array, Array, Array]:
    """Each point's d' C⁺ d and rank, with its principal variances and squared parts (axes, points)."""
    variances, parts = principal(np.nan_to_num(displacement), covariance)
    present = variances > np.maximum(_FLAT * variances[0], _NO_VARIANCE)
    form = np.divide(parts, variances, out=np.zeros_like(parts), where=present).sum(
        axis=0
    )
    return form, present.sum(axis=0), variances * present, parts * present


def significance(
    displacement: Array,
    covariance: Array,
    dof: int,
    alpha: float,
    beta: float,
    threshold: Threshold,
) -> PointTests:
    """Test (points, 3) displacements with (points, 3, 3) covariances, which are 0 on a missing axis."""
    count = len(displacement)
    form, rank, variances, parts = forms(displacement, covariance)
    statistic, limit, p, ratios, ratio_limit, risk, mdd_min, mdd_max, spread = np.full(
        (9, count), np.nan
    )
    zone = np.zeros(count, np.int8)
    for dim in (np.flatnonzero(np.bincount(rank)[1:]) + 1).tolist():
        rows = slice(None) if (rank == dim).all() else rank == dim
        own, detectable = variances[:dim, rows], noncentrality(dim, dof, alpha, beta)
        bound = significance_threshold(dim, dof, alpha, beta, threshold)
        statistic[rows], limit[rows], p[rows] = (
            form[rows] / dim,
            bound / dim,
            tail(form[rows] / dim, dim, dof),
        )
        zone[rows] = 1 + (form[rows] > bound) * (1 + (form[rows] > detectable))
        mdd_min[rows], mdd_max[rows] = np.sqrt(detectable * own[[-1, 0]])
        ratios[rows] = parts[:, rows].sum(axis=0) / np.sqrt(
            (parts[:dim, rows] * own).sum(axis=0)
        ).clip(1e-150)
        ratio_limit[rows], risk[rows] = (
            ratio.criticals(own, dof, alpha),
            ratio.risks(ratios[rows], own, dof),
        )
        plane = min(dim, 2)
        spread[rows] = plane * critical(plane, dof, alpha)

    missing = np.isnan(displacement)
    axis_variance = covariance.diagonal(axis1=1, axis2=2)
    testable = axis_variance > np.maximum(_FLAT * variances[0], _NO_VARIANCE)[:, None]
    sigma = np.where(missing, np.nan, np.sqrt(axis_variance * testable + 0.0))
    major, minor, azimuth = plane_axes(covariance)
    spread[missing[:, 0]] = np.nan
    return PointTests(
        rank=rank,
        length=np.sqrt(
            np.einsum("ij,ij->i", *[np.where(missing, 0.0, displacement)] * 2)
        ),
        sigma=sigma,
        statistic=statistic,
        critical=limit,
        p=p,
        significant=zone > 1,
        t=np.divide(
            displacement, sigma, out=np.full((count, 3), np.nan), where=testable
        ),
        t_critical=np.where(rank > 0, np.sqrt(critical(1, dof, alpha)), np.nan),
        ratio=ratios,
        ratio_critical=ratio_limit,
        ratio_risk=risk,
        ellipse_a=np.sqrt(major * spread),
        ellipse_b=np.sqrt(minor * spread),
        ellipse_azimuth=np.where(np.isnan(spread), np.nan, azimuth),
        mdd_min=mdd_min,
        mdd_max=mdd_max,
        zone=zone,
    )
