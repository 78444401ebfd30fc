"""The first point's change of height minus the second's, and the resulting slope."""

from __future__ import annotations

import numpy as np

from .figure import HEIGHT, LEAST_LENGTH, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    gradient = figure.along(2, np.array([1.0, -1.0]))
    readings = {"difference": figure.linear(gradient)}
    length = np.linalg.norm(figure.place[1, :2] - figure.place[0, :2])
    if length > LEAST_LENGTH:
        readings["slope"] = figure.linear(gradient / length)
    return readings


FORMULAS = (Formula({"difference": "mm", "slope": "mm/m"}, (HEIGHT,), _read),)
