"""Weigh each course for a step or a creep, with its outliers set aside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .noise.model import Courses, Span
from .regression import Fit, Scan, Trials, falls_without_each, fit, scan, without
from .verdicts import Evidence, as_normal, thresholds

_OUTLIER_LEVEL = 2e-4
_MOST_OUTLIERS = 5  # in one course
_TAIL_CAUTION = 50  # under heavy tails, a single epoch is tested so much more strictly
_FAINT = 0.6  # a report stands while its statistic keeps this share of the threshold
_PROOF = 0.8  # the share that it must keep without its strongest epoch
# How much better a creep with a later onset must fit than one that was always there.
_LATE_CREEP = 4.0


@dataclass(frozen=True, eq=False)
class Trial:
    """Some courses, with all that their tests need.

    Attributes
    ----------
    courses : Courses
        The positions.
    weights : array, shape (points, axes, slots, slots)
        Their weight matrices.
    turn : array, shape (points, axes, axes)
        The points' own axes, as in `Noise`.
    noise_dof : array, shape (points, axes, spans)
        How well the noise is known, as in `Noise`.
    dof : int
        The degrees of freedom of the adjustments' variance, or 0 if it is known.
    starts : array, shape (slots,)
        The time at which a creep that first shows in each slot begins.
    level : float
        Each point's share of the false-alarm rate in this epoch.
    heavy_tailed : bool
        Whether the site has so many outliers that two in a row must be expected.
    unfamiliar : bool
        Whether it is noisy, and too young to know which points are the noisiest.
    ignore_below : float
        The least movement that counts, in mm.
    """

    courses: Courses
    weights: Array
    turn: Array
    noise_dof: Array
    dof: int
    starts: Array
    level: float
    heavy_tailed: bool
    unfamiliar: bool
    ignore_below: float

    def only(self, points: Array) -> Trial:
        """Return the trial of the `points` that a mask or a list of rows names."""
        return Trial(
            self.courses.only(points),
            self.weights[points],
            self.turn[points],
            self.noise_dof[points],
            self.dof,
            self.starts,
            self.level,
            self.heavy_tailed,
            self.unfamiliar,
            self.ignore_below,
        )


class Scores(NamedTuple):
    """What a `step`, a `creep` and a `spike` at each slot gain: (points, slots)."""

    step: Array
    creep: Array
    spike: Array


class Movement(NamedTuple):
    """Each point's likeliest movement: its first `slot`, `creeping`, and `score`."""

    slot: Array
    creeping: Array
    score: Array


@dataclass(frozen=True, eq=False)
class Finding:
    """What some courses show beyond the terms that they were fitted by.

    Attributes
    ----------
    evidence : array of Evidence, shape (points,)
        What the state machine is told.
    strength : array, shape (points,)
        The strongest statistic over its threshold.
    scores : Scores
        The statistics of all trials, once the outliers are set aside.
    spoilt : array of bool, shape (points, slots)
        The outliers.
    first_doubted : array of bool, shape (points,)
        Whether the point's first epoch is among them.
    surprise : array, shape (points, axes)
        The χ² of each axis in the latest epoch alone, or NaN if it has none.
    jumps : array, shape (points, slots, axes)
        The step that fits at each slot, in mm along the site's axes.
    possible : array of bool, shape (points, slots)
        The slots that could be the first to show the likeliest movement.
    """

    evidence: Array
    strength: Array
    scores: Scores
    spoilt: Array
    first_doubted: Array
    surprise: Array
    jumps: Array
    possible: Array


def likeliest(scores: Scores, allowed: Array | bool = True) -> Movement:
    """Choose among the steps and the creeps.

    Parameters
    ----------
    scores : Scores
        Their statistics.
    allowed : array of bool, shape (points, slots), optional
        The slots in which a movement may first show.

    Returns
    -------
    Movement
        The best. Of equal steps it is the latest, which is the first that was seen.
    """
    order = np.arange(scores.step.shape[1])
    # Where the statistics are equal but for rounding, a step wins, and the later one.
    step = np.where(allowed, scores.step * (1 + 1e-6 + 1e-8 * order), -np.inf)
    earliest = (scores.step > 0).argmax(axis=1)[:, None]
    creep = scores.creep - _LATE_CREEP * (order != earliest)
    creep = np.where(allowed, creep, -np.inf)
    creeping = creep.max(axis=1) > step.max(axis=1)
    slot = np.where(creeping, creep.argmax(axis=1), step.argmax(axis=1))
    points = np.arange(len(slot))
    score = np.where(creeping, scores.creep[points, slot], scores.step[points, slot])
    return Movement(slot, creeping, score)


