"""The files beside the inbox: the points, a prior covariance, and the site's conditions."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings

from .spreadsheet.sheet import Layout, read_sheet
from .spreadsheet.values import Values
from .spreadsheet.vocabulary import (
    CONDITION_COLUMNS,
    POINT_COLUMNS,
    ROLE_WORDS,
    squeezed,
)
from .survey import Listed

MOST_CONDITIONS = 8


def read_points(data: bytes, settings: InputSettings) -> dict[str, Listed]:
    layout = Layout(
        POINT_COLUMNS,
        lambda names: "point" in names and len(names) > 1,
        "point, and coordinates or role",
    )
    sheet = read_sheet(data, layout)
    values, names = Values(sheet, settings), sheet.text("point")
    values.refuse_cut_number([""] * len(names))
    rows = values.all_rows
    coordinates = np.column_stack(
        [values.lengths(column, rows) for column in (*values.plan_axes(), "height")]
    )
    half = np.isnan(coordinates[:, 0]) != np.isnan(coordinates[:, 1])
    values.refuse(
        half,
        rows,
        "point {} has only one of east and north. Give both, or neither",
        "point",
    )
    if unread := [title for title in sheet.doubtful if np.isnan(coordinates).all()]:
        raise InputError(
            f"the column {quoted(unread[0])} is not known. Name it east, north or height",
            sheet.lines[0] - 1,
        )
    words = sheet.text("role")
    if (
        "role" in sheet
        and "role" not in squeezed(sheet.title("role"))
        and not set(map(squeezed, words)) & ROLE_WORDS.keys()
    ):
        words = [""] * len(names)  # a type or a class, but of something else
    points: dict[str, Listed] = {}
    for row, (name, word, place) in enumerate(zip(names, words, coordinates.tolist())):
        role = ROLE_WORDS.get(squeezed(word), "")
        if not name:
            raise values.error("the point has no name. Fill it in", row)
        if not role and any(words):
            raise values.error(
                f"the role of {name} is {quoted(word)}. Write reference, object or auxiliary",
                row,
            )
        point = Listed(tuple(place), role)
        if name in points and repr(points[name]) != repr(point):
            raise values.error(
                f"point {name} is also on line {sheet.lines[names.index(name)]}. Keep one",
                row,
            )
        points[name] = point
    return points


def read_covariance(data: bytes, settings: InputSettings) -> tuple[list[str], Array]:
    """The labels, and the matrix in m²."""
    sheet = read_sheet(
        data,
        Layout(
            POINT_COLUMNS,
            lambda names: "point" in names,
            "point, then the points' names",
        ),
    )
    values, labels = Values(sheet, settings), list(sheet.cells[0])
    if sorted(labels) != sorted(filter(None, sheet.header[1:])) or len(
        set(labels)
    ) != len(labels):
        raise InputError(
            "the header and the first column must name the same points, each once",
            sheet.lines[0] - 1,
        )
    columns = [sheet.cells[sheet.header.index(label, 1)] for label in labels]
    matrix = np.column_stack(
        [values.numbers(column, values.all_rows, "covariance") for column in columns]
    )
    lopsided = ~np.isclose(matrix, matrix.T, rtol=1e-6).all(axis=1)
    values.refuse(
        lopsided,
        values.all_rows,
        "this row is incomplete, or unlike its column. A covariance is symmetric",
    )
    variances = np.linalg.eigvalsh(matrix)
    if variances[0] < -1e-3 * abs(variances[-1]):
        raise InputError(
            "this is no covariance matrix: it gives some combination a negative variance. Check it"
        )
    return labels, matrix / 1e6


@dataclass(frozen=True)
class Conditions:
    """For each condition, its readings as seconds since 1970 and values."""

    readings: dict[str, tuple[Array, Array]]

    def at(self, time: dt.datetime) -> list[float] | None:
        """Interpolated values, or None outside the readings."""
        values = [
            float(np.interp(time.timestamp(), *pair, left=np.nan, right=np.nan))
            for pair in self.readings.values()
        ]
        return None if np.isnan(values).any() else values


def read_conditions(data: bytes, settings: InputSettings) -> Conditions:
    sheet = read_sheet(
        data, Layout(CONDITION_COLUMNS, lambda names: "time" in names, "time")
    )
    values = Values(sheet, settings)
    stamps = values.stamps("time")
    seconds = np.array(
        [
            stamp.time.timestamp() if (stamp := stamps[cell]) else np.nan
            for cell in sheet.text("time")
        ]
    )
    values.refuse(
        np.isnan(seconds),
        values.all_rows,
        "the time '{}' is not read. Write it as YYYY-MM-DD",
        "time",
    )
    order, readings = np.argsort(seconds, kind="stable"), {}
    for title, cells in zip(sheet.header, sheet.cells):
        if title and cells is not sheet.columns["time"]:
            column = values.numbers(cells, values.all_rows, title)[order]
            if not np.isnan(column).all():
                readings[title] = (
                    seconds[order][~np.isnan(column)],
                    column[~np.isnan(column)],
                )
    if not 0 < len(readings) <= MOST_CONDITIONS:
        raise InputError(
            f"there are {len(readings)} conditions beside the time. Give 1 to {MOST_CONDITIONS}"
        )
    return Conditions(readings)
