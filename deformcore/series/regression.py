"""Generalised least squares on many points' courses at once.

A course is fitted by a constant, the conditions and any further terms. What such a fit
leaves is then scanned: each possible step, creep and outlier is one more term, and its
statistic is the fall of the weighted sum of squares that it would bring.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .noise.model import Courses

_RIDGE = 1e-11  # keeps a term that the data do not determine from dividing by zero
_DETERMINED = 1e-7  # the least share of a term's weight that a fit must leave it


def covariance_matrices(
    courses: Courses, variances: Array, processes: Array, sizes: Array
) -> Array:
    """Compute the covariance of each course.

    Parameters
    ----------
    courses : Courses
        The positions, with their adjustments' variances.
    variances : array, shape (points, axes, processes)
        The noise beyond those.
    processes : array, shape (processes, slots, slots)
        The result of `slot_covariances`.
    sizes : array, shape (slots,)
        How many epochs each slot spans.

    Returns
    -------
    array, shape (points, axes, slots, slots)
        The matrices. A position that takes no part stands apart, with a variance of 1.
    """
    present = courses.count > 0
    slots = np.arange(len(sizes))
    covariance = np.tensordot(variances, processes, 1)
    covariance[~present] = np.swapaxes(covariance, 2, 3)[~present] = 0.0
    # A mean of fewer epochs than its slot spans is rougher, up to that of one epoch.
    whole = covariance[..., slots, slots]
    single = (variances @ processes[:, -1, -1])[..., None]
    rough = np.minimum(whole * sizes / np.maximum(courses.count, 1.0), single)
    own = np.maximum(whole, rough) + courses.variance
    covariance[..., slots, slots] = np.where(present, own, 1.0)
    return covariance


def weight_matrices(courses: Courses, covariance: Array) -> Array:
    """Invert the `covariance` of `courses`, with 0 where a position takes no part."""
    weights = np.linalg.inv(covariance)
    weights[courses.count == 0] = 0.0
    return weights


def without(weights: Array, slots: Array) -> Array:
    """Take some slots out of weight matrices, as if each had a term of its own.

    Parameters
    ----------
    weights : array, shape (points, axes, slots, slots)
        The matrices.
    slots : array of bool, shape (points, slots)
        What to take out.

    Returns
    -------
    array
        The new matrices, or `weights` itself if nothing is taken out.
    """
    if not slots.any():
        return weights
    weights = weights.copy()
    least = _DETERMINED * np.diagonal(weights, axis1=2, axis2=3).max(axis=2)
    for slot in np.flatnonzero(slots.any(axis=0)):
        points = slots[:, slot]
        column = weights[points, :, slot]
        gain = _ratio(column, column[..., slot, None], least[points, :, None])
        weights[points] -= gain[..., :, None] * column[..., None, :]
        weights[points, :, slot, :] = weights[points, :, :, slot] = 0.0
    return weights


def _ratio(top: Array, bottom: Array, least: Array | float) -> Array:
    """The quotient, or 0 where the divisor is no more than `least`."""
    sound = bottom > least
    return top * sound / np.where(sound, bottom, 1.0)


@dataclass(frozen=True, eq=False)
class Fit:
    """Courses, fitted by some terms.

    Attributes
    ----------
    values : array, shape (points, axes, terms)
        The estimates. The constant is first, then the conditions, then the rest.
    covariance : array, shape (points, axes, terms, terms)
        Their covariance. It is huge for a term that the data do not determine.
    scale : array, shape (points, axes, terms)
        The variance that each term would have if it were the only one.
    residual : array, shape (points, axes, slots)
        The offsets less the fit.
    weights : array, shape (points, axes, slots, slots)
        The weight matrices, with the fitted terms eliminated.
    pull : array, shape (points, axes, slots)
        The weighted residuals.
    """

    values: Array
    covariance: Array
    scale: Array
    residual: Array
    weights: Array
    pull: Array

    def combination(self, amounts: Array) -> tuple[Array, Array]:
        """Estimate a sum of the terms.

        Parameters
        ----------
        amounts : array, shape (points, terms)
            How much of each term.

        Returns
        -------
        value, variance : array, shape (points, axes)
            NaN where the data do not determine it.
        """
        value = np.einsum("nai,ni->na", self.values, amounts)
        variance = np.einsum("ni,naij,nj->na", amounts, self.covariance, amounts)
        alone = np.einsum("nai,ni->na", self.scale, amounts**2)
        known = variance < np.minimum(alone / _DETERMINED, 1e20)
        return np.where(known, value, np.nan), np.where(known, variance, np.nan)


def fit(courses: Courses, weights: Array, terms: Sequence[Array] = ()) -> Fit:
    """Fit each course by a constant, its conditions and further terms.

    Parameters
    ----------
    courses : Courses
        The positions.
    weights : array, shape (points, axes, slots, slots)
        Their weight matrices.
    terms : sequence of array, shape (points, axes, slots)
        The further terms. One that is 0 throughout takes no part for that point.

    Returns
    -------
    Fit
        The estimates, and what is left.
    """
    constant = np.ones_like(courses.offset)
    columns = [constant[..., None], courses.conditions, *(t[..., None] for t in terms)]
    design = np.concatenate(columns, axis=-1)
    weighted = weights @ design
    normal = np.swapaxes(design, -1, -2) @ weighted
    right = np.einsum("nasi,nas->nai", weighted, courses.offset)
    conditions = slice(1, 1 + courses.conditions.shape[-1])
    normal[..., conditions, conditions] += courses.within[..., :-1]
    right[..., conditions] += courses.within[..., -1]

    scale = 1 / np.maximum(np.diagonal(normal, axis1=2, axis2=3), 1e-30)
    both = np.sqrt(scale[..., :, None] * scale[..., None, :])
    covariance = np.linalg.inv(normal * both + _RIDGE * np.eye(design.shape[-1])) * both
    values = np.einsum("naij,naj->nai", covariance, right)
    residual = courses.offset - (design @ values[..., None])[..., 0]
    left = (weighted @ -covariance) @ np.ascontiguousarray(
        np.swapaxes(weighted, -1, -2)
    )
    left += weights
    return Fit(
        values=values,
        covariance=covariance,
        scale=scale,
        residual=residual,
        weights=left,
        pull=(weights @ residual[..., None])[..., 0],
    )


class Trials(NamedTuple):
    """One kind of term, tried at every slot. The arrays are (points, axes, slots).

    Attributes
    ----------
    pull : array
        The term's right-hand side.
    weight : array
        The inverse of its variance, or 0 if the data do not determine it.
    """

    pull: Array
    weight: Array

    @property
    def size(self) -> Array:
        """The term's estimate."""
        return _ratio(self.pull, self.weight, 0.0)

    @property
    def fall(self) -> Array:
        """How far the term would lower the weighted sum of squares."""
        return self.pull * self.size


