"""Relate a file's x, y and z, or geocentric axes, to east, north and height."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from deformcore.network import Array


@dataclass(frozen=True)
class Heading:
    """Where one axis of a file points.

    Attributes
    ----------
    axis : int
        0 for east, 1 for north and 2 for height.
    sign : int
        1 if the file counts in the same sense, and -1 if in the opposite one.
    """

    axis: int
    sign: int


_COMPASS = {
    "e": Heading(axis=0, sign=1),
    "w": Heading(axis=0, sign=-1),
    "n": Heading(axis=1, sign=1),
    "s": Heading(axis=1, sign=-1),
}
_UP = Heading(axis=2, sign=1)


def headings_of(axes: str) -> dict[str, Heading]:
    """Return the headings of `x`, `y` and `z`, in that order.

    `axes` holds the compass letters of x and y, such as `sw` for x south and y west.
    """
    return {"x": _COMPASS[axes[0]], "y": _COMPASS[axes[1]], "z": _UP}


def local_axes(latitude_deg: float, longitude_deg: float) -> Array:
    """Return the geocentric unit vectors of east, north and up as a matrix's rows."""
    phi, lam = np.radians([latitude_deg, longitude_deg])
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east = np.array([-np.sin(lam), np.cos(lam), 0.0])
    return np.array([east, np.cross(up, east), up])


def geodetic(position: Array) -> tuple[float, float]:
    """Return the latitude and the longitude of a geocentric `position`, in degrees."""
    longitude, latitude, _ = _geocentric().transform(*position, direction="INVERSE")
    return latitude, longitude


def on_ellipsoid(latitude_deg: float, longitude_deg: float) -> Array:
    """Return the geocentric position of a point on the GRS80 ellipsoid."""
    return np.array(_geocentric().transform(longitude_deg, latitude_deg, 0.0))


@cache
def _geocentric() -> Any:
    import pyproj  # slow to import, and most sites have no GNSS

    return pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
