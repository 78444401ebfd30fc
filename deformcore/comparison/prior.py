"""Displacements as random parameters with a prior (Czaja & Dąbrowski 4, 7)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from deformcore.adjustment.epoch import Adjustment, solution_of
from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.datum import projector
from deformcore.network import Array, NetworkError

from .epoch_pair import EpochPair

MOST_COORDINATES = 4000


@dataclass(frozen=True, eq=False)
class Prior:
    """Earlier coordinates and their covariance, for `prior_displacements`.

    Parameters
    ----------
    names : sequence of str
        The names of the points.
    coordinates : array, shape (points, 3)
        East, north and height in metres, with NaN where unknown.
    covariance : array, shape (known, known)
        The covariance of the coordinates that are not NaN, in m². They are ordered
        point by point, and within a point as east, north and height. The matrix may
        be singular.

    Examples
    --------
    Two benchmarks, whose heights are known to 1 mm and to 2 mm:

    >>> heights = np.array([[np.nan, np.nan, 10.0], [np.nan, np.nan, 11.0]])
    >>> prior = Prior(["A", "B"], heights, np.diag([0.001, 0.002]) ** 2)
    >>> prior.covariance.shape
    (2, 2)
    """

    names: Sequence[str]
    coordinates: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class PriorDisplacements:
    """The displacements under the random-parameter model.

    Attributes
    ----------
    names : tuple of str
        The points that the prior and the epoch have in common.
    displacement : array, shape (points, 3)
        The estimates in metres, with NaN for a coordinate that is missing or held.
    sigma : array, shape (points, 3)
        Their standard deviations, in metres.
    limit : array, shape (points, 3)
        The upper confidence bound of each sigma, in metres. It is NaN if the epoch
        has no redundancy.
    variance : float
        The estimated variance of unit weight, or 1 if the epoch has no redundancy.
    dof : int
        The degrees of freedom of the epoch.
    """

    names: tuple[str, ...]
    displacement: Array
    sigma: Array
    limit: Array
    variance: float
    dof: int

    @property
    def exceeds(self) -> Array:
        """A mask of the points with a component that is larger than its limit."""
        return np.any(np.abs(self.displacement) > self.limit, axis=1)


def _refuse_large(coordinates: int) -> None:
    if coordinates > MOST_COORDINATES:
        raise NetworkError(
            "the random-parameter model is dense, "
            f"and takes at most {MOST_COORDINATES} coordinates"
        )


def _prior_of(solution: Solution) -> Prior:
    """Make a prior from an epoch, with the minimum trace over its reference points."""
    own = EpochPair.of(solution, solution)
    _refuse_large(int(own.free.sum()))
    dual = projector(own.basis, own.mask(own.reference))[own.free]
    transform = np.eye(len(dual)) - own.basis[own.free] @ dual.T
    has_residuals = solution.dof > 0 and solution.vtpv > EXACT * solution.dof
    variance = solution.vtpv / solution.dof if has_residuals else 1.0
    cofactors = solution.cofactors(own.unknowns(own.free)[0])
    covariance = variance * transform @ cofactors @ transform.T
    return Prior(
        [solution.names[row] for row in own.in_a],
        np.where(own.free, own.places, np.nan),
        covariance,
    )


def _as_solution(prior: Prior, like: Solution) -> Solution:
    """Convert a prior to a `Solution`, so that `EpochPair` can match and align it.

    Its `index` points into the prior's covariance. Its cofactors are still those of
    `like`, and must not be used.
    """
    coordinates = np.asarray(prior.coordinates, float)
    known = np.isfinite(coordinates)
    if np.shape(prior.covariance) != (known.sum(), known.sum()):
        raise ValueError(
            "the prior's covariance needs one row for each known coordinate"
        )
    return replace(
        like,
        names=tuple(prior.names),
        coordinates=coordinates,
        reference=np.ones(len(known), bool),
        auxiliary=np.zeros(len(known), bool),
        index=np.where(known, np.cumsum(known).reshape(-1, 3) - 1, -1),
        motions=(),
    )


def _later_weight(pair: EpochPair) -> Array:
    """The later epoch's weight matrix, with no weight on the free motions."""
    basis = pair.basis[pair.free]
    weight = np.linalg.inv(pair.b.cofactors(pair.b.index[pair.in_b][pair.free]))
    pull = weight @ basis
    weight -= pull @ np.linalg.solve(basis.T @ pull, pull.T)
    return weight


