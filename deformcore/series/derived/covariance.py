"""The covariance between some points' coordinates in the series' datum, in mm²."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.series.datum.alignment import InDatum
from deformcore.series.datum.covariances import OwnCovariance
from deformcore.series.result import Result
from deformcore.series.rules import MM
from deformcore.series.trajectories import as_blocks


class JointCovariance:
    """The covariances between points, for a monitor's latest result."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._fit = result.fit
        self._alignment = result.fit.alignment(result.datum)
        self._noise: dict[int, InDatum] = {}

    @cached_property
    def _latest(self) -> InDatum:
        return self._fit.placed(self._alignment, self._fit.geometry.epoch)

    @cached_property
    def _baseline(self) -> InDatum | None:
        baseline, responses = self._fit.geometry.baseline, self._fit.history.responses
        if not baseline.covers(self._alignment.weight > 0):
            return None
        return self._alignment.transformed(baseline, responses[0], baseline.free)

    def of_latest(self, rows: Array) -> Array:
        """Return the latest adjustment's covariance of the points `rows`."""
        return self._latest.among(rows)

    def of_change(self, rows: Array, epoch: int, kept: Array) -> Array:
        """Return the covariance of the displacements from `epoch` to the latest epoch.

        It is (points * axes, points * axes), and includes both adjustments, the points'
        noise, and the knocks in between. `kept` is what `of_latest` gave at `epoch`,
        for a variance factor of 1. For the baseline, its covariance in the current
        datum is used instead, if that is available.
        """
        history, baseline = self._fit.history, self._fit.geometry.baseline
        number = int(history.bin_of(np.array(epoch)))
        chosen = np.zeros(baseline.free.shape, bool)
        chosen[rows] = True
        if epoch == 0 and self._baseline and baseline.covers(chosen):
            kept = self._baseline.among(rows)
        noise = self._noise_since(number).among(rows)
        earlier = history.factor[number] * kept + noise
        latest = (self.of_latest(rows) + noise) / history.count[-1].max()
        knocks = self._result.knocks.variance_since(epoch)[rows].ravel()
        return earlier + latest + np.diag(knocks)

    def _noise_since(self, number: int) -> InDatum:
        """Half the noise covariance of the change since the bin `number`.

        The noise was estimated in the datum. So the datum's gain is divided out, and
        each point's own noise is transformed to the datum again.
        """
        if number not in self._noise:
            fit, noise = self._fit, self._fit.noise
            between = fit.processes.between
            apart = between[:, -1, -1] - between[:, number, -1]
            own = noise.variances @ apart / self._result.datum.gain_along(noise.turn)
            own += (MM * fit.geometry.rules.noise) ** 2
            errors = OwnCovariance(as_blocks(noise.turn, own), fit.geometry.epoch.free)
            self._noise[number] = fit.placed(self._alignment, errors)
        return self._noise[number]
