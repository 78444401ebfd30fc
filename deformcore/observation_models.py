"""The observation equations: the value and the derivatives of each kind.

An equation takes the coordinate differences from the stations to the targets, shaped
(observations, axes). It returns the computed values, and their derivatives with respect
to the target's coordinates.

In this module, `coordinates` are east, north and height in metres, shaped (points, 3),
and angles are in radians.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .network import ANGLES, HORIZONTAL_ANGLES, POSITIONS, Array, Kind, Observations

Equation = Callable[[Array], tuple[Array, Array]]


def _length(delta: Array) -> tuple[Array, Array]:
    length = np.sqrt(np.einsum("ij,ij->i", delta, delta))
    return length, delta / length[:, None]


def _azimuth(delta: Array) -> tuple[Array, Array]:
    east, north = delta.T
    slope = np.column_stack([north, -east])
    return np.arctan2(east, north), slope / (east**2 + north**2)[:, None]


def _zenith(delta: Array) -> tuple[Array, Array]:
    east, north, up = delta.T
    level = np.hypot(east, north)
    slope = np.column_stack([east * up / level, north * up / level, -level])
    return np.arctan2(level, up), slope / (level**2 + up**2)[:, None]


def _component(delta: Array) -> tuple[Array, Array]:
    return delta[:, 0], np.ones_like(delta)


@dataclass(frozen=True)
class Model:
    """How one kind of observation depends on the coordinates.

    `axes` are the axes that the equation uses: 0 is east, 1 is north and 2 is height.
    """

    equation: Equation
    axes: tuple[int, ...]


MODELS = {
    Kind.HEIGHT_DIFFERENCE: Model(_component, (2,)),
    Kind.DISTANCE: Model(_length, (0, 1)),
    Kind.SLOPE_DISTANCE: Model(_length, (0, 1, 2)),
    Kind.DIRECTION: Model(_azimuth, (0, 1)),
    Kind.ANGLE: Model(_azimuth, (0, 1)),
    Kind.AZIMUTH: Model(_azimuth, (0, 1)),
    Kind.ZENITH: Model(_zenith, (0, 1, 2)),
    Kind.VECTOR_EAST: Model(_component, (0,)),
    Kind.VECTOR_NORTH: Model(_component, (1,)),
    Kind.VECTOR_HEIGHT: Model(_component, (2,)),
    Kind.EAST: Model(_component, (0,)),
    Kind.NORTH: Model(_component, (1,)),
    Kind.HEIGHT: Model(_component, (2,)),
}
# Which of east, north and height each kind involves, shaped (kinds, 3).
# East and north always go together.
AXES = np.array(
    [
        [min(model.axes) < 2, min(model.axes) < 2, 2 in model.axes]
        for model in (MODELS[kind] for kind in Kind)
    ]
)


@dataclass(frozen=True)
class Linearisation:
    """The computed observations, and the entries of their sparse design matrix.

    Attributes
    ----------
    value : array, shape (observations,)
        The values that the coordinates imply, in metres or radians.
    derivative : array, shape (entries,)
        The derivatives, in the observation's unit per metre.
    """

    value: Array
    derivative: Array
    _ends: list[tuple[Array, Array, Array]]  # observations, their points, and the axes

    @cached_property
    def row(self) -> Array:
        """The observation that each derivative belongs to."""
        return np.concatenate([rows.repeat(len(axes)) for rows, _, axes in self._ends])

    @cached_property
    def coordinate(self) -> Array:
        """The coordinate of each derivative, numbered as 3 * point + axis."""
        numbers = [3 * points[:, None] + axes for _, points, axes in self._ends]
        return np.concatenate(numbers, axis=None)


def wrap(angle: Array) -> Array:
    """Bring angles into the range from -π to π."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def linearise(observations: Observations, coordinates: Array) -> Linearisation:
    """Evaluate the equation of every observation.

    The observed values are not used. A direction is computed as an azimuth, so the
    caller must subtract the orientation.
    """
    value = np.empty(len(observations))
    places, derivatives = [], []
    for number in np.flatnonzero(np.bincount(observations.kind)).tolist():
        kind = Kind(number)
        rows = np.flatnonzero(observations.kind == number)
        axes = np.array(MODELS[kind].axes)
        with np.errstate(divide="ignore", invalid="ignore"):
            value[rows], ends = _evaluate(kind, observations, rows, coordinates)
        for end in ends:
            places.append((rows, end.point, axes))
            derivatives.append(end.derivative)
    return Linearisation(value, np.concatenate(derivatives, axis=None), places)


