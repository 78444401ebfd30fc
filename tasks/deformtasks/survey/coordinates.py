"""Gather the approximate coordinates that an epoch starts from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from deformcore import Observations
from deformcore.approximation.coordinates import approximate
from deformcore.datum import Datum, Motion
from deformcore.network import LENGTHS, Array
from deformcore.observation_models import involved
from deformtasks.readers.survey import Listed

# Coordinates whose median difference is larger, in metres, are in different systems.
_SAME_SYSTEM = 1.0


def known_coordinates(
    names: list[str],
    observations: Observations,
    *,
    listed: Mapping[str, Listed],
    baseline: Mapping[str, tuple[float, float, float]],
    declared: Mapping[str, Listed],
    recorded: Mapping[str, Listed],
) -> Array:
    """Take each coordinate from the first of four sources that gives it.

    In order, they are the points file (`listed`), the adjusted `baseline`, the points
    that observation files declare, and those that instruments `recorded`. The last are
    used only if no plan coordinate is known, and only to position and orient the figure
    that the observations give.

    Returns east, north and height in metres, shape (points, 3). The core computes those
    that are still NaN.
    """
    coordinates = _filled(_of_points(names, listed), _of_places(names, baseline))
    needed = involved(observations, len(names))

    in_files = _of_points(names, declared)
    if (needed & np.isnan(coordinates) & np.isfinite(in_files)).any():
        if _in_different_systems(coordinates, in_files):
            coordinates = approximate(observations, coordinates)
        coordinates = _filled(coordinates, in_files)

    in_instrument = _of_points(names, recorded)
    if np.isnan(coordinates[:, 0]).all() and np.isfinite(in_instrument[:, 0]).any():
        placed = _figure_placed_on(in_instrument, observations, needed)
        if np.isnan(coordinates[:, 2]).all():
            return placed
        coordinates[:, :2] = placed[:, :2]
    return coordinates


def _of_places(
    names: list[str], places: Mapping[str, tuple[float, float, float]]
) -> Array:
    unknown = (np.nan, np.nan, np.nan)
    return np.array([places.get(name, unknown) for name in names], float)


def _of_points(names: list[str], points: Mapping[str, Listed]) -> Array:
    places = {name: point.coordinates for name, point in points.items()}
    return _of_places(names, places)


def _filled(known: Array, more: Array) -> Array:
    return np.where(np.isnan(known), more, known)


def _in_different_systems(first: Array, second: Array) -> bool:
    gaps = np.abs(second - first)
    gaps = gaps[np.isfinite(gaps)]
    return len(gaps) > 0 and bool(np.median(gaps) > _SAME_SYSTEM)


def _figure_placed_on(rough: Array, observations: Observations, needed: Array) -> Array:
    """Compute the figure from the observations, and fit it to rough coordinates."""
    figure = approximate(observations, np.full(rough.shape, np.nan))
    common = np.isfinite(figure + rough) & needed
    motions = [Motion.EAST, Motion.NORTH, Motion.HEIGHT, Motion.TURN]
    if not observations.of(*LENGTHS).any():
        motions.append(Motion.PLAN_SCALE)
    datum = Datum.of(tuple(motions), figure, common, np.zeros_like(common))
    linear, shift = datum.fit_robustly(figure, rough, common)
    placed = np.nan_to_num(figure) @ linear.T + shift
    return np.where(np.isnan(figure), np.nan, placed)
