"""The variance factor of a series, pooled from the epochs that agree on it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.network import Array
from deformcore.stats.distributions import critical

_HOMOGENEITY = 0.005  # on each side
_REMEMBERED = 50  # epochs
_WILD = 10.0  # times what chance allows


@dataclass(eq=False)
class PooledVariance:
    """The pooled variance factor of the stated precisions.

    An epoch with little redundancy passes any F test, so a `typical` variance can also
    keep it out of the pool.
    """

    typical: float = 0.0
    form: float = 0.0
    dof: int = 0
    worst: float = 0.0  # the least variance that could explain every pooled epoch
    excess: float = (
        1.0  # the latest epoch's variance over the pool's, if that is significant
    )
    recent: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def value(self) -> float:
        """The pooled factor. While the pool is empty it is the typical one, or 1."""
        return self.form / self.dof if self.dof else self.typical or 1.0

    def take(self, solution: Solution) -> tuple[float, int]:
        """Pool an epoch, if it agrees with the pool.

        Returns the factor by which `value` times the epoch's cofactors must be
        multiplied, and the degrees of freedom of its tests.
        """
        self.excess = 1.0
        if solution.stated_vtpv <= EXACT * solution.dof or not solution.dof:
            return 1.0, self.dof
        own, scale = (
            solution.stated_vtpv / solution.dof,
            solution.vtpv / solution.stated_vtpv,
        )
        ratio, least = own / self.value, own / critical(solution.dof, 0, 1e-3)
        self.recent = np.append(
            self.recent[-_REMEMBERED:], own / critical(solution.dof, 0, 0.5)
        )
        if 0 < _WILD * self.typical < least or (
            self.dof and ratio > critical(solution.dof, self.dof, _HOMOGENEITY)
        ):
            self.excess = ratio
            return scale * ratio, min(self.dof, solution.dof) or solution.dof
        if self.dof and 1 / ratio > critical(self.dof, solution.dof, _HOMOGENEITY):
            # An epoch that looks better than the rest is believed only as far as its
            # redundancy proves it.
            return scale * min(ratio / critical(solution.dof, 0, 0.99), 1.0), self.dof
        self.form, self.dof = self.form + solution.stated_vtpv, self.dof + solution.dof
        self.worst = max(self.worst, least)
        return scale, self.dof

    def sounder(self) -> float | None:
        """The typical variance, if later epochs show that the pool holds a wild one."""
        typical = float(np.median(self.recent)) if len(self.recent) >= 4 else np.inf
        return typical if self.worst > 2 * _WILD * typical else None
