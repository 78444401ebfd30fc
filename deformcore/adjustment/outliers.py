"""Outlier tests that hold their level over the whole epoch and do not trust the stated precisions.

Each statistic is studentised by its own group's variance, with the suspect left out. The worst
few are taken out in turn before any is judged (Rosner's scheme), so blunders cannot mask each other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .equations import Fit
from .variance_components import EXACT, Groups

UNCHECKED = 1e-4  # an observation with less redundancy than this is not tested
_OWN_VARIANCE = (
    10.0  # a group with less redundancy borrows the rest from the whole epoch
)
_LOOK_AHEAD = 4
_MOST_AT_ONCE = 60
_TWINS = 0.999


@dataclass(frozen=True)
class Scales:
    """For each group: its variance over the stated one, and the degrees of freedom behind that."""

    factor: Array
    dof: Array


def _scales(
    groups: Groups, weights_factor: Array, forms: Array, redundancy: Array
) -> Scales:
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
    variance = np.divide(1.0, fit.weight, out=np.zeros(len(control)), where=fit.used)
    forms, redundancy = (
        groups.total(weighted**2 * variance),
        groups.total(control * variance),
    )
    return _scales(groups, groups.factors(fit), forms, redundancy)


def balanced(fit: Fit) -> Fit:
    """The fit with the groups weighted roughly as their residuals say."""
    groups = Groups(fit)
    for _ in range(12 if len(groups.labels) > 1 and fit.dof > _OWN_VARIANCE else 0):
        factor = _fit_scales(groups, fit, fit.weighted, fit.control).factor
        if np.ptp(np.log(factor / groups.factors(fit))) < 0.1:
            break
        fit = groups.refit(fit, np.maximum(factor, 1e-6 * factor.max()))
    return fit


def _limit(fit: Fit, dof: float, alpha: float) -> float:
    tested = max(int((fit.control > UNCHECKED * fit.weight).sum()), 1)
    return critical(1, round(dof), alpha / tested) if dof > 0.5 else np.inf


def find(fit: Fit, alpha: float) -> list[Array]:
    """The blunders. Each is the rows that could be it: more than one if no test can tell them apart."""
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
        column = fit.control_column(row) - sum(
            earlier * earlier[row] for earlier in columns
        )
        column /= np.sqrt(control[row])
        # Of the observations that explain the same misfit, the one that explains most is to blame.
        related = checked & (column**2 > 0.5 * control)
        rival = int(np.argmax(square * related))
        if square[rival] > square[row] * (1 + 1e-6):
            row = rival
            column = fit.control_column(row) - sum(
                earlier * earlier[row] for earlier in columns
            )
            column /= np.sqrt(control[row])
        suspects.append(np.flatnonzero(checked & (column**2 > _TWINS * control)))
        weighted -= column * weighted[row] / np.sqrt(control[row])
        control = np.maximum(control - column**2, 0.0)
        columns.append(column)
        after, group = _fit_scales(groups, fit, weighted, control), groups.member[row]
        level = alpha if len(suspects) == proven + 1 else alpha / _LOOK_AHEAD
        if square[row] * weights_factor[group] / after.factor[group] > _limit(
            fit, after.dof[group], level
        ):
            proven = len(suspects)
    return suspects[:proven]


def statistics(fit: Fit, alpha: float) -> tuple[Array, Array]:
    """Pope's τ by group (NaN where unchecked), and a mask of the unused observations that fit after all."""
    groups = Groups(fit)
    scales = _fit_scales(groups, fit, fit.weighted, fit.control)
    checked = fit.used & (fit.control > UNCHECKED * fit.weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = np.where(checked, fit.weighted / np.sqrt(fit.control), np.nan)
    outside = fit.residual / np.sqrt(fit.sigma**2 + np.abs(fit.adjusted_variance))
    statistic = np.abs(np.where(fit.used, inside, outside))
    statistic *= np.sqrt(groups.factors(fit) / scales.factor)[groups.member]
    limit = np.array([_limit(fit, dof, alpha) for dof in scales.dof])[groups.member]
    return statistic, ~fit.used & (statistic**2 < limit)
