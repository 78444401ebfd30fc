"""Learn each point's noise from its own course and from those of the whole site.

Along each of its axes a point has its adjustments' noise, plus some level of one shape
of noise. Levels and shapes lie on a grid. Each course draws its own from the site's
mixture, which is fitted by EM, so a short course borrows from the others. A course's
likelihood mixes "still" with its likeliest step, creep and outlier, so that real
movement is not learned as noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .model import KNOWN, Courses, Span
from .processes import Process

# Each shape is a mixture of processes, with the share of sites that it is expected at.
_SHAPES = [
    (0.30, {Process.WHITE: 1.0}),
    (0.10, {Process.QUICK: 1.0}),
    (0.10, {Process.SLOW: 1.0}),
    (0.10, {Process.WHITE: 0.8, Process.SLOW: 0.2}),
    (0.05, {Process.WHITE: 0.9, Process.LAZY: 0.1}),
    (0.05, {Process.WHITE: 0.3, Process.WEATHER: 0.7}),
    (0.10, {Process.FLICKER: 1.0}),
    (0.10, {Process.WHITE: 0.7, Process.FLICKER: 0.3}),
    (0.10, {Process.WHITE: 0.5, Process.QUICK: 0.48, Process.DRIFT: 0.02}),
]
_MIXTURES = np.array([[mix.get(p, 0.0) for p in Process] for _, mix in _SHAPES])
_SHAPE_PRIOR = np.array([share for share, _ in _SHAPES])
_LEVELS = 20  # the first is no noise at all
_NONE_PRIOR = 0.5
_LEVEL_PSEUDO_COUNT = 1.0  # how many courses the prior on the levels is worth
_SHAPE_PSEUDO_COUNT = 3.0
_BATCH = 100  # courses whose likelihoods are in memory at once
_ROUNDS = 40  # of EM
_ROUGH = 4.0  # a slot with this many times the usual variance is not learned from

# The chances that a course has a step, a creep and an outlier. That of an object
# point's creep is fitted with the mixture, since a whole slope may be moving.
_STEP, _CREEP, _SPIKE = 0.15, 0.1, 0.06
_CREEP_PSEUDO_COUNT = 10.0
_USUAL_SIZE = 5.0  # of those, in sigmas of one epoch

# A slight chance of a far larger noise would outweigh all the rest of a posterior. So
# this much of it is cut off, by the level and then by the variance of a trend.
_TRIMMED_LEVEL, _TRIMMED_TREND = 0.03, 0.07
# The points of a site err alike, so many points are no substitute for many epochs.
_DOF_AN_EPOCH = 6.0


class Learned(NamedTuple):
    """The fields of these names in `Noise`."""

    variances: Array
    dof: Array


class Alternatives(NamedTuple):
    """Each course's likeliest `step`, `creep` and `spike`: (points, axes, slots)."""

    step: Array
    creep: Array
    spike: Array


def learn(
    courses: Courses,
    known: Sequence[Array],
    alternatives: Alternatives,
    processes: Array,
    sizes: Array,
    classes: Sequence[Array],
    reference: Array,
    trim: bool,
) -> Learned:
    """Estimate the noise of every course.

    Parameters
    ----------
    courses : Courses
        The positions, without known outliers.
    known : sequence of array, shape (points, axes, slots)
        The terms of the movements that are confirmed.
    alternatives : Alternatives
        What each course may show in the place of noise.
    processes : array, shape (processes, slots, slots)
        The result of `slot_covariances`.
    sizes : array, shape (slots,)
        How many epochs each slot spans.
    classes : sequence of array of int
        The axes that share one mixture: those of the plan, and the height.
    reference : array of bool, shape (points,)
        The reference points, which are not expected to creep even if all others do.
    trim : bool
        Whether a slight chance of a far larger noise is disregarded.

    Returns
    -------
    Learned
        The mean of each course's posterior, and its spread as degrees of freedom.
    """
    shapes = np.tensordot(_MIXTURES, processes, 1)
    learned = Learned(
        variances=np.zeros((*courses.offset.shape[:2], len(Process))),
        dof=np.full((*courses.offset.shape[:2], len(Span)), KNOWN),
    )
    for axes in classes:
        sample = _Sample.of(courses, known, alternatives, sizes, axes)
        if not sample.informative.any():
            continue
        levels = _levels(sample)
        likelihood = _log_likelihoods(sample, levels, shapes, sizes)
        is_object = np.repeat(~reference, len(axes))
        posterior = _posteriors(likelihood, sample.informative, is_object)
        if trim:
            posterior = _without_tail(posterior, levels, shapes, sizes)
        results = _summaries(posterior, levels, sample, shapes, sizes)
        for whole, part in zip(learned, results):
            whole[:, axes] = part.reshape(-1, len(axes), *part.shape[1:])
    return learned


