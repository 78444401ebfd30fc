"""What is known of every point after a monitor's latest epoch, in metres."""

from __future__ import annotations

from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.stats.distributions import noncentrality

from . import tuning
from .behaviour import Behaviour, Explained
from .datum.fit import DatumFit
from .detection.movements import Change, Tests
from .detection.shapes import Shape
from .kinematics.forecast import Path, change_of_conditions
from .kinematics.motion import Kinematics
from .kinematics.rates import Rates
from .least_squares import COVERAGE, Estimate
from .noise.processes import Process
from .rules import MM, Visit
from .state.history import Tie
from .trajectories import along

if TYPE_CHECKING:
    from .monitor import Monitor

__all__ = ["COVERAGE", "Change", "Estimate", "Path", "Reason", "Result"]


class Reason(IntEnum):
    """Why a point has its verdict. Where several apply, the first one counts."""

    MOVED = 0
    RETIRED = 1
    MISSING = 2  # from the latest epoch that should have had it
    NO_CONDITIONS = 3  # the latest epoch has no date or no conditions
    CONTESTED = 4  # it depends on which reference points are trusted
    SUSPECT = 5  # beyond the estimated noise, but not beyond every plausible one
    DOUBTED_BASELINE = 6  # only its first epoch disagrees
    HELD = 7  # the datum holds it fixed
    TOO_FEW_EPOCHS = 8
    STABLE = 9


class SharedEstimate(NamedTuple):
    """A shared error's change since the first epoch, for one station or all (None)."""

    error: SharedError
    station: str | None
    value: float
    sigma: float


