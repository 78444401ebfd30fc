"""Read the points file, the prior covariance and the conditions file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings
from deformtasks.text import plain_name

from .spreadsheet.finding import side_table
from .spreadsheet.header import Layout
from .spreadsheet.sheet import Sheet
from .spreadsheet.times import required_seconds
from .spreadsheet.truncation import refuse_cut_number
from .spreadsheet.values import ERROR_CODES, Values
from .spreadsheet.vocabulary import (
    CONDITION_COLUMNS,
    POINT_COLUMNS,
    ROLE_WORDS,
    squeezed,
)
from .survey import Listed

MOST_CONDITIONS = 8
_LARGEST_PRISM_MM = 1000

_POINTS_LAYOUT = Layout(
    POINT_COLUMNS,
    is_header=lambda names: "point" in names and len(names) > 1,
    expected="point, and coordinates or role",
)
_COVARIANCE_LAYOUT = Layout(
    POINT_COLUMNS,
    is_header=lambda names: "point" in names,
    expected="point, then the points' names",
)
_CONDITIONS_LAYOUT = Layout(
    CONDITION_COLUMNS,
    is_header=lambda names: "time" in names,
    expected="time",
)


def read_points(data: bytes, settings: InputSettings) -> dict[str, Listed]:
    """Read a points file, in CSV or a workbook, with coordinates or roles.

    The coordinates are returned in metres. A point may be listed twice only if both
    rows agree.
    """
    sheet = side_table(data, _POINTS_LAYOUT, settings)
    values = Values(sheet, settings)
    names = list(map(plain_name, sheet.text("point"), sheet.lines))
    refuse_cut_number(sheet, types=[""] * len(names))
    coordinates = values.coordinates("point").tolist()
    prisms = _prism_constants(values).tolist()
    role_words = _role_words(sheet)
    has_roles = any(role_words)

    points: dict[str, Listed] = {}
    for row, (name, word) in enumerate(zip(names, role_words)):
        if not name:
            raise values.error("the point has no name. Fill it in", row)
        role = ROLE_WORDS.get(squeezed(word), "")
        if has_roles and not role:
            raise values.error(
                f"the role of {name} is {quoted(word)}. "
                "Write reference, object or auxiliary",
                row,
            )
        point = Listed(tuple(coordinates[row]), role, prism=prisms[row])
        # The two are compared as text, because NaN never equals itself.
        if name in points and repr(points[name]) != repr(point):
            first_line = sheet.lines[names.index(name)]
            raise values.error(
                f"point {name} is also on line {first_line}. Keep one", row
            )
        points[name] = point
    return points


def read_axes(data: bytes, settings: InputSettings) -> dict[str, float]:
    """Read the structure's direction at each point that has one, in degrees."""
    sheet = side_table(data, _POINTS_LAYOUT, settings)
    values = Values(sheet, settings)
    degrees = values.numbers("axis_deg", values.all_rows)
    values.refuse(
        np.abs(degrees) > 360,
        values.all_rows,
        "axis_deg {} is over 360. Give degrees clockwise from north",
        "axis_deg",
    )
    axes: dict[str, float] = {}
    for row in np.flatnonzero(np.isfinite(degrees)).tolist():
        name = plain_name(sheet.text("point")[row], sheet.lines[row])
        if axes.setdefault(name, float(degrees[row])) != degrees[row]:
            raise values.error(f"point {name} has two axes. Keep one", row)
    return axes


def _prism_constants(values: Values) -> Array:
    millimetres = values.numbers("prism_mm", values.all_rows)
    values.refuse(
        np.abs(millimetres) > _LARGEST_PRISM_MM,
        values.all_rows,
        "prism_mm {} is over a metre. Correct it",
        "prism_mm",
    )
    return millimetres / 1e3


def _role_words(sheet: Sheet) -> Sequence[str]:
    """Each row's role. A column such as `type` is ignored unless it holds a role."""
    words = sheet.text("role")
    is_titled_role = "role" in sheet and "role" in squeezed(sheet.title("role"))
    if is_titled_role or any(squeezed(word) in ROLE_WORDS for word in words):
        return words
    return [""] * len(words)


def read_covariance(data: bytes, settings: InputSettings) -> tuple[list[str], Array]:
    """Read the covariance matrix of the listed coordinates.

    The file holds a square matrix in mm². Its header and its first column have the same
    labels, in any order. Returns the labels in the order of the rows, and the matrix in
    m² with its columns in that order too.
    """
    sheet = side_table(data, _COVARIANCE_LAYOUT, settings)
    values = Values(sheet, settings)
    labels = list(sheet.cells[0])
    titles = [title for title in sheet.header[1:] if title]
    if sorted(labels) != sorted(titles) or len(set(labels)) != len(labels):
        raise InputError(
            "the header and the first column must name the same points, each once",
            sheet.header_line,
        )
    columns = [sheet.cells[sheet.header.index(label, 1)] for label in labels]
    matrix = np.column_stack(
        [values.numbers(column, values.all_rows, "covariance") for column in columns]
    )
    values.refuse(
        ~np.isclose(matrix, matrix.T, rtol=1e-6).all(axis=1),
        values.all_rows,
        "this row is incomplete, or unlike its column. A covariance is symmetric",
    )
    variances = np.linalg.eigvalsh(matrix)
    if variances[0] < -1e-3 * abs(variances[-1]):
        raise InputError(
            "this is no covariance matrix: "
            "it gives some combination a negative variance. Check it"
        )
    return labels, matrix / 1e6


@dataclass(frozen=True)
class Conditions:
    """What may explain a site's movement, such as its water level or its temperature.

    Attributes
    ----------
    readings : dict of str to tuple of array
        For each condition, the times in seconds since 1970, which ascend, and the
        values at those times in the file's own unit.
    """

    readings: dict[str, tuple[Array, Array]]


def read_conditions(data: bytes, settings: InputSettings) -> Conditions:
    """Read a site's conditions from a CSV file or a workbook with a time column.

    Every other titled column that holds a number is a condition. Blank cells and
    error codes are skipped.
    """
    sheet = side_table(data, _CONDITIONS_LAYOUT, settings)
    values = Values(sheet, settings)
    seconds = required_seconds(values)
    order = np.argsort(seconds, kind="stable")
    readings = {}
    for place, title in enumerate(sheet.header):
        if not title or place == sheet.places["time"]:
            continue
        column = values.numbers(sheet.cells[place], values.all_rows, title)[order]
        filled = ~(np.isnan(column) | np.isin(column, ERROR_CODES))
        if filled.any():
            readings[title] = (seconds[order][filled], column[filled])
    if not 0 < len(readings) <= MOST_CONDITIONS:
        raise InputError(
            f"there are {len(readings)} conditions beside the time. "
            f"Give 1 to {MOST_CONDITIONS}"
        )
    return Conditions(readings)
