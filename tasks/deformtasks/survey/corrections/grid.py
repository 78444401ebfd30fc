"""Reductions to a map grid, through pyproj.

Only the projection is used, with no datum transformation, so nothing is downloaded.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from deformcore.network import Array
from deformcore.observation_models import wrap
from deformtasks.errors import ConfigError, InputError
from deformtasks.readers.axes import local_axes

# No surveying grid has a scale further from 1.
_LARGEST_DISTORTION = 0.02
# Over a shorter line, in metres, rounding would spoil the scale.
_SHORTEST_LINE = 10.0
_GNSS_AXIS = 6_378_137.0  # metres: the semi-major axis of GRS 80 and WGS 84


@dataclass(frozen=True, eq=False)
class GridLines:
    """How some lines on the ellipsoid appear in the grid.

    Attributes
    ----------
    scale : array of float
        The chord in the grid, divided by the geodesic.
    turn : array of float
        What to add to the direction of the geodesic to get that of the chord, in
        radians. Grid north at the station has no turn.
    radius : array of float
        The ellipsoid's radius of curvature along the line, in metres.
    """

    scale: Array
    turn: Array
    radius: Array


class Grid:
    """A projected coordinate system, with axes east and north in metres.

    `crs` is anything that pyproj accepts, such as `EPSG:32633`. An unknown system, or
    one of another kind, raises ConfigError.
    """

    def __init__(self, crs: str) -> None:
        import pyproj  # slow to import, and most sites have no grid

        try:
            system = pyproj.CRS(crs).to_2d()
        except pyproj.exceptions.CRSError:
            raise ConfigError(
                f'crs: {crs!r} is not known. Write it like "EPSG:32633"'
            ) from None
        directions = {axis.direction for axis in system.axis_info}
        in_metres = all(axis.unit_conversion_factor == 1 for axis in system.axis_info)
        ellipsoid = system.get_geod()
        is_usable = (
            system.is_projected and in_metres and directions == {"east", "north"}
        )
        if not is_usable or ellipsoid is None:
            raise ConfigError(
                f"crs: {system.name} is no map grid with axes east and north in "
                "metres. Name one that is, and list the coordinates in it"
            )
        self._name = system.name
        try:
            self._projection = pyproj.Proj(system)
        except pyproj.exceptions.ProjError:
            raise ConfigError(
                f"crs: {system.name} cannot be computed, or is a system of many zones. "
                'Name the one grid of the site, like "EPSG:32633"'
            ) from None
        self._ellipsoid = ellipsoid
        self._geocentric = pyproj.Transformer.from_pipeline(
            f"+proj=cart +a={ellipsoid.a} +b={ellipsoid.b}"
        )

    def lines(self, starts: Array, ends: Array) -> GridLines:
        """Compare lines in the grid with their geodesics.

        `starts` and `ends` are grid coordinates, shape (lines, 3). A line with an
        unknown end gets no correction. Raises InputError if a line lies outside the
        grid's valid area.
        """
        start = starts[:, :2]
        east, north = (ends[:, :2] - start).T
        bearing = np.arctan2(east, north)
        chord = np.maximum(np.hypot(east, north), _SHORTEST_LINE)
        heading = np.column_stack([np.sin(bearing), np.cos(bearing)])
        azimuth, length = self._geodesics(start, start + chord[:, None] * heading)
        grid_north, _ = self._geodesics(start, start + np.array([0, _SHORTEST_LINE]))

        known = np.isfinite(chord)
        scale = np.where(known, chord / length, 1.0)
        if not (np.abs(scale - 1) < _LARGEST_DISTORTION).all():
            raise InputError(
                f"the listed coordinates do not lie where {self._name} is true to "
                "scale. Check crs, and that east and north are not swapped"
            )
        turn = np.where(known, wrap(bearing - (azimuth - grid_north)), 0.0)
        latitude = np.radians(self._on_ellipsoid(start)[1])
        radius = np.where(known, self._radius(latitude, azimuth), self._ellipsoid.a)
        return GridLines(scale, turn, radius)

    def differences(
        self, starts: Array, vectors: Array, origin: tuple[float, float]
    ) -> Array:
        """Convert 3D vectors to differences of east, north and ellipsoidal height.

        `starts` are grid coordinates. `vectors` are east, north and up at `origin`, a
        latitude and longitude in degrees. Both have shape (vectors, 3), as has the
        result. A vector with an unknown start is left unchanged.
        """
        east, north, height = starts.T
        longitude, latitude = self._projection(east, north, inverse=True)
        start = np.column_stack(self._geocentric.transform(longitude, latitude, height))
        x, y, z = (start + vectors @ local_axes(*origin)).T
        *place, end_height = self._geocentric.transform(x, y, z, direction="INVERSE")
        ends = np.column_stack([*self._projection(*place), end_height])
        is_unknown = np.isnan(starts).any(axis=1, keepdims=True)
        return np.where(is_unknown, vectors, ends - starts)

    def places(self, positions: Array) -> tuple[Array, Array]:
        """Project geocentric X, Y and Z in metres, with no datum transformation.

        Returns east, north and ellipsoidal height, shape (points, 3) like the input,
        and their Jacobians with respect to X, Y and Z, shape (points, 3, 3). Raises
        InputError if a point is outside the grid, or the grid is on another ellipsoid.
        """
        if abs(self._ellipsoid.a - _GNSS_AXIS) > 1:
            raise InputError(
                f"{self._name} is on another ellipsoid than GNSS positions are, and no "
                "change of datum is made. Export the stations in that grid, as a CSV "
                "file; or set a crs on ETRS89, WGS 84 or the like"
            )
        steps = np.vstack([np.zeros(3), np.eye(3)])  # of a metre
        x, y, z = (positions[:, None] + steps).reshape(-1, 3).T
        *place, height = self._geocentric.transform(x, y, z, direction="INVERSE")
        found = np.column_stack([*self._projection(*place), height]).reshape(-1, 4, 3)
        if not np.isfinite(found).all():
            raise InputError(
                f"a station lies outside {self._name}. Correct crs, or export the "
                "site's stations alone"
            )
        return found[:, 0], (found[:, 1:] - found[:, :1]).transpose(0, 2, 1)

    def _on_ellipsoid(self, places: Array) -> tuple[Array, Array]:
        """Longitudes and latitudes, in degrees."""
        return self._projection(places[:, 0], places[:, 1], inverse=True)

    def _geodesics(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The azimuth at the start in radians, and the length, of each geodesic."""
        start = self._on_ellipsoid(starts)
        end = self._on_ellipsoid(ends)
        azimuth, _, length = self._ellipsoid.inv(*start, *end)
        return np.radians(azimuth), np.asarray(length)

    def _radius(self, latitude: Array, azimuth: Array) -> Array:
        """The radius of curvature along an azimuth, by Euler's formula."""
        e2 = self._ellipsoid.es
        with np.errstate(invalid="ignore"):  # pyproj puts an unknown place at infinity
            w2 = 1 - e2 * np.sin(latitude) ** 2
        normal = self._ellipsoid.a / np.sqrt(w2)
        meridian = normal * (1 - e2) / w2
        return 1 / (np.cos(azimuth) ** 2 / meridian + np.sin(azimuth) ** 2 / normal)


@cache
def grid_of(crs: str) -> Grid:
    """Return the grid that the setting `crs` names, or raise ConfigError."""
    return Grid(crs)
