"""A change of distance scale between two epochs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .epoch_pair import MOST_CANDIDATES, EpochPair
from .stable_set.search import Search


@dataclass(frozen=True)
class ScaleChange:
    """The change of distance scale that the stable points show.

    Attributes
    ----------
    value : float
        The ratio of later to earlier lengths, minus 1. So 1e-6 is 1 ppm.
    sigma : float
        Its standard deviation.
    significant : bool
        Whether it differs from 0 at the level of the comparison.
    """

    value: float
    sigma: float
    significant: bool


class _ScaleFit(NamedTuple):
    """A change of scale, fitted to some points."""

    change: ScaleChange | None  # None if the points are too few
    remaining_form: float  # their congruence form after the scale is removed


def _fit_scale(
    pair: EpochPair, points: Array, variance: float, dof: int, alpha: float
) -> _ScaleFit:
    """Estimate a scale together with the free motions, from the masked points."""
    mask = pair.mask(points)
    widened = ((mask[:, 0] | mask[:, 2]) & ~points).any()
    if widened or np.count_nonzero(mask[:, 0] & points) < 2:
        return _ScaleFit(None, np.inf)
    # The columns are the free motions, then the scale, then the displacements.
    columns = np.empty((np.count_nonzero(mask), pair.datum.defect + 2))
    columns[:, :-2] = pair.basis[mask]
    columns[:, -2] = (pair.places - pair.datum.centre)[mask]
    columns[:, -1] = pair.displacement(mask)[mask]
    gram = columns.T @ np.linalg.solve(variance * pair.joint_cofactors(mask), columns)
    of_motions = gram[-2:, :-2] @ np.linalg.solve(gram[:-2, :-2], gram[:-2, -2:])
    reduced = gram[-2:, -2:] - of_motions
    weight, pull, form = reduced[0, 0], reduced[0, 1], reduced[1, 1]
    explained = pull**2 / weight
    change = ScaleChange(
        value=pull / weight,
        sigma=weight**-0.5,
        significant=bool(explained > critical(1, dof, alpha)),
    )
    return _ScaleFit(change, form - explained)


def _explains_much(fit: _ScaleFit) -> bool:
    """Whether the scale explains enough of the misfit to be worth a second search."""
    if fit.change is None or not fit.change.significant:
        return False
    return (fit.change.value / fit.change.sigma) ** 2 > 0.25 * fit.remaining_form


def scale_change(
    pair: EpochPair,
    stable: Array,
    variance: float,
    dof: int,
    search: Search | None,
    alpha: float,
) -> ScaleChange | None:
    """Estimate the change of distance scale between two epochs.

    The estimate normally uses the stable set. But a change of scale can be the reason
    why reference points were left out of that set. If a second search, with a free
    scale, verifies a larger set, the estimate uses that one.

    `pair` must be aligned, without a free scale. `stable` is a mask of its points.
    `variance` is the variance of unit weight, and `dof` is 0 if that is known.

    Returns None if the pair does not measure a scale, the stable points are too few, or
    there are more than `MOST_CANDIDATES` reference points.
    """
    if not pair.measures_scale or pair.reference.sum() > MOST_CANDIDATES:
        return None
    on_stable = _fit_scale(pair, stable, variance, dof, alpha).change
    dropped = np.count_nonzero(pair.reference & ~stable)
    no_sign_of_scale = on_stable is not None and not on_stable.significant
    if dropped == 0 or (dropped == 1 and no_sign_of_scale):
        return on_stable
    if not _explains_much(_fit_scale(pair, pair.reference, variance, dof, alpha)):
        return on_stable
    freed = EpochPair.of(pair.a, pair.b, free_scale=True)
    mended = freed.searched(freed.reference, variance, dof, search, alpha).stable
    if mended.status == "verified" and mended.points.sum() > stable.sum():
        return _fit_scale(pair, mended.points, variance, dof, alpha).change
    return on_stable
