"""A sensor's series: its bins, its own noise, its behaviour and its verdict."""

import numpy as np
import pytest

from deformcore.series.sensor.bins import Bins
from deformcore.series.sensor.monitor import SensorMonitor, SensorRules
from deformcore.series.sensor.octaves import Octaves
from trials.reservoir import wander

NONE = np.zeros(0, int)


def weekly(seed, count=300):
    """Years, the terms of a level and a season, and readings that follow them."""
    random, years = np.random.default_rng(seed), np.arange(count) / 52
    level = 8 * np.sin(2 * np.pi * years + 1) + 5 * wander(random, count, 10)
    turn = 2 * np.pi * years
    terms = np.column_stack([level, level**2, np.sin(turn), np.cos(turn)])
    values = terms @ [2, 0.05, 10, -5] + random.normal(size=count)
    return years, terms - terms[0], values + 2 * wander(random, count, 3)


def followed(years, terms, values, pieces=1, until=np.inf):
    """The monitor, and what it expected with its sigma: (2, readings)."""
    rules = SensorRules(terms.shape[1], trust_baseline=False, rate=0.05)
    monitor, foretold = SensorMonitor(rules), []
    for rows in np.array_split(np.arange(len(years)), pieces):
        t, x = years[rows], terms[rows]
        for part, behaviour, _ in monitor.follow(t, x, values[rows], t < until):
            foretold.append(np.array(behaviour.expected(t[part], x[part]))[:, 0, 0])
        monitor = SensorMonitor.from_arrays(rules, monitor.to_arrays())
    return monitor, np.hstack(foretold)


def test_the_bins_keep_all_that_least_squares_needs():
    rows = np.random.default_rng(0).normal(size=(5000, 3))
    rows[:, 0] = np.arange(5000)
    bins = Bins.empty(1)
    for part in np.array_split(rows, 7):
        bins.add(part, np.ones(len(part), bool), np.array([1234]))
    assert len(bins.first) < 50
    assert 1234 in bins.first
    assert bins.scatter + (bins.means.T * bins.count) @ bins.means == pytest.approx(
        rows.T @ rows
    )


def test_the_octaves_are_the_haar_wavelet_however_the_readings_come():
    values = np.random.default_rng(0).normal(size=1024)
    octaves = Octaves.empty(0)
    for part in np.array_split(np.column_stack([0 * values, values]), 11):
        octaves.add(part, np.ones(len(part)), NONE)
    for octave in range(10):
        means = values.reshape(-1, 2**octave).mean(axis=1)
        haar = (means[1::2] - means[::2]) * np.sqrt(2**octave / 2)
        assert octaves.pairs[octave] == len(haar)
        assert octaves.products[octave, -1, -1] == pytest.approx(haar @ haar)


def test_a_sensors_own_noise_is_its_scatter_and_not_its_creep_or_its_step():
    random, number = np.random.default_rng(0), np.arange(8000.0)
    values = random.normal(size=8000) + 3 * wander(random, 8000, 20)
    values += number + 1000 * (number >= 3001)
    octaves = Octaves.empty(0)
    octaves.add(np.column_stack([number, values]), np.ones(8000), np.array([3001]))
    bins = Bins.empty(0)
    bins.add(np.column_stack([number, values]), np.ones(8000, bool), NONE)
    covariance = octaves.noise().covariances(bins.history())[0]
    for lag in (1, 10):
        half_variance = covariance[-1, -1] - covariance[-1, -1 - lag]
        assert half_variance == pytest.approx(10 - 9 * np.exp(-lag / 20), rel=0.2)


def test_the_results_do_not_depend_on_how_the_readings_arrive():
    years, terms, values = weekly(0, 150)
    values += 20 * (years > 2.2)
    whole, foretold = followed(years, terms, values)
    pieces, in_pieces = followed(years, terms, values, pieces=37)
    assert in_pieces == pytest.approx(foretold, nan_ok=True, rel=1e-6)
    assert pieces.movements.onsets.tolist() == whole.movements.onsets.tolist()
    assert whole.movements.first.onset[0] == np.argmax(years > 2.2)


def test_the_conditions_may_come_in_any_unit():
    years, terms, values = weekly(1, 120)
    _, in_metres = followed(years, terms, values)
    _, in_mm = followed(years, terms * [1e3, 1e6, 1, 1], values)
    assert in_mm[:, 60:] == pytest.approx(in_metres[:, 60:], rel=1e-4)


def test_a_still_sensor_is_foretold_as_by_a_plain_fit_of_its_calibration():
    years, terms, values = weekly(2)
    monitor, (expected, sigma) = followed(years, terms, values, until=4)
    design, later = np.column_stack([years**0, terms]), years >= 4.3
    plain = design @ np.linalg.lstsq(design[years < 4], values[years < 4])[0]
    assert monitor.verdict == "stable"
    ours, theirs = (
        np.linalg.norm((values - each)[later]) for each in (expected, plain)
    )
    assert ours < 1.1 * theirs
    assert np.mean(sigma[later]) == pytest.approx(np.sqrt(5), rel=0.3)


def test_what_is_expected_does_not_swallow_a_step():
    years, terms, values = weekly(3)
    values[-20:] += 15
    monitor, (expected, _) = followed(years, terms, values)
    assert monitor.movements.first.confirmed[0]
    assert np.mean((values - expected)[-10:]) == pytest.approx(15, abs=4)


@pytest.mark.parametrize("readings", [5, 12, 200])
def test_a_settlement_that_slows_down_is_not_taken_for_noise(readings):
    years = np.arange(readings) / 12
    values = np.random.default_rng(0).normal(size=readings)
    values += 50 * (1 - np.exp(-3 * years / years[-1]))
    assert followed(years, np.zeros((readings, 0)), values)[0].verdict == "moved"


def test_one_wild_reading_is_no_movement_and_hides_none():
    years, values = np.arange(400) / 365, np.random.default_rng(0).normal(size=400)
    values[150] = 5000
    assert followed(years, np.zeros((400, 0)), values)[0].verdict == "stable"
    values[300:] += 8
    assert followed(years, np.zeros((400, 0)), values)[0].verdict == "moved"


@pytest.mark.parametrize("seed", range(3))
def test_a_movement_that_came_back_is_not_expected_again(seed):
    years, terms, values = weekly(seed, 520)
    moved = np.zeros(520)
    moved[400:413] = moved[470:483] = 40
    _, (expected, sigma) = followed(years, terms, values + moved, until=5)
    off = ((values + moved - expected) / sigma)[420:]
    assert np.nanmax(np.abs(off[moved[420:] == 0])) < 5
    assert off[moved[420:] > 0].min() > 5
