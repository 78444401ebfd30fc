import numpy as np
import pytest

from core.surveys import pair_of
from deformcore import (
    design,
    simulate_network,
)


@pytest.mark.slow
def test_a_design_predicts_what_surveys_then_give():
    network, random = simulate_network(14, 6), np.random.default_rng(11)
    planned = design(network)
    scatter = np.std(
        [pair_of(network, random, search=None).displacement[:, :2] for _ in range(200)],
        axis=0,
    )
    np.testing.assert_allclose(scatter, planned.pair.points.sigma[:, :2], rtol=0.2)
    assert planned.epoch.redundancy.sum() == pytest.approx(planned.epoch.dof)