class _End(NamedTuple):
    """The points at one end of some sights, and the derivatives for these points."""

    point: Array
    derivative: Array


def _evaluate(
    kind: Kind, observations: Observations, rows: Array, coordinates: Array
) -> tuple[Array, list[_End]]:
    """The values of `rows`, which are of one kind, and the derivatives at each end."""
    model = MODELS[kind]
    axes = np.array(model.axes)
    station = observations.station[rows]
    target = observations.target[rows]
    origin = 0.0 if kind in POSITIONS else coordinates.take(station, axis=0)
    delta = coordinates.take(target, axis=0) - origin
    delta[:, 2] += observations.rise[rows]
    value, slope = model.equation(delta.take(axes, axis=1))
    if kind in POSITIONS:
        return value, [_End(target, slope)]
    if kind != Kind.ANGLE:
        return value, [_End(target, slope), _End(station, -slope)]
    back = observations.back[rows]
    back_azimuth, back_slope = model.equation((coordinates[back] - origin)[:, axes])
    ends = [
        _End(target, slope),
        _End(back, -back_slope),
        _End(station, back_slope - slope),
    ]
    return value - back_azimuth, ends


def involved(observations: Observations, points: int) -> Array:
    """Return a (points, 3) mask of the coordinates that the observations involve."""
    kinds = np.zeros((points + 1, len(Kind)), bool)  # the extra row is for back = -1
    for end in (observations.station, observations.target, observations.back):
        kinds[end, observations.kind] = True
    return kinds[:-1] @ AXES


def touching(observations: Observations, coordinates: Array) -> Array:
    """Return a mask of the observations that involve any of the masked coordinates.

    Here `coordinates` is a boolean mask, shaped (points, 3).
    """
    if not coordinates.any():
        return np.zeros(len(observations), bool)
    padded = np.vstack([coordinates, np.zeros(3, bool)])
    ends = (
        padded[observations.station]
        | padded[observations.target]
        | padded[observations.back]
    )
    return (ends & AXES[observations.kind]).any(axis=1)


def group_medians(values: Array, labels: Array) -> Array:
    """Replace each value by the median of the values with the same label.

    Of two middle values, the lower is taken.
    """
    _, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
    ordered = values[np.lexsort((values, group))]
    starts = np.cumsum(counts) - counts
    return ordered[starts + (counts - 1) // 2][group]


def circular_medians(angles: Array, labels: Array) -> Array:
    """Replace each angle by the median of the angles with the same label.

    The median is taken about the group's circular mean. Apart from whole turns, it is
    always one of the group's own angles.
    """
    _, group = np.unique(labels, return_inverse=True)
    sines = np.bincount(group, np.sin(angles))
    cosines = np.bincount(group, np.cos(angles))
    mean = np.arctan2(sines, cosines)[group]
    return mean + group_medians(wrap(angles - mean), group)


def misclosures(observations: Observations, coordinates: Array) -> Array:
    """Compute observed minus computed, orienting each set of directions by its median.

    The result is in metres or radians, with NaN where a coordinate is missing.
    """
    misclosure = observations.value - linearise(observations, coordinates).value
    rows = observations.of(Kind.DIRECTION) & np.isfinite(misclosure)
    misclosure[rows] -= circular_medians(
        misclosure[rows], observations.orientation[rows]
    )
    return np.where(observations.of(*ANGLES), wrap(misclosure), misclosure)


def levers(observations: Observations, coordinates: Array) -> Array:
    """Find how far an error of one unit in each observation would move its target.

    For a horizontal angle this is the horizontal length of the sight, and for a zenith
    angle its slope length, in metres. For every other kind it is 1.
    """
    delta = coordinates[observations.target] - coordinates[observations.station]
    level = np.hypot(delta[:, 0], delta[:, 1])
    lever = np.where(observations.of(*HORIZONTAL_ANGLES), level, 1.0)
    return np.where(observations.of(Kind.ZENITH), np.hypot(level, delta[:, 2]), lever)
