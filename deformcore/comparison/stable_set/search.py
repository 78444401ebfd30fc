"""The search for the stable set among the reference points.

The cost of a set is its congruence form, plus a penalty for the points that it leaves
out. The search "largest" takes the cheapest set that passes the congruence test. For
every search, the other cheap sets decide whether the result is ambiguous.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from deformcore.datum import projector, transformed
from deformcore.network import Array
from deformcore.stats.distributions import critical

from .penalty import ENUMERATED, coherence, penalties
from .subsets import Candidates, Subsets
from .walks import Walks

Search = Literal["largest", "stepwise", "iwst"]
SEARCHES = (*get_args(Search), None)
Status = Literal["verified", "ambiguous", "untested", "none"]

# A set whose cost is within this of the best fits about as well: odds of 20 to 1.
_MARGIN = 6.0
# If no single point explains its misfit, a set need only pass at alpha / _LENIENCE.
_LENIENCE = 10
_SEEDS = 40  # the most sets that are grown from seeds
_RIVALS = 6  # the most rivals that are reported
_SHIFT = 4.0  # a rival counts if it shifts some point by 2 sigmas; this is 2 squared


@dataclass(frozen=True, eq=False)
class SearchStep:
    """A set that the search tried, with its congruence test.

    Attributes
    ----------
    points : array of bool, shape (points,)
        The points in the set.
    statistic, critical : float
        Its F statistic, and the largest value with which it passes.
    accepted : bool
        Whether the set passed and was chosen as the datum.
    rank : int
        The degrees of freedom of the statistic's numerator.
    """

    points: Array
    statistic: float
    critical: float
    accepted: bool
    rank: int = 0


@dataclass(frozen=True, eq=False)
class StableSet:
    """The outcome of the search.

    Attributes
    ----------
    points : array of bool, shape (points,)
        The chosen set. If no set passes, it has all the candidates.
    status : {"verified", "ambiguous", "untested", "none"}
        How far the set can be trusted: see `Comparison`.
    steps : tuple of SearchStep
        The sets that were tried, up to the chosen one, followed by the rivals.
    rivals : tuple of array of bool
        Other sets that the data cannot rule out, and that give other displacements.
    marginal : bool
        Whether the set passes only at a tenth of alpha.
    """

    points: Array
    status: Status
    steps: tuple[SearchStep, ...] = ()
    rivals: tuple[Array, ...] = ()
    marginal: bool = False


class _CandidateSet(NamedTuple):
    """One set, with its congruence form."""

    stay: Array
    form: float

    @classmethod
    def of(cls, walk: Walks) -> _CandidateSet:
        """Return the set that a single walk has reached."""
        return cls(walk.stay[0], float(walk.form[0]))


class _Search:
    """The three searches, and the judgement of rival sets, for one pair of epochs."""

    def __init__(self, subsets: Subsets, alpha: float) -> None:
        self.subsets = subsets
        self.alpha = alpha
        self.lenient = alpha / _LENIENCE
        self.loosest = self.lenient / _LENIENCE**2  # a set that fails here is no rival
        self.penalties = penalties(subsets.count, subsets.coordinates / subsets.count)

    def cost(self, stay: Array, form: Array | float) -> Array:
        """The form of each set, plus the penalty for the points that it leaves out."""
        penalty = self.penalties.total[(~stay).sum(axis=-1)]
        return form + penalty - coherence(stay, self.subsets.places)

    def step(
        self,
        stay: Array,
        form: float,
        accepted: bool = False,
        level: float | None = None,
    ) -> SearchStep:
        """Report a set with its test, at `level` or else at alpha."""
        rank = int(self.subsets.rank(stay))
        return SearchStep(
            stay,
            form / rank,
            critical(rank, self.subsets.dof, level or self.alpha),
            accepted,
            rank,
        )

    def carries_datum(self, stay: Array) -> bool:
        """Whether these points fix every free motion."""
        rows = self.subsets.basis[self.subsets.present & stay[:, None]]
        return np.linalg.matrix_rank(rows, 1e-5) == self.subsets.defect

    def core(self, seed: int) -> Array:
        """Add the seed's most strongly linked points to it until they fix the datum."""
        subsets = self.subsets
        weights = np.abs(subsets.bordered[:-1, :-1])
        blocks = weights.reshape(subsets.count, subsets.axes, subsets.count, -1)
        ties = blocks[seed].sum(axis=(0, 2))
        stay = np.zeros(subsets.count, bool)
        for point in (seed, *np.argsort(-ties)):
            stay[point] = True
            if self.carries_datum(stay):
                break
        return stay

    def grow(self, seed: int) -> _CandidateSet | None:
        """Grow a set from a seed, each time adding the point most likely to be stable.

        The result is None if the set stays too small to be tested.
        """
        walk = Walks([self.subsets], self.core(seed))
        least_penalty = self.penalties.for_next.min()
        while True:
            change, log_variance = walk.changes()
            fitting = ~walk.stay & (change < least_penalty)
            if not walk.toggle_least(np.where(fitting, change + log_variance, np.inf)):
                break
        if self.subsets.rank(walk.stay[0]) <= 0:
            return None
        walk.polish(self.penalties.for_next, self.lenient)
        return _CandidateSet.of(walk)

    def candidates(self, first: _CandidateSet, first_passes: bool) -> Candidates:
        """The sets that might cost the least, in the order that `ranked` gives.

        `first` is the result of polishing the whole set.
        """
        subsets = self.subsets
        moved, bound = subsets.count - np.count_nonzero(first.stay), np.inf
        if first_passes:
            bound = first.form + self.penalties.total[moved] + 2 * _MARGIN

        # If a set leaves out more points than this, its penalty alone exceeds the
        # total cost of the first set.
        most_moved = int(self.penalties.total.searchsorted(bound)) - 1
        clear_majority = subsets.count > 8 and 2 * most_moved < subsets.count
        if first_passes and (not moved or clear_majority):
            return Candidates(first.stay[None], np.array([first.form]))
        if subsets.count <= ENUMERATED:
            largest = subsets.limits(self.loosest).max()
            return self.ranked(subsets.every(most_moved, largest))
        covered = first.stay if first_passes else np.zeros_like(first.stay)
        sets = [first, *self.grown(covered)]
        stay, form = zip(*{each.stay.tobytes(): each for each in sets}.values())
        return self.ranked(Candidates(np.array(stay), np.array(form)))

    def grown(self, covered: Array) -> list[_CandidateSet]:
        """Grow sets from the points that no set covers yet, the best-fitting first."""
        sets: list[_CandidateSet] = []
        (changes,) = Walks([self.subsets]).changes().form
        for seed in np.argsort(-changes, kind="stable").tolist():
            if not covered[seed] and len(sets) < _SEEDS and (found := self.grow(seed)):
                sets.append(found)
                covered = covered | found.stay
        return sets

    def ranked(self, candidates: Candidates) -> Candidates:
        """The sets that pass, cheapest first, and then those that fail narrowly.

        The latter can still be rivals. If no set passes, the result is empty.
        """
        stay, form = candidates
        passing = form <= self.subsets.limit(stay, self.lenient)
        if len(form) == 1 or not passing.any():
            return Candidates(stay[passing], form[passing])
        near = form <= self.subsets.limit(stay, self.loosest)
        order = np.lexsort((self.cost(stay[near], form[near]), ~passing[near]))
        return Candidates(stay[near][order], form[near][order])

    def about_as_good(
        self, chosen: _CandidateSet, candidates: Candidates
    ) -> Candidates:
        """Select the sets that fit about as well as the chosen one.

        Measurements cannot say which of two blocks of points moved. So a set that is
        mostly separate from the chosen one gets twice the margin, and is never ruled
        out if it is about as large.
        """
        stay, form = candidates
        size = stay.sum(axis=1)
        excess = self.cost(stay, form) - self.cost(chosen.stay, chosen.form)
        separate = 3 * (stay & chosen.stay).sum(axis=1) <= size
        as_separate = (excess <= 2 * _MARGIN) | (size >= 0.9 * chosen.stay.sum())

        passes = form <= self.subsets.limit(stay, self.alpha)
        passes_leniently = form <= self.subsets.limit(stay, self.lenient)
        margin = np.where(passes, _MARGIN, _MARGIN / 2)
        as_overlapping = passes_leniently & (excess <= margin)

        kept = np.where(separate, as_separate, as_overlapping)
        return Candidates(stay[kept], form[kept])

    def in_datum(self, weight: Array) -> tuple[Array, Array]:
        """S-transform to the minimum weighted trace, with a weight per coordinate.

        Returns the displacements, shaped (points, axes), and their covariances,
        shaped (points, axes, axes).
        """
        subsets = self.subsets
        present = subsets.present
        basis = subsets.basis[present]
        root = np.sqrt(weight)[:, :, None]
        dual = (projector(subsets.basis * root, present) * root)[present]
        amount = dual.T @ subsets.displacement[present]
        displacement = subsets.displacement - subsets.basis @ amount

        pulled = subsets.covariance @ dual
        cross = basis @ (pulled - basis @ (dual.T @ pulled) / 2).T
        # An absent coordinate has the index -1, and so reads the padding of zeros.
        padded = np.pad(subsets.covariance - cross - cross.T, (0, 1))
        place = np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)
        return displacement * present, padded[place[:, :, None], place[:, None, :]]

    def rivals(self, chosen: Array, others: Array) -> list[int]:
        """The indices of the other sets that would shift the datum noticeably."""
        subsets = self.subsets
        differing = [
            number for number, stay in enumerate(others[:50]) if (stay != chosen).any()
        ]
        if not differing or not subsets.defect:
            return []
        weight = (subsets.present & chosen[:, None]).astype(float)
        displacement, blocks = self.in_datum(weight)
        # The variance of a datum point is too small for this test, so the median is
        # used as a lower bound.
        variance = np.trace(blocks, axis1=1, axis2=2) / subsets.sizes
        variance = np.maximum(variance, np.median(variance))
        found = []
        for number in differing:
            mask = subsets.present & others[number][:, None]
            shift = transformed(displacement, subsets.basis, mask) - displacement
            if (((shift * subsets.present) ** 2).sum(axis=1) > _SHIFT * variance).any():
                found.append(number)
        return found[:_RIVALS]

    def largest(self, candidates: Candidates) -> list[_CandidateSet]:
        """The whole set, and then the cheapest set that passes, if that is another."""
        everything = np.ones(self.subsets.count, bool)
        whole = _CandidateSet(everything, float(self.subsets.bordered[-1, -1]))
        if not len(candidates.stay):
            return [whole]
        cheapest = _CandidateSet(candidates.stay[0], candidates.form[0])
        return [cheapest] if cheapest.stay.all() else [whole, cheapest]

    def stepwise(self) -> list[_CandidateSet]:
        """The textbook method: drop the worst point until the rest pass."""
        walk = Walks([self.subsets])
        trail = [_CandidateSet.of(walk)]
        while walk.drop_worst(self.alpha):
            trail.append(_CandidateSet.of(walk))
        return trail

    def l1_weights(self) -> Array:
        """The weights under which the sum of the absolute displacements is least."""
        subsets = self.subsets
        weight = subsets.present.astype(float)
        floor = 0.01 * np.sqrt(subsets.covariance.diagonal().min())
        for _ in range(100):
            root = np.sqrt(weight)
            weighted = transformed(
                subsets.displacement * root,
                subsets.basis * root[:, :, None],
                subsets.present,
            )
            previous = weight
            weight = subsets.present / (np.abs(weighted) / root.clip(1e-30) + floor)
            weight /= weight.max()
            if np.abs(weight - previous).max() < 1e-4:
                break
        return weight

    def iwst(self) -> list[_CandidateSet]:
        """The iterative weighted similarity transformation.

        It finds an L1 datum, and keeps the points that pass their own test in it.
        """
        subsets = self.subsets
        displacement, blocks = self.in_datum(self.l1_weights())
        form = np.einsum(
            "ni,nij,nj->n", displacement, np.linalg.pinv(blocks, 1e-9), displacement
        )
        limits = [
            size * critical(size, subsets.dof, self.alpha) for size in subsets.sizes
        ]
        stay = form <= limits
        walks = [Walks([subsets])]
        if not stay.all() and subsets.rank(stay) > 0 and self.carries_datum(stay):
            walks.append(Walks([subsets], stay))
        return [_CandidateSet.of(walk) for walk in walks]