class _Sample(NamedTuple):
    """The courses of one class of axes, in one list.

    `columns` is (courses, slots, terms): the constant, the conditions and the known
    movements, which are always fitted; the three alternatives; and the offsets.
    """

    columns: Array
    used: Array  # (courses, slots)
    floor: Array  # (courses,): the variance of one epoch by the adjustments
    informative: Array  # (courses,): whether it has more slots than fitted terms

    @classmethod
    def of(
        cls,
        courses: Courses,
        known: Sequence[Array],
        alternatives: Alternatives,
        sizes: Array,
        axes: Array,
    ) -> _Sample:
        def listed(values: Array) -> Array:
            return np.concatenate(values[:, axes])

        single = [np.ones_like(courses.offset), *known, *alternatives, courses.offset]
        constant, *rest = (listed(values)[..., None] for values in single)
        columns = np.concatenate([constant, listed(courses.conditions), *rest], axis=2)
        count = listed(courses.count)
        variance = np.where(count > 0, listed(courses.variance) * count, np.inf)
        middle = np.maximum((count > 0).sum(axis=1) - 1, 0) // 2
        usual = np.sort(variance, axis=1)[np.arange(len(count)), middle]
        used = (count > 0.6 * sizes) & (variance <= _ROUGH * usual[:, None])
        slots = used.sum(axis=1)
        floor = np.where(used, variance, 0.0).sum(axis=1) / np.maximum(slots, 1)
        fitted = columns[..., :-4].any(axis=1).sum(axis=1)
        return cls(columns, used, np.where(slots > 0, floor, 1.0), slots > fitted)


def _levels(sample: _Sample) -> Array:
    """Variances from none to the largest that any course may have."""
    offset = np.where(sample.used, sample.columns[..., -1], np.nan)[sample.informative]
    order = np.argsort(np.isnan(offset), axis=1, kind="stable")
    jumps = np.abs(np.diff(np.take_along_axis(offset, order, axis=1), axis=1))
    # The second largest jump leaves one step out.
    second = np.sort(np.nan_to_num(jumps), axis=1)[:, max(-2, -jumps.shape[1])]
    floor = sample.floor[sample.informative]
    low = 0.1 * np.quantile(floor, 0.2)
    high = np.clip(second.max() ** 2 / 4, 300 * low, 1e6 * low)
    return np.append(0.0, np.geomspace(low, high, _LEVELS - 1))


