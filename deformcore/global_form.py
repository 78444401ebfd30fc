"""The quadratic form of all common points' displacements, without a dense inverse."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from .cholesky import Cholesky
from .network import Array
from .ordering import Elimination, elimination
from .overlay import Overlay


def global_form(overlay: Overlay, displacement: Array) -> float:
    """d' Q⁺ d. It is the same in every datum."""
    vectors = np.column_stack([overlay.basis[overlay.free], displacement[overlay.free]])
    dense = overlay.a.complete and overlay.b.complete
    gram = _dense_gram(overlay, vectors) if dense else _sparse_gram(overlay, vectors)
    return max(float(gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])), 0.0)


def _dense_gram(overlay: Overlay, vectors: Array) -> Array:
    factor, failed = lapack.dpotrf(overlay.joint_cofactors(overlay.free).T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return _sparse_gram(overlay, vectors)
    whitened = lapack.dtrtrs(factor, vectors, lower=True)[0]
    return whitened.T @ whitened


def _sparse_gram(overlay: Overlay, vectors: Array) -> Array:
    """V' (Qa + Qb)⁻¹ V by the parallel sum Nb - Nb (Na + Nb)⁻¹ Nb, with only the common unknowns shared."""
    a, b = overlay.a, overlay.b
    of_a, of_b = a.index[overlay.in_a][overlay.free], b.index[overlay.in_b][overlay.free]
    parts = (a.normal_row, a.normal_column, b.normal_row, b.normal_column, of_a, of_b)
    plan, place, slots = _joint(*(part.astype(np.int32, copy=False).tobytes() for part in parts))
    factor = Cholesky(plan, np.bincount(slots, np.concatenate([a.normal_data, b.normal_data])))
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
    row_a, column_a, row_b, column_b, of_a, of_b = (np.frombuffer(part, np.int32).astype(np.int64) for part in parts)
    own = np.ones(row_b.max() + 1, bool)
    own[of_b] = False
    place = row_a.max() + np.cumsum(own)
    place[of_b] = of_a
    row, column = np.append(row_a, place[row_b]), np.append(column_a, place[column_b])
    size = row.max() + 1
    keys, slots = np.unique(np.maximum(row, column) * size + np.minimum(row, column), return_inverse=True)
    return elimination(*np.divmod(keys, size)), place, slots
