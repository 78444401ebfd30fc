"""Detect a difference of scale between fixed coordinates and measured distances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deformcore import Adjustment, Network, NetworkError, adjust
from deformcore.network import LENGTHS

# A smaller difference of scale could come from the instrument or the atmosphere.
_SMALLEST_SCALE = 20e-6
# The misfit that the scale explains must be this many times the remaining misfit.
_CLEAR = 3.0


def scale_notes(network: Network, adjustment: Adjustment, crs: str | None) -> list[str]:
    """Return a warning if the held points clearly differ in scale from the distances.

    They are compared with a free adjustment, but only if `adjustment` fits badly.
    """
    held = network.held[:, 0]
    fits = adjustment.vtpv < 2 * adjustment.dof and not adjustment.outlier.any()
    if fits or held.sum() < 2 or not network.observations.of(*LENGTHS).any():
        return []
    free = replace(network, held=np.zeros_like(network.held))
    try:
        solution = adjust(free, variance_components=False).solution
    except NetworkError:
        return []
    held = held & solution.active[:, 0]
    if held.sum() < 2:
        return []

    # As complex numbers, a rotation and a change of scale are one factor.
    listed = network.coordinates[held, :2] @ [1, 1j]
    measured = solution.coordinates[held, :2] @ [1, 1j]
    listed -= listed.mean()
    measured -= measured.mean()
    factor = np.vdot(listed, measured) / np.vdot(listed, listed)
    scale = abs(factor) - 1
    explained = abs(scale) * np.linalg.norm(listed)
    left_over = np.linalg.norm(measured - factor * listed)
    if abs(scale) < _SMALLEST_SCALE or explained < _CLEAR * left_over:
        return []
    remedy = "If those are in a map's grid, set crs"
    if crs:
        remedy = "Check crs, the listed heights and the corrections"
    return [
        f"The measured distances are {round(abs(scale) * 1e6, -1):.0f} ppm "
        f"{'longer' if scale > 0 else 'shorter'} than the fixed coordinates say, which "
        f"displaces every other point. {remedy}."
    ]
