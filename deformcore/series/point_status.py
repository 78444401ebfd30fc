"""What is known of every point after a monitor's latest epoch, in metres."""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.stats.distributions import noncentrality

from .detection import Trial, sudden_level
from .history import Footing
from .monitor import Monitor
from .noise.model import Span, scatter_of
from .noise.processes import slot_covariances
from .regression import Fit, fit, scan, without
from .rules import MM
from .verdicts import as_student, thresholds

_COVERAGE = 1.96**2  # sigmas are widened so that 1.96 of them hold 95%


class Reason(IntEnum):
    """Why a point has its verdict. Where several apply, the first one counts."""

    MOVED = 0
    NO_CONDITIONS = 1  # the latest epoch has no date or no conditions
    CONTESTED = 2  # it depends on which reference points are trusted
    DOUBTED_BASELINE = 3  # only its first epoch disagrees
    HELD = 4  # the datum holds it fixed
    TOO_FEW_EPOCHS = 5
    LEFT_OUT = 6  # a reference point out of the datum, but not proven to have moved
    RESTLESS = 7  # it ranges far more widely than the site, in no pattern yet
    STABLE = 8


class Estimate(NamedTuple):
    """A `value` and its `sigma`, for east, north and height. NaN where unknown."""

    value: Array
    sigma: Array


class SharedEstimate(NamedTuple):
    """An `error` of one `station` or of all: its change's `value` and `sigma`."""

    error: SharedError
    station: str | None
    value: float
    sigma: float


