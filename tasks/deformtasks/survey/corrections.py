"""The corrections of distances and zenith angles that the config asks for."""

from __future__ import annotations

import numpy as np

from deformcore.network import LENGTHS, Array, Kind
from deformtasks.site.config import CorrectionSettings

EARTH_RADIUS = 6_371_000.0  # m


def corrected(
    kind: Array, value: Array, sight: Array, corrections: CorrectionSettings
) -> Array:
    """Apply the prism constant and the scale, and curvature and refraction.

    Parameters
    ----------
    kind : array of int
        Each observation's kind.
    value : array of float
        Its value, in metres or radians.
    sight : array of float
        The length of its sight in metres. Where that is NaN, no curvature is applied.
    corrections : CorrectionSettings
        What to apply.

    Returns
    -------
    array of float
        The values. Only distances and zenith angles are changed.
    """
    prism_constant = corrections.prism_constant_mm / 1e3
    scale = 1 + corrections.scale_ppm / 1e6
    value = np.where(np.isin(kind, LENGTHS), (value + prism_constant) * scale, value)
    if corrections.curvature:
        # A far target stands higher above the level surface than above the horizon of
        # the instrument.
        lift = (
            (1 - corrections.refraction)
            * np.nan_to_num(sight)
            * np.sin(value)
            / (2 * EARTH_RADIUS)
        )
        value = np.where(kind == Kind.ZENITH, value - lift, value)
    return value
