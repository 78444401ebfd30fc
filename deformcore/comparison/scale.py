"""A change of distance scale between two epochs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .epoch_pair import MOST_CANDIDATES, EpochPair
from .stable_set.search import Search


@dataclass(frozen=True)
class ScaleChange:
    """The later epoch's lengths over the earlier's, less 1, as the stable points show it."""

    value: float
    sigma: float
    significant: bool


def scale_change(
    pair: EpochPair,
    stable: Array,
    variance: float,
    dof: int,
    search: Search | None,
    alpha: float,
) -> ScaleChange | None:
    """Estimated on the stable set; or, if a scale is what broke up the reference points, on those it mends."""
    if not pair.measures_scale or pair.reference.sum() > MOST_CANDIDATES:
        return None

    def on(points: Array) -> tuple[ScaleChange | None, float]:
        """The estimate, and the form that it leaves."""
        mask = pair.mask(points)
        if (
            np.count_nonzero(mask[:, 0] & points) < 2
            or ((mask[:, 0] | mask[:, 2]) & ~points).any()
        ):
            return None, np.inf
        columns = np.empty((np.count_nonzero(mask), pair.datum.defect + 2))
        columns[:, :-2], columns[:, -1] = (
            pair.basis[mask],
            pair.displacement(mask)[mask],
        )
        columns[:, -2] = (pair.places - pair.datum.centre)[mask]
        gram = columns.T @ np.linalg.solve(
            variance * pair.joint_cofactors(mask), columns
        )
        (weight, pull), (_, form) = gram[-2:, -2:] - gram[-2:, :-2] @ np.linalg.solve(
            gram[:-2, :-2], gram[:-2, -2:]
        )
        explained = pull**2 / weight
        return ScaleChange(
            pull / weight, weight**-0.5, bool(explained > critical(1, dof, alpha))
        ), form - explained

    own = on(stable)[0]
    dropped = np.count_nonzero(pair.reference & ~stable)
    if dropped > 1 or (dropped and (own is None or own.significant)):
        whole, left = on(pair.reference)
        # Worth a second search only if the scale explains a good part of the misfit.
        if (
            whole
            and whole.significant
            and (whole.value / whole.sigma) ** 2 > 0.25 * left
        ):
            freed = EpochPair.of(pair.a, pair.b, free_scale=True)
            mended = freed.searched(freed.reference, variance, dof, search, alpha)[1]
            if mended.status == "verified" and mended.points.sum() > stable.sum():
                return on(mended.points)[0]
    return own
