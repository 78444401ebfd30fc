"""Verdicts under errors that no adjustment sees. `make studies` has the figures."""

from dataclasses import replace

import numpy as np
import pytest

from core import series_runs
from deformcore import simulate_network
from deformcore.adjustment.shared_errors import SharedError
from deformcore.field_errors import FieldErrors
from deformcore.series.monitor import Monitor
from deformcore.series.noise.variance_factor import VariancePool
from deformcore.series.rules import Rules
from trials.sites import LOGS, NETWORKS, Setting, Site, follow, monitor_for
from trials.verdicts import moving_site, still_site

pytestmark = pytest.mark.slow

SMALL = {"points": 20, "reference": 8, "neighbours": 5, "epochs": 20}


def last_result(site, movement=None, **rules):
    monitor = Monitor(Rules(site.axes, **rules))
    *_, result = follow(monitor, site.visits(movement))
    return monitor, result


def test_still_sites_stay_quiet_and_their_velocities_are_honest():
    settings = [replace(setting, **SMALL) for setting in NETWORKS.values()]
    settings += [
        replace(log, epochs=50, points=min(log.points, 20)) for log in LOGS.values()
    ]
    outcomes = [still_site(setting, seed) for seed, setting in enumerate(settings)]
    _, confirmed, undecided, hold = np.mean(outcomes, axis=0)
    assert confirmed <= 0.1
    assert undecided <= 0.05
    assert 0.9 <= hold <= 0.99


@pytest.mark.parametrize("seed", [1006, 1007, 1014])
def test_a_few_young_stations_are_not_trusted_to_be_as_quiet_as_stated(seed):
    # On these sites, flicker noise looks like movement if the stated sigma is believed.
    site = Site.of(LOGS["daily GNSS with flicker noise"], seed)
    results = follow(monitor_for(site), site.visits()[:15])
    assert not any(result.confirmed.any() for result in results)


@pytest.mark.parametrize("name", list(NETWORKS)[1:5])
def test_steps_and_creeps_are_found_under_field_errors(name):
    wrong, dated, found, _ = moving_site(NETWORKS[name], 0)
    assert wrong <= 1
    assert dated >= 18
    assert found >= 18


@pytest.mark.parametrize("name", list(NETWORKS)[2:4])
def test_creep_of_all_object_points_is_not_learned_as_noise(name):
    assert moving_site(NETWORKS[name], 0, creeping=100).creeps_found >= 90


def test_a_step_of_all_object_points_is_not_learned_as_noise():
    site = Site.of(Setting(FieldErrors(recentring=0.0006), points=40, epochs=16), 0)
    movement = np.zeros((16, 40, 3))
    movement[9:, 12:, :2] = site.random.choice([-0.005, 0.005], (28, 2))
    _, result = last_result(site, movement)
    assert result.onset.tolist() == [-1] * 12 + [9] * 28
    assert 1e3 * np.median(result.noise[:, :2]) == pytest.approx(0.65, abs=0.12)


def test_each_point_gets_its_own_noise_sigma_and_detection_limit():
    errors = FieldErrors(recentring=0.001, uneven=10)
    site = Site.of(Setting(errors, survey="levelling", points=60, epochs=40), 0)
    _, result = last_result(site)
    order = 12 + np.argsort(site.errors.size[12:])
    truth = np.hypot(0.001 * site.errors.size[order], 0.0004)
    ratio = result.noise[order, 2] / truth
    assert np.median(ratio) == pytest.approx(1, abs=0.15)
    assert np.abs(np.log(ratio)).max() < np.log(1.6)
    scores = result.displacement[:, 2] / result.sigma[:, 2]
    assert scores.std() == pytest.approx(1, abs=0.25)
    assert result.mdd[order[:5]].max() < 0.006 < 0.012 < result.mdd[order[-5:]].min()


def test_the_floor_holds_where_less_is_learned():
    site = Site.of(Setting(**SMALL), 0)
    plain = last_result(site)[1].noise[:, :2]
    floored = last_result(site, noise=0.002)[1].noise[:, :2]
    assert plain.max() < 0.0006
    assert 0.002 <= floored.min() <= floored.max() < 0.003


