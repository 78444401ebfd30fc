"""Numbers and lengths from a sheet's text, with either decimal mark."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings
from deformtasks.text import PLAIN_SIGNS
from deformtasks.units import ANGLE_UNITS, LENGTH_UNITS

from .sheet import Sheet
from .vocabulary import NUMERIC_COLUMNS

_BLANK = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_LARGEST = 1e9
# What loggers write in place of a value that they do not have.
ERROR_CODES = (-99999, -9999.9, -9999, -7999, -999.9, -999, 7999, 9999, 99999)
# A number with no thousands separator, and a number with one. `1,234` fits both.
_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9][0-9]{0,2}"
    r"(?P<separator>[ ',.])[0-9]{3}(?:(?P=separator)[0-9]{3})*)"
    r"(?:(?!(?P=separator))(?P<mark>[.,])(?P<decimals>[0-9]+))?"
)

# A known column by its name, or the cells of any column.
Column = str | Sequence[str]


class Values:
    """Reads the columns of a sheet, and raises InputError at the line of a wrong cell.

    A `rows` argument holds positions of rows in the sheet. Pass `all_rows` for all.
    """

    def __init__(self, sheet: Sheet, settings: InputSettings) -> None:
        self.sheet = sheet
        self.settings = settings
        self.all_rows = np.arange(len(sheet.lines))

    def cells(self, column: Column, rows: Array) -> list[str]:
        """Give some cells of a column as text."""
        cells = self.sheet.text(column) if isinstance(column, str) else column
        return [cells[row] for row in rows.tolist()]

    def numbers(self, column: Column, rows: Array, label: str | None = None) -> Array:
        """Read cells as numbers, with NaN for a blank cell or an absent column.

        `label` names a cell in an error message. By default it is the column's name.
        """
        if isinstance(column, str) and column not in self.sheet:
            return np.full(len(rows), np.nan)
        cells = self.cells(column, rows)
        if not any(cells):
            return np.full(len(rows), np.nan)
        label = label or str(column)
        numbers = self._parse(cells, rows, label)
        self.refuse(
            np.abs(numbers) > _LARGEST,
            rows,
            f"{label} {{}} is out of all range. Correct it",
            column,
        )
        return numbers

    def lengths(self, column: str, rows: Array, default: float = 1.0) -> Array:
        """Read cells as lengths in metres, with NaN for blank or absent ones.

        `default` is the size of the unit in metres, if the header names none.
        """
        numbers = self.numbers(column, rows)
        return numbers * self.unit_size(column, LENGTH_UNITS, default)

    def header_unit(self, column: str) -> str:
        """Return a column's unit in the header, or "". An unknown unit is refused."""
        unit = self.sheet.units.get(column, "")
        if unit and unit not in ANGLE_UNITS and unit not in LENGTH_UNITS:
            raise InputError(
                f"the column {column} is in {unit}, which is not read. "
                "Convert it to m, gon or degrees"
            )
        return unit

    def unit_size(self, column: str, sizes: dict[str, float], default: float) -> float:
        """Return the size of a column's unit, in metres or radians.

        `sizes` is LENGTH_UNITS or ANGLE_UNITS. If the header names none of its units,
        the result is `default`.
        """
        return sizes.get(self.header_unit(column), default)

    def plan_axes(self) -> tuple[str, str]:
        """Return the names of the columns for east and north.

        Columns x and y need the setting `input.x_axis`.
        """
        if "x" not in self.sheet or "east" in self.sheet:
            return "east", "north"
        if self.settings.x_axis is None:
            raise InputError(
                "the columns x and y could be either way round. "
                'Set input.x_axis to "north" or "east"'
            )
        return ("x", "y") if self.settings.x_axis == "east" else ("y", "x")

    def coordinates(self, subject: str) -> Array:
        """Read each row's east, north and height in metres, with NaN where blank.

        `subject` is the column that names the rows, such as `point`.
        """
        columns = (*self.plan_axes(), "height")
        coordinates = np.column_stack([self.lengths(c, self.all_rows) for c in columns])
        missing = np.isnan(coordinates)
        self.refuse(
            missing[:, 0] != missing[:, 1],
            self.all_rows,
            f"{subject} {{}} has only one of east and north. Give both, or neither",
            subject,
        )
        if missing.all() and self.sheet.doubtful:
            raise InputError(
                f"the column {quoted(self.sheet.doubtful[0])} is not known. "
                "Name it east, north or height",
                self.sheet.header_line,
            )
        return coordinates

    def error(self, cause: str, row: int) -> InputError:
        """Make an error at the line of one row, for the caller to raise."""
        return InputError(cause, self.sheet.lines[row])

    def refuse(
        self, wrong: Array, rows: Array, cause: str, column: Column = ""
    ) -> None:
        """Raise InputError at the first of the rows that is wrong, if any is.

        `{}` in `cause` is replaced by that row's cell in `column`.
        """
        if wrong.any():
            row = int(rows[np.argmax(wrong)])
            cell = self.cells(column, np.array([row]))[0]
            raise self.error(cause.replace("{}", cell[:40]), row)

    def _parse(self, cells: list[str], rows: Array, label: str) -> Array:
        # Most files need nothing but `float`, which is many times faster. It would
        # also accept `1_000` and the digits of other scripts.
        joined = "".join(cells)
        if joined.isascii() and "_" not in joined and not self._has_commas:
            with contextlib.suppress(ValueError):
                return np.array([float(cell) if cell else np.nan for cell in cells])
        return np.array(
            [self._number(cell, row, label) for cell, row in zip(cells, rows.tolist())]
        )

    def _number(self, cell: str, row: int, label: str) -> float:
        # A spreadsheet program marks a number as text with a leading apostrophe.
        text = cell.translate(PLAIN_SIGNS).removeprefix("'")
        if text.lower() in _BLANK:
            return np.nan
        grouped = _GROUPED.fullmatch(text)
        if _PLAIN.fullmatch(text):
            if grouped:
                self._refuse_other_mark(grouped["separator"], f"{label} {cell}", row)
            return float(text.replace(",", "."))
        if grouped:
            whole = grouped["whole"].replace(grouped["separator"], "")
            return float(f"{whole}.{grouped['decimals'] or 0}")
        raise self.error(
            f"{label} {quoted(cell)} is not a number. Write the number alone", row
        )

    def _refuse_other_mark(self, mark: str, number: str, row: int) -> None:
        """`1,234` may mean 1234 in a file whose other decimals follow a point."""
        other_mark = "," if mark == "." else "."
        if self._decimal_marks == {other_mark}:
            raise self.error(
                f"{number} is ambiguous: elsewhere the file's decimal mark is not "
                f"{mark!r}. Use one decimal mark, and no thousands separator",
                row,
            )

    @cached_property
    def _numeric_columns(self) -> list[Sequence[str]]:
        return [self.sheet.text(name) for name in NUMERIC_COLUMNS if name in self.sheet]

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(column) for column in self._numeric_columns)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the sheet's numbers show beyond doubt."""
        marks: set[str] = set()
        for cell in set().union(*self._numeric_columns):
            grouped = _GROUPED.fullmatch(cell)
            if grouped and grouped["mark"]:
                marks.add(grouped["mark"])
            elif not grouped and _PLAIN.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
        return marks
