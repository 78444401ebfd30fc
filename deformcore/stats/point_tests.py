"""The tests of single points' displacements, for any number of points at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from . import ratio
from .detectability import Threshold, significance_threshold
from .distributions import critical, noncentrality, tail
from .ellipses import plane_axes, principal

_NO_VARIANCE = 1e-17  # m²: rounding error in the variance of a fixed coordinate
_FLAT = 1e-7  # an axis with less than this share of the largest variance is ignored


@dataclass(frozen=True, eq=False)
class PointTests:
    """The tests of each point's displacement.

    Every array has one entry for each point, unless its shape is given. A value that
    does not apply is NaN.

    Attributes
    ----------
    rank : array of int
        In how many directions the point is tested. It is 0 for a point that the datum
        fixes, which is not tested at all.
    length : array
        The length of the displacement, in metres.
    sigma : array, shape (points, 3)
        The standard deviations of its east, north and height, in metres.
    statistic : array
        d' C⁺ d / rank, for the displacement d with covariance C (Nowel & Kamiński 3).
    critical : array
        The value above which `statistic` is significant, under the chosen threshold.
    p : array
        The probability of a larger statistic if the point did not move.
    significant : array of bool
        Whether `statistic` exceeds `critical`.
    t : array, shape (points, 3)
        Each component divided by its sigma (Radu & Coșarcă 52-54).
    t_critical : array
        The two-sided critical value of `t`.
    ratio : array
        Savšek's ratio: the length divided by the sigma of the length.
    ratio_critical, ratio_risk : array
        The exact critical value of the ratio, and the probability of a larger one.
    ellipse_a, ellipse_b : array
        The semi-axes of the confidence ellipse at level alpha, in metres.
    ellipse_azimuth : array
        The azimuth of its major axis, in radians.
    mdd_min, mdd_max : array
        The smallest detectable displacement in the best and in the worst direction,
        in metres (Prószyński & Łapiński 13, 23-26).
    zone : array of int
        0 if the point is not tested, and 1 if it is not significant. A significant
        point has 2 up to the detectability threshold, and 3 above it.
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


class PointForms(NamedTuple):
    """The quadratic form of each point's displacement.

    Attributes
    ----------
    form : array, shape (points,)
        d' C⁺ d, for the displacement d with covariance C.
    rank : array of int, shape (points,)
        The rank of C.
    variances, parts : array, shape (axes, points)
        As in `PrincipalParts`, but 0 on the axes beyond the rank.
    """

    form: Array
    rank: Array
    variances: Array
    parts: Array


def forms(displacement: Array, covariance: Array) -> PointForms:
    """Compute each point's quadratic form, on the axes that have a variance.

    `displacement` is in metres, shaped (points, 3), and a NaN counts as 0. `covariance`
    is in m², shaped (points, 3, 3), and 0 on a missing axis.
    """
    variances, parts = principal(np.nan_to_num(displacement), covariance)
    present = variances > np.maximum(_FLAT * variances[0], _NO_VARIANCE)
    terms = np.divide(parts, variances, out=np.zeros_like(parts), where=present)
    return PointForms(
        form=terms.sum(axis=0),
        rank=present.sum(axis=0),
        variances=variances * present,
        parts=parts * present,
    )


def significance(
    displacement: Array,
    covariance: Array,
    dof: int,
    alpha: float,
    beta: float,
    threshold: Threshold,
) -> PointTests:
    """Test the displacement of every point.

    The arrays are as for `forms`, with a NaN displacement on a missing axis. `dof` is
    that of the variance in `covariance`, or 0 if it is known. `alpha`, `beta` and
    `threshold` are as for `support`.
    """
    count = len(displacement)
    form, rank, variances, parts = forms(displacement, covariance)
    statistic, limit, p = np.full((3, count), np.nan)
    ratios, ratio_limit, risk = np.full((3, count), np.nan)
    mdd_min, mdd_max = np.full((2, count), np.nan)
    ellipse_factor = np.full(count, np.nan)  # from a variance to a squared semi-axis
    zone = np.zeros(count, np.int8)
    for dimension in (1, 2, 3):
        selected = rank == dimension
        if not selected.any():
            continue
        # Usually all points have one rank, and a slice then saves copying them.
        rows = slice(None) if selected.all() else selected
        own_variances = variances[:dimension, rows]
        detectable = noncentrality(dimension, dof, alpha, beta)
        bound = significance_threshold(dimension, dof, alpha, beta, threshold)

        statistic[rows] = form[rows] / dimension
        limit[rows] = bound / dimension
        p[rows] = tail(statistic[rows], dimension, dof)
        zone_if_significant = np.where(form[rows] > detectable, 3, 2)
        zone[rows] = np.where(form[rows] > bound, zone_if_significant, 1)
        mdd_min[rows] = np.sqrt(detectable * own_variances[-1])
        mdd_max[rows] = np.sqrt(detectable * own_variances[0])

        squared_length = parts[:, rows].sum(axis=0)
        length_times_sigma = np.sqrt(
            (parts[:dimension, rows] * own_variances).sum(axis=0)
        )
        ratios[rows] = squared_length / length_times_sigma.clip(1e-150)
        ratio_limit[rows] = ratio.criticals(own_variances, dof, alpha)
        risk[rows] = ratio.risks(ratios[rows], own_variances, dof)

        in_plane = min(dimension, 2)
        ellipse_factor[rows] = in_plane * critical(in_plane, dof, alpha)

    missing = np.isnan(displacement)
    axis_variance = covariance.diagonal(axis1=1, axis2=2)
    testable = axis_variance > np.maximum(_FLAT * variances[0], _NO_VARIANCE)[:, None]
    # Adding 0.0 turns the -0.0 of a slightly negative variance into 0.0.
    sigma = np.where(missing, np.nan, np.sqrt(axis_variance * testable + 0.0))
    major, minor, azimuth = plane_axes(covariance)
    ellipse_factor[missing[:, 0]] = np.nan
    known = np.where(missing, 0.0, displacement)
    return PointTests(
        rank=rank,
        length=np.sqrt(np.einsum("ij,ij->i", known, known)),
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
        ellipse_a=np.sqrt(major * ellipse_factor),
        ellipse_b=np.sqrt(minor * ellipse_factor),
        ellipse_azimuth=np.where(np.isnan(ellipse_factor), np.nan, azimuth),
        mdd_min=mdd_min,
        mdd_max=mdd_max,
        zone=zone,
    )
