"""The noise's covariances, likelihood and posterior, against dense computations."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, stats

from deformcore.series import tuning
from deformcore.series.noise.likelihood import LEVELS, SIZES, Sampling, Spectra, kinds
from deformcore.series.noise.model import Caution, Noise
from deformcore.series.noise.processes import Process, Processes
from deformcore.series.noise.site import hypotheses, own_posteriors

EPOCHS = np.arange(20)


def processes_of(sizes, interval=0.01):
    last = np.cumsum(sizes) - 1
    first = last - np.array(sizes) + 1
    return Processes.of(
        SimpleNamespace(
            sizes=np.array(sizes),
            first_epoch=first,
            start=interval * first,
            end=interval * last,
            interval=interval,
        )
    )


@pytest.mark.parametrize("years", [0.01, 0.0002])
def test_the_covariances_of_merged_bins_are_the_means_of_those_of_their_epochs(years):
    sizes = [1, 40, 17, 5, 2, 1, 1, 1]
    whole = processes_of([1] * sum(sizes), years).between
    means = np.repeat(np.diag(1 / np.array(sizes)), sizes, axis=1)
    merged = processes_of(sizes, years).between
    np.testing.assert_allclose(merged, means @ whole @ means.T, rtol=1e-6, atol=1e-9)


def test_a_point_with_one_epoch_in_a_merged_bin_has_the_variance_of_one_epoch():
    processes = processes_of([1, 40, 1])
    covariance = processes.covariance(np.eye(len(Process)), np.ones(3))
    np.testing.assert_allclose(covariance[:, 1, 1], covariance[:, 0, 0])


def test_the_processes_have_their_correlations():
    covariance = processes_of([1] * 5).between
    named = [Process.WHITE, Process.QUICK, Process.WANDER]
    np.testing.assert_allclose(covariance[named, 0, 0], 1)
    np.testing.assert_allclose(covariance[named, 0, 1], [0, 0.5, 0.8], atol=0.005)


def test_the_daily_swing_turns_in_half_a_day_and_returns_in_a_day():
    covariance = processes_of([1] * 5, interval=0.25 / 365.25).between[Process.DAILY]
    fading = np.exp(-np.arange(5) / 16)
    np.testing.assert_allclose(covariance[0], fading * [1, 0, -1, 0, 1], atol=0.05)


def dense_log_likelihoods(series, covariance, fitted):
    """The restricted likelihood: that of any contrasts that are free of the terms."""
    contrasts = linalg.null_space(fitted.T)
    law = stats.multivariate_normal(cov=contrasts.T @ covariance @ contrasts)
    return law.logpdf(series @ contrasts) + len(contrasts.T) * np.log(2 * np.pi) / 2


def spectra_of(fitted):
    sampling = Sampling(np.ones(20), 0.01 * EPOCHS, fitted)
    return Spectra.of(sampling, processes_of([1] * 20), oscillating=True)


@pytest.mark.parametrize("level", [0, 5, 12])
@pytest.mark.parametrize("size", [None, 0, 3])
def test_the_likelihood_of_white_noise_and_a_random_walk_is_exact(
    level, size, monkeypatch
):
    monkeypatch.setattr(tuning, "NOISE_KINDS", {"white": (1.0, {"WHITE": 1.0})})
    fitted = np.column_stack([np.ones(20), EPOCHS >= 7, np.sin(EPOCHS)])
    series = np.random.default_rng(0).normal(0, 2, (5, 20)).cumsum(axis=1)
    covariance = np.eye(20)
    if size is not None:
        walk, contrasts = np.minimum.outer(EPOCHS, EPOCHS), linalg.null_space(fitted.T)
        mean_power = np.diag(contrasts.T @ walk @ contrasts).mean()
        covariance += tuning.LEAST_MOVEMENT**2 * SIZES[size] * walk / mean_power
    expected = dense_log_likelihoods(series, (1 + LEVELS[level]) * covariance, fitted)
    movement = 0 if size is None else 1 + size
    found = spectra_of(fitted).log_likelihoods(series)[:, 0, level, movement]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("kind", range(len(kinds())), ids=list(tuning.NOISE_KINDS))
def test_the_likelihood_of_correlated_noise_is_near_the_exact_one(kind):
    fitted, level = np.ones((20, 1)), 10
    noise = np.tensordot(kinds()[kind], processes_of([1] * 20).between, 1)
    covariance = np.eye(20) + LEVELS[level] * noise
    series = np.random.default_rng(0).multivariate_normal(0 * EPOCHS, covariance, 200)
    found = spectra_of(fitted).log_likelihoods(series)[:, kind, :, 0]
    expected = dense_log_likelihoods(series, covariance, fitted)
    # The neglected correlations are worth less than a tenth of a nat for each series.
    assert np.mean(expected - found[:, level]) == pytest.approx(0, abs=0.1)
    assert found.sum(axis=0).argmax() == level


def test_a_series_own_posterior_is_bayes_rule_under_each_hypothesis():
    random, (_, nodes, _) = np.random.default_rng(0), hypotheses(False)
    likelihood = random.uniform(0, 1, (3, nodes.shape[1], 2)).astype(np.float32)
    site = random.dirichlet(np.ones(len(nodes)))
    found = own_posteriors(likelihood, np.array([site, site]), is_long=False)
    caution = Caution.POSSIBLE
    for own, posterior in zip(likelihood[..., caution], found[:, caution]):
        expected = sum(p * own * each / (own @ each) for p, each in zip(site, nodes))
        np.testing.assert_allclose(posterior, expected, rtol=1e-4)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("dof", [3, 8])
@pytest.mark.parametrize("t", [2.0, 6.0])
def test_with_a_variance_from_a_few_residuals_the_test_is_fishers(
    axes, dof, t, monkeypatch
):
    monkeypatch.setattr(tuning, "NOISE_KINDS", {"white": (1.0, {"WHITE": 1.0})})
    noise = Noise.empty(axes)
    noise.add_points(1)
    noise.unit[:] = 1 / LEVELS[8]  # so that the residuals' variance is 1
    variances = LEVELS[1:] * noise.unit[0, 0]
    noise.posterior[..., 0, 0] = 0.0
    noise.posterior[..., 0, 1:] = stats.chi2.pdf(dof / variances, dof) / variances
    white = np.tile(np.eye(1, len(Process)), (1, axes, 1))
    arrays = np.full((1, axes), t), np.full((1, axes), 1e-9), white
    (chance,) = noise.p_value(np.array([0]), *arrays, Caution.PLAUSIBLE)
    assert chance == pytest.approx(stats.f.sf(t**2, axes, dof), rel=0.01)
