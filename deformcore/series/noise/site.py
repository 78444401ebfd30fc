"""The posterior of a site's noise, and from it the posterior of each series' noise.

A hypothesis gives the site one kind of noise, a typical level, and a spread of its
points' levels about that. Any point may be moving as well. The shares of the points
with each kind and size of movement are fitted again under every hypothesis, so that a
movement is not penalised when many points have it.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning

from .likelihood import LEVEL_STEP, LEVELS

_ROUNDS = 8  # of fitting the shares of the movements, by EM
_NEGLIGIBLE = 1e-20  # a chance that no test's level comes near


class Hypotheses(NamedTuple):
    """The noises that a site may have.

    Attributes
    ----------
    prior : array, shape (hypotheses,)
        The prior probability of each.
    nodes : array, shape (hypotheses, kinds * levels)
        The chance under each that a series has each kind and level of noise.
    variance : array, shape (hypotheses,)
        A series' typical variance under each, over the stated one.
    """

    prior: Array
    nodes: Array
    variance: Array


@cache
def hypotheses(with_poor_marks: bool = True) -> Hypotheses:
    """List the hypotheses. The first is that there is no noise beyond the stated.

    With `with_poor_marks`, a single point may be noisier than the rest of its site.
    """
    of_kinds = np.array([chance for chance, _ in tuning.NOISE_KINDS.values()])
    # A sigma's logarithm is uniform up to the usual noise, and ever less likely beyond.
    beyond = np.maximum(np.sqrt(LEVELS[1:]) / tuning.USUAL_NOISE, 1.0)
    of_levels = _normalised(beyond**-tuning.NOISE_FALL)
    share = tuning.POOR_MARKS * with_poor_marks

    def with_poor(kind: Array, levels: Array) -> Array:
        """A poor mark has twice its site's variance or more, and seldom far more."""
        beyond = (1 + LEVELS) / (1 + levels @ LEVELS)
        poor = np.outer(of_kinds, _normalised((beyond >= min(beyond[-1], 2)) / beyond))
        return (1 - share) * np.outer(kind, levels) + share * poor

    prior, nodes = [tuning.NO_NOISE], [with_poor(of_kinds, LEVELS == 0)]
    for spread, of_spread in tuning.SPREADS.items():
        for kind, of_kind in zip(np.eye(len(of_kinds)), of_kinds):
            prior += list((1 - tuning.NO_NOISE) * of_spread * of_kind * of_levels)
            nodes += [with_poor(kind, levels) for levels in _spread_levels(spread)]
    chances = np.array(nodes)
    return Hypotheses(
        prior=np.array(prior),
        nodes=chances.reshape(len(chances), -1).clip(1e-12).astype(np.float32),
        variance=np.exp(chances.sum(axis=1) @ np.log1p(LEVELS)),
    )


def _spread_levels(spread: float) -> Array:
    """Each level's probability, by typical level, if sigmas range by this factor."""
    steps = np.arange(len(LEVELS) - 1)
    reach = np.log(spread) / np.log(LEVEL_STEP)
    inside = (reach + 0.5 - np.abs(steps[:, None] - steps)).clip(0, 1)
    too_small_to_matter = (reach - 0.5 - steps).clip(0)
    return _normalised(np.column_stack([too_small_to_matter, inside]))


def _normalised(values: Array) -> Array:
    return values / values.sum(axis=-1, keepdims=True)


class NoiseEvidence(NamedTuple):
    """The evidence of some series under each hypothesis.

    Attributes
    ----------
    series : float
        The effective number of independent series.
    dof : float
        How many independent contrasts they have.
    log_likelihood : array, shape (hypotheses,)
        Their log-likelihood.
    movements : array, shape (hypotheses, movements)
        The shares of them that are found to have each movement.
    """

    series: float
    dof: float
    log_likelihood: Array
    movements: Array


