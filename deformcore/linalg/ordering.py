"""The plan of a sparse Cholesky factorisation: an order, and a tree of dense fronts.

It depends on the pattern alone, so every iteration of an epoch, and every epoch of the same
design, shares one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from deformcore.network import Array

_DENSE = 160  # unknowns up to which one front is quickest
_FRONT = 40  # columns worth merging: below this, a front's time is all overhead


@dataclass(frozen=True, eq=False)
class Front:
    """Columns start:stop of the factor, which are nonzero in those rows and the rows `below`."""

    start: int
    stop: int
    below: Array
    parent: int
    in_parent: Array  # where `below` stands in the parent's front
    slots: Array  # the matrix entries that belong here,
    cells: Array  # and their flat positions in the front

    @property
    def size(self) -> int:
        return self.stop - self.start + len(self.below)


@dataclass(frozen=True, eq=False)
class Elimination:
    order: Array
    fronts: tuple[Front, ...]
    diagonal: Array  # the slot of each unknown's diagonal entry


def elimination(row: Array, column: Array) -> Elimination:
    """The plan for a symmetric matrix whose triangle, diagonal included, has these distinct entries."""
    return _plan(row.astype(np.int32).tobytes(), column.astype(np.int32).tobytes())


@lru_cache(maxsize=4)
def _plan(row_bytes: bytes, column_bytes: bytes) -> Elimination:
    row, column = (
        np.frombuffer(row_bytes, np.int32),
        np.frombuffer(column_bytes, np.int32),
    )
    on_diagonal = np.flatnonzero(row == column)
    count = len(on_diagonal)
    blocks = _blocks(row, column, count) if count > _DENSE else [np.arange(count)]
    order = np.concatenate(blocks)
    position = np.argsort(order)
    low, high = (
        np.minimum(position[row], position[column]),
        np.maximum(position[row], position[column]),
    )
    bounds = np.cumsum([0, *map(len, blocks)])
    owner = np.repeat(np.arange(len(blocks)), np.diff(bounds))
    by_block = np.argsort(owner[low], kind="stable")
    slots = np.split(
        by_block, np.searchsorted(owner[low][by_block], np.arange(1, len(blocks)))
    )

    inherited: list[list[Array]] = [[] for _ in blocks]
    members = []
    for number, stop in enumerate(bounds[1:]):
        reached = np.unique(np.concatenate([high[slots[number]], *inherited[number]]))
        members.append(reached)
        if reached[-1] >= stop:
            below = reached[reached >= stop]
            inherited[owner[below[0]]].append(below)

    fronts = []
    for number, (reached, slot) in enumerate(zip(members, slots)):
        start, stop = int(bounds[number]), int(bounds[number + 1])
        below = reached[stop - start :]
        parent = int(owner[below[0]]) if len(below) else -1
        cells = np.searchsorted(reached, high[slot]) * len(reached) + low[slot] - start
        fronts.append(
            Front(
                start,
                stop,
                below,
                parent,
                np.searchsorted(members[parent], below),
                slot,
                cells,
            )
        )
    return Elimination(order, tuple(fronts), on_diagonal[np.argsort(row[on_diagonal])])


def _blocks(row: Array, column: Array, count: int) -> list[Array]:
    """Groups of unknowns in the order of elimination."""
    # Minimum degree is quadratic in a station that sights thousands of prisms, so those go last.
    degree = np.bincount(row, minlength=count) + np.bincount(column, minlength=count)
    crowded = degree > max(100, 5 * np.sqrt(count))
    rest = np.flatnonzero(~crowded)
    last = [np.flatnonzero(crowded)] if crowded.any() else []
    if not len(rest):
        return last
    keep = ~crowded[row] & ~crowded[column] & (row != column)
    number = np.cumsum(~crowded) - 1
    order, parent, height = _minimum_degree(
        number[row[keep]], number[column[keep]], len(rest)
    )
    return [rest[order[block]] for block in _amalgamate(parent, height)] + last


def _minimum_degree(
    row: Array, column: Array, count: int
) -> tuple[Array, list[int], list[int]]:
    """SuperLU's order, with its elimination tree and column counts.

    It factorises the graph's Laplacian, in which nothing cancels, so the factor shows all fill.
    """
    from scipy.sparse.linalg import splu

    links = sparse.csc_array((np.ones(len(row)), (row, column)), shape=(count, count))
    links = links + links.T
    laplacian = sparse.diags_array(links.sum(axis=0) + 1e-6) - links
    lu = splu(
        laplacian.tocsc(),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    factor = lu.L
    height = np.diff(factor.indptr)
    off_diagonal = np.where(
        factor.indices > np.repeat(np.arange(count), height), factor.indices, count
    )
    parent = np.minimum.reduceat(off_diagonal, factor.indptr[:-1])
    return np.argsort(lu.perm_c), parent.tolist(), height.tolist()


def _amalgamate(parent: list[int], height: list[int]) -> list[list[int]]:
    """Merge columns into fronts, and return these in post-order. `len(parent)` stands for the root."""
    root = len(parent)
    columns: list[list[int]] = [
        [] for _ in range(root + 1)
    ]  # merged into each column so far
    waiting: list[list[list[int]]] = [
        [] for _ in range(root + 1)
    ]  # finished fronts under each column
    bundles: dict[int, list[int]] = {}
    tallest = (
        height.copy()
    )  # a chain is merged while its front is little larger than its tallest column
    for column, above in enumerate(parent):
        own = columns[column]
        own.append(column)
        if len(waiting[above]) < len(waiting[column]):
            waiting[above], waiting[column] = waiting[column], waiting[above]
        waiting[above] += waiting[column]
        if (
            above < root
            and not columns[above]
            and len(own) + height[above] <= 1.25 * tallest[column]
        ):
            columns[above], tallest[above] = own, max(tallest[above], tallest[column])
        elif above < root and len(own) + len(columns[above]) < _FRONT:
            columns[above] += own
        elif len(own) >= _FRONT:
            waiting[above].append(own)
        else:
            bundles.setdefault(above, []).extend(own)
            if len(bundles[above]) >= _FRONT:
                waiting[above].append(bundles.pop(above))
        if column + 1 in bundles:
            waiting[column + 1].append(bundles.pop(column + 1))
    return waiting[root]
