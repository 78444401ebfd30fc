"""The search for the stable sets of pairs that share their later epoch and layout."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

from .epoch_pair import EpochPair
from .stable_set.search import Search, SearchStep, StableSet, stable_sets
from .stable_set.subsets import Subsets

MOST_CANDIDATES = 1000  # with more reference points than this there is no search


class Pooled(NamedTuple):
    """A pair with its variance of unit weight, whose `dof` is 0 if it is known."""

    pair: EpochPair
    variance: float
    dof: int


class Searched(NamedTuple):
    """A pair aligned on its stable set, and that set as masks of the common points."""

    number: int  # its position among the pairs that were searched
    pair: EpochPair
    stable: StableSet


def subsets_of(pairs: Sequence[Pooled], candidates: Array) -> list[Subsets]:
    """Set up the search in pairs that share a memo, among the masked points.

    Only the free motions that these points determine are included.
    """
    first = pairs[0].pair
    mask, present, basis, fitter = first.search_space(candidates)
    differences = np.array([each.pair.difference[mask] for each in pairs])
    displacements = np.zeros((len(pairs), *present.shape))
    displacements[:, present] = differences - differences @ fitter.T @ basis[present].T
    return Subsets.of_each(
        displacements,
        covariances=joint_covariances(pairs, mask),
        dofs=[each.dof for each in pairs],
        basis=basis,
        present=present,
        places=first.places[candidates, :2],
    )


def joint_covariances(pairs: Sequence[Pooled], mask: Array) -> Array:
    """Compute the dense covariance matrix of each pair's masked differences, in m².

    The pairs must share a memo. The cofactors are the sum of both epochs' pinned ones.
    """
    first = pairs[0].pair
    of_a, of_b = first.unknowns(mask)
    covariances = np.array([each.pair.a.cofactors(of_a) for each in pairs])
    covariances += first.b.cofactors(of_b)
    covariances *= np.array([each.variance for each in pairs])[:, None, None]
    return covariances


def searched(
    pairs: Sequence[Pooled], candidates: Array, method: Search | None, alpha: float
) -> Iterator[Searched]:
    """Find the stable set of each of some pairs that share a memo, and align it.

    The results come in any order. A pair that had to be rotated or scaled has its own
    copy of the later epoch, so the caller should not keep many.

    If the mask `candidates` has no point, or more than `MOST_CANDIDATES`, the set is
    taken untested. The other arguments are as for `stable_sets`.
    """
    first = pairs[0].pair
    candidates = candidates & first.movable
    mask = first.mask(candidates)
    if not 0 < np.count_nonzero(candidates) <= MOST_CANDIDATES:
        for number, each in enumerate(pairs):
            pair = each.pair.aligned(mask)
            yield Searched(number, pair, StableSet(candidates, "untested"))
        return

    def search(batch: dict[int, Pooled]) -> Iterator[Searched]:
        sets = stable_sets(subsets_of(list(batch.values()), candidates), method, alpha)
        for (number, (pair, _, _)), found in zip(batch.items(), sets):
            stable = _among_all(found, candidates)
            if pair is not pairs[number].pair or not found.points.all():
                pair = pair.aligned(pair.mask(stable.points))
            yield Searched(number, pair, stable)

    unturned = {}
    for number, each in enumerate(pairs):
        pair = each.pair.aligned(mask, robust=method is not None)
        if pair is each.pair:
            unturned[number] = each
        else:
            yield from search({number: each._replace(pair=pair)})
    if unturned:
        yield from search(unturned)


def _among_all(found: StableSet, candidates: Array) -> StableSet:
    """Widen the masks of the candidates to masks of all common points."""

    def widened(points: Array) -> Array:
        mask = candidates.copy()
        mask[candidates] = points
        return mask

    steps = tuple(
        SearchStep(widened(s.points), s.statistic, s.critical, s.accepted, s.rank)
        for s in found.steps
    )
    rivals = tuple(map(widened, found.rivals))
    return StableSet(widened(found.points), found.status, steps, rivals, found.marginal)
