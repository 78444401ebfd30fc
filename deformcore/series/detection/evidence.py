"""Weigh each trajectory for a movement, with its outliers set aside.

The best movement is held against two noises. It is found if it is significant under
all the noises that are plausible. The point fits a standstill if it is insignificant
under the noise that has been shown.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import Fit, fit, ratio, without
from deformcore.series.noise.model import Caution
from deformcore.series.weighted import Weighted
from deformcore.stats.distributions import thresholds

from .reports import Evidence
from .shapes import Movement, Shape, Shapes


def point_levels(rate: float, epochs: Array, points: int) -> Array:
    """Share out the false-alarm rate among all points and all their epochs.

    Parameters
    ----------
    rate : float
        The rate, to which the shares add up.
    epochs : array of int, shape (points,)
        How many epochs each point has had.
    points : int
        How many points could be false alarms.

    Returns
    -------
    array, shape (points,)
        The level of each one's test in its latest epoch.
    """
    falling = (2 / epochs.clip(2, tuning.LEVEL_HELD)) ** tuning.SHARE_FALL
    share = (
        tuning.FIRST_SHARE
        * falling
        * np.minimum(tuning.LONG_SERIES / epochs.clip(1), 1)
    )
    return rate * share / max(points, 1)


@dataclass(frozen=True, eq=False)
class Examination:
    """What some trajectories show beyond the terms that they were fitted by.

    Attributes
    ----------
    evidence : array of Evidence, shape (points,)
        What the reports are told.
    strength : array, shape (points,)
        The best movement's χ² under the noise shown, over the most that is stable.
    outliers : array of bool, shape (points, bins)
        The positions that were set aside.
    doubted : array of bool, shape (points,)
        Whether the point's first epoch is among them.
    unexcused : array of bool, shape (points,)
        Whether another is gross, in a series too short to be sure that it is an error.
    best, shapes, fitted : Movement, Shapes, Fit
        The most significant movement, all that were tried, and the fit that they are
        added to.
    """

    evidence: Array
    strength: Array
    outliers: Array
    doubted: Array
    unexcused: Array
    best: Movement
    shapes: Shapes
    fitted: Fit


def examine(
    series: Weighted,
    level: Array,
    may_doubt: Array,
    terms: Sequence[Array] = (),
    allowed: Array | bool = True,
    outliers: Array | None = None,
) -> Examination:
    """Look for a movement in each trajectory.

    Parameters
    ----------
    series : Weighted
        The trajectories, with their noise.
    level : array, shape (points,)
        Each one's share of the false-alarm rate in this epoch.
    may_doubt : array of bool, shape (points,)
        Whether its first epoch may be an outlier.
    terms : sequence of array, shape (points, axes, bins)
        Movements that are known, and are fitted first.
    allowed : array of bool, shape (points, bins), optional
        The bins that may be the first to show a movement.
    outliers : array of bool, shape (points, bins), optional
        Positions that are known to be outliers, or to be of no concern.

    Returns
    -------
    Examination
        The evidence.
    """
    trajectories = series.trajectories
    present = trajectories.present
    points, first = np.arange(len(present)), trajectories.first
    allowed = np.broadcast_to(allowed, present.shape)
    outliers = np.zeros(present.shape, bool) if outliers is None else outliers.copy()
    bars = _outlier_bars(series, may_doubt)
    worst_outlier, is_beyond = np.zeros(len(points)), np.zeros(len(points), bool)

    weights = without(series.weights, outliers)
    for round_number in range(tuning.MOST_OUTLIERS + 1):
        fitted = fit(trajectories, weights, terms)
        shapes = Shapes(trajectories, fitted, allowed)
        spikes = shapes.spikes * (series.as_expected(shapes.spikes) > bars)
        worst = spikes.argmax(axis=1)
        best_fit = shapes.best(np.full(len(points), present.shape[1]))
        # A faulty first epoch and a step right after it are the same thing.
        is_outlier = spikes[points, worst] > best_fit.gain * (1 - 1e-6) + 1e-9
        if not is_outlier.any() or round_number == tuning.MOST_OUTLIERS:
            break
        found = np.zeros_like(outliers)
        found[points, worst] = is_outlier
        size = spikes[points, worst] * (is_outlier & (worst != first))
        worst_outlier = np.maximum(worst_outlier, size)
        rows = np.flatnonzero(is_outlier)
        spike = np.ones_like(trajectories.time[rows]) * found[rows, None, :]
        beyond = _cautious(series.only(rows), fitted.only(rows), spike)
        is_beyond[rows] |= beyond > special.chdtri(
            series.rank[rows], level[rows] / len(bars.T)
        )
        outliers |= found
        weights = without(weights, found)

    best = shapes.best()
    rank = series.rank
    stable_bar = special.chdtri(rank.clip(1), tuning.STABLE_LEVEL * best.share)
    bar = special.chdtri(rank.clip(1), level * best.share)
    contrast = fitted.contrast(best.term)
    value = (contrast * fitted.residual).sum(axis=2)
    reach = np.linalg.norm(value * np.ptp(best.term, axis=2), axis=1)
    gain = ratio(value**2, series.variance_of(contrast)).sum(axis=1)
    gain *= reach >= series.ignore_below
    strength = series.as_expected(gain) / np.minimum(stable_bar, bar)

    suspects = np.flatnonzero(series.corrected(gain) > tuning.KEEP * bar)
    found, proven = np.zeros((2, len(points)), bool)
    found[suspects], proven[suspects] = _significance(
        series.only(suspects),
        fitted.only(suspects),
        Movement(*(part[suspects] for part in best)),
        bar[suspects],
        may_doubt[suspects] * shapes.spikes[suspects, first[suspects]],
    )
    is_short = trajectories.epochs.sum(axis=1) < tuning.ENOUGH_EPOCHS
    # One epoch is no mere outlier if the others do not agree with each other either.
    found |= is_short & is_beyond & (strength > 1)
    evidence = np.select(
        [~present[:, -1], proven, found, strength > 1, strength > tuning.KEEP],
        [
            Evidence.UNSEEN,
            Evidence.PROVEN,
            Evidence.FOUND,
            Evidence.SUSPECT,
            Evidence.FAINT,
        ],
        Evidence.NONE,
    )
    gross = tuning.GROSS * thresholds(rank, tuning.OUTLIER_LEVEL)
    return Examination(
        evidence=evidence,
        strength=strength,
        outliers=outliers,
        doubted=outliers[points, first] & may_doubt,
        unexcused=is_short & (series.as_expected(worst_outlier) > gross),
        best=best,
        shapes=shapes,
        fitted=fitted,
    )


def _outlier_bars(series: Weighted, may_doubt: Array) -> Array:
    """The χ² at which each position is an outlier, or infinity if it cannot be one."""
    trajectories = series.trajectories
    points = np.arange(len(may_doubt))
    bar = thresholds(series.rank, tuning.OUTLIER_LEVEL)
    can_be = trajectories.present & (trajectories.epochs < 1.5)
    can_be[points, trajectories.first] &= may_doubt
    # A jump in the latest epoch may be a step, until another epoch says otherwise.
    point, axis = np.nonzero(trajectories.count.any(axis=2))
    can_be[point, trajectories.last[point, axis]] = False
    free = 2 + trajectories.conditions.shape[3]
    can_be &= ((trajectories.count > 0).sum(axis=2).max(axis=1) > free)[:, None]
    return np.where(can_be, bar[:, None], np.inf)


def _cautious(series: Weighted, fitted: Fit, term: Array) -> Array:
    contrast = fitted.contrast(term)
    return series.cautious(
        (contrast * fitted.residual).sum(axis=2), contrast, Caution.PLAUSIBLE
    )


def _significance(
    series: Weighted, fitted: Fit, best: Movement, bar: Array, of_baseline: Array
) -> tuple[Array, Array]:
    """Whether each movement is significant, and whether it rests on no single epoch.

    `of_baseline` is the gain of an error in the first epoch, if that may be doubted.
    """
    trajectories = series.trajectories
    contrast = fitted.contrast(best.term)
    value = (contrast * fitted.residual).sum(axis=2)
    found = series.cautious(value, contrast, Caution.PLAUSIBLE) > bar

    gains = ratio(value**2, series.variance_of(contrast))
    left = fitted.gains_without_each(best.term)
    removable = trajectories.present & (trajectories.epochs < 1.5)
    removable[np.arange(len(bar)), trajectories.first] = False
    weakest = np.where(removable, left.sum(axis=1), np.inf).argmin(axis=1)
    kept = ratio(left[np.arange(len(bar)), :, weakest], gains)
    kept = np.where(removable.any(axis=1, keepdims=True), kept, 1.0)
    proven = series.cautious(value * np.sqrt(kept), contrast, Caution.POSSIBLE) > bar
    proven &= best.shape != Shape.JUMP
    proven &= (of_baseline == 0) | (best.gain - of_baseline > tuning.BASELINE_MARGIN)
    if series.is_automatic:
        lasted = (trajectories.epochs * best.term.any(axis=1)).sum(axis=1)
        proven &= lasted > tuning.PERSISTENCE - 0.5
    return found, found & proven
