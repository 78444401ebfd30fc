"""Numbers, lengths, angles and times from a sheet's text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformtasks.dates import Stamp, date_order_of, find_date
from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings
from deformtasks.units import ANGLE_UNITS, DEGREE, FULL_ANGLE_UNITS, LENGTH_UNITS

from .sheet import Sheet

_BLANK = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "′": "'", "″": '"', "”": '"', "º": "°", "˚": "°"}
)
_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(
    r"([-+]?[1-9][0-9]{0,2}([ ',.])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?"
)
_DMS = re.compile(
    r"""([-+]?)([0-9]{1,3})(?:\s*[-°:d]\s*|\s+)([0-9]{1,2})(?:\s*[-':m]\s*|\s+)([0-9]{1,2}(?:[.,][0-9]*)?)\s*(?:"|''|s)?"""
)
_NUMERIC = (
    *(
        "value",
        "direction",
        "angle",
        "azimuth",
        "zenith",
        "slope_distance",
        "distance",
        "height_difference",
    ),
    *(
        "east",
        "north",
        "height",
        "x",
        "y",
        "d_east",
        "d_north",
        "d_height",
        "d_x",
        "d_y",
        "d_z",
    ),
    *("from_height", "to_height", "length"),
)


def sexagesimal(text: str) -> float | None:
    """Degrees from d-m-s text, or None if it is not of that form. Raises ValueError past 60."""
    if not (
        match := _DMS.fullmatch(text if text.isascii() else text.translate(_SIGNS))
    ):
        return None
    minutes, seconds = int(match[3]), float(match[4].replace(",", "."))
    if minutes >= 60 or seconds > 60:
        raise ValueError(text)
    return (int(match[2]) + minutes / 60 + seconds / 3600) * (
        -1 if match[1] == "-" else 1
    )


class Values:
    """Reads a sheet's columns. `rows` are indices into the sheet; a blank cell is NaN."""

    def __init__(self, sheet: Sheet, settings: InputSettings) -> None:
        self.sheet, self.settings = sheet, settings
        self.all_rows = np.arange(len(sheet.lines))

    def error(self, cause: str, row: int) -> InputError:
        return InputError(cause, self.sheet.lines[row])

    def _cells(self, column: str | Sequence[str], rows: Array) -> list[str]:
        cells = self.sheet.text(column) if isinstance(column, str) else column
        return [cells[row] for row in rows.tolist()]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the sheet's numbers show beyond doubt."""
        columns = [self.sheet.columns.get(name, ()) for name in _NUMERIC]
        cells = {cell for column in columns for cell in column}
        sure = (
            cell
            for cell in cells
            if _PLAIN.fullmatch(cell) and not _GROUPED.fullmatch(cell)
        )
        marks = {mark for cell in sure for mark in ".," if mark in cell}
        return marks | {
            cell[match.end(1)]
            for cell in cells
            if (match := _GROUPED.fullmatch(cell)) and match[3]
        }

    def _number(self, cell: str, label: str, row: int) -> float:
        text = cell.translate(_SIGNS).removeprefix("'")
        if text.lower() in _BLANK:
            return np.nan
        grouped = _GROUPED.fullmatch(text)
        if _PLAIN.fullmatch(text):
            if grouped and self._marks == {".", ","} - {grouped[2]}:
                raise self.error(
                    f"{label} {cell} is ambiguous: elsewhere the file's decimal mark is not {grouped[2]!r}. "
                    "Use one decimal mark, and no thousands separator",
                    row,
                )
            return float(text.replace(",", "."))
        if grouped:
            return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
        raise self.error(
            f"{label} {quoted(cell)} is not a number. Write the number alone", row
        )

    def numbers(
        self, column: str | Sequence[str], rows: Array, label: str | None = None
    ) -> Array:
        if isinstance(column, str) and column not in self.sheet:
            return np.full(len(rows), np.nan)
        cells, label = self._cells(column, rows), label or str(column)
        if not any(cells):
            return np.full(len(cells), np.nan)
        try:
            joined = "".join(cells)
            if "_" in joined or not joined.isascii() or self._has_commas:
                raise ValueError
            values = np.array([float(cell) if cell else np.nan for cell in cells])
        except ValueError:
            values = np.array(
                [
                    self._number(cell, label, row)
                    for cell, row in zip(cells, rows.tolist())
                ]
            )
        self.refuse(
            np.abs(values) > 1e9,
            rows,
            f"{label} {{}} is out of all range. Correct it",
            column,
        )
        return values

    @cached_property
    def _has_commas(self) -> bool:
        return any(
            "," in "".join(self.sheet.columns.get(name, ())) for name in _NUMERIC
        )

    def refuse(
        self, wrong: Array, rows: Array, cause: str, column: str | Sequence[str] = ""
    ) -> None:
        """Stop at the first wrong row. `{}` in the cause stands for its cell."""
        if wrong.any():
            first = rows[np.argmax(wrong)][None]
            raise self.error(
                cause.replace("{}", self._cells(column, first)[0][:40]), int(first[0])
            )

    def factor(self, column: str, units: dict[str, float], default: float) -> float:
        """The size of the unit that the column's header names, if it is one of `units`."""
        unit = self.sheet.units.get(column)
        if unit and unit not in ANGLE_UNITS | LENGTH_UNITS:
            raise InputError(
                f"the column {column} is in {unit}, which is not read. Convert it to m, gon or degrees"
            )
        return units.get(unit or "", default)

    def lengths(self, column: str, rows: Array, default: float = 1.0) -> Array:
        return self.numbers(column, rows) * self.factor(column, LENGTH_UNITS, default)

    def angles(
        self, column: str, rows: Array, kind: str, unit: str | None = None
    ) -> tuple[Array, str]:
        """Radians, and the unit in which they are published: `gon` or `deg`."""
        self.factor(column, ANGLE_UNITS, 1.0)
        named = unit or self.sheet.units.get(column)
        unit = named if named in FULL_ANGLE_UNITS else self.settings.angle_unit
        cells, degrees = self._cells(column, rows), np.full(len(rows), np.nan)
        if re.search(r"[^-+0-9.,eE\n]|[0-9]-", "\n".join(cells)):
            for place, cell in enumerate(cells):
                try:
                    degrees[place] = (
                        np.nan if (value := sexagesimal(cell)) is None else value
                    )
                except ValueError:
                    raise self.error(
                        f"{kind} {cell} has minutes or seconds over 60. Correct it",
                        rows[place],
                    ) from None
        written = ~np.isnan(degrees)
        question = "Is input.angle_unit right?"
        self.refuse(
            written & (unit == "gon"),
            rows,
            f"{kind} {{}} is in d-m-s, not gon. {question}",
            column,
        )
        plain = self.numbers(column, rows[~written], kind)
        if unit is None and not written.any():
            self.refuse(
                ~np.isnan(plain),
                rows,
                'the angles name no unit. Set input.angle_unit: "gon", "deg" or "dms"',
            )
        if unit in ("dms", None):
            self.refuse(
                plain % 1 > 0,
                rows[~written],
                f"{kind} {{}} is not like 314-59-58.6. {question}",
                column,
            )
        if unit in ("deg", "dmmss"):
            whole, rest = np.divmod(np.round(np.abs(plain) * 1e4, 6), 1e4)
            minutes, seconds = np.divmod(rest, 100)
            packed = (minutes < 60) & (seconds < 60)
            if unit == "dmmss":
                self.refuse(
                    ~packed & ~np.isnan(plain),
                    rows[~written],
                    f"{kind} {{}} is no DDD.MMSS. {question}",
                    column,
                )
                plain = np.copysign(whole + minutes / 60 + seconds / 3600, plain)
            # Of true decimals, one in three would look so. Of 16 unrelated ones, all do once in ten million files.
            elif (
                packed[~np.isnan(plain)].all()
                and len(np.unique(np.round(rest[seconds > 0], -2))) >= 16
            ):
                raise self.error(
                    'every angle looks like DDD.MMSS. If so, set input.angle_unit = "dmmss"',
                    rows[0],
                )
        degrees[~written] = plain
        circle, name = (400, "gon") if unit == "gon" else (360, "degrees")
        # A simulated or reduced reading may lie a hair past the full circle.
        self.refuse(
            np.abs(degrees) > circle + 0.01,
            rows,
            f"{kind} {{}} is over {circle} {name}. {question}",
            column,
        )
        return (
            (degrees * ANGLE_UNITS["gon"], "gon")
            if unit == "gon"
            else (degrees * DEGREE, "deg")
        )

    def plan_axes(self, prefix: str = "") -> tuple[str, str]:
        """The columns that hold east and north."""
        if prefix + "x" not in self.sheet or prefix + "east" in self.sheet:
            return "east", "north"
        if self.settings.x_axis is None:
            raise InputError(
                'the columns x and y could be either way round. Set input.x_axis to "north" or "east"'
            )
        return ("x", "y") if self.settings.x_axis == "east" else ("y", "x")

    def stamps(self, column: str) -> dict[str, Stamp | None]:
        """The date in each distinct cell of a column."""
        cells = self.sheet.text(column)
        order = date_order_of(set(cells)) or self.settings.date_order
        stamps = {}
        for cell in dict.fromkeys(cells):
            try:
                stamps[cell] = find_date(cell, self.settings.timezone, order)
            except InputError as error:
                raise self.error(error.cause, cells.index(cell)) from None
        return stamps

    def refuse_cut_number(self, like: Sequence[str]) -> None:
        """A last line with no line end may stop mid-number. Compare it with the rows that are `like` it."""
        column = self.sheet.open_column
        if column is None:
            return
        *others, last = (
            cell
            for cell, kind in zip(self.sheet.columns[column], like)
            if kind == like[-1]
        )
        if len(others) < 2 or not all(others) or last in others:
            return
        decimals = [
            len(match[1]) if (match := re.search(r"[.,]([0-9]*)$", cell)) else -1
            for cell in (last, *others)
        ]
        numeric = column in _NUMERIC or column.startswith(("sigma", "corr", "cov"))
        shorter = decimals[0] < min(decimals[1:]) or (
            len(set(others)) == 1 and others[0].startswith(last)
        )
        if not last or (numeric and shorter):
            raise self.error(
                f"the file looks cut off in this line, at {quoted(last)}. Copy it again; if it is whole, end the line",
                len(like) - 1,
            )
