"""Variance components by Förstner and by Henderson (Nowel & Kamiński 24-28)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from deformcore.network import Array

from .equations import Fit

Estimator = Literal["foerstner", "henderson"]

# Below this variance factor the residuals are only rounding errors.
EXACT = 1e-6
_LEAST_REDUNDANCY = 1.0
_ITERATIONS = 200
_FIRM = 0.15  # a factor counts as precise if its relative sigma is below this
_DOUBT = 3.0  # within this many sigmas, a factor may differ from the mean by chance
_TOO_LITTLE = "too little redundancy"


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """The estimated precision of each group of observations.

    Attributes
    ----------
    group : array of int, shape (groups,)
        The labels of the groups, in ascending order.
    observations : array of int, shape (groups,)
        How many observations of each group are used.
    redundancy : array, shape (groups,)
        The sum of each group's redundancy numbers.
    factor : array, shape (groups,)
        The final variance divided by the stated one.
    factor_sigma : array, shape (groups,)
        The standard deviation of the factor, or NaN if nothing was estimated.
    iterations : int
        How many iterations were made.
    status : tuple of str
        For each group, "estimated" if the factor is its own. Otherwise it is "common"
        for the factor of the whole epoch, or "stated" for a factor of 1, followed by
        a colon and the reason.
    """

    group: Array
    observations: Array
    redundancy: Array
    factor: Array
    factor_sigma: Array
    iterations: int
    status: tuple[str, ...]


class Reweighting(NamedTuple):
    """The fit with the final sigmas, at the old linearisation, and the components."""

    fit: Fit
    components: VarianceComponents


class _Iterated(NamedTuple):
    """The result of iterating the factors."""

    fit: Fit
    iterations: int
    failure: str  # why the factors cannot be used, or "" if they can


class Groups:
    """The groups of one adjustment, and the sums that their estimators need.

    A group's factor is its variance divided by its stated variance. Factors and sums
    are shaped (groups,).

    Attributes
    ----------
    stated : array, shape (observations,)
        The stated standard deviations, in metres or radians.
    labels : array of int, shape (groups,)
        The labels of the groups, in ascending order.
    member : array of int, shape (observations,)
        The index in `labels` of each observation's group.
    """

    def __init__(self, fit: Fit) -> None:
        self.stated = fit.equations.network.observations.sigma
        self.labels, self.member = np.unique(
            fit.equations.network.observations.group, return_inverse=True
        )

    def total(self, values: Array) -> Array:
        """Sum the observations' values over each group."""
        return np.bincount(self.member, values, len(self.labels))

    def refit(self, fit: Fit, factor: Array) -> Fit:
        """Solve the equations of `fit` with new factors, without relinearising."""
        return Fit(fit.equations, self.stated * np.sqrt(factor)[self.member], fit.used)

    def factors(self, fit: Fit) -> Array:
        """Recover the factors that a fit was weighted with."""
        return self.total((fit.sigma / self.stated) ** 2) / np.bincount(self.member)

    def forms(self, fit: Fit) -> Array:
        """Compute each group's share of v' P v."""
        return self.total(fit.residual * fit.weighted)

    def henderson_matrix(self, fit: Fit) -> Array:
        """Compute the matrix of Henderson's equations (Nowel & Kamiński 26).

        The matrix is symmetric, and shaped (groups, groups). Its traces tr(N_l Q N_k Q)
        are the derivatives of the groups' redundancies with respect to the logarithms
        of their weights. So a finite difference gives them from the selected inverse
        alone.
        """
        step = 1e-5
        factor = self.factors(fit)
        redundancy = self.total(fit.redundancy)
        matrix = np.diag(redundancy)
        for group in range(len(factor) - 1):
            nudge = np.zeros(len(factor))
            nudge[group] = -step
            nudged = self.refit(fit, factor * np.exp(nudge))
            matrix[:, group] += (self.total(nudged.redundancy) - redundancy) / step
        # Each row sums to its group's redundancy, which gives the last column.
        matrix[:, -1] = redundancy - matrix[:, :-1].sum(axis=1)
        return (matrix + matrix.T) / 2


def estimate(fit: Fit, estimator: Estimator) -> Reweighting:
    """Estimate a variance factor for each group of observations, and fit with them.

    `fit` is the converged fit with the stated precisions. A group with too little
    redundancy takes the common factor of the epoch. So do all groups if an estimate is
    negative, or the iteration does not converge.
    """
    groups = Groups(fit)
    common = fit.vtpv / fit.dof if fit.dof else 0.0
    if common < EXACT:
        return Reweighting(fit, _as_stated(groups, fit))
    return _from_residuals(groups, fit, common, estimator)


