"""Reduce observations from the curved earth to the plane of the adjustment.

Heights are then above the level surface. Horizontal lengths are reduced to one common
height, or to a map grid.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from deformcore import Kind, Network, Observations
from deformcore.network import HORIZONTAL_ANGLES, LENGTHS, Array
from deformtasks.errors import InputError
from deformtasks.site.config import Config
from deformtasks.survey.columns import Columns
from deformtasks.survey.sights import sight_lengths

from .grid import grid_of

EARTH_RADIUS = 6_371_000.0  # m


@dataclass(frozen=True, eq=False)
class InPlane:
    """The observations' values in the plane, and warnings for the user."""

    value: Array
    notes: list[str]


def mean_height(places: Array) -> float | None:
    """Return the mean of the known heights, rounded to the metre, or None."""
    heights = places[np.isfinite(places[:, 2]), 2]
    return float(round(heights.mean())) if len(heights) else None


def reduced_to_plane(
    observations: Observations,
    table: Columns,
    network: Network,
    places: Array,
    level: float | None,
    config: Config,
) -> InPlane:
    """Apply curvature and refraction, the reduction for height, and the grid.

    `observations` are the means of faces and sets, corrected for the weather and the
    prism, and `table` has the same rows. `network` has the coordinates known
    beforehand, and `places` the approximate ones, shape (points, 3). A sight to a point
    with none is left unchanged. Without a grid, sights are reduced to the height
    `level`.

    Raises InputError if the points do not lie in the grid.
    """
    value = observations.value
    if config.corrections.curvature:
        sight = np.nan_to_num(sight_lengths(table, observations, places))
        # A far target stands higher above the level surface than above the horizon of
        # the instrument.
        bend = (1 - config.corrections.refraction) / (2 * EARTH_RADIUS)
        lift = bend * sight * np.sin(value)
        value = np.where(observations.of(Kind.ZENITH), value - lift, value)

    if config.crs:
        return _in_grid(observations, value, table, network, places, config)
    if level is not None:
        height = _height_of_sights(observations, places, default=level)
        factor = EARTH_RADIUS / (EARTH_RADIUS + height - level)
        value = _with_plan_scaled(observations, value, places, factor)
    return InPlane(value, [])


def _in_grid(
    observations: Observations,
    value: Array,
    table: Columns,
    network: Network,
    places: Array,
    config: Config,
) -> InPlane:
    geocentric = table["geocentric"]
    is_sight = observations.of(*LENGTHS, *HORIZONTAL_ANGLES, Kind.ZENITH)
    if not (is_sight | geocentric).any():
        return InPlane(value, [])
    if np.isnan(network.coordinates[:, 0]).all():
        raise InputError(
            "crs needs to know where in the grid the site lies. "
            "List the coordinates of its reference points in the points file"
        )
    grid = grid_of(config.crs)
    notes = []
    has_heights = np.isfinite(network.coordinates[:, 2]).any()
    if not has_heights:
        places = places * [1, 1, 0]
        notes.append(
            "No heights are listed, so distances are taken as on the ellipsoid. "
            "Each 100 m of height would shorten them by 16 ppm."
        )

    station = places[observations.station]
    sights = grid.lines(station, places[observations.target])
    height = _height_of_sights(observations, places, default=mean_height(places) or 0.0)
    factor = sights.scale * sights.radius / (sights.radius + height)
    value = _with_plan_scaled(observations, value, places, factor)

    turn = np.where(observations.of(Kind.DIRECTION, Kind.ANGLE), sights.turn, 0.0)
    angles = np.flatnonzero(observations.of(Kind.ANGLE))
    turn[angles] -= grid.lines(station[angles], places[observations.back[angles]]).turn
    value = value + turn

    # The east, north and height of a vector follow one another.
    easts = np.flatnonzero(geocentric & observations.of(Kind.VECTOR_EAST))
    if len(easts):
        rows = easts[:, None] + np.arange(3)
        origin = (config.input.latitude or 0.0, config.input.longitude or 0.0)
        value[rows] = grid.differences(station[easts], value[rows], origin)
    return InPlane(value, notes)


def _height_of_sights(
    observations: Observations, places: Array, default: float
) -> Array:
    """The mean height of each sight's ends. An unknown height counts as `default`."""
    heights = np.nan_to_num(places[:, 2], nan=default)
    return (heights[observations.station] + heights[observations.target]) / 2


def _with_plan_scaled(
    observations: Observations, value: Array, places: Array, factor: Array
) -> Array:
    """Multiply the horizontal part of each sight by `factor`, and keep its rise."""
    zenith = _zenith_angles(observations, value, places)
    across = factor * np.sin(zenith)
    up = np.cos(zenith)
    return np.select(
        [
            observations.of(Kind.DISTANCE),
            observations.of(Kind.SLOPE_DISTANCE),
            observations.of(Kind.ZENITH),
        ],
        [
            value * factor,
            value * np.hypot(across, up),
            value + (np.arctan2(across, up) - np.arctan2(np.sin(zenith), up)),
        ],
        default=value,
    )


def _zenith_angles(observations: Observations, value: Array, places: Array) -> Array:
    """Each sight's zenith angle: measured, else from coordinates, else horizontal."""
    is_zenith = observations.of(Kind.ZENITH)
    measured = pd.Series(np.where(is_zenith, value, np.nan))
    ends = [observations.station, observations.target]
    of_the_sight = measured.groupby(ends).transform("median").to_numpy()
    east, north, up = (places[observations.target] - places[observations.station]).T
    computed = np.arctan2(np.hypot(east, north), up + observations.rise)
    zenith = np.where(np.isnan(of_the_sight), computed, of_the_sight)
    return np.where(is_zenith, value, np.nan_to_num(zenith, nan=np.pi / 2))
