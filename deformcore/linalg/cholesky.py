"""Multifrontal Cholesky factorisation, with the inverse on the matrix's own pattern."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from deformcore.network import Array

from .ordering import Elimination, Front


class Cholesky:
    """L L' of the symmetric matrix that has `data` in the entries that `plan` was made for.

    Raises `numpy.linalg.LinAlgError` unless it is positive definite.
    """

    def __init__(self, plan: Elimination, data: Array) -> None:
        self._plan = plan
        self._panels: list[
            tuple[Array, Array]
        ] = []  # the inverse of each diagonal block, and the rows below
        self.size = len(plan.order)
        pending: dict[int, Array] = {}
        for number, front in enumerate(plan.fronts):
            width = front.stop - front.start
            flat = pending.pop(number) if number in pending else np.zeros(front.size**2)
            flat[front.cells] += data[front.slots]
            matrix = flat.reshape(front.size, front.size)
            factor, failed = lapack.dpotrf(matrix[:width, :width], lower=True)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            below = matrix[width:, :width] @ inverse.T
            self._panels.append((inverse, below))
            if front.parent >= 0:
                if front.parent not in pending:
                    pending[front.parent] = np.zeros(
                        plan.fronts[front.parent].size ** 2
                    )
                update = matrix[width:, width:] - below @ below.T
                np.add.at(
                    pending[front.parent], self._cells_in_parent(front), update.ravel()
                )

    def _cells_in_parent(self, front: Front) -> Array:
        return (
            front.in_parent[:, None] * self._plan.fronts[front.parent].size
            + front.in_parent
        ).ravel()

    def forward(self, right: Array) -> Array:
        """L⁻¹ times `right`, in the order of elimination."""
        values = right[self._plan.order]
        for front, (inverse, below) in zip(self._plan.fronts, self._panels):
            own = inverse @ values[front.start : front.stop]
            values[front.start : front.stop] = own
            values[front.below] -= below @ own
        return values

    def solve(self, right: Array) -> Array:
        values = self.forward(right)
        for front, (inverse, below) in zip(
            reversed(self._plan.fronts), reversed(self._panels)
        ):
            own = slice(front.start, front.stop)
            values[own] = inverse.T @ (values[own] - below.T @ values[front.below])
        result = np.empty_like(values)
        result[self._plan.order] = values
        return result

    def selected_inverse(self) -> Array:
        """The inverse's entries where `data` has its own, by Takahashi's recurrence on whole fronts."""
        fronts = self._plan.fronts
        result = np.empty(sum(len(front.slots) for front in fronts))
        children = np.bincount(
            [front.parent + 1 for front in fronts], minlength=len(fronts) + 1
        )[1:]
        known: dict[int, Array] = {}
        for number in reversed(range(len(fronts))):
            front, (inverse, below) = fronts[number], self._panels[number]
            width = front.stop - front.start
            matrix = np.empty((front.size, front.size))
            matrix[:width, :width] = inverse.T @ inverse
            if front.parent >= 0:
                outer = (
                    known[front.parent]
                    .take(self._cells_in_parent(front))
                    .reshape(len(below), -1)
                )
                children[front.parent] -= 1
                if not children[front.parent]:
                    del known[front.parent]
                gain = below @ inverse
                cross = -outer @ gain
                matrix[:width, :width] -= gain.T @ cross
                (
                    matrix[width:, :width],
                    matrix[:width, width:],
                    matrix[width:, width:],
                ) = cross, cross.T, outer
            result[front.slots] = matrix.take(front.cells)
            if children[number]:
                known[number] = matrix
        return result
