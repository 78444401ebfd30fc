import numpy as np
import pytest

from core.surveys import with_observations
from deformcore import (
    Kind,
    Network,
    Observations,
    adjust,
    simulate_epoch,
    simulate_network,
)


@pytest.mark.parametrize("estimator", ["foerstner", "henderson"])
def test_variance_components_recover_misstated_precisions(estimator):
    network, random = simulate_network(150, 10), np.random.default_rng(2)
    noise = np.where(network.observations.kind == Kind.DIRECTION, 3.0, 0.5)
    found = adjust(
        simulate_epoch(network, random, noise=noise), estimator=estimator
    ).components
    assert found.status == ("estimated", "estimated")
    assert (np.abs(found.factor - [0.25, 9.0]) < 3 * found.factor_sigma).all()
    assert (found.factor_sigma < 0.06 * found.factor).all()


@pytest.mark.slow
def test_both_estimators_agree_and_their_sigma_is_the_true_scatter():
    network, random = simulate_network(14, 5, neighbours=5), np.random.default_rng(3)
    surveys = [simulate_epoch(network, random) for _ in range(200)]
    found = [adjust(survey, reject=False).components for survey in surveys]
    np.testing.assert_allclose(
        adjust(surveys[0], reject=False, estimator="henderson").components.factor,
        found[0].factor,
        1e-5,
    )
    scatter = np.std([f.factor for f in found], axis=0)
    np.testing.assert_allclose(
        np.mean([f.factor_sigma for f in found], axis=0), scatter, rtol=0.15
    )


def test_a_group_without_redundancy_takes_the_common_factor():
    network = simulate_network(20, 5)
    kind = network.observations.kind.copy()
    kind[0] = Kind.AZIMUTH
    survey = simulate_epoch(
        with_observations(network, kind=kind, group=kind), np.random.default_rng(0)
    )
    result = adjust(survey)
    assert result.components.status == (
        "estimated",
        "estimated",
        "common: too little redundancy",
    )
    assert result.components.factor[2] == pytest.approx(result.vtpv / result.dof)
    assert np.isnan(result.statistic[0])


@pytest.mark.parametrize("estimator", ["foerstner", "henderson"])
def test_a_negative_estimate_falls_back_to_one_common_factor(estimator):
    # The second group sits exactly on the mean of the first, so it has no variance
    # of its own.
    values = [1.003, 0.997, 1.002, 0.998, 1.0, 1.0]
    observations = Observations(
        [0] * 6, [0] * 6, [1] * 6, values, [0.001] * 6, group=[0, 0, 0, 0, 1, 1]
    )
    found = adjust(
        Network("AB", np.full((2, 3), np.nan), observations), estimator=estimator
    ).components
    assert found.status == ("common: negative estimate",) * 2
    np.testing.assert_allclose(found.factor, 26 / 5)
