"""The ratio of Savšek et al. (2006), exactly and by the paper's simulation."""

import numpy as np
import pytest

from deformcore import ratio_critical, ratio_risk, simulate_ratios


def test_savseks_critical_ratio_by_the_ratio_of_the_variances():
    found = [ratio_critical(np.diag([1, share])) for share in (1, 0.6, 0.1)]
    assert [round(found[0], 3), round(found[1], 2), round(found[2], 2)] == [
        2.448,
        2.41,
        2.07,
    ]


@pytest.mark.parametrize("dof", [0, 6])
@pytest.mark.parametrize(
    "variances",
    [[4], [1, 1], [1, 0.4], [1, 0.01], [1, 0.5, 0.2], [1, 0.3, 0.001]],
    ids=str,
)
def test_the_exact_risk_agrees_with_the_papers_simulation(variances, dof):
    covariance = np.diag(variances)
    ratios = simulate_ratios(covariance, dof, samples=400_000)
    assert np.mean(ratios > ratio_critical(covariance, dof)) == pytest.approx(
        0.05, abs=0.0015
    )
    for ratio in (0.7, 1.5, 3.0):
        assert ratio_risk(ratio, covariance, dof) == pytest.approx(
            np.mean(ratios > ratio), abs=0.003
        )
