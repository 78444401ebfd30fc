"""Outlier tests whose significance level applies to the whole epoch.

The tests do not trust the stated precisions. Each statistic is studentised by the
variance of its own group, with the suspect left out. The worst few observations are
removed one after another before any is accepted (Rosner's procedure), so that blunders
cannot mask each other.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .equations import Fit
from .variance_components import EXACT, Groups

UNCHECKED = 1e-4  # an observation with less redundancy than this is not tested
_OWN_VARIANCE = 10.0  # a group with less redundancy is pooled with the whole epoch
_LOOK_AHEAD = 4  # how many suspects are tried after the last significant one
_MOST_AT_ONCE = 60
_TWINS = 0.999  # tests whose squared correlation is higher cannot be told apart


@dataclass(frozen=True)
class Scales:
    """The variances by which the statistics are studentised.

    Attributes
    ----------
    factor : array, shape (groups,)
        Each group's variance divided by its stated variance.
    dof : array, shape (groups,)
        The degrees of freedom of that factor.
    """

    factor: Array
    dof: Array


class Statistics(NamedTuple):
    """The outlier statistic of every observation.

    Attributes
    ----------
    tau : array, shape (observations,)
        The absolute value of Pope's τ, with NaN for an unchecked observation.
    critical, dof : array, shape (observations,)
        Its critical value, and the degrees of freedom of its variance.
    innocent : array of bool, shape (observations,)
        The observations that are not used, but pass the test.
    """

    tau: Array
    critical: Array
    dof: Array
    innocent: Array


def _scales(weights_factor: Array, forms: Array, redundancy: Array) -> Scales:
    """Pool each group's factor with the common one, if its redundancy is low."""
    total = redundancy.sum()
    common = max(forms @ weights_factor / max(total, 1e-9), EXACT)
    own = np.maximum(forms * weights_factor / np.maximum(redundancy, 1e-9), EXACT)
    borrowed = np.clip(
        _OWN_VARIANCE - redundancy, 0.0, np.maximum(total - redundancy, 0.0)
    )
    dof = np.maximum(redundancy + borrowed, 1e-9)
    return Scales(
        np.exp((redundancy * np.log(own) + borrowed * np.log(common)) / dof), dof
    )


def _fit_scales(groups: Groups, fit: Fit, weighted: Array, control: Array) -> Scales:
    """Estimate the scales from P v and its variances, with the weights of `fit`."""
    variance = np.divide(1.0, fit.weight, out=np.zeros(len(control)), where=fit.used)
    forms = groups.total(weighted**2 * variance)
    redundancy = groups.total(control * variance)
    return _scales(groups.factors(fit), forms, redundancy)


def balanced(fit: Fit) -> Fit:
    """Reweight the groups of a converged fit by rough estimates of their variances.

    With one group, or little redundancy, the fit is returned unchanged.
    """
    groups = Groups(fit)
    if len(groups.labels) <= 1 or fit.dof <= _OWN_VARIANCE:
        return fit
    for _ in range(12):
        factor = _fit_scales(groups, fit, fit.weighted, fit.control).factor
        if np.ptp(np.log(factor / groups.factors(fit))) < 0.1:
            break
        fit = groups.refit(fit, np.maximum(factor, 1e-6 * factor.max()))
    return fit


def _limit(fit: Fit, dof: float, alpha: float) -> float:
    """The critical squared statistic, with `alpha` shared among all the tests."""
    tested = max(int((fit.control > UNCHECKED * fit.weight).sum()), 1)
    return critical(1, round(dof), alpha / tested) if dof > 0.5 else np.inf


def _column(fit: Fit, row: int, control: Array, earlier_columns: list[Array]) -> Array:
    """A normalised column of P Qvv P, once the earlier suspects are taken out."""
    taken_out = sum(earlier * earlier[row] for earlier in earlier_columns)
    return (fit.control_column(row) - taken_out) / np.sqrt(control[row])


def find(fit: Fit, alpha: float) -> list[Array]:
    """Find the blunders among the observations that are used.

    The fit must be converged and `balanced`. `alpha` is the chance of finding a blunder
    in an epoch that has none. For each blunder, the result has the rows in which it
    could be: more than one if no test can tell them apart.
    """
    groups = Groups(fit)
    weights_factor = groups.factors(fit)
    weighted, control = fit.weighted.copy(), fit.control.copy()
    columns: list[Array] = []
    suspects: list[Array] = []
    proven = 0
    while len(suspects) < min(proven + _LOOK_AHEAD, _MOST_AT_ONCE, fit.dof - 1):
        if len(suspects) > proven and fit.dof - len(suspects) < _OWN_VARIANCE:
            break
        checked = fit.used & (control > UNCHECKED * fit.weight)
        square = np.divide(
            weighted**2, control, out=np.zeros(len(control)), where=checked
        )
        before = _fit_scales(groups, fit, weighted, control)
        row = int(np.argmax(square * (weights_factor / before.factor)[groups.member]))
        if not checked[row]:
            break
        column = _column(fit, row, control, columns)
        # Among strongly correlated tests, choose the one that lowers v' P v most.
        related = checked & (column**2 > 0.5 * control)
        rival = int(np.argmax(square * related))
        if square[rival] > square[row] * (1 + 1e-6):
            row = rival
            column = _column(fit, row, control, columns)
        suspects.append(np.flatnonzero(checked & (column**2 > _TWINS * control)))

        # Remove the suspect, and test it against the variance of the rest.
        weighted -= column * weighted[row] / np.sqrt(control[row])
        control = np.maximum(control - column**2, 0.0)
        columns.append(column)
        after = _fit_scales(groups, fit, weighted, control)
        group = groups.member[row]
        level = alpha if len(suspects) == proven + 1 else alpha / _LOOK_AHEAD
        statistic = square[row] * weights_factor[group] / after.factor[group]
        if statistic > _limit(fit, after.dof[group], level):
            proven = len(suspects)
    return suspects[:proven]


def statistics(fit: Fit, alpha: float) -> Statistics:
    """Compute Pope's τ for every observation, with the variance of its own group.

    The fit must be converged and `balanced`. `alpha` is the significance level for the
    whole epoch.
    """
    groups = Groups(fit)
    scales = _fit_scales(groups, fit, fit.weighted, fit.control)
    checked = fit.used & (fit.control > UNCHECKED * fit.weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = np.where(checked, fit.weighted / np.sqrt(fit.control), np.nan)
    outside = fit.residual / np.sqrt(fit.sigma**2 + np.abs(fit.adjusted_variance))
    statistic = np.abs(np.where(fit.used, inside, outside))
    statistic *= np.sqrt(groups.factors(fit) / scales.factor)[groups.member]
    limit = np.array([_limit(fit, dof, alpha) for dof in scales.dof])[groups.member]
    # A used observation has a part in its own variance, so its statistic follows Pope's
    # distribution. That of any other follows Student's.
    dof = scales.dof.round()
    rest = np.array([_limit(fit, each - 1, alpha) for each in dof])
    pope = (dof / (1 + (dof - 1) / rest))[groups.member]
    is_tested = np.isfinite(statistic)
    return Statistics(
        tau=statistic,
        critical=np.where(is_tested, np.sqrt(np.where(fit.used, pope, limit)), np.nan),
        dof=np.where(is_tested, dof[groups.member], np.nan),
        innocent=~fit.used & (statistic**2 < limit),
    )