def stable_sets(
    comparisons: Sequence[Subsets], method: Search | None, alpha: float
) -> list[StableSet]:
    """Find the candidates that kept their mutual positions, in each comparison.

    The comparisons must be from one call of `Subsets.of_each`. `method` is the `search`
    of `compare`. With None, the whole set is tested and then kept whatever the result.
    `alpha` is the level of the congruence test. The masks of the results follow the
    candidates.
    """
    everything = np.ones(comparisons[0].count, bool)
    if comparisons[0].rank(everything) <= 0:
        return [StableSet(everything, "untested")] * len(comparisons)
    searches = [_Search(subsets, alpha) for subsets in comparisons]
    walks = Walks(comparisons)
    if method is None:
        return [
            StableSet(everything, "untested", (search.step(everything, form, passed),))
            for search, form, passed in zip(
                searches, walks.form.tolist(), walks.passes(alpha).tolist()
            )
        ]
    lenient = searches[0].lenient
    walks.polish(searches[0].penalties.for_next, lenient)
    firsts = map(_CandidateSet, walks.stay, walks.form.tolist())
    return [
        _chosen(search, search.candidates(first, passes), method)
        for search, first, passes in zip(searches, firsts, walks.passes(lenient))
    ]


def _chosen(search: _Search, candidates: Candidates, method: Search) -> StableSet:
    """Choose a set by `method`, and judge it against the other `candidates`."""
    subsets, alpha = search.subsets, search.alpha
    if method == "largest":
        tried = search.largest(candidates)
    elif method == "stepwise":
        tried = search.stepwise()
    else:
        tried = search.iwst()
    chosen = tried[-1]
    steps = [search.step(trial.stay, trial.form) for trial in tried]
    marginal = bool(chosen.form > subsets.limit(chosen.stay, alpha))
    # Only "largest" accepts a set that passes only at the lenient level.
    if marginal and (method != "largest" or not len(candidates.stay)):
        return StableSet(np.ones(subsets.count, bool), "none", tuple(steps))
    level = search.lenient if marginal else alpha
    steps[-1] = search.step(chosen.stay, chosen.form, accepted=True, level=level)
    if (candidates.stay == chosen.stay).all():
        return StableSet(chosen.stay, "verified", tuple(steps), marginal=marginal)

    near = search.about_as_good(chosen, candidates)
    rivals = search.rivals(chosen.stay, near.stay)
    steps += [search.step(near.stay[number], near.form[number]) for number in rivals]
    return StableSet(
        points=chosen.stay,
        status="ambiguous" if rivals else "verified",
        steps=tuple(steps),
        rivals=tuple(near.stay[rivals]),
        marginal=marginal,
    )
