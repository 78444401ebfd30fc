"""The search for the stable sets of pairs that share their later epoch and layout."""

from __future__ import annotations

from collections.abc import Sequence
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
) -> list[Searched]:
    """Find the stable set of each of some pairs that share a memo, and align it.

    If the mask `candidates` has no point, or more than `MOST_CANDIDATES`, the set is
    taken untested. The other arguments are as for `stable_sets`.
    """
    first = pairs[0].pair
    candidates = candidates & first.movable
    mask = first.mask(candidates)
    if not 0 < np.count_nonzero(candidates) <= MOST_CANDIDATES:
        untested = StableSet(candidates, "untested")
        return [Searched(each.pair.aligned(mask), untested) for each in pairs]

    def search(batch: list[Pooled]) -> list[StableSet]:
        return stable_sets(subsets_of(batch, candidates), method, alpha)

    aligned = [each.pair.aligned(mask, robust=method is not None) for each in pairs]
    # A pair whose later epoch had to be rotated shares nothing with the others.
    unturned = [each for each, pair in zip(pairs, aligned) if pair is each.pair]
    of_unturned = iter(search(unturned) if unturned else [])
    results = []
    for each, pair in zip(pairs, aligned):
        if pair is each.pair:
            found = next(of_unturned)
        else:
            (found,) = search([each._replace(pair=pair)])
        stable = _among_all(found, candidates)
        if pair is not each.pair or not found.points.all():
            pair = pair.aligned(pair.mask(stable.points))
        results.append(Searched(pair, stable))
    return results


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
