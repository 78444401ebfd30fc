"""Follow every point through the epochs, one epoch at a time. A later epoch never changes an earlier result."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .congruence import Criteria
from .distributions import noncentrality
from .frame import Frame, PooledVariance, minimal_datums, placed
from .network import Array, NetworkError
from .overlay import Overlay
from .search import StableSet, Status
from .significance import forms
from .solution import Solution
from .trends import Trends
from .verdicts import State, Verdicts, epoch_level, thresholds

_YOUNG = 8  # epochs in which any change of datum is carried back through the series
_MM = 1e3  # the sums are in millimetres, the scale that their ridge is set for


@dataclass(frozen=True)
class Rules:
    axes: tuple[int, ...]
    conditions: int = 0
    rate: float = 0.05
    criteria: Criteria = Criteria()  # noqa: RUF009 - it is frozen
    trust_baseline: bool = False
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Visit:
    """An epoch. Without its `conditions` it is placed in the series, but not tested."""

    solution: Solution
    time: float
    conditions: Array | None


@dataclass(eq=False)
class Track:
    """For each point: its first and latest position and covariance, and the epochs of these."""

    first: Array
    first_covariance: Array
    latest: Array
    latest_covariance: Array
    second_epoch: Array
    latest_epoch: Array
    reference: Array
    steady: Array  # in the latest datum
    was_steady: Array  # in the datum before that
    carried: Array  # in any datum that the sums refer to
    contested: Array  # its latest verdict depends on the choice of datum

    @classmethod
    def blank(cls, count: int) -> Track:
        places = [np.full((count, 3), np.nan), np.zeros((count, 3, 3))]
        return cls(*(a.copy() for a in places * 2), *np.full((2, count), -1), *np.zeros((5, count), bool))

    def extend(self, count: int) -> None:
        more = Track.blank(count)
        for field in fields(self):
            setattr(self, field.name, np.concatenate([getattr(self, field.name), getattr(more, field.name)]))


@dataclass(eq=False)
class Progress:
    epoch: int = -1
    time: float = 0.0
    dof: int = 0
    level: float = 0.05
    status: Status = "untested"
    searched: bool = False  # whether the datum was open to a search


class Monitor:
    """The state of a site after some epochs. Arrays follow `names`, and are in metres."""

    def __init__(self, rules: Rules, barred: frozenset[str] = frozenset()) -> None:
        self.rules, self._barred = rules, barred
        self.frame, self.variance, self.progress = Frame.empty(), PooledVariance(), Progress()
        self.trends = Trends.empty(len(rules.axes), rules.conditions)
        self.verdicts, self.track = Verdicts.empty(), Track.blank(0)

    _PARTS = ("frame", "variance", "progress", "trends", "verdicts", "track")

    def to_arrays(self) -> dict[str, Array]:
        return {f"{part}.{k}": np.asarray(v) for part in self._PARTS for k, v in vars(getattr(self, part)).items()}

    @classmethod
    def from_arrays(cls, rules: Rules, arrays: dict[str, Array]) -> Monitor:
        monitor = cls(rules)
        for key, value in arrays.items():
            part, name = key.split(".")
            setattr(getattr(monitor, part), name, value.copy() if value.ndim else value.item())
        return monitor

    @property
    def names(self) -> list[str]:
        return self.frame.names.tolist()

    def advance(self, visit: Visit, history: Callable[[], Iterable[Visit]]) -> None:
        """Take the next epoch. `history` gives all epochs so far, this one included.

        A pillar that starts to move drags the datum for as long as it goes unnoticed. So before a
        new movement is reported, the series is computed again without the pillars now in doubt.
        """
        reported = set(self.frame.names[self.verdicts.state > State.QUIET].tolist())
        self._step(visit)
        barred: set[str] = set()
        for _ in range(8 if self.progress.searched else 0):
            track, names, moved = self.track, self.frame.names, self.verdicts.state > State.QUIET
            young = self.progress.epoch <= _YOUNG
            if not young and reported.issuperset(names[moved].tolist()):
                break
            doubtful = track.reference & ~track.steady & (moved | young | ~track.was_steady)
            if not (doubtful & track.carried).any() and (suspects := moved & track.steady).any():
                doubtful[np.argmax(self.verdicts.strength * suspects)] = True
            if barred.issuperset(names[doubtful & track.carried].tolist()):
                break
            barred.update(names[doubtful].tolist())
            again = Monitor(self.rules, frozenset(barred))
            for earlier in history():
                again._step(earlier)
            if self.progress.status in ("ambiguous", "none") or again.progress.status == "none":
                break
            for part in self._PARTS:
                setattr(self, part, getattr(again, part))

    def _step(self, visit: Visit) -> None:
        rules, track, progress = self.rules, self.track, self.progress
        rows = self.frame.rows_of(visit.solution)
        if new := len(self.frame.names) - len(track.first):
            for part in (self.trends, self.verdicts, track):
                part.extend(new)
        scale, progress.dof = (1.0, 0) if rules.criteria.known_variance else self.variance.take(visit.solution)
        progress.epoch += 1
        if progress.epoch:
            self.trends.open_onset(progress.epoch, progress.time)
        progress.time, progress.level = (visit.time, epoch_level(rules.rate, max(progress.epoch, 1), len(track.first)))
        try:
            overlay, stable = self._datum(visit.solution, rows, scale)
        except NetworkError:
            progress.status = "none"
            return
        progress.status = stable.status
        own = rows >= 0

        def located(points: Array) -> tuple[Array, Array]:
            position, covariance = np.full(track.first.shape, np.nan), np.zeros(track.first_covariance.shape)
            places, blocks = placed(overlay, points)
            noise = rules.noise**2 / self.variance.value * (np.eye(3) * (overlay.b.index >= 0)[:, None])
            position[rows[own]], covariance[rows[own]] = places[own], (scale * blocks + noise)[own]
            return position, covariance

        position, covariance = located(stable.points)
        present = np.isfinite(position).sum(axis=1) > 0
        track.contested[present] = False
        rivals = minimal_datums(overlay, stable.points) if stable.status == "none" else stable.rivals
        if rivals and visit.conditions is not None:
            found = np.array([self._departs(*located(points), visit.conditions) for points in (stable.points, *rivals)])
            track.contested |= found.any(axis=0) & ~found.all(axis=0)

        steady = np.zeros(len(rows), bool)
        steady[overlay.in_b] = stable.points & overlay.free.any(axis=1)
        self.frame.absorb(overlay, rows, position[rows], steady & (not rivals), scale)
        track.was_steady, track.steady = track.steady, np.isin(np.arange(len(present)), rows[steady])
        track.carried |= track.steady
        track.reference[rows[own]] = visit.solution.reference[own]
        fresh = np.isnan(track.first) & np.isfinite(position)
        track.first[fresh] = position[fresh]
        track.first_covariance += covariance * (fresh[:, :, None] & fresh[:, None, :])
        track.second_epoch[present & (track.latest_epoch >= 0) & (track.second_epoch < 0)] = progress.epoch
        track.latest[present], track.latest_covariance[present] = position[present], covariance[present]
        track.latest_epoch[present] = progress.epoch
        if visit.conditions is not None:
            self._test(position, covariance * ~track.contested[:, None, None], visit.conditions)

    def _datum(self, solution: Solution, rows: Array, scale: float) -> tuple[Overlay, StableSet]:
        first = not self.frame.count.any()
        overlay = Overlay.of(
            solution if first else self.frame.as_solution(solution, scale), solution, self.rules.criteria.free_scale
        )
        self.progress.searched = self.rules.criteria.search is not None and overlay.datum.defect > 0
        candidates = overlay.reference & overlay.free.any(axis=1)
        if self.progress.searched:
            out = (
                (self.verdicts.state > State.QUIET)
                | self.verdicts.doubted
                | np.isin(self.frame.names, list(self._barred))
            )
            trusted = candidates & ~out[rows[overlay.in_b]]
            if trusted.any() and overlay.mask(trusted).sum() <= (overlay.free & trusted[:, None]).sum():
                candidates = trusted
        if first or not overlay.datum.defect:
            return overlay, StableSet(candidates, "untested")
        variance = scale * self.variance.value
        return overlay.searched(
            candidates, variance, self.progress.dof, self.rules.criteria.search, self.rules.criteria.alpha
        )

    def _departs(self, position: Array, covariance: Array, conditions: Array) -> Array:
        """Which of these positions are, on their own, significantly far from where the points were."""
        offset = position - self.track.first
        offset[:, self.rules.axes] -= self.trends.predict(conditions) / _MM
        earlier = self.track.first_covariance / np.maximum(self.trends.count, 1)[:, None, None]
        form, rank, _, _ = forms(offset, self.variance.value * (covariance + np.maximum(earlier, 0) * np.eye(3)))
        return form > thresholds(rank, self.progress.dof, self.progress.level)

    def _test(self, position: Array, covariance: Array, conditions: Array) -> None:
        axes, progress = list(self.rules.axes), self.progress
        variances, directions = np.linalg.eigh(_MM**2 * covariance[:, axes][:, :, axes])
        real = variances > np.maximum(1e-7 * variances[:, -1:], 1e-11)
        inverse = np.divide(1.0, variances, out=np.zeros_like(variances), where=real)
        weight = (directions * inverse[:, None, :]) @ directions.transpose(0, 2, 1)
        offset = _MM * np.nan_to_num(position - self.track.first)[:, axes]
        seen = self.trends.add(progress.epoch, progress.time, conditions, offset, weight)
        if progress.epoch:
            rank = np.isfinite(self.track.first).sum(axis=1)
            self.verdicts.update(
                self.trends, seen, rank, self.variance.value, progress.dof, progress.level, self.rules.trust_baseline
            )

    def standing(self) -> Standing:
        return Standing(self)


class Standing:
    """What is known of every point after the monitor's latest epoch. It holds until the monitor advances."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        track, verdicts = monitor.track, monitor.verdicts
        self.present = track.latest_epoch == monitor.progress.epoch
        self.displacement = track.latest - track.first
        both = (track.first_covariance + track.latest_covariance) * (track.second_epoch >= 0)[:, None, None]
        variances = monitor.variance.value * both.diagonal(axis1=1, axis2=2).clip(0)
        self.sigma = np.where(np.isnan(self.displacement), np.nan, np.sqrt(variances))
        self.moved = verdicts.state > State.QUIET
        self.tested = monitor.trends.count > 1 + monitor.rules.conditions
        self.dropped = self.present & track.reference & ~track.steady & monitor.progress.searched
        self.undecided = ~self.moved & (~self.tested | verdicts.doubted | track.contested | self.dropped)
        self.onset = np.maximum(verdicts.onset, track.second_epoch)

    @property
    def verdict(self) -> Array:
        return np.where(self.moved, "moved", np.where(self.undecided, "undecided", "stable"))

    @cached_property
    def velocity(self) -> tuple[Array, Array]:
        """(points, 3) metres for each unit of time, and their sigmas."""
        monitor, verdicts = self._monitor, self._monitor.verdicts
        rate, sigma = np.full((2, *self.displacement.shape), np.nan)
        if monitor.progress.epoch > 0:
            stepped = self.moved & ~verdicts.creeping & (monitor.trends.count > 2 + monitor.rules.conditions)
            candidate = np.minimum(verdicts.candidate, len(monitor.trends.onsets) - 1)
            value, cofactor = monitor.trends.velocity(candidate, stepped, self.moved & verdicts.creeping)
            rate[:, monitor.rules.axes] = value / _MM
            sigma[:, monitor.rules.axes] = np.sqrt(monitor.variance.value * cofactor) / _MM
        return rate, sigma

    @cached_property
    def mdd(self) -> Array:
        """The step in the latest epoch, in the worst direction, that would have been reported with power 1 - beta."""
        monitor, progress = self._monitor, self._monitor.progress
        weights = np.linalg.eigvalsh(monitor.trends.step_weight())
        weakest = np.where(weights > np.maximum(1e-7 * weights[:, -1:], 1e-6), weights, np.inf).min(axis=1)
        level = progress.level / (2 if progress.epoch > 1 else 1)
        needed = np.array(
            [np.nan] + [noncentrality(dim, progress.dof, level, monitor.rules.criteria.beta) for dim in (1, 2, 3)]
        )
        size = np.sqrt(monitor.variance.value * needed[np.isfinite(self.displacement).sum(axis=1)] / weakest) / _MM
        return np.where(self.tested & np.isfinite(weakest), size, np.nan)
