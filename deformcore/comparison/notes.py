"""The sentences that say what limits the trust in a comparison."""

from __future__ import annotations

import numpy as np

from deformcore.network import listing

from .f_tests import FTest
from .pair_search import MOST_CANDIDATES
from .scale import ScaleChange
from .stable_set.search import StableSet


def notes_on(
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
