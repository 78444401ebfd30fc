"""Compare two epochs: homogeneity, global congruence, the stable set and the displacements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deformcore.adjustment.epoch import Adjustment
from deformcore.adjustment.solution import Solution
from deformcore.adjustment.variance_components import EXACT
from deformcore.network import Array, NetworkError, listing
from deformcore.stats.detectability import Threshold
from deformcore.stats.distributions import critical, tail
from deformcore.stats.point_tests import PointTests, significance

from .epoch_pair import MOST_CANDIDATES, EpochPair
from .global_form import global_forms
from .scale import ScaleChange, scale_change
from .stable_set.search import Search, StableSet, Status, Step


@dataclass(frozen=True)
class Criteria:
    """The options of `compare`."""

    search: Search | None = "largest"
    alpha: float = 0.05
    beta: float = 0.20
    threshold: Threshold = "classic"
    known_variance: bool = False
    free_scale: bool = False


@dataclass(frozen=True)
class FTest:
    """NaN figures mean that there was nothing to test."""

    statistic: float = np.nan
    critical: float = np.nan
    p: float = np.nan
    rank: int = 0

    @property
    def passed(self) -> bool | None:
        return (
            None if np.isnan(self.statistic) else bool(self.statistic <= self.critical)
        )


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays follow `names`, the common points. `displacement` is later minus earlier, in the stable datum.

    `variance` is the pooled variance of unit weight, with `dof` degrees of freedom (0: taken as known).
    """

    names: tuple[str, ...]
    reference: Array
    variance: float
    dof: int
    homogeneity: FTest
    congruence: FTest
    datum_status: Status
    in_datum: Array
    steps: tuple[Step, ...]
    displacement: Array
    covariance: Array
    scale: ScaleChange | None
    notes: tuple[str, ...]
    _criteria: Criteria

    @cached_property
    def points(self) -> PointTests:
        criteria = self._criteria
        return significance(
            self.displacement,
            self.covariance,
            self.dof,
            criteria.alpha,
            criteria.beta,
            criteria.threshold,
        )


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
    """Test two adjusted epochs for congruence, and find what moved.

    With `search` None, all reference points are trusted. `free_scale` takes a change of
    distance scale for part of the datum.
    """
    a, b = (
        epoch.solution if isinstance(epoch, Adjustment) else epoch
        for epoch in (earlier, later)
    )
    (result,) = compare_all(
        [a], b, Criteria(search, alpha, beta, threshold, known_variance, free_scale)
    )
    if isinstance(result, NetworkError):
        raise result
    return result


def compare_all(
    earlier: Sequence[Solution], later: Solution, criteria: Criteria
) -> list[Comparison | NetworkError]:
    """Compare one epoch with many. Earlier epochs of one layout share most of the work."""
    layouts: dict[tuple[object, ...], EpochPair] = {}
    results: list[Comparison | NetworkError] = []
    alike: dict[int, list[tuple[int, EpochPair, Comparison]]] = {}
    for number, a in enumerate(earlier):
        try:
            if a.layout not in layouts:
                layouts[a.layout] = EpochPair.of(a, later, criteria.free_scale)
            pair, result = _in_stable_datum(layouts[a.layout].over(a), later, criteria)
            if pair.b is later:
                alike.setdefault(id(pair.memo), []).append((number, pair, result))
            else:  # it had to be turned, and is of no use to another pair
                (result,) = _with_global_test([pair], [result])
            results.append(result)
        except NetworkError as error:
            results.append(error)
        except np.linalg.LinAlgError:
            results.append(
                NetworkError(
                    "the common points are too few, or too weakly determined, to carry a datum"
                )
            )
    for group in alike.values():
        numbers, pairs, untested = zip(*group)
        for number, result in zip(numbers, _with_global_test(pairs, untested)):
            results[number] = result
    return results


