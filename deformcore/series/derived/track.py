"""The changes of a railway track's cant and twist, from marks on both rails.

The group's first half is on the left rail, and its second half faces them on the right.
The cant is the left rail's change of height minus the right one's. The twist is the
change of the cant over a base length, with the cant linear between the pairs of marks.
"""

from __future__ import annotations

import numpy as np

from deformcore.network import Array

from .figure import HEIGHT, LEAST_LENGTH, Figure, Formula, FormulaValue


def _read(figure: Figure) -> dict[str, FormulaValue]:
    present = (
        np.ones(len(figure.place), bool) if figure.present is None else figure.present
    )
    rows = (np.cumsum(present) - 1).reshape(2, -1)
    left, right = rows[:, present.reshape(2, -1).all(axis=0)]
    if not len(left):
        return {}
    # Each row maps the changes of height to one pair's cant.
    points = np.eye(len(figure.place))
    cants = points[left] - points[right]
    found = {"cant": _largest(figure, cants)}

    middles = (figure.place[left, :2] + figure.place[right, :2]) / 2
    bays = np.linalg.norm(np.diff(middles, axis=0), axis=1)
    chainage = np.append(0.0, np.cumsum(bays))
    # Marks that are set one base apart may be a little closer.
    if (bays > LEAST_LENGTH).all() and chainage[-1] >= 0.99 * figure.base:
        # The largest twist has one end of its base at a pair.
        last = max(chainage[-1] - figure.base, 0.0)
        starts = np.append(chainage, chainage - figure.base).clip(0.0, last)
        ends = _shares(starts + figure.base, chainage) - _shares(starts, chainage)
        found["twist"] = _largest(figure, ends @ cants)
    return found


def _shares(places: Array, chainage: Array) -> Array:
    """The weight of each pair in the linear interpolation to each place."""
    units = np.eye(len(chainage))
    return np.column_stack([np.interp(places, chainage, unit) for unit in units])


def _largest(figure: Figure, candidates: Array) -> FormulaValue:
    """Evaluate the weighted sum of the heights that is largest, of either sign."""
    sizes = np.abs(candidates @ figure.displacement[:, 2])
    return figure.linear(figure.along(2, candidates[sizes.argmax()]))


FORMULAS = (Formula({"cant": "mm", "twist": "mm"}, (HEIGHT,), _read, is_a_fit=True),)