def _log_likelihoods(
    sample: _Sample, levels: Array, shapes: Array, sizes: Array
) -> Array:
    """As `_mixed`, for all courses. Courses with the same slots go together."""
    likelihood = np.zeros((2, len(sample.used), len(shapes), len(levels)))
    rows = np.flatnonzero(sample.informative)
    needed = np.any(sample.columns[rows], axis=1)
    needed[:, -4:] = True
    keys = np.hstack([sample.used[rows], needed])
    patterns, group = np.unique(keys, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        used, terms = np.split(pattern, [len(sizes)])
        members = rows[group.ravel() == number]
        # The covariance is floor / sizes + level * shape. One decomposition of each
        # shape makes that diagonal for all floors and levels.
        root = np.sqrt(sizes[used])
        scaled = shapes[:, used][:, :, used] * root * root[:, None]
        spectrum, vectors = np.linalg.eigh(scaled)
        projection = np.swapaxes(vectors, 1, 2) * root
        noise = spectrum.clip(0)[:, :, None] * levels
        for batch in np.array_split(members, len(members) // _BATCH + 1):
            columns = projection @ sample.columns[np.ix_(batch, used, terms)][:, None]
            floor = sample.floor[batch, None, None]
            variance = floor[..., None] + noise
            likelihood[:, batch] = _mixed(columns, variance, floor + levels)
    return likelihood


def _mixed(columns: Array, variance: Array, single: Array) -> Array:
    """The restricted log-likelihood, without a creep and with one.

    `columns` is (courses, shapes, slots, terms), with independent rows whose `variance`
    is (courses, shapes, slots, levels). `single` is the variance of one epoch.
    """
    slots, terms = columns.shape[2:]
    first, second = np.triu_indices(terms)
    products = np.swapaxes(columns[..., first] * columns[..., second], 2, 3)
    sums = np.moveaxis(products @ (1 / variance), 2, 0)
    normal = dict(zip(zip(first.tolist(), second.tolist()), sums))
    plain = [normal[term, term] for term in range(terms)]
    still = -np.log(variance).sum(axis=2) / 2

    # Eliminate the terms that are always fitted.
    fitted, offset = terms - 4, terms - 1
    for term in range(fitted):
        pivot = normal[term, term]
        sound = pivot[:, :1, :1] > 1e-9 * plain[term][:, :1, :1] + 1e-300
        pivot = np.where(sound, np.maximum(pivot, 1e-300), 1.0)
        still -= np.log(pivot) / 2
        for row, column in normal:
            if row > term:
                part = normal[term, row] * normal[term, column] * sound / pivot
                normal[row, column] = normal[row, column] - part
    still -= normal[offset, offset] / 2

    # Of so many onsets, about two steps and a third of the creeps fit about as well.
    chances = [_STEP * min(2 / slots, 1), 1 / 3, _SPIKE / slots]
    odds = []
    for term, chance in zip(range(fitted, offset), chances):
        weight = normal[term, term]
        weight = np.where(weight > 1e-9 * plain[term], weight, 0.0) + 1e-300
        size = normal[term, offset] * (weight > 1e-300) / weight
        # The prior on the size widens with the size, as a heavy-tailed one does.
        width = np.maximum(size**2, _USUAL_SIZE**2 * single)
        gain = size**2 * (weight - 1 / (width + 1 / weight)) - np.log1p(width * weight)
        odds.append(np.log(chance) + gain / 2)
    step, creep, spike = odds
    no_creep = np.logaddexp(np.logaddexp(step, spike), np.log(1 - _STEP - _SPIKE))
    return np.array([still + no_creep, still + creep])


def _posteriors(log_likelihood: Array, informative: Array, is_object: Array) -> Array:
    """Fit the site's mixture, and return each course's chances of the grid's nodes."""
    peak = log_likelihood.max(axis=(0, 2, 3), keepdims=True)
    likelihood = np.exp(log_likelihood - peak)
    sample = likelihood[:, informative].reshape(2, informative.sum(), -1)
    objects = is_object[informative]
    fading = np.exp(-0.1 * np.arange(_LEVELS - 1))
    level_prior = np.append(_NONE_PRIOR, (1 - _NONE_PRIOR) * fading / fading.sum())

    def chances(creeping: float, objects: Array) -> Array:
        creep = np.where(objects, creeping, _CREEP)
        return np.array([1 - creep, creep])

    by_shape, by_level, creeping = _SHAPE_PRIOR, level_prior, _CREEP
    for _ in range(_ROUNDS):
        prior = by_shape[:, None] * by_level
        by_kind = chances(creeping, objects)
        of_kinds = by_kind * (sample @ prior.ravel())
        total = of_kinds.sum(axis=0)
        counts = prior * np.tensordot(by_kind / total, sample, 2).reshape(prior.shape)
        by_level = counts.sum(axis=0) + _LEVEL_PSEUDO_COUNT * level_prior
        by_shape = counts[:, 1:].sum(axis=1) + _SHAPE_PSEUDO_COUNT * _SHAPE_PRIOR
        by_level, by_shape = by_level / by_level.sum(), by_shape / by_shape.sum()
        creepers = (of_kinds[1] / total)[objects].sum() + _CREEP_PSEUDO_COUNT * _CREEP
        creeping = max(creepers / (objects.sum() + _CREEP_PSEUDO_COUNT), _CREEP)
    posterior = np.einsum("kc,kcsl->csl", chances(creeping, is_object), likelihood)
    posterior *= by_shape[:, None] * by_level
    return posterior / posterior.sum(axis=(1, 2), keepdims=True)


def _without_tail(
    posterior: Array, levels: Array, shapes: Array, sizes: Array
) -> Array:
    """Each posterior without its largest noises, as far as they are improbable."""
    above = np.cumsum(posterior.sum(axis=1)[:, ::-1], axis=1)[:, ::-1]
    posterior = posterior * (above > _TRIMMED_LEVEL)[:, None, :]
    # A long series finds creep with ease, and its danger is unseen wander.
    if sizes.max() == 1:
        middles = np.cumsum(sizes) - sizes / 2
        trend = sizes * (middles - np.average(middles, weights=sizes))
        posterior = _trimmed(posterior, (shapes @ trend @ trend)[:, None] * levels)
    return posterior / posterior.sum(axis=(1, 2), keepdims=True)


def _summaries(
    posterior: Array, levels: Array, sample: _Sample, shapes: Array, sizes: Array
) -> Learned:
    """The mean of each posterior, and its spread for each `Span`."""
    mean = posterior @ levels
    usual = sample.informative
    covariance = np.tensordot(mean[usual].mean(axis=0), shapes, 1)
    covariance += np.diag(np.median(sample.floor[usual]) / sizes)

    # The more a site's noise exceeds its adjustments', the less a few epochs prove.
    share = mean.sum(axis=1) / (mean.sum(axis=1) + sample.floor)
    epochs = np.maximum(sample.used @ sizes - 1, 1)
    unfamiliar = np.mean(share[usual]) / (_DOF_AN_EPOCH * epochs)

    def dof(term: Array) -> Array:
        contrast = _estimator(term, covariance)
        by_noise = (shapes @ contrast @ contrast)[:, None] * levels
        by_adjustment = sample.floor * (contrast**2 / sizes).sum()
        variance = by_adjustment[:, None, None] + by_noise
        expected = (posterior * variance).sum(axis=(1, 2), keepdims=True)
        # Only a variance that is larger than expected can cause a false alarm.
        excess = np.log(variance / expected).clip(0)
        spread = 2 * (posterior * excess**2).sum(axis=(1, 2))
        # The logarithm of a χ² with n degrees of freedom has a variance of 2 / (n - 1).
        return 1 + 2 / np.maximum(spread + 2 * unfamiliar, 2 / KNOWN)

    slots = np.arange(len(sizes))
    terms = {
        Span.JUMP: slots == slots[-1],
        Span.STEP: slots >= len(slots) // 2,
        Span.TREND: np.cumsum(sizes) - sizes / 2,
    }
    return Learned(mean @ _MIXTURES, np.column_stack([dof(terms[s]) for s in Span]))


def _trimmed(posterior: Array, variance: Array) -> Array:
    """Without the nodes of the largest `variance`, as far as they are improbable."""
    order = np.argsort(-variance.ravel(), kind="stable")
    flat = posterior.reshape(len(posterior), -1).copy()
    total = flat.sum(axis=1, keepdims=True)
    flat[:, order] *= np.cumsum(flat[:, order], axis=1) > _TRIMMED_TREND * total
    return flat.reshape(posterior.shape)


def _estimator(term: Array, covariance: Array) -> Array:
    """The weights by which least squares estimates a term beside a constant."""
    design = np.column_stack([np.ones(len(term)), term])
    weighted = np.linalg.solve(covariance, design)
    return np.linalg.solve(design.T @ weighted, weighted.T)[1]
