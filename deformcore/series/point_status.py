"""What is known of every point after a monitor's latest epoch, in metres."""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.stats.distributions import noncentrality

from .acceleration.failure import Surge
from .course import Estimate, StraightCourses
from .detection import Trial, sudden_level
from .history import Footing
from .monitor import Monitor
from .noise.model import Span, scatter_of
from .noise.processes import slot_covariances
from .rates import Rates
from .regression import fit, scan, without
from .rules import MM
from .verdicts import as_student, thresholds


class Reason(IntEnum):
    """Why a point has its verdict. Where several apply, the first one counts."""

    MOVED = 0
    RETIRED = 1
    MISSING = 2  # from the latest epoch that should have had it
    NO_CONDITIONS = 3  # the latest epoch has no date or no conditions
    CONTESTED = 4  # it depends on which reference points are trusted
    DOUBTED_BASELINE = 5  # only its first epoch disagrees
    HELD = 6  # the datum holds it fixed
    TOO_FEW_EPOCHS = 7
    LEFT_OUT = 8  # a reference point out of the datum, but not proven to have moved
    RESTLESS = 9  # it ranges far more widely than the site, in no pattern yet
    STABLE = 10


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
    last_seen : array, shape (points, 3)
        That of each coordinate's, or NaN if it has never been measured.
    missed : array of int, shape (points,)
        How many epochs running should have had the point, and lack it.
    retired : array of bool, shape (points,)
        The points that have been given up, and are no longer measured.
    displacement, position : array, shape (points, 3)
        Each coordinate's latest value less its first, and that latest value.
    size : array, shape (points,)
        The length of the displacement.
    reason : array of Reason, shape (points,)
        Why each point has its verdict.
    moved, confirmed, creeping : array of bool, shape (points,)
        Whether a movement is reported; whether that is confirmed; if it is a creep.
    accelerating : array of bool, shape (points,)
        Whether it is found to move ever faster.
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
        self.measured = self.on_all_axes(history.last_seen) == history.epoch
        self.present = self.measured.any(axis=1)
        self.last_epoch = history.last_seen.max(axis=1)
        self.displacement = self.on_all_axes(history.latest - history.first) / MM
        self.last_seen = self.on_all_axes(history.last_seen) + 0 * self.displacement
        self.missed = monitor.attendance.missed
        self.retired = monitor.attendance.given_up & (self.missed > 0)
        self.position = monitor.origin + self.displacement
        self.size = np.sqrt(np.nansum(self.displacement**2, axis=1))
        self.blind = history.footing[-1] == Footing.BLIND

        # A report that a doubtful datum can neither confirm nor refute is held back.
        self.moved = first.confirmed | (first.open & ~monitor.datum.contested)
        self.confirmed = first.confirmed
        self.creeping = self.moved & first.creeping
        self.accelerating = self.moved & monitor.accelerating.points & ~self.retired
        self.onset = np.where(self.moved, first.onset, -1)
        self.changed = np.select(
            [change.open, changed.open], [change.onset, changed.onset], -1
        )
        self.changed_most = np.where(
            movements.largest.open, movements.largest.onset, -1
        )
        self.reason = self._reasons()
        self._rates: dict[tuple[float, bool], Rates] = {}

    def on_all_axes(self, values: Array) -> Array:
        """Return `values` with all three axes, and NaN on those not followed."""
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
            Reason.RETIRED: self.retired,
            Reason.MISSING: self.missed > 0,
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
        variance = variance + self._monitor.knocks.variance_since(0)
        variance = (
            variance.clip(0) * (history.last_seen > history.first_seen) * self._free
        )
        return self.on_all_axes(np.sqrt(variance)) / MM + 0 * self.displacement

    @cached_property
    def noise(self) -> Array:
        """The scatter of one epoch: its adjustment's sigma, with the learned noise."""
        history = self._monitor.history
        stated = np.diagonal(history.covariance, axis1=2, axis2=3) * history.count
        slots = np.maximum((history.count > 0).sum(axis=0), 1)
        variance = (stated.sum(axis=0) / slots).clip(
            0
        ) + self._learned_variance * self._free
        return self.on_all_axes(np.sqrt(variance)) / MM + 0 * self.displacement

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
    def courses(self) -> StraightCourses:
        """Each point's latest straight course."""
        monitor = self._monitor
        return StraightCourses(
            self._trial, monitor.history, monitor.movements, monitor.noise
        )

    @cached_property
    def surges(self) -> dict[int, Surge]:
        """The fitted curve of each point that accelerates, by its row."""
        rows = np.flatnonzero(self.accelerating).tolist()
        return {row: self._monitor.surge(row) for row in rows}

    @property
    def course_age(self) -> Array:
        """The years since each point's latest movement began. Infinite if none."""
        movements = self._monitor.movements
        reports = (movements.change, movements.changed, movements.first)
        start = np.select([r.open for r in reports], [r.start for r in reports])
        return np.where(self.moved, self._monitor.history.end[-1] - start, np.inf)

    def _in_metres(self, estimate: Estimate) -> Estimate:
        return Estimate(*(self.on_all_axes(part) / MM for part in estimate))

    @cached_property
    def velocity(self) -> Estimate:
        """The rate of each point's latest course or curve, in metres a year."""
        value, sigma = self.courses.velocity()
        for row, surge in self.surges.items():
            known = self._monitor.history.first_seen[row] >= 0
            value[row], sigma[row] = np.where(known, surge.velocity, np.nan)
        return self._in_metres(Estimate(value, sigma))

    def rates(self, years: float, with_blind: bool = False) -> Rates:
        """Return the rates over a window of `years`, perhaps `with_blind` epochs."""
        if (years, with_blind) not in self._rates:
            history, noise = self._monitor.history, self._monitor.noise
            self._rates[years, with_blind] = Rates(history, noise, years, with_blind)
        return self._rates[years, with_blind]

    @cached_property
    def terms(self) -> list[Estimate]:
        """For each condition, how far one unit of it displaces each point."""
        conditions = range(self._monitor.rules.conditions)
        return [self._in_metres(self.courses.response(n)) for n in conditions]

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
