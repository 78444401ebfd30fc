"""Follow every point through the epochs, one epoch at a time.

A later epoch never changes an earlier result, and the state does not grow with the
number of epochs.
"""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from deformcore.network import Array

from .acceleration.evidence import Accelerating, accelerating, bending
from .acceleration.failure import Surge
from .acceleration.windows import Windows
from .attendance import Attendance
from .course import COVERAGE, Estimate, StraightCourses
from .datum.choice import DOUBTFUL, choose_datum
from .datum.covariances import BaselineCovariance, EpochCovariance
from .datum.doubt import departures, within_reach
from .datum.fitter import DatumFitter
from .datum.state import DatumState
from .detection import Trial
from .growing import Growing
from .history import Footing, History
from .knocks import Knocks
from .lessons import assume_noise, is_unfamiliar, learn_noise, lesson_is_due
from .movements import Findings, Movements
from .noise.model import Courses, Noise, Span, scatter_of
from .noise.pooling import VariancePool
from .noise.processes import slot_covariances
from .regression import covariance_matrices, weight_matrices
from .roster import Roster
from .roughness import roughness
from .rules import MM, Rules, Visit
from .verdicts import Evidence, Reports, epoch_level

_YOUNG = 8  # epochs in which the datum of every earlier one is judged again
_MOST_SUSPECTS = 8  # reference points that one epoch can bar


