"""Bring the history into the datum of some reference points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from deformcore.comparison.stable_set.search import Status
from deformcore.network import Array
from deformcore.series.least_squares import ratio
from deformcore.series.noise.model import Noise
from deformcore.series.noise.processes import Processes
from deformcore.series.rules import MM
from deformcore.series.state.ends import Ends
from deformcore.series.state.growing import Growing, per_point
from deformcore.series.state.history import History, Tie
from deformcore.series.trajectories import along, along_site_axes

from .alignment import Alignment, InDatum, used_coordinates
from .covariances import Covariance, OwnCovariance
from .geometry import Geometry
from .shared_errors import SharedErrors

_LEAST_VARIANCE = 1e-4  # mm², so that no weight is infinite
_LEAST_GAIN = 0.05  # so that no noise is infinite


@dataclass(eq=False, kw_only=True)
class DatumState(Growing):
    """The datum that the history is in, and what it does to each point's errors.

    Attributes
    ----------
    points : array of bool, shape (points,)
        The reference points that define it.
    status : {"verified", "ambiguous", "untested", "none"}
        How far it can be trusted in the latest epoch.
    weight, fitted : array
        The `weight` and the `variances` of its `Alignment`.
    gain : array, shape (points, axes, axes)
        A point's covariance in this datum, if all have independent unit variances.
    leak : array, shape (points, axes, axes)
        What estimating the shared errors adds to one epoch's covariance, in mm².
    unseen : array, shape (points, axes, axes)
        The covariance from shared errors that the datum points cannot determine.
    """

    points: Array = per_point(False)
    status: Status
    weight: Array = per_point(0.0)
    fitted: Array
    gain: Array = per_point(0.0)
    leak: Array = per_point(0.0)
    unseen: Array = per_point(0.0)

    @classmethod
    def empty(cls, axes: int) -> DatumState:
        """Return an instance with no points."""
        return cls(
            points=np.zeros(0, bool),
            status="untested",
            weight=np.zeros((0, axes)),
            fitted=np.zeros(0),
            gain=np.zeros((0, axes, axes)),
            leak=np.zeros((0, axes, axes)),
            unseen=np.zeros((0, axes, axes)),
        )

    def add_points(self, count: int) -> None:
        """Append `count` points, with a gain of 1."""
        super().add_points(count)
        self.gain[-count:] = np.eye(self.gain.shape[1])

    def gain_along(self, turn: Array) -> Array:
        """Return the factor by which the datum scales each variance, along `turn`."""
        return along(turn, self.gain).clip(_LEAST_GAIN)

    def added(self, floor: float) -> Array:
        """Return `leak` plus the covariance of the user's least sigma, in mm².

        That sigma, `floor`, is in metres.
        """
        shortfall = (1 - np.diagonal(self.gain, axis1=1, axis2=2)).clip(0)
        at_least_own = self.gain + np.eye(self.gain.shape[1]) * shortfall[..., None]
        return self.leak + (MM * floor) ** 2 * at_least_own


@dataclass(frozen=True, eq=False)
class DatumFit:
    """The latest epoch's fit to a datum, with the points weighted by `noise`.

    Its methods shift `history` and `ends` in place.
    """

    geometry: Geometry
    history: History
    ends: Ends
    noise: Noise
    processes: Processes

    def alignment(self, datum: DatumState) -> Alignment:
        """Return the alignment for a datum."""
        return Alignment(self.geometry.basis, datum.weight, datum.fitted)

    def own_variance(self, datum: DatumState) -> Array:
        """Return each coordinate's noise variance, without the effect of the datum."""
        turn = self.noise.turn
        own = self.noise.variances @ self.processes.scatter / datum.gain_along(turn)
        return along_site_axes(turn, own) + (MM * self.geometry.rules.noise) ** 2

    def shared_errors(self, datum: DatumState) -> SharedErrors:
        """Return the estimator of the shared errors in a datum."""
        epoch, own = self.geometry.epoch, self.own_variance(datum)
        return SharedErrors(self.alignment(datum), self.history, epoch, own)

    def enter(self, datum: DatumState, trusted: Array) -> DatumState:
        """Fit a new epoch to the datum, adding the `trusted` points if necessary."""
        geometry, history = self.geometry, self.history
        known = self.ends.first_seen < history.epoch
        is_new = self.ends.first_seen.max(axis=1) == history.epoch
        points = (datum.points | is_new) & geometry.references
        if not geometry.can_place_epoch(points, known):
            if geometry.can_place_epoch(points | trusted, known):
                points = points | trusted
            else:
                history.set_tie(-1, Tie.NONE)
                history.set_testable(-1, False)
        fitted = np.pad(datum.fitted, (0, history.amounts.shape[1] - len(datum.fitted)))
        datum = replace(datum, points=points, fitted=fitted)
        return self._aligned(replace(datum, weight=self._weights(datum)), is_new=False)

    def move_to(self, datum: DatumState, points: Array) -> DatumState:
        """Change to the datum of `points`, and estimate the shared errors again."""
        is_new = not np.array_equal(points, datum.points)
        moved = replace(datum, points=points)
        if is_new:
            moved.weight = self._weights(moved)
        if self.geometry.defect and len(datum.fitted):
            moved.fitted = self.shared_errors(moved).variances()
        is_unchanged = not is_new and np.array_equal(moved.fitted, datum.fitted)
        is_left_out = (self.history.testable[-1] & ~self.history.anchoring[-1]) & points
        if is_unchanged and not is_left_out.any():
            return moved
        return self._aligned(moved, is_new)

    def _weights(self, datum: DatumState) -> Array:
        """Weight each datum coordinate by 1 / (mean stated variance + its noise)."""
        geometry, history = self.geometry, self.history
        carriers = geometry.carriers(datum.points) & (geometry.defect > 0)
        own = self.own_variance(datum)
        stated = history.variance[:, carriers] * history.count[:, carriers]
        variance = np.ones(carriers.shape)
        for group in np.unique(geometry.groups[carriers]):
            alike = geometry.groups == group
            known = stated[(stated > 0) & alike[carriers]]
            usual = max(known.mean() if len(known) else 1.0, _LEAST_VARIANCE)
            of_point = ratio((own * alike).sum(axis=1), alike.sum(axis=1))
            variance = np.where(alike, usual + of_point[:, None], variance)
        return carriers / variance

    def placed(self, alignment: Alignment, errors: Covariance) -> InDatum:
        """Transform a covariance of the latest epoch to the datum of `alignment`."""
        history, measured = self.history, self.geometry.epoch.free
        used = measured & used_coordinates(history)[-1]
        if history.tie[-1] == Tie.NONE:  # it was fitted on all its points
            alignment, used = replace(alignment, weight=1.0 * measured), measured
        return alignment.transformed(errors, history.responses[-1], used)

    def _aligned(self, datum: DatumState, is_new: bool) -> DatumState:
        """Shift the history, and give the latest bin its covariance.

        If the datum `is_new`, the earlier bins' covariances are updated too.
        """
        geometry, history = self.geometry, self.history
        alignment = self.alignment(datum)
        correction, amounts = alignment.correction(history)
        history.shift(correction, amounts)
        self.ends.shift(correction, history)

        rigid = replace(alignment, variances=0 * alignment.variances)
        own = self.own_variance(datum)
        stated = self.placed(rigid, geometry.epoch).blocks
        roughness = ratio(np.ones(1), history.count[-1].max(axis=1))[:, None, None]
        if is_new:
            history.follow_datum(stated * roughness)
            if geometry.baseline.covers(alignment.weight > 0):
                baseline = geometry.baseline
                first = rigid.transformed(baseline, history.responses[0], baseline.free)
                history.set_covariance(0, history.factor[0] * first.blocks)
        history.set_covariance(-1, (stated + self._for_lack(rigid, own)) * roughness)
        self.ends.note_variances(history)
        if history.tie[-1] == Tie.NONE or not alignment.weight.any():
            return datum
        return self._with_effects(datum, alignment, stated)

    def _of_own(self, alignment: Alignment, variance: Array, used: Array) -> Array:
        """Propagate independent variances through a fit on the `used` coordinates."""
        blocks = np.eye(variance.shape[1]) * variance[..., None]
        errors = OwnCovariance(blocks, self.geometry.free)
        return alignment.transformed(errors, self.history.responses[-1], used).blocks

    def _for_lack(self, alignment: Alignment, own: Array) -> Array | float:
        """The extra covariance of an epoch that lacks some of the datum points."""
        measured = self.geometry.epoch.free
        used = measured & used_coordinates(self.history)[-1]
        if used[alignment.weight > 0].all() or self.history.tie[-1] == Tie.NONE:
            return 0.0
        more = self._of_own(alignment, own, used)
        more -= self._of_own(alignment, own, self.geometry.free)
        return _positive(more) * measured[:, :, None] * measured[:, None, :]

    def _with_effects(
        self, datum: DatumState, alignment: Alignment, stated: Array
    ) -> DatumState:
        """The datum with `gain`, `leak` and `unseen` updated."""
        geometry, epoch = self.geometry, self.geometry.epoch
        gain = self._of_own(alignment, 1.0 * geometry.free, geometry.free)
        datum = replace(datum, gain=gain, leak=datum.leak * alignment.variances.any())
        measured = epoch.free.any(axis=1)
        if alignment.variances.any():
            leak = self.placed(alignment, epoch).blocks - stated
            datum.leak[measured] = _positive(leak[measured])
        if self.history.responses[-1].any():
            datum.unseen = self.shared_errors(datum).unseen()
        return datum


def _positive(blocks: Array) -> Array:
    """Set the negative eigenvalues of symmetric matrices to 0."""
    sizes, directions = np.linalg.eigh(blocks)
    return directions * sizes.clip(0)[:, None] @ np.swapaxes(directions, 1, 2)
