"""The search for the stable set among the reference points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from deformcore.datum import projector, transformed
from deformcore.network import Array
from deformcore.stats.distributions import critical

from .penalty import ENUMERATED, coherence, penalties
from .subsets import Subsets, Walk

Search = Literal["largest", "stepwise", "iwst"]
Status = Literal["verified", "ambiguous", "untested", "none"]

_MARGIN = 6.0  # a set that costs less than this more than the best fits about as well: odds of 20 to 1
_LENIENCE = (
    10  # a set in which no single point is to blame is kept down to alpha over this
)
_SEEDS = 40
_RIVALS = 6
_SHIFT = 4.0  # a rival matters if it moves some point by two of its sigmas


@dataclass(frozen=True, eq=False)
class Step:
    """A set that the search tried, as a mask of the candidates, with its F test."""

    points: Array
    statistic: float
    critical: float
    accepted: bool


@dataclass(frozen=True, eq=False)
class StableSet:
    """The chosen mask. `rivals` are other datums that the data cannot rule out.

    It is `marginal` if it passes only at the lenient level.
    """

    points: Array
    status: Status
    steps: tuple[Step, ...] = ()
    rivals: tuple[Array, ...] = ()
    marginal: bool = False


class _Search:
    def __init__(self, subsets: Subsets, alpha: float) -> None:
        self.subsets, self.alpha, self.lenient = subsets, alpha, alpha / _LENIENCE
        self.penalties, self.prices = penalties(
            subsets.count, subsets.coordinates / subsets.count
        )

    def cost(self, stay: Array, form: Array | float) -> Array:
        return (
            form
            + self.penalties[(~stay).sum(axis=-1)]
            - coherence(stay, self.subsets.places)
        )

    def passes(self, walk: Walk, level: float) -> bool:
        return bool(walk.form <= self.subsets.limit(walk.stay, level))

    def step(
        self,
        stay: Array,
        form: float,
        accepted: bool = False,
        level: float | None = None,
    ) -> Step:
        rank = int(self.subsets.rank(stay))
        return Step(
            stay,
            form / rank,
            critical(rank, self.subsets.dof, level or self.alpha),
            accepted,
        )

    def drop_worst(self, walk: Walk) -> bool:
        """Take out the point that lowers the form most, if that leaves a set that can be tested."""
        change = np.where(
            walk.stay & (self.subsets.rank(walk.stay) > self.subsets.sizes),
            walk.changes()[0],
            np.inf,
        )
        if np.isinf(change.min()):
            return False
        walk.toggle(int(np.argmin(change)))
        return True

    def polish(self, walk: Walk) -> Walk:
        """Toggle single points while that lowers the cost, and go on dropping until the set passes."""
        prices = self.prices
        for _ in range(3 * self.subsets.count):
            moved = int((~walk.stay).sum())
            gain = walk.changes()[0] + np.where(
                walk.stay, prices[moved], -prices[moved - 1]
            )
            gain[walk.stay & (self.subsets.rank(walk.stay) <= self.subsets.sizes)] = (
                np.inf
            )
            if gain.min() >= 0:
                break
            walk.toggle(int(np.argmin(gain)))
        while not self.passes(walk, self.lenient) and self.drop_worst(walk):
            pass
        return walk

    def grow(self, seed: int) -> Walk | None:
        """From a point and its best-tied neighbours, add whichever point is likeliest to have stayed."""
        subsets = self.subsets
        ties = np.abs(subsets.bordered[:-1, :-1]).reshape(
            subsets.count, subsets.axes, subsets.count, -1
        )[seed]
        stay = np.zeros(subsets.count, bool)
        for point in (seed, *np.argsort(-ties.sum(axis=(0, 2)))):
            stay[point] = True
            if (
                np.linalg.matrix_rank(
                    subsets.basis[subsets.present & stay[:, None]], 1e-5
                )
                == subsets.defect
            ):
                break
        walk, price = Walk(subsets, stay), self.prices.min()
        while True:
            change, log_variance = walk.changes()
            score = np.where(
                ~walk.stay & (change < price), change + log_variance, np.inf
            )
            if np.isinf(score.min()):
                return self.polish(walk) if subsets.rank(walk.stay) > 0 else None
            walk.toggle(int(np.argmin(score)))

    def candidates(self) -> tuple[Array, Array]:
        """The sets that pass and might cost the least, cheapest first, with their forms."""
        subsets = self.subsets
        walks = [self.polish(Walk(subsets))]
        bound = np.inf
        if self.passes(walks[0], self.lenient):
            bound = (
                walks[0].form
                + self.penalties[np.count_nonzero(~walks[0].stay)]
                + 2 * _MARGIN
            )
        # A set that leaves out more points than this pays more in penalties than the first one costs in all.
        most_moved = int(self.penalties.searchsorted(bound)) - 1
        if np.isfinite(bound) and (
            walks[0].stay.all() or 2 * most_moved < subsets.count > 8
        ):
            return walks[0].stay[None], np.array([walks[0].form])
        if subsets.count <= ENUMERATED:
            return self.ranked(*subsets.every(most_moved))
        walks += self.grown(walks[0].stay & np.isfinite(bound))
        distinct = {walk.stay.tobytes(): walk for walk in walks}.values()
        return self.ranked(
            np.array([walk.stay for walk in distinct]),
            np.array([walk.form for walk in distinct]),
        )

    def grown(self, covered: Array) -> list[Walk]:
        """Sets grown from seeds that no set so far explains, the best-fitting seeds first."""
        walks: list[Walk] = []
        for seed in np.argsort(-Walk(self.subsets).changes()[0], kind="stable"):
            if (
                not covered[seed]
                and len(walks) < _SEEDS
                and (walk := self.grow(int(seed)))
            ):
                walks.append(walk)
                covered = covered | walk.stay
        return walks

    def ranked(self, stay: Array, form: Array) -> tuple[Array, Array]:
        """Those that pass, by cost; then those that fail too narrowly to be ruled out as rivals."""
        passing = form <= self.subsets.limit(stay, self.lenient)
        if len(form) == 1 or not passing.any():
            return stay[passing], form[passing]
        near = form <= self.subsets.limit(stay, self.lenient / _LENIENCE**2)
        order = np.lexsort((self.cost(stay[near], form[near]), ~passing[near]))
        return stay[near][order], form[near][order]

    def about_as_good(
        self, chosen: Array, form: float, stay: Array, forms: Array
    ) -> Array:
        """A mask of the sets that the data do not rule out beside the chosen one.

        A separate block of points gets twice the margin, since measurements cannot say which of
        two blocks moved; and one of about the same size is never ruled out.
        """
        size = stay.sum(axis=1)
        separate = 3 * (stay & chosen).sum(axis=1) <= size
        excess = self.cost(stay, forms) - self.cost(chosen, form)
        overlapping = (excess <= _MARGIN) & (
            (forms <= self.subsets.limit(stay, self.alpha)) | (excess <= _MARGIN / 2)
        )
        overlapping &= forms <= self.subsets.limit(stay, self.lenient)
        return np.where(
            separate,
            (excess <= 2 * _MARGIN) | (size >= 0.9 * chosen.sum()),
            overlapping,
        )

    def in_datum(self, weight: Array) -> tuple[Array, Array]:
        """The displacements and their (points, axes, axes) covariances under a weighted least trace."""
        subsets = self.subsets
        basis, root = subsets.basis[subsets.present], np.sqrt(weight)
        dual = (
            projector(subsets.basis * root[:, :, None], subsets.present)
            * root[:, :, None]
        )[subsets.present]
        pulled = subsets.covariance @ dual
        cross = basis @ (pulled - basis @ (dual.T @ pulled) / 2).T
        place = np.where(
            subsets.present,
            np.cumsum(subsets.present).reshape(subsets.present.shape) - 1,
            -1,
        )
        padded = np.pad(subsets.covariance - cross - cross.T, (0, 1))
        displacement = subsets.displacement - subsets.basis @ (
            dual.T @ subsets.displacement[subsets.present]
        )
        return displacement * subsets.present, padded[
            place[:, :, None], place[:, None, :]
        ]

    def rivals(self, chosen: Array, others: Array) -> list[int]:
        """Which of the other sets would shift the datum enough to change verdicts."""
        subsets = self.subsets
        differing = [
            number for number, stay in enumerate(others[:50]) if (stay != chosen).any()
        ]
        if not differing or not subsets.defect:
            return []
        displacement, blocks = self.in_datum(subsets.present * chosen[:, None] * 1.0)
        # A point of the datum has too small a variance to judge by, so none counts for less than the median.
        variance = np.trace(blocks, axis1=1, axis2=2) / subsets.sizes
        variance = np.maximum(variance, np.median(variance))
        found = []
        for number in differing:
            shift = (
                transformed(
                    displacement,
                    subsets.basis,
                    subsets.present & others[number][:, None],
                )
                - displacement
            )
            if (((shift * subsets.present) ** 2).sum(axis=1) > _SHIFT * variance).any():
                found.append(number)
        return found[:_RIVALS]

    def stepwise(self) -> list[tuple[Array, float]]:
        """The textbook's way: drop the worst point until the rest pass."""
        walk, trail = Walk(self.subsets), []
        while True:
            trail.append((walk.stay, walk.form))
            if self.passes(walk, self.alpha) or not self.drop_worst(walk):
                return trail

    def iwst(self) -> list[tuple[Array, float]]:
        """The iterative weighted similarity transformation: an L1 datum, then a test of each point."""
        subsets = self.subsets
        weight = subsets.present * 1.0
        floor = 0.01 * np.sqrt(subsets.covariance.diagonal().min())
        for _ in range(100):
            root = np.sqrt(weight)[:, :, None]
            residual = transformed(
                subsets.displacement * root[:, :, 0],
                subsets.basis * root,
                subsets.present,
            )
            previous, weight = (
                weight,
                subsets.present
                / (np.abs(residual) / root[:, :, 0].clip(1e-30) + floor),
            )
            weight /= weight.max()
            if np.abs(weight - previous).max() < 1e-4:
                break
        displacement, blocks = self.in_datum(weight)
        form = np.einsum(
            "ni,nij,nj->n", displacement, np.linalg.pinv(blocks, 1e-9), displacement
        )
        stay = form <= [
            size * critical(size, subsets.dof, self.alpha) for size in subsets.sizes
        ]
        carried = (
            np.linalg.matrix_rank(subsets.basis[subsets.present & stay[:, None]], 1e-5)
            if stay.any()
            else -1
        )
        testable = (
            carried == subsets.defect and subsets.rank(stay) > 0 and not stay.all()
        )
        walks = [Walk(subsets), Walk(subsets, stay)] if testable else [Walk(subsets)]
        return [(walk.stay, walk.form) for walk in walks]


