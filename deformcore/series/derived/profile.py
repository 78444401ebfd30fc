"""How a row of points has bent, once the tilt of its chord is taken out."""

from __future__ import annotations

import numpy as np

from .figure import HEIGHT, LEAST_LENGTH, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    bays = np.linalg.norm(np.diff(figure.place[:, :2], axis=0), axis=1)
    if not (bays > LEAST_LENGTH).all():
        return {}
    along = np.append(0.0, np.cumsum(bays)) / bays.sum()
    # Each row maps the changes of height to one point's departure from the chord.
    from_chord = np.eye(len(along))
    from_chord[:, 0] -= 1 - along
    from_chord[:, -1] -= along
    slopes = np.diff(from_chord, axis=0) / bays[:, None]

    heights = figure.displacement[:, 2]
    inner = from_chord[1:-1]
    deepest = inner[np.abs(inner @ heights).argmax()]
    steepest = slopes[np.abs(slopes @ heights).argmax()]
    steepest = steepest * np.copysign(1.0, steepest @ heights)
    return {
        "deflection": figure.linear(figure.along(2, deepest)),
        "distortion": figure.linear(figure.along(2, steepest)),
    }


FORMULAS = (Formula({"deflection": "mm", "distortion": "mm/m"}, (HEIGHT,), _read),)
