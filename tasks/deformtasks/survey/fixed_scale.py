"""Notice that fixed coordinates have another scale than the measured distances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deformcore import Adjustment, Network, NetworkError, adjust
from deformcore.network import LENGTHS

# An instrument and the air explain less, as a ratio.
_SMALLEST_SCALE = 20e-6
# A difference of scale must explain this many times what it leaves over.
_CLEAR = 3.0


def scale_notes(network: Network, adjustment: Adjustment, crs: str | None) -> list[str]:
    """Compare the held points with a free adjustment, if holding them fits badly.

    Parameters
    ----------
    network : Network
        The epoch.
    adjustment : Adjustment
        Its adjustment.
    crs : str or None
        The setting of that name.

    Returns
    -------
    list of str
        A sentence that gives the difference of scale, if there is a clear one.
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

    # As complex numbers, a turn and a change of scale are one factor.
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
