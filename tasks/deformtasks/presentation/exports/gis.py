"""GeoPackage and GeoJSON, written by GDAL."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyogrio
import pyproj
import shapely

from deformcore.network import Array

from .features import Features

_CORNERS = 72  # of an ellipse
_OF_A_VECTOR = [
    *("point", "role", "verdict", "level", "current", "last_epoch"),
    *("d_east_mm", "d_north_mm", "d_height_mm", "d_mm"),
]
_NO_GEOMETRY = "have no geometry"


def write_geopackage(features: Features, sink: BinaryIO) -> list[str]:
    """Write points, vectors, ellipses and sensors as layers, and return any notices."""
    has_heights = np.isfinite(features.places[features.is_placed, 2]).all()
    layers = {
        "points": (
            features.points,
            _points(features, axes=3 if has_heights else 2),
            "Point Z" if has_heights else "Point",
        ),
        "vectors": (*_vectors(features), "LineString"),
        "ellipses": (*_ellipses(features), "Polygon"),
    }
    if len(features.sensors):
        plan = features.sensor_places[:, :2]
        shapes = shapely.points(plan)
        shapes[np.isnan(plan[:, 0])] = None
        layers["sensors"] = features.sensors, shapes, "Point"
    with _copied_to(sink, "site.gpkg") as path:
        for name, (table, shapes, kind) in layers.items():
            _write_layer(
                features,
                path,
                table,
                shapes,
                layer=name,
                geometry_type=kind,
                dataset_metadata=features.about,
                # Older programs warn of a later version.
                dataset_options={"VERSION": "1.2"},
            )
    return features.notices(_NO_GEOMETRY)


def write_geojson(features: Features, sink: BinaryIO) -> list[str]:
    """Write the points, and return any notices.

    The standard, RFC 7946, allows only longitude and latitude in WGS 84. The properties
    keep the grid's coordinates and its name.
    """
    table = features.points.append_column(
        "crs", pa.repeat(pa.scalar(features.crs, pa.string()), len(features.points))
    )
    options = {
        "RFC7946": "YES" if features.crs else "NO",
        "COORDINATE_PRECISION": "10",
        "AUTODETECT_JSON_STRINGS": "NO",  # or the name [1] would become a list
        "DESCRIPTION": "; ".join(f"{k}: {text}" for k, text in features.about.items()),
    }
    with _copied_to(sink, "points.geojson") as path:
        _write_layer(
            features,
            path,
            table,
            _points(features, axes=2),
            layer="points",
            geometry_type="Point",
            layer_options=options,
        )
    notices = features.notices(_NO_GEOMETRY)
    if not features.crs:
        notices.append(
            "The site sets no `crs`, so the file has its local metres. Most programs "
            "take GeoJSON to be in degrees. Set `crs`, or export a .gpkg."
        )
    return notices


@contextmanager
def _copied_to(sink: BinaryIO, name: str) -> Iterator[Path]:
    """Yield a temporary path, then copy its file to `sink`.

    GDAL needs a path, and takes the format from its extension.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        yield path
        with path.open("rb") as file:
            shutil.copyfileobj(file, sink)


def _write_layer(
    features: Features, path: Path, table: pa.Table, shapes: Array, **options: Any
) -> None:
    geometry = pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())
    table = table.append_column("geometry", geometry)
    crs = pyproj.CRS(features.crs).to_wkt() if features.crs else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(table, path, geometry_name="geometry", crs=crs, **options)


def _points(features: Features, axes: int) -> Array:
    shapes = shapely.points(features.places[:, :axes])
    shapes[~features.is_placed] = None
    return shapes


def _with_constants(table: pa.Table, **constants: float | str) -> pa.Table:
    for name, value in constants.items():
        table = table.append_column(name, pa.repeat(value, len(table)))
    return table


def _vectors(features: Features) -> tuple[pa.Table, Array]:
    rows = features.with_vector
    table = features.points.select(_OF_A_VECTOR).take(rows)
    ends = np.stack([features.places[rows, :2], features.tips[rows, :2]], axis=1)
    table = _with_constants(table, exaggeration=features.exaggeration)
    return table, shapely.linestrings(ends)


def _ellipses(features: Features) -> tuple[pa.Table, Array]:
    """The ellipses' attributes and polygons, each centred on its vector's tip."""
    rows, ellipses = features.with_ellipse, features.ellipses
    shapes, rings = np.zeros((0, 3)), np.zeros((len(rows), _CORNERS + 1, 2))
    if ellipses:
        shapes = ellipses.shapes[rows]
        for ring, row in zip(rings, rows):
            outline = ellipses.outline(row, _CORNERS) * features.exaggeration / 1e3
            ring[:] = features.tips[row, :2] + outline
    table = pa.table(
        {
            "point": features.points["point"].take(rows),
            "ellipse_a_mm": shapes[:, 0],
            "ellipse_b_mm": shapes[:, 1],
            "ellipse_azimuth_deg": shapes[:, 2],
        }
    )
    table = _with_constants(
        table,
        epoch_a=ellipses.earlier if ellipses else "",
        epoch_b=ellipses.later if ellipses else "",
        confidence=features.confidence,
        exaggeration=features.exaggeration,
    )
    return table, shapely.polygons(rings)
