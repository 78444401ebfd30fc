"""The points of a JobXML file that were measured by GNSS.

The base is often tens of kilometres away, too far for a local plane. So a point is
entered with the job's own grid coordinates. Only a job that has no grid gives vectors
from the base.
"""

from __future__ import annotations

import math

import numpy as np

from deformcore.network import POSITIONS, VECTORS, Array
from deformtasks.readers.axes import geodetic, local_axes
from deformtasks.readers.elements import Element
from deformtasks.readers.instruments.sight import Place
from deformtasks.readers.instruments.stations import StationBook
from deformtasks.site.config import InputSettings

_COVARIANCE = (("xx", "xy", "xz"), ("xy", "yy", "yz"), ("xz", "yz", "zz"))


def grid_place(grid: Element) -> Place:
    """Return the east, the north and the height in a `grid` element, or NaN."""
    return grid.value("East"), grid.value("North"), grid.value("Elevation")


def add_gnss(
    book: StationBook,
    record: Element,
    base: Element | None,
    antennas: tuple[Element, Element],
    settings: InputSettings,
) -> None:
    """Enter one `<PointRecord>` as a position, or as a vector from its base.

    `base` is the `<PointRecord>` of the base, if the file has one. `antennas` holds the
    `<AntennaRecord>` of the base, and then that of the point.
    """
    name, line = record.child("Name").text, record.line
    place = grid_place(record.child("ComputedGrid"))
    axes = _axes(record, base, settings)
    covariance = _covariance(record, axes)
    deltas = np.array([record.child("ECEFDeltas").value(f"Delta{a}") for a in "XYZ"])
    if not math.isnan(place[0] + place[1]):
        book.add_gnss(line, POSITIONS, (name, name), place, covariance)
    elif base and axes is not None and np.isfinite(deltas).all():
        east, north, up = (axes @ deltas).tolist()
        below, above = np.nan_to_num([each.value("ReducedHeight") for each in antennas])
        ends = base.child("Name").text, name
        book.add_gnss(
            line, VECTORS, ends, (east, north, up + below - above), covariance
        )
    else:
        cause = "a GNSS point with no grid coordinates and no base is left out"
        book.remarks.add(line, cause, name)


def _axes(
    record: Element, base: Element | None, settings: InputSettings
) -> Array | None:
    """The local axes at the site, or else at the base, or else at the point."""
    if settings.latitude is not None and settings.longitude is not None:
        return local_axes(settings.latitude, settings.longitude)
    for point in filter(None, (base, record)):
        on_earth = point.child("WGS84")
        place = on_earth.value("Latitude"), on_earth.value("Longitude")
        in_space = [point.child("ECEF").value(axis) for axis in "XYZ"]
        if np.isfinite(in_space).all():
            place = geodetic(np.array(in_space))
        if np.isfinite(place).all():
            return local_axes(*place)
    return None


def _covariance(record: Element, axes: Array | None) -> Array | None:
    quality, precision = record.child("QualityControl2"), record.child("Precision")
    matrix = np.array(
        [[quality.value(f"VCV{pair}") for pair in row] for row in _COVARIANCE]
    )
    if axes is not None and np.isfinite(matrix).all():
        return axes @ matrix @ axes.T
    horizontal, vertical = precision.value("Horizontal"), precision.value("Vertical")
    if horizontal > 0 and vertical > 0:
        return np.diag([horizontal**2 / 2, horizontal**2 / 2, vertical**2])
    return None
