"""The quadratic form of all common points' displacements, without a dense inverse.

Qa and Qb are the cofactor matrices of the earlier and the later epoch, and Na and Nb
are their normal matrices.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.linalg.cholesky import Cholesky
from deformcore.linalg.ordering import Elimination, elimination
from deformcore.network import Array

from .epoch_pair import EpochPair

_ITERATIONS = 25
_TOLERANCE = 2e-6  # relative to the form, whose error is at most half of this


def global_forms(pairs: Sequence[EpochPair], displacements: Sequence[Array]) -> Array:
    """Compute d' Q⁺ d for the global test of many pairs (Radu & Coșarcă 34-38).

    The pairs must share their later epoch and their layout. Each displacement d is in
    metres, shaped (points, 3). The form is the same in every datum.
    """
    vectors = np.array([displacement[pairs[0].free] for displacement in displacements])
    forms = _iterated(pairs, vectors)
    # Solve directly for the pairs that did not converge.
    for number in np.flatnonzero(np.isnan(forms)).tolist():
        pair = pairs[number]
        gram = _sparse_gram(
            pair, np.column_stack([pair.basis[pair.free], vectors[number]])
        )
        forms[number] = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(
            gram[:-1, :-1], gram[:-1, -1]
        )
    return np.maximum(forms, 0.0)


def _iterated(pairs: Sequence[EpochPair], vectors: Array) -> Array:
    """Solve (Qa + Qb) x = d by conjugate gradients, and return each pair's d' x.

    The result is NaN for a pair that does not converge. Surveys of one design need two
    or three steps.

    The preconditioner is Qa⁺, which is a sparse product. So Qa times a search direction
    is known by recurrence, and one factorisation gives Qb for all pairs. Since Qa + Qb
    is at least Qa, the error of the form is at most r' Qa⁺ r, for the residual r.
    """
    first = pairs[0]
    of_a, of_b = first.unknowns(first.free)
    weights = [pair.a.weight(of_a, first.datum) for pair in pairs]
    forms = np.zeros(len(vectors))
    going = np.arange(len(vectors))  # the pairs that have not converged yet
    residual = vectors
    direction = np.zeros_like(vectors)
    through_a = np.zeros_like(vectors)  # Qa times the direction
    previous = np.ones(len(vectors))
    for _ in range(_ITERATIONS):
        gradient = np.array(
            [weights[number](row) for number, row in zip(going.tolist(), residual)]
        )
        lacking = np.einsum("ij,ij->i", residual, gradient)
        unfinished = lacking > _TOLERANCE * forms[going] + 1e-12
        if not unfinished.all():
            finished = ~unfinished
            forms[going[finished]] += lacking[finished] / 2
            going = going[unfinished]
            lacking = lacking[unfinished]
            previous = previous[unfinished]
            residual = residual[unfinished]
            gradient = gradient[unfinished]
            direction = direction[unfinished]
            through_a = through_a[unfinished]
            if not len(going):
                break
        carried = (lacking / previous)[:, None]
        direction = gradient + carried * direction
        through_a = residual + carried * through_a
        product = through_a + first.b.times(of_b, direction.T)[of_b].T
        step = lacking / np.einsum("ij,ij->i", direction, product)
        forms[going] += step * lacking
        residual = residual - step[:, None] * product
        previous = lacking
    forms[going] = np.nan
    return forms


def _sparse_gram(pair: EpochPair, vectors: Array) -> Array:
    """Compute V' (Qa + Qb)⁻¹ V for the columns V of `vectors`, by a direct solution.

    The inverse is the parallel sum Nb - Nb (Na + Nb)⁻¹ Nb, in which the epochs share
    only the unknowns of their common coordinates.
    """
    a, b = pair.a, pair.b
    of_a, of_b = pair.unknowns(pair.free)
    parts = (a.normal_row, a.normal_column, b.normal_row, b.normal_column, of_a, of_b)
    plan, place, slots = _joint(
        *(part.astype(np.int32, copy=False).tobytes() for part in parts)
    )
    factor = Cholesky(
        plan, np.bincount(slots, np.concatenate([a.normal_data, b.normal_data]))
    )
    spread = np.zeros((len(place), vectors.shape[1]))
    spread[of_b] = vectors
    pulled = b.normal @ spread
    right = np.zeros((len(plan.order), vectors.shape[1]))
    right[place] = pulled
    whitened = factor.forward(right)
    return spread.T @ pulled - whitened.T @ whitened


class _Joint(NamedTuple):
    """The structure of Na + Nb."""

    plan: Elimination
    place: Array  # the index in Na + Nb of each of the later epoch's unknowns
    slots: Array  # the entry that each entry of Na, and then of Nb, adds to


@lru_cache(maxsize=4)
def _joint(*parts: bytes) -> _Joint:
    """Lay out Na + Nb. The arrays come as bytes, so that they can be cache keys."""
    row_a, column_a, row_b, column_b, of_a, of_b = (
        np.frombuffer(part, np.int32).astype(np.int64) for part in parts
    )
    own = np.ones(row_b.max() + 1, bool)
    own[of_b] = False
    place = row_a.max() + np.cumsum(own)
    place[of_b] = of_a
    row, column = np.append(row_a, place[row_b]), np.append(column_a, place[column_b])
    size = row.max() + 1
    keys, slots = np.unique(
        np.maximum(row, column) * size + np.minimum(row, column), return_inverse=True
    )
    return _Joint(elimination(*np.divmod(keys, size)), place, slots)
