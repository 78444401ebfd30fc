"""Multifrontal Cholesky factorisation, with the inverse on the matrix's own pattern."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from deformcore.network import Array

from .ordering import Elimination


class Cholesky:
    """The factorisation L L' of a sparse symmetric matrix.

    `data` has the values of the entries that `plan` was made for, in the same order.
    `size` is the number of unknowns. Raises LinAlgError if the matrix is not positive
    definite.
    """

    def __init__(self, plan: Elimination, data: Array) -> None:
        self._plan = plan
        # For each front: the inverse of L's diagonal block, and L's rows below it.
        self._panels: list[tuple[Array, Array]] = []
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
                    parent_size = plan.fronts[front.parent].size
                    pending[front.parent] = np.zeros(parent_size**2)
                # Stored by rows, the transpose gives a quicker product.
                update = below @ np.negative(below.T, order="C")
                update += matrix[width:, width:]
                cells = plan.cells_in_parent(number)
                np.add.at(pending[front.parent], cells, update.ravel())

    def forward(self, right: Array) -> Array:
        """Compute L⁻¹ times `right`, by forward substitution.

        `right` is shaped (unknowns,) or (unknowns, columns). The rows of the result are
        in the order of elimination.
        """
        values = right.take(self._plan.order, axis=0)
        for front, (inverse, below) in zip(self._plan.fronts, self._panels):
            own = inverse @ values[front.start : front.stop]
            values[front.start : front.stop] = own
            values[front.below] -= below @ own
        return values

    def solve(self, right: Array) -> Array:
        """Solve for right-hand sides shaped (unknowns,) or (unknowns, columns)."""
        values = self.forward(right)
        for front, (inverse, below) in zip(
            reversed(self._plan.fronts), reversed(self._panels)
        ):
            own = slice(front.start, front.stop)
            values[own] = inverse.T @ (
                values[own] - below.T @ values.take(front.below, axis=0)
            )
        result = np.empty_like(values)
        result[self._plan.order] = values
        return result

    def selected_inverse(self) -> Array:
        """Compute the inverse on the matrix's own pattern, by Takahashi's recurrence.

        The entries of the result are in the same order as `data`.
        """
        fronts = self._plan.fronts
        result = np.empty(sum(len(front.slots) for front in fronts))
        # A front's part of the inverse is kept until its last child has used it.
        parents = [front.parent + 1 for front in fronts]  # a root's parent is -1
        children = np.bincount(parents, minlength=len(fronts) + 1)[1:]
        known: dict[int, Array] = {}
        for number in reversed(range(len(fronts))):
            front = fronts[number]
            inverse, below = self._panels[number]
            width = front.stop - front.start
            matrix = np.empty((front.size, front.size))
            # Without the copy, numpy would take a slower, symmetric product.
            matrix[:width, :width] = inverse.T @ inverse.copy()
            if front.parent >= 0:
                cells = self._plan.cells_in_parent(number)
                outer = known[front.parent].take(cells).reshape(len(below), -1)
                children[front.parent] -= 1
                if not children[front.parent]:
                    del known[front.parent]
                gain = below @ inverse
                cross = outer @ -gain
                matrix[:width, :width] -= gain.T @ cross
                matrix[width:, :width] = cross
                matrix[:width, width:] = cross.T
                matrix[width:, width:] = outer
            result[front.slots] = matrix.take(front.cells)
            if children[number]:
                known[number] = matrix
        return result
