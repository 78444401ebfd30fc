"""Keep the datum of a series: which reference points carry it, and how firmly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deformcore.comparison.stable_set.search import StableSet, Status
from deformcore.network import Array

from .alignment import Alignment, used_coordinates
from .covariances import BaselineCovariance, EpochCovariance
from .datum_search import DatumSearch
from .doubt import contested_by_rivals, departures, within_reach
from .growing import Growing, per_point
from .history import Footing, History
from .noise import Noise, own_axes, scatter_of
from .processes import Process, slot_covariances, weather_variance
from .roster import Roster
from .roughness import first_guess
from .rules import MM, Rules
from .shared import (
    SharedVariances,
    estimates_covariance,
    ordinary_variances,
    shared_variances,
    unseen_covariance,
)

_DOUBTFUL = ("ambiguous", "none")
_LEAST_VARIANCE = 1e-4  # mm², so that no weight is infinite
_LEAST_GAIN = 0.2
_DRAWN = 4.0  # epochs at which a point's own noise counts as much as the usual one


@dataclass(eq=False, kw_only=True)
class DatumState(Growing):
    """The datum after the latest epoch.

    Attributes
    ----------
    points : array of bool, shape (points,)
        The reference points that carry it.
    barred : array of bool, shape (points,)
        Those whose own series shows or suggests that they moved.
    contested : array of bool, shape (points,)
        The points whose latest verdict would depend on the choice of datum.
    gain : array, shape (points,)
        A point's variance in this datum, over its own.
    fitted, scatter : array, shape (errors,)
        As in `SharedVariances`.
    sigmas : array, shape (errors,)
        The sigmas of the shared errors in one epoch.
    stations : array of str
        The latest epoch's stations that have errors of their own.
    status : {"verified", "ambiguous", "untested", "none"}
        How far the latest epoch's datum can be trusted.
    searched : bool
        Whether that datum was open to a search.
    dof, excess : int, float
        As in `Pooled`.
    """

    points: Array = per_point(False)
    barred: Array = per_point(False)
    contested: Array = per_point(False)
    gain: Array = per_point(1.0)
    fitted: Array
    scatter: Array
    sigmas: Array
    stations: Array
    status: Status
    searched: bool
    dof: int
    excess: float

    @classmethod
    def empty(cls) -> DatumState:
        """Make the datum of no points."""
        return cls(
            points=np.zeros(0, bool),
            barred=np.zeros(0, bool),
            contested=np.zeros(0, bool),
            gain=np.zeros(0),
            fitted=np.zeros(0),
            scatter=np.zeros(0),
            sigmas=np.zeros(0),
            stations=np.zeros(0, str),
            status="untested",
            searched=False,
            dof=0,
            excess=1.0,
        )


class DatumKeeper:
    """The work on the datum in one epoch, which has just been given its slot.

    On creation it brings that slot into the datum as it stood.

    Parameters
    ----------
    state, history, roster, noise, baseline
        The parts of the monitor. The state, the history and the noise are changed.
    epoch : EpochCovariance
        The latest epoch.
    level : float
        Each point's share of the false-alarm rate in this epoch.
    rules : Rules
        The monitor's settings.

    Attributes
    ----------
    changed : bool
        Whether the points of the datum, or the errors taken out, have changed.
    """

    def __init__(
        self,
        state: DatumState,
        history: History,
        roster: Roster,
        noise: Noise,
        baseline: BaselineCovariance,
        epoch: EpochCovariance,
        level: float,
        rules: Rules,
    ) -> None:
        self.changed = False
        self._roughness = 1.0
        self._state = state
        self._history = history
        self._roster = roster
        self._noise = noise
        self._baseline = baseline
        self._epoch = epoch
        self._level = level
        self._rules = rules
        self._datum = roster.datum()
        self._free = roster.free[:, rules.axes]
        self.basis = self._datum.basis(roster.origin)[:, rules.axes]
        self.basis *= self._free[:, :, None]

        solution = epoch.placed.solution
        state.stations = np.array(
            [solution.names[row] for row in solution.stations], str
        )
        errors = history.amounts.shape[1]
        for name in ("fitted", "scatter", "sigmas"):
            values = getattr(state, name)
            setattr(state, name, np.pad(values, (0, errors - len(values))))
        is_new = (history.first_seen.max(axis=1) == history.epoch) & ~state.barred
        state.points = (state.points | is_new) & self._references
        state.searched = bool(
            rules.criteria.search and self._datum.defect and len(history) > 1
        )
        if not self._carry(state.points, in_epoch=True):
            history.footing[-1] = Footing.BLIND
            history.testable[-1] = False
        self._alignment = self._align(rescale=False)

    @cached_property
    def processes(self) -> Array:
        """The result of `slot_covariances`."""
        return slot_covariances(self._history)

    @cached_property
    def _references(self) -> Array:
        return self._roster.reference & self._free.any(axis=1)

    @property
    def scatter(self) -> Array:
        """The learned variance of one epoch, along each point's own axes."""
        return self._noise.variances @ scatter_of(self.processes)

    @property
    def _own_variance(self) -> Array:
        """Each coordinate's learned variance, without what the datum adds."""
        return self._noise.along_site_axes(self.scatter) / self._state.gain[:, None]

    @property
    def _lasting_variance(self) -> Array:
        """The variance of white noise that would blur a lasting change as much."""
        sizes = self._history.sizes
        later = np.cumsum(sizes) > sizes.sum() / 2
        if later.all():
            return self._own_variance
        contrast = sizes * (later / (sizes @ later) - ~later / (sizes @ ~later))
        variance = self._noise.of_contrast(contrast, self.processes)
        variance = variance / (contrast**2 / sizes).sum()
        return self._noise.along_site_axes(variance) / self._state.gain[:, None]

    def apply_floors(self) -> None:
        """Raise the noise to the user's floor, and to what unseen shared errors add."""
        history, noise = self._history, self._noise
        floor = np.full(self._free.shape, (MM * self._rules.noise) ** 2) * self._free
        if floor.any():
            floor = np.maximum(
                self._alignment.passed_on(history, self._free, floor), floor
            )
            floor = np.einsum("nab,na->nb", noise.turn**2, floor)
            noise.variances[..., Process.WHITE] += (floor - self.scatter).clip(0)
        if history.amounts.shape[1]:
            unseen = unseen_covariance(
                self._alignment, history, self._epoch, self._own_variance
            )
            unseen = ((unseen @ noise.turn) * noise.turn).sum(axis=1)
            lacking = (floor + unseen - self.scatter).clip(0)
            noise.variances[..., Process.WEATHER] += lacking / weather_variance(history)

    def distrust_epoch(self, roughness: float) -> None:
        """Give the latest epoch `roughness` times its usual variance, at every point."""
        self._roughness = roughness
        self._alignment = self._align(rescale=False)

    def assume_noise(self) -> None:
        """With too few epochs to learn from, take one noise for all, or the floors."""
        history, noise = self._history, self._noise
        noise.turn = own_axes(history, self._rules.axes)
        noise.variances[:] = 0.0
        # Conditions could move all points, and have not been fitted yet.
        if len(history) > 1 and not self._rules.conditions:
            noise.guess = first_guess(history, self.basis, self._roster.reference)
            noise.variances[..., Process.WHITE] = (
                noise.guess * self._state.gain[:, None]
            )
        self.apply_floors()

    def _carriers(self, points: Array) -> Array:
        """The points' coordinates, with those of the others if they are too few."""
        free = self._roster.free
        mask = self._datum.widened(self._roster.origin, free & points[:, None], free)
        return mask[:, self._rules.axes]

    def _rank(self, coordinates: Array) -> int:
        rows = self.basis[coordinates]
        return int((np.linalg.eigvalsh(rows.T @ rows) > 1e-10).sum())

    def _carry(self, points: Array, in_epoch: bool) -> bool:
        """Whether these points fix every motion, in the latest epoch or at all."""
        if not in_epoch:
            return self._rank(self._free & points[:, None]) == self._rank(self._free)
        history = self._history
        measured = self._epoch.free
        if len(history) > 1 and (history.first_seen[measured] < history.epoch).any():
            measured = measured & (history.first_seen < history.epoch)
        if not self._carry(
            points & (history.first_seen < history.epoch).any(axis=1), False
        ):
            return True  # the other points have had to help all along
        return self._rank(self._carriers(points) & measured) == self._rank(measured)

    def can_do_without(self, barred: Array) -> bool:
        """Whether the reference points but `barred` are a majority that checks itself."""
        trusted = self._references & ~barred
        coordinates = (self._free & trusted[:, None]).sum()
        return bool(
            2 * trusted.sum() > self._references.sum()
            and coordinates > self._datum.defect
            and self._carry(trusted, in_epoch=False)
        )

    def search(self, every_slot: bool) -> None:
        """Find the reference points that held, and bring the history into their datum.

        Parameters
        ----------
        every_slot : bool
            Whether the earlier slots are judged again too, as they are while the noise
            is little known.
        """
        state, history = self._state, self._history
        candidates = self._references
        if state.searched and self.can_do_without(state.barred):
            candidates = candidates & ~state.barred
        if history.footing[-1] == Footing.BLIND:
            state.status = "none"
            return
        if not state.searched:
            self.settle_on(candidates)
            return

        search = DatumSearch(
            history=history,
            epoch=self._epoch,
            candidates=candidates,
            basis=self.basis,
            places=self._roster.origin[:, :2],
            noise=self._noise,
            processes=self.processes,
            gain=state.gain,
            shared=ordinary_variances(len(state.scatter)) + state.scatter,
            dof=state.dof,
            criteria=self._rules.criteria,
        )
        latest = len(history) - 1
        found = self._search_all(search) if every_slot else self._walk(search, latest)
        state.status = found[latest].status
        self.settle_on(found[latest].points)
        for slot, stable in found.items():
            self._mark_contested(slot, stable)

    def _walk(self, search: DatumSearch, first: int) -> dict[int, StableSet]:
        """Search each slot from `first` on, and note how it stands."""
        history, found = self._history, {}
        for slot in range(first, len(history)):
            if history.footing[slot] != Footing.BLIND:
                stable = found[slot] = search.in_slot(slot)
                doubtful = stable.status in _DOUBTFUL
                history.footing[slot] = Footing.DOUBTFUL if doubtful else Footing.FIRM
                history.anchoring[slot] = stable.points | ~search.candidates
        return found

    def _search_all(self, search: DatumSearch) -> dict[int, StableSet]:
        """If the later slots agree with each other alone, the first is the faulty one."""
        footing = self._history.footing
        footing[0] = Footing.FIRM
        found = self._walk(search, 1)
        doubtful = all(stable.status in _DOUBTFUL for stable in found.values())
        if not doubtful or len(found) < 2 or self._rules.trust_baseline:
            return found
        footing[0] = Footing.DOUBTFUL
        again = self._walk(search, 1)
        if all(stable.status == "verified" for stable in list(again.values())[1:]):
            return again
        footing[0] = Footing.FIRM
        return self._walk(search, 1)

    def _mark_contested(self, slot: int, stable: StableSet) -> None:
        history = self._history
        contested: Array | bool = False
        if stable.status == "none":
            departure, _ = departures(history, slot)
            contested = within_reach(departure, stable.points, self._state.gain)
        elif stable.rivals:
            contested = contested_by_rivals(
                history,
                slot,
                [stable.points, *stable.rivals],
                self.basis,
                self.scatter,
                self._noise,
                self._level,
            )
        history.testable[slot] = history.count[slot].any(axis=1) & ~np.asarray(
            contested
        )

    def settle_on(self, points: Array) -> None:
        """Make the masked `points` the datum, and learn the shared errors on them."""
        state = self._state
        new_points = not np.array_equal(points, state.points)
        state.points = points.copy()
        in_use = state.fitted > 0
        alignment = self._choice() if new_points else self._alignment
        before = SharedVariances(state.fitted, state.scatter)
        if self._datum.defect:
            state.fitted, state.scatter = shared_variances(
                alignment,
                self._history,
                self._epoch,
                self._own_variance,
                self._lasting_variance,
                before,
            )
        changed = new_points or not np.array_equal(in_use, state.fitted > 0)
        if changed or not np.allclose(state.fitted, before.fitted, rtol=0.5):
            self._alignment = self._align(rescale=changed)
        self.changed |= changed

    def _choice(self) -> Alignment:
        """Weigh each datum point by its learned noise, with some of the usual one."""
        carriers = self._carriers(self._state.points) & (self._datum.defect > 0)
        own = self._own_variance
        history = self._history
        stated = np.diagonal(history.covariance, axis1=2, axis2=3) * history.count
        variance = np.ones(carriers.shape)
        drawn = max(_DRAWN / len(history), 0.1)
        vertical = np.array(self._rules.axes) == 2
        for group in (vertical, ~vertical):
            members = carriers & group
            if members.any():
                known = stated[:, members][stated[:, members] > 0]
                usual = max(known.mean() if len(known) else 1.0, _LEAST_VARIANCE)
                of_point = own[:, group].mean(axis=1, keepdims=True)
                variance[:, group] = usual + of_point + drawn * np.median(own[members])
        return Alignment(self.basis, carriers / variance, self._state.fitted)

    def _align(self, rescale: bool) -> Alignment:
        """Bring the history into the datum, and give the latest slot its covariance."""
        state, history = self._state, self._history
        alignment = self._choice()
        alignment.apply(history)
        blind = history.footing[-1] == Footing.BLIND
        used = self._epoch.free & (blind | used_coordinates(history)[-1])
        # A blind epoch could only be fitted on all its points.
        fit = replace(alignment, weight=1.0 * used) if blind else alignment
        covariance = fit.covariance(self._epoch, history.responses[-1], used)

        own = self._own_variance
        everywhere = np.ones_like(used)
        if not used[alignment.weight > 0].all():
            # With fewer datum points, more of their noise reaches the others.
            more = fit.passed_on(history, used, own)
            more -= alignment.passed_on(history, everywhere, own)
            covariance += (
                np.eye(own.shape[1]) * (more.clip(0) * self._epoch.free)[..., None]
            )
        if self._roughness > 1:
            turn = self._noise.turn * self._epoch.free[:, :, None]
            learned = (turn * self.scatter[:, None, :]) @ np.swapaxes(turn, 1, 2)
            covariance += (self._roughness - 1) * (covariance + learned)
        if rescale:
            _rescale_earlier(history, covariance)
            if self._baseline.covers(alignment.weight > 0):
                exact = alignment.covariance(
                    self._baseline, history.responses[0], self._baseline.free
                )
                history.covariance[0] = history.factor[0] * exact

        history.covariance[-1] = covariance
        history.note_variances()

        carriers = alignment.weight > 0
        if carriers.any() and not blind:
            variance = 1 / np.where(
                carriers, alignment.weight, alignment.weight[carriers].mean()
            )
            passed = alignment.passed_on(history, everywhere, variance) * self._free
            gain = passed.sum(axis=1) / np.maximum(
                (variance * self._free).sum(axis=1), 1e-300
            )
            state.gain = np.maximum(gain, _LEAST_GAIN)
            if state.fitted.any():
                shared = estimates_covariance(alignment, history, self._epoch, own)
                state.sigmas = np.sqrt(shared.diagonal())
        return alignment


def _rescale_earlier(history: History, new: Array) -> None:
    """Change the earlier slots' covariances as a new datum changes the latest one's.

    Their cofactors are not kept, so each keeps its size relative to the latest epoch.
    """
    both = (history.count[:-1] > 0) & (history.count[-1] > 0)
    variance = np.diagonal(history.covariance, axis1=2, axis2=3)
    theirs, latest = (
        (variance[:-1] * both).sum(axis=2),
        (variance[-1] * both).sum(axis=2),
    )
    slack = 1e-3 * np.trace(new, axis1=1, axis2=2) + 1e-12
    count = np.maximum(history.count[:-1].max(axis=2), 1.0)
    ratio = (theirs + slack / count) / (latest + slack)
    replaced = both[..., :, None] & both[..., None, :]
    untouched = ~both[..., :, None] & ~both[..., None, :]
    history.covariance[:-1] = (
        replaced * ratio[..., None, None] * new + untouched * history.covariance[:-1]
    )
