"""The change of the distance between two points, such as a tunnel's closure."""

from __future__ import annotations

import numpy as np

from deformcore.series.rules import MM

from .figure import LEAST_LENGTH, PLAN, SPACE, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    before = np.zeros(3)
    before[list(figure.axes)] = (figure.place[1] - figure.place[0])[list(figure.axes)]
    after = before + (figure.displacement[1] - figure.displacement[0]) / MM
    length = np.linalg.norm(after)
    if length < LEAST_LENGTH:
        return {}
    change = MM * (length - np.linalg.norm(before))
    return {"change": FormulaValue(float(change), np.array([-after, after]) / length)}


FORMULAS = (Formula({"change": "mm"}, (SPACE, PLAN), _read),)