def stable_set(subsets: Subsets, method: Search | None, alpha: float) -> StableSet:
    """Search by `method`. With None, test the whole set and keep it whatever the result."""
    everything = np.ones(subsets.count, bool)
    if subsets.rank(everything) <= 0:
        return StableSet(everything, "untested")
    search, whole = _Search(subsets, alpha), float(subsets.bordered[-1, -1])
    if method is None:
        return StableSet(
            everything,
            "untested",
            (
                search.step(
                    everything, whole, bool(whole <= subsets.limit(everything, alpha))
                ),
            ),
        )
    stays, forms = search.candidates()
    if method == "largest":
        tried = [(everything, whole)] if not len(stays) or not stays[0].all() else []
        tried += [(stays[0], forms[0])] if len(stays) else []
    else:
        tried = search.stepwise() if method == "stepwise" else search.iwst()
    chosen, form = tried[-1]
    steps = [search.step(*entry) for entry in tried]
    marginal = bool(form > subsets.limit(chosen, alpha))
    if marginal and (method != "largest" or not len(stays)):
        return StableSet(everything, "none", tuple(steps))
    steps[-1] = search.step(chosen, form, True, search.lenient if marginal else alpha)
    if (stays == chosen).all():
        return StableSet(chosen, "verified", tuple(steps), (), marginal)
    near = search.about_as_good(chosen, form, stays, forms)
    stays, forms = stays[near], forms[near]
    rivals = search.rivals(chosen, stays)
    steps += [search.step(stays[number], forms[number]) for number in rivals]
    return StableSet(
        chosen,
        "ambiguous" if rivals else "verified",
        tuple(steps),
        tuple(stays[rivals]),
        marginal,
    )
