"""The test for acceleration.

Curvature is not enough, since the start of a creep or a step also gives curvature. A
point accelerates if, over some window, a steepening curve fits it significantly better
than a line, and clearly better than a line with any one kink or step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.state.growing import Growing, per_point
from deformcore.series.state.history import History
from deformcore.series.weighted import Weighted
from deformcore.stats.distributions import thresholds

from .windows import LatestWindows, WindowFits, failure_curve

FARTHEST = 30.0  # window lengths until failure; later curves are nearly parabolas
_CURVES_A_DECADE = 6
_LEAST_DOF = 3


@dataclass(eq=False)
class Accelerating(Growing):
    """A mask of the points that are found to accelerate."""

    points: Array = per_point(False)

    @classmethod
    def empty(cls) -> Accelerating:
        """Return an instance with no points."""
        return cls(np.zeros(0, bool))

    def update(self, series: Weighted, history: History, level: float) -> None:
        """Test the points of `series` at a significance level, and update the mask."""
        reported = self.points[series.rows]
        series = series.only(reported | _bending(LatestWindows(series, history), level))
        if len(series.rows):
            windows, reported = LatestWindows(series, history), self.points[series.rows]
            found = _accelerating(windows, reported, level, series.ignore_below)
            self.points[series.rows] = found

    def keep_only(self, moved: Array) -> None:
        """Clear the points that are no longer reported as moved."""
        self.points &= moved


def _bending(windows: LatestWindows, level: float) -> Array:
    """Mask the points that may pass the full test, as a quick screening.

    It tries a few curves and no kink, and so takes a tenth of the time.
    """
    terms = windows.failure_curves(remaining_times(windows, per_decade=1))
    needed = tuning.KEEP * thresholds(np.array(1), level)
    lengths = {*windows.lengths[::2], windows.lengths[-1]}
    falls = [windows.fits(terms, length).fall.sum(axis=1) for length in lengths]
    return np.max(falls, axis=(0, 2)) > needed


def _accelerating(
    windows: LatestWindows, reported: Array, level: float, least: float
) -> Array:
    """Mask the points that accelerate.

    Those already `reported` (points,) need less evidence. `level` is each point's share
    of the false-alarm rate. The acceleration must have added `least` mm.
    """
    remaining = remaining_times(windows, _CURVES_A_DECADE)
    terms = np.concatenate(
        [windows.failure_curves(remaining), _kinks(windows)], axis=-1
    )
    curves = np.arange(terms.shape[-1]) < len(remaining)
    points = np.arange(len(reported))
    latest_gap = windows.years(min(2, windows.lengths[-1]))
    found = np.zeros(len(reported), bool)
    for length in windows.lengths:
        years = windows.years(length)
        fits = windows.fits(terms, length)
        falls = fits.fall.sum(axis=1)
        near_enough = remaining <= FARTHEST * years
        best = (falls[:, curves] * near_enough).argmax(axis=1)
        left = fits.left.sum(axis=1) - falls[points, best]
        left_by_kink = fits.left.sum(axis=1) - falls[:, ~curves].max(axis=1)

        evidence = falls[points, best]
        needed = thresholds((fits.dof > 0).sum(axis=1), level)
        significant = evidence > needed * np.where(reported, tuning.KEEP, 1.0)
        # A curve that fails within an epoch resembles a step, so its margin is larger.
        margin = tuning.BETTER_THAN_A_KINK * (1 + latest_gap / remaining[best])
        curved = left_by_kink - left > margin * ~reported
        is_close = (left < _misfit_limit(fits)) | (
            tuning.FAR_BETTER * left < left_by_kink
        )
        found |= (
            significant
            & curved
            & is_close
            & (fits.dof.max(axis=1) >= _LEAST_DOF)
            & _speeds_up(fits, best, remaining[best], years, least)
        )
    return found


def remaining_times(windows: LatestWindows, per_decade: int) -> Array:
    """Return a logarithmic grid of the times until failure to try, in years."""
    shortest, longest = (windows.years(windows.lengths[n]) for n in (0, -1))
    first = max(shortest / 50, longest * 1e-7, 1e-9)
    last = max(FARTHEST * longest, 10 * first)
    return np.geomspace(first, last, int(per_decade * np.log10(last / first)) + 2)


def _misfit_limit(fits: WindowFits) -> Array:
    """The χ² above which a curve does not fit."""
    return 2 * fits.dof.sum(axis=1) + 10


def _kinks(windows: LatestWindows) -> Array:
    """The terms of a step after each bin, and of a kink at and between the bins."""
    time = windows.time[..., None]
    at = np.swapaxes(time, 2, 3)
    halfway = (at[..., 1:] + at[..., :-1]) / 2
    bends = np.maximum(time - np.concatenate([at, halfway], axis=-1), 0.0)
    return windows.whitened(np.concatenate([1.0 * (time > at), bends], axis=-1))


def _speeds_up(
    fits: WindowFits, best: Array, remaining: Array, years: float, least: float
) -> Array:
    """Whether the `best` curves gain speed in the direction of the movement so far."""
    points = np.arange(len(best))
    amount = fits.amount[points, :, best]
    steady = fits.base[..., 1] - amount * fits.overlap[points, :, 1, best]
    remaining = remaining[:, None]
    before, now = steady + amount / (remaining + years), steady + amount / remaining
    gone = steady * years - amount * failure_curve(np.array(-years), remaining)
    speed_before, speed = np.linalg.norm(before, axis=1), np.linalg.norm(now, axis=1)
    return (
        (speed > speed_before)
        & ((now * gone).sum(axis=1) > 0)
        & (np.linalg.norm(gone - before * years, axis=1) > least)
    )
