"""Search one bin for the stable reference points, under the series' learned noise.

The bin is compared with the mean of the earlier ones, by the search that a pair of
epochs uses. The covariance is the sum of three parts: the adjustments, each point's
learned noise, and the shared errors.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deformcore.comparison.pair_search import MOST_CANDIDATES
from deformcore.comparison.stable_set.search import StableSet, stable_sets
from deformcore.comparison.stable_set.subsets import Subsets
from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.noise.processes import Process
from deformcore.series.rules import MM
from deformcore.series.trajectories import along_by_bin, as_blocks

from .alignment import anchoring_counts
from .fit import DatumFit, DatumState
from .shared_errors import ordinary_variances


@dataclass(frozen=True, eq=False)
class DatumSearch:
    """The search for the stable set among the `candidates`."""

    fit: DatumFit
    datum: DatumState
    candidates: Array

    def in_bin(self, number: int) -> StableSet:
        """Search one bin. The masks in the result cover all points."""
        history, geometry = self.fit.history, self.fit.geometry
        counts = anchoring_counts(history)[:number]
        compared = (history.count[number] > 0) & counts.any(axis=0) & self._coordinates
        points = compared.any(axis=1)
        if not 0 < points.sum() <= MOST_CANDIDATES:
            return StableSet(self.candidates, "untested")

        shares = counts[:, compared] / counts[:, compared].sum(axis=0)
        raw = history.offset[:, compared] + np.einsum(
            "sck,sk->sc", history.responses[:, compared], history.amounts
        )
        difference = np.zeros(compared.shape)
        difference[compared] = raw[number] - (shares * raw[:number]).sum(axis=0)
        axes = compared.any(axis=0)
        basis = _carried(geometry.basis * compared[:, :, None])
        covariance = (
            self._of_adjustments(number, compared, shares)
            + self._of_points(number, compared, shares)
            + self._of_sights(number, compared, shares)
        )
        # A rough epoch's variance is itself only roughly known.
        covariance /= np.sqrt(min(history.count[number].max(), 1.0))
        # Variance along the free motions changes no test. It makes this invertible.
        motions = np.linalg.qr(basis[compared])[0]
        usual = covariance.diagonal().mean() + 1e-12
        covariance += usual * (motions @ motions.T + 1e-9 * np.eye(len(motions)))
        (subsets,) = Subsets.of_each(
            displacements=difference[points][:, axes][None],
            covariances=covariance[None],
            dofs=[geometry.dof],
            basis=basis[points][:, axes],
            present=compared[points][:, axes],
            places=geometry.roster.origin[points, :2],
        )
        criteria = geometry.rules.criteria
        (found,) = stable_sets([subsets], criteria.search, criteria.alpha)
        # Shared errors can make two points of four agree, even if they have moved.
        is_minority = 2 * found.points.sum() <= subsets.count
        if is_minority and len(self.datum.fitted) and subsets.rank(found.points) <= 2:
            return StableSet(self.candidates, "none")

        def with_the_rest(stay: Array) -> Array:
            mask = self.candidates.copy()
            mask[points] = stay
            return mask

        rivals = tuple(with_the_rest(rival) for rival in found.rivals)
        return StableSet(with_the_rest(found.points), found.status, rivals=rivals)

    @cached_property
    def _coordinates(self) -> Array:
        """A mask of the candidates' coordinates that are not held fixed."""
        return self.candidates[:, None] & (
            self.fit.geometry.epoch.free | self.fit.history.variance.any(axis=0)
        )

    @cached_property
    def _latest(self) -> Array:
        """The latest epoch's covariance of its candidates, in their datum."""
        measured = self._coordinates & self.fit.geometry.epoch.free
        pinned = self.fit.geometry.epoch.times(measured, np.eye(measured.sum()))[
            measured
        ]
        motions = np.linalg.qr(
            _carried(self.fit.geometry.basis * measured[:, :, None])[measured]
        )[0]
        pinned = pinned - motions @ (motions.T @ pinned)
        return pinned - pinned @ motions @ motions.T

    def _of_adjustments(self, number: int, compared: Array, shares: Array) -> Array:
        """The adjustments' part. All epochs are given the latest one's correlations."""
        measured = self._coordinates & self.fit.geometry.epoch.free
        in_latest = measured[compared]
        variance = self.fit.history.variance[:, compared]
        own, mean = variance[number], (shares**2 * variance[:number]).sum(axis=0)
        covariance = np.diag((own + mean) * ~in_latest)

        latest = self._latest[np.ix_(compared[measured], compared[measured])]
        now = variance[-1, in_latest]
        # This keeps the ratio stable where the datum makes a variance almost 0.
        slack = 0.05 * now.mean() + 1e-12 if len(now) else 0.0
        epochs = 1 / (shares**2 / self.fit.history.sizes[:number, None]).sum(axis=0)
        for theirs, count in ((own, np.ones_like(own)), (mean, epochs)):
            ratio = (theirs + slack / count)[in_latest] / (now + slack)
            covariance[np.ix_(in_latest, in_latest)] += latest * np.sqrt(
                np.outer(ratio, ratio)
            )
        return covariance

    def _of_points(self, number: int, compared: Array, shares: Array) -> Array:
        """The points' part: the largest plausible noise, plus `Rules.noise`."""
        history, noise = self.fit.history, self.fit.noise
        contrast = np.zeros(len(history))
        contrast[:number] = -shares.mean(axis=1)
        contrast[number] = 1.0
        rows = np.flatnonzero(compared.any(axis=1))
        count = history.count[:, rows].max(axis=2).mean(axis=1)
        of_processes = self.fit.processes.of_contrast(contrast, count)
        turn = noise.turn[rows]
        stated = along_by_bin(turn, history.covariance[:, rows]) @ contrast**2
        shown = stated + noise.variances[rows] @ of_processes
        largest = noise.largest(rows, shown, of_processes, tuning.SEARCH_CHI_SQUARE)
        own = (largest - stated).clip(0) / self.datum.gain_along(noise.turn)[rows]
        own += (MM * self.fit.geometry.rules.noise) ** 2 * of_processes[Process.WHITE]
        point, axis = np.nonzero(compared[rows])
        blocks = as_blocks(turn, own)
        return blocks[point[:, None], axis[:, None], axis] * (point[:, None] == point)

    def _of_sights(self, number: int, compared: Array, shares: Array) -> Array:
        history, fitted = self.fit.history, self.datum.fitted
        responses = history.responses[number][compared]
        of_mean = (shares.mean(axis=1) ** 2 / history.sizes[:number]).sum()
        variances = np.maximum(ordinary_variances(len(fitted)), fitted)
        return (1 + of_mean) * (responses * variances) @ responses.T


def _carried(basis: Array) -> Array:
    """The combinations of the motions that displace some coordinate of `basis`."""
    rows = basis.reshape(basis.shape[0] * basis.shape[1], basis.shape[2])
    strength, mix = np.linalg.eigh(rows.T @ rows)
    return basis @ mix[:, strength > 1e-10]
