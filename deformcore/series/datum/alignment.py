"""Fit every bin onto the datum points, and remove the errors that sights share.

The free motions are unconstrained unknowns. The shared errors are random effects: each
has a prior variance, and a variance of 0 leaves it out of the fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.state.history import History, Tie

from .covariances import Covariance

_ROUNDS = 3  # of fitting the bins to the means, and the means to the bins
_RIDGE = 1e-10
_REFRACTION = SharedError.REFRACTION


@dataclass(frozen=True, eq=False)
class Alignment:
    """One choice of datum for the whole history.

    Attributes
    ----------
    basis : array, shape (points, axes, defect)
        The free motions.
    weight : array, shape (points, axes)
        The inverse of each datum coordinate's variance in one epoch, and 0 for others.
    variances : array, shape (errors,)
        The prior variances of the shared errors.
    """

    basis: Array
    weight: Array
    variances: Array

    @property
    def defect(self) -> int:
        """The number of free motions."""
        return self.basis.shape[2]

    def design(self, responses: Array) -> Array:
        """Join the free motions and `responses` into (..., axes, unknowns)."""
        shape = (*responses.shape[:-1], self.defect)
        return np.concatenate([np.broadcast_to(self.basis, shape), responses], axis=-1)

    def fitters(self, responses: Array, used: Array) -> Array:
        """Compute the matrices that map the datum points' offsets to the unknowns.

        Parameters
        ----------
        responses : array, shape (bins, points, axes, errors)
            As in `History`.
        used : array of bool, shape (bins, points, axes)
            The coordinates that each bin is fitted on, if they have a weight.

        Returns
        -------
        array, shape (bins, unknowns, datum coordinates)
            The unknowns are the free motions, and then the shared errors.
        """
        rows, defect = self._rows, self.defect
        # Each shared error is counted in its own sigmas, so that its prior weight is 1.
        sigmas = np.append(np.ones(defect), np.sqrt(self.variances))
        design = np.empty((len(responses), len(rows), len(sigmas)))
        design[..., :defect] = self._motions
        design[..., defect:] = self._of_carriers(responses) * sigmas[defect:]
        weights = self._carrier_weights * self._of_carriers(used)
        weighted = np.swapaxes(design, 1, 2) * weights[:, None, :]
        prior = np.eye(len(sigmas))
        prior[:defect] *= _RIDGE * self.weight.max(initial=1.0)
        return np.linalg.solve(weighted @ design + prior, weighted) * sigmas[:, None]

    @cached_property
    def _rows(self) -> Array:
        """The datum coordinates, numbered through all points and axes."""
        return np.flatnonzero(self.weight)

    @cached_property
    def _motions(self) -> Array:
        return self.basis[self.weight > 0]

    @cached_property
    def _carrier_weights(self) -> Array:
        return self.weight.take(self._rows)

    def _of_carriers(self, values: Array) -> Array:
        """Select the datum coordinates from an array of (bins, points, axes, ...)."""
        shape = (len(values), self.weight.size, *values.shape[3:])
        return values.reshape(shape).take(self._rows, axis=1)

    def _lift(self, history: History) -> Array:
        """The response of each bin's datum coordinates to the refraction."""
        return self._of_carriers(history.responses)[..., _REFRACTION]

    def _counts(self, history: History) -> Array:
        """As `anchoring_counts`, for the datum coordinates alone."""
        points = self._rows // self.weight.shape[1]
        firm = _firmly_anchoring(history).take(points, axis=1)
        return self._of_carriers(history.count) * firm

    def estimate(self, history: History, lasting: float) -> Array:
        """Estimate each bin's remaining motion and total shared errors.

        `lasting` is from `lasting_refraction`. Returns (bins, unknowns).
        """
        fitters = self.fitters(history.responses, used_coordinates(history))
        raw = self._raw(history)
        if not self._sights_change(history):
            return self._fitted(history, fitters, raw)
        raw = raw - lasting * self._lift(history)
        unknowns = _times(fitters, raw - self._means(history, fitters, raw))
        unknowns[:, self.defect + _REFRACTION] += lasting
        return unknowns

    def _sights_change(self, history: History) -> bool:
        """Whether a lasting refraction could show between the bins.

        It does when a station is added, removed or moved.
        """
        if not history.responses.shape[-1]:
            return False
        weights = self._weights(history)
        lift = self._lift(history)
        mean = (weights * lift).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
        return (weights * (lift - mean) ** 2).sum() > tuning.LASTING_REFRACTION**-2

    def have_latest_sights(self, history: History) -> Array:
        """Mask the bins that respond to the refraction as the latest one does."""
        if not self._sights_change(history):
            return np.ones(len(history), bool)
        measured = self._of_carriers(history.count) > 0
        weights = self._carrier_weights * (measured & measured[-1])
        lift = self._lift(history)
        apart = (weights * (lift - lift[-1]) ** 2).sum(axis=1)
        return apart < tuning.LASTING_REFRACTION**-2

    def _weights(self, history: History) -> Array:
        """The weight of each bin's datum coordinates in their mean positions."""
        return self._counts(history) * self._carrier_weights

    def _raw(self, history: History) -> Array:
        """The datum coordinates of each bin, with the shared errors put back."""
        responses = self._of_carriers(history.responses)
        return self._of_carriers(history.offset) + _times(responses, history.amounts)

    def _fitted(self, history: History, fitters: Array, raw: Array) -> Array:
        """Alternately average the points' positions and fit the bins to the means.

        This is quick, but may diverge if the bins respond differently to an error.
        """
        responses, counts = self._of_carriers(history.responses), self._counts(history)
        shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
        anchored = counts.any(axis=1) * history.sizes
        unknowns = np.hstack([np.zeros((len(history), self.defect)), history.amounts])
        for _ in range(_ROUNDS):
            moves, amounts = unknowns[:, : self.defect], unknowns[:, self.defect :]
            # An error common to all epochs cannot be separated from the coordinates.
            amounts = amounts - anchored @ amounts / max(anchored.sum(), 1)
            placed = raw - moves @ self._motions.T - _times(responses, amounts)
            mean = (shares * placed).sum(axis=0)
            unknowns = _times(fitters, raw - mean)
        return unknowns

    def _means(self, history: History, fitters: Array, offsets: Array) -> Array:
        """Solve for the mean positions exactly, with the bins' unknowns eliminated."""
        weights = self._weights(history)
        design = self.design(history.responses)[:, self.weight > 0]
        taken = np.tensordot(weights[..., None] * design, fitters, ([0, 2], [0, 1]))
        normal = np.diag(weights.sum(axis=0)) - taken
        right = self._weighted_residuals(history, fitters, offsets).sum(axis=0)
        return np.linalg.lstsq(normal, right, rcond=1e-9)[0]

    def _weighted_residuals(
        self, history: History, fitters: Array, offsets: Array
    ) -> Array:
        design = self.design(history.responses)[:, self.weight > 0]
        residuals = offsets - _times(design, _times(fitters, offsets))
        return self._weights(history) * residuals

    def lasting_refraction(self, history: History) -> float:
        """Estimate the refraction common to all epochs, such as uncorrected curvature.

        The coordinates absorb it while the sights stay the same.
        """
        if not self._sights_change(history):
            return 0.0
        fitters = self.fitters(history.responses, used_coordinates(history))
        lift = self._lift(history)
        # Its pattern is what neither the mean positions nor the bins' unknowns take.
        lift = lift - self._means(history, fitters, lift)
        pattern = self._weighted_residuals(history, fitters, lift)
        information = (pattern * lift).sum() + tuning.LASTING_REFRACTION**-2
        return float((pattern * self._raw(history)).sum() / information)

    def correction(self, history: History) -> tuple[Array, Array]:
        """Return the arguments of `History.shift` that bring all bins into this datum.

        The first bin is not shifted or rotated.
        """
        unknowns = self.estimate(history, self.lasting_refraction(history))
        moves, amounts = unknowns[:, : self.defect], unknowns[:, self.defect :]
        moves = moves * np.any(used_coordinates(history), axis=(1, 2))[:, None]
        bins, coordinates = len(history), self.weight.size
        shift = (moves - moves[0]) @ self.basis.reshape(coordinates, self.defect).T
        responses = history.responses.reshape(bins, coordinates, amounts.shape[1])
        shift += _times(responses, amounts - history.amounts)
        return -shift.reshape(history.offset.shape), amounts

    def transformed(self, errors: Covariance, responses: Array, used: Array) -> InDatum:
        """Transform an epoch's covariance, `errors`, to this datum.

        `responses` (points, axes, errors) and `used` (points, axes) are as in
        `fitters`, for that epoch's bin.
        """
        carriers = self.weight > 0
        fitter = self.fitters(responses[None], used[None])[0]
        design = self.design(responses) * errors.free[:, :, None]
        with_unknowns = errors.times(carriers, fitter.T)
        of_unknowns = fitter @ with_unknowns[carriers]
        return InDatum(errors, design, with_unknowns - design @ of_unknowns / 2)


