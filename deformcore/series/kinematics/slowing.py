"""Points that slow down: their present rate, and where they come to rest.

With x = t / τ, three curves are fitted:

    1 - exp(-x)    consolidation (Asaoka 1978), which has a final value
    x / (1 + x)    the hyperbola of settlement practice, which has one too
    ln(1 + x)      secondary compression, or the slip after an earthquake; unbounded

Each is fitted from the onset of the movement, or else over the longest of its latest
stretches that it fits. A final value is given only if the logarithm is ruled out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import special

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import COVERAGE, Estimate, fit, ratio
from deformcore.series.trajectories import Trajectories
from deformcore.series.weighted import Weighted

from .trends import Trends

_WINDOWS = (np.inf, 24, 16, 10, 6)  # how many of a point's latest bins are fitted
_TAUS = np.geomspace(0.001, 10, 41)  # in lengths of the window
_REFINEMENTS = 3  # of τ, by Gauss-Newton


class SettlementCurve(IntEnum):
    """The curves, in the order of the formulas above."""

    EXPONENTIAL = 0
    HYPERBOLA = 1
    LOGARITHM = 2


def _terms(curve: Array, x: Array) -> Array:
    """Each point's curve f(x), and x f'(x), which is how it changes with τ."""
    kinds = [
        curve.reshape(len(x), *[1] * (x.ndim - 1)) == each for each in SettlementCurve
    ]
    value = np.select(kinds, [-np.expm1(-x), x / (1 + x), np.log1p(x)])
    change = np.select(kinds, [x * np.exp(-x), x / (1 + x) ** 2, x / (1 + x)])
    return np.stack([value, change], axis=-1)


@dataclass(frozen=True, eq=False)
class Slowing:
    """The points that slow down.

    Attributes
    ----------
    rows : array of int
        The points.
    trends : Trends
        Their curves.
    end : Estimate
        The offsets at which they come to rest under the latest conditions, or NaN.
    """

    rows: Array
    trends: Trends
    end: Estimate


def slowing(series: Weighted, onset: Array, conditions: Array) -> Slowing:
    """Find the points that a slowing curve fits clearly better than a line or a step.

    `series` has the moved points, without their outliers. `onset` (points,) is the
    first epoch of each movement, and `conditions` (conditions,) are the latest epoch's.
    """
    series = series.without(~_window(series, onset))
    trajectories = series.trajectories
    still = fit(trajectories, series.weights)
    simple = np.maximum(
        still.gains(trajectories.time[..., None]).sum(axis=(1, 2)),
        still.interval_gains()[:, :, -1].max(axis=1),
    )
    taus, misfits = _search(series)
    factor = np.maximum(ratio(misfits.min(axis=0), still.dof - series.rank - 1), 1.0)
    slows = still.misfit - simple - misfits.min(axis=0) > tuning.SLOWING * factor
    slows &= ~((factor > tuning.CLEAR**2) & _has_just_sped_up(trajectories))

    series, taus, factor = series.only(slows), taus[:, slows], factor[slows]
    every = [np.full(len(factor), curve) for curve in SettlementCurve]
    taus = np.array([_refined(series, *each) for each in zip(every, taus)])
    fits = [_fitted(series, *each, factor) for each in zip(every, taus)]
    misfits = np.array([each.fitted.misfit for each in fits]) / factor
    possible = misfits < misfits.min(axis=0) + COVERAGE**2
    # Take the first curve that the data do not rule out.
    curve = possible.argmax(axis=0)
    trends = _fitted(series, curve, taus[curve, np.arange(len(curve))], factor)

    at_rest = np.tile([1.0, 0.0], (len(curve), 1))
    end, sigma = trends.estimate(1.0, conditions, at_rest)
    other_end = fits[SettlementCurve.HYPERBOLA].estimate(1.0, conditions, at_rest).value
    doubt = np.where(possible[SettlementCurve.HYPERBOLA, :, None], other_end - end, 0.0)
    end[possible[SettlementCurve.LOGARITHM]] = np.nan
    return Slowing(
        series.rows, trends, Estimate(end, np.hypot(sigma, doubt / COVERAGE))
    )


def _has_just_sped_up(trajectories: Trajectories) -> Array:
    """Whether each point moved much faster in its last interval than just before."""
    latest = np.argsort(trajectories.count > 0, axis=2, kind="stable")[..., -3:]
    offset, time = (
        np.diff(np.take_along_axis(values, latest, axis=2))
        for values in (trajectories.offset, trajectories.time)
    )
    speed = np.linalg.norm(ratio(offset, time), axis=1)
    return speed[:, -1:].sum(axis=1) > tuning.FASTER * speed[:, :1].sum(axis=1)


def _window(series: Weighted, onset: Array) -> Array:
    """Each point's longest window that a curve fits, or else the least bad one."""
    present = series.trajectories.present
    from_end = np.cumsum(present[:, ::-1], axis=1)[:, ::-1]
    lengths = (present & (series.trajectories.epoch >= onset[:, None])).sum(axis=1) + 1
    chosen, least = lengths.copy(), np.full(len(onset), np.inf)
    for limit in _WINDOWS:
        rows = np.flatnonzero((least > 1) & ((lengths > limit) | np.isinf(limit)))
        if not len(rows):
            continue
        length = np.minimum(lengths[rows], limit)
        window = series.only(rows).without(from_end[rows] > length[:, None])
        dof = ((window.trajectories.count > 0).sum(axis=2) - 2).clip(0).sum(axis=1) - 1
        most = special.chdtri(dof.clip(1), tuning.MISFIT_LEVEL)
        misfit = _search(window)[1].min(axis=0) / most
        is_better = misfit < least[rows]
        chosen[rows[is_better]], least[rows[is_better]] = (
            length[is_better],
            misfit[is_better],
        )
    return from_end <= chosen[:, None]


