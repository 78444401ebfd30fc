"""The simulated field errors, against what their definitions imply."""

import numpy as np
import pytest
from scipy import signal, stats

from deformcore import Kind, Network, Observations, simulate_epoch, simulate_network
from deformcore.field_errors import DrawnErrors, FieldErrors, draw_errors

MM = 0.001


def draw(points=200, epochs=200, interval_days=1.0, **sizes):
    days = interval_days * np.arange(epochs)
    return draw_errors(FieldErrors(**sizes), points, days, np.random.default_rng(0))


def correlation(values, lag):
    return np.mean(values[lag:] * values[:-lag]) / np.mean(values**2)


def test_without_errors_a_survey_is_the_plain_one():
    network = simulate_network(8, 4, survey="3d")
    ours = draw(points=8).survey(network, 3, np.random.default_rng(1))
    plain = simulate_epoch(network, np.random.default_rng(1))
    assert np.array_equal(ours.observations.value, plain.observations.value)


def test_recentring_is_normal_and_independent_between_epochs_points_and_axes():
    errors = draw(recentring=0.6 * MM).of_points
    assert errors.std(axis=(0, 1)) == pytest.approx([0.6 * MM] * 3, rel=0.02)
    assert stats.kurtosis(errors, axis=None) == pytest.approx(0, abs=0.06)
    for axis in range(3):
        assert abs(correlation(np.moveaxis(errors, axis, 0), lag=1)) < 0.015


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.8])
def test_wander_keeps_its_sigma_and_forgets_geometrically(rho):
    errors = draw(1000, 40, wander=0.6 * MM, wander_correlation=rho).of_points
    assert errors.std(axis=(1, 2)) == pytest.approx([0.6 * MM] * 40, rel=0.06)
    for lag in (1, 3):
        assert correlation(errors, lag) == pytest.approx(rho**lag, abs=0.02)


def test_the_power_of_flicker_falls_as_one_over_the_frequency():
    errors = draw(100, 1024, flicker=MM).of_points
    frequency, power = signal.periodogram(errors, window="hann", axis=0)
    band = (frequency > 0.004) & (frequency < 0.1)
    frequency, power = frequency[band], power[band].mean(axis=(1, 2))
    slope, _ = np.polyfit(np.log(frequency), np.log(power), 1)
    assert slope == pytest.approx(-1, abs=0.05)
    # The one-sided density of half-integrated shocks is sigma² / sin(pi f).
    level = np.mean(power * np.sin(np.pi * frequency))
    assert level == pytest.approx(MM**2, rel=0.03)


def test_the_variances_of_the_three_errors_add_up():
    errors = draw(recentring=MM, wander=MM, flicker=MM).of_points
    # From one epoch to the next they change by 2, 2 (1 - 0.8) and 4 / pi sigma².
    expected = (2 + 0.4 + 4 / np.pi) * MM**2
    assert np.diff(errors, axis=0).var() == pytest.approx(expected, rel=0.02)


def test_students_t_has_the_same_sigma_and_its_own_kurtosis():
    errors = draw(500, 500, recentring=MM, student_dof=10).of_points
    assert errors.std() == pytest.approx(MM, rel=0.01)
    assert stats.kurtosis(errors, axis=None) == pytest.approx(6 / (10 - 4), abs=0.1)


def test_four_degrees_give_the_tails_of_students_t():
    """Their kurtosis is infinite, so the share beyond three sigmas is counted."""
    errors = draw(recentring=MM, student_dof=4).of_points
    expected = 2 * stats.t.sf(3 * stats.t.std(4), 4)
    assert np.mean(np.abs(errors) > 3 * MM) == pytest.approx(expected, rel=0.1)


def test_uneven_points_span_the_ratio_around_the_given_sigma():
    drawn = draw(21, 2000, recentring=MM, uneven=12)
    sigmas = drawn.of_points.std(axis=(0, 2))
    assert sigmas.max() / sigmas.min() == pytest.approx(12, rel=0.05)
    assert np.median(sigmas) == pytest.approx(MM, rel=0.05)
    assert sigmas == pytest.approx(drawn.size * MM, rel=0.05)


def test_the_scale_error_is_new_in_each_epoch():
    shared = draw(3, 5000, scale_ppm=3).shared
    assert shared[:, 0].std() == pytest.approx(3, rel=0.04)
    assert abs(correlation(shared[:, 0], lag=1)) < 0.05
    assert not shared[:, 1:].any()


def test_a_new_instrument_errs_from_its_epoch_on():
    drawn = draw(
        3, 4, instrument_epoch=2, instrument_ppm=3, instrument_constant=0.8 * MM
    )
    expected = [[0, 0, 0], [0, 0, 0], [3, 0.8, 0], [3, 0.8, 0]]
    np.testing.assert_allclose(drawn.shared, expected)


def test_a_warm_afternoon_shortens_distances_and_lowers_refraction():
    shared = draw(3, 48, 1 / 24, daily_ppm=8, daily_refraction=1).shared
    assert shared[14] == pytest.approx([-8, 0, -1])
    assert shared[2] == pytest.approx([8, 0, 1])
    np.testing.assert_allclose(shared[24:], shared[:24], atol=1e-9)


def change_of_one_sight(shared=(0, 0, 0), target_error=(0, 0, 0)):
    """What errors add to each kind, on a sight 400 m north and 300 m up."""
    kinds = [
        Kind.DIRECTION,
        Kind.DISTANCE,
        Kind.SLOPE_DISTANCE,
        Kind.ZENITH,
        Kind.HEIGHT_DIFFERENCE,
    ]
    observations = Observations(
        np.array(kinds), np.zeros(5, int), np.ones(5, int), np.zeros(5), np.full(5, MM)
    )
    network = Network(["A", "B"], np.array([[0, 0, 0], [0, 400.0, 300]]), observations)
    drawn = DrawnErrors(
        np.array([[(0, 0, 0), target_error]]), np.array([shared]), np.ones(2)
    )
    survey = drawn.survey(network, 0, np.random.default_rng(0), noise=0)
    plain = simulate_epoch(network, np.random.default_rng(0), noise=0)
    return survey.observations.value - plain.observations.value


def test_scale_lengthens_each_distance_in_proportion():
    change = change_of_one_sight(shared=(10, 0, 0))
    assert change == pytest.approx([0, 4 * MM, 5 * MM, 0, 0])


def test_a_constant_lengthens_all_distances_alike():
    change = change_of_one_sight(shared=(0, 0.8, 0))
    assert change == pytest.approx([0, 0.8 * MM, 0.8 * MM, 0, 0])


def test_refraction_lessens_only_the_zenith_angle():
    # With k = 1 a ray bends as the Earth does, which lifts a target 400 m off by
    # 12.56 mm.
    change = change_of_one_sight(shared=(0, 0, 1))
    assert change == pytest.approx([0, 0, 0, -12.56 * MM / 400, 0], rel=1e-3)


def test_a_points_error_is_measured_as_a_displacement_would_be():
    change = change_of_one_sight(target_error=(0, 0, MM))
    assert change == pytest.approx([0, 0, 0.6 * MM, -0.8 * MM / 500, MM], rel=1e-4)