def _as_stated(groups: Groups, fit: Fit) -> VarianceComponents:
    """Factors of 1, for an epoch with no redundancy or no residuals."""
    count = len(groups.labels)
    status = "stated: no residuals" if fit.dof else "stated: no redundancy"
    return VarianceComponents(
        group=groups.labels,
        observations=groups.total(fit.used).astype(int),
        redundancy=groups.total(fit.redundancy),
        factor=np.ones(count),
        factor_sigma=np.full(count, np.nan),
        iterations=0,
        status=(status,) * count,
    )


def _from_residuals(
    groups: Groups, fit: Fit, common: float, estimator: Estimator
) -> Reweighting:
    """Estimate each group's own factor if possible, or else use the common one."""
    count = len(groups.labels)
    factor = np.full(count, common)
    factor_sigma = np.full(count, common * np.sqrt(2 / fit.dof))
    strong = groups.total(fit.redundancy) >= _LEAST_REDUNDANCY
    if strong.sum() > 1:
        final, iterations, failure = _iterate(groups, fit, strong, common, estimator)
        if not failure:
            fit = final
            factor = groups.factors(fit)
            # At the fixed point, the covariance of the estimates is twice the inverse
            # of Henderson's matrix.
            matrix = groups.henderson_matrix(fit)[np.ix_(strong, strong)]
            variances = 2 * np.abs(np.linalg.pinv(matrix).diagonal())
            factor_sigma[strong] = factor[strong] * np.sqrt(variances)
    else:
        # The common factor is a group's own only if there is no other group.
        iterations = 1
        failure = "" if count == 1 else _TOO_LITTLE

    if failure:
        status = [f"common: {failure}"] * count
    else:
        status = ["estimated" if own else f"common: {_TOO_LITTLE}" for own in strong]
    components = VarianceComponents(
        group=groups.labels,
        observations=groups.total(fit.used).astype(int),
        redundancy=groups.total(fit.redundancy),
        factor=factor,
        factor_sigma=factor_sigma,
        iterations=iterations,
        status=tuple(status),
    )
    is_final = strong.sum() > 1 and not failure
    return Reweighting(fit if is_final else groups.refit(fit, factor), components)


def _iterate(
    groups: Groups, fit: Fit, strong: Array, common: float, estimator: Estimator
) -> _Iterated:
    """Reweight the `strong` groups until every update is 1. The rest take `common`."""
    factor = np.ones(len(strong))
    history: list[tuple[Array, Array]] = []
    for iteration in range(1, _ITERATIONS + 1):
        forms = groups.forms(fit)
        redundancy = groups.total(fit.redundancy)
        if estimator == "henderson":
            matrix = groups.henderson_matrix(fit)
            known = matrix[np.ix_(strong, ~strong)] @ (common / factor[~strong])
            update = np.linalg.lstsq(
                matrix[np.ix_(strong, strong)], forms[strong] - known, rcond=None
            )[0]
        else:
            update = forms[strong] / np.maximum(redundancy[strong], 1e-12)
        if (update * factor[strong]).min() < EXACT * common:
            return _Iterated(fit, iteration, "negative estimate")
        change = np.log(update)
        if np.abs(change).max() < 1e-7 and iteration > 1:
            enough = redundancy[strong].min() >= _LEAST_REDUNDANCY
            return _Iterated(fit, iteration, "" if enough else _TOO_LITTLE)
        # Where Henderson's estimate would be negative, Förstner's stays positive by
        # driving the group's redundancy to zero.
        if iteration > 5 and ((redundancy[strong] < 0.02) & (change < 0)).any():
            return _Iterated(fit, iteration, "negative estimate")
        remembered = min(len(change), 4)
        history = [*history[-remembered:], (np.log(factor[strong]), change)]
        factor[~strong] = common
        factor[strong] *= np.exp(_accelerated(history))
        fit = groups.refit(fit, factor)
    return _Iterated(fit, _ITERATIONS, "no convergence")


def _accelerated(history: list[tuple[Array, Array]]) -> Array:
    """Extrapolate the latest change of the log factors, by Anderson's method.

    `history` holds the log factors and their changes in the last few iterations. Far
    from the fixed point, the latest change is returned as it is.
    """
    logs, changes = zip(*history)
    change = changes[-1]
    if len(changes) < 2 or np.abs(changes[-2]).max() > 0.2:
        return change
    log_steps = np.diff(logs, axis=0).T
    change_steps = np.diff(changes, axis=0).T
    mix = np.linalg.lstsq(change_steps, change, rcond=1e-8)[0]
    step = change - (log_steps + change_steps) @ mix
    return step if step @ change > 0 and np.abs(step).max() < 1.0 else change


def cautious_sigmas(fit: Fit, components: VarianceComponents) -> Array | None:
    """Compute sigmas from variance factors that are shrunk towards their mean.

    Tests take the weights as known. With little redundancy, a group's factor can come
    out many times too small by chance. A test at a level of one in a million would then
    give many false alarms.

    Returns a sigma for each observation of the final `fit`. Returns None if the
    estimates are precise, or no group has its own.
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
