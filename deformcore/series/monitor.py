"""Follow every point through the epochs, one epoch at a time.

A later epoch never changes an earlier result, and the state does not grow with the
number of epochs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deformcore.network import Array

from . import tuning
from .datum.choice import DOUBTFUL, choose_datum
from .datum.covariances import BaselineCovariance, EpochCovariance
from .datum.doubt import departures, within_reach
from .datum.fit import DatumFit, DatumState
from .datum.geometry import Geometry
from .datum.roughness import roughness
from .detection.evidence import point_levels
from .detection.movements import Movements, Tests
from .detection.reports import Evidence
from .inputs import noise_inputs, weighted_series
from .kinematics.acceleration import Accelerating
from .kinematics.motion import Kinematics, without_outliers
from .noise.estimation import estimate_noise
from .noise.model import Noise
from .noise.processes import Processes
from .noise.variance_factor import VariancePool
from .result import Result
from .rules import Rules, Visit
from .state.attendance import Attendance
from .state.ends import Ends
from .state.growing import Growing
from .state.history import BINS, History, Tie
from .state.knocks import Knocks
from .state.roster import Roster
from .state.storing import Stored
from .trajectories import along, along_site_axes

_MOST_SUSPECTS = 8  # reference points that can leave the datum in one epoch's tests


class Monitor(Stored):
    """The state of a site's series after some epochs."""

    def __init__(self, rules: Rules) -> None:
        axes = len(rules.axes)
        self.rules: Rules = rules
        self.roster = Roster.empty()
        self.history = History.empty(axes, rules.conditions)
        self.ends = Ends.empty(axes, rules.conditions)
        self.attendance = Attendance.empty()
        self.knocks = Knocks.empty(axes)
        self.pool = VariancePool.empty()
        self.baseline = BaselineCovariance.empty(axes)
        self.datum = DatumState.empty(axes)
        self.noise = Noise.empty(axes)
        self.movements: Movements = Movements.empty(axes)
        self.accelerating = Accelerating.empty()

    def advance(self, visit: Visit) -> Result:
        """Process the next epoch. The result is valid only until the next call."""
        positions, datum_points = self.ends.latest.copy(), self.datum.points
        geometry = self._place(visit)
        fit = self._fit_datum(geometry, positions)
        fit = self._estimate_noise(fit, datum_points)
        fit, tests = self._test(fit)
        contested = self._update(fit, tests)
        return Result(self, visit, fit, tests, contested)

    @property
    def levels(self) -> Array:
        """Each point's share of the false-alarm rate in its latest epoch.

        A point that has moved cannot be a false alarm, so the others get its share.
        """
        still = int((~self.movements.first.open).sum())
        tested = self.ends.epochs - self.rules.conditions
        return point_levels(self.rules.rate, tested, still)

    @property
    def _present(self) -> Array:
        return (self.ends.last_seen == self.history.epoch).any(axis=1)

    @property
    def _is_young(self) -> bool:
        """Whether the points of the latest epoch all have short series."""
        return self.ends.epochs[self._present].max() <= tuning.ENOUGH_EPOCHS

    def _place(self, visit: Visit) -> Geometry:
        """Add an epoch's new points, and give the epoch a bin."""
        rules, roster, history = self.rules, self.roster, self.history
        known = len(roster.names)
        rows = roster.enrol(visit.solution)
        if new := len(rows) - known:
            for part in self._parts().values():
                if isinstance(part, Growing) and part is not roster:
                    part.add_points(new)
        placed = roster.place(visit.solution, rows, self.datum.points, rules)
        weighting = self.pool.take(visit.solution, rules.criteria.known_variance)
        pooled = self.pool.pooled()
        if len(history) == BINS:
            noise = self.noise.variances.sum(axis=2).mean(axis=1)
            history.make_room(self.movements.breaks, noise)
        history.append(visit, placed, pooled.factors)
        rezeroed = roster.mask_of(visit.rezeroed)
        self.ends.take(placed.offset, history.epoch, rezeroed, visit.conditions)
        self._take_attendance(visit)
        if not history.epoch:
            watched = roster.mask_of(rules.watched)
            unit = EpochCovariance(placed, weighting)
            self.baseline = BaselineCovariance.of(unit, roster.reference, watched)
        epoch = EpochCovariance(placed, weighting * pooled.factors[-1])
        return Geometry(roster, rules, epoch, self.baseline, pooled.dof)

    def _take_attendance(self, visit: Visit) -> None:
        """Record the missing points, and keep knocked points out of the epoch's fit."""
        history, ends, roster = self.history, self.ends, self.roster
        measured, known = np.zeros((2, len(roster.names), 3), bool)
        measured[:, self.rules.axes] = ends.last_seen == history.epoch
        known[:, self.rules.axes] = ends.first_seen >= 0
        self.attendance.take(measured, known, roster.mask_of(visit.retired))
        is_old = (ends.first_seen >= 0) & (ends.first_seen < history.epoch)
        # Only a moved point gets a free step at a replacement. On any other, a wrong
        # declared offset must be reported as a movement, or nobody would notice it.
        replaced = roster.mask_of(visit.replaced) & self.movements.first.open
        self.knocks.expect(
            knocked=is_old & roster.mask_of(visit.knocked)[:, None],
            replaced=is_old & replaced[:, None],
        )
        anchoring = history.anchoring[-1] & ~self.knocks.pending.any(axis=1)
        history.set_tie(-1, Tie.FIRM, anchoring)

    def _trusted(self, geometry: Geometry) -> Array:
        """Mask the reference points that are in the datum, or are not suspected.

        In a short series only a confirmed movement counts, since a suspicion may come
        from an underestimated noise.
        """
        movements = self.movements
        suspect = movements.first.confirmed if self._is_young else movements.unsettled
        return geometry.references & (self.datum.points | ~suspect)

    def _fit_datum(self, geometry: Geometry, before: Array) -> DatumFit:
        """Fit the epoch to the stable reference points, under the current noise."""
        history, noise = self.history, self.noise
        fit = DatumFit(geometry, history, self.ends, noise, Processes.of(history))
        self.datum = fit.enter(self.datum, self._trusted(geometry))
        stepped = self.knocks.pending & (self.ends.last_seen == history.epoch)
        if stepped.any():
            self._take_out_steps(fit, stepped, before)
        if not self._is_young and history.tie[-1] == Tie.FIRM:
            usual = noise.variances @ fit.processes.scatter
            usual += along(noise.turn, self.datum.added(self.rules.noise))
            trusted = self._trusted(geometry)
            history.discount_latest(
                roughness(history, geometry.basis, noise.turn, usual, trusted)
            )
        self._choose_datum(fit, every_bin=False)
        return fit

    def _choose_datum(self, fit: DatumFit, every_bin: bool) -> None:
        trusted, level = self._trusted(fit.geometry), self.levels.max()
        self.datum = choose_datum(fit, self.datum, trusted, level, every_bin)

    def _take_out_steps(self, fit: DatumFit, stepped: Array, before: Array) -> None:
        """Estimate the steps of knocked and replaced marks, and remove the knocks.

        A step is measured from the predicted position, or else from the previous one.
        """
        history, ends = self.history, self.ends
        tested = history.testable[-1].copy()
        history.set_testable(-1, tested & ~stepped.any(axis=1))
        tests, moved = self._run_tests(fit), self.movements.first.open
        motion = Kinematics(
            tests, self.movements, history, moved, self.accelerating.points
        )
        history.set_testable(-1, tested)
        foretold, doubt = motion.foretold(np.any(stepped, axis=1))
        known = np.isfinite(foretold) & history.explained[-1]
        last = np.zeros(stepped.shape)
        last[: len(before)] = before
        step = ends.latest - np.where(known, foretold, last)
        noise = self.noise.variances @ fit.processes.scatter
        of_one_epoch = ends.latest_variance + along_site_axes(self.noise.turn, noise)
        variance = of_one_epoch + np.where(known, doubt**2, of_one_epoch)
        self._move_origin(np.where(stepped & self.knocks.knocked, step, 0.0))
        self.knocks.note(stepped, step, variance, history.epoch)

    def _estimate_noise(self, fit: DatumFit, datum_before: Array) -> DatumFit:
        """Estimate the noise if that is due, and then check a doubtful datum again."""
        history, epochs = self.history, self.ends.epochs
        pause = np.minimum(epochs // tuning.RELEARN_GROWTH, tuning.LONGEST_PAUSE)
        has_grown = epochs - self.noise.epochs >= pause.clip(1)
        has_changed = not np.array_equal(datum_before, self.datum.points)
        if not (has_grown.any() or has_changed):
            return fit
        fit = self._with_new_noise(fit)
        left_out = history.testable & ~history.anchoring
        had_doubts = left_out.any() or (history.tie == Tie.DOUBTFUL).any()
        if self.datum.status in DOUBTFUL or (self._is_young and had_doubts):
            points = self.datum.points
            self._choose_datum(fit, every_bin=self._is_young)
            if not np.array_equal(points, self.datum.points):
                fit = self._with_new_noise(fit)
        return fit

    def _with_new_noise(self, fit: DatumFit) -> DatumFit:
        inputs = noise_inputs(fit, self.datum, self.movements, self.knocks)
        self.noise = estimate_noise(inputs, self.ends.epochs)
        return replace(fit, noise=self.noise)

    def _run_tests(self, fit: DatumFit) -> Tests:
        series = weighted_series(fit, self.datum, self.knocks)
        now, trust_baseline = self.history.end[-1], self.rules.trust_baseline
        return self.movements.test(series, now, self.levels, trust_baseline)

    def _test(self, fit: DatumFit) -> tuple[DatumFit, Tests]:
        """Test all points, and remove suspect reference points from the datum.

        A suspicion is enough, since a creeping reference point drags the datum along.
        """
        tests = self._run_tests(fit)
        if self.datum.status == "untested" or self.history.tie[-1] != Tie.FIRM:
            return fit, tests
        for _ in range(_MOST_SUSPECTS):
            strength = tests.first.strength * self.datum.points
            others = self.datum.points & (np.arange(len(strength)) != strength.argmax())
            if strength.max() <= 1 or not fit.geometry.are_enough(others):
                break
            self.datum = fit.move_to(self.datum, others)
            fit = self._with_new_noise(fit)
            tests = self._run_tests(fit)
        return fit, tests

    def _update(self, fit: DatumFit, tests: Tests) -> Array:
        """Update the reports, and return the mask of `Result.contested`."""
        history, datum, movements = self.history, self.datum, self.movements
        contested = self._present & ~history.testable[-1]
        has_moved = datum.points & (tests.first.evidence >= Evidence.FOUND)
        if datum.status == "verified" and has_moved.any():
            # The datum needs that point, so it is unclear which one really moved.
            self.datum = replace(datum, status="none")
            departure, _ = departures(history, len(history) - 1)
            gain = datum.gain_along(self.noise.turn)
            contested |= within_reach(departure, datum.points, gain)
        size = np.sqrt(np.nansum((self.ends.latest - self.ends.first) ** 2, axis=1))
        movements.update(tests, history, size, ~contested, self.datum.status != "none")
        history.set_outliers(tests.outliers.T)

        self.accelerating.keep_only(movements.first.open)
        heard = tests.series.trajectories.present[:, -1] & ~contested
        rows = np.flatnonzero(movements.first.open & heard)
        if len(rows) and self.rules.dated:
            series = without_outliers(tests.series.only(rows), history)
            self.accelerating.update(series, history, self.levels[rows].min())

        is_new = self.ends.first_seen == history.epoch
        self._move_origin(np.where(is_new, self.ends.first, 0.0))
        return contested

    def _move_origin(self, amount: Array) -> None:
        """Move the origin by `amount` mm, for the latest epoch and all later ones."""
        if amount.any():
            self.roster.move_origin(amount, self.rules.axes)
            correction = np.zeros_like(self.history.offset)
            correction[-1] = -amount
            self.history.shift(correction, self.history.amounts)
            self.ends.shift(correction, self.history)
