"""An adjusted epoch as a comparison needs it: coordinates, and cofactors without a dense inverse."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .cholesky import Cholesky
from .datum import Datum, Motion, projector
from .network import Array
from .ordering import elimination

_KEPT_ENTRIES = 400_000  # cofactors worth keeping beside the normal matrix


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
    _cache: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def active(self) -> Array:
        return ~np.isnan(self.coordinates)

    @cached_property
    def positions(self) -> int:
        """The number of unknown coordinates. Orientations follow them."""
        return int(self.index.max()) + 1

    @property
    def complete(self) -> bool:
        return len(self.kept) == self.positions

    @cached_property
    def normal(self) -> sparse.csr_array:
        lower = sparse.csr_array((self.normal_data, (self.normal_row, self.normal_column)))
        return (lower + sparse.tril(lower, -1).T).tocsr()

    @cached_property
    def _factor(self) -> Cholesky:
        return Cholesky(elimination(self.normal_row, self.normal_column), self.normal_data)

    @cached_property
    def _kept_place(self) -> Array:
        place = np.full(self.positions, -1)
        place[self.kept] = np.arange(len(self.kept))
        return place

    def _solve(self, unknowns: Array, values: Array) -> Array:
        """Q times the matrix that has `values` in the rows `unknowns`."""
        place = self._kept_place[unknowns]
        if (place >= 0).all():
            return self.kept_rows[place].T @ values
        right = np.zeros((int(self.normal_row.max()) + 1, values.shape[1]))
        right[unknowns] = values
        return self._factor.solve(right)[: self.positions]

    def keeping_rows(self, factor: Cholesky) -> Solution:
        """With the rows that comparisons ask for: all of a small network, else the reference points'."""
        for wanted in (self.index >= 0, (self.index >= 0) & self.reference[:, None]):
            kept = self.index[wanted]
            if len(kept) * self.positions <= _KEPT_ENTRIES:
                right = np.zeros((factor.size, len(kept)))
                right[kept, np.arange(len(kept))] = 1.0
                return replace(self, kept=kept, kept_rows=factor.solve(right)[: self.positions].T.copy())
        return self

    def cofactors(self, unknowns: Array) -> Array:
        """The dense cofactor matrix of these unknowns. Do not write to it."""
        place = self._kept_place[unknowns]
        if (place < 0).any():
            return self._solve(unknowns, np.eye(len(unknowns)))[unknowns]
        if len(unknowns) == self.positions and (np.diff(unknowns) == 1).all():
            return self.kept_rows
        return self.kept_rows[place].take(unknowns, axis=1)

    def blocks_in(self, datum: Datum, mask: Array) -> Array:
        """Each point's (3, 3) cofactors, with the least trace over the masked coordinates."""
        if not datum.defect:
            return self.blocks
        # The motions' span does not depend on the centre or the unit of rotation, unless a point anchors it.
        key = mask.tobytes() + (datum.fields != 0).tobytes()
        if key not in self._cache:
            free = self.index >= 0
            basis = datum.basis(self.coordinates) * free[:, :, None]
            dual = projector(basis, mask & free)[mask & free]
            moved = self._solve(self.index[mask & free], dual)[self.index] * free[:, :, None]
            moved -= basis @ (dual.T @ moved[mask & free]) / 2
            cross = basis @ moved.transpose(0, 2, 1)
            if len(self._cache) > 8:
                self._cache.clear()
            self._cache[key] = self.blocks - cross - cross.transpose(0, 2, 1)
        return self._cache[key]

    def mapped(self, linear: Array, shift: Array) -> Solution:
        """The same solution in the frame x -> linear x + shift."""
        coordinates = np.where(self.active, np.nan_to_num(self.coordinates) @ linear.T + shift, np.nan)
        row, column = np.broadcast_arrays(self.index[:, :, None], self.index[:, None, :])
        inside = (row >= 0) & (column >= 0)

        def on_unknowns(block: Array, size: int) -> sparse.csr_array:
            values = np.broadcast_to(block - np.eye(3), inside.shape)[inside]
            return sparse.eye_array(size) + sparse.csr_array((values, (row[inside], column[inside])), (size, size))

        back = on_unknowns(np.linalg.inv(linear), self.normal.shape[0])
        lower = sparse.tril(back.T @ self.normal @ back).tocoo()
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
