"""Search one slot for the reference points that held, under the series' own noise.

The slot is compared with the mean of the earlier ones, by the search that a pair of
epochs uses. Its covariance has the adjustments', each point's learned noise, and the
errors that sights share.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deformcore.comparison.congruence import Criteria
from deformcore.comparison.epoch_pair import MOST_CANDIDATES
from deformcore.comparison.stable_set.search import StableSet, stable_set
from deformcore.comparison.stable_set.subsets import Subsets
from deformcore.network import Array
from deformcore.series.history import History
from deformcore.series.noise.model import Noise, Span
from deformcore.series.verdicts import as_student

from .alignment import anchoring_counts
from .covariances import EpochCovariance

_DECISIVE = 12.0  # about the χ² at which the search leaves a point out
_MOST_CAUTION = 4.0  # times the learned variance, where that is poorly known


@dataclass(frozen=True, eq=False)
class DatumSearch:
    """All that the searches of one epoch share.

    Attributes
    ----------
    history, epoch : History, EpochCovariance
        The slots, and the latest epoch.
    candidates : array of bool, shape (points,)
        The reference points to search among.
    basis : array, shape (points, axes, defect)
        The free motions.
    places : array, shape (points, 2)
        East and north in metres, or NaN.
    noise, processes : Noise, array
        The learned noise, and the result of `slot_covariances`.
    gain : array, shape (points,)
        A point's learned variance over its own, to which the datum's noise adds.
    shared : array, shape (errors,)
        The variances of the shared errors.
    dof : int
        The degrees of freedom of the adjustments' variance, or 0 if it is known.
    criteria : Criteria
        The method and the level of the search.
    """

    history: History
    epoch: EpochCovariance
    candidates: Array
    basis: Array
    places: Array
    noise: Noise
    processes: Array
    gain: Array
    shared: Array
    dof: int
    criteria: Criteria

    def in_slot(self, slot: int) -> StableSet:
        """Search the `slot`. The masks of the result cover all points."""
        history = self.history
        counts = anchoring_counts(history)[:slot]
        compared = (history.count[slot] > 0) & counts.any(axis=0) & self._coordinates
        points = compared.any(axis=1)
        if not 0 < points.sum() <= MOST_CANDIDATES:
            return StableSet(self.candidates, "untested")

        shares = counts[:, compared] / counts[:, compared].sum(axis=0)
        raw = history.offset[:, compared] + np.einsum(
            "sck,sk->sc", history.responses[:, compared], history.amounts
        )
        difference = np.zeros(compared.shape)
        difference[compared] = raw[slot] - (shares * raw[:slot]).sum(axis=0)
        axes = compared.any(axis=0)
        basis = _carried(self.basis * compared[:, :, None])
        covariance = (
            self._of_adjustments(slot, compared, shares)
            + self._of_points(slot, compared, shares)
            + self._of_sights(slot, compared, shares)
        )
        # The motions drop out of every test, so their variance only makes this regular.
        motions = np.linalg.qr(basis[compared])[0]
        usual = covariance.diagonal().mean() + 1e-12
        covariance += usual * (motions @ motions.T + 1e-9 * np.eye(len(motions)))
        subsets = Subsets(
            displacement=difference[points][:, axes],
            covariance=covariance,
            basis=basis[points][:, axes],
            present=compared[points][:, axes],
            places=self.places[points],
            dof=self.dof,
        )
        found = stable_set(subsets, self.criteria.search, self.criteria.alpha)

        # Two points of four can agree by the shared errors alone, whatever they did.
        is_minority = 2 * found.points.sum() <= subsets.count
        if is_minority and self.shared.any() and subsets.rank(found.points) <= 2:
            return StableSet(self.candidates, "none")

        def with_the_rest(stay: Array) -> Array:
            mask = self.candidates.copy()
            mask[points] = stay
            return mask

        rivals = tuple(with_the_rest(rival) for rival in found.rivals)
        return StableSet(with_the_rest(found.points), found.status, rivals=rivals)

    @cached_property
    def _variance(self) -> Array:
        return np.diagonal(self.history.covariance, axis1=2, axis2=3)

    @cached_property
    def _coordinates(self) -> Array:
        """The candidates' coordinates, but for those that are held."""
        return self.candidates[:, None] & (self.epoch.free | self._variance.any(axis=0))

    @cached_property
    def _latest(self) -> Array:
        """The latest epoch's covariance of its candidates, in their datum."""
        measured = self._coordinates & self.epoch.free
        pinned = self.epoch.times(measured, np.eye(measured.sum()))[measured]
        motions = np.linalg.qr(_carried(self.basis * measured[:, :, None])[measured])[0]
        pinned = pinned - motions @ (motions.T @ pinned)
        return pinned - pinned @ motions @ motions.T

    def _of_adjustments(self, slot: int, compared: Array, shares: Array) -> Array:
        """Only the latest epoch's correlations are kept, so they stand for all."""
        measured = self._coordinates & self.epoch.free
        in_latest = measured[compared]
        variance = self._variance[:, compared]
        own, mean = variance[slot], (shares**2 * variance[:slot]).sum(axis=0)
        covariance = np.diag((own + mean) * ~in_latest)

        latest = self._latest[np.ix_(compared[measured], compared[measured])]
        now = variance[-1, in_latest]
        # A coordinate that the datum all but pins down says nothing of the ratio.
        slack = 0.05 * now.mean() + 1e-12 if len(now) else 0.0
        epochs = 1 / (shares**2 / self.history.sizes[:slot, None]).sum(axis=0)
        for theirs, count in ((own, np.ones_like(own)), (mean, epochs)):
            ratio = (theirs + slack / count)[in_latest] / (now + slack)
            covariance[np.ix_(in_latest, in_latest)] += latest * np.sqrt(
                np.outer(ratio, ratio)
            )
        return covariance

    def _of_points(self, slot: int, compared: Array, shares: Array) -> Array:
        contrast = np.zeros(len(self.history))
        contrast[:slot] = -shares.mean(axis=1)
        contrast[slot] = 1.0
        noise = self.noise
        caution = as_student(np.array(_DECISIVE), noise.dof[..., Span.JUMP]) / _DECISIVE
        variance = noise.of_contrast(contrast, self.processes) / self.gain[:, None]
        variance *= np.minimum(caution, _MOST_CAUTION)
        blocks = noise.blocks(variance)
        point, axis = np.nonzero(compared)
        return blocks[point[:, None], axis[:, None], axis] * (point[:, None] == point)

    def _of_sights(self, slot: int, compared: Array, shares: Array) -> Array:
        responses = self.history.responses[slot][compared]
        of_mean = (shares.mean(axis=1) ** 2 / self.history.sizes[:slot]).sum()
        return (1 + of_mean) * (responses * self.shared) @ responses.T


def _carried(basis: Array) -> Array:
    """The combinations of the motions that displace some coordinate of `basis`."""
    rows = basis.reshape(basis.shape[0] * basis.shape[1], basis.shape[2])
    strength, mix = np.linalg.eigh(rows.T @ rows)
    return basis @ mix[:, strength > 1e-10]
