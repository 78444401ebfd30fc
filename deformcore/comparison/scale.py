"""A change of distance scale between two epochs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .epoch_pair import EpochPair
from .pair_search import MOST_CANDIDATES, Pooled, joint_covariances, searched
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


def _fit_scales(
    pairs: Sequence[Pooled], points: Array, alpha: float
) -> list[_ScaleFit]:
    """Estimate each pair's scale with its free motions, from the masked points."""
    first = pairs[0].pair
    mask = first.mask(points)
    widened = ((mask[:, 0] | mask[:, 2]) & ~points).any()
    if widened or np.count_nonzero(mask[:, 0] & points) < 2:
        return [_ScaleFit(None, np.inf)] * len(pairs)

    # The columns are the free motions, then the scale, then the displacements.
    columns = np.empty((len(pairs), np.count_nonzero(mask), first.datum.defect + 2))
    columns[..., :-2] = first.basis[mask]
    columns[..., -2] = (first.places - first.datum.centre)[mask]
    columns[..., -1] = [each.pair.residual(mask) for each in pairs]
    solved = np.linalg.solve(joint_covariances(pairs, mask), columns)
    gram = np.swapaxes(columns, 1, 2) @ solved
    of_motions = np.linalg.solve(gram[:, :-2, :-2], gram[:, :-2, -2:])
    reduced = gram[:, -2:, -2:] - gram[:, -2:, :-2] @ of_motions
    weights, pulls, forms = reduced[:, 0, 0], reduced[:, 0, 1], reduced[:, 1, 1]
    fits = []
    for each, weight, pull, form in zip(pairs, weights, pulls, forms):
        explained = pull**2 / weight
        change = ScaleChange(
            value=pull / weight,
            sigma=weight**-0.5,
            significant=bool(explained > critical(1, each.dof, alpha)),
        )
        fits.append(_ScaleFit(change, form - explained))
    return fits


def _explains_much(fit: _ScaleFit) -> bool:
    """Whether the scale explains enough of the misfit to be worth a second search."""
    if fit.change is None or not fit.change.significant:
        return False
    return (fit.change.value / fit.change.sigma) ** 2 > 0.25 * fit.remaining_form


def scale_changes(
    pairs: Sequence[Pooled], stable: Array, search: Search | None, alpha: float
) -> list[ScaleChange | None]:
    """Estimate the change of distance scale in each of some pairs that share a memo.

    The estimate normally uses the stable set. But a change of scale can be the reason
    why reference points were left out of that set. If a second search, with a free
    scale, verifies a larger set, the estimate uses that one.

    The pairs must be aligned, without a free scale. `stable` is a mask of their points.
    A result is None if the pair does not measure a scale, the stable points are too
    few, or there are more than `MOST_CANDIDATES` reference points.
    """
    first = pairs[0].pair
    if not first.measures_scale or first.reference.sum() > MOST_CANDIDATES:
        return [None] * len(pairs)
    changes = [fit.change for fit in _fit_scales(pairs, stable, alpha)]
    dropped = np.count_nonzero(first.reference & ~stable)
    suspects = [
        number
        for number, change in enumerate(changes)
        if dropped > 1 or (dropped == 1 and (change is None or change.significant))
    ]
    if not suspects:
        return changes
    of_all = _fit_scales([pairs[n] for n in suspects], first.reference, alpha)
    suspects = [n for n, fit in zip(suspects, of_all) if _explains_much(fit)]
    if not suspects:
        return changes
    freed = EpochPair.of(first.a, first.b, free_scale=True)
    batch = [pairs[n]._replace(pair=freed.over(pairs[n].pair.a)) for n in suspects]
    for number, _, mended in searched(batch, freed.reference, search, alpha):
        n = suspects[number]
        if mended.status == "verified" and mended.points.sum() > stable.sum():
            changes[n] = _fit_scales([pairs[n]], mended.points, alpha)[0].change
    return changes
