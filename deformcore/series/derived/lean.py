"""The plan displacement of a top point relative to its foot, per metre of height."""

from __future__ import annotations

import numpy as np

from .figure import LEAST_LENGTH, PLAN, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    height = figure.place[1, 2] - figure.place[0, 2]
    if not abs(height) > LEAST_LENGTH:
        return {}
    shares = np.array([-1.0, 1.0]) / height
    return {
        "lean_east": figure.linear(figure.along(0, shares)),
        "lean_north": figure.linear(figure.along(1, shares)),
    }


FORMULAS = (Formula({"lean_east": "mm/m", "lean_north": "mm/m"}, (PLAN,), _read),)
