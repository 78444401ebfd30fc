"""The rigid-body motion of some points, and the test of whether they are rigid."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from deformcore.network import Array
from deformcore.series.rules import MM
from deformcore.stats.distributions import tail

from .figure import HEIGHT, LEAST_LENGTH, PLAN, SPACE, Figure, Formula, FormulaValue

# Which of the three shifts and three rotations each set of axes can observe.
_SHOWING = {PLAN: [0, 1, 5], HEIGHT: [2, 3, 4], SPACE: [0, 1, 2, 3, 4, 5]}


def _motions(figure: Figure, axes: tuple[int, ...]) -> Array:
    """The displacement for a shift of 1 mm or a clockwise turn of 1 mm/m."""
    place = np.nan_to_num(figure.place)
    shifts = np.broadcast_to(np.eye(3), (len(place), 3, 3))
    turns = np.stack([np.cross(place, axis) for axis in np.eye(3)], axis=-1)
    motions = np.concatenate([shifts, turns], axis=-1)
    return motions[:, list(axes)][..., _SHOWING[axes]].reshape(-1, len(_SHOWING[axes]))


def _read_plan(figure: Figure) -> dict[str, FormulaValue]:
    if np.ptp(figure.place[:, :2], axis=0).max() < LEAST_LENGTH:
        return {}
    gradients = np.zeros((3, *figure.displacement.shape))
    gradients[..., :2] = np.linalg.pinv(_motions(figure, PLAN)).reshape(3, -1, 2)
    east, north, turn = gradients
    return {
        "shift_east": figure.linear(east),
        "shift_north": figure.linear(north),
        "rotation": figure.linear(MM * turn),
    }


def _read_height(figure: Figure) -> dict[str, FormulaValue]:
    points = len(figure.place)
    shares = figure.plane()[0] if figure.has_plan else np.full(points, 1 / points)
    return {"shift_height": figure.linear(figure.along(2, shares))}


def _read_rigidity(figure: Figure) -> dict[str, FormulaValue]:
    """Test what no rigid motion explains, against its covariance."""
    if not figure.has_plan:
        return {}
    in_use = np.tile(np.isin(SPACE, figure.axes), len(figure.place))
    bending = null_space(_motions(figure, figure.axes).T, rcond=1e-9)
    covariance = bending.T @ figure.covariance[np.ix_(in_use, in_use)] @ bending
    variances, directions = np.linalg.eigh(covariance)
    testable = variances > 1e-9 * variances.max(initial=0.0)
    if not testable.any():
        return {}
    bends = figure.displacement.ravel()[in_use] @ bending @ directions
    rank = int(testable.sum())
    statistic = (bends[testable] ** 2 / variances[testable]).sum() / rank
    return {"rigid_p": FormulaValue(float(tail(statistic, rank, figure.dof)), None)}


_IN_PLAN = {"shift_east": "mm", "shift_north": "mm", "rotation": "µrad"}
FORMULAS = (
    Formula(_IN_PLAN, (PLAN,), _read_plan, is_a_fit=True),
    Formula({"shift_height": "mm"}, (HEIGHT,), _read_height, is_a_fit=True),
    Formula({"rigid_p": ""}, (SPACE, PLAN, HEIGHT), _read_rigidity, is_a_fit=True),
)
