"""The plan of a sparse Cholesky factorisation: an order, and a tree of dense fronts.

The plan depends only on the pattern of the matrix. All iterations of an epoch share
one, and so do all epochs of the same design.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from deformcore.network import Array

_DENSE = 160  # up to this many unknowns, a single dense front is quickest
_FRONT = 40  # fronts with fewer columns are merged, since their time is mostly overhead
_MOST_KEPT_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Front:
    """Consecutive columns of the factor, which are computed as one dense matrix.

    Rows and columns are numbered in the order of elimination.

    Attributes
    ----------
    start, stop : int
        The front has the columns `start:stop`, and the rows of the same numbers.
    below : array of int
        The further rows in which these columns are not zero.
    parent : int
        The front that receives this one's update, or -1 for a root.
    in_parent : array of int
        The positions of the rows `below` in the parent.
    slots : array of int
        The entries of the sparse matrix that belong to this front.
    cells : array of int
        The flat positions of those entries in the dense matrix.
    """

    start: int
    stop: int
    below: Array
    parent: int
    in_parent: Array
    slots: Array
    cells: Array

    @property
    def size(self) -> int:
        """The number of rows of the dense matrix, which is square."""
        return self.stop - self.start + len(self.below)


@dataclass(frozen=True, eq=False)
class Elimination:
    """The plan for factorising any matrix of one pattern.

    Attributes
    ----------
    order : array of int, shape (unknowns,)
        The unknowns, in the order in which they are eliminated.
    fronts : tuple of Front
        The fronts, each before its parent.
    diagonal : array of int, shape (unknowns,)
        The index of each unknown's diagonal entry among the matrix's entries.
    """

    order: Array
    fronts: tuple[Front, ...]
    diagonal: Array

    def cells_in_parent(self, number: int) -> Array:
        """Return the flat positions at which a front's update adds to its parent."""
        return self._kept_cells[number] if self._kept_cells else self._cells(number)

    def _cells(self, number: int) -> Array:
        front = self.fronts[number]
        parent_size = self.fronts[front.parent].size
        return (front.in_parent[:, None] * parent_size + front.in_parent).ravel()

    @cached_property
    def _kept_cells(self) -> list[Array]:
        if sum(len(front.below) ** 2 for front in self.fronts) > _MOST_KEPT_CELLS:
            return []
        return [self._cells(number) for number in range(len(self.fronts))]


def elimination(row: Array, column: Array) -> Elimination:
    """Plan the factorisation of a symmetric matrix. Recent plans are cached.

    `row` and `column` list the distinct entries of one triangle, which must include the
    whole diagonal.
    """
    return _plan(row.astype(np.int32).tobytes(), column.astype(np.int32).tobytes())


@lru_cache(maxsize=4)
def _plan(row_bytes: bytes, column_bytes: bytes) -> Elimination:
    """The work of `elimination`, on bytes because arrays cannot be cache keys."""
    row = np.frombuffer(row_bytes, np.int32)
    column = np.frombuffer(column_bytes, np.int32)
    on_diagonal = np.flatnonzero(row == column)
    count = len(on_diagonal)
    blocks = _blocks(row, column, count) if count > _DENSE else [np.arange(count)]
    order = np.concatenate(blocks)
    position = np.argsort(order)
    low = np.minimum(position[row], position[column])
    high = np.maximum(position[row], position[column])
    return Elimination(
        order=order,
        fronts=_fronts(high, low, [len(block) for block in blocks]),
        diagonal=on_diagonal[np.argsort(row[on_diagonal])],
    )


def _fronts(row: Array, column: Array, widths: list[int]) -> tuple[Front, ...]:
    """Split a lower triangle, in elimination order, into fronts of given widths."""
    count = len(widths)
    bounds = np.cumsum([0, *widths])
    owner = np.repeat(np.arange(count), widths)
    by_front = np.argsort(owner[column], kind="stable")
    cuts = np.searchsorted(owner[column][by_front], np.arange(1, count))
    slots = np.split(by_front, cuts)

    # A front has the rows of its own entries, and those that its children pass up.
    inherited: list[list[Array]] = [[] for _ in widths]
    members = []
    for number, stop in enumerate(bounds[1:]):
        reached = np.unique(np.concatenate([row[slots[number]], *inherited[number]]))
        members.append(reached)
        if reached[-1] >= stop:
            below = reached[reached >= stop]
            inherited[owner[below[0]]].append(below)

    fronts = []
    for number, (reached, slot) in enumerate(zip(members, slots)):
        start, stop = int(bounds[number]), int(bounds[number + 1])
        below = reached[stop - start :]
        parent = int(owner[below[0]]) if len(below) else -1
        local_row = np.searchsorted(reached, row[slot])
        fronts.append(
            Front(
                start=start,
                stop=stop,
                below=below,
                parent=parent,
                in_parent=np.searchsorted(members[parent], below),
                slots=slot,
                cells=local_row * len(reached) + column[slot] - start,
            )
        )
    return tuple(fronts)


def _blocks(row: Array, column: Array, count: int) -> list[Array]:
    """Groups of unknowns in the order of elimination."""
    # Minimum degree takes quadratic time on a station that sights thousands of
    # prisms, so unknowns of such a high degree are eliminated last.
    degree = np.bincount(row, minlength=count) + np.bincount(column, minlength=count)
    crowded = degree > max(100, 5 * np.sqrt(count))
    rest = np.flatnonzero(~crowded)
    last = [np.flatnonzero(crowded)] if crowded.any() else []
    if not len(rest):
        return last
    keep = ~crowded[row] & ~crowded[column] & (row != column)
    number = np.cumsum(~crowded) - 1
    tree = _minimum_degree(number[row[keep]], number[column[keep]], len(rest))
    blocks = _amalgamate(tree.parent, tree.height)
    return [rest[tree.order[block]] for block in blocks] + last


class _Tree(NamedTuple):
    """An order of elimination, and the elimination tree of the columns in it."""

    order: Array
    parent: list[int]  # a root has len(parent) as its parent
    height: list[int]  # the number of non-zero entries in each column of the factor


def _minimum_degree(row: Array, column: Array, count: int) -> _Tree:
    """Ask SuperLU for a minimum-degree order.

    It is given the Laplacian of the graph. Nothing cancels in that matrix, so its
    factor shows all the fill.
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
    return _Tree(np.argsort(lu.perm_c), parent.tolist(), height.tolist())


def _amalgamate(parent: list[int], height: list[int]) -> list[list[int]]:
    """Merge the columns of a `_Tree` into fronts, and list each before its parent."""
    root = len(parent)
    # For each column: the columns merged into it so far, the finished fronts under it,
    # and its small children, which are collected until they fill a front.
    columns: list[list[int]] = [[] for _ in range(root + 1)]
    waiting: list[list[list[int]]] = [[] for _ in range(root + 1)]
    bundles: dict[int, list[int]] = {}
    # A chain is merged while its front is little larger than its tallest column.
    tallest = height.copy()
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
            columns[above] = own
            tallest[above] = max(tallest[above], tallest[column])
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
