"""Generalised least squares on many trajectories at once.

A trajectory y with the weight matrix W is fitted by a constant, the conditions and any
further terms. With those eliminated W becomes R, and one more term f would lower the
weighted sum of squares by its gain, (f'Ry)² / f'Rf. That is χ² with 1 degree of freedom
if the trajectory does not have the term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from deformcore.network import Array

from .trajectories import Trajectories

COVERAGE = 1.96  # sigmas that hold 95%
_RIDGE = 1e-11  # keeps a term that the data do not determine from dividing by zero
_DETERMINED = 1e-7  # a term is undetermined if a fit leaves less of its weight
_AT_ONCE = 24  # points whose matrices fit into the processor's cache together


class Estimate(NamedTuple):
    """A `value` and its `sigma`, for each point and axis. NaN where unknown."""

    value: Array
    sigma: Array


def inverse_factors(covariance: Array) -> Array:
    """Return L⁻¹ for each of a stack of covariance matrices L L'.

    Raises LinAlgError if one is not positive definite.
    """
    factors = np.ascontiguousarray(np.linalg.cholesky(covariance))
    # numpy has no triangular inverse, and its general one takes four times as long.
    # LAPACK stores by columns, so it can work in place on each transpose.
    for factor in factors.reshape(-1, *factors.shape[-2:]):
        lapack.dtrtri(factor.T, overwrite_c=True)
    return factors


def weight_matrices(covariance: Array, present: Array) -> Array:
    """Invert covariance matrices, with a weight of 0 for the absent positions."""
    weights = np.empty(covariance.shape)
    for rows in _batches(len(weights)):
        try:
            factors = inverse_factors(covariance[rows])
        except np.linalg.LinAlgError:  # by rounding, as after a knock of many metres
            weights[rows] = np.linalg.inv(covariance[rows])
        else:
            np.matmul(np.swapaxes(factors, -1, -2), factors.copy(), out=weights[rows])
    weights[~present] = 0.0
    return weights


def _batches(points: int) -> list[slice]:
    return [slice(start, start + _AT_ONCE) for start in range(0, points, _AT_ONCE)]


def ratio(top: Array, bottom: Array, least: Array | float = 0.0) -> Array:
    """Return top / bottom, or 0 where bottom <= least."""
    return top / np.where(bottom > least, bottom, np.inf)


@dataclass(frozen=True, eq=False)
class TrajectoryFit:
    """Trajectories, fitted by some terms.

    Attributes
    ----------
    values : array, shape (points, axes, terms)
        The estimates. The constant is first, then the conditions, then the rest.
    covariance : array, shape (points, axes, terms, terms)
        Their covariance. It is huge for a term that the data do not determine.
    alone : array, shape (points, axes, terms)
        The variance that each term would have if it were the only one.
    estimator : array, shape (points, axes, terms, bins)
        The weights of the bins in the estimates.
    weights : array, shape (points, axes, bins, bins)
        The matrices R.
    plain : array, shape (points, axes, bins)
        The diagonals of the matrices W.
    residual, pull : array, shape (points, axes, bins)
        The offsets minus the fit, and R y.
    """

    values: Array
    covariance: Array
    alone: Array
    estimator: Array
    weights: Array
    plain: Array
    residual: Array
    pull: Array

    def only(self, points: Array) -> TrajectoryFit:
        """Select some points, by a mask or by rows."""
        return TrajectoryFit(*(values[points] for values in vars(self).values()))

    def replace(self, rows: Array, other: TrajectoryFit) -> None:
        """Take the fit of some rows from `other`, which has only those points."""
        for values, new in zip(vars(self).values(), vars(other).values()):
            values[rows] = new

    @property
    def misfit(self) -> Array:
        """Each point's weighted sum of squared residuals."""
        return (self.residual * self.pull).sum(axis=(1, 2)).clip(0)

    @property
    def dof(self) -> Array:
        """The degrees of freedom of `misfit`."""
        positions = (self.plain > 0).sum(axis=2)
        terms = (self.alone < 1e20).sum(axis=2)
        return (positions - terms).clip(0).sum(axis=1)

    def combination(self, amounts: Array) -> tuple[Array, Array]:
        """Return the value and the variance of a linear combination of the terms.

        `amounts` (points, ..., terms) holds the coefficients. Both results are (points,
        ..., axes), and NaN where the data do not determine them.
        """
        value = np.einsum("nai,n...i->n...a", self.values, amounts)
        variance = np.einsum(
            "n...i,naij,n...j->n...a", amounts, self.covariance, amounts
        )
        alone = np.einsum("nai,n...i->n...a", self.alone, amounts**2)
        known = variance < np.minimum(alone / _DETERMINED, 1e20)
        return np.where(known, value, np.nan), np.where(known, variance, np.nan)

    def absorbed(self, term: Array) -> Array:
        """Return the change of `values` for one unit of a term that is not fitted."""
        return (self.estimator @ term[..., None])[..., 0]

    def gains(self, terms: Array) -> Array:
        """Return the gain of each term. `terms` is (points, axes, bins, terms)."""
        pull = (self.pull[..., None, :] @ terms)[..., 0, :]
        weight = np.einsum("nabt,nabt->nat", self.weights @ terms, terms)
        alone = (self.plain[..., None, :] @ terms**2)[..., 0, :]
        return ratio(pull**2, weight, _DETERMINED * alone)

    def creep_gains(self, time: Array, starts: Array) -> Array:
        """Return each point's gain from a creep that first shows in each bin.

        The creep of bin i is `time - starts[i]` from that bin on, and 0 before it.
        `time` is (points, axes, bins). `starts` and the result are (points, bins).
        """
        # Times from each point's last start keep the differences below precise.
        time, starts = time - starts[:, None, -1:], (starts - starts[:, -1:])[:, None]
        bins = time.shape[2]
        ones = np.tri(bins)
        both = np.stack([time, np.ones(time.shape)], axis=3)
        by_time, by_one = np.empty((2, *time.shape))
        for rows in _batches(len(time)):
            product = (self.weights[rows] * _upper_half(bins)) @ both[rows]
            by_time[rows], by_one[rows] = product[..., 0], product[..., 1]

        def later(values: Array) -> Array:
            return (values.reshape(-1, bins) @ ones).reshape(values.shape)

        def form(of_times: Array, mixed: Array, of_ones: Array) -> Array:
            """The form of `time - starts`, from those of the time and the constant."""
            return later(of_times) - starts * (later(mixed) - starts * later(of_ones))

        pull = later(self.pull * time) - starts * later(self.pull)
        weight = 2 * form(time * by_time, time * by_one + by_time, by_one)
        alone = form(self.plain * time**2, 2 * self.plain * time, self.plain)
        return ratio(pull**2, weight, _DETERMINED * np.abs(alone)).sum(axis=1)

    def interval_gains(self) -> Array:
        """Return each point's gain from a shift of the bins i to j: (points, i, j).

        The last j gives a step. The gain is 0 where j is before i.
        """
        points, _, bins = self.pull.shape
        ones = np.tri(bins).T.copy()  # a factor that sums the rows from i, or up to j
        until = self.pull @ ones
        before = until - self.pull
        least = _DETERMINED * self.plain.max(axis=2)[..., None, None]
        gains = np.empty((points, bins, bins))
        for rows in _batches(points):
            weight = ones @ (self.weights[rows] * (2 * _upper_half(bins))) @ ones
            np.putmask(weight, weight <= least[rows], np.inf)
            pull = until[rows, :, None, :] - before[rows, :, :, None]
            pull *= pull
            pull /= weight
            pull.sum(axis=1, out=gains[rows])
        return gains

    def contrast(self, term: Array) -> Array:
        """Return the weights of the bins in the estimate of one more `term`."""
        weighted = (self.weights @ term[..., None])[..., 0]
        weight = (weighted * term).sum(axis=-1, keepdims=True)
        alone = (self.plain * term**2).sum(axis=-1, keepdims=True)
        return ratio(weighted, weight, _DETERMINED * alone)

    def size(self, term: Array) -> Array:
        """Return the estimate of one more `term`, shaped (points, axes)."""
        return self.size_and_contrast(term)[0]

    def size_and_contrast(self, term: Array) -> tuple[Array, Array]:
        """Return `size` and `contrast` together, which costs no more than either."""
        contrast = self.contrast(term)
        return (contrast * self.residual).sum(axis=2), contrast

    def gains_without_each(self, term: Array) -> Array:
        """Return the gain of a `term` without each bin in turn, in the same shape."""
        own = np.diagonal(self.weights, axis1=2, axis2=3)
        weighted = (self.weights @ term[..., None])[..., 0]
        weight = (weighted * term).sum(axis=-1, keepdims=True)
        pull = (self.pull * term).sum(axis=-1, keepdims=True)
        share = ratio(weighted, own, _DETERMINED * own.max(axis=-1, keepdims=True))
        remaining = pull - share * self.pull
        return ratio(remaining**2, weight - share * weighted, 1e-5 * np.abs(weight))


