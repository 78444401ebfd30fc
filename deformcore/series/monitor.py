"""Follow every point through the epochs, one epoch at a time.

A later epoch never changes an earlier result, and the state does not grow with the
number of epochs.
"""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from deformcore.network import Array

from .covariances import BaselineCovariance, EpochCovariance
from .datum_keeper import DatumKeeper, DatumState
from .detection import Trial
from .doubt import departures, offsets_for_learning, within_reach
from .growing import Growing
from .history import Footing, History
from .learning import Alternatives, learn
from .movements import Findings, Movements
from .noise import Courses, Noise, own_axes, scatter_of
from .pooling import VariancePool
from .processes import slot_covariances
from .regression import fit, scan, weight_matrices
from .roster import Roster
from .roughness import roughness
from .rules import MM, Rules, Visit
from .verdicts import Evidence, Reports, epoch_level

_YOUNG = 8  # epochs in which the datum of every earlier one is judged again
_FIRST_LESSON = 2  # two epochs cannot tell noise from movement, but three can
_SELF_TAUGHT = 5  # from this epoch on, each is tested under the noise of those before
_LONGEST_PAUSE = 8  # epochs between two lessons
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
    """

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.roster = Roster.empty()
        self.pool = VariancePool.empty()
        self.history = History.empty(len(rules.axes), rules.conditions)
        self.noise = Noise.empty(len(rules.axes))
        self.baseline = BaselineCovariance.empty(len(rules.axes))
        self.datum = DatumState.empty()
        self.movements = Movements(*(Reports.empty() for _ in fields(Movements)))

    def _parts(self) -> dict[str, object]:
        return {
            "roster": self.roster,
            "pool": self.pool,
            "history": self.history,
            "noise": self.noise,
            "baseline": self.baseline,
            "datum": self.datum,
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
    def level(self) -> float:
        """Each point's share of the false-alarm rate in the latest epoch.

        A point that has moved cannot be a false alarm, so the others get its share.
        """
        still = int((~self.movements.first.confirmed).sum())
        return epoch_level(self.rules.rate, max(self.history.epoch, 1), still)

    def advance(self, visit: Visit) -> None:
        """Take the next epoch, `visit`."""
        history = self.history
        keeper = self._enter(visit)
        young = history.epoch <= _YOUNG
        if young:
            self.datum.barred &= self.movements.first.confirmed
        if not self.noise.is_learned:
            keeper.assume_noise()
        keeper.search(every_slot=young)
        if self._lesson_is_due(keeper):
            self._learn(keeper)
            if young or self.datum.status in ("ambiguous", "none"):
                self._search_again(keeper, every_slot=young)
        elif not self.noise.is_learned:
            keeper.assume_noise()  # again, since the datum may have changed
        if history.epoch and history.explained[-1]:
            self._judge(keeper)
        self._fix_new_origins()

    def _enter(self, visit: Visit) -> DatumKeeper:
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
        history.set_factors(pooled.factors)
        epoch = EpochCovariance(placed, weighting * pooled.factors[-1])
        if not history.epoch:
            unit = EpochCovariance(placed, weighting)
            self.baseline = BaselineCovariance.of(unit, self.roster.reference)
        self.datum.dof, self.datum.excess = pooled.dof, pooled.excess
        return DatumKeeper(
            self.datum,
            history,
            self.roster,
            self.noise,
            self.baseline,
            epoch,
            self.level,
            rules,
        )

    def _lesson_is_due(self, keeper: DatumKeeper) -> bool:
        history = self.history
        if history.epoch < _FIRST_LESSON + self.rules.conditions:
            return False
        pause = min(history.epoch // 6, _LONGEST_PAUSE)
        return bool(
            history.epoch - self.noise.epoch >= pause
            or keeper.changed
            or self.datum.status in ("ambiguous", "none")
            or (history.first_seen == history.epoch).any()
        )

    def _search_again(self, keeper: DatumKeeper, every_slot: bool) -> None:
        """What did not hold under the noise as it was known may hold under the new."""
        history = self.history
        if (history.footing == Footing.DOUBTFUL).any() or not history.anchoring[
            history.count.any(axis=2)
        ].all():
            keeper.search(every_slot)
            self._learn(keeper)

    def _learn(self, keeper: DatumKeeper) -> None:
        history, noise = self.history, self.noise
        turn = own_axes(history, self.rules.axes)
        overlap = (np.swapaxes(turn, 1, 2) @ noise.turn) ** 2
        noise.turn, noise.variances = turn, overlap @ noise.variances

        taken = ~history.spoilt & (history.footing != Footing.BLIND)[:, None]
        if history.epoch >= _SELF_TAUGHT + self.rules.conditions:
            # If many points step at once, their first epoch after it looks like noise.
            taken[-1] &= history.footing[-1] != Footing.FIRM
        offsets = offsets_for_learning(history, keeper.basis)
        courses = Courses.of(history, turn, taken, offsets)
        terms, outdated = self.movements.course(courses, history)
        courses = replace(courses, count=courses.count * ~outdated[:, None, :])
        trial = self._trial(courses, keeper.processes)
        fitted = fit(courses, trial.weights, terms)
        trials = scan(fitted, trial.weights, courses.time, trial.starts)
        step, creep, spike = (part.fall.argmax(axis=2)[..., None] for part in trials)
        slots = np.arange(len(history))
        ramp = np.maximum(courses.time - trial.starts[creep], 0.0) * (courses.count > 0)
        alternatives = Alternatives(
            step=1.0 * (slots >= step),
            creep=ramp / np.maximum(ramp.max(axis=2, keepdims=True), 1e-300),
            spike=1.0 * (slots == spike),
        )
        vertical = np.array(self.rules.axes) == 2
        classes = [np.flatnonzero(mask) for mask in (~vertical, vertical) if mask.any()]
        learned = learn(
            courses,
            terms,
            alternatives,
            keeper.processes,
            history.sizes,
            classes,
            self.roster.reference,
        )
        noise.variances, noise.dof = learned
        noise.epoch = history.epoch
        keeper.changed = False
        keeper.apply_floors()

    def trial(self, processes: Array | None = None) -> Trial:
        """Return the testable courses, under the noise and the covariance `processes`."""
        history = self.history
        courses = Courses.of(history, self.noise.turn, history.testable)
        if processes is None:
            processes = slot_covariances(history)
        return self._trial(courses, processes)

    def _trial(self, courses: Courses, processes: Array) -> Trial:
        history, noise = self.history, self.noise
        return Trial(
            courses=courses,
            weights=weight_matrices(courses, noise.variances, processes, history.sizes),
            noise_dof=noise.dof,
            dof=self.datum.dof,
            starts=np.append(history.start[0], history.end[:-1]) - history.end[-1],
            level=self.level,
            heavy_tailed=history.has_many_outliers,
            unfamiliar=self._noise_is_unfamiliar(courses),
            ignore_below=MM * self.rules.ignore_below,
        )

    def _noise_is_unfamiliar(self, courses: Courses) -> bool:
        """Whether there are few epochs, and they err beyond their adjustments."""
        if self.history.epoch >= _SELF_TAUGHT + self.rules.conditions:
            return False
        learned = self.noise.variances.sum(axis=2)
        return bool(learned.mean() > courses.variance.mean() / 2)

    def _test(self, keeper: DatumKeeper) -> Findings:
        trial = self.trial(keeper.processes)
        return self.movements.test(trial, self.history, self.rules.trust_baseline)

    def _judge(self, keeper: DatumKeeper) -> None:
        history, datum = self.history, self.datum
        findings = self._test(keeper)
        rough = roughness(findings.surprise, self.roster.reference & ~datum.barred)
        if rough > 1 and self.noise.is_learned and history.footing[-1] == Footing.FIRM:
            keeper.distrust_epoch(rough)
            findings = self._test(keeper)
        contested = history.count[-1].any(axis=1) & ~history.testable[-1]
        if datum.searched and history.footing[-1] == Footing.FIRM:
            findings = self._bar_suspects(keeper, findings)
            if (datum.points & (findings.first.strength > 1)).any():
                # The datum cannot do without that point, so it may as well be another.
                datum.status = "none"
                departure, _ = departures(history, len(history) - 1)
                contested |= within_reach(departure, datum.points, datum.gain)
        datum.contested = contested
        self.movements.update(findings, history, ~contested, datum.status != "none")
        history.spoilt = findings.first.spoilt.T.copy()
        history.doubted = findings.first.first_doubted

    def _bar_suspects(self, keeper: DatumKeeper, findings: Findings) -> Findings:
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
            if not keeper.can_do_without(out):
                break
            keeper.settle_on(~out)
            if self.noise.is_learned:
                self._learn(keeper)
            findings = self._test(keeper)
            first = findings.first
        return findings

    def _fix_new_origins(self) -> None:
        """A coordinate's origin is its first position, once that is in the datum."""
        history = self.history
        fresh = np.where(history.first_seen == history.epoch, history.first, 0.0)
        self.roster.origin[:, self.rules.axes] += fresh / MM
        correction = np.zeros_like(history.offset)
        correction[-1] = -fresh
        history.shift(correction)