def test_a_movement_under_the_least_that_matters_is_not_reported():
    site = Site.of(Setting(**SMALL), 0)
    movement = np.zeros((20, 20, 3))
    movement[10:, 12, 0], movement[10:, 15, 0] = 0.004, 0.012
    assert np.flatnonzero(last_result(site, movement)[1].moved).tolist() == [12, 15]
    _, result = last_result(site, movement, ignore_below=0.008)
    assert np.flatnonzero(result.moved).tolist() == [15]
    assert result.mdd.min() == pytest.approx(0.008)


def test_the_shared_errors_are_estimated_and_taken_out():
    errors = FieldErrors(
        daily_ppm=8,
        daily_refraction=1,
        instrument_epoch=20,
        instrument_ppm=3,
        instrument_constant=0.002,
    )
    setting = Setting(errors, "station", "3d", 24, 12, epochs=36, days=1 / 6)
    site = Site.of(setting, 0)
    scores, found = [], set()
    for epoch, result in enumerate(follow(monitor_for(site), site.visits())):
        truth = site.errors.shared[epoch] - site.errors.shared[0]
        for estimate in result.shared_errors:
            found.add(estimate.error)
            scores.append((estimate.value - truth[estimate.error]) / estimate.sigma)
        assert not result.confirmed.any()
    assert found == set(SharedError)
    assert np.sqrt(np.mean(np.square(scores))) < 1.5
    assert np.nanmax(np.abs(result.displacement / result.sigma)) < 4


def test_a_site_without_shared_errors_has_none_taken_out():
    site = Site.of(Setting(layout="hub", **SMALL), 0)
    results = follow(monitor_for(site), site.visits())
    assert sum(bool(result.shared_errors) for result in results) <= 2


def test_two_epochs_that_nearly_all_points_disagree_on_report_little():
    site = Site.of(Setting(FieldErrors(recentring=0.0006), reference=20, epochs=2), 0)
    movement = np.zeros((2, 112, 3))
    movement[1, 50, 0] = 0.01
    _, result = last_result(site, movement)
    assert result.noise_is_assumed.all()
    assert 1e3 * np.median(result.noise[:, :2]) == pytest.approx(0.7, abs=0.15)
    assert result.moved[50]
    assert result.moved.sum() <= 3


def test_rough_epochs_confirm_nothing():
    site = Site.of(Setting(FieldErrors(recentring=0.0005), points=60, epochs=24), 0)
    site.errors.of_points[18:20] *= 3
    assert not any(s.confirmed.any() for s in follow(monitor_for(site), site.visits()))


def test_where_no_datum_holds_nothing_is_confirmed():
    movement = np.zeros((7, 20, 3))
    movement[3:, :3, :2] = [(10, 0), (-4, 9), (0, -10)]
    movement[3:, 12, 0] = 200
    surveys = series_runs.surveys(movement, simulate_network(20, 4))
    result, verdicts = series_runs.follow(surveys)
    assert result.datum_status == "none"
    assert verdicts[-1].tolist() == ["undecided"] * 12 + ["moved"] + ["undecided"] * 7
    assert not result.confirmed.any()


def test_old_epochs_keep_their_variance_as_shared_errors_come_and_go():
    setting = replace(next(iter(LOGS.values())), epochs=60, points=20)
    monitor, _ = last_result(Site.of(setting, 0))
    history = monitor.history
    of_one_epoch = (
        np.trace(history.covariance, axis1=2, axis2=3) * history.count[..., 0]
    )
    ratio = of_one_epoch[1:-1].sum(axis=1) / of_one_epoch[-1].sum()
    assert ratio == pytest.approx(1, abs=0.2)


def test_one_stray_repeat_does_not_set_the_variance_of_all_epochs():
    pool = VariancePool(np.array([0, 0, 500.0, 0]), np.array([0, 0, 1, 0]))
    pooled = pool.pooled()
    assert pooled.factors.tolist() == [1, 1, 500, 1]
    assert pooled.dof == 0