@dataclass(frozen=True, eq=False)
class InDatum:
    """A covariance in a datum, Q - DL' - LD': Q is `errors`, D `design`, L `lever`."""

    errors: Covariance
    design: Array
    lever: Array

    @property
    def blocks(self) -> Array:
        """Each point's own block, shaped (points, axes, axes)."""
        cross = self.design @ np.swapaxes(self.lever, 1, 2)
        return self.errors.blocks - cross - np.swapaxes(cross, 1, 2)

    def among(self, rows: Array) -> Array:
        """Return the covariance of the points `rows`, each with all its axes."""
        chosen = np.zeros(self.errors.free.shape, bool)
        chosen[rows] = True
        size = int(chosen.sum())
        place = np.cumsum(chosen).reshape(chosen.shape) - 1
        unit = np.eye(size)[:, place[rows].ravel()]
        own = self.errors.times(chosen, unit)[rows].reshape(size, size)
        design, lever = (a[rows].reshape(size, -1) for a in (self.design, self.lever))
        cross = design @ lever.T
        return own - cross - cross.T


def stations_change(history: History) -> bool:
    """Return whether the set of stations differs between the bins."""
    own_errors = np.abs(history.responses[..., len(SharedError) :]).sum((1, 2)) > 0
    return not (own_errors == own_errors[0]).all()


def used_coordinates(history: History) -> Array:
    """Mask the coordinates that each bin is fitted on, if they have a datum weight."""
    # A doubtful bin adds nothing to the mean positions, and is fitted on all points.
    points = history.anchoring | (history.tie == Tie.DOUBTFUL)[:, None]
    points &= (history.tie != Tie.NONE)[:, None]
    present = history.count > 0
    known = (present & _on_each_axis(_firmly_anchoring(history), present)).any(axis=0)
    return present & _on_each_axis(points, present) & known


def _on_each_axis(points: Array, like: Array) -> Array:
    """Repeat a mask of points. On so short an axis, broadcasting would be slow."""
    return np.repeat(points, like.shape[2]).reshape(like.shape)


def anchoring_counts(history: History) -> Array:
    """Return how many epochs each bin adds to each coordinate's mean in the datum."""
    return history.count * _on_each_axis(_firmly_anchoring(history), history.count)


def _firmly_anchoring(history: History) -> Array:
    """Mask the positions that count towards the means: (bins, points)."""
    return history.anchoring & history.is_firm[:, None]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
