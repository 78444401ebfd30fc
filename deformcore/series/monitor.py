"""Follow every point through the epochs, one epoch at a time.

A later epoch never changes an earlier result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.comparison.epoch_pair import EpochPair
from deformcore.comparison.stable_set.search import StableSet
from deformcore.network import Array, NetworkError
from deformcore.stats.point_tests import forms

from .frame import Frame, minimal_datums, placed
from .pooling import PooledVariance
from .track import MM, EpochState, Rules, Track, Visit
from .trends import Trends
from .verdicts import State, Verdicts, epoch_level, thresholds

_YOUNG = 8  # epochs in which any change of datum is carried back through the series
_DOUBTFUL = ("ambiguous", "none")
History = Callable[[], Iterable[Visit]]


class Monitor:
    """The state of a site after some epochs. Arrays follow `names`, and are in metres.

    `trends` and `verdicts` look for each point's first movement. From then on `sequel`
    and `changes` look for a departure from its new, straight course.
    """

    _PARTS = (
        "frame",
        "variance",
        "progress",
        "track",
        "trends",
        "verdicts",
        "sequel",
        "changes",
    )

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._barred: list[str] = []
        self.frame, self.variance, self.progress = (
            Frame.empty(),
            PooledVariance(),
            EpochState(),
        )
        self.track, self.verdicts, self.changes = (
            Track.blank(0),
            Verdicts.empty(),
            Verdicts.empty(),
        )
        self.trends, self.sequel = (
            Trends.empty(len(rules.axes), rules.conditions + more) for more in (0, 1)
        )

    def to_arrays(self) -> dict[str, Array]:
        """The whole state as arrays to store, each named as "part.field"."""
        return {
            f"{part}.{k}": np.asarray(v)
            for part in self._PARTS
            for k, v in vars(getattr(self, part)).items()
        }

    @classmethod
    def from_arrays(cls, rules: Rules, arrays: dict[str, Array]) -> Monitor:
        """Restore a monitor from its rules and the result of `to_arrays`."""
        monitor = cls(rules)
        for key, value in arrays.items():
            part, name = key.split(".")
            setattr(
                getattr(monitor, part),
                name,
                value.copy() if value.ndim else value.item(),
            )
        return monitor

    @property
    def names(self) -> list[str]:
        """The names of all points so far, in the order in which they appeared."""
        return self.frame.names.tolist()

    @property
    def changed(self) -> Array:
        """The onset of each point's latest change of course after it moved, or -1."""
        return np.where(
            self.changes.state > State.QUIET, self.changes.onset, self.track.changed
        )

    def advance(self, visit: Visit, history: History) -> None:
        """Take the next epoch. `history` gives all epochs so far, this one included.

        An epoch can show that earlier ones were misjudged. The series is then computed
        again.
        """
        reported = set(self.frame.names[self.verdicts.state > State.QUIET].tolist())
        self._step(visit)
        if typical := self.variance.sounder():
            self.variance.typical = typical
            self._adopt(self._replayed(history))
        progress = self.progress
        suspect = (
            progress.status in _DOUBTFUL
            or (self.verdicts.doubted & self.track.reference).any()
        )
        young = 2 <= progress.epoch <= _YOUNG and not (
            progress.rebased or self.rules.trust_baseline
        )
        if suspect and young and progress.searched and not progress.blind:
            again = self._replayed(history, rebased=True)
            if (
                again.progress.unverified == 0
            ):  # the later epochs agree, so the fault is the baseline's
                self._adopt(again)
        if self.progress.searched and not self.progress.blind:
            self._review_pillars(reported, history)

    def _review_pillars(self, reported: set[str], history: History) -> None:
        """Compute the series again without the pillars that are in doubt.

        A moving pillar drags the datum until it is noticed, so nothing new is reported
        while one is in doubt.
        """
        barred: set[str] = set()
        for _ in range(8):
            track, names, moved = (
                self.track,
                self.frame.names,
                self.verdicts.state > State.QUIET,
            )
            young = self.progress.epoch <= _YOUNG
            if self.progress.status in _DOUBTFUL or (
                not young and reported.issuperset(names[moved].tolist())
            ):
                break
            present = track.latest_epoch == self.progress.epoch
            doubtful = (
                track.reference
                & ~track.steady
                & (moved | (young & present) | ~track.was_steady)
            )
            if (
                not (doubtful & track.carried).any()
                and (suspects := moved & track.steady).any()
            ):
                doubtful[np.argmax(self.verdicts.strength * suspects)] = True
            if barred.issuperset(names[doubtful & track.carried].tolist()):
                break
            barred.update(names[doubtful].tolist())
            again = self._replayed(history, barred)
            if again.progress.status == "none":
                break
            self._adopt(again)

    def _replayed(
        self, history: History, barred: Iterable[str] = (), rebased: bool = False
    ) -> Monitor:
        again = Monitor(self.rules)
        again._barred, again.variance.typical = list(barred), self.variance.typical
        again.progress.rebased = rebased or self.progress.rebased
        for visit in history():
            again._step(visit)
        return again

    def _adopt(self, other: Monitor) -> None:
        for part in self._PARTS:
            setattr(self, part, getattr(other, part))

    def _step(self, visit: Visit) -> None:
        rules, track, progress = self.rules, self.track, self.progress
        rows = self.frame.rows_of(visit.solution)
        if new := len(self.frame.names) - len(track.first):
            for part in (track, self.trends, self.verdicts, self.sequel, self.changes):
                part.extend(new)
        scale, progress.dof = (
            (1.0, 0)
            if rules.criteria.known_variance
            else self.variance.take(visit.solution)
        )
        progress.epoch += 1
        for trends in (self.trends, self.sequel) if progress.epoch else ():
            trends.open_onset(progress.epoch, progress.time)
        progress.time, progress.level = (
            visit.time,
            epoch_level(rules.rate, max(progress.epoch, 1), len(track.first)),
        )
        try:
            pair, stable = self._datum(visit.solution, rows, scale)
        except NetworkError:
            progress.status, progress.blind = "none", True
            return
        widened = bool((pair.mask(stable.points) & ~stable.points[:, None]).any())
        progress.status, progress.tested = stable.status, visit.conditions is not None
        progress.unverified += progress.epoch > 1 and stable.status != "verified"
        progress.blind, progress.pillared = (
            widened and progress.pillared,
            progress.pillared or not widened,
        )
        own = rows >= 0

        def located(points: Array) -> tuple[Array, Array]:
            position, covariance = (
                np.full(track.first.shape, np.nan),
                np.zeros(track.first_covariance.shape),
            )
            places, blocks = placed(pair, points)
            noise = (
                rules.noise**2
                / self.variance.value
                * (np.eye(3) * (pair.b.index >= 0)[:, None])
            )
            position[rows[own]], covariance[rows[own]] = (
                places[own],
                (scale * blocks + noise)[own],
            )
            return position, covariance

        position, covariance = located(stable.points)
        track.contested[rows[own]] = progress.blind
        rivals = (
            minimal_datums(pair, stable.points)
            if stable.status == "none"
            else stable.rivals
        )
        kept = stable.points & pair.movable
        rebasing = progress.rebased and progress.epoch == 1
        if visit.conditions is not None and (rivals or rebasing):
            found = np.array(
                [
                    self._departs(*located(points), visit.conditions)
                    for points in (stable.points, *rivals)
                ]
            )
            if rebasing:
                track.shaky |= found.any(axis=0)
            else:
                track.contested |= found.any(axis=0) & ~found.all(axis=0)
        if rebasing:
            self.frame.forget()
            self.trends.forget(np.ones(len(track.first), bool))
            kept, rivals = pair.reference & pair.movable, ()

        steady = np.zeros(len(rows), bool)
        steady[pair.in_b] = kept
        if not progress.blind:
            self.frame.absorb(pair, rows, position[rows], steady & (not rivals), scale)
        track.was_steady, track.steady = (
            track.steady,
            np.isin(np.arange(len(position)), rows[steady]),
        )
        track.carried |= track.steady
        track.reference[rows[own]] = visit.solution.reference[own]
        track.record(progress.epoch, position, covariance)
        if visit.conditions is not None:
            self._test(
                position, covariance * ~track.contested[:, None, None], visit.conditions
            )

    def _datum(
        self, solution: Solution, rows: Array, scale: float
    ) -> tuple[EpochPair, StableSet]:
        criteria = self.rules.criteria
        first = not (self.frame.count.any(axis=0) & solution.active.any(axis=0)).any()
        pair = EpochPair.of(
            solution if first else self.frame.as_solution(solution, rows, scale),
            solution,
            criteria.free_scale,
        )
        self.progress.searched = (
            criteria.search is not None and pair.datum.defect > 0 and not first
        )
        candidates = pair.reference & pair.movable
        if criteria.search is not None and pair.datum.defect:
            out = (
                (self.verdicts.state > State.QUIET)
                | self.verdicts.doubted
                | np.isin(self.frame.names, self._barred)
            )
            trusted = candidates & ~out[rows[pair.in_b]]
            # Only a majority that can still check itself may go on without the others.
            size = (pair.free & trusted[:, None]).sum()
            if (
                2 * trusted.sum() > candidates.sum()
                and pair.datum.defect < size >= pair.mask(trusted).sum()
            ):
                candidates = trusted
        if first or not pair.datum.defect:
            return pair, StableSet(candidates, "untested")
        return pair.searched(
            candidates,
            scale * self.variance.value,
            self.progress.dof,
            criteria.search,
            criteria.alpha,
        )

    def _departs(self, position: Array, covariance: Array, conditions: Array) -> Array:
        """Mask the positions that are, on their own, significantly far from before."""
        offset = position - self.track.first
        offset[:, self.rules.axes] -= self.trends.predict(conditions) / MM
        earlier = (
            self.track.first_covariance
            / np.maximum(self.trends.count, 1)[:, None, None]
        )
        form, rank, _, _ = forms(
            offset,
            self.variance.value * (covariance + np.maximum(earlier, 0) * np.eye(3)),
        )
        return form > thresholds(rank, self.progress.dof, self.progress.level)

    def _test(self, position: Array, covariance: Array, conditions: Array) -> None:
        axes, progress, track = list(self.rules.axes), self.progress, self.track
        variances, directions = np.linalg.eigh(MM**2 * covariance[:, axes][:, :, axes])
        real = variances > np.maximum(1e-7 * variances[:, -1:], 1e-11)
        inverse = np.divide(1.0, variances, out=np.zeros_like(variances), where=real)
        weight = (directions * inverse[:, None, :]) @ directions.transpose(0, 2, 1)
        offset = MM * np.nan_to_num(position - track.first)[:, axes]
        seen = self.trends.add(
            progress.epoch, progress.time, conditions, offset, weight
        )
        if not progress.epoch:
            return
        test = (
            np.isfinite(track.first).sum(axis=1),
            self.variance.value,
            progress.dof,
            progress.level,
        )
        onset, creeping = self.verdicts.onset, self.verdicts.creeping
        self.verdicts.update(self.trends, seen, *test, self.rules.trust_baseline)

        def follow(points: Array) -> Array:
            course = np.append(conditions, progress.time)
            return self.sequel.add(
                progress.epoch,
                progress.time,
                course,
                offset,
                weight * points[:, None, None],
            )

        moved = self.verdicts.state > State.QUIET
        anew = (self.sequel.count > 0) & (
            ~moved | (self.verdicts.raised == progress.epoch)
        )
        self.sequel.forget(anew)
        self.changes.state[anew], track.changed[anew] = State.QUIET, -1
        if moved.any():
            self.changes.update(self.sequel, follow(moved), *test, True)
            if (done := self.changes.state == State.CONFIRMED).any():
                track.changed[done], track.change_raised[done] = (
                    self.changes.onset[done],
                    self.changes.raised[done],
                )
                self.sequel.forget(done)
                self.changes.state[done] = State.QUIET
                follow(done)
            # A later change must not rewrite the story of the first.
            told = self.changed >= 0
            self.verdicts.onset[told], self.verdicts.creeping[told] = (
                onset[told],
                creeping[told],
            )
            self.trends.mark(np.where(told, self.changed, self.verdicts.onset))
