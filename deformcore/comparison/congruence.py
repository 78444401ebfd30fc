"""Compare two epochs: homogeneity, congruence, the stable set and displacements."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.epoch import Adjustment, solution_of
from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.network import Array, NetworkError, require_choice
from deformcore.printing import Columns, Printed, by_axis
from deformcore.stats.detectability import THRESHOLDS, Threshold
from deformcore.stats.point_tests import PointTests, significance

from .epoch_pair import EpochPair
from .f_tests import FTest, congruence_tests, homogeneity_test
from .notes import notes_on
from .pair_search import Pooled, searched
from .scale import ScaleChange, scale_changes
from .stable_set.search import SEARCHES, Search, SearchStep, StableSet, Status

_ENTRIES_AT_ONCE = 500_000  # of the reference points' matrices in one batch of pairs


@dataclass(frozen=True)
class Criteria:
    """The options of a comparison, as described in `compare`.

    Raises ValueError if `search` or `threshold` is not one of its choices.
    """

    search: Search | None = "largest"
    alpha: float = 0.05
    beta: float = 0.20
    threshold: Threshold = "classic"
    known_variance: bool = False
    free_scale: bool = False

    def __post_init__(self) -> None:
        require_choice("search", self.search, SEARCHES)
        require_choice("threshold", self.threshold, THRESHOLDS)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printed):
    """Two epochs compared, as `compare` returns them. The arrays follow `names`.

    Attributes
    ----------
    names : tuple of str
        The points that both epochs have, apart from auxiliary ones.
    reference : array of bool, shape (points,)
        The points that are reference points in both epochs.
    variance : float
        The pooled variance of unit weight (Radu & Coșarcă 24), or 1 if it is known.
    dof : int
        Its degrees of freedom, or 0 if it is taken as known.
    homogeneity : FTest
        Whether the epochs have the same variance factor under their stated precisions
        (Radu & Coșarcă 7-11). A failure does not stop the comparison.
    congruence : FTest
        The global test that no common point moved (Radu & Coșarcă 34-38).
    datum_status : {"verified", "ambiguous", "untested", "none"}
        "verified" if one set of reference points clearly passes. "ambiguous" if a
        rival set fits about as well and gives other displacements. "untested" if the
        set was trusted, held fixed or too small to test. "none" if no set passes, and
        the displacements then refer to all reference points.
    in_datum : array of bool, shape (points,)
        The points that define the datum.
    steps : tuple of SearchStep
        The sets of reference points that the search reports, each with its test.
    displacement : array, shape (points, 3)
        Later minus earlier in that datum, in metres, with NaN on a missing axis.
    covariance : array, shape (points, 3, 3)
        The covariance of each displacement, in m².
    scale : ScaleChange or None
        The change of distance scale, if it can be estimated.
    notes : tuple of str
        Sentences on anything that limits how far the result can be trusted.

    Examples
    --------
    >>> from deformcore import adjust, simulate_epoch, simulate_network
    >>> network = simulate_network(points=12, reference=6)
    >>> random = np.random.default_rng(0)
    >>> earlier = adjust(simulate_epoch(network, random))
    >>> later = adjust(simulate_epoch(network, random))
    >>> pair = compare(earlier, later, alpha=0.01)
    >>> pair.congruence.passed, pair.datum_status, pair.displacement.shape
    (True, 'verified', (12, 3))
    """

    names: tuple[str, ...]
    reference: Array
    variance: float
    dof: int
    homogeneity: FTest
    congruence: FTest
    datum_status: Status
    in_datum: Array
    steps: tuple[SearchStep, ...]
    displacement: Array
    covariance: Array
    scale: ScaleChange | None
    notes: tuple[str, ...]
    _criteria: Criteria

    @cached_property
    def points(self) -> PointTests:
        """The tests of each point's displacement, computed when first asked for."""
        criteria = self._criteria
        return significance(
            self.displacement,
            self.covariance,
            self.dof,
            criteria.alpha,
            criteria.beta,
            criteria.threshold,
        )

    def _summary(self) -> tuple[str, Columns]:
        test, significant = self.congruence, self.points.significant
        figures = f"(F {test.statistic:.2f} against {test.critical:.2f})"
        outcome = f"congruent {figures}" if test.passed else f"not congruent {figures}"
        if test.passed is None:
            outcome = "congruence not tested"
        headline = (
            f"Comparison: {outcome}, datum {self.datum_status}, "
            f"{significant.sum()} significant."
        )
        order = np.argsort(~significant, kind="stable")
        columns = {
            "point": [self.names[row] for row in order],
            **by_axis("d_{}_mm", 1e3 * self.displacement[order], 2),
            "significant": significant[order].tolist(),
        }
        return " ".join([headline, *self.notes]), columns