def examine(
    trial: Trial,
    terms: Sequence[Array] = (),
    spoilt: Array | None = None,
    first_bar: Array | float = np.inf,
    earliest: Array | int = 0,
) -> Finding:
    """Look for a step or a creep in each course.

    Parameters
    ----------
    trial : Trial
        The courses.
    terms : sequence of array, shape (points, axes, slots)
        Movements that are known, and are fitted first.
    spoilt : array of bool, shape (points, slots), optional
        Positions that are known to be outliers, or to be of no concern.
    first_bar : array, shape (points,), or float
        The share of the threshold at which a point's first epoch is doubted. If it is
        infinite, the first epoch is trusted.
    earliest : array of int, shape (points,), or int
        The first slot in which a movement may begin.

    Returns
    -------
    Finding
        The evidence, and the outliers.
    """
    courses = trial.courses
    present = np.any(courses.count, axis=1)
    spoilt = np.zeros(present.shape, bool) if spoilt is None else spoilt.copy()
    limits = _Limits.of(trial)
    first = present.argmax(axis=1)
    points = np.arange(len(first))
    suspects = _suspects(courses, limits, first, first_bar)

    late_enough = np.arange(present.shape[1]) >= np.reshape(earliest, (-1, 1))
    weights = without(trial.weights, spoilt)
    for round_number in range(_MOST_OUTLIERS + 1):
        fitted = fit(courses, weights, terms)
        trials = scan(fitted, weights, courses.time, trial.starts)
        trials = _from_slots(trials, late_enough)
        scores = Scores(*(part.fall.sum(axis=1) for part in trials))
        best = likeliest(scores)
        found = _outliers(trial, trials, best, suspects, first)
        if not found.any() or round_number == _MOST_OUTLIERS:
            break
        spoilt |= found
        weights = without(weights, found)

    strength = _strength(trial, trials, best, limits)
    term = np.where(
        best.creeping[:, None, None],
        courses.creep_term(trial.starts[best.slot]),
        np.arange(present.shape[1]) >= best.slot[:, None, None],
    )
    if trial.ignore_below:
        strength = strength * (_reach(trials, best, term) >= trial.ignore_below)
    removable = np.all(courses.count < 1.5, axis=1)
    removable[points, first] &= np.isfinite(first_bar)
    proof = _weakest(trial, fitted, term, removable) / limits.sudden
    if trial.unfamiliar:
        proof /= 2
    if trial.heavy_tailed:
        proof *= (courses.count * (term > 0)).sum(axis=2).max(axis=1) > 2.5
    evidence: Array = np.select(
        [~present[:, -1], strength < _FAINT, strength <= 1, proof <= _PROOF],
        np.array([Evidence.UNSEEN, Evidence.NONE, Evidence.FAINT, Evidence.FOUND]),
        Evidence.PROVEN,
    )
    doubted = spoilt[points, first] & np.isfinite(suspects[points, first])
    surprise = np.where(trials.spike.weight > 0, trials.spike.fall, np.nan)[..., -1]
    jumps = np.swapaxes(trial.turn @ trials.step.size, 1, 2)
    main_axis = trials.step.fall[points, :, best.slot].argmax(axis=1)
    possible = late_enough & (courses.count[points, main_axis] > 0)
    return Finding(
        evidence, strength, scores, spoilt, doubted, surprise, jumps, possible
    )


def _from_slots(trials: Scan, slots: Array) -> Scan:
    """Without the steps and creeps that begin outside the masked slots."""
    step, creep = (
        Trials(kind.pull, kind.weight * slots[:, None, :])
        for kind in (trials.step, trials.creep)
    )
    return Scan(step, creep, trials.spike)


class _Limits(NamedTuple):
    """The thresholds for a step in the latest epoch, an earlier one, and the rest."""

    sudden: Array
    step: Array
    creep: Array
    outlier: Array

    @classmethod
    def of(cls, trial: Trial) -> _Limits:
        rank = (trial.courses.count > 0).any(axis=2).sum(axis=1)
        onsets = len(trial.starts) - 2
        quarter = trial.level / 4 if onsets > 0 else trial.level
        return cls(
            sudden=thresholds(rank, sudden_level(trial)),
            step=thresholds(rank, quarter / max(onsets, 1)),
            # Creeps from different onsets are so alike that they count as one test.
            creep=thresholds(rank, quarter),
            outlier=thresholds(rank, _OUTLIER_LEVEL),
        )