def prior_displacements(
    prior: Prior | Adjustment | Solution,
    epoch: Adjustment | Solution,
    confidence: float = 0.90,
) -> PriorDisplacements:
    """Estimate displacements as random parameters (Czaja & Dąbrowski 4, 7).

    The covariance C of the earlier coordinates is the prior for the displacements.
    With the epoch's datum-free weight matrix W and the coordinate differences d,
    equation 4 becomes (I + C W)⁻¹ C W d, which needs no inverse of a singular C.

    The estimate is shrunk towards zero, so it is no substitute for `compare`.

    Parameters
    ----------
    prior : Prior, Adjustment or Solution
        The earlier coordinates and their covariance. An adjusted epoch gives its own,
        with the minimum trace over its reference points.
    epoch : Adjustment or Solution
        The later epoch.
    confidence : float
        The confidence of the upper bound on each sigma, which serves as the limit.

    Returns
    -------
    PriorDisplacements
        For the common points in `names`: `displacement`, `sigma` and `limit`, each
        shaped (points, 3) and in metres, and the mask `exceeds`.

    Raises
    ------
    NetworkError
        If there is no common point, or there are more than 4000 coordinates.
    ValueError
        If the prior's covariance does not match its known coordinates.

    Examples
    --------
    A levelled line says that B has risen by 3 mm against A. The line and both earlier
    heights have a sigma of 1 mm, so each of the three takes a third:

    >>> from deformcore import Kind, Network, Observations, adjust
    >>> heights = np.array([[np.nan, np.nan, 10.0], [np.nan, np.nan, 11.0]])
    >>> prior = Prior(["A", "B"], heights, 0.001**2 * np.eye(2))
    >>> line = Observations([Kind.HEIGHT_DIFFERENCE], [0], [1], [1.003], [0.001])
    >>> result = prior_displacements(prior, adjust(Network(["A", "B"], heights, line)))
    >>> result.displacement[:, 2].round(6).tolist()
    [-0.001, 0.001]
    """
    later = solution_of(epoch)
    if not isinstance(prior, Prior):
        prior = _prior_of(solution_of(prior))
    earlier = _as_solution(prior, later)
    pair = EpochPair.of(earlier, later)
    free = pair.free
    _refuse_large(int(free.sum()))
    pair = pair.aligned(free)

    weight = _later_weight(pair)
    rows = earlier.index[pair.in_a][free]
    covariance = np.asarray(prior.covariance)[np.ix_(rows, rows)]
    cofactors = np.linalg.solve(np.eye(len(weight)) + covariance @ weight, covariance)
    difference = pair.displacement(free)[free]
    estimate = cofactors @ weight @ difference

    dof = later.dof
    if dof:
        unexplained = difference - estimate
        variance = float(later.vtpv + unexplained @ weight @ unexplained) / dof
        limit_factor = np.sqrt(dof / special.chdtri(dof, confidence))
    else:
        variance = 1.0
        limit_factor = np.nan
    displacement = np.full(free.shape, np.nan)
    displacement[free] = estimate
    sigma = np.full(free.shape, np.nan)
    sigma[free] = np.sqrt(variance * cofactors.diagonal().clip(0))
    return PriorDisplacements(
        names=pair.names,
        displacement=displacement,
        sigma=sigma,
        limit=limit_factor * sigma,
        variance=variance,
        dof=dof,
    )
