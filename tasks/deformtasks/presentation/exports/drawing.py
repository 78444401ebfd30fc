"""A DXF drawing, written by ezdxf."""

from __future__ import annotations

import io
from typing import Any, BinaryIO

import ezdxf
import numpy as np
from ezdxf import zoom

from deformtasks.errors import DeformError, printable
from deformtasks.presentation.views.catalogue import standing

from .features import Features

# Each layer's number in AutoCAD's colour index.
_LAYERS = {
    "POINTS": 7,
    "NAMES": 7,
    "VALUES": 8,
    "VECTORS": 8,
    "ELLIPSES": 8,
    "NOTES": 7,
}
_COLOURS = {
    "stable": 5,
    "moved": 1,
    "moved, not measured": 1,
    "undecided": 6,
    "not measured": 6,
    "retired": 8,
}
_TEXT = 1 / 120  # of the drawing's size
_LONGEST_TEXT = 250  # characters, as DXF allows 255


def write_drawing(features: Features, sink: BinaryIO) -> list[str]:
    """Write the features as a drawing to scale, and return any notices."""
    placed = np.vstack([features.places, features.sensor_places])[:, :2]
    placed = placed[np.isfinite(placed).all(axis=1)]
    if not len(placed):
        raise DeformError(
            "no point has a place in plan, so there is nothing to draw. Give east and "
            "north in the points file, or export a .xlsx"
        )
    height = _TEXT * max(np.ptp(placed, axis=0).max(), 1.0)
    document = ezdxf.new("R2010", units=ezdxf.units.M)
    for name, colour in _LAYERS.items():
        document.layers.add(name, color=colour)
    document.header["$PDMODE"], document.header["$PDSIZE"] = 34, height / 2  # ⊕
    space = document.modelspace()

    _draw_points(space, features, height)
    if len(features.sensors):
        document.layers.add("SENSORS", color=7)
        _draw_sensors(space, features, height)
    _draw_ellipses(space, features)
    corner = placed.min(axis=0) - [0, 6 * height]
    for number, (key, text) in enumerate(features.about.items()):
        document.header.custom_vars.append(key, _one_line(text))
        place = corner - [0, 1.6 * height * number]
        _draw_text(space, f"{key}: {text}", place, height, "NOTES")
    zoom.extents(space, factor=1.1)

    content = io.StringIO()
    document.write(content)
    sink.write(document.encode(content.getvalue()))
    return features.notices("are left out")


def _draw_points(space: Any, features: Features, height: float) -> None:
    for row, point in enumerate(features.points.to_pylist()):
        if not features.is_placed[row]:
            continue
        place, colour = np.nan_to_num(features.places[row]), _COLOURS[standing(point)]
        space.add_point(place, dxfattribs={"layer": "POINTS", "color": colour})
        _draw_text(
            space, point["point"], np.add(place, [height / 2, height / 2, 0]), height
        )
        below = np.add(place, [height / 2, -height, 0])
        _draw_text(space, _values(point), below, 0.6 * height, "VALUES")
        if np.isfinite(features.tips[row, :2]).all():
            tip = [*features.tips[row, :2], place[2]]
            space.add_line(place, tip, dxfattribs={"layer": "VECTORS", "color": colour})


def _draw_sensors(space: Any, features: Features, height: float) -> None:
    for sensor, place in zip(features.sensors.to_pylist(), features.sensor_places):
        if np.isfinite(place[0]):
            style = {"layer": "SENSORS", "color": _COLOURS[standing(sensor)]}
            space.add_point(np.nan_to_num(place), dxfattribs=style)
            beside = np.nan_to_num(place) + np.array([height / 2, height / 2, 0])
            words = f"{sensor['sensor']}: {standing(sensor)}"
            _draw_text(space, words, beside, height, "SENSORS")


def _values(point: dict[str, Any]) -> str:
    parts = [
        f"d{axis[0].upper()} {point[f'd_{axis}_mm']:+z.1f}"
        for axis in ("east", "north", "height")
        if point[f"d_{axis}_mm"] is not None
    ]
    return f"{standing(point)}: {' '.join(parts)} mm" if parts else standing(point)


def _draw_ellipses(space: Any, features: Features) -> None:
    if not features.ellipses:
        return
    for row in features.with_ellipse:
        major, minor, azimuth = features.ellipses.shapes[row]
        length, angle = features.exaggeration * major / 1e3, np.radians(azimuth)
        space.add_ellipse(
            center=[*features.tips[row, :2], np.nan_to_num(features.places[row, 2])],
            major_axis=[length * np.sin(angle), length * np.cos(angle), 0],
            ratio=np.clip(minor / major, 1e-6, 1),
            dxfattribs={"layer": "ELLIPSES"},
        )


def _draw_text(
    space: Any, text: str, place: Any, height: float, layer: str = "NAMES"
) -> None:
    # CAD programs read %%c and the like as signs, and ^ as the start of a control code.
    text = _one_line(text).replace("^", "^ ")
    if "%%" in text or "%<" in text:
        text = text.replace("%", "%%%")
    space.add_text(text, height=height, dxfattribs={"layer": layer, "insert": place})


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))[:_LONGEST_TEXT]
