"""The linearised observation equations of one epoch, and their least-squares solution for given weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from deformcore.datum import Datum, free_motions, transformed
from deformcore.linalg.cholesky import Cholesky
from deformcore.linalg.ordering import elimination
from deformcore.network import ANGLES, POSITIONS, Array, Kind, Network, NetworkError
from deformcore.observation_models import circular_medians, involved, linearise, wrap

from .weights import Weights

_CONVERGED = 1e-7  # m


class Equations:
    """The unknowns and the sparse structure, which never change, and the linearisation, which does.

    The normal matrix is made regular by a weight on a few `pins`, one for each free motion.
    Its inverse is then a generalised inverse, which an S-transformation takes to any datum.
    """

    def __init__(self, network: Network) -> None:
        observations = network.observations
        self.network = network
        self.active = involved(observations, len(network.names))
        self.held = network.held & self.active
        self.anchored = self.held | involved(
            observations.take(np.flatnonzero(observations.of(*POSITIONS))),
            len(network.names),
        )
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
        self._lay_out(start.row, self.index.ravel()[start.coordinate])
        self._relinearise()
        self.pins = self._choose_pins()

    def _lay_out(self, row: Array, column: Array) -> None:
        """List each product of two derivatives, and the entry of N's lower triangle that it adds to."""
        count = self.weights.count
        row = np.concatenate([row, self._directions])
        column = np.concatenate([column, self.positions + self._set])
        kept = np.flatnonzero(column >= 0)
        self._entries = kept[np.argsort(row[kept], kind="stable")]
        self._columns = column[self._entries].astype(np.int32)
        width = np.bincount(row[kept], minlength=count).astype(np.int32)
        self._starts = np.concatenate([[0], np.cumsum(width)]).astype(np.int32)

        i, j = self.weights.row, self.weights.column
        products = width[i] * width[j]
        pair = np.repeat(np.arange(len(i), dtype=np.int32), products)
        within = (
            np.arange(len(pair), dtype=np.int32)
            - (np.cumsum(products) - products).astype(np.int32)[pair]
        )
        first, second = np.divmod(within, width[j][pair])
        first += self._starts[i][pair]
        second += self._starts[j][pair]
        lower = self._columns[first] >= self._columns[second]
        self._first, self._second = first[lower], second[lower]
        self._pair_starts = np.searchsorted(pair[lower], np.arange(len(i) + 1)).astype(
            np.int32
        )

        # Every point's own block is in the pattern too, since its ellipse needs the inverse there.
        high = np.maximum(self.index[:, :, None], self.index[:, None, :])
        low = np.minimum(self.index[:, :, None], self.index[:, None, :])
        self._in_block = low >= 0
        keys = (
            self._columns[self._first].astype(np.int64) * self.unknowns
            + self._columns[self._second]
        )
        keys, slots = np.unique(
            np.append(keys, (high * self.unknowns + low)[low >= 0]), return_inverse=True
        )
        self._slots, self._block_slots = np.split(
            slots.astype(np.int32), [len(self._first)]
        )
        self.row, self.column = np.divmod(keys, self.unknowns)
        self.plan = elimination(self.row, self.column)

    def _relinearise(self) -> None:
        observations = self.network.observations
        model = linearise(observations, self.coordinates)
        broken = np.unique(model.row[~np.isfinite(model.derivative)])
        if len(broken):
            ends = np.array(
                [observations.station[broken[0]], observations.target[broken[0]]]
            )
            raise NetworkError(
                f"points {self.network.listing(ends)} are at one position, so the sight between them has no "
                "direction. Correct their coordinates, or give one mark one name",
                broken.tolist(),
            )
        misclosure = observations.value - model.value
        misclosure[self._directions] += self._orientation[self._set]
        self.misclosure = np.where(
            observations.of(*ANGLES), wrap(misclosure), misclosure
        )
        data = np.concatenate([model.derivative, np.full(len(self._directions), -1.0)])[
            self._entries
        ]
        self.design = sparse.csr_array(
            (data, self._columns, self._starts), (len(observations), self.unknowns)
        )
        self.products = sparse.csr_array(
            (data[self._first] * data[self._second], self._slots, self._pair_starts),
            (len(self.weights.row), len(self.row)),
        )

    def _choose_pins(self) -> Array:
        """Well-observed coordinates, far apart."""
        if not self.datum.defect:
            return np.empty(0, np.intp)
        links = np.bincount(self._columns, minlength=self.unknowns)[: self.positions]
        trust = np.minimum(links / np.median(links).clip(1), 1.0) ** 2 + 1e-6
        rows = self.datum.basis(self.coordinates)[self.free] * trust[:, None]
        return qr(rows.T, mode="r", pivoting=True)[1][: self.datum.defect]

    def normal(self, weights: Array) -> Array:
        """The pinned normal matrix's lower triangle."""
        data = weights @ self.products
        data[self.plan.diagonal[self.pins]] += self.strength(data)[self.pins]
        return data

    def strength(self, normal: Array) -> Array:
        """A scale for each unknown that does not depend on the axes: the trace of its point's block."""
        diagonal = normal[self.plan.diagonal]
        trace = self.spread(diagonal).sum(axis=1, keepdims=True)
        diagonal[: self.positions] = np.broadcast_to(trace, self.free.shape)[self.free]
        return diagonal

    def spread(self, unknowns: Array) -> Array:
        """The coordinates' part of a vector of unknowns, as (points, 3)."""
        return np.where(self.free, unknowns[self.index], 0.0)

    def blocks(self, inverse: Array) -> Array:
        """Each point's (3, 3) block of the selected inverse."""
        blocks = np.zeros(self._in_block.shape)
        blocks[self._in_block] = inverse[self._block_slots]
        return blocks

    def converge(self, sigma: Array, used: Array) -> Fit:
        """Gauss-Newton, keeping the least trace over the datum's coordinates."""
        start = self.network.coordinates
        for _ in range(40):
            fit = Fit(self, sigma, used)
            step = self.spread(fit.step)
            total = np.where(self.free, self.coordinates - start + step, 0.0)
            gauge = (
                transformed(total, self.datum.basis(self.coordinates), self.datum_mask)
                - total
            )
            step += np.where(self.free, gauge, 0.0)
            size = np.abs(step).max(axis=1)
            if size.max() < _CONVERGED:
                fit.coordinates = self.coordinates + step
                return fit
            if not size.max() < 1e8:
                break
            self.coordinates = self.coordinates + step
            self._orientation += fit.step[self.positions :]
            self._relinearise()
        raise NetworkError(
            f"the adjustment does not converge; point {self.network.names[int(np.argmax(size))]} shifts most. "
            "Check its approximate coordinates, and that its sights cross at a fair angle"
        )