def sudden_level(trial: Trial) -> float:
    """Return the level at which a step in the latest epoch of `trial` is reported.

    It gets half of the epoch's level, so that such a step can be reported at once. The
    earlier steps and the creeps get a quarter each. Under heavy tails it gets less.
    """
    level = trial.level / 2 if len(trial.starts) > 2 else trial.level
    return level / _TAIL_CAUTION if trial.heavy_tailed else level


def _total(trial: Trial, falls: Array, dof: Array) -> Array:
    """Add up the axes, allowing for how well their variances are known."""
    total = as_normal(falls, dof).sum(axis=1)
    if not trial.dof:
        return total
    # The axes share the adjustments' variance. For two of them, this is exact.
    return (trial.dof - (0.5 if falls.shape[1] == 1 else 0.0)) * np.log1p(
        total / trial.dof
    )


def _strength(trial: Trial, trials: Scan, best: Movement, limits: _Limits) -> Array:
    """The likeliest movement's χ² over its threshold, or that of a step just now."""
    points, slots = np.arange(len(best.slot)), len(trial.starts)
    jump, step, trend = np.moveaxis(1 / trial.noise_dof, 2, 0)
    # The longer a movement has lasted, the less its variance is that of a jump.
    lasted = np.where(
        best.creeping, slots - best.slot, np.minimum(best.slot, slots - best.slot)
    )
    share = ((lasted - 1) / (slots / 2)).clip(0, 1)[:, None]
    dof = 1 / (jump + share * (np.where(best.creeping[:, None], trend, step) - jump))
    fall = np.where(
        best.creeping[:, None],
        trials.creep.fall[points, :, best.slot],
        trials.step.fall[points, :, best.slot],
    )
    limit = np.where(best.creeping, limits.creep, limits.step)
    just_now = _total(trial, trials.step.fall[..., -1], 1 / jump)
    return np.maximum(_total(trial, fall, dof) / limit, just_now / limits.sudden)


def _suspects(
    courses: Courses, limits: _Limits, first: Array, first_bar: Array | float
) -> Array:
    """The χ² at which each position is an outlier, or infinity if it cannot be one."""
    present = np.any(courses.count, axis=1)
    single = present & np.all(courses.count < 1.5, axis=1)
    bars = np.where(single, limits.outlier[:, None], np.inf)
    points = np.arange(len(first))
    bars[points, first] = np.where(
        single[points, first], first_bar * limits.sudden, np.inf
    )
    # A jump in the latest epoch may be a step, until another epoch says otherwise.
    for axis in range(courses.count.shape[1]):
        measured = courses.count[:, axis] > 0
        latest = measured.shape[1] - 1 - measured[:, ::-1].argmax(axis=1)
        has = measured.any(axis=1)
        bars[points[has], latest[has]] = np.inf
    enough = (courses.count > 0).sum(axis=2).max(axis=1) > 2 + courses.conditions.shape[
        3
    ]
    return np.where(enough[:, None], bars, np.inf)


def _outliers(
    trial: Trial, trials: Scan, best: Movement, suspects: Array, first: Array
) -> Array:
    """Each point's worst epoch, if that explains more than any movement does."""
    points = np.arange(len(first))
    fall = trials.spike.fall
    significant = _total(trial, fall, trial.noise_dof[..., Span.JUMP, None]) > suspects
    spike = fall.sum(axis=1) * significant
    # A faulty first epoch and a step right after it are the same thing.
    spike[points, first] *= 1 + 2e-4
    worst = spike.argmax(axis=1)
    found = np.zeros(spike.shape, bool)
    found[points, worst] = spike[points, worst] > best.score * (1 + 1e-4)
    return found


def _reach(trials: Scan, best: Movement, term: Array) -> Array:
    """How far each point's likeliest movement has taken it by now, in mm."""
    points = np.arange(len(best.slot))
    size = np.where(
        best.creeping[:, None],
        trials.creep.size[points, :, best.slot],
        trials.step.size[points, :, best.slot],
    )
    return np.linalg.norm(size * term[:, :, -1], axis=1)


def _weakest(trial: Trial, fitted: Fit, term: Array, removable: Array) -> Array:
    """The least χ² that a term keeps when any one removable slot is left out."""
    falls = falls_without_each(fitted, term)
    scores = _total(trial, falls, trial.noise_dof[..., Span.JUMP, None])
    return np.where(removable, scores, np.inf).min(axis=1)
