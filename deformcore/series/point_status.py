"""What is known of every point after a monitor's latest epoch."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import noncentrality

from .monitor import Monitor
from .track import MM
from .verdicts import State

_LEVERAGE = (
    4.0  # how far a pillar's displacement can be taken to shift the other points
)


class PointStatus:
    """Arrays follow the monitor's names. They hold until it advances."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        track, verdicts, progress = monitor.track, monitor.verdicts, monitor.progress
        self.present = track.latest_epoch == progress.epoch
        self.displacement = track.latest - track.first
        self.size = np.sqrt(np.nansum(self.displacement**2, axis=1))
        first, latest = (
            blocks.diagonal(axis1=1, axis2=2)
            for blocks in (track.first_covariance, track.latest_covariance)
        )
        variances = monitor.variance.value * ((first + latest) * (latest != 0)).clip(0)
        self.sigma = np.where(np.isnan(self.displacement), np.nan, np.sqrt(variances))

        # If a pillar moved and the datum cannot do without it, the one that really
        # moved may as well be any other pillar.
        flagged = verdicts.state > State.QUIET
        needed = (
            flagged
            & track.steady
            & progress.searched
            & (progress.status != "ambiguous")
        )
        self.datum_status = "none" if needed.any() else progress.status
        relative = (self.size < _LEVERAGE * self.size[needed].max(initial=0.0)) & ~(
            track.reference & ~track.steady
        )
        self.contested = track.contested | relative
        self.moved = (
            flagged
            & ~relative
            & ((verdicts.state == State.CONFIRMED) | ~track.contested)
        )
        self.tested = monitor.trends.count > 1 + monitor.rules.conditions
        self.dropped = (
            self.present & track.reference & ~track.steady & progress.searched
        )
        self.doubted = verdicts.doubted | track.shaky
        self.waiting = self.present & (not progress.tested)
        self.undecided = ~self.moved & (
            ~self.tested | self.doubted | self.contested | self.dropped | self.waiting
        )
        self.onset = np.maximum(verdicts.onset, track.second_epoch)
        self.changing = self.moved & (monitor.changes.state > State.QUIET)
        self.changed = np.where(self.moved, monitor.changed, -1)

    @property
    def verdict(self) -> Array:
        """The verdict on each point: "moved", "undecided" or "stable"."""
        return np.where(
            self.moved, "moved", np.where(self.undecided, "undecided", "stable")
        )

    @cached_property
    def velocity(self) -> tuple[Array, Array]:
        """(points, 3) metres for each unit of time, and their sigmas."""
        monitor, verdicts, trends = (
            self._monitor,
            self._monitor.verdicts,
            self._monitor.trends,
        )
        rate, sigma = np.full((2, *self.displacement.shape), np.nan)
        if len(trends.onsets):
            again, creeping = self.changed >= 0, self.moved & verdicts.creeping
            step = again | (
                self.moved & ~creeping & (trends.count > 2 + monitor.rules.conditions)
            )
            ramp = np.where(again, monitor.track.latest_epoch > self.changed, creeping)
            value, cofactor = trends.velocity(step, ramp, again | ~creeping)
            rate[:, monitor.rules.axes] = value / MM
            sigma[:, monitor.rules.axes] = (
                np.sqrt(monitor.variance.value * cofactor) / MM
            )
        return rate, sigma

    @cached_property
    def mdd(self) -> Array:
        """The smallest step in the latest epoch that would have been reported.

        It is in metres, in the worst direction, for a power of 1 - beta.
        """
        monitor, progress = self._monitor, self._monitor.progress
        weights = np.linalg.eigvalsh(monitor.trends.step_weight())
        weakest = np.where(
            weights > np.maximum(1e-7 * weights[:, -1:], 1e-6), weights, np.inf
        ).min(axis=1)
        level, beta = (
            progress.level / (2 if progress.epoch > 1 else 1),
            monitor.rules.criteria.beta,
        )
        needed = np.array(
            [np.nan]
            + [noncentrality(dim, progress.dof, level, beta) for dim in (1, 2, 3)]
        )
        size = (
            np.sqrt(
                monitor.variance.value
                * needed[np.isfinite(self.displacement).sum(axis=1)]
                / weakest
            )
            / MM
        )
        return np.where(self.tested & np.isfinite(weakest), size, np.nan)
