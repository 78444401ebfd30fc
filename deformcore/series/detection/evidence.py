"""Test each trajectory for a movement, with its outliers set aside.

The best-fitting movement is tested under two noises. It is found if it is significant
under the plausible noises. The point is stable if it is insignificant under the
estimated noise, which docs/series.md calls "shown".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import TrajectoryFit, ratio
from deformcore.series.noise.model import Caution
from deformcore.series.weighted import Weighted

from .outliers import without_spikes
from .reports import Evidence
from .shapes import Movement, Shape, Shapes


def point_levels(rate: float, epochs: Array, points: int) -> Array:
    """Divide a false-alarm rate among the points and their epochs.

    Most of it goes to the first comparisons, which have few epochs to find a movement
    with. A report can be withdrawn, so the rate applies to confirmed reports.
    """
    early = epochs.clip(2, tuning.STEEP_FALL_UNTIL)
    falling = (2 / early) ** tuning.SHARE_FALL * early / epochs.clip(2)
    return rate * tuning.FIRST_SHARE * falling / max(points, 1)


@dataclass(frozen=True, eq=False)
class Examination:
    """The result of testing some trajectories for a movement beyond their known terms.

    Attributes
    ----------
    evidence : array of Evidence, shape (points,)
        The grade of evidence for a movement.
    strength : array, shape (points,)
        The best movement's χ² under the estimated noise, over the limit for "stable".
    outliers : array of bool, shape (points, bins)
        The positions that were set aside.
    doubted : array of bool, shape (points,)
        Whether the point's first epoch is among them.
    unexcused : array of bool, shape (points,)
        Whether it has more gross outliers than one for every `ENOUGH_EPOCHS` epochs.
    best, shapes, fitted : Movement, Shapes, TrajectoryFit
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
    fitted: TrajectoryFit


def examine(
    series: Weighted,
    level: Array,
    may_doubt: Array,
    unconfirmed: Array,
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
        Each point's share of the false-alarm rate in this epoch.
    may_doubt : array of bool, shape (points,)
        Whether its first epoch may be an outlier.
    unconfirmed : array of bool, shape (points,)
        Whether it has a report to confirm. No other point is graded as PROVEN.
    terms : sequence of array, shape (points, axes, bins)
        Movements that are known, and are fitted first.
    allowed : array of bool, shape (points, bins), optional
        The bins that may be the first to show a movement.
    outliers : array of bool, shape (points, bins), optional
        Positions to leave out from the start.
    """
    trajectories, rank = series.trajectories, series.rank
    points, first = np.arange(len(rank)), trajectories.first
    cleaned = without_spikes(series, level, may_doubt, terms, allowed, outliers)
    fitted, best = cleaned.fitted, cleaned.shapes.best()

    size, contrast = fitted.size_and_contrast(best.term)
    gain = ratio(size**2, series.variance_of(contrast)).sum(axis=1)
    reach = np.linalg.norm(size * np.ptp(best.term, axis=2), axis=1)
    gain *= reach >= series.ignore_below
    bar = special.chdtri(rank.clip(1), level * best.share)
    stable_bar = special.chdtri(rank.clip(1), tuning.STABLE_LEVEL * best.share)
    strength = series.as_expected(gain) / np.minimum(stable_bar, bar)

    suspects = np.flatnonzero(series.corrected(gain) > bar / 2)  # to save time
    found, proven = np.zeros((2, len(points)), bool)
    if len(suspects):
        chi_square = series.only(suspects).cautious(
            size[suspects], contrast[suspects], Caution.PLAUSIBLE
        )
        found[suspects] = chi_square > bar[suspects]
    if len(rows := np.flatnonzero(found & unconfirmed)):
        these, shapes = series.only(rows), cleaned.shapes.only(rows)
        proven[rows] = _rests_on_no_single_epoch(
            these,
            fitted.only(rows),
            _lasting(Movement(*(part[rows] for part in best)), shapes, these),
            level[rows],
            (may_doubt * cleaned.shapes.spikes[points, first])[rows],
        )
    epochs = trajectories.epochs.sum(axis=1)
    is_short = epochs < tuning.ENOUGH_EPOCHS
    excusable = epochs // tuning.ENOUGH_EPOCHS
    # In a short series, a significant outlier is a movement if the rest disagree too.
    found |= is_short & cleaned.significant & (strength > 1)
    in_order = {
        Evidence.UNSEEN: ~trajectories.present[:, -1],
        Evidence.PROVEN: proven,
        Evidence.FOUND: found,
        Evidence.SUSPECT: strength > 1,
        Evidence.FAINT: strength > tuning.KEEP,
    }
    return Examination(
        evidence=np.select(list(in_order.values()), list(in_order), Evidence.NONE),
        strength=strength,
        outliers=cleaned.outliers,
        doubted=cleaned.outliers[points, first] & may_doubt,
        unexcused=cleaned.gross > excusable,
        best=best,
        shapes=cleaned.shapes,
        fitted=fitted,
    )


def _epochs_of(movement: Movement, series: Weighted) -> Array:
    """How many of each point's epochs its `movement` has lasted."""
    return (series.trajectories.epochs * movement.term.any(axis=1)).sum(axis=1)


def _lasting(best: Movement, shapes: Shapes, series: Weighted) -> Movement:
    """The best movement, or the best older one if it is too recent to confirm.

    This is needed because an accelerating point is always best fitted by its last jump.
    """
    needed = tuning.PERSISTENCE if series.is_automatic else 2
    trajectories = series.trajectories
    is_young = _epochs_of(best, series) < needed - 0.5
    if not is_young.any():
        return best
    from_end = np.cumsum(trajectories.epochs[:, ::-1], axis=1)[:, ::-1]
    older = shapes.best((from_end > needed - 0.5).sum(axis=1) - 1)
    return Movement(
        *(np.where(is_young, other.T, own.T).T for own, other in zip(best, older))
    )


def _rests_on_no_single_epoch(
    series: Weighted,
    fitted: TrajectoryFit,
    best: Movement,
    level: Array,
    of_baseline: Array,
) -> Array:
    """Whether each movement is significant, whichever epoch is left out.

    `of_baseline` is the gain of an error in the first epoch, if that may be doubted.
    """
    trajectories = series.trajectories
    bar = special.chdtri(series.rank.clip(1), level * best.share)
    value, contrast = fitted.size_and_contrast(best.term)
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
        proven &= _epochs_of(best, series) > tuning.PERSISTENCE - 0.5
    return proven
