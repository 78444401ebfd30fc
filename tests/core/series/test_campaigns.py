"""Short series whose points move in any shape, through `deformcore.monitor`."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import deformcore
from deformcore import Kind, Network, Observations, adjust, monitor
from deformcore.series.monitor import Monitor
from deformcore.series.rules import Rules, Visit
from trials import campaigns

pytestmark = pytest.mark.slow

LEVELLING = deformcore.simulate_network(17, 5, survey="levelling")


def heights(mm, sigma_mm=1.0):
    """Adjusted epochs of observed heights: `mm` is (epochs, points)."""
    rows = np.arange(mm.shape[1])
    names, places = tuple(f"P{row}" for row in rows), np.zeros((len(rows), 3))
    kinds, sigmas = np.full(len(rows), Kind.HEIGHT), np.full(len(rows), sigma_mm / 1e3)
    return [
        adjust(Network(names, places, Observations(kinds, rows, rows, y / 1e3, sigmas)))
        for y in mm
    ]


def levelled(sigmas, seed):
    """Adjusted epochs whose 12 marks move by so many `sigmas`: (epochs, marks)."""
    planned = deformcore.design(LEVELLING).epoch
    movement = np.zeros((len(sigmas), 17, 3))
    movement[:, 5:, 2] = sigmas * np.sqrt(2 * planned.cofactors[5:, 2, 2])
    random = np.random.default_rng(seed)
    return [adjust(deformcore.simulate_epoch(LEVELLING, random, d)) for d in movement]


def verdicts(adjustments):
    return np.array(list(monitor(adjustments).verdicts.values()))


def test_plates_that_all_settle_by_metres_have_moved():
    course = np.array([0, -1583, -2167, -2646])
    assert set(verdicts(heights(np.outer(course, np.linspace(0.5, 1, 8))))) == {"moved"}


@pytest.mark.parametrize("epochs", [5, 8])
def test_marks_that_all_settle_ever_more_slowly_have_moved(epochs):
    course = np.expm1(-np.arange(epochs) / 1.2)
    found = verdicts(levelled(np.outer(course, np.linspace(8, 48, 12)), seed=0))
    assert found.tolist() == ["stable"] * 5 + ["moved"] * 12


def test_a_step_of_all_marks_is_found_about_as_often_as_that_of_a_few():
    def share_found(stepping):
        sigmas = np.zeros((3, 12))
        sigmas[2, :stepping] = 5
        found = [verdicts(levelled(sigmas, seed)) for seed in range(120 // stepping)]
        return np.mean(np.array(found)[:, 5 : 5 + stepping] == "moved")

    assert share_found(12) > max(0.7, share_found(3) - 0.1)


@pytest.mark.parametrize("shape", campaigns.SHAPES)
def test_ten_sigmas_in_any_shape_are_not_stable(shape):
    campaign = campaigns.Campaign(5, 5, size=10, moving=12, shape=shape)
    assert "stable" not in campaigns.run(campaign, seed=0).verdicts[-1, 5:]


@pytest.mark.parametrize("epochs", [3, 6, 12])
def test_a_larger_movement_never_gets_a_milder_verdict(epochs):
    random = np.random.default_rng(epochs)
    course = random.standard_normal((epochs, 10)).cumsum(axis=0)
    noise = random.standard_normal((epochs, 10))
    ranks = [
        [
            ("stable", "undecided", "moved").index(word)
            for word in verdicts(heights(noise + size * course))
        ]
        for size in (0, 10, 100, 1e4)
    ]
    assert (np.diff(ranks, axis=0) >= 0).all()


def test_displacements_are_in_metres_from_each_points_first_epoch():
    epochs = heights(np.array([[0, 5.0], [1, 25], [0, 45]]))
    series = monitor(epochs)
    assert series.displacements[:, 1, 2] == pytest.approx([0, 0.02, 0.04])
    assert np.isnan(series.displacements[..., :2]).all()
    assert series.sigmas[1, 0, 2] == pytest.approx(0.001 * np.sqrt(2))


def test_a_point_that_comes_late_has_no_displacement_before_that():
    epochs = heights(np.zeros((2, 2))) + heights(np.zeros((2, 3)))
    is_known = np.isfinite(monitor(epochs).displacements[:, 2, 2])
    assert is_known.tolist() == [False, False, True, True]


DATES = [dt.date(2024, 1, 1), dt.date(2024, 3, 1), dt.date(2025, 1, 1)]


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        [dt.datetime.combine(date, dt.time()) for date in DATES],
        np.array(DATES, "datetime64[D]"),
        [date.isoformat() for date in DATES],
    ],
)
def test_times_may_be_dates_in_any_usual_form(times):
    epochs = heights(np.random.default_rng(0).normal(0, 2, (3, 6)))
    in_years = monitor(epochs, np.array([0, 60, 366]) / 365.25)
    np.testing.assert_allclose(monitor(epochs, times).sigmas, in_years.sigmas)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 1], "3 epochs, but 2 times"),
        ([0, 2, 1], "in order"),
        ([0, np.nan, 2], "all"),
    ],
)
def test_times_that_do_not_fit_the_epochs_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        monitor(heights(np.zeros((3, 2))), times)


def test_the_state_of_another_version_is_refused():
    rules = Rules((2,))
    arrays = Monitor(rules).to_arrays()
    arrays["history.renamed"] = arrays.pop("history.offset")
    with pytest.raises(ValueError, match=r"history\.renamed"):
        Monitor.from_arrays(rules, arrays)


def test_plates_that_all_go_far_to_and_fro_are_never_stable():
    course = np.array([0, -20, -5, -30, -12, -45, -20, -55, -35])
    mm = np.outer(course, 1 + np.arange(6) / 4)
    mm += np.random.default_rng(0).standard_normal(mm.shape)
    for epochs in range(3, 10):
        assert "stable" not in verdicts(heights(mm[:epochs]))


def test_points_that_all_swing_every_third_epoch_are_never_stable():
    mm = 30 * np.sin(2 * np.pi * np.arange(10)[:, None] / 3 + np.arange(8))
    assert "stable" not in verdicts(heights(mm))


def test_a_site_far_noisier_than_stated_is_stable_once_its_series_is_long():
    mm = 10 * np.random.default_rng(0).standard_normal((30, 12))
    assert np.mean(verdicts(heights(mm)) == "stable") > 0.9


def test_several_gross_outliers_in_a_short_series_are_no_all_clear():
    sigmas = np.zeros((9, 12))
    sigmas[[1, 4, 6], 0] = -60, -70, 50
    assert verdicts(levelled(sigmas, seed=0))[5] != "stable"


@pytest.mark.parametrize("third", [None, np.inf, np.nan])
def test_a_time_that_is_missing_is_refused(third):
    with pytest.raises(ValueError, match="must all be given"):
        monitor(heights(np.zeros((3, 2))), [0, 1, third])


def test_times_may_be_those_of_a_published_table():
    times = pd.Series(pd.date_range("2024-01-01", periods=4, freq="30D", tz="UTC"))
    found = monitor(heights(np.outer([0, -20, -40, -60], [1, 2])), times)
    assert set(found.verdicts.values()) == {"moved"}


@pytest.mark.parametrize("hours", [2, 720])
def test_a_point_that_triples_its_movement_in_each_epoch_is_confirmed(hours):
    mm = np.random.default_rng(0).standard_normal((8, 6))
    mm[2:, 0] += 4 * 3.0 ** np.arange(6)
    series = Monitor(Rules((2,)))
    for epoch, each in enumerate(heights(mm)):
        visit = Visit(each.cautious_solution, epoch * hours / 8766, np.zeros(0))
        result = series.advance(visit)
    assert result.confirmed.tolist() == [True] + [False] * 5
