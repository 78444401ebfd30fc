"""The covariance between some points' coordinates in the series' datum, in mm²."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.series.course import COVERAGE
from deformcore.series.datum.alignment import Alignment
from deformcore.series.datum.covariances import BaselineCovariance, EpochCovariance
from deformcore.series.monitor import Monitor
from deformcore.series.noise.model import Span
from deformcore.series.verdicts import as_student


@dataclass(frozen=True, eq=False)
class _Independent:
    """Errors that points do not share: their `blocks`, on the `free` coordinates."""

    blocks: Array
    free: Array

    def times(self, coordinates: Array, values: Array) -> Array:
        """Do as `EpochCovariance.times` does with `coordinates` and `values`."""
        spread = np.zeros((*self.free.shape, values.shape[1]))
        spread[coordinates] = values
        free = self.free[:, :, None]
        return free * (self.blocks @ (free * spread))


class _InDatum:
    """The errors of one epoch, as `Alignment.covariance` takes them to the datum."""

    def __init__(
        self,
        errors: EpochCovariance | BaselineCovariance | _Independent,
        alignment: Alignment,
        responses: Array,
        used: Array,
    ) -> None:
        self._errors = errors
        carriers = alignment.weight > 0
        fitter = alignment.fitters(responses[None], used[None])[0]
        self._design = alignment.design(responses) * errors.free[:, :, None]
        with_unknowns = errors.times(carriers, fitter.T)
        of_unknowns = fitter @ with_unknowns[carriers]
        self._lever = with_unknowns - self._design @ of_unknowns / 2

    def among(self, rows: Array) -> Array:
        """Return the covariance of the points `rows`, each with all its axes."""
        chosen = np.zeros(self._errors.free.shape, bool)
        chosen[rows] = True
        size = int(chosen.sum())
        place = np.cumsum(chosen).reshape(chosen.shape) - 1
        unit = np.eye(size)[:, place[rows].ravel()]
        own = self._errors.times(chosen, unit)[rows].reshape(size, size)
        design, lever = (a[rows].reshape(size, -1) for a in (self._design, self._lever))
        cross = design @ lever.T
        return own - cross - cross.T


class JointCovariance:
    """The covariances of a `monitor` that has just taken an epoch."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._learned: dict[int, _InDatum] = {}

    def _placed(self, errors: EpochCovariance | _Independent) -> _InDatum:
        alignment, used = self._monitor.fitter.placement()
        return _InDatum(errors, alignment, self._monitor.history.responses[-1], used)

    @cached_property
    def _latest(self) -> _InDatum:
        return self._placed(self._monitor.fitter.epoch)

    @cached_property
    def _baseline(self) -> _InDatum | None:
        monitor = self._monitor
        baseline, history = monitor.baseline, monitor.history
        alignment = monitor.fitter.alignment
        if not baseline.covers(alignment.weight > 0):
            return None
        return _InDatum(baseline, alignment, history.responses[0], baseline.free)

    def of_latest(self, rows: Array) -> Array:
        """Return that of the points `rows` in the latest epoch, by its adjustment."""
        return self._latest.among(rows)

    def of_change(self, rows: Array, epoch: int, kept: Array) -> Array:
        """Compute that of the displacements from an earlier epoch to the latest.

        Parameters
        ----------
        rows : array of int
            The points.
        epoch : int
            The number of the earlier epoch.
        kept : array
            What `of_latest` gave then, for a variance of unit weight of 1. It serves
            unless the epoch is the baseline, whose covariance can follow the datum.

        Returns
        -------
        array, shape (points * axes, points * axes)
            Both adjustments' part, the learned noise, and the knocks between.
        """
        monitor = self._monitor
        slot = int(monitor.history.slot_of(np.array(epoch)))
        chosen = np.zeros(monitor.baseline.free.shape, bool)
        chosen[rows] = True
        if epoch == 0 and self._baseline and monitor.baseline.covers(chosen):
            kept = self._baseline.among(rows)
        earlier = monitor.history.factor[slot] * kept
        learned = self._noise_since(slot).among(rows)
        latest = monitor.fitter.roughness * (self.of_latest(rows) + learned / 2)
        knocks = monitor.knocks.variance_since(epoch)[rows].ravel()
        return earlier + learned / 2 + latest + np.diag(knocks)

    def _noise_since(self, slot: int) -> _InDatum:
        """The noise is learned in the datum. Each point's part is passed on anew."""
        if slot not in self._learned:
            fitter, noise = self._monitor.fitter, self._monitor.noise
            apart = fitter.processes[:, -1, -1] - fitter.processes[:, slot, -1]
            own = 2 * noise.variances @ apart / fitter.state.gain[:, None]
            # Noise that rests on few epochs is widened, as Student's t would be.
            dof = noise.dof[..., Span.STEP].clip(2)
            own *= as_student(np.array(COVERAGE**2), dof) / COVERAGE**2
            errors = _Independent(noise.blocks(own), fitter.epoch.free)
            self._learned[slot] = self._placed(errors)
        return self._learned[slot]
