"""Critical values, against simulation and against Radu & Coșarcă (2015)."""

import numpy as np
import pytest

from deformcore.stats.distributions import critical, noncentrality, power


@pytest.mark.parametrize(
    ("dof", "alpha"), [(1, 0.05), (1, 0.01), (2, 1e-3), (3, 1e-7), (10**6, 1e-9)]
)
def test_the_noncentrality_holds_at_the_extremes(dof, alpha):
    random, needed = np.random.default_rng(0), noncentrality(2, dof, alpha, 0.2)
    statistics = random.noncentral_f(2, dof, needed, 40_000)
    assert np.mean(statistics > critical(2, dof, alpha)) == pytest.approx(0.8, abs=0.01)
    assert power(0.0, 2, dof, 2 * critical(2, dof, alpha)) == pytest.approx(
        alpha, rel=1e-3
    )


def test_radus_critical_values_with_the_t_two_sided():
    assert (critical(3, 4, 0.05), critical(1, 4, 0.05) ** 0.5) == pytest.approx(
        (6.5914, 2.7764), abs=1e-4
    )
