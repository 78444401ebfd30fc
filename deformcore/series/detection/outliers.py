"""Set aside single epochs that an error explains better than any movement does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import TrajectoryFit, fit
from deformcore.series.noise.model import Caution
from deformcore.series.weighted import Weighted
from deformcore.stats.distributions import thresholds

from .shapes import Shapes

_MOST = 5  # outliers of one point, which bounds the time


class Cleaned(NamedTuple):
    """Trajectories without their outliers.

    Attributes
    ----------
    outliers : array of bool, shape (points, bins)
        The positions that were set aside.
    fitted, shapes : TrajectoryFit, Shapes
        The fit of the rest, and the movements that could be added to it.
    gross : array of int, shape (points,)
        How many outliers after the first epoch are far beyond the critical value.
    significant : array of bool, shape (points,)
        Whether any outlier is significant at the level of the test for movement.
    """

    outliers: Array
    fitted: TrajectoryFit
    shapes: Shapes
    gross: Array
    significant: Array


def without_spikes(
    series: Weighted,
    level: Array,
    may_doubt: Array,
    terms: Sequence[Array],
    allowed: Array | bool,
    known: Array | None,
) -> Cleaned:
    """Take out each point's worst outlier, until none is left.

    The arguments are those of `examine`, with its outliers as `known`.
    """
    trajectories, rank = series.trajectories, series.rank
    count, bins = trajectories.present.shape
    allowed = np.broadcast_to(allowed, (count, bins))
    outliers = np.zeros((count, bins), bool) if known is None else known.copy()
    bar = thresholds(rank, tuning.OUTLIER_LEVEL)
    bars = np.where(_can_be_outlier(series, may_doubt), bar[:, None], np.inf)
    gross, significant = np.zeros(count, int), np.zeros(count, bool)

    fitted = fit(trajectories, series.weights_without(outliers), terms)
    shapes = Shapes(trajectories, fitted, allowed)
    for _ in range(_MOST):
        spikes = shapes.spikes * (series.as_expected(shapes.spikes) > bars)
        worst, gain = spikes.argmax(axis=1), spikes.max(axis=1)
        rows = _beyond_any_movement(shapes, gain)
        if not len(rows):
            break
        is_gross = series.as_expected(gain) > tuning.GROSS * bar
        gross[rows] += (is_gross & (worst != trajectories.first))[rows]
        these, found = series.only(rows), np.arange(bins) == worst[rows, None]
        chi_square = _of_spike(these, fitted.only(rows), found)
        significant[rows] |= chi_square > special.chdtri(rank[rows], level[rows] / bins)
        outliers[rows] |= found
        weights = these.weights_without(outliers[rows])
        refitted = fit(these.trajectories, weights, [term[rows] for term in terms])
        fitted.replace(rows, refitted)
        shapes.replace(rows, Shapes(these.trajectories, refitted, allowed[rows]))
    return Cleaned(outliers, fitted, shapes, gross, significant)


def _beyond_any_movement(shapes: Shapes, gain: Array) -> Array:
    """The points whose worst spike, with this `gain`, fits better than a movement."""
    rows = np.flatnonzero(gain)
    if not len(rows):
        return rows
    any_onset = np.full(len(rows), shapes.spikes.shape[1])
    by_movement = shapes.only(rows).best(any_onset).gain
    # A faulty first epoch fits as well as a step after it. The outlier wins ties.
    return rows[gain[rows] > by_movement * (1 - 1e-6) + 1e-9]


def _can_be_outlier(series: Weighted, may_doubt: Array) -> Array:
    trajectories = series.trajectories
    can_be = trajectories.present & (trajectories.epochs < 1.5)
    can_be[np.arange(len(may_doubt)), trajectories.first] &= may_doubt
    # A jump in the latest epoch may be a step, until another epoch says otherwise.
    point, axis = np.nonzero(trajectories.count.any(axis=2))
    can_be[point, trajectories.last[point, axis]] = False
    free = 2 + trajectories.conditions.shape[3]
    return can_be & ((trajectories.count > 0).sum(axis=2).max(axis=1) > free)[:, None]


def _of_spike(series: Weighted, fitted: TrajectoryFit, bins: Array) -> Array:
    """The χ² of an error in each point's masked bin, under the plausible noises."""
    term = np.ones_like(series.trajectories.time) * bins[:, None, :]
    return series.cautious(*fitted.size_and_contrast(term), Caution.PLAUSIBLE)
