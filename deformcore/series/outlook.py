"""Where the points will be, if each keeps to its course."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .course import COVERAGE
from .monitor import Monitor
from .point_status import PointStatus

_CLEAR_SPEED = 3.0  # sigmas, from which a velocity is worth extrapolating


@dataclass(frozen=True, eq=False)
class Path:
    """One point's displacement in mm, at some times to come.

    Attributes
    ----------
    years : array, shape (times,)
        The times from the latest epoch.
    curves, sigmas : array, shape (curves, times, 3)
        The courses that the data allow, and the sigmas of each. The middle one is the
        likeliest. They are NaN along an axis that the point does not have.
    """

    years: Array
    curves: Array
    sigmas: Array

    @property
    def likeliest(self) -> Array:
        """The displacements on the middle course."""
        return self.curves[len(self.curves) // 2]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest displacements, at 95%."""
        reach = COVERAGE * self.sigmas
        return (self.curves - reach).min(axis=0), (self.curves + reach).max(axis=0)


class Outlook:
    """The extrapolated courses of a monitor's points.

    Parameters
    ----------
    monitor, status : Monitor, PointStatus
        The series, and the status of its points.

    Attributes
    ----------
    moving : array of bool, shape (points,)
        The points that have a forecast: those that accelerate, and those with a
        confirmed movement whose velocity is clear.
    """

    def __init__(self, monitor: Monitor, status: PointStatus) -> None:
        self._monitor = monitor
        self._status = status
        self.moving = np.zeros(len(status.moved), bool)
        if not monitor.rules.dated or not status.moved.any():
            return
        rate, sigma = status.velocity
        is_clear = (np.abs(rate) > _CLEAR_SPEED * sigma).any(axis=1)
        self.moving = status.accelerating | (status.confirmed & is_clear)
        self.moving &= ~status.retired
        # A straight course's variance is a parabola in time, so three times give it.
        self._step = max(float(monitor.history.end[-1]), 1e-9)
        self._samples = [status.courses.position(n * self._step) for n in (-1, 0, 1)]

    def path(self, row: int, years: Array) -> Path:
        """Return the path of the point `row` at some `years` from the latest epoch."""
        if row in self._status.surges:
            offsets, sigmas = self._status.surges[row].positions(years)
        else:
            offsets, sigmas = self._straight(row, years)
        monitor = self._monitor
        curves = np.full((*offsets.shape[:2], 3), np.nan)
        curves[..., monitor.rules.axes] = offsets - monitor.history.first[row]
        spread = np.zeros_like(curves)
        spread[..., monitor.rules.axes] = sigmas
        return Path(years, curves, spread + 0 * curves)

    def _straight(self, row: int, years: Array) -> tuple[Array, Array]:
        steps = (years / self._step)[:, None] * self.moving[row]
        earlier, now, later = (sample.value[row] for sample in self._samples)
        offsets = now + steps * (later - earlier) / 2
        earlier, now, later = (sample.sigma[row] ** 2 for sample in self._samples)
        bend = (later + earlier) / 2 - now
        variance = now + steps * (later - earlier) / 2 + steps**2 * bend
        return offsets[None], np.sqrt(variance.clip(0))[None]
