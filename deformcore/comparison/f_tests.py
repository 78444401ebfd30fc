"""The tests of a whole pair of epochs: for equal variances, and for congruence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.network import Array
from deformcore.stats.distributions import critical, tail

from .global_form import global_forms
from .pair_search import Pooled


@dataclass(frozen=True)
class FTest:
    """The outcome of an F test. Its values are NaN if there was nothing to test.

    Attributes
    ----------
    statistic, critical : float
        The statistic, and the largest value with which it passes.
    p : float
        The p-value.
    rank : int
        The degrees of freedom of the numerator.
    """

    statistic: float = np.nan
    critical: float = np.nan
    p: float = np.nan
    rank: int = 0

    @property
    def passed(self) -> bool | None:
        """Whether the test passed, or None if there was nothing to test."""
        if np.isnan(self.statistic):
            return None
        return bool(self.statistic <= self.critical)


def homogeneity_test(earlier: Solution, later: Solution, alpha: float) -> FTest:
    """Two-sided F test of the ratio of the variance factors (Radu & Coșarcă 7-11)."""
    if not earlier.dof or not later.dof:
        return FTest()
    factors = [(epoch.stated_vtpv / epoch.dof, epoch.dof) for epoch in (earlier, later)]
    small, small_dof = min(factors)
    large, large_dof = max(factors)
    if small < EXACT:
        return FTest()
    return FTest(
        statistic=large / small,
        critical=critical(large_dof, small_dof, alpha / 2),
        p=min(2 * float(tail(large / small, large_dof, small_dof)), 1.0),
        rank=large_dof,
    )


def congruence_tests(
    batch: Sequence[Pooled], displacements: Sequence[Array], alpha: float
) -> list[FTest]:
    """Test pairs that share a memo for congruence (Radu & Coșarcă 34-38).

    Each one's displacements are in metres, shaped (points, 3), in any datum.
    """
    pairs, variances, dofs = zip(*batch)
    rank = int(pairs[0].free.sum()) - pairs[0].datum.defect
    if not rank:
        return [FTest()] * len(pairs)
    forms = global_forms(pairs, displacements)
    tests = []
    for form, variance, dof in zip(forms.tolist(), variances, dofs):
        statistic = form / (rank * variance)
        p = float(tail(statistic, rank, dof))
        tests.append(FTest(statistic, critical(rank, dof, alpha), p, rank))
    return tests
