"""Trajectories together with their noise: all that a test or an estimate needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from deformcore.network import Array

from .least_squares import ratio, weight_matrices
from .noise.likelihood import LEVELS
from .noise.model import Caution, Noise
from .noise.processes import Processes
from .trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Weighted:
    """Some points' trajectories, and the covariance of each.

    Attributes
    ----------
    rows : array of int
        The points, as rows of `noise`.
    trajectories, noise, processes : Trajectories, Noise, Processes
        Their positions, and what is known of their noise.
    covariance, weights : array, shape (points, axes, bins, bins)
        The covariance under the estimated noise, and its inverse. An unused position is
        uncorrelated with the rest, and has a variance of 1 and a weight of 0.
    dof : int
        The degrees of freedom of the adjustments' variance, or 0 if it is known.
    ignore_below : float
        The least movement that counts, in mm.
    is_automatic : bool
        Whether the epochs are those of an automatic station.
    """

    rows: Array
    trajectories: Trajectories
    noise: Noise
    processes: Processes
    covariance: Array
    weights: Array
    dof: int
    ignore_below: float
    is_automatic: bool

    def only(self, points: Array) -> Weighted:
        """Select some points, by a mask or by rows."""
        return replace(
            self,
            rows=self.rows[points],
            trajectories=self.trajectories.only(points),
            covariance=self.covariance[points],
            weights=self.weights[points],
        )

    def without(self, bins: Array) -> Weighted:
        """Leave out the masked bins. The mask is (points, bins)."""
        trajectories = self.trajectories.without(bins)
        covariance = set_apart(self.covariance.copy(), trajectories.count > 0)
        weights = self.weights_without(bins)
        return replace(
            self, trajectories=trajectories, covariance=covariance, weights=weights
        )

    def weights_without(self, bins: Array) -> Array:
        """Return the weights without the masked bins. The mask is (points, bins).

        If no bin is masked, `weights` itself is returned, and not a copy.
        """
        rows = np.flatnonzero(bins.any(axis=1))
        if not len(rows):
            return self.weights
        present = (self.trajectories.count[rows] > 0) & ~bins[rows, None]
        weights = self.weights.copy()
        weights[rows] = weight_matrices(
            set_apart(self.covariance[rows], present), present
        )
        return weights

    @cached_property
    def rank(self) -> Array:
        """How many axes each point has."""
        return np.any(self.trajectories.count, axis=2).sum(axis=1)

    def variance_of(self, contrast: Array) -> Array:
        """Return the variance of a `contrast`, shaped (points, axes, bins)."""
        return ((self.covariance @ contrast[..., None])[..., 0] * contrast).sum(axis=2)

    def corrected(self, chi_square: Array) -> Array:
        """Lower each point's χ² to allow for the uncertainty of the variance factor.

        The result has the same p-value under a known variance. For two axes that is
        exact, and otherwise it is Wallace's (1959) bound.
        """
        if not self.dof:
            return chi_square
        factor = self.dof + (self.rank.clip(1, 2) - 2) / 2
        return (factor * np.log1p(chi_square / self.dof).T).T

    def as_expected(self, chi_square: Array) -> Array:
        """Rescale each point's χ² to its expected noise, and apply `corrected`.

        The expected noise is the mean of all possible noises, and not of the plausible
        ones alone.
        """
        return self.corrected((chi_square.T / self._excess).T)

    @cached_property
    def _excess(self) -> Array:
        """Each point's expected variance over its estimated one, or 1 if it is less."""
        posterior = self.noise.posterior[self.rows]
        levels = (posterior.reshape(-1, len(LEVELS)) @ LEVELS).reshape(
            posterior.shape[:4]
        )
        variances = self.noise.unit[self.rows, :, None] * levels.sum(axis=3)
        plausible, possible = (variances[..., caution] for caution in Caution)
        count = self.trajectories.count
        stated = ratio((self.trajectories.variance * count).sum(2), (count > 0).sum(2))
        excess = ratio(stated + possible, stated + plausible) * (stated > 0)
        return ratio(excess.sum(axis=1), self.rank).clip(1)

    def cautious(self, value: Array, contrast: Array, caution: Caution) -> Array:
        """Return the χ² that matches a contrast's p-value under this `caution`."""
        of_processes = self.processes.of_contrast(contrast, self.trajectories.count)
        variance = self.variance_of(contrast)
        chance = self.noise.p_value(self.rows, value, variance, of_processes, caution)
        return self.corrected(special.chdtri(self.rank.clip(1), chance.clip(1e-300, 1)))


def set_apart(covariance: Array, present: Array) -> Array:
    """Give each absent position a variance of 1 and no correlations, in place."""
    if present.all():
        return covariance
    covariance[~present] = np.swapaxes(covariance, 2, 3)[~present] = 0.0
    bins = np.arange(present.shape[2])
    covariance[..., bins, bins] += ~present
    return covariance
