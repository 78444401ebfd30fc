"""The variance factor of the stated precisions, pooled over the recent epochs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.network import Array
from deformcore.series import tuning
from deformcore.stats.distributions import critical

_REMEMBERED = 50  # epochs
_LEAST_DOF = 20  # needed to apply a minority's factor to epochs with no redundancy


class Pooled(NamedTuple):
    """The variance factors of the remembered epochs.

    Attributes
    ----------
    factors : array, shape (epochs,)
        For each, oldest first, the variance of unit weight to give its observations.
    dof : int
        The degrees of freedom of the latest one's factor, or 0 if it is taken as known.
    excess : float
        The latest epoch's factor over the pooled one, or 1 if they agree.
    """

    factors: Array
    dof: int
    excess: float


@dataclass(eq=False)
class VariancePool:
    """The sum v' P v and the redundancy of each remembered epoch, oldest first."""

    forms: Array
    dofs: Array

    @classmethod
    def empty(cls) -> VariancePool:
        """Make a pool of no epochs."""
        return cls(np.zeros(0), np.zeros(0, int))

    def take(self, solution: Solution, known: bool) -> float:
        """Add an epoch, and return the factor from its cofactors to stated precisions.

        With `known`, its weights are trusted as they are.
        """
        informative = not known and solution.stated_vtpv > EXACT * solution.dof > 0
        dof = solution.dof if informative else 0
        self.forms = np.append(self.forms, solution.stated_vtpv)[-_REMEMBERED:]
        self.dofs = np.append(self.dofs, dof)[-_REMEMBERED:]
        return solution.vtpv / solution.stated_vtpv if informative else 1.0

    def pooled(self) -> Pooled:
        """Pool the epochs that agree, and let each other one keep its own factor."""
        informative = self.dofs > 0
        if not informative.any():
            return Pooled(np.ones(len(self.dofs)), dof=0, excess=1.0)
        if 2 * informative.sum() <= len(self.dofs) and self.dofs.sum() < _LEAST_DOF:
            # A few repeated readings must not set the factor of all other epochs.
            own = self.forms / np.maximum(self.dofs, 1) * informative
            return Pooled(np.maximum(own, 1.0), dof=0, excess=1.0)
        dofs = self.dofs[informative]
        own = self.forms[informative] / dofs
        worse, better = _disagreeing(own, dofs)
        agreeing = ~worse & ~better
        dof = int(dofs[agreeing].sum())
        value = float(own[agreeing] @ dofs[agreeing]) / dof
        # An epoch that fits better gets the 99% upper bound of its own factor.
        proven = np.minimum(own / _quantiles(dofs, 0, 0.99), value)
        factors = np.full(len(self.dofs), value)
        factors[informative] = np.select([worse, better], [own, proven], value)
        if informative[-1] and worse[-1]:
            return Pooled(factors, min(dof, int(dofs[-1])), float(own[-1]) / value)
        return Pooled(factors, dof, excess=1.0)


def _quantiles(dofs: Array, other: int, level: float) -> Array:
    return np.array([critical(dof, other, level) for dof in dofs.tolist()])


def _disagreeing(own: Array, dofs: Array) -> tuple[Array, Array]:
    """Masks of the epochs that fit worse, and better, than the typical ones."""
    unbiased = own / _quantiles(dofs, 0, 0.5)
    middle = np.argsort(unbiased, kind="stable")[(len(own) - 1) // 2]
    # An epoch with little redundancy passes any F test, even with a gross blunder.
    wild = own / _quantiles(dofs, 0, 1e-3) > tuning.WILD * unbiased[middle]
    if len(own) < 4:  # the middle one may be far too small by chance
        wild[:] = False
    near = ~wild & (own < unbiased[middle] * _quantiles(dofs, dofs[middle], 1e-4))
    dof = int(dofs[near].sum())
    ratio = own * dof / (own[near] @ dofs[near])
    worse = wild | (ratio > _quantiles(dofs, dof, tuning.HOMOGENEITY))
    better = ratio < _quantiles(dofs, dof, 1 - tuning.HOMOGENEITY)
    worse[middle] = better[middle] = False
    return worse, better