class PointStatus:
    """The status of a monitor's points. It holds until the monitor advances.

    Parameters
    ----------
    monitor : Monitor
        The monitor, which has taken at least one epoch.

    Attributes
    ----------
    measured : array of bool, shape (points, 3)
        The coordinates that the latest epoch has.
    present : array of bool, shape (points,)
        The points that it has.
    last_epoch : array of int, shape (points,)
        The number of each point's latest epoch.
    displacement, position : array, shape (points, 3)
        Each coordinate's latest value less its first, and that latest value.
    size : array, shape (points,)
        The length of the displacement.
    reason : array of Reason, shape (points,)
        Why each point has its verdict.
    moved, confirmed, creeping : array of bool, shape (points,)
        Whether a movement is reported; whether that is confirmed; if it is a creep.
    onset, changed : array of int, shape (points,)
        The epochs of its first movement and of its latest change of course, or -1.
    changed_most : array of int, shape (points,)
        That of the confirmed change with the largest jump, or -1.
    blind : bool
        Whether the latest epoch has too few reference points to be placed.
    """

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        history, movements = monitor.history, monitor.movements
        first, change, changed = movements.first, movements.change, movements.changed
        self.measured = self._on_all_axes(history.last_seen) == history.epoch
        self.present = self.measured.any(axis=1)
        self.last_epoch = history.last_seen.max(axis=1)
        self.displacement = self._on_all_axes(history.latest - history.first) / MM
        self.position = monitor.roster.origin + self.displacement
        self.size = np.sqrt(np.nansum(self.displacement**2, axis=1))
        self.blind = history.footing[-1] == Footing.BLIND

        # A report that a doubtful datum can neither confirm nor refute is held back.
        self.moved = first.confirmed | (first.open & ~monitor.datum.contested)
        self.confirmed = first.confirmed
        self.creeping = self.moved & first.creeping
        self.onset = np.where(self.moved, first.onset, -1)
        self.changed = np.select(
            [change.open, changed.open], [change.onset, changed.onset], -1
        )
        self.changed_most = np.where(
            movements.largest.open, movements.largest.onset, -1
        )
        self.reason = self._reasons()

    def _on_all_axes(self, values: Array) -> Array:
        """With NaN for the axes that are not followed."""
        spread = np.full((len(values), 3, *values.shape[2:]), np.nan)
        spread[:, self._monitor.rules.axes] = values
        return spread

    def _reasons(self) -> Array:
        monitor = self._monitor
        history, datum = monitor.history, monitor.datum
        variance = np.trace(history.covariance, axis1=2, axis2=3)
        usable = history.testable & history.explained[:, None] & (variance > 1e-8)
        epochs = (history.count * usable[:, :, None]).sum(axis=0).max(axis=1)
        repeated = (history.last_seen > history.first_seen).any(axis=1)
        in_order = {
            Reason.MOVED: self.moved,
            Reason.NO_CONDITIONS: self.present & ~history.explained[-1],
            Reason.CONTESTED: datum.contested,
            Reason.DOUBTED_BASELINE: history.doubted,
            Reason.HELD: repeated & ~(variance > 1e-8).any(axis=0),
            Reason.TOO_FEW_EPOCHS: epochs < 1.5 + monitor.rules.conditions,
            Reason.LEFT_OUT: (
                self.present & monitor.roster.reference & ~datum.points & datum.searched
            ),
            Reason.RESTLESS: monitor.noise.restless,
        }
        return np.select(list(in_order.values()), list(in_order), Reason.STABLE)

    @property
    def verdict(self) -> Array:
        """The verdict on each point: "moved", "undecided" or "stable"."""
        decided = [self.reason == Reason.MOVED, self.reason == Reason.STABLE]
        return np.select(decided, ["moved", "stable"], "undecided")

    @property
    def _free(self) -> Array:
        return self._monitor.roster.free[:, self._monitor.rules.axes]

    @cached_property
    def _processes(self) -> Array:
        return slot_covariances(self._monitor.history)

    @cached_property
    def _learned_variance(self) -> Array:
        """The noise of one epoch beyond its adjustment's, along the site's axes."""
        noise = self._monitor.noise
        return noise.along_site_axes(noise.variances @ scatter_of(self._processes))

    @cached_property
    def sigma(self) -> Array:
        """The sigmas of `displacement`, with the learned noise. 0 in a first epoch."""
        history, noise = self._monitor.history, self._monitor.noise
        first, last = (
            history.slot_of(history.first_seen),
            history.slot_of(history.last_seen),
        )
        apart = self._processes[:, -1, -1, None, None] - self._processes[:, first, last]
        of_processes = np.einsum("nab,nbp->pna", noise.turn**2, noise.variances)
        variance = history.first_variance + history.latest_variance
        variance = variance + 2 * (of_processes * apart).sum(axis=0)
        variance = (
            variance.clip(0) * (history.last_seen > history.first_seen) * self._free
        )
        return self._on_all_axes(np.sqrt(variance)) / MM + 0 * self.displacement

    @cached_property
    def noise(self) -> Array:
        """The scatter of one epoch: its adjustment's sigma, with the learned noise."""
        history = self._monitor.history
        stated = np.diagonal(history.covariance, axis1=2, axis2=3) * history.count
        slots = np.maximum((history.count > 0).sum(axis=0), 1)
        variance = (stated.sum(axis=0) / slots).clip(
            0
        ) + self._learned_variance * self._free
        return self._on_all_axes(np.sqrt(variance)) / MM + 0 * self.displacement

    @property
    def shared_errors(self) -> list[SharedEstimate]:
        """The errors that the latest epoch's sights were found to share."""
        history, datum = self._monitor.history, self._monitor.datum
        change = history.amounts[-1] - history.amounts[0]
        if self.blind or not len(change):
            return []
        # The columns are the site's errors, and then each station's own on top.
        units = np.eye(len(change)).reshape(-1, len(SharedError), len(change))
        sighted = history.responses[-1].any(axis=(0, 1))
        estimates = []
        for error in SharedError:
            of_site, *of_stations = units[:, error]
            sums: dict[str | None, Array] = {None: of_site}
            if any(own @ datum.fitted for own in of_stations) and len(datum.stations):
                sums = {
                    n: of_site + own
                    for n, own in zip(datum.stations.tolist(), of_stations)
                }
            for station, total in sums.items():
                if total @ (datum.fitted * sighted):
                    sigma = np.sqrt(2 * total @ datum.covariance @ total)
                    estimates.append(
                        SharedEstimate(error, station, total @ change, sigma)
                    )
        return estimates

    @cached_property
    def _trial(self) -> Trial:
        return self._monitor.trial(self._processes)

    @cached_property
    def _course(self) -> tuple[Fit, Array]:
        """Each point's fitted course, and the terms that add up to its latest rate."""
        history, movements = self._monitor.history, self._monitor.movements
        courses = self._trial.courses
        reports = [movements.change, movements.changed, movements.first]
        opened = [part.open for part in reports]
        start = np.select(opened, [part.start for part in reports]) - history.end[-1]
        # The line before the latest onset runs from the onset before that.
        since = np.select(
            [opened[0] & opened[1], opened[0], opened[1]],
            [movements.changed.onset, movements.first.onset, movements.earlier.onset],
        )
        step = courses.step_term(start) * opened[2][:, None, None]
        again = opened[0] | opened[1]
        after = (step * (courses.count > 0)).sum(axis=2).max(axis=1)
        creeps = (again | (opened[2] & movements.first.creeping)) & (after > 1)
        trends = again | ~creeps
        # With two epochs, a step and a trend are one thing.
        enough = (courses.count > 0).sum(axis=2).max(
            axis=1
        ) > 2 + courses.conditions.shape[3]
        terms = [
            step * enough[:, None, None],
            courses.creep_term(start) * creeps[:, None, None],
            courses.time * trends[:, None, None],
        ]
        spoilt = history.spoilt.T | (history.first_epoch < since[:, None])
        fitted = fit(courses, without(self._trial.weights, spoilt), terms)
        amounts = np.zeros((len(start), fitted.values.shape[2]))
        amounts[:, -2], amounts[:, -1] = creeps, trends
        return fitted, amounts

    def _estimate(self, amounts: Array) -> Estimate:
        """A sum of the course's terms, along the site's axes."""
        noise, dof = self._monitor.noise, self._monitor.datum.dof
        value, variance = self._course[0].combination(amounts)
        dofs = 1 / (1 / noise.dof[..., Span.TREND] + (1 / dof if dof else 0.0))
        variance = variance * as_student(np.array(_COVERAGE), dofs.clip(2)) / _COVERAGE
        # An own axis with no estimate spoils only the site's axes that it leans on.
        unknown = noise.along_site_axes(1.0 * np.isnan(value)) > 1e-6
        value = np.einsum("nab,nb->na", noise.turn, np.nan_to_num(value))
        sigma = np.sqrt(noise.along_site_axes(np.nan_to_num(variance)))
        return Estimate(
            *(
                self._on_all_axes(np.where(unknown, np.nan, v)) / MM
                for v in (value, sigma)
            )
        )

    @cached_property
    def velocity(self) -> Estimate:
        """The rate of each point's latest course, in metres a year."""
        return self._estimate(self._course[1])

    @cached_property
    def terms(self) -> list[Estimate]:
        """For each condition, how far one unit of it displaces each point."""
        units = np.eye(self._course[1].shape[1])[1 : 1 + self._monitor.rules.conditions]
        return [self._estimate(np.tile(unit, (len(self.size), 1))) for unit in units]

    @cached_property
    def mdd(self) -> Array:
        """The smallest step in a point's latest epoch that would have been reported.

        It is in the worst direction, for a power of 1 - beta.
        """
        trial, history = self._trial, self._monitor.history
        weights = without(trial.weights, history.spoilt.T)
        trials = scan(
            fit(trial.courses, weights), weights, trial.courses.time, trial.starts
        )
        present = trial.courses.count > 0
        latest = present.shape[2] - 1 - present[..., ::-1].argmax(axis=2, keepdims=True)
        weight = np.take_along_axis(trials.spike.weight, latest, axis=2)[..., 0]
        rank = present.any(axis=2).sum(axis=1)
        level, beta = sudden_level(trial), self._monitor.rules.criteria.beta
        needed = np.array(
            [np.nan, *(noncentrality(r, trial.dof, level, beta) for r in (1, 2, 3))]
        )
        bar = np.minimum(thresholds(rank, level), 1e3)[:, None]
        caution = as_student(bar, trial.noise_dof[..., Span.JUMP]) / bar
        variance = np.divide(
            caution, weight, out=np.zeros_like(weight), where=weight > 0
        )
        variance = variance.max(axis=1)
        size = np.maximum(np.sqrt(needed[rank] * variance), trial.ignore_below) / MM
        return np.where(variance > 0, size, np.nan)
