"""Variance components by group: Förstner's and Henderson's estimators (Nowel & Kamiński 24-28)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from deformcore.network import Array

from .equations import Fit

Estimator = Literal["foerstner", "henderson"]

# Below this variance factor the residuals are rounding, and say nothing about precision.
EXACT = 1e-6
_LEAST_REDUNDANCY = 1.0
_ITERATIONS = 200
_FIRM = 0.15  # a factor's relative sigma
_DOUBT = 3.0  # sigmas


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """One entry for each label in `group`. `factor` is the final variance over the stated one."""

    group: Array
    observations: Array
    redundancy: Array
    factor: Array
    factor_sigma: Array
    iterations: int
    status: tuple[str, ...]


class Groups:
    """The groups of one adjustment, and the sums that their estimators need."""

    def __init__(self, fit: Fit) -> None:
        self.stated = fit.equations.network.observations.sigma
        self.labels, self.member = np.unique(
            fit.equations.network.observations.group, return_inverse=True
        )

    def total(self, values: Array) -> Array:
        return np.bincount(self.member, values, len(self.labels))

    def refit(self, fit: Fit, factor: Array) -> Fit:
        return Fit(fit.equations, self.stated * np.sqrt(factor)[self.member], fit.used)

    def factors(self, fit: Fit) -> Array:
        """The factors that `fit` was weighted with."""
        return self.total((fit.sigma / self.stated) ** 2) / np.bincount(self.member)

    def forms(self, fit: Fit) -> Array:
        return self.total(fit.residual * fit.weighted)

    def henderson_matrix(self, fit: Fit) -> Array:
        """The matrix of equation 26.

        Its traces tr(N_l Q N_k Q) are the derivatives of the groups' redundancies by the
        logarithms of their weights. A difference gives them from the selected inverse alone.
        """
        step, factor, redundancy = 1e-5, self.factors(fit), self.total(fit.redundancy)
        matrix = np.diag(redundancy)
        for group in range(len(factor) - 1):
            nudged = self.refit(
                fit, factor * np.exp(-step * (np.arange(len(factor)) == group))
            )
            matrix[:, group] += (self.total(nudged.redundancy) - redundancy) / step
        matrix[:, -1] = redundancy - matrix[:, :-1].sum(
            axis=1
        )  # each row sums to its group's redundancy
        return (matrix + matrix.T) / 2


def estimate(fit: Fit, estimator: Estimator) -> tuple[Array, VarianceComponents]:
    """The final sigmas and the components, from a fit with the stated precisions."""
    groups = Groups(fit)
    count = len(groups.labels)
    common = fit.vtpv / fit.dof if fit.dof else 0.0
    factor, sigma, iterations = np.ones(count), np.full(count, np.nan), 0
    if common < EXACT:
        status = [
            "stated: no redundancy" if not fit.dof else "stated: no residuals"
        ] * count
    else:
        factor, sigma = factor * common, np.full(count, common * np.sqrt(2 / fit.dof))
        strong = groups.total(fit.redundancy) >= _LEAST_REDUNDANCY
        failure, iterations = "" if count == 1 else "too little redundancy", 1
        if strong.sum() > 1:
            final, iterations, failure = _iterate(
                groups, fit, strong, common, estimator
            )
            if not failure:
                fit, factor = final, groups.factors(final)
                # At the fixed point the estimates' covariance is twice the inverse of Henderson's matrix.
                inverse = np.linalg.pinv(
                    groups.henderson_matrix(fit)[np.ix_(strong, strong)]
                )
                sigma[strong] = factor[strong] * np.sqrt(2 * np.abs(inverse.diagonal()))
        status = [
            f"common: {failure or 'too little redundancy'}"
            if failure or not own
            else "estimated"
            for own in strong
        ]
    used = groups.total(fit.used).astype(int)
    redundancy = groups.total(fit.redundancy)
    components = VarianceComponents(
        groups.labels, used, redundancy, factor, sigma, iterations, tuple(status)
    )
    return groups.stated * np.sqrt(factor)[groups.member], components


def _iterate(
    groups: Groups, fit: Fit, strong: Array, common: float, estimator: Estimator
) -> tuple[Fit, int, str]:
    """Reweight the `strong` groups until every factor is 1. The last result says why it failed."""
    factor = np.ones(len(strong))
    history: list[tuple[Array, Array]] = []
    for iteration in range(1, _ITERATIONS + 1):
        forms, redundancy = groups.forms(fit), groups.total(fit.redundancy)
        if estimator == "henderson":
            matrix = groups.henderson_matrix(fit)
            known = matrix[np.ix_(strong, ~strong)] @ (common / factor[~strong])
            update = np.linalg.lstsq(
                matrix[np.ix_(strong, strong)], forms[strong] - known, rcond=None
            )[0]
        else:
            update = forms[strong] / np.maximum(redundancy[strong], 1e-12)
        if (update * factor[strong]).min() < EXACT * common:
            return fit, iteration, "negative estimate"
        change = np.log(update)
        if np.abs(change).max() < 1e-7 and iteration > 1:
            return (
                fit,
                iteration,
                ""
                if redundancy[strong].min() >= _LEAST_REDUNDANCY
                else "too little redundancy",
            )
        # Förstner's update stays positive by driving such a group's redundancy to nothing.
        if iteration > 5 and ((redundancy[strong] < 0.02) & (change < 0)).any():
            return fit, iteration, "negative estimate"
        history = [*history[-min(len(change), 4) :], (np.log(factor[strong]), change)]
        factor[~strong] = common
        factor[strong] *= np.exp(_accelerated(history))
        fit = groups.refit(fit, factor)
    return fit, _ITERATIONS, "no convergence"


def _accelerated(history: list[tuple[Array, Array]]) -> Array:
    """Anderson's extrapolation of the latest change. Far from the fixed point, the plain change."""
    change = history[-1][1]
    if len(history) < 2 or np.abs(history[-2][1]).max() > 0.2:
        return change
    places, changes = (np.diff(part, axis=0).T for part in zip(*history))
    step = change - (places + changes) @ np.linalg.lstsq(changes, change, rcond=1e-8)[0]
    return step if step @ change > 0 and np.abs(step).max() < 1.0 else change


def cautious_sigmas(fit: Fit, components: VarianceComponents) -> Array | None:
    """Sigmas that keep only as much of the groups' differences as is beyond doubt; None if the estimates are firm.

    Tests take the weights as known. With little redundancy a group's factor can come out many times
    too small by chance, and a test at a level of one in a million would then fail often.
    """
    error = components.factor_sigma / components.factor
    estimated = np.array(components.status) == "estimated"
    if not estimated.any() or error[estimated].max() < _FIRM:
        return None
    groups = Groups(fit)
    logs = np.log(components.factor)
    mean = np.average(logs, weights=components.redundancy)
    share = np.maximum(
        1 - (_DOUBT * error) ** 2 / np.maximum((logs - mean) ** 2, 1e-12), 0.0
    )
    return groups.stated * np.exp((mean + share * (logs - mean)) / 2)[groups.member]