def _in_stable_datum(
    pair: EpochPair, later: Solution, criteria: Criteria
) -> tuple[EpochPair, Comparison]:
    """All but the global test."""
    a, alpha = pair.a, criteria.alpha
    dof = a.dof + later.dof
    variance = (a.vtpv + later.vtpv) / max(dof, 1)
    if criteria.known_variance or variance < EXACT:
        variance, dof = 1.0, 0
    fixed = pair.held.any()
    pair, stable = pair.searched(
        pair.reference & ~fixed, variance, dof, criteria.search, alpha
    )
    mask = pair.mask(stable.points)
    rigid = EpochPair.of(a, later).aligned(mask) if criteria.free_scale else pair
    scale = scale_change(rigid, stable.points, variance, dof, criteria.search, alpha)
    carrying = mask[:, 0] | mask[:, 2]
    widened = bool((carrying & ~stable.points).any()) and not fixed
    homogeneity = _homogeneity(a, later, alpha)
    return pair, Comparison(
        names=pair.names,
        reference=pair.reference,
        variance=variance,
        dof=dof,
        homogeneity=homogeneity,
        congruence=FTest(),
        datum_status="untested"
        if widened and stable.status == "verified"
        else stable.status,
        in_datum=carrying | stable.points | pair.held,
        steps=stable.steps,
        displacement=np.where(pair.shared, pair.displacement(mask), np.nan),
        covariance=variance * pair.cofactors(mask),
        scale=scale,
        notes=_notes(
            pair.names,
            stable,
            homogeneity,
            widened,
            None if criteria.free_scale else scale,
        ),
        _criteria=criteria,
    )


def _with_global_test(
    pairs: Sequence[EpochPair], results: Sequence[Comparison]
) -> Sequence[Comparison]:
    rank = int(pairs[0].free.sum()) - pairs[0].datum.defect
    if not rank:
        return results
    tested = []
    for result, form in zip(
        results,
        global_forms(pairs, [result.displacement for result in results]).tolist(),
    ):
        statistic, limit = (
            form / (rank * result.variance),
            critical(rank, result.dof, result._criteria.alpha),
        )
        tested.append(
            replace(
                result,
                congruence=FTest(
                    statistic, limit, float(tail(statistic, rank, result.dof)), rank
                ),
            )
        )
    return tested


def _homogeneity(a: Solution, b: Solution, alpha: float) -> FTest:
    """The larger variance factor over the smaller, two-sided (Radu & Coșarcă 7-11)."""
    if not a.dof or not b.dof:
        return FTest()
    (small, small_dof), (large, large_dof) = sorted(
        (s.stated_vtpv / s.dof, s.dof) for s in (a, b)
    )
    if small < EXACT:
        return FTest()
    p = min(2 * float(tail(large / small, large_dof, small_dof)), 1.0)
    return FTest(large / small, critical(large_dof, small_dof, alpha / 2), p, large_dof)


def _notes(
    names: tuple[str, ...],
    stable: StableSet,
    homogeneity: FTest,
    widened: bool,
    scale: ScaleChange | None,
) -> tuple[str, ...]:
    notes = []
    if stable.status == "ambiguous":
        rival = listing([names[row] for row in np.flatnonzero(stable.rivals[0])])
        notes.append(
            f"Another set of reference points fits about as well, and gives other displacements: {rival}."
        )
    elif stable.status == "none":
        notes.append(
            "No set of reference points is congruent. The displacements refer to all of them."
        )
    elif stable.status == "untested" and stable.steps and not stable.steps[0].accepted:
        notes.append(
            "The reference points are trusted, but they fail the congruence test."
        )
    if stable.points.sum() > MOST_CANDIDATES:
        notes.append(
            f"The search takes at most {MOST_CANDIDATES} reference points. Mark the others as objects."
        )
    if stable.marginal:
        notes.append(
            "The datum passes only at a tenth of alpha, and no single point is to blame."
        )
    if widened:
        notes.append(
            "The common reference points cannot carry the datum, so object points share in it."
        )
    if scale and scale.significant:
        notes.append(
            f"The distance scale differs by {scale.value * 1e6:+.1f} ± {scale.sigma * 1e6:.1f} ppm, which "
            'looks like movement. Check the instrument and the weather correction, or set tests.scale = "free".'
        )
    if homogeneity.passed is False:
        notes.append(
            f"The epochs' variance factors differ by {homogeneity.statistic:.1f} times."
        )
    return tuple(notes)
