"""Errors that the sights of an epoch share, and how they displace its coordinates.

No adjustment can see much of them, and one station sees none. But each displaces the
points in a known pattern, so a series can estimate it on the points that held.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from deformcore.network import LENGTHS, Array, Kind, Observations

from .equations import Fit

EARTH_RADIUS = 6_371_000.0  # metres
MOST_STATIONS = 4  # up to which each station may also have errors of its own


class SharedError(IntEnum):
    """The kinds of shared error.

    SCALE lengthens every distance, in ppm. CONSTANT is added to every distance, in mm.
    REFRACTION is a change of the coefficient k, which lifts a target by k d² / 2R.
    """

    SCALE = 0
    CONSTANT = 1
    REFRACTION = 2


class Responses(NamedTuple):
    """How the coordinates answer to the shared errors.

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

    Parameters
    ----------
    observations : Observations
        The observations.
    coordinates : array, shape (points, 3)
        East, north and height in metres.

    Returns
    -------
    array, shape (observations, 3)
        In metres or radians, with a column for each `SharedError`.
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
    """Carry each shared error through an adjustment, as Q A' P b.

    Parameters
    ----------
    fit : Fit
        The adjustment.

    Returns
    -------
    Responses
        The displacements that the errors would cause.
    """
    equations = fit.equations
    observations = equations.network.observations
    errors = observation_errors(observations, equations.coordinates)
    stations = np.unique(observations.station[errors.any(axis=1)])
    if not len(stations):
        return Responses(np.zeros((*equations.free.shape, 0)), stations)
    if not 1 < len(stations) <= MOST_STATIONS:
        stations = stations[:0]
    own = [errors * (observations.station == station)[:, None] for station in stations]
    right = [fit.weigh(b) @ equations.design for b in np.hstack([errors, *own]).T]
    unknowns = fit.factor.solve(np.column_stack(right))
    return Responses(unknowns[equations.index] * equations.free[:, :, None], stations)