class Fit:
    """The solution of the current linear equations. The costlier parts are computed on demand."""

    def __init__(self, equations: Equations, sigma: Array, used: Array) -> None:
        self.equations, self.sigma, self.used = equations, sigma, used
        self.coordinates = equations.coordinates
        self._design, self._products = equations.design, equations.products
        self._weights = equations.weights.entries(sigma, used)
        self.normal = equations.normal(self._weights)
        self.factor = Cholesky(equations.plan, self.normal)
        self.step = self.factor.solve(self.weigh(equations.misclosure) @ self._design)
        self.residual = self._design @ self.step - equations.misclosure
        self.weighted = self.weigh(self.residual)
        self.vtpv = max(float(self.residual @ self.weighted), 0.0)
        self.dof = int(used.sum()) - equations.unknowns + equations.datum.defect

    def weigh(self, vector: Array) -> Array:
        return self.equations.weights.times(self._weights, vector)

    @cached_property
    def inverse(self) -> Array:
        return self.factor.selected_inverse()

    @cached_property
    def _adjusted(self) -> Array | sparse.csr_array:
        """A Q A' on the pattern of P: a vector if P is diagonal."""
        halved = self.inverse.copy()
        halved[self.equations.plan.diagonal] /= 2
        half = self._products @ halved
        if not self.equations.weights.correlated:
            return 2 * half
        matrix = self.equations.weights.matrix(half)
        return matrix + matrix.T

    @property
    def adjusted_variance(self) -> Array:
        """The cofactor of each adjusted observation."""
        return (
            self._adjusted.diagonal()
            if self.equations.weights.correlated
            else self._adjusted
        )

    @cached_property
    def weight(self) -> Array:
        """The diagonal of P."""
        weights = self.equations.weights
        return np.bincount(weights.row, self._weights * (weights.row == weights.column))

    @cached_property
    def redundancy(self) -> Array:
        """The diagonal of Qvv P."""
        if not self.equations.weights.correlated:
            return np.clip(self.used - self._adjusted * self._weights, 0.0, 1.0)
        return self.used - (
            self._adjusted * self.equations.weights.matrix(self._weights)
        ).sum(axis=1)

    @cached_property
    def control(self) -> Array:
        """The diagonal of P Qvv P: the variance of `weighted`, and the weight of a blunder's estimate."""
        if not self.equations.weights.correlated:
            return self.redundancy * self._weights
        weights = self.equations.weights.matrix(self._weights)
        return np.maximum(
            self.weight - ((weights @ self._adjusted) * weights).sum(axis=1), 0.0
        )

    def control_column(self, row: int) -> Array:
        """One column of P Qvv P."""
        unit = np.zeros(len(self.used))
        unit[row] = 1.0
        return self.weigh(
            unit - self._design @ self.factor.solve(self.weigh(unit) @ self._design)
        )
