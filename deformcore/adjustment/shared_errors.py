"""Errors that the sights of an epoch share, and how they displace its coordinates.

An adjustment can detect little of these errors, and nothing with only one station. But
each displaces the points in a known pattern, so a series can estimate it from the
stable points.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from deformcore.network import LENGTHS, Array, Kind, Observations

from .equations import Fit

EARTH_RADIUS = 6_371_000.0  # metres
MOST_STATIONS = 4  # with up to this many stations, each also has errors of its own


class SharedError(IntEnum):
    """The kinds of shared error.

    SCALE lengthens every distance, in ppm. CONSTANT is added to every distance, in mm.
    REFRACTION is a change of the coefficient k, which lifts a target by k d² / 2R.
    """

    SCALE = 0
    CONSTANT = 1
    REFRACTION = 2


class Responses(NamedTuple):
    """The effect of the shared errors on the coordinates.

    Attributes
    ----------
    shifts : array, shape (points, 3, errors)
        The displacement in metres for one unit of each error, in the pinned datum.
        The errors are the three of `SharedError` for all sights, followed by the same
        three for the sights of each of `stations`. Without sights, there are none.
    stations : array of int
        The stations that have errors of their own.
    """

    shifts: Array
    stations: Array


def observation_errors(observations: Observations, coordinates: Array) -> Array:
    """Compute what one unit of each shared error adds to each observation.

    `coordinates` are in metres, shaped (points, 3). The result is in metres or radians,
    shaped (observations, 3), with a column for each `SharedError`.
    """
    sight = coordinates[observations.target] - coordinates[observations.station]
    sight = np.nan_to_num(sight)
    horizontal = np.hypot(sight[:, 0], sight[:, 1])
    slope = np.linalg.norm(sight, axis=1)
    is_length = observations.of(*LENGTHS)
    length = np.where(observations.of(Kind.SLOPE_DISTANCE), slope, horizontal)
    return np.column_stack(
        [
            1e-6 * length * is_length,
            1e-3 * is_length,
            -horizontal / (2 * EARTH_RADIUS) * observations.of(Kind.ZENITH),
        ]
    )


def responses(fit: Fit) -> Responses:
    """Propagate each shared error b to the coordinates, as Q A' P b."""
    equations = fit.equations
    observations = equations.network.observations
    errors = observation_errors(observations, equations.coordinates)
    stations = np.unique(observations.station[errors.any(axis=1)])
    if not len(stations):
        return Responses(np.zeros((*equations.free.shape, 0)), stations)
    if not 1 < len(stations) <= MOST_STATIONS:
        stations = stations[:0]
    own = [errors * (observations.station == station)[:, None] for station in stations]
    unknowns = fit.response(np.hstack([errors, *own]))
    return Responses(unknowns[equations.index] * equations.free[:, :, None], stations)
