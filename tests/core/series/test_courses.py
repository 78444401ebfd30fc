"""Movements that are neither one step nor a straight creep, and how they are dated."""

import numpy as np
import pytest

from core import series_runs
from core.surveys import without
from deformcore import simulate_network
from deformcore.field_errors import FieldErrors
from trials.sites import Setting, Site, follow, monitor_for, visits_of

pytestmark = pytest.mark.slow

POINT = 9


def site_of(epochs, seed=0, survey="levelling"):
    errors = FieldErrors(recentring=0.0003)
    return Site.of(Setting(errors, "grid", survey, 16, 6, 5, epochs), seed)


def surveys_of(site, movement):
    return [
        site.errors.survey(site.network, epoch, site.random, shift)
        for epoch, shift in enumerate(movement)
    ]


EPOCHS = np.arange(30)
COURSES_MM = {
    "quick consolidation": 30 * (1 - np.exp(-EPOCHS / 2)),
    "slow consolidation": 30 * (1 - np.exp(-EPOCHS / 4)),
    "stairs": 5 * (EPOCHS // 4),
    "a swing on a creep": 10 * np.sin(2 * np.pi * EPOCHS / 12) + EPOCHS,
}


@pytest.mark.parametrize("name", COURSES_MM)
def test_a_large_curved_movement_is_never_called_stable(name):
    movement = np.zeros((30, 16, 3))
    movement[:, POINT, 2] = COURSES_MM[name] / 1e3
    for seed in range(3):
        site = site_of(30, seed)
        results = follow(monitor_for(site), site.visits(movement))
        verdicts = [result.verdict[POINT] for result in results]
        assert "stable" not in verdicts[8:]
        assert verdicts[-1] == "moved"


def test_a_bad_epoch_just_before_a_step_does_not_take_its_date():
    site = site_of(18, survey="plane")
    movement = np.zeros((18, 16, 3))
    movement[12, POINT, 0], movement[13:, POINT, 1] = 0.008, 0.02
    *_, result = follow(monitor_for(site), site.visits(movement))
    assert result.onset[POINT] == 13
    assert not result.changes(POINT)
    assert result.movement[POINT] == "step"


def test_a_late_points_doubted_baseline_stays_in_doubt_once_it_is_merged():
    site = site_of(80)
    movement = np.zeros((80, 16, 3))
    movement[46:, POINT, 2] = 0.01
    surveys = surveys_of(site, movement)
    surveys[:45] = [without(survey, POINT) for survey in surveys[:45]]
    monitor = monitor_for(site)
    *_, result = follow(monitor, visits_of(surveys))
    assert result.verdict[result.names.index("P4")] == "undecided"


def test_a_step_right_after_a_gap_gains_no_velocity_when_it_is_merged():
    site = site_of(90)
    movement = np.zeros((90, 16, 3))
    movement[30:, POINT, 2] = 0.02
    surveys = surveys_of(site, movement)
    surveys[20:30] = [without(survey, POINT) for survey in surveys[20:30]]
    *_, result = follow(monitor_for(site), visits_of(surveys))
    assert result.onset[POINT] == 30
    assert not result.changes(POINT)
    rate, sigma = result.velocity
    assert abs(rate[POINT, 2]) < 4 * sigma[POINT, 2]


def test_a_step_is_dated_to_an_epoch_that_measured_its_axis():
    movement = np.zeros((14, 20, 3))
    movement[8:, 10:14, 0], movement[9:, 14:18, 2] = 10, 10
    levelled = simulate_network(20, 8, survey="levelling")
    kinds = series_runs.surveys(movement), series_runs.surveys(movement, levelled)
    surveys = [kinds[epoch % 2][epoch] for epoch in range(14)]
    result, _ = series_runs.follow(surveys, (0, 1, 2))
    assert result.onset[10:18].tolist() == [8] * 4 + [9] * 4
