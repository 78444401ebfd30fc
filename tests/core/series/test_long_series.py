"""Series with more epochs than the history has bins."""

import numpy as np
import pytest

from deformcore.field_errors import FieldErrors
from deformcore.series.monitor import Monitor
from deformcore.series.rules import Rules
from deformcore.series.state.history import BINS
from trials.sites import Setting, Site, follow, monitor_for, visits_of

pytestmark = pytest.mark.slow

LEVELLING = {"survey": "levelling", "points": 14, "reference": 6, "neighbours": 4}


def test_the_state_stops_growing_and_a_late_pillar_step_needs_no_old_epoch():
    site = Site.of(Setting(FieldErrors(recentring=0.0004), epochs=200, **LEVELLING), 0)
    movement = np.zeros((200, 14, 3))
    movement[180:, 2, 2] = 0.008
    monitor, sizes = monitor_for(site), []
    for result in follow(monitor, site.visits(movement)):
        arrays = monitor.to_arrays()
        assert result.number == len(sizes)
        del arrays["datum.status"]  # a word, whose length varies
        sizes.append(sum(array.nbytes for array in arrays.values()))
    assert result.onset.tolist() == [-1, -1, 180] + [-1] * 11
    assert not result.datum_points[2]
    assert len(set(sizes[60:])) == 1
    assert len(monitor.history) == BINS


def test_a_restored_monitor_goes_on_bit_for_bit():
    errors = FieldErrors(wander=0.0005, scale_ppm=5)
    site = Site.of(Setting(errors, "hub", "3d", 12, 5, epochs=50), 0)
    movement = np.zeros((50, 12, 3))
    movement[20:, 8, 0], movement[44:, 8, 2], movement[30:, 1, 1] = 0.02, 0.03, 0.02
    whole, pieces = monitor_for(site), monitor_for(site)
    for visit in site.visits(movement):
        whole.advance(visit)
        pieces.advance(visit)
        pieces = Monitor.from_arrays(pieces.rules, pieces.to_arrays())
    assert whole.movements.latest.open[8]
    np.testing.assert_equal(pieces.to_arrays(), whole.to_arrays())


def test_a_cycle_is_fitted_from_all_epochs_and_not_only_from_the_unmerged():
    site = Site.of(Setting(epochs=240, days=1 / 6, **LEVELLING), 0)
    phase = 2 * np.pi * np.arange(240) / 6
    movement = np.zeros((240, 14, 3))
    movement[:, 6:, 2] = 0.003 * np.sin(phase)[:, None]
    surveys = [
        site.errors.survey(site.network, epoch, site.random, shift)
        for epoch, shift in enumerate(movement)
    ]
    cycle = np.column_stack([np.sin(phase), np.cos(phase)])
    monitor = Monitor(Rules((2,), conditions=2))
    *_, result = follow(monitor, visits_of(surveys, 1 / 6, cycle))
    sine, cosine = result.terms
    assert not result.moved.any()
    expected = result.noise[6:, 2] * np.sqrt(2 / 240)
    np.testing.assert_allclose(sine.sigma[6:, 2], expected, rtol=0.3)
    assert (np.abs(sine.value[6:, 2] - 0.003) < 4 * sine.sigma[6:, 2]).all()
    assert (np.abs(cosine.value[6:, 2]) < 4 * cosine.sigma[6:, 2]).all()


def test_an_accelerating_point_is_never_learned_as_noise():
    site = Site.of(Setting(FieldErrors(recentring=0.0006), epochs=120, **LEVELLING), 0)
    movement = np.zeros((120, 14, 3))
    movement[:, 9, 2] = 0.02 * np.log(1 - np.arange(120) / 130)
    results = follow(monitor_for(site), site.visits(movement))
    seen = [(result.confirmed[9], result.noise[9, 2]) for result in results]
    confirmed, noise = np.array(seen).T
    assert confirmed[40:].all()
    assert noise[-1] == pytest.approx(0.0008, abs=0.0004)
