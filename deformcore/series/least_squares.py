"""Generalised least squares on many trajectories at once.

A trajectory y with the weight matrix W is fitted by a constant, the conditions and any
further terms. With those eliminated W becomes R, and one more term f would lower the
weighted sum of squares by its gain, (f'Ry)² / f'Rf. That is χ² with 1 degree of freedom
if the trajectory does not have the term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .trajectories import Trajectories

COVERAGE = 1.96  # sigmas that hold 95%
_RIDGE = 1e-11  # keeps a term that the data do not determine from dividing by zero
_DETERMINED = 1e-7  # a term is undetermined if a fit leaves less of its weight


class Estimate(NamedTuple):
    """A `value` and its `sigma`, for each point and axis. NaN where unknown."""

    value: Array
    sigma: Array


def weight_matrices(covariance: Array, present: Array) -> Array:
    """Invert covariance matrices, with a weight of 0 for the absent positions."""
    weights = np.linalg.inv(covariance)
    weights[~present] = 0.0
    return weights


def without(weights: Array, bins: Array) -> Array:
    """Remove some bins from weight matrices, as if each had a free term of its own.

    `weights` is (points, axes, bins, bins), and the mask `bins` is (points, bins). If
    the mask is empty, `weights` itself is returned, and not a copy.
    """
    if not bins.any():
        return weights
    weights = weights.copy()
    least = _DETERMINED * np.diagonal(weights, axis1=2, axis2=3).max(axis=2)
    for number in np.flatnonzero(bins.any(axis=0)):
        points = bins[:, number]
        column = weights[points, :, number]
        gain = ratio(column, column[..., number, None], least[points, :, None])
        weights[points] -= gain[..., :, None] * column[..., None, :]
        weights[points, :, number, :] = weights[points, :, :, number] = 0.0
    return weights


def ratio(top: Array, bottom: Array, least: Array | float = 0.0) -> Array:
    """Return top / bottom, or 0 where bottom <= least."""
    sound = bottom > least
    return top * sound / np.where(sound, bottom, 1.0)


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

    def replaced(self, rows: Array, other: TrajectoryFit) -> TrajectoryFit:
        """Return a copy in which `other` is the fit of these rows."""
        copies = [values.copy() for values in vars(self).values()]
        for values, new in zip(copies, vars(other).values()):
            values[rows] = new
        return TrajectoryFit(*copies)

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

    def interval_gains(self) -> Array:
        """Return each point's gain from a shift of the bins i to j - 1.

        The result is (points, i, j). The last j is past the last bin, and gives a step.
        """
        points, axes, bins = self.pull.shape
        before = np.tri(bins + 1, bins, -1)  # its row i sums the bins before i
        starts, ends = np.triu_indices(bins + 1, 1)
        total = np.zeros((len(starts), points))
        for axis in range(axes):
            # With the points last, an interval's values lie together in memory.
            sums = (before @ self.weights[:, axis] @ before.T).transpose(1, 2, 0)
            own = np.ascontiguousarray(np.diagonal(sums).T)
            weight = own[starts] + own[ends] - 2 * sums[starts, ends]
            pull = before @ self.pull[:, axis].T
            least = _DETERMINED * self.plain[:, axis].max(axis=1)
            total += ratio((pull[ends] - pull[starts]) ** 2, weight, least)
        gains = np.zeros((points, bins, bins + 1))
        gains[:, starts, ends] = total.T
        return gains

    def contrast(self, term: Array) -> Array:
        """Return the weights of the bins in the estimate of one more `term`."""
        weighted = (self.weights @ term[..., None])[..., 0]
        weight = (weighted * term).sum(axis=-1, keepdims=True)
        alone = (self.plain * term**2).sum(axis=-1, keepdims=True)
        return ratio(weighted, weight, _DETERMINED * alone)

    def size(self, term: Array) -> Array:
        """Return the estimate of one more `term`, shaped (points, axes)."""
        return (self.contrast(term) * self.residual).sum(axis=2)

    def gains_without_each(self, term: Array) -> Array:
        """Return the gain of a `term` without each bin in turn, in the same shape."""
        own = np.diagonal(self.weights, axis1=2, axis2=3)
        weighted = (self.weights @ term[..., None])[..., 0]
        weight = (weighted * term).sum(axis=-1, keepdims=True)
        pull = (self.pull * term).sum(axis=-1, keepdims=True)
        share = ratio(weighted, own, _DETERMINED * own.max(axis=-1, keepdims=True))
        remaining = pull - share * self.pull
        return ratio(remaining**2, weight - share * weighted, 1e-5 * np.abs(weight))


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
    return TrajectoryFit(
        values=values,
        covariance=covariance,
        alone=alone,
        estimator=estimator,
        weights=weights - weighted @ estimator,
        plain=np.diagonal(weights, axis1=2, axis2=3),
        residual=residual,
        pull=(weights @ residual[..., None])[..., 0],
    )
