from dataclasses import replace

import numpy as np
import pytest

from core.series_runs import NETWORK, follow, surveys
from deformcore import (
    Kind,
    Network,
    Observations,
    adjust,
    simulate_epoch,
    simulate_network,
)
from deformcore.series.monitor import Monitor
from deformcore.series.rules import Rules, Visit
from trials import sites
from trials.verdicts import moving_site, still_site

pytestmark = pytest.mark.slow


def test_steps_are_dated_and_creep_is_found_among_a_hundred_points():
    wrong, dated, found, _ = moving_site(sites.Setting(), 0, step=4, creep=4)
    assert wrong <= 1
    assert dated >= 18
    assert found >= 18


def test_sites_where_nothing_moves_stay_quiet():
    setting = sites.Setting(
        survey="levelling", points=16, reference=6, neighbours=4, epochs=8
    )
    assert sum(still_site(setting, seed).reported for seed in range(20)) <= 2


def test_a_step_is_reported_at_once_and_then_confirmed():
    movement = np.zeros((8, 20, 3))
    movement[6:, 12, 0] = 6
    early, late = (follow(surveys(movement)[:count])[0] for count in (7, 8))
    assert early.moved[12]
    assert not early.confirmed[12]
    assert late.confirmed[12]
    assert late.onset[12] == 6
    assert late.movement[12] == "step"
    assert late.moved.sum() == 1


@pytest.mark.parametrize("point", [2, 12], ids=["pillar", "object"])
@pytest.mark.parametrize("size", [3, 30])
@pytest.mark.parametrize("bad", [0, 1, 2, 6])
def test_one_bad_epoch_leaves_no_lasting_verdict(bad, size, point):
    movement = np.zeros((10, 20, 3))
    movement[bad, point, 1] = size
    _, verdicts = follow(surveys(movement))
    assert verdicts[max(bad, 1)][point] == "moved"
    assert "moved" not in verdicts[-1]
    assert verdicts[-1][point] == ("stable" if bad else "undecided")


def test_a_trusted_baseline_makes_an_early_step_a_movement():
    movement = np.zeros((5, 20, 3))
    movement[1:, 12, 1] = 8
    result, _ = follow(surveys(movement), trust_baseline=True)
    assert result.confirmed[12]
    assert result.onset[12] == 1


@pytest.mark.parametrize(
    "course",
    [
        np.arange(30) >= 15,
        10 * (np.arange(30) >= 15),
        np.maximum(np.arange(30) - 10, 0) / 12,
    ],
    ids=["small jump", "jump", "creep"],
)
def test_a_pillar_that_starts_to_move_is_named_and_no_still_point_follows_it(course):
    movement = np.zeros((30, 20, 3))
    movement[:, 3, 0] = 2.5 * course
    result, verdicts = follow(surveys(movement))
    assert {point for row in verdicts for point in np.flatnonzero(row == "moved")} == {
        3
    }
    assert not result.datum_points[3]
    assert result.displacement[3, 0] * 1e3 == pytest.approx(movement[-1, 3, 0], abs=1.5)


def test_an_annual_swing_has_no_trend_and_creep_under_it_is_found():
    network, years = (
        simulate_network(20, 8, survey="levelling", length_sigma=0.0035),
        np.arange(60) / 12,
    )
    movement = np.zeros((60, 20, 3))
    movement[:, [10, 11], 2] = 10 * np.sin(2 * np.pi * years + 1)[:, None]
    movement[:, 11, 2] += 2 * years
    seasons = np.column_stack([np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)])
    result, verdicts = follow(surveys(movement, network), (2,), seasons)
    rate, sigma = (1e3 * part[:, 2] for part in result.velocity)
    assert 0.9 < 1e3 * result.sigma[11, 2] / np.sqrt(2) < 1.2
    assert np.flatnonzero(verdicts[-1] == "moved").tolist() == [11]
    assert all(row[10] != "moved" for row in verdicts)
    assert rate[10] == pytest.approx(0, abs=3 * sigma[10])
    assert rate[11] == pytest.approx(2, abs=0.4)


def test_under_an_ambiguous_datum_only_what_holds_either_way_is_claimed():
    movement = np.zeros((4, 20, 3))
    movement[2:, [0, 2, 4, 6], 0], movement[2:, 15, 1] = 10, 60
    result, verdicts = follow(surveys(movement))
    assert result.datum_status == "ambiguous"
    assert verdicts[-1].tolist() == ["undecided"] * 15 + ["moved"] + ["undecided"] * 4


def test_points_may_be_missed_or_added_later():
    movement = np.zeros((12, 20, 3))
    movement[8:, [12, 19], 0] = 7
    series = surveys(movement)
    for epoch, point in [(0, 19), (1, 19), (2, 19), (0, 7), (8, 12), (9, 12), (5, 1)]:
        o = series[epoch].observations
        series[epoch] = replace(
            series[epoch],
            observations=o.take(
                np.flatnonzero((o.station != point) & (o.target != point))
            ),
        )
    result, _ = follow(series)
    assert {
        result.names[row]: result.onset[row] for row in np.flatnonzero(result.moved)
    } == {
        "P5": 10,
        "P12": 8,
    }
    assert result.datum_points.sum() == 8