class Result:
    """The results of a series after one epoch. Valid only until the monitor advances.

    Attributes
    ----------
    rules, number : Rules, int
        The settings, and the number of the latest epoch, from 0.
    names : tuple of str
        All points so far, in the order in which they appeared. The arrays follow it.
    reference, present : array of bool, shape (points,)
        The reference points, and the points that the latest epoch has.
    measured : array of bool, shape (points, 3)
        The coordinates that it has.
    epochs, first_epoch, last_epoch : array of int, shape (points,)
        How many epochs each point has had, and the numbers of its first and its latest.
    zero_epoch : array of int, shape (points,)
        The number of the epoch that re-zeroed it last, or else of its first.
    last_seen : array, shape (points, 3)
        The number of each coordinate's latest epoch, or NaN if it was never measured.
    missed : array of int, shape (points,)
        How many consecutive epochs should have had the point, and lack it.
    retired : array of bool, shape (points,)
        The points that have been given up, and are no longer measured.
    origin, cumulative, position : array, shape (points, 3)
        Each coordinate's first value, its change since then, and its latest value.
    displacement : array, shape (points, 3)
        Its change since the zero epoch.
    size, cumulative_size : array, shape (points,)
        The lengths of `displacement` and `cumulative`.
    moved, confirmed, accelerating : array of bool, shape (points,)
        Whether a movement is reported, is confirmed, and accelerates.
    contested : array of bool, shape (points,)
        Whether the verdict would depend on the choice of datum.
    onset, raised : array of int, shape (points,)
        The epochs that first showed its movement and that reported it, or -1.
    datum_status, datum_points : str, array of bool
        How far the datum can be trusted, and the points that define it.
    is_untied, is_explained, is_automatic : bool
        Whether the latest epoch has too few reference points to be placed; whether its
        conditions are known; and whether the epochs are an automatic station's.
    """

    def __init__(
        self,
        monitor: Monitor,
        visit: Visit,
        fit: DatumFit,
        tests: Tests,
        contested: Array,
    ) -> None:
        self._monitor, self._visit, self._tests = monitor, visit, tests
        self.fit, self.datum, self.knocks = fit, monitor.datum, monitor.knocks
        history, ends, first = monitor.history, monitor.ends, monitor.movements.first
        self.rules, self.number = monitor.rules, history.epoch
        self.names = tuple(monitor.roster.names.tolist())
        self.reference = monitor.roster.reference.copy()

        self.measured = self.on_all_axes(ends.last_seen) == history.epoch
        self.present = self.measured.any(axis=1)
        self.epochs = ends.epochs.copy()
        self.first_epoch = ends.first_seen.min(
            1, where=ends.first_seen >= 0, initial=self.number
        )
        self.zero_epoch = np.maximum(ends.zero_epoch, self.first_epoch)
        self.last_epoch = ends.last_seen.max(axis=1)
        self.missed = monitor.attendance.missed
        self.retired = monitor.attendance.given_up & (self.missed > 0)

        self.cumulative = self.on_all_axes(ends.latest - ends.first) / MM
        self.displacement = self.on_all_axes(ends.latest - ends.zero) / MM
        self.last_seen = self.on_all_axes(ends.last_seen) + 0 * self.displacement
        self.origin = monitor.roster.origin.copy()
        self.origin[:, self.rules.axes] -= monitor.knocks.total / MM
        self.position = self.origin + self.cumulative
        self.size = np.sqrt(np.nansum(self.displacement**2, axis=1))
        self.cumulative_size = np.sqrt(np.nansum(self.cumulative**2, axis=1))

        self.contested = contested
        # An unconfirmed report is hidden while it depends on a doubtful datum.
        self.moved = first.confirmed | (first.open & ~contested)
        self.confirmed = first.confirmed
        self.accelerating = self.moved & monitor.accelerating.points & ~self.retired
        self.onset = np.where(self.moved, first.onset, -1)
        self.raised = np.where(self.moved, first.raised, -1)

        self.datum_status, self.datum_points = self.datum.status, self.datum.points
        self.is_untied = bool(history.tie[-1] == Tie.NONE)
        self.is_explained = bool(history.explained[-1])
        self.is_automatic = self.rules.dated and history.is_automatic
        self._rates: dict[float, Rates] = {}

    def on_all_axes(self, values: Array) -> Array:
        """Return `values` with all three axes last, and NaN on those not followed."""
        spread = np.full((*values.shape[:-1], 3), np.nan)
        spread[..., self.rules.axes] = values
        return spread

    def _in_metres(self, estimate: Estimate) -> Estimate:
        return Estimate(*(self.on_all_axes(part) / MM for part in estimate))

    @property
    def years(self) -> float:
        """How long the series has lasted."""
        return self._visit.time

    @property
    def datum_is_searched(self) -> bool:
        """Whether the search for the stable set applies to the latest epoch."""
        return bool(
            self.rules.criteria.search and self.fit.geometry.defect and self.number
        )

    @property
    def excess(self) -> float:
        """The latest epoch's variance factor over the pool's, or 1 if they agree."""
        return self._monitor.pool.pooled().excess

    @property
    def epochs_in_mind(self) -> set[int]:
        """The numbers of all past epochs that a result, now or later, may refer to."""
        monitor = self._monitor
        history, ends = monitor.history, monitor.ends
        numbers = [
            history.own_first,
            ends.first_seen,
            ends.zero_epoch,
            ends.last_seen,
            self.knocks.epochs,
        ]
        numbers += [monitor.movements.onsets, monitor.movements.raised]
        return set(np.unique(np.concatenate(numbers, axis=None)).tolist())

    @cached_property
    def reason(self) -> Array:
        """Why each point has its verdict, as a `Reason`."""
        ends, doubts = self.fit.ends, self._monitor.movements.doubts
        repeated = (ends.last_seen > ends.first_seen).any(axis=1)
        is_free = (self.fit.history.variance > 1e-8).any(axis=(0, 2))
        tested = self._tests.series.trajectories.count
        epochs = np.maximum(tested, tested > 0).sum(axis=2).max(axis=1)
        in_order = {
            Reason.MOVED: self.moved,
            Reason.RETIRED: self.retired,
            Reason.MISSING: self.missed > 0,
            Reason.NO_CONDITIONS: self.present & (not self.is_explained),
            Reason.CONTESTED: self.contested,
            Reason.SUSPECT: doubts.suspect,
            Reason.DOUBTED_BASELINE: doubts.baseline,
            Reason.HELD: repeated & ~is_free,
            Reason.TOO_FEW_EPOCHS: epochs < 1.5 + self.rules.conditions,
        }
        return np.select(list(in_order.values()), list(in_order), Reason.STABLE)

    @property
    def is_in_doubt(self) -> Array:
        """A mask of the points that are suspect, or have a doubtful first epoch."""
        doubts = self._monitor.movements.doubts
        return doubts.suspect | doubts.baseline

    @property
    def verdict(self) -> Array:
        """The verdict on each point: "moved", "undecided" or "stable"."""
        decided = [self.reason == Reason.MOVED, self.reason == Reason.STABLE]
        return np.select(decided, ["moved", "stable"], "undecided")

    def changes(self, row: int) -> list[Change]:
        """Return the latest new movements of the moved point `row`, the newest last."""
        return self._monitor.movements.changes(row)

    @property
    def changed_most(self) -> Array:
        """The epoch of each point's change of course with the largest jump, or -1."""
        return self._monitor.movements.largest.open_onset

    @cached_property
    def has_returned(self) -> Array:
        """A mask of the points that moved, and are back within their noise."""
        reach = tuning.CLEAR * self.cumulative_sigma
        is_near = ~(np.abs(self.cumulative) > reach).any(axis=1)
        is_back = self.moved & is_near
        return is_back & (self.movement == "other") if is_back.any() else is_back

    def unexplained_offsets(self, row: int) -> dict[int, float]:
        """Return a point's significant steps at its replacements, in metres by epoch.

        Each is the part that the declared offset does not explain.
        """
        knocks = self.knocks
        scores = knocks.steps**2 / knocks.variances.clip(1e-12)
        chosen = (knocks.rows == row) & ~knocks.taken_out
        chosen &= scores.sum(axis=1) > special.chdtri(3, tuning.STABLE_LEVEL)
        lengths = np.linalg.norm(knocks.steps[chosen], axis=1) / MM
        return dict(zip(knocks.epochs[chosen].tolist(), lengths.tolist()))

    @cached_property
    def _variances(self) -> Array:
        """Each process's variance beyond the stated, in mm² along the site's axes."""
        noise, datum = self.fit.noise, self.datum
        variances = noise.turn**2 @ noise.variances
        site = np.eye(len(self.rules.axes))
        variances[..., Process.WHITE] += along(site, datum.added(self.rules.noise))
        variances[..., Process.WEATHER] += along(site, datum.unseen)
        return variances * self.fit.geometry.free[..., None]

    @cached_property
    def sigma(self) -> Array:
        """The sigmas of `displacement`, with the noise. 0 in a zero epoch."""
        ends = self.fit.ends
        return self._sigma_since(ends.zero_seen, ends.zero_variance, self.zero_epoch)

    @cached_property
    def cumulative_sigma(self) -> Array:
        """The sigmas of `cumulative`, with the noise."""
        ends = self.fit.ends
        return self._sigma_since(ends.first_seen, ends.first_variance, self.first_epoch)

    def _sigma_since(self, seen: Array, stated: Array, epoch: Array) -> Array:
        """`seen` and `stated` are each coordinate's start, and `epoch` each point's."""
        history, ends = self.fit.history, self.fit.ends
        between = self.fit.processes.between
        first, last = history.bin_of(seen), history.bin_of(ends.last_seen)
        apart = between[:, -1, -1] - np.moveaxis(between[:, first, last], 0, 2)
        variance = stated + ends.latest_variance + self.knocks.variance_since(epoch)
        variance += 2 * (self._variances * apart).sum(axis=2)
        rough = 1 / history.count[-1].clip(1e-9) - 1
        of_one = self._variances @ self.fit.processes.scatter
        variance += np.where(history.count[-1] > 0, rough * of_one, 0.0)
        variance *= (ends.last_seen > seen) & self.fit.geometry.free
        return self.on_all_axes(np.sqrt(variance.clip(0))) / MM + 0 * self.displacement

    @cached_property
    def noise(self) -> Array:
        """The sigma of one epoch, from its adjustment and the learned noise."""
        history = self.fit.history
        bins = np.maximum((history.count > 0).sum(axis=0), 1)
        stated = (history.variance * history.count).sum(axis=0).clip(0) / bins
        variance = stated + self._variances @ self.fit.processes.scatter
        return self.on_all_axes(np.sqrt(variance)) / MM + 0 * self.displacement

    @property
    def noise_is_assumed(self) -> Array:
        """A mask of the points with too few epochs to tell noise from movement."""
        return self.epochs <= 2 + self.rules.conditions

    @property
    def is_short(self) -> bool:
        """Whether no point has had enough epochs to show its own noise."""
        return bool(self.epochs.max() < tuning.ENOUGH_EPOCHS)

    @cached_property
    def mdd(self) -> Array:
        """The smallest step in a point's latest epoch that would have been reported.

        It is in the worst direction, for a power of 1 - beta.
        """
        series, shown = self._tests.series, self._tests.first
        trajectories = series.trajectories
        latest = np.arange(trajectories.count.shape[2]) == trajectories.last[..., None]
        contrast = shown.fitted.contrast(1.0 * latest)
        level = self._monitor.levels * shown.shapes.shares()[Shape.JUMP]
        beta = self.rules.criteria.beta
        needed = np.array(
            [
                noncentrality(max(rank, 1), series.dof, each, beta)
                for rank, each in zip(series.rank.tolist(), level.tolist())
            ]
        )
        variance = series.noise.largest(
            series.rows,
            series.variance_of(contrast),
            series.processes.of_contrast(contrast, trajectories.count),
            special.chdtri(1, level.min()),
        )
        variance = (variance * contrast.any(axis=2)).max(axis=1)
        size = np.maximum(np.sqrt(needed * variance), series.ignore_below) / MM
        return np.where(variance > 0, size, np.nan)

    @property
    def shared_errors(self) -> list[SharedEstimate]:
        """The errors that the latest epoch's sights were found to share."""
        fit, fitted, history = self.fit, self.datum.fitted, self.fit.history
        if self.is_untied or not fitted.any():
            return []
        covariance = fit.shared_errors(self.datum).covariance()
        change = history.amounts[-1] - history.amounts[0]
        solution = self._visit.solution
        stations = [solution.names[row] for row in solution.stations]
        # The columns are the site's errors, and then each station's own on top.
        units = np.eye(len(change)).reshape(-1, len(SharedError), len(change))
        sighted = history.responses[-1].any(axis=(0, 1))
        estimates = []
        for error in SharedError:
            of_site, *of_stations = units[:, error]
            sums: dict[str | None, Array] = {None: of_site}
            if stations and any(each @ fitted for each in of_stations):
                sums = {
                    name: of_site + each for name, each in zip(stations, of_stations)
                }
            for station, total in sums.items():
                if total @ (fitted * sighted):
                    sigma = np.sqrt(2 * total @ covariance @ total)
                    estimates.append(
                        SharedEstimate(error, station, total @ change, sigma)
                    )
        return estimates

    @cached_property
    def _motion(self) -> Kinematics:
        movements, history = self._monitor.movements, self.fit.history
        return Kinematics(
            self._tests, movements, history, self.moved, self.accelerating
        )

    @property
    def movement(self) -> Array:
        """The shape of each moved point's movement, in a word."""
        return self._motion.shape

    @cached_property
    def velocity(self) -> Estimate:
        """Each point's present rate, in metres a year."""
        return self._in_metres(self._motion.velocity)

    @cached_property
    def final(self) -> Estimate:
        """The length of the displacement at which each point comes to rest, or NaN."""
        slowing, ends = self._motion.slowing, self.fit.ends
        end = slowing.end.value - ends.zero[slowing.rows]
        length = np.sqrt(np.nansum(end**2, axis=1))
        variance = slowing.end.sigma**2 + ends.zero_variance[slowing.rows]
        along_it = np.nansum(end**2 * variance, axis=1) / length.clip(1e-9) ** 2
        final = np.full((2, len(self.names)), np.nan)
        known = np.isfinite(end).any(axis=1)
        final[:, slowing.rows[known]] = length[known], np.sqrt(along_it[known])
        return Estimate(*final / MM)

    @property
    def course_age(self) -> Array:
        """The years since each point's latest movement began. Infinite if none."""
        movements = self._monitor.movements
        reports = (movements.pending, movements.latest, movements.first)
        start = np.select([r.open for r in reports], [r.start for r in reports])
        return np.where(self.moved, self.years - start, np.inf)

    def rates(self, years: float) -> Estimate:
        """Return the rates over a window of `years`, in metres a year.

        If the latest epoch `is_untied`, only their differences have a meaning.
        """
        if years not in self._rates:
            fit = self.fit
            self._rates[years] = Rates(
                fit.history, fit.processes, self._variances, years, self.is_untied
            )
        rates = self._rates[years]
        return self._in_metres(Estimate(rates.value, rates.sigma))

    @cached_property
    def terms(self) -> list[Estimate]:
        """For each condition, how far one unit of it displaces each point."""
        conditions = range(self.rules.conditions)
        return [self._in_metres(self._motion.response(n)) for n in conditions]

    @cached_property
    def explained(self) -> Explained:
        """What earlier epochs foretold of the latest `displacement`, in mm."""
        history, ends = self.fit.history, self.fit.ends
        restart = np.where(self.zero_epoch > self.first_epoch, self.zero_epoch, 0)
        behaviour = Behaviour.of(
            self._tests.series, self._monitor.movements, history, restart=restart
        )
        return Explained.of(behaviour, self._tests.series, ends, self.rules.axes)

    @cached_property
    def moving(self) -> Array:
        """A mask of the points whose course is clear enough to extrapolate."""
        if not self.rules.dated or not self.moved.any():
            return np.zeros(len(self.names), bool)
        rate, sigma = self.velocity
        is_clear = (np.abs(rate) > tuning.CLEAR * sigma).any(axis=1)
        return (self.accelerating | (self.confirmed & is_clear)) & ~self.retired

    def failure(self, row: int) -> Array:
        """Return the earliest, likeliest and latest years until the point `row` fails.

        They are NaN where the data do not determine them.
        """
        curve = self._motion.failing.get(row)
        if curve is None:
            return np.full(3, np.nan)
        return np.append(curve.soonest, curve.remaining[1:])

    def path(self, row: int, years: Array) -> Path:
        """Predict one point's path, at some `years` from the latest epoch."""
        change = change_of_conditions(self.rules, self._visit, years)
        offsets, sigmas = self._motion.positions(row, years * self.moving[row], change)
        curves = self.on_all_axes(offsets - self.fit.ends.zero[row])
        sigmas = np.sqrt(sigmas**2 + self.fit.ends.zero_variance[row])
        return Path(years, curves, self.on_all_axes(sigmas) + 0 * curves)
