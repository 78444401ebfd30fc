"""An adjusted epoch as a comparison needs it: coordinates, and cofactors without a dense inverse."""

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
from deformcore.network import Array

_KEPT_ENTRIES = 400_000  # cofactors worth keeping beside the normal matrix

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Solution:
    """`coordinates` is (points, 3), NaN where a point has no plan position or no height.

    `vtpv` uses the final weights, and `stated_vtpv` the stated precisions. The cofactors are
    those of the pinned normal matrix: they mean something only after an S-transformation.
    """

    names: tuple[str, ...]
    coordinates: Array
    reference: Array
    auxiliary: Array
    anchored: Array  # (points, 3): held, or observed as a position
    index: Array  # (points, 3): each coordinate's unknown, or -1
    motions: tuple[Motion, ...]
    dof: int
    vtpv: float
    stated_vtpv: float
    normal_row: Array
    normal_column: Array
    normal_data: Array
    blocks: Array  # (points, 3, 3)
    kept: Array  # unknowns whose rows of the cofactor matrix are in `kept_rows`
    kept_rows: Array
    _cache: dict[tuple[object, ...], Any] = field(
        default_factory=dict, init=False, repr=False
    )

    @cached_property
    def active(self) -> Array:
        return ~np.isnan(self.coordinates)

    @cached_property
    def positions(self) -> int:
        """The number of unknown coordinates. Orientations follow them."""
        return int(self.index.max()) + 1

    @cached_property
    def layout(self) -> tuple[object, ...]:
        """Equal for epochs that differ in their values alone."""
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
        if (value := self._cache.get(key)) is None:
            if len(self._cache) > 16:
                self._cache.clear()
            value = self._cache[key] = compute()
        return value

    @property
    def normal(self) -> sparse.csr_array:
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
        place = np.full(self.positions, -1)
        place[self.kept] = np.arange(len(self.kept))
        return place

    def times(self, unknowns: Array, values: Array) -> Array:
        """Q times the matrix that has `values` in the rows `unknowns`."""
        place = self._kept_place[unknowns]
        if (place >= 0).all():
            return self.kept_rows[place].T @ values
        right = np.zeros((int(self.normal_row.max()) + 1, values.shape[1]))
        right[unknowns] = values
        return self._factor.solve(right)[: self.positions]

    def keeping_rows(self, factor: Cholesky) -> Solution:
        """With the reference points' rows of the cofactor matrix, which every comparison asks for."""
        kept = self.index[(self.index >= 0) & self.reference[:, None]]
        if len(kept) * self.positions > _KEPT_ENTRIES:
            return self
        right = np.zeros((factor.size, len(kept)))
        right[kept, np.arange(len(kept))] = 1.0
        return replace(
            self, kept=kept, kept_rows=factor.solve(right)[: self.positions].T.copy()
        )

    def cofactors(self, unknowns: Array) -> Array:
        """The dense cofactor matrix of these unknowns. Do not write to it."""

        def compute() -> Array:
            place = self._kept_place[unknowns]
            if (place < 0).any():
                return self.times(unknowns, np.eye(len(unknowns)))[unknowns]
            return self.kept_rows[place].take(unknowns, axis=1)

        return (
            compute()
            if len(unknowns) > 100
            else self._remembered(("cofactors", unknowns.tobytes()), compute)
        )

    def weight(self, unknowns: Array, datum: Datum) -> Callable[[Array], Array]:
        """Multiplication by the datum-free weight matrix of these coordinates, all other unknowns being eliminated."""

        def compute() -> Callable[[Array], Array]:
            from scipy.sparse.linalg import splu

            normal = self.normal
            others = np.setdiff1d(
                np.arange(normal.shape[0]), unknowns, assume_unique=True
            )
            own, outer = normal[unknowns], normal[others]
            inner, ties, back, outer = (
                own[:, unknowns],
                outer[:, unknowns],
                own[:, others],
                outer[:, others],
            )
            diagonal = outer.diagonal()
            # The others are mostly orientations, which nothing ties to each other.
            solve = (
                (lambda x: x / diagonal)
                if outer.nnz == len(others)
                else splu(outer.tocsc()).solve
            )

            def pinned(vector: Array) -> Array:
                return inner @ vector - back @ solve(ties @ vector)

            motions = datum.own_basis(self.coordinates, self.active)[self.index >= 0][
                unknowns
            ].T
            pull = np.array([pinned(motion) for motion in motions]).reshape(
                motions.shape
            )
            gain = np.linalg.solve(pull @ motions.T, pull)
            return lambda vector: pinned(vector) - (pull @ vector) @ gain

        return self._remembered(("weight", unknowns.tobytes(), datum.key), compute)

    def blocks_in(self, datum: Datum, mask: Array) -> Array:
        """Each point's (3, 3) cofactors, with the least trace over the masked coordinates."""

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

        return (
            self._remembered(("blocks", mask.tobytes(), datum.key), compute)
            if datum.defect
            else self.blocks
        )

    def mapped(self, linear: Array, shift: Array) -> Solution:
        """The same solution in the frame x -> linear x + shift."""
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
        )