@cache
def _upper_half(bins: int) -> Array:
    """The factors that split a symmetric matrix into U + U', with U triangular."""
    return np.tri(bins).T.copy() - np.eye(bins) / 2


def fit(
    trajectories: Trajectories, weights: Array, terms: Sequence[Array] = ()
) -> TrajectoryFit:
    """Fit each trajectory by a constant, its conditions and further terms.

    `weights` is (points, axes, bins, bins), and each term is (points, axes, bins). A
    term that is 0 in all bins of a point is ignored for that point.
    """
    offset, within = trajectories.offset, trajectories.within
    columns = [np.ones_like(offset)[..., None], trajectories.conditions]
    design = np.concatenate([*columns, *(t[..., None] for t in terms)], axis=-1)
    weighted = weights @ design
    normal = np.swapaxes(design, -1, -2) @ weighted
    right = np.einsum("nasi,nas->nai", weighted, offset)
    conditions = slice(1, 1 + trajectories.conditions.shape[-1])
    normal[..., conditions, conditions] += within[..., :-1]
    right[..., conditions] += within[..., -1]

    alone = 1 / np.maximum(np.diagonal(normal, axis1=2, axis2=3), 1e-30)
    both = np.sqrt(alone[..., :, None] * alone[..., None, :])
    covariance = np.linalg.inv(normal * both + _RIDGE * np.eye(design.shape[-1])) * both
    values = np.einsum("naij,naj->nai", covariance, right)
    residual = offset - (design @ values[..., None])[..., 0]
    estimator = covariance @ np.swapaxes(weighted, -1, -2)
    # With a single term, numpy's matmul does not use BLAS, and einsum is quicker.
    if design.shape[-1] == 1:
        absorbed = np.einsum("nasi,nait->nast", weighted, estimator)
    else:
        absorbed = weighted @ estimator
    return TrajectoryFit(
        values=values,
        covariance=covariance,
        alone=alone,
        estimator=estimator,
        weights=np.subtract(weights, absorbed, out=absorbed),
        plain=np.diagonal(weights, axis1=2, axis2=3).copy(),
        residual=residual,
        pull=(weights @ residual[..., None])[..., 0],
    )
