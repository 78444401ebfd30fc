"""Bring the history into the datum of some reference points, in one epoch."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.series.history import Footing, History
from deformcore.series.noise.model import Noise, scatter_of
from deformcore.series.noise.processes import (
    slot_covariances,
)
from deformcore.series.roster import Roster
from deformcore.series.rules import Rules

from .alignment import Alignment, used_coordinates
from .covariances import BaselineCovariance, EpochCovariance
from .shared_errors import (
    SharedVariances,
    errors_covariance,
    shared_variances,
)
from .state import DatumState

_LEAST_VARIANCE = 1e-4  # mm², so that no weight is infinite
_LEAST_GAIN = 0.2
_DRAWN = 4.0  # slots at which a point's own noise counts as much as the usual one


class DatumFitter:
    """The fit to the datum in one epoch, which has just been given its slot.

    On creation it brings that slot into the datum as it stood.

    Parameters
    ----------
    state, history : DatumState, History
        The parts of the monitor that it changes.
    roster, noise, baseline : Roster, Noise, BaselineCovariance
        The parts that it reads.
    epoch : EpochCovariance
        The latest epoch.
    rules : Rules
        The monitor's settings.

    Attributes
    ----------
    basis : array, shape (points, axes, defect)
        The free motions.
    free : array of bool, shape (points, axes)
        The coordinates that are not held.
    references : array of bool, shape (points,)
        The reference points that have such coordinates.
    alignment : Alignment
        The datum that the history is in.
    changed : bool
        Whether its points, or the errors taken out, changed since this was last reset.
    roughness : float
        The latest epoch's variance, over the usual one.
    """

    def __init__(
        self,
        state: DatumState,
        history: History,
        roster: Roster,
        noise: Noise,
        baseline: BaselineCovariance,
        epoch: EpochCovariance,
        rules: Rules,
    ) -> None:
        self.state = state
        self.history = history
        self.roster = roster
        self.noise = noise
        self.epoch = epoch
        self.rules = rules
        self._baseline = baseline
        self.roughness = 1.0
        self._datum = roster.datum()
        self.free = roster.free[:, rules.axes]
        self.references = roster.reference & self.free.any(axis=1)
        self.basis = (
            self._datum.basis(roster.origin)[:, rules.axes] * self.free[..., None]
        )
        self.changed = False

        state.take_errors(history.amounts.shape[1], epoch.placed.solution)
        state.searched = bool(
            rules.criteria.search and self._datum.defect and len(history) > 1
        )
        is_new = history.first_seen.max(axis=1) == history.epoch
        state.points = (state.points | (is_new & ~state.barred)) & self.references
        if not self._can_place_epoch(state.points):
            with_the_doubtful = state.points | (self.references & ~state.barred)
            if self._can_place_epoch(with_the_doubtful):
                state.points = with_the_doubtful
            else:
                history.footing[-1] = Footing.BLIND
                history.testable[-1] = False
        self._align(rescale=False)

    @cached_property
    def processes(self) -> Array:
        """The result of `slot_covariances`."""
        return slot_covariances(self.history)

    @property
    def scatter(self) -> Array:
        """The learned variance of one epoch, along each point's own axes."""
        return self.noise.variances @ scatter_of(self.processes)

    @property
    def own_variance(self) -> Array:
        """Each coordinate's learned variance, without what the datum adds."""
        return self.noise.along_site_axes(self.scatter) / self.state.gain[:, None]

    @property
    def _lasting_variance(self) -> Array:
        """The variance of white noise that would blur a lasting change as much."""
        sizes = self.history.sizes
        later = np.cumsum(sizes) > sizes.sum() / 2
        if later.all():
            return self.own_variance
        contrast = sizes * (later / (sizes @ later) - ~later / (sizes @ ~later))
        variance = self.noise.of_contrast(contrast, self.processes)
        variance = variance / (contrast**2 / sizes).sum()
        return self.noise.along_site_axes(variance) / self.state.gain[:, None]

    def _carriers(self, points: Array) -> Array:
        """The points' coordinates, with those of the others if they are too few."""
        free = self.roster.free
        mask = self._datum.widened(self.roster.origin, free & points[:, None], free)
        return mask[:, self.rules.axes]

    def _rank(self, coordinates: Array) -> int:
        rows = self.basis[coordinates]
        return int((np.linalg.eigvalsh(rows.T @ rows) > 1e-10).sum())

    def _can_carry(self, points: Array) -> bool:
        """Whether these points fix every free motion."""
        return self._rank(self.free & points[:, None]) == self._rank(self.free)

    def _can_place_epoch(self, points: Array) -> bool:
        """Whether the latest epoch has enough of these points to be fitted on them."""
        known = self.history.first_seen < self.history.epoch
        if not self._can_carry(points & known.any(axis=1)):
            return True  # the other points have had to help all along
        measured = self.epoch.free & known
        return self._rank(self._carriers(points) & measured) == self._rank(measured)

    def can_do_without(self, barred: Array) -> bool:
        """Return whether the points not `barred` are a majority that checks itself."""
        trusted = self.references & ~barred
        coordinates = (self.free & trusted[:, None]).sum()
        return bool(
            2 * trusted.sum() > self.references.sum()
            and coordinates > self._datum.defect
            and self._can_carry(trusted)
        )

    def distrust_epoch(self, roughness: float) -> None:
        """Give the latest epoch `roughness` times its usual variance everywhere."""
        self.roughness = roughness
        self._align(rescale=False)

    def settle_on(self, points: Array) -> None:
        """Make the masked `points` the datum, and learn the shared errors on them."""
        state = self.state
        new_points = not np.array_equal(points, state.points)
        state.points = points.copy()
        in_use = state.fitted > 0
        alignment = self._choice() if new_points else self.alignment
        before = SharedVariances(state.fitted, state.scatter)
        if self._datum.defect:
            state.fitted, state.scatter = shared_variances(
                alignment,
                self.history,
                self.epoch,
                self.own_variance,
                self._lasting_variance,
                before,
            )
        changed = new_points or not np.array_equal(in_use, state.fitted > 0)
        if changed or not np.allclose(state.fitted, before.fitted, rtol=0.5):
            self._align(rescale=new_points)
        self.changed |= changed

    def _choice(self) -> Alignment:
        """Weigh each datum point by its learned noise, with some of the usual one."""
        carriers = self._carriers(self.state.points) & (self._datum.defect > 0)
        own = self.own_variance
        history = self.history
        stated = np.diagonal(history.covariance, axis1=2, axis2=3) * history.count
        variance = np.ones(carriers.shape)
        drawn = max(_DRAWN / len(history), 0.1)
        vertical = np.array(self.rules.axes) == 2
        for group in (vertical, ~vertical):
            members = carriers & group
            if members.any():
                known = stated[:, members][stated[:, members] > 0]
                usual = max(known.mean() if len(known) else 1.0, _LEAST_VARIANCE)
                of_point = own[:, group].mean(axis=1, keepdims=True)
                variance[:, group] = usual + of_point + drawn * np.median(own[members])
        return Alignment(self.basis, carriers / variance, self.state.fitted)

    def _align(self, rescale: bool) -> None:
        """Bring the history into the datum, and give the latest slot its covariance.

        With `rescale`, the earlier slots' covariances follow the change of datum too.
        """
        state, history = self.state, self.history
        self.alignment = alignment = self._choice()
        alignment.apply(history)
        without_errors = replace(alignment, variances=0 * alignment.variances)
        plain = self._latest_covariance(without_errors)
        if rescale:
            _rescale_earlier(history, plain)
            if self._baseline.covers(alignment.weight > 0):
                first = without_errors.covariance(
                    self._baseline, history.responses[0], self._baseline.free
                )
                history.plain[0] = history.factor[0] * first
        covariance = plain
        if alignment.variances.any():
            covariance = self._latest_covariance(alignment)
        self._set_covariances(plain, covariance)
        history.note_variances()
        if alignment.weight.any() and history.footing[-1] != Footing.BLIND:
            state.gain = self._gain()
            if state.fitted.any():
                own = self.own_variance
                state.covariance = errors_covariance(
                    alignment, history, self.epoch, own
                )

    def _set_covariances(self, plain: Array, covariance: Array) -> None:
        """Give every slot what taking the shared errors out adds to the latest one.

        That is worked out anew from `History.plain` each time. Errors come into use
        and go again, and a covariance that followed them step by step would drift.
        """
        history = self.history
        history.plain[-1] = plain
        if not self.alignment.variances.any():
            history.leak[:] = 0.0
        elif history.footing[-1] != Footing.BLIND and self.roughness == 1:
            measured = self.epoch.free.any(axis=1)
            sizes, directions = np.linalg.eigh((covariance - plain)[measured])
            added = directions * sizes.clip(0)[:, None] @ np.swapaxes(directions, 1, 2)
            history.leak[measured] = added / history.factor[-1]
        present = history.count > 0
        root = np.sqrt(history.factor[:, None, None] * present / history.count.clip(1))
        history.covariance = history.plain + history.leak * (
            root[..., :, None] * root[..., None, :]
        )
        history.covariance[-1] = covariance

    def placement(self, usual: Alignment | None = None) -> tuple[Alignment, Array]:
        """Return how the latest epoch is fitted, given the `usual`, and on what."""
        usual, measured = usual or self.alignment, self.epoch.free
        if self.history.footing[-1] == Footing.BLIND:  # it was fitted on all its points
            return replace(usual, weight=1.0 * measured), measured
        return usual, measured & used_coordinates(self.history)[-1]

    def _latest_covariance(self, usual: Alignment) -> Array:
        history, measured = self.history, self.epoch.free
        actual, used = self.placement(usual)
        covariance = actual.covariance(self.epoch, history.responses[-1], used)
        if not used[usual.weight > 0].all():
            # With fewer datum points, more of their noise reaches the others.
            own = self.own_variance
            more = actual.passed_on(history, used, own)
            more -= usual.passed_on(history, self.free, own)
            covariance += np.eye(own.shape[1]) * (more.clip(0) * measured)[..., None]
        if self.roughness > 1:
            learned = self.noise.blocks(self.scatter)
            learned *= measured[:, :, None] & measured[:, None, :]
            covariance += (self.roughness - 1) * (covariance + learned)
        return covariance

    def _gain(self) -> Array:
        """What the datum makes of each point's variance, if it is like the others'."""
        weight = self.alignment.weight
        variance = self.free / np.where(weight > 0, weight, weight[weight > 0].mean())
        passed = self.alignment.passed_on(self.history, self.free, variance) * self.free
        gain = passed.sum(axis=1) / np.maximum(variance.sum(axis=1), _LEAST_VARIANCE)
        return np.maximum(gain, _LEAST_GAIN)


def _rescale_earlier(history: History, new: Array) -> None:
    """Change the earlier slots' covariances as a new datum changes the latest one's.

    Their cofactors are not kept, so each keeps its size relative to the latest epoch.
    """
    both = (history.count[:-1] > 0) & (history.count[-1] > 0)
    variance = np.diagonal(history.plain, axis1=2, axis2=3)
    theirs, latest = (
        (variance[:-1] * both).sum(axis=2),
        (variance[-1] * both).sum(axis=2),
    )
    slack = 1e-3 * np.trace(new, axis1=1, axis2=2) + 1e-12
    count = np.maximum(history.count[:-1].max(axis=2), 1.0)
    ratio = (theirs + slack / count) / (latest + slack)
    replaced = both[..., :, None] & both[..., None, :]
    untouched = ~both[..., :, None] & ~both[..., None, :]
    history.plain[:-1] = (
        replaced * ratio[..., None, None] * new + untouched * history.plain[:-1]
    )
