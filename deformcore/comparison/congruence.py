"""Compare two epochs: homogeneity, congruence, the stable set and displacements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deformcore.adjustment.epoch import Adjustment, solution_of
from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.network import Array, NetworkError, listing, require_choice
from deformcore.printing import Columns, Printed, by_axis
from deformcore.stats.detectability import THRESHOLDS, Threshold
from deformcore.stats.distributions import critical, tail
from deformcore.stats.point_tests import PointTests, significance

from .epoch_pair import MOST_CANDIDATES, EpochPair
from .global_form import global_forms
from .scale import ScaleChange, scale_change
from .stable_set.search import SEARCHES, Search, SearchStep, StableSet, Status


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


@dataclass(frozen=True)
class FTest:
    """The outcome of an F test. Its values are NaN if there was nothing to test.

    Attributes
    ----------
    statistic, critical : float
        The statistic, and the largest value with which it passes.
    p : float
        The p-value.
    rank : int
        The degrees of freedom of the numerator.
    """

    statistic: float = np.nan
    critical: float = np.nan
    p: float = np.nan
    rank: int = 0

    @property
    def passed(self) -> bool | None:
        """Whether the test passed, or None if there was nothing to test."""
        if np.isnan(self.statistic):
            return None
        return bool(self.statistic <= self.critical)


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


class _Localised(NamedTuple):
    """A comparison that still lacks its global test, and the pair that it came from."""

    pair: EpochPair
    comparison: Comparison


def compare_all(
    earlier: Sequence[Solution], later: Solution, criteria: Criteria
) -> list[Comparison | NetworkError]:
    """Compare each earlier epoch with one later epoch.

    Earlier epochs with the same layout share most of the work. A pair that cannot be
    compared gives its error as its result, so that the other results are not lost.
    """
    layouts: dict[tuple[object, ...], EpochPair] = {}
    results: list[Comparison | NetworkError] = []
    # The pairs that share a memo get their global tests together, at the end.
    batches: dict[int, dict[int, _Localised]] = {}
    for number, epoch in enumerate(earlier):
        try:
            if epoch.layout not in layouts:
                layouts[epoch.layout] = EpochPair.of(epoch, later, criteria.free_scale)
            pair = layouts[epoch.layout].over(epoch)
            localised = _in_stable_datum(pair, later, criteria)
            if localised.pair.b is later:
                batches.setdefault(id(localised.pair.memo), {})[number] = localised
                results.append(localised.comparison)
            else:
                # The later epoch was rotated or scaled, so no other pair can share it.
                results.extend(_with_global_test([localised]))
        except NetworkError as error:
            results.append(error)
        except np.linalg.LinAlgError:
            results.append(
                NetworkError(
                    "the common points are too few, or too weakly determined, "
                    "to carry a datum"
                )
            )
    for batch in batches.values():
        for number, result in zip(batch, _with_global_test(list(batch.values()))):
            results[number] = result
    return results


def _in_stable_datum(
    pair: EpochPair, later: Solution, criteria: Criteria
) -> _Localised:
    """Find the stable set and the displacements: everything but the global test."""
    earlier = pair.a
    search, alpha = criteria.search, criteria.alpha
    dof = earlier.dof + later.dof
    variance = (earlier.vtpv + later.vtpv) / max(dof, 1)
    if criteria.known_variance or variance < EXACT:
        variance, dof = 1.0, 0

    # Held points define the datum, so there is no search.
    fixed = pair.held.any()
    candidates = np.zeros_like(pair.reference) if fixed else pair.reference
    pair, stable = pair.searched(candidates, variance, dof, search, alpha)
    mask = pair.mask(stable.points)
    carrying = mask[:, 0] | mask[:, 2]
    widened = bool((carrying & ~stable.points).any()) and not fixed
    status = stable.status
    if widened and status == "verified":
        status = "untested"

    rigid = EpochPair.of(earlier, later).aligned(mask) if criteria.free_scale else pair
    scale = scale_change(rigid, stable.points, variance, dof, search, alpha)
    scale_in_displacements = None if criteria.free_scale else scale
    homogeneity = _homogeneity(earlier, later, alpha)
    comparison = Comparison(
        names=pair.names,
        reference=pair.reference,
        variance=variance,
        dof=dof,
        homogeneity=homogeneity,
        congruence=FTest(),
        datum_status=status,
        in_datum=carrying | stable.points | pair.held,
        steps=stable.steps,
        displacement=np.where(pair.shared, pair.displacement(mask), np.nan),
        covariance=variance * pair.cofactors(mask),
        scale=scale,
        notes=_notes(pair.names, stable, homogeneity, widened, scale_in_displacements),
        _criteria=criteria,
    )
    return _Localised(pair, comparison)


def _with_global_test(batch: Sequence[_Localised]) -> list[Comparison]:
    """Add the global test to pairs that share their later epoch and their layout."""
    pairs = [localised.pair for localised in batch]
    results = [localised.comparison for localised in batch]
    rank = int(pairs[0].free.sum()) - pairs[0].datum.defect
    if not rank:
        return results
    forms = global_forms(pairs, [result.displacement for result in results])
    tested = []
    for result, form in zip(results, forms.tolist()):
        statistic = form / (rank * result.variance)
        congruence = FTest(
            statistic=statistic,
            critical=critical(rank, result.dof, result._criteria.alpha),
            p=float(tail(statistic, rank, result.dof)),
            rank=rank,
        )
        tested.append(replace(result, congruence=congruence))
    return tested


def _homogeneity(earlier: Solution, later: Solution, alpha: float) -> FTest:
    """Two-sided F test of the ratio of the variance factors (Radu & Coșarcă 7-11)."""
    if not earlier.dof or not later.dof:
        return FTest()
    factors = [(epoch.stated_vtpv / epoch.dof, epoch.dof) for epoch in (earlier, later)]
    small, small_dof = min(factors)
    large, large_dof = max(factors)
    if small < EXACT:
        return FTest()
    return FTest(
        statistic=large / small,
        critical=critical(large_dof, small_dof, alpha / 2),
        p=min(2 * float(tail(large / small, large_dof, small_dof)), 1.0),
        rank=large_dof,
    )


def _notes(
    names: tuple[str, ...],
    stable: StableSet,
    homogeneity: FTest,
    widened: bool,
    scale: ScaleChange | None,
) -> tuple[str, ...]:
    """Write the warnings about the reliability of a comparison."""
    notes = []
    if stable.status == "ambiguous":
        rival = listing([names[row] for row in np.flatnonzero(stable.rivals[0])])
        notes.append(
            "Another set of reference points fits about as well, and gives other "
            f"displacements: {rival}."
        )
    elif stable.status == "none":
        notes.append(
            "No set of reference points is congruent. "
            "The displacements refer to all of them."
        )
    elif stable.status == "untested" and stable.steps and not stable.steps[0].accepted:
        notes.append(
            "The reference points are trusted, but they fail the congruence test."
        )
    if stable.points.sum() > MOST_CANDIDATES:
        notes.append(
            f"The search takes at most {MOST_CANDIDATES} reference points. "
            "Mark the others as objects."
        )
    if stable.marginal:
        notes.append(
            "The datum passes only at a tenth of alpha, "
            "and no single point is to blame."
        )
    if widened:
        notes.append(
            "The common reference points cannot carry the datum, "
            "so object points share in it."
        )
    if scale and scale.significant:
        notes.append(
            f"The distance scale differs by {scale.value * 1e6:+.1f} ± "
            f"{scale.sigma * 1e6:.1f} ppm, which looks like movement. Check the "
            'instrument and the weather correction, or set tests.scale = "free".'
        )
    if homogeneity.passed is False:
        notes.append(
            f"The epochs' variance factors differ by {homogeneity.statistic:.1f} times."
        )
    return tuple(notes)
