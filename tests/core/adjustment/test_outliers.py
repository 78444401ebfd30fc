import numpy as np
import pytest

from core.surveys import PLAIN, correlated, only, with_observations
from deformcore import (
    Kind,
    adjust,
    simulate_epoch,
    simulate_network,
)


@pytest.mark.parametrize("misstated", [(1, 1), (5, 5), (0.2, 0.2), (5, 0.2)])
@pytest.mark.parametrize("survey", ["plane", "3d", "gnss"])
@pytest.mark.slow
def test_three_blunders_are_rejected_whatever_the_stated_precisions(survey, misstated):
    network, random, exact = (
        simulate_network(25, 8, survey=survey),
        np.random.default_rng(4),
        0,
    )
    network = correlated(network) if survey == "gnss" else network
    observations = network.observations
    stated = observations.sigma * np.where(
        observations.kind == Kind.DIRECTION, *misstated
    )
    checked = np.flatnonzero(adjust(network, **PLAIN).redundancy > 0.45)
    for _ in range(8):
        rows, value = (
            random.choice(checked, 3, replace=False),
            simulate_epoch(network, random).observations.value,
        )
        value[rows] += 10 * observations.sigma[rows] * random.choice([-1, 1], 3)
        result = adjust(with_observations(network, value=value, sigma=stated))
        assert not result.used[rows].any()
        exact += (~result.used).sum() == 3
    assert exact >= 7


@pytest.mark.slow
def test_a_clean_epoch_loses_an_observation_at_the_stated_rate():
    network, random = simulate_network(10, 5, neighbours=4), np.random.default_rng(5)
    losses = [
        adjust(
            simulate_epoch(network, random), variance_components=False, alpha=0.1
        ).outlier.any()
        for _ in range(400)
    ]
    assert 0.05 < np.mean(losses) < 0.15


def test_a_blunder_that_cannot_be_placed_never_reaches_the_coordinates():
    network = simulate_network(20, 5, survey="levelling")
    spur = np.flatnonzero(network.observations.station == 19)[:2]
    keep = (network.observations.station != 19) & (network.observations.target != 19)
    keep[spur] = True
    survey = simulate_epoch(network, np.random.default_rng(0))
    survey.observations.value[spur[0]] += 0.05
    result = adjust(only(survey, keep))
    assert result.outlier.sum() == 2
    assert np.isnan(result.coordinates[19]).all()
    assert "no test can tell" in result.notes[0]


@pytest.mark.parametrize("size", [0.5, 3.0, 40.0])
@pytest.mark.parametrize("row", [10, 11])
def test_a_gross_error_is_rejected_and_nothing_else(row, size):
    survey = simulate_epoch(simulate_network(16, 5), np.random.default_rng(0))
    clean = adjust(only(survey, np.arange(len(survey.observations)) != row))
    survey.observations.value[row] += size
    result = adjust(survey)
    assert np.flatnonzero(~result.used).tolist() == [row]
    np.testing.assert_allclose(result.coordinates, clean.coordinates, rtol=0, atol=1e-6)
