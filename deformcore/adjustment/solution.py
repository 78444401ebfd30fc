"""An adjusted epoch in the form that a comparison needs, with no dense inverse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from deformcore.datum import Datum, Motion, projector
from deformcore.linalg.cholesky import Cholesky
from deformcore.linalg.ordering import elimination
from deformcore.linalg.reduction import reduced_normal
from deformcore.network import Array

_KEPT_ENTRIES = 400_000  # the most entries of Q that are stored in `kept_rows`

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Solution:
    """The coordinates of an adjusted epoch, and the means to compute their cofactors.

    The cofactors Q are the inverse of the pinned normal matrix (see `Equations`). In a
    free network they have a meaning only after an S-transformation, as in `blocks_in`.

    Attributes
    ----------
    names : tuple of str
        The names of the points.
    coordinates : array, shape (points, 3)
        East, north and height in metres. They are NaN where a point has no plan
        position or no height.
    reference, auxiliary : array of bool, shape (points,)
        The roles of the points, as in `Network`.
    anchored : array of bool, shape (points, 3)
        The coordinates that are held or observed as positions.
    index : array of int, shape (points, 3)
        The number of each coordinate's unknown, or -1.
    motions : tuple of Motion
        The motions that the types of observation leave free. It is empty if the
        anchored coordinates prevent them all.
    dof : int
        The degrees of freedom.
    vtpv, stated_vtpv : float
        The sum v' P v with the final weights, and with the stated precisions.
    normal_row, normal_column, normal_data : array, shape (entries,)
        The lower triangle of the pinned normal matrix.
    blocks : array, shape (points, 3, 3)
        Each point's own block of Q, in m².
    kept : array of int
        The unknowns whose rows of Q are stored.
    kept_rows : array, shape (kept, positions)
        Those rows, in m².
    responses : array, shape (points, 3, errors)
        The displacement for one unit of each shared error, in metres.
    stations : array of int
        The stations that have shared errors of their own. See `Responses`.
    """

    names: tuple[str, ...]
    coordinates: Array
    reference: Array
    auxiliary: Array
    anchored: Array
    index: Array
    motions: tuple[Motion, ...]
    dof: int
    vtpv: float
    stated_vtpv: float
    normal_row: Array
    normal_column: Array
    normal_data: Array
    blocks: Array
    kept: Array
    kept_rows: Array
    responses: Array
    stations: Array
    _cache: dict[tuple[object, ...], Any] = field(
        default_factory=dict, init=False, repr=False
    )

    @cached_property
    def active(self) -> Array:
        """A mask, shaped (points, 3), of the coordinates that the epoch has."""
        return ~np.isnan(self.coordinates)

    @cached_property
    def positions(self) -> int:
        """The number of unknown coordinates. Orientations follow them."""
        return int(self.index.max()) + 1

    @cached_property
    def layout(self) -> tuple[object, ...]:
        """A key that is equal for epochs with the same points, roles and unknowns."""
        arrays = (
            self.active,
            self.reference,
            self.auxiliary,
            self.anchored,
            self.index,
        )
        return (
            "\0".join(self.names),
            self.motions,
            b"".join(array.tobytes() for array in arrays),
        )

    def _remembered(self, key: tuple[object, ...], compute: Callable[[], T]) -> T:
        value = self._cache.get(key)
        if value is None:
            if len(self._cache) > 16:
                self._cache.clear()
            value = compute()
            self._cache[key] = value
        return value

    @property
    def normal(self) -> sparse.csr_array:
        """The pinned normal matrix, with both of its triangles."""
        row, column, data = self.normal_row, self.normal_column, self.normal_data
        off = row != column
        return sparse.csr_array(
            (
                np.append(data, data[off]),
                (np.append(row, column[off]), np.append(column, row[off])),
            )
        )

    @cached_property
    def _factor(self) -> Cholesky:
        return Cholesky(
            elimination(self.normal_row, self.normal_column), self.normal_data
        )

    @cached_property
    def _kept_place(self) -> Array:
        """The row of `kept_rows` for each unknown coordinate, or -1."""
        place = np.full(self.positions, -1)
        place[self.kept] = np.arange(len(self.kept))
        return place

    def times(self, unknowns: Array, values: Array) -> Array:
        """Multiply Q by a matrix that is zero outside the rows `unknowns`.

        `values` has those rows, shaped (len(unknowns), columns). The result has only
        the rows of the coordinates, and is shaped (positions, columns).
        """
        place = self._kept_place[unknowns]
        if (place >= 0).all():
            return self.kept_rows[place].T @ values
        right = np.zeros((int(self.normal_row.max()) + 1, values.shape[1]))
        right[unknowns] = values
        return self._factor.solve(right)[: self.positions]

    def keeping_rows(self, factor: Cholesky) -> Solution:
        """Return a copy that stores the reference points' rows of Q.

        Every comparison needs these rows. If they would take too much space, the
        solution is returned unchanged. `factor` is that of the pinned normal matrix.
        """
        kept = self.index[(self.index >= 0) & self.reference[:, None]]
        if len(kept) * self.positions > _KEPT_ENTRIES:
            return self
        right = np.zeros((factor.size, len(kept)))
        right[kept, np.arange(len(kept))] = 1.0
        return replace(
            self, kept=kept, kept_rows=factor.solve(right)[: self.positions].T.copy()
        )

    def cofactors(self, unknowns: Array) -> Array:
        """Compute the dense submatrix of Q for some unknown coordinates, in m².

        The result may be cached, so do not write to it.
        """

        def compute() -> Array:
            place = self._kept_place[unknowns]
            if (place < 0).any():
                return self.times(unknowns, np.eye(len(unknowns)))[unknowns]
            return self.kept_rows[place].take(unknowns, axis=1)

        if len(unknowns) > 100:  # too large to cache
            return compute()
        return self._remembered(("cofactors", unknowns.tobytes()), compute)

    def weight(self, unknowns: Array, datum: Datum) -> Callable[[Array], Array]:
        """Return a function that multiplies by the weight matrix of `unknowns`.

        All other unknowns are eliminated, and the free motions of `datum` get no
        weight, so the matrix does not depend on the pins.
        """

        def compute() -> Callable[[Array], Array]:
            pinned = reduced_normal(
                self.normal_row, self.normal_column, self.normal_data, unknowns
            )
            basis = datum.own_basis(self.coordinates, self.active)
            motions = basis[self.index >= 0][unknowns].T
            pull = np.array([pinned(motion) for motion in motions])
            pull = pull.reshape(motions.shape)  # there may be no motion at all
            gain = np.linalg.solve(pull @ motions.T, pull)
            return lambda vector: pinned(vector) - (pull @ vector) @ gain

        return self._remembered(("weight", unknowns.tobytes(), datum.key), compute)

    def blocks_in(self, datum: Datum, mask: Array) -> Array:
        """S-transform each point's cofactors to a datum (Radu & Coșarcă 41-45).

        The trace is minimised over `mask`, shaped (points, 3). The result is in m²,
        shaped (points, 3, 3). It is cached, so do not write to it.
        """

        def compute() -> Array:
            free = self.index >= 0
            basis = datum.own_basis(self.coordinates, self.active) * free[:, :, None]
            dual = projector(basis, mask & free)[mask & free]
            moved = (
                self.times(self.index[mask & free], dual)[self.index] * free[:, :, None]
            )
            moved -= basis @ (dual.T @ moved[mask & free]) / 2
            cross = basis @ moved.transpose(0, 2, 1)
            return self.blocks - cross - cross.transpose(0, 2, 1)

        if not datum.defect:
            return self.blocks
        return self._remembered(("blocks", mask.tobytes(), datum.key), compute)

    def mapped(self, linear: Array, shift: Array) -> Solution:
        """Return a copy in which each position x becomes `linear @ x + shift`.

        `linear` is the (3, 3) rotation and scale, and `shift` is in metres. The normal
        matrix and the cofactors are transformed too.
        """
        coordinates = np.where(
            self.active, np.nan_to_num(self.coordinates) @ linear.T + shift, np.nan
        )
        row, column = np.broadcast_arrays(
            self.index[:, :, None], self.index[:, None, :]
        )
        inside = (row >= 0) & (column >= 0)

        def on_unknowns(block: Array, size: int) -> sparse.csr_array:
            values = np.broadcast_to(block - np.eye(3), inside.shape)[inside]
            return sparse.eye_array(size) + sparse.csr_array(
                (values, (row[inside], column[inside])), (size, size)
            )

        normal = self.normal
        back = on_unknowns(np.linalg.inv(linear), normal.shape[0])
        lower = sparse.tril(back.T @ normal @ back).tocoo()
        forth = on_unknowns(linear, self.positions).tocsr()
        return replace(
            self,
            coordinates=coordinates,
            normal_row=lower.row,
            normal_column=lower.col,
            normal_data=lower.data,
            blocks=(linear @ self.blocks @ linear.T) * inside,
            kept_rows=forth[self.kept][:, self.kept] @ (forth @ self.kept_rows.T).T,
            responses=linear @ self.responses,
        )
