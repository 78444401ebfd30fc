"""The linearised observation equations of one epoch, and their solution.

A is the design matrix, P the weight matrix, N = A' P A the normal matrix, and Q its
inverse. Qvv is the cofactor matrix of the residuals.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from deformcore.datum import Datum, free_motions, transformed
from deformcore.linalg.cholesky import Cholesky
from deformcore.network import ANGLES, POSITIONS, Array, Kind, Network, NetworkError
from deformcore.observation_models import (
    Linearisation,
    circular_medians,
    involved,
    linearise,
    wrap,
)

from .pattern import Pattern
from .weights import Weights

_CONVERGED = 1e-7  # m


class Equations:
    """The unknowns of an epoch, its sparse structure and its current linearisation.

    The network must have approximate coordinates for every observed point. The unknowns
    and the structure never change. `converge` updates the linearisation.

    The normal matrix is made invertible by an extra weight on a few unknowns, the
    `pins`, one for each free motion. Its inverse is then a generalised inverse, which
    an S-transformation takes to any datum.

    Raises NetworkError if every observed point is held, or a sight joins two points at
    the same position.

    Attributes
    ----------
    active, held, anchored, free : array of bool, shape (points, 3)
        The coordinates that are observed; those of them that are held; those that are
        held or observed as positions; and those that are unknowns.
    index : array of int, shape (points, 3)
        The number of each coordinate's unknown, or -1.
    positions, unknowns : int
        The number of unknown coordinates, and that of all unknowns. The orientations
        come after the coordinates.
    coordinates : array, shape (points, 3)
        Where the equations are linearised, in metres.
    motions : tuple of Motion
        The motions that the types of observation leave free.
    datum : Datum
        What is left of those motions once the anchored coordinates cannot move.
    datum_mask : array of bool, shape (points, 3)
        The coordinates over which the trace is minimised.
    weights : Weights
        The pattern of P.
    pattern : Pattern
        The patterns of A and N.
    design, products : Matrix
        The matrix A, and the matrix that takes the entries of P to those of N.
    misclosure : array, shape (observations,)
        Observed minus computed, in metres or radians.
    pins : array of int, shape (defect,)
        The pinned unknowns.
    """

    def __init__(self, network: Network) -> None:
        observations = network.observations
        self.network = network
        self.active = involved(observations, len(network.names))
        self.held = network.held & self.active
        positions = observations.take(np.flatnonzero(observations.of(*POSITIONS)))
        self.anchored = self.held | involved(positions, len(network.names))
        self.free = self.active & ~self.held
        self.index = np.where(self.free, np.cumsum(self.free).reshape(-1, 3) - 1, -1)
        self.coordinates = np.where(self.active, network.coordinates, np.nan)
        self.motions = free_motions(observations, self.active)
        self.datum = Datum.of(
            self.motions, self.coordinates, self.active, self.anchored
        )
        mask = network.datum & self.free
        for fallback in (self.free & ~network.auxiliary[:, None], self.free):
            mask = self.datum.widened(self.coordinates, mask, fallback)
        self.datum_mask = mask
        self.weights = Weights(observations)

        self._directions = np.flatnonzero(observations.of(Kind.DIRECTION))
        sets, self._set = np.unique(
            observations.orientation[self._directions], return_inverse=True
        )
        self.positions = int(self.free.sum())
        self.unknowns = self.positions + len(sets)
        if not self.positions:
            raise NetworkError(
                "every observed point is held fixed, so there is nothing to adjust"
            )
        start = linearise(observations, self.coordinates)
        offsets = (start.value - observations.value)[self._directions]
        self._orientation = np.zeros(len(sets))
        self._orientation[self._set] = circular_medians(offsets, self._set)
        row = np.append(start.row, self._directions)
        column = np.append(
            self.index.take(start.coordinate), self.positions + self._set
        )
        self.pattern = Pattern.of(row, column, self.weights, self.index)
        self._is_angle = observations.of(*ANGLES)
        self._relinearise(start)
        self.pins = self._choose_pins()

    def _relinearise(self, model: Linearisation) -> None:
        """Take the misclosures, A and the products from the current `model`."""
        observations = self.network.observations
        if not np.isfinite(model.derivative).all():
            broken = np.unique(model.row[~np.isfinite(model.derivative)])
            ends = np.array(
                [observations.station[broken[0]], observations.target[broken[0]]]
            )
            raise NetworkError(
                f"points {self.network.listing(ends)} are at one position, so the "
                "sight between them has no direction. Correct their coordinates, or "
                "give one mark one name",
                broken.tolist(),
            )

        misclosure = observations.value - model.value
        misclosure[self._directions] += self._orientation[self._set]
        self.misclosure = np.where(self._is_angle, wrap(misclosure), misclosure)

        by_orientation = np.full(len(self._directions), -1.0)
        derivatives = np.concatenate([model.derivative, by_orientation])
        self.design, self.products = self.pattern.matrices(derivatives)

    def _choose_pins(self) -> Array:
        """Choose unknown coordinates that are well observed and far apart."""
        if not self.datum.defect:
            return np.empty(0, np.intp)
        links = self.pattern.links[: self.positions]
        trust = np.minimum(links / np.median(links).clip(1), 1.0) ** 2 + 1e-6
        rows = self.datum.basis(self.coordinates)[self.free] * trust[:, None]
        _, pivots = qr(rows.T, mode="r", pivoting=True)
        return pivots[: self.datum.defect]

    def normal(self, weights: Array) -> Array:
        """Compute the entries of N from those of P, and add the weights of the pins."""
        data = self.products.transposed @ weights
        data[self.pattern.plan.diagonal[self.pins]] += self.strength(data)[self.pins]
        return data

    def strength(self, normal: Array) -> Array:
        """Compute a scale for each unknown that does not depend on the axes' rotation.

        `normal` has the entries of N. For a coordinate, the scale is the trace of its
        point's block. For an orientation, it is its own diagonal entry.
        """
        diagonal = normal[self.pattern.plan.diagonal]
        trace = self.spread(diagonal).sum(axis=1, keepdims=True)
        diagonal[: self.positions] = np.broadcast_to(trace, self.free.shape)[self.free]
        return diagonal

    def spread(self, unknowns: Array) -> Array:
        """Rearrange a vector of unknowns as a (points, 3) array of its coordinates.

        A coordinate that is not an unknown gets 0.
        """
        return np.where(self.free, unknowns[self.index], 0.0)

    def converge(self, sigma: Array, used: Array) -> Fit:
        """Iterate from a new `Fit` with these arguments, as `converge_from` does."""
        return self.converge_from(Fit(self, sigma, used))

    def converge_from(self, fit: Fit) -> Fit:
        """Iterate by Gauss-Newton, with the minimum trace over `datum_mask`.

        `fit` must be of the present linearisation. The equations stay linearised at the
        result, so the next call starts there. Raises NetworkError if the iteration does
        not converge, and LinAlgError if N is not positive definite.
        """
        start = self.network.coordinates
        for _ in range(40):
            step = self.spread(fit.step)
            total = np.where(self.free, self.coordinates - start + step, 0.0)
            basis = self.datum.basis(self.coordinates)
            to_datum = transformed(total, basis, self.datum_mask) - total
            step += np.where(self.free, to_datum, 0.0)
            size = np.abs(step).max(axis=1)
            if size.max() < _CONVERGED:
                fit.coordinates = self.coordinates + step
                return fit
            if not size.max() < 1e8:  # written so that NaN stops it too
                break
            self.coordinates = self.coordinates + step
            self._orientation += fit.step[self.positions :]
            self._relinearise(linearise(self.network.observations, self.coordinates))
            fit = Fit(self, fit.sigma, fit.used)
        worst = self.network.names[int(np.argmax(size))]
        raise NetworkError(
            f"the adjustment does not converge; point {worst} shifts most. Check its "
            "approximate coordinates, and that its sights cross at a fair angle"
        )


class Fit:
    """The least-squares solution of the equations as they are linearised now.

    `sigma` has each observation's standard deviation in metres or radians, and `used`
    masks the observations that take part. Expensive results are computed on first use.

    Attributes
    ----------
    coordinates : array, shape (points, 3)
        Where the equations were linearised, in metres. `Equations.converge` replaces
        them by the adjusted coordinates.
    normal : array
        The entries of the pinned normal matrix.
    factor : Cholesky
        Its factorisation.
    step : array, shape (unknowns,)
        The corrections to the unknowns.
    residual, weighted : array, shape (observations,)
        The residuals v, as adjusted minus observed, and P v.
    vtpv : float
        The sum v' P v.
    dof : int
        The degrees of freedom.
    """

    def __init__(self, equations: Equations, sigma: Array, used: Array) -> None:
        self.equations = equations
        self.sigma = sigma
        self.used = used
        self.coordinates = equations.coordinates
        self._design = equations.design
        self._products = equations.products
        self._weights = equations.weights.entries(sigma, used)
        self.normal = equations.normal(self._weights)
        self.factor = Cholesky(equations.pattern.plan, self.normal)
        self.step = self.response(equations.misclosure)
        self.residual = self._design.plain @ self.step - equations.misclosure
        self.weighted = self.weigh(self.residual)
        self.vtpv = max(float(self.residual @ self.weighted), 0.0)
        self.dof = int(used.sum()) - equations.unknowns + equations.datum.defect

    def weigh(self, vector: Array) -> Array:
        """Multiply a vector, or the columns of a matrix, by the weight matrix P."""
        return self.equations.weights.times(self._weights, vector)

    def response(self, errors: Array) -> Array:
        """Propagate errors b of the observations to the unknowns, as Q A' P b.

        `errors` is (observations,) or (observations, columns).
        """
        return self.factor.solve(self._design.transposed @ self.weigh(errors))

    @cached_property
    def inverse(self) -> Array:
        """The entries of Q on the pattern of N."""
        return self.factor.selected_inverse()

    @cached_property
    def _adjusted(self) -> Array | sparse.csr_array:
        """A Q A' on the pattern of P: a vector if P is diagonal."""
        halved = self.inverse.copy()
        halved[self.equations.pattern.plan.diagonal] /= 2
        half = self._products.plain @ halved
        if not self.equations.weights.correlated:
            return 2 * half
        matrix = self.equations.weights.matrix(half)
        return matrix + matrix.T

    @property
    def adjusted_variance(self) -> Array:
        """The cofactor of each adjusted observation."""
        if self.equations.weights.correlated:
            return self._adjusted.diagonal()
        return self._adjusted

    @cached_property
    def weight(self) -> Array:
        """The diagonal of P."""
        weights = self.equations.weights
        return np.bincount(weights.row, self._weights * (weights.row == weights.column))

    @cached_property
    def redundancy(self) -> Array:
        """The redundancy numbers, which are the diagonal of Qvv P."""
        if not self.equations.weights.correlated:
            return np.clip(self.used - self._adjusted * self._weights, 0.0, 1.0)
        weights = self.equations.weights.matrix(self._weights)
        return self.used - (self._adjusted * weights).sum(axis=1)

    @cached_property
    def control(self) -> Array:
        """The diagonal of P Qvv P.

        It is the variance of `weighted`, and the weight with which a blunder in each
        observation would be estimated.
        """
        if not self.equations.weights.correlated:
            return self.redundancy * self._weights
        weights = self.equations.weights.matrix(self._weights)
        return np.maximum(
            self.weight - ((weights @ self._adjusted) * weights).sum(axis=1), 0.0
        )

    def control_column(self, row: int) -> Array:
        """Compute one column of P Qvv P, the covariance matrix of `weighted`."""
        unit = np.zeros(len(self.used))
        unit[row] = 1.0
        return self.weigh(unit - self._design.plain @ self.response(unit))