class Monitor:
    """The state of a site after some epochs.

    Parameters
    ----------
    rules : Rules
        The settings.

    Attributes
    ----------
    roster, pool, history, noise, baseline, datum, movements
        The parts of the state. `PointStatus` reads them for the user.
    attendance, knocks, accelerating
        More such parts.
    fitter : DatumFitter
        The latest epoch's. It is not stored, and so is there only after `advance`.
    """

    fitter: DatumFitter

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.roster = Roster.empty()
        self.pool = VariancePool.empty()
        self.history = History.empty(len(rules.axes), rules.conditions)
        self.noise = Noise.empty(len(rules.axes))
        self.baseline = BaselineCovariance.empty(len(rules.axes))
        self.datum = DatumState.empty()
        self.movements = Movements(
            *(Reports.empty(len(rules.axes)) for _ in fields(Movements))
        )
        self.attendance = Attendance.empty()
        self.knocks = Knocks.empty(len(rules.axes))
        self.accelerating = Accelerating.empty()

    def _parts(self) -> dict[str, object]:
        return {
            "roster": self.roster,
            "pool": self.pool,
            "history": self.history,
            "noise": self.noise,
            "baseline": self.baseline,
            "datum": self.datum,
            "attendance": self.attendance,
            "knocks": self.knocks,
            "accelerating": self.accelerating,
            **vars(self.movements),
        }

    def to_arrays(self) -> dict[str, Array]:
        """Return the whole state as arrays to store, each named as "part.field"."""
        return {
            f"{name}.{field}": np.asarray(value)
            for name, part in self._parts().items()
            for field, value in vars(part).items()
        }

    @classmethod
    def from_arrays(cls, rules: Rules, arrays: dict[str, Array]) -> Monitor:
        """Restore a monitor from its `rules`, and the `arrays` of `to_arrays`."""
        monitor = cls(rules)
        parts = monitor._parts()
        for key, value in arrays.items():
            name, field = key.split(".")
            setattr(parts[name], field, value.copy() if value.ndim else value.item())
        return monitor

    @property
    def names(self) -> list[str]:
        """The names of all points so far, in the order in which they appeared."""
        return self.roster.names.tolist()

    @property
    def origin(self) -> Array:
        """Where the offsets count from, in metres, as if no mark had been knocked."""
        origin = self.roster.origin.copy()
        origin[:, self.rules.axes] -= self.knocks.total / MM
        return origin

    @property
    def epochs_in_mind(self) -> set[int]:
        """The numbers of all past epochs that a status, now or later, may refer to."""
        numbers = [self.history.first_epoch, self.history.last_seen]
        numbers += [reports.onset for reports in vars(self.movements).values()]
        return set(np.concatenate(numbers, axis=None).tolist())

    @property
    def level(self) -> float:
        """Each point's share of the false-alarm rate in the latest epoch.

        A point that has moved cannot be a false alarm, so the others get its share.
        """
        still = int((~self.movements.first.confirmed).sum())
        return epoch_level(self.rules.rate, max(self.history.epoch, 1), still)

    def advance(self, visit: Visit) -> None:
        """Take the next epoch, `visit`: place it, settle datum and noise, and judge."""
        history = self.history
        before = history.latest.copy()
        self.fitter = fitter = self._enter(visit)
        knocked = self.knocks.pending & (history.last_seen == history.epoch)
        if knocked.any():
            self._settle_despite(knocked, before)
        else:
            self._settle(fitter)
        if history.epoch and history.explained[-1]:
            self._judge(fitter)
            self._test_acceleration()
        self._fix_new_origins()

    def _enter(self, visit: Visit) -> DatumFitter:
        """Give an epoch its slot, in the datum as it stands."""
        rules, history = self.rules, self.history
        known = len(self.roster.names)
        rows = self.roster.enrol(visit.solution)
        if new := len(rows) - known:
            for part in self._parts().values():
                if isinstance(part, Growing) and part is not self.roster:
                    part.add_points(new)
        placed = self.roster.place(visit.solution, rows, self.datum.points, rules)
        weighting = self.pool.take(visit.solution, rules.criteria.known_variance)
        pooled = self.pool.pooled()
        if history.is_full:
            scatter = self.noise.variances @ scatter_of(slot_covariances(history))
            history.make_room(self.movements.breaks, scatter.mean(axis=1))
        history.append(visit, placed, pooled.factors[-1])
        self._take_attendance(visit)
        history.set_factors(pooled.factors)
        epoch = EpochCovariance(placed, weighting * pooled.factors[-1])
        if not history.epoch:
            unit = EpochCovariance(placed, weighting)
            watched = np.isin(self.roster.names, rules.watched)
            self.baseline = BaselineCovariance.of(unit, self.roster.reference, watched)
        self.datum.dof, self.datum.excess = pooled.dof, pooled.excess
        return DatumFitter(
            self.datum,
            history,
            self.roster,
            self.noise,
            self.baseline,
            epoch,
            rules,
        )

    def _take_attendance(self, visit: Visit) -> None:
        """Note who is missing, and keep the knocked points out of the epoch's fit."""
        history, names = self.history, self.roster.names
        measured = np.zeros((len(names), 3), bool)
        measured[:, self.rules.axes] = history.last_seen == history.epoch
        known = np.zeros_like(measured)
        known[:, self.rules.axes] = history.first_seen >= 0
        self.attendance.take(measured, known, np.isin(names, visit.retired))
        if visit.knocked:
            is_old = (history.first_seen >= 0) & (history.first_seen < history.epoch)
            self.knocks.pending |= is_old & np.isin(names, visit.knocked)[:, None]
        history.anchoring[-1] &= ~self.knocks.pending.any(axis=1)

    def _settle_despite(self, knocked: Array, before: Array) -> None:
        """Take out the steps of the `knocked` coordinates, and settle the epoch.

        Settling may change the datum, so the steps are estimated again after it.
        """
        first = self._take_out_steps(knocked, before)
        self._settle(self.fitter)
        second = self._take_out_steps(knocked, before)
        step = Estimate(first.value + second.value, second.sigma)
        self.knocks.note(knocked, step, self.history.epoch)

    def _take_out_steps(self, knocked: Array, before: Array) -> Estimate:
        """Put coordinates where their courses foretold, or else where they were."""
        history, fitter = self.history, self.fitter
        tested = history.testable[-1].copy()
        history.testable[-1] &= ~knocked.any(axis=1)
        courses = StraightCourses(
            self.trial(fitter.processes), history, self.movements, self.noise
        )
        foretold = courses.position()
        for row in np.flatnonzero(knocked.any(axis=1) & self.accelerating.points):
            value, sigma = self.surge(int(row)).positions(np.zeros(1))
            foretold.value[row], foretold.sigma[row] = value[1, 0], sigma[1, 0]
            foretold.sigma[row] += np.ptp(value[:, 0], axis=0) / (2 * COVERAGE)
        history.testable[-1] = tested
        known = np.isfinite(foretold.value) & history.explained[-1]
        last = np.zeros_like(history.latest)
        last[: len(before)] = before
        of_one_epoch = history.latest_variance + self.noise.along_site_axes(
            fitter.scatter
        )
        variance = of_one_epoch + np.where(known, foretold.sigma**2, of_one_epoch)
        step = history.latest - np.where(known, foretold.value, last)
        step = np.where(knocked, step, 0.0)
        self._move_origin(step)
        return Estimate(step, np.sqrt(variance))

    def _settle(self, fitter: DatumFitter) -> None:
        """Find the datum under the noise, and learn the noise in that datum."""
        young = self.history.epoch <= _YOUNG
        if young:  # a suspicion may have come from too small a noise
            self.datum.barred &= self.movements.first.confirmed
        if not self.noise.is_learned:
            assume_noise(fitter)
        choose_datum(fitter, self.level, every_slot=young)
        if lesson_is_due(fitter):
            learn_noise(fitter, self.movements)
            # What did not hold under the old noise may hold under the new.
            if self.datum.status in DOUBTFUL or (young and self.history.has_doubts):
                choose_datum(fitter, self.level, every_slot=young)
                learn_noise(fitter, self.movements)
        elif not self.noise.is_learned:
            assume_noise(fitter)  # again, since the datum may have changed

    def trial(self, processes: Array) -> Trial:
        """Return the testable courses, given the covariances of the `processes`."""
        history, noise = self.history, self.noise
        courses = Courses.of(history, noise.turn, history.testable)
        everyone = np.arange(len(noise.turn))
        covariance = self._covariance(courses, everyone, processes)
        return Trial(
            courses=courses,
            weights=weight_matrices(courses, covariance),
            turn=noise.turn,
            noise_dof=noise.dof,
            dof=self.datum.dof,
            starts=history.creep_starts,
            level=self.level,
            heavy_tailed=history.has_many_outliers,
            unfamiliar=is_unfamiliar(noise, courses, history.epoch, self.rules),
            ignore_below=MM * self.rules.ignore_below,
        )

    def _covariance(self, courses: Courses, rows: Array, processes: Array) -> Array:
        history, variances = self.history, self.noise.variances[rows]
        covariance = covariance_matrices(courses, variances, processes, history.sizes)
        self.knocks.free_steps(covariance, courses.count > 0, rows, history)
        return covariance

    def surge(self, row: int) -> Surge:
        """Fit the curve of the accelerating point `row`."""
        return Surge(self._windows(np.array([row])), self.noise.turn[row])

    def _windows(self, rows: Array) -> Windows:
        history = self.history
        taken = history.testable & ~history.spoilt
        taken[-1] = history.testable[-1]  # a surge's latest epoch looks like an outlier
        courses = Courses.of(history, self.noise.turn, taken).only(rows)
        covariance = self._covariance(courses, rows, slot_covariances(history))
        return Windows(courses, history, covariance)

    def _test_acceleration(self) -> None:
        """Only a point that has moved is tested, and only in an epoch that has it."""
        reported, moved = self.accelerating.points, self.movements.first.open
        reported &= moved
        heard = self.history.testable[-1] & ~self.datum.contested
        rows = np.flatnonzero(moved & heard)
        if not (len(rows) and self.rules.dated and self.noise.is_learned):
            return
        rows = rows[reported[rows] | bending(self._windows(rows), self.level)]
        if len(rows):
            reported[rows] = accelerating(
                self._windows(rows),
                reported[rows],
                self.level,
                self.noise.dof[rows, :, Span.JUMP],
                MM * self.rules.ignore_below,
            )

    def _test(self, fitter: DatumFitter) -> Findings:
        trial = self.trial(fitter.processes)
        return self.movements.test(trial, self.history, self.rules.trust_baseline)

    def _judge(self, fitter: DatumFitter) -> None:
        history, datum = self.history, self.datum
        findings = self._test(fitter)
        rough = roughness(findings.surprise, self.roster.reference & ~datum.barred)
        if rough > 1 and self.noise.is_learned and history.footing[-1] == Footing.FIRM:
            fitter.distrust_epoch(rough)
            findings = self._test(fitter)
        contested = history.count[-1].any(axis=1) & ~history.testable[-1]
        if datum.searched and history.footing[-1] == Footing.FIRM:
            findings = self._bar_suspects(fitter, findings)
            if (datum.points & (findings.first.strength > 1)).any():
                # The datum cannot do without that point, so it may as well be another.
                datum.status = "none"
                departure, _ = departures(history, len(history) - 1)
                contested |= within_reach(departure, datum.points, datum.gain)
        datum.contested = contested
        self.movements.update(findings, history, ~contested, datum.status != "none")
        history.spoilt = findings.first.spoilt.T.copy()
        # Once a point's first epoch has been merged away, the doubt can only be kept.
        merged = history.sizes[history.slot_of(history.first_seen.max(axis=1))] > 1
        history.doubted = findings.first.first_doubted | (history.doubted & merged)

    def _bar_suspects(self, fitter: DatumFitter, findings: Findings) -> Findings:
        """A creeping point drags the datum, so it goes before it is proven to move."""
        datum = self.datum
        first = findings.first
        cleared = (first.evidence == Evidence.NONE) & ~first.first_doubted
        datum.barred &= ~cleared
        for _ in range(_MOST_SUSPECTS):
            suspects = self.roster.reference & (first.evidence >= Evidence.FAINT)
            datum.barred |= (suspects | first.first_doubted) & ~datum.points
            if not (suspects & datum.points).any():
                break
            worst = np.argmax(first.strength * (suspects & datum.points))
            out = ~datum.points | (np.arange(len(suspects)) == worst)
            if not fitter.can_do_without(out):
                break
            fitter.settle_on(~out)
            if self.noise.is_learned:
                learn_noise(fitter, self.movements)
            findings = self._test(fitter)
            first = findings.first
        return findings

    def _fix_new_origins(self) -> None:
        """A coordinate's origin is its first position, once that is in the datum."""
        history = self.history
        is_new = history.first_seen == history.epoch
        self._move_origin(np.where(is_new, history.first, 0.0))

    def _move_origin(self, amount: Array) -> None:
        """Count offsets from `amount` further on, from the latest epoch onwards."""
        self.roster.origin[:, self.rules.axes] += amount / MM
        correction = np.zeros_like(self.history.offset)
        correction[-1] = -amount
        self.history.shift(correction)
