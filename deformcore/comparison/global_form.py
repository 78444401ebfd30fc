"""The quadratic form of all common points' displacements, without a dense inverse."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from deformcore.linalg.cholesky import Cholesky
from deformcore.linalg.ordering import Elimination, elimination
from deformcore.network import Array

from .epoch_pair import EpochPair

_ITERATIONS = 25
_TOLERANCE = 2e-6  # of the form; the result is off by at most half of that


def global_forms(pairs: Sequence[EpochPair], displacements: Sequence[Array]) -> Array:
    """Each pair's d' Q⁺ d, which is the same in every datum. The pairs share their later epoch and layout."""
    vectors = np.array([displacement[pairs[0].free] for displacement in displacements])
    forms = _iterated(pairs, vectors)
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
    """Conjugate gradients on (Qa + Qb) x = d for all pairs at once; NaN where they do not converge.

    The preconditioner is Qa⁺, a sparse product, so Qa times a search direction is known by recurrence,
    and Qb is one factorisation for all. Surveys of one design need two or three steps. Since
    Qa + Qb is at least Qa, r' Qa⁺ r bounds what the form still lacks.
    """
    first = pairs[0]
    of_a, of_b = first.unknowns(first.free)
    weights = [pair.a.weight(of_a, first.datum) for pair in pairs]
    forms, going = np.zeros(len(vectors)), np.arange(len(vectors))
    residual, direction, through_a, previous = (
        vectors,
        0.0 * vectors,
        0.0 * vectors,
        np.ones(len(vectors)),
    )
    for _ in range(_ITERATIONS):
        gradient = np.array(
            [weights[number](row) for number, row in zip(going.tolist(), residual)]
        )
        lacking = np.einsum("ij,ij->i", residual, gradient)
        unfinished = lacking > _TOLERANCE * forms[going] + 1e-12
        if not unfinished.all():
            forms[going] += lacking / 2 * ~unfinished
            going, lacking, previous = (
                going[unfinished],
                lacking[unfinished],
                previous[unfinished],
            )
            residual, gradient, direction, through_a = (
                x[unfinished] for x in (residual, gradient, direction, through_a)
            )
            if not len(going):
                break
        carried = (lacking / previous)[:, None]
        direction, through_a = (
            gradient + carried * direction,
            residual + carried * through_a,
        )
        product = through_a + first.b.times(of_b, direction.T)[of_b].T
        step = lacking / np.einsum("ij,ij->i", direction, product)
        forms[going] += step * lacking
        residual, previous = residual - step[:, None] * product, lacking
    forms[going] = np.nan
    return forms


def _sparse_gram(pair: EpochPair, vectors: Array) -> Array:
    """V' (Qa + Qb)⁻¹ V by the parallel sum Nb - Nb (Na + Nb)⁻¹ Nb, with only the common unknowns shared."""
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


@lru_cache(maxsize=4)
def _joint(*parts: bytes) -> tuple[Elimination, Array, Array]:
    """The plan for Na + Nb, the place of b's unknowns in it, and the slot of each epoch's entries."""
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
    return elimination(*np.divmod(keys, size)), place, slots
