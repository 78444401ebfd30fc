"""The slope of the plane that best fits some points' changes of height."""

from __future__ import annotations

import numpy as np

from .figure import HEIGHT, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    if not figure.has_area:
        return {}
    _, by_east, by_north = (figure.along(2, shares) for shares in figure.plane())
    east, north = figure.linear(by_east), figure.linear(by_north)
    azimuth = np.arctan2(east.value, north.value)
    steepest = np.sin(azimuth) * by_east + np.cos(azimuth) * by_north
    return {"tilt_east": east, "tilt_north": north, "tilt": figure.linear(steepest)}


_UNITS = dict.fromkeys(("tilt_east", "tilt_north", "tilt"), "mm/m")
FORMULAS = (Formula(_UNITS, (HEIGHT,), _read, is_a_fit=True),)
