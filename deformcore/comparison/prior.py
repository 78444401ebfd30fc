"""Displacements as random parameters with a prior covariance (Czaja & Dąbrowski 4, 7)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from deformcore.adjustment.epoch import Adjustment
from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.datum import projector
from deformcore.network import Array, NetworkError

from .epoch_pair import EpochPair

MOST_COORDINATES = 4000


@dataclass(frozen=True, eq=False)
class Prior:
    """Earlier coordinates (points, 3), NaN where unknown, and the covariance of the known ones, point by point."""

    names: Sequence[str]
    coordinates: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class PriorDisplacements:
    """(points, 3) arrays in metres. A `limit` is the upper confidence bound of a sigma."""

    names: tuple[str, ...]
    displacement: Array
    sigma: Array
    limit: Array
    variance: float
    dof: int

    @property
    def exceeds(self) -> Array:
        return (np.abs(self.displacement) > self.limit).sum(axis=1) > 0


def _refuse_large(coordinates: int) -> None:
    if coordinates > MOST_COORDINATES:
        raise NetworkError(
            f"the random-parameter model is dense, and takes at most {MOST_COORDINATES} coordinates"
        )


def _prior_of(solution: Solution) -> Prior:
    """An epoch's coordinates and covariance, with the least trace over its reference points."""
    own = EpochPair.of(solution, solution)
    _refuse_large(int(own.free.sum()))
    dual = projector(own.basis, own.mask(own.reference))[own.free]
    transform = np.eye(len(dual)) - own.basis[own.free] @ dual.T
    variance = (
        solution.vtpv / solution.dof
        if solution.vtpv > EXACT * solution.dof > 0
        else 1.0
    )
    covariance = (
        variance * transform @ (own.joint_cofactors(own.free) / 2) @ transform.T
    )
    return Prior(
        [solution.names[row] for row in own.in_a],
        np.where(own.free, own.places, np.nan),
        covariance,
    )


def prior_displacements(
    prior: Prior | Adjustment | Solution,
    epoch: Adjustment | Solution,
    confidence: float = 0.90,
) -> PriorDisplacements:
    """The epoch's displacements from the prior's coordinates, shrunk by the prior's covariance.

    With W the epoch's datum-free weight matrix, equation 4 is (I + C W)⁻¹ C W d, which needs
    no inverse of a singular C.
    """
    later = epoch.solution if isinstance(epoch, Adjustment) else epoch
    if not isinstance(prior, Prior):
        prior = _prior_of(prior.solution if isinstance(prior, Adjustment) else prior)
    known = np.isfinite(np.asarray(prior.coordinates, float))
    if np.shape(prior.covariance) != (known.sum(),) * 2:
        raise ValueError(
            "the prior's covariance needs one row for each known coordinate"
        )
    index = np.where(known, np.cumsum(known).reshape(-1, 3) - 1, -1)
    earlier = replace(
        later,
        names=tuple(prior.names),
        coordinates=np.asarray(prior.coordinates, float),
        reference=np.ones(len(known), bool),
        auxiliary=np.zeros(len(known), bool),
        index=index,
        motions=(),
    )
    pair = EpochPair.of(earlier, later)
    free = pair.free
    _refuse_large(int(free.sum()))
    pair = pair.aligned(free)
    weight = np.linalg.inv(pair.b.cofactors(pair.b.index[pair.in_b][free]))
    pull = weight @ pair.basis[free]
    weight -= pull @ np.linalg.solve(pair.basis[free].T @ pull, pull.T)
    covariance = np.asarray(prior.covariance)[np.ix_(*[index[pair.in_a][free]] * 2)]
    cofactors = np.linalg.solve(np.eye(len(weight)) + covariance @ weight, covariance)
    difference = pair.displacement(free)[free]
    estimate = cofactors @ weight @ difference
    left = difference - estimate
    dof = later.dof
    variance = float(later.vtpv + left @ weight @ left) / dof if dof else 1.0
    displacement, sigma = np.full((2, *free.shape), np.nan)
    displacement[free], sigma[free] = (
        estimate,
        np.sqrt(variance * cofactors.diagonal().clip(0)),
    )
    factor = np.sqrt(dof / special.chdtri(dof, confidence)) if dof else np.nan
    names = tuple(earlier.names[row] for row in pair.in_a)
    return PriorDisplacements(names, displacement, sigma, factor * sigma, variance, dof)
