"""Compare two epochs: homogeneity, global congruence, the stable set and the displacements."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .adjustment import Adjustment
from .components import EXACT
from .detectability import Threshold
from .distributions import critical, tail
from .global_form import global_form
from .network import Array, listing
from .overlay import MOST_CANDIDATES, Overlay
from .scale import ScaleChange, scale_change
from .search import Search, StableSet, Status, Step
from .significance import PointTests, significance
from .solution import Solution


@dataclass(frozen=True)
class FTest:
    """NaN figures mean that there was nothing to test."""

    statistic: float = np.nan
    critical: float = np.nan
    p: float = np.nan
    rank: int = 0

    @property
    def passed(self) -> bool | None:
        return None if np.isnan(self.statistic) else bool(self.statistic <= self.critical)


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
    alpha: float
    beta: float
    threshold: Threshold

    @cached_property
    def points(self) -> PointTests:
        return significance(self.displacement, self.covariance, self.dof, self.alpha, self.beta, self.threshold)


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
    a, b = (epoch.solution if isinstance(epoch, Adjustment) else epoch for epoch in (earlier, later))
    dof = a.dof + b.dof
    variance = (a.vtpv + b.vtpv) / max(dof, 1)
    if known_variance or variance < EXACT:
        variance, dof = 1.0, 0
    overlay = Overlay.of(a, b, free_scale)
    held = (overlay.shared & ~overlay.free).any(axis=1)
    overlay, stable = overlay.searched(overlay.reference & ~held.any(), variance, dof, search, alpha)
    mask = overlay.mask(stable.points)
    displacement = overlay.displacement(mask)

    congruence = FTest()
    if rank := int(overlay.free.sum()) - overlay.datum.defect:
        statistic = global_form(overlay, displacement) / (rank * variance)
        congruence = FTest(statistic, critical(rank, dof, alpha), float(tail(statistic, rank, dof)), rank)
    scale = scale_change(Overlay.of(a, b) if free_scale else overlay, stable.points, variance, dof, search, alpha)
    names = a.names if len(overlay.in_a) == len(a.names) else tuple(a.names[row] for row in overlay.in_a)
    widened = bool((mask & ~stable.points[:, None]).any()) and not held.any()
    homogeneity = _homogeneity(a, b, alpha)
    return Comparison(
        names=names,
        reference=overlay.reference,
        variance=variance,
        dof=dof,
        homogeneity=homogeneity,
        congruence=congruence,
        datum_status="untested" if widened and stable.status == "verified" else stable.status,
        in_datum=mask.any(axis=1) | stable.points | held,
        steps=stable.steps,
        displacement=np.where(overlay.shared, displacement, np.nan),
        covariance=variance * overlay.cofactors(mask),
        scale=scale,
        notes=_notes(names, stable, homogeneity, widened, None if free_scale else scale),
        alpha=alpha,
        beta=beta,
        threshold=threshold,
    )


def _homogeneity(a: Solution, b: Solution, alpha: float) -> FTest:
    """The larger variance factor over the smaller, two-sided (Radu & Coșarcă 7-11)."""
    if not a.dof or not b.dof:
        return FTest()
    (small, small_dof), (large, large_dof) = sorted((s.stated_vtpv / s.dof, s.dof) for s in (a, b))
    if small < EXACT:
        return FTest()
    p = min(2 * float(tail(large / small, large_dof, small_dof)), 1.0)
    return FTest(large / small, critical(large_dof, small_dof, alpha / 2), p, large_dof)


def _notes(
    names: tuple[str, ...], stable: StableSet, homogeneity: FTest, widened: bool, scale: ScaleChange | None
) -> tuple[str, ...]:
    notes = []
    if stable.status == "ambiguous":
        rival = listing([names[row] for row in np.flatnonzero(stable.rivals[0])])
        notes.append(f"Another set of reference points fits about as well, and gives other displacements: {rival}.")
    elif stable.status == "none":
        notes.append("No set of reference points is congruent. The displacements refer to all of them.")
    elif stable.status == "untested" and stable.steps and not stable.steps[0].accepted:
        notes.append("The reference points are trusted, but they fail the congruence test.")
    if stable.points.sum() > MOST_CANDIDATES:
        notes.append(f"The search takes at most {MOST_CANDIDATES} reference points. Mark the others as objects.")
    if stable.marginal:
        notes.append("The datum passes only at a tenth of alpha, and no single point is to blame.")
    if widened:
        notes.append("The common reference points cannot carry the datum, so object points share in it.")
    if scale and scale.significant:
        notes.append(
            f"The distance scale differs by {scale.value * 1e6:+.1f} ± {scale.sigma * 1e6:.1f} ppm, which "
            'looks like movement. Check the instrument and the weather correction, or set tests.scale = "free".'
        )
    if homogeneity.passed is False:
        notes.append(f"The epochs' variance factors differ by {homogeneity.statistic:.1f} times.")
    return tuple(notes)