def evidence_of(
    likelihood: Array, contrasts: Array, gain: Array, trust: float
) -> NoiseEvidence:
    """Compute the evidence of some series under each hypothesis.

    Parameters
    ----------
    likelihood : array, shape (series, kinds * levels, movements)
        Each series' likelihood, up to a factor.
    contrasts, gain : array, shape (series,)
        How many contrasts each has, and the factor by which the datum scales its
        variance. That is under 1 for a datum point, which then counts for less.
    trust : float
        The weight, as a number of series, of the prior that few points move.
    """
    series, nodes, movements = likelihood.shape
    usual = np.full(movements, tuning.MOVING_SHARE / (movements - 1), np.float32)
    usual[0] = 1 - tuning.MOVING_SHARE
    if not series:
        count = len(hypotheses().prior)
        return NoiseEvidence(0, 0, np.zeros(count), np.tile(usual, (count, 1)))
    flat = np.swapaxes(likelihood, 0, 1).reshape(nodes, -1)
    under_each = hypotheses().nodes @ flat
    under_each = under_each.reshape(len(under_each), series, movements)
    shares = np.tile(usual, (len(under_each), 1))
    for _ in range(_ROUNDS):
        total = under_each @ shares[:, :, None]
        counts = shares * (np.swapaxes(1 / total, 1, 2) @ under_each)[:, 0]
        shares = (counts + trust * usual) / (series + trust)
    total = (under_each @ shares[:, :, None])[..., 0]
    log_likelihood = np.log(total).sum(axis=1) + trust * np.log(shares / usual) @ usual
    worth = float(np.minimum(gain, 1.0).mean())
    return NoiseEvidence(
        worth * series,
        worth * contrasts.sum(),
        worth * log_likelihood.astype(float),
        shares,
    )


def site_posterior(
    references: NoiseEvidence, objects: NoiseEvidence, epochs: float
) -> Array:
    """Combine reference and object points into the posterior, shaped (hypotheses,).

    Object points that keep still show that the noise is small. Those that scatter may
    all be moving, so their evidence for a large noise counts only as `epochs`, the
    length of their series, grows.
    """
    prior, _, variance = hypotheses()
    of_one = objects.log_likelihood / max(objects.series, 1e-9)
    order = np.argsort(-variance, kind="stable")
    against_large = np.empty_like(of_one)
    against_large[order] = np.maximum.accumulate(of_one[order])
    full_say = min(epochs**2 / tuning.OBJECT_SAY, objects.series)
    quiet_say = max(min(tuning.QUIET_SAY, objects.series), full_say)
    by_objects = full_say * of_one + (quiet_say - full_say) * against_large

    logs = np.log(prior) + references.log_likelihood + by_objects
    return _normalised(np.exp(logs - logs.max()))


def plausible_and_possible(
    posterior: Array, references: NoiseEvidence, is_first: bool
) -> Array:
    """Return the probabilities among the plausible hypotheses, and among all.

    `posterior` is (hypotheses,), and the result is (2, hypotheses). The first row is
    for reporting a movement, and the second for confirming it.

    A report must not be delayed, so the first row favours the stated precisions, by a
    factor of 1 + the reference points' degrees of freedom. The first comparison
    (`is_first`) confirms nothing. Like a pair's test, it uses the stated precisions
    alone, unless they are refuted.
    """
    favoured = _normalised(
        np.append(posterior[0] * (1 + references.dof), posterior[1:])
    )
    order = np.argsort(-favoured, kind="stable")
    unlikely = order[np.cumsum(favoured[order]) - favoured[order] > tuning.PLAUSIBLE]
    favoured[unlikely] = 0.0
    if is_first and posterior[0] > tuning.REFUTED:
        favoured = np.eye(1, len(posterior))[0]
    return np.array([_normalised(favoured), posterior])


def own_posteriors(likelihood: Array, sites: Array, is_long: bool) -> Array:
    """Compute the posterior of each series' own noise.

    Parameters
    ----------
    likelihood : array, shape (series, kinds * levels, 2)
        Each series' likelihood, averaged over the movements of each row of `sites`.
    sites : array, shape (2, hypotheses)
        The result of `plausible_and_possible`.
    is_long : bool
        Whether the series are long enough to show that a mark is a poor one.

    Returns
    -------
    array, shape (series, 2, kinds * levels)
        The probability of each kind and level, under each row of `sites`.
    """
    posteriors = []
    for own, site in zip(likelihood.transpose(2, 0, 1).astype(float, "C"), sites):
        counted = site > _NEGLIGIBLE
        chances, usual = site[counted], hypotheses(False).nodes[counted].astype(float)
        of_usual = own @ usual.T
        weights = (chances / of_usual) @ usual
        if is_long:
            with_poor = hypotheses().nodes[counted].astype(float)
            of_all = own @ with_poor.T
            poor = 1 - (1 - tuning.POOR_MARKS) * (of_usual / of_all) @ chances
            is_poor = poor > 1 - tuning.PLAUSIBLE
            weights[is_poor] = (chances / of_all[is_poor]) @ with_poor
        posteriors.append(own * weights)
    return _normalised(np.stack(posteriors, axis=1))