def test_a_step_of_the_stated_size_would_have_been_seen_four_times_in_five():
    network, found = simulate_network(60, 10, survey="levelling"), []
    for seed in range(12):
        movement = np.zeros((6, 60, 3))
        movement[5, 10:, 2] = (
            1e3 * follow(surveys(movement, network, seed), (2,))[0].mdd[10:]
        )
        found.append(
            follow(surveys(movement, network, seed + 100), (2,))[1][-1][10:] == "moved"
        )
    assert np.mean(found) == pytest.approx(0.8, abs=0.08)


def test_small_networks_keep_the_false_alarm_rate_despite_variance_components():
    network, random = simulate_network(6, 3, neighbours=3), np.random.default_rng(0)
    pool = [
        adjust(simulate_epoch(network, random)).cautious_solution for _ in range(150)
    ]
    alarms = 0
    for _ in range(30):
        visits = [
            Visit(pool[pick], n, np.zeros(0))
            for n, pick in enumerate(random.choice(150, 8, replace=False))
        ]
        state, moved = Monitor(Rules((0, 1))), False
        for visit in visits:
            moved |= state.advance(visit).moved.any()
        alarms += moved
    assert alarms <= 3


@pytest.mark.parametrize("ppm", [25, 60])
def test_a_wholly_bad_baseline_leaves_no_verdict_and_hides_no_later_step(ppm):
    movement = np.zeros((10, 20, 3))
    movement[0] = ppm * 1e-3 * (NETWORK.coordinates - NETWORK.coordinates.mean(axis=0))
    movement[6:, 12, 0] = 8
    result, verdicts = follow(surveys(movement))
    assert np.flatnonzero(verdicts[-1] == "moved").tolist() == [12]
    assert result.onset[12] == 6
    assert result.datum_status == "verified"


@pytest.mark.parametrize("bad", [0, 2])
def test_one_blunder_in_a_single_loop_does_not_blunt_the_series(bad):
    loop = Observations(
        [Kind.HEIGHT_DIFFERENCE] * 6,
        range(6),
        [1, 2, 3, 4, 5, 0],
        [0.0] * 6,
        [0.0002] * 6,
    )
    network, movement = (
        Network("ABCDEF", np.zeros((6, 3)), loop, reference=np.arange(6) < 3),
        np.zeros((20, 6, 3)),
    )
    movement[15:, 4, 2] = -5
    series = surveys(movement, network)
    series[bad].observations.value[3] += 0.1
    assert np.flatnonzero(follow(series, (2,))[1][-1] == "moved").tolist() == [4]


def test_of_two_benchmarks_that_drift_apart_neither_is_blamed():
    network, movement = simulate_network(8, 2, survey="levelling"), np.zeros((20, 8, 3))
    movement[:, 0, 2], movement[10:, 5, 2] = np.linspace(0, 4, 20), 50
    result, verdicts = follow(surveys(movement, network), (2,))
    assert np.flatnonzero(verdicts[-1] == "moved").tolist() == [5]
    assert result.datum_status == "none"
    assert verdicts[-1][:2].tolist() == ["undecided"] * 2


def test_plane_and_levelling_epochs_may_alternate():
    movement = np.zeros((12, 20, 3))
    movement[7:, 12, 2], movement[5, 13, 2], movement[8:, 14, 0] = -8, 8, 8
    kinds = (
        surveys(movement),
        surveys(movement, simulate_network(20, 8, survey="levelling")),
    )
    result, verdicts = follow(
        [kinds[epoch % 2][epoch] for epoch in range(12)], (0, 1, 2)
    )
    assert np.flatnonzero(verdicts[-1] == "moved").tolist() == [12, 14]
    np.testing.assert_allclose(1e3 * result.displacement, movement[-1], atol=2)


def test_an_old_step_keeps_its_date_and_has_no_velocity():
    network, movement = (
        simulate_network(20, 8, survey="levelling"),
        np.zeros((120, 20, 3)),
    )
    onsets = np.array([4, 10, 27, 38, 71])
    movement[:, 10:15, 2] = 10 * (np.arange(120)[:, None] >= onsets)
    movement[:, 15, 2] = np.arange(120) / 30
    result, _ = follow(surveys(movement, network), (2,))
    rate, sigma = (1e3 * part[10:16, 2] for part in result.velocity)
    assert result.onset[10:15].tolist() == onsets.tolist()
    assert result.movement[10:16].tolist() == ["step"] * 5 + ["creep"]
    assert (np.abs(rate - [0, 0, 0, 0, 0, 0.4]) < 4 * sigma).all()