def compare(
    earlier: Adjustment | Solution,
    later: Adjustment | Solution,
    *,
    search: Search | None = "largest",
    alpha: float = 0.05,
    beta: float = 0.20,
    threshold: Threshold = "classic",
    known_variance: bool = False,
    free_scale: bool = False,
) -> Comparison:
    """Test two adjusted epochs for congruence, and find the points that moved.

    The epochs are matched by the names of their points. The displacements refer to the
    stable set, which is made of the reference points that kept their mutual positions.

    Parameters
    ----------
    earlier, later : Adjustment or Solution
        The two epochs. They may differ in their points, sights and datum defects.
    search : {"largest", "stepwise", "iwst"} or None
        How the stable set is found. "largest" chooses, among the sets that pass the
        congruence test, the one with the least misfit after a penalty for each point
        that it leaves out. "stepwise" drops the worst point until the rest pass.
        "iwst" iterates a weighted similarity transformation, and then tests each
        point. The last two often fail when neighbours drift together. None trusts all
        reference points.
    alpha : float
        The significance level of each test. It is not divided among the points.
    beta : float
        The chance of missing the smallest detectable displacement.
    threshold : {"classic", "midway", "detectability"}
        What a single point must exceed to be significant: the critical F, the
        detectability threshold, or the value midway between them. See `support`.
    known_variance : bool
        If True, the epochs' final sigmas are taken as true, and χ² replaces F. If
        False, the variance of unit weight is pooled from the residuals, if there are
        any.
    free_scale : bool
        If True, a change of distance scale is part of the datum, and so does not show
        as movement. It is estimated and reported either way.

    Returns
    -------
    Comparison
        The global tests, the datum, the displacements and the tests of each point.

    Raises
    ------
    NetworkError
        If the common points are too few to compare, or to define a datum.
    ValueError
        If `search` or `threshold` is not one of its choices.

    Examples
    --------
    The reference point R2 moves 6 mm to the east, and is left out of the datum:

    >>> from deformcore import adjust, simulate_epoch, simulate_network
    >>> network = simulate_network(points=12, reference=6)
    >>> random = np.random.default_rng(0)
    >>> movement = np.zeros((12, 3))
    >>> movement[1, 0] = 0.006
    >>> earlier = adjust(simulate_epoch(network, random))
    >>> later = adjust(simulate_epoch(network, random, movement))
    >>> pair = compare(earlier, later, alpha=0.01)
    >>> [name for name, kept in zip(pair.names, pair.in_datum) if kept]
    ['R1', 'R3', 'R4', 'R5', 'R6']
    >>> [name for name, moved in zip(pair.names, pair.points.significant) if moved]
    ['R2']
    """
    criteria = Criteria(
        search=search,
        alpha=alpha,
        beta=beta,
        threshold=threshold,
        known_variance=known_variance,
        free_scale=free_scale,
    )
    (result,) = compare_all([solution_of(earlier)], solution_of(later), criteria)
    if isinstance(result, NetworkError):
        raise result
    return result


