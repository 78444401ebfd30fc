"""The observation equations: for each kind, its value and derivatives from a coordinate difference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .network import ANGLES, HORIZONTAL_ANGLES, POSITIONS, Array, Kind, Observations

Equation = Callable[[Array], tuple[Array, Array]]


def _length(delta: Array) -> tuple[Array, Array]:
    length = np.sqrt(np.einsum("ij,ij->i", delta, delta))
    return length, delta / length[:, None]


def _azimuth(delta: Array) -> tuple[Array, Array]:
    east, north = delta.T
    return np.arctan2(east, north), np.column_stack([north, -east]) / (
        east**2 + north**2
    )[:, None]


def _zenith(delta: Array) -> tuple[Array, Array]:
    east, north, up = delta.T
    level = np.hypot(east, north)
    slope = np.column_stack([east * up / level, north * up / level, -level])
    return np.arctan2(level, up), slope / (level**2 + up**2)[:, None]


def _component(delta: Array) -> tuple[Array, Array]:
    return delta[:, 0], np.ones_like(delta)


@dataclass(frozen=True)
class Model:
    """An equation, and the axes (0 east, 1 north, 2 height) of the difference that it reads."""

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
# Which of east, north and height each kind involves. East and north always go together.
AXES = np.array(
    [[min(m.axes) < 2, min(m.axes) < 2, 2 in m.axes] for m in MODELS.values()]
)


@dataclass(frozen=True)
class Linearisation:
    """Computed values, and the nonzero derivatives by coordinate (3 * point + axis)."""

    value: Array
    row: Array
    coordinate: Array
    derivative: Array


def wrap(angle: Array) -> Array:
    """Angles brought to [-pi, pi]."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def linearise(observations: Observations, coordinates: Array) -> Linearisation:
    """Evaluate every model. Directions come out as azimuths: the caller subtracts the orientation."""
    value = np.empty(len(observations))
    entries: list[tuple[Array, Array, Array]] = []
    for number in np.flatnonzero(np.bincount(observations.kind)).tolist():
        kind = Kind(number)
        model, rows = MODELS[kind], np.flatnonzero(observations.kind == kind)
        axes = np.array(model.axes)
        station, target = observations.station[rows], observations.target[rows]
        origin = 0.0 if kind in POSITIONS else coordinates[station]
        delta = coordinates[target] - origin
        delta[:, 2] += observations.rise[rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            value[rows], slope = model.equation(delta[:, axes])
            ends = (
                [(target, slope)]
                if kind in POSITIONS
                else [(target, slope), (station, -slope)]
            )
            if kind == Kind.ANGLE:
                back = observations.back[rows]
                first, back_slope = model.equation(
                    (coordinates[back] - origin)[:, axes]
                )
                value[rows] -= first
                ends = [
                    (target, slope),
                    (back, -back_slope),
                    (station, back_slope - slope),
                ]
        entries += [
            (
                np.repeat(rows, len(axes)),
                (3 * point[:, None] + axes).ravel(),
                derivative.ravel(),
            )
            for point, derivative in ends
        ]
    return Linearisation(value, *(np.concatenate(part) for part in zip(*entries)))


def involved(observations: Observations, points: int) -> Array:
    """A (points, 3) mask of the coordinates that the observations involve."""
    mask = np.zeros((points + 1, 3), bool)  # the spare row takes back = -1
    for axis in range(3):
        rows = AXES[observations.kind, axis]
        for end in (observations.station, observations.target, observations.back):
            mask[end[rows], axis] = True
    return mask[:-1]


def touching(observations: Observations, coordinates: Array) -> Array:
    """A mask of the observations that involve any of the (points, 3) masked coordinates."""
    padded = np.vstack([coordinates, np.zeros(3, bool)])
    ends = (
        padded[observations.station]
        | padded[observations.target]
        | padded[observations.back]
    )
    return (ends & AXES[observations.kind]).any(axis=1)


def group_medians(values: Array, labels: Array) -> Array:
    """For each entry, the lower median of the values that share its label."""
    _, inverse, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return values[np.lexsort((values, inverse))][
        np.cumsum(counts) - counts + (counts - 1) // 2
    ][inverse]


def circular_medians(angles: Array, labels: Array) -> Array:
    """For each entry, a median of the angles that share its label. It is always one of them."""
    _, inverse = np.unique(labels, return_inverse=True)
    mean = np.arctan2(
        np.bincount(inverse, np.sin(angles)), np.bincount(inverse, np.cos(angles))
    )[inverse]
    return mean + group_medians(wrap(angles - mean), inverse)


def misclosures(observations: Observations, coordinates: Array) -> Array:
    """Observed minus computed, with each set of directions oriented by its median."""
    misclosure = observations.value - linearise(observations, coordinates).value
    rows = observations.of(Kind.DIRECTION) & np.isfinite(misclosure)
    misclosure[rows] -= circular_medians(
        misclosure[rows], observations.orientation[rows]
    )
    return np.where(observations.of(*ANGLES), wrap(misclosure), misclosure)


def levers(observations: Observations, coordinates: Array) -> Array:
    """Metres at the target for each unit of the observation: an angle's sight length, else 1."""
    delta = coordinates[observations.target] - coordinates[observations.station]
    level = np.hypot(delta[:, 0], delta[:, 1])
    lever = np.where(observations.of(*HORIZONTAL_ANGLES), level, 1.0)
    return np.where(observations.of(Kind.ZENITH), np.hypot(level, delta[:, 2]), lever)
