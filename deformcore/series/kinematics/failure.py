"""The present velocity of an accelerating point, and its time of failure.

Before many failures the inverse of the velocity falls along a line to zero (Fukuzono
1985), so the displacement goes as -a ln(t_f - t). That curve is fitted to the positions
themselves, for many t_f. The interval holds those whose χ² is near the least.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import COVERAGE, Estimate
from deformcore.stats.distributions import critical

from .acceleration import FARTHEST, remaining_times
from .windows import LatestWindows, WindowFits, failure_curve

_CURVES_A_DECADE = 200


@dataclass(frozen=True, eq=False)
class _Profile:
    """The fits of all curves in one window, and each one's χ² minus the least."""

    fits: WindowFits
    excess: Array
    left: float
    dof: int

    @property
    def best(self) -> int:
        return int(self.excess.argmin())

    @property
    def likely(self) -> Array:
        """The curves of the 95% interval, which a poor fit widens."""
        return np.flatnonzero(self.excess <= COVERAGE**2 * self.variance_factor)

    @property
    def variance_factor(self) -> float:
        return max(self.left / self.dof, 1.0)

    @property
    def misfit(self) -> float:
        """The best curve's χ² over its critical value."""
        return self.left / (self.dof * critical(self.dof, 0, tuning.MISFIT_LEVEL))


class FailureCurve:
    """The fitted course of one accelerating point, in mm and years.

    Parameters
    ----------
    windows : LatestWindows
        The trajectory of that point alone.
    turn : array, shape (axes, axes)
        Its principal axes.

    Attributes
    ----------
    velocity : Estimate
        Its present rate, along the site's axes.
    remaining : array, shape (3,)
        The years until it fails: the earliest, the likeliest and the latest. They are
        NaN if the interval has no upper end, so that the point may never fail.
    soonest : float
        The earliest of those times. It is given even if `remaining` is NaN.
    """

    def __init__(self, windows: LatestWindows, turn: Array) -> None:
        self._turn = turn
        self._times = times = remaining_times(windows, _CURVES_A_DECADE)
        terms = windows.failure_curves(times)
        free, pure = (
            [_profile(windows, terms, times, n, with_line) for n in windows.lengths]
            for with_line in (True, False)
        )
        # A longer window is more precise, as long as its curve fits.
        self._profile = _longest_that_fits(pure, rivals=free)
        self.velocity = self._velocity(_longest_that_fits(free, rivals=free))
        likely = self._profile.likely
        self._curves = [likely[0], self._profile.best, likely[-1]]
        self.remaining = times[self._curves]
        self.soonest = float(self.remaining[0])
        if not np.isfinite(self._profile.excess[likely[-1] + 1 :]).any():
            self.remaining = np.full(3, np.nan)

    def _velocity(self, profile: _Profile) -> Estimate:
        """The best curve's velocity. Its sigma includes the likely curves' spread."""
        value, variance = (v[0] for v in profile.fits.velocity(1 / self._times))
        spread = np.ptp(value[:, profile.likely], axis=1) / (2 * COVERAGE)
        variance = variance[:, profile.best] * profile.variance_factor + spread**2
        return Estimate(
            self._turn @ value[:, profile.best], np.sqrt(self._turn**2 @ variance)
        )

    def positions(self, years: Array) -> Estimate:
        """Extrapolate the earliest, the likeliest and the latest curve.

        `years` (times,) counts from the latest epoch. The offsets are (3, times, axes).
        After its failure, a curve keeps its last value. Only the likeliest has a sigma,
        since the others are the ends of the interval already.
        """
        fits = self._profile.fits
        values, variances = [], []
        for curve in self._curves:
            one = slice(curve, curve + 1)
            alone = replace(
                fits,
                amount=fits.amount[..., one],
                variance=fits.variance[..., one],
                overlap=fits.overlap[..., one],
            )
            remaining = self._times[curve]
            term = failure_curve(np.minimum(years, remaining * (1 - 1e-15)), remaining)
            value, variance = alone.position(term)
            values.append((self._turn @ value[0]).T)
            variances.append((self._turn**2 @ variance[0]).T)
        variance = np.array(variances) * self._profile.variance_factor
        variance[[0, 2]] = 0.0
        return Estimate(np.array(values), np.sqrt(variance))


def _profile(
    windows: LatestWindows, terms: Array, times: Array, length: int, with_line: bool
) -> _Profile:
    fits = windows.fits(terms, length, with_line)
    left = fits.left.sum() - fits.fall[0].sum(axis=0)
    left[times > max(FARTHEST * windows.years(length), times[0])] = np.inf
    dof = int(fits.dof.sum() - np.count_nonzero(fits.dof)) - 1
    return _Profile(fits, left - left.min(), float(left.min()), max(dof, 1))


def _longest_that_fits(profiles: list[_Profile], rivals: list[_Profile]) -> _Profile:
    """The longest window that fits, or else the one with the least misfit.

    It must also fit nearly as well as its rival, which has a linear term too.
    """
    for profile, rival in zip(reversed(profiles), reversed(rivals)):
        if profile.misfit < 1 and profile.left - rival.left < tuning.NEEDS_A_LINE:
            return profile
    return min(profiles, key=lambda profile: profile.misfit)