def compare_all(
    earlier: Sequence[Solution], later: Solution, criteria: Criteria
) -> list[Comparison | NetworkError]:
    """Compare each earlier epoch with one later epoch.

    Earlier epochs with the same layout are compared together. A pair that cannot be
    compared gives its error as its result, so that the other results are not lost.
    """
    size = max(_ENTRIES_AT_ONCE // (3 * int(later.reference.sum()) + 1) ** 2, 1)
    results: dict[int, Comparison | NetworkError] = {}
    for numbers in _grouped([epoch.layout for epoch in earlier]):
        for start in range(0, len(numbers), size):
            batch = numbers[start : start + size]
            alike = [earlier[number] for number in batch]
            results.update(zip(batch, _compared_or_failed(alike, later, criteria)))
    return [results[number] for number in range(len(earlier))]


def _grouped(keys: Sequence[Hashable]) -> list[list[int]]:
    """The positions of each distinct key."""
    groups: dict[Hashable, list[int]] = {}
    for number, key in enumerate(keys):
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def _compared_or_failed(
    earlier: Sequence[Solution], later: Solution, criteria: Criteria
) -> Sequence[Comparison | NetworkError]:
    try:
        return _compared(earlier, later, criteria)
    except NetworkError as error:  # it comes from the layout, which all share
        return [error] * len(earlier)
    except np.linalg.LinAlgError:
        if len(earlier) > 1:
            return [_compared_or_failed([each], later, criteria)[0] for each in earlier]
        cause = "the common points are too few, or too weakly determined"
        return [NetworkError(f"{cause}, to carry a datum")]


def _compared(
    earlier: Sequence[Solution], later: Solution, criteria: Criteria
) -> list[Comparison]:
    """Compare epochs of one layout with a later one."""
    first = EpochPair.of(earlier[0], later, criteria.free_scale)
    pooled = [_pooled(first.over(epoch), criteria) for epoch in earlier]
    # Held points define the datum, so there is no search.
    candidates = first.reference & ~first.held.any()
    results: dict[int, Comparison] = {}
    unturned: dict[int, _Localised] = {}
    for number, pair, stable in searched(
        pooled, candidates, criteria.search, criteria.alpha
    ):
        displacement = pair.displacement(pair.mask(stable.points))
        localised = _Localised(pooled[number]._replace(pair=pair), stable, displacement)
        if pair.b is later:
            unturned[number] = localised
        else:  # it is completed at once, which frees its copy of the later epoch
            (results[number],) = _completed([localised], later, criteria)
    if unturned:
        results.update(zip(unturned, _completed([*unturned.values()], later, criteria)))
    return [results[number] for number in range(len(earlier))]


class _Localised(NamedTuple):
    """An aligned pair, with its stable set and its displacements in that datum."""

    pooled: Pooled
    stable: StableSet
    displacement: Array


def _pooled(pair: EpochPair, criteria: Criteria) -> Pooled:
    dof = pair.a.dof + pair.b.dof
    variance = (pair.a.vtpv + pair.b.vtpv) / max(dof, 1)
    if criteria.known_variance or variance < EXACT:
        return Pooled(pair, 1.0, 0)
    return Pooled(pair, variance, dof)


def _completed(
    batch: Sequence[_Localised], later: Solution, criteria: Criteria
) -> list[Comparison]:
    """Complete the comparisons of pairs that share a memo."""
    pairs, sets, displacements = zip(*batch)
    tests = congruence_tests(pairs, displacements, criteria.alpha)
    results: dict[int, Comparison] = {}
    for numbers in _grouped([stable.points.tobytes() for stable in sets]):
        alike, own = [batch[n] for n in numbers], [tests[n] for n in numbers]
        results.update(zip(numbers, _in_one_datum(alike, own, later, criteria)))
    return [results[number] for number in range(len(batch))]


def _in_one_datum(
    batch: Sequence[_Localised],
    tests: Sequence[FTest],
    later: Solution,
    criteria: Criteria,
) -> Iterator[Comparison]:
    """Complete the comparisons of pairs that share a memo and their stable points."""
    first, points = batch[0].pooled.pair, batch[0].stable.points
    mask = first.mask(points)
    carrying = mask[:, 0] | mask[:, 2]
    widened = bool((carrying & ~points).any()) and not first.held.any()
    scales = _scales([each.pooled for each in batch], later, points, criteria)
    in_datum = carrying | points | first.held
    absent = np.where(first.shared, 0.0, np.nan)
    for each, congruence, scale in zip(batch, tests, scales):
        (pair, variance, dof), stable, displacement = each
        is_untested = widened and stable.status == "verified"
        scale_in_displacements = None if criteria.free_scale else scale
        homogeneity = homogeneity_test(pair.a, later, criteria.alpha)
        notes = notes_on(
            pair.names, stable, homogeneity, widened, scale_in_displacements
        )
        yield Comparison(
            names=pair.names,
            reference=pair.reference,
            variance=variance,
            dof=dof,
            homogeneity=homogeneity,
            congruence=congruence,
            datum_status="untested" if is_untested else stable.status,
            in_datum=in_datum.copy(),
            steps=stable.steps,
            displacement=displacement + absent,
            covariance=variance * pair.cofactors(mask),
            scale=scale,
            notes=notes,
            _criteria=criteria,
        )


def _scales(
    pairs: Sequence[Pooled], later: Solution, stable: Array, criteria: Criteria
) -> list[ScaleChange | None]:
    """Each pair's change of scale. A free scale has to be put back first."""
    search, alpha = criteria.search, criteria.alpha
    if not criteria.free_scale:
        return scale_changes(pairs, stable, search, alpha)
    scales = []
    for each in pairs:
        rigid = EpochPair.of(each.pair.a, later).aligned(each.pair.mask(stable))
        scales += scale_changes([each._replace(pair=rigid)], stable, search, alpha)
    return scales