def _begin(series: Weighted) -> Array:
    trajectories = series.trajectories
    return trajectories.starts[np.arange(len(series.rows)), trajectories.first]


def _search(series: Weighted) -> tuple[Array, Array]:
    """Each curve's best τ and its misfit, both shaped (curves, points)."""
    begin = _begin(series)
    grid = np.maximum(-begin, 1e-9)[:, None] * _TAUS
    x = series.trajectories.creep(begin)[..., None] / grid[:, None, None, :]
    still = fit(series.trajectories, series.weights)
    points = np.arange(len(begin))
    taus, misfits = [], []
    for curve in SettlementCurve:
        gains = still.gains(_terms(np.full(len(x), curve), x)[..., 0]).sum(axis=1)
        best = gains.argmax(axis=1).clip(1, len(_TAUS) - 2)
        # Between the nodes of the grid, the gain is nearly a parabola.
        low, middle, high = (gains[points, best + side] for side in (-1, 0, 1))
        shift = ratio(high - low, 2 * (2 * middle - low - high)).clip(-1, 1)
        taus.append(grid[points, best] * (_TAUS[1] / _TAUS[0]) ** shift)
        between = series.trajectories.creep(begin) / taus[-1][:, None, None]
        term = _terms(np.full(len(x), curve), between)[..., :1]
        gain = np.maximum(still.gains(term).sum(axis=(1, 2)), gains.max(axis=1))
        misfits.append((still.misfit - gain).clip(0))
    return np.array(taus), np.array(misfits)


def _refined(series: Weighted, curve: Array, tau: Array) -> Array:
    for _ in range(_REFINEMENTS):
        values = _fitted(series, curve, tau, np.ones(len(tau))).fitted.values
        size, change = values[..., -2], values[..., -1]
        step = ratio((size * change).sum(axis=1), (size**2).sum(axis=1))
        tau = tau * np.exp(-step.clip(-0.1, 0.1))
    return tau


def _fitted(series: Weighted, curve: Array, tau: Array, factor: Array) -> Trends:
    """Fit the curves. The second term, x f'(x), propagates the uncertainty of τ.

    The covariance is multiplied by the variance `factor` of a poor fit.
    """
    begin = _begin(series)
    x = series.trajectories.creep(begin) / tau[:, None, None]
    terms = np.moveaxis(_terms(curve, x), -1, 0)
    fitted = fit(series.trajectories, series.weights, list(terms))
    widened = fitted.covariance * factor[:, None, None, None]
    fitted = replace(
        fitted, covariance=widened, alone=fitted.alone * factor[:, None, None]
    )
    return Trends(series, fitted, _at, np.column_stack([curve, begin, tau]))


def _at(parameters: Array, years: Array) -> Array:
    curve, begin, tau = parameters.T
    return _terms(curve, (years - begin[:, None]) / tau[:, None])
