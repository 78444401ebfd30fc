import numpy as np
import pytest

from deformcore import (
    adjust,
    compare,
    prior_displacements,
    simulate_epoch,
    simulate_network,
)


@pytest.mark.parametrize("survey", ["levelling", "plane", "3d"])
def test_the_previous_epoch_as_prior_halves_the_displacement_of_an_equal_survey(survey):
    network, random = simulate_network(9, 9, survey=survey), np.random.default_rng(12)
    a, b = (
        adjust(simulate_epoch(network, random), variance_components=False)
        for _ in range(2)
    )
    share = (a.vtpv / a.dof) / (a.vtpv / a.dof + 1)
    expected = share * compare(a, b, search=None).displacement
    np.testing.assert_allclose(
        prior_displacements(a, b).displacement, expected, atol=1e-7
    )
