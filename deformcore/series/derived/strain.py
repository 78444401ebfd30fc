"""The homogeneous strain in plan that best fits some points' displacements."""

from __future__ import annotations

import numpy as np

from deformcore.series.rules import MM

from .figure import PLAN, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    if not figure.has_area:
        return {}
    _, by_east, by_north = MM * figure.plane()  # 1 mm/m is 1,000 ppm
    east_east, east_north = figure.along(0, by_east), figure.along(0, by_north)
    north_east, north_north = figure.along(1, by_east), figure.along(1, by_north)

    # Along the azimuth θ, the strain is mean + stretch cos 2θ + shear sin 2θ.
    mean = (north_north + east_east) / 2
    by_stretch, by_shear = (north_north - east_east) / 2, (east_north + north_east) / 2
    stretch, shear = figure.linear(by_stretch).value, figure.linear(by_shear).value
    twice = np.arctan2(shear, stretch)
    greatest = np.cos(twice) * by_stretch + np.sin(twice) * by_shear
    readings = {
        "strain_max": figure.linear(mean + greatest),
        "strain_min": figure.linear(mean - greatest),
        "rotation": figure.linear((east_north - north_east) / 2),
    }
    if radius := np.hypot(stretch, shear):
        turning = (np.cos(twice) * by_shear - np.sin(twice) * by_stretch) / (2 * radius)
        azimuth = float(np.degrees(twice / 2) % 180)
        readings["strain_azimuth"] = FormulaValue(azimuth, np.degrees(turning))
    return readings


_UNITS = {
    "strain_max": "ppm",
    "strain_min": "ppm",
    "strain_azimuth": "degrees",
    "rotation": "µrad",
}
FORMULAS = (Formula(_UNITS, (PLAN,), _read, is_a_fit=True),)