class Scan(NamedTuple):
    """Every single change that a fit could still gain by.

    Attributes
    ----------
    step : Trials
        A step, of which each slot is the first to show it.
    creep : Trials
        A steady movement from the end of the slot before.
    spike : Trials
        An error in that slot alone.
    """

    step: Trials
    creep: Trials
    spike: Trials


def scan(fitted: Fit, weights: Array, time: Array, starts: Array) -> Scan:
    """Try every step, creep and spike.

    Parameters
    ----------
    fitted : Fit
        The fit so far.
    weights : array, shape (points, axes, slots, slots)
        The weight matrices that it was made with.
    time : array, shape (points, axes, slots)
        As in `Courses`.
    starts : array, shape (slots,)
        The time at which a creep that first shows in each slot begins.

    Returns
    -------
    Scan
        The trials.
    """
    left, pull = fitted.weights, fitted.pull
    own = np.diagonal(left, axis1=2, axis2=3)
    plain = np.diagonal(weights, axis1=2, axis2=3)
    # A term that starts at slot k needs the matrix's sums from row and column k on.
    later = np.triu(left, 1) @ np.stack([np.ones_like(time), time], axis=-1)
    by_one, by_time = later[..., 0], later[..., 1]
    step = _onwards(own + 2 * by_one)
    mixed = _onwards(time * (own + by_one) + by_time)
    square = _onwards(time * (time * own + 2 * by_time))
    creep = square - 2 * starts * mixed + starts**2 * step
    least = _DETERMINED * _onwards(plain)

    def trials(right: Array, weight: Array, floor: Array) -> Trials:
        return Trials(right, np.where(weight > floor + 1e-300, weight, 0.0))

    step_pull = _onwards(pull)
    return Scan(
        step=trials(step_pull, step, least),
        creep=trials(
            _onwards(pull * time) - starts * step_pull, creep, least * starts**2
        ),
        spike=trials(pull, own, _DETERMINED * plain),
    )


def _onwards(values: Array) -> Array:
    """The sum from each slot to the last."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def falls_without_each(fitted: Fit, term: Array) -> Array:
    """Compute what a term would gain if any one slot were left out.

    Parameters
    ----------
    fitted : Fit
        The fit without the term.
    term : array, shape (points, axes, slots)
        The term.

    Returns
    -------
    array, shape (points, axes, slots)
        The fall of the weighted sum of squares, without each slot in turn.
    """
    own = np.diagonal(fitted.weights, axis1=2, axis2=3)
    weighted = (fitted.weights @ term[..., None])[..., 0]
    weight = (weighted * term).sum(axis=-1, keepdims=True)
    right = (fitted.pull * term).sum(axis=-1, keepdims=True)
    gain = _ratio(weighted, own, _DETERMINED * own.max(axis=-1, keepdims=True))
    remaining = right - gain * fitted.pull
    return _ratio(remaining**2, weight - gain * weighted, 1e-5 * np.abs(weight))
