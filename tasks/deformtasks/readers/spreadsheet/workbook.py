"""An .xlsx workbook, with its cells turned into the text that a CSV file would hold."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import TYPE_CHECKING

from deformtasks.errors import InputError, quoted
from deformtasks.text import MOST_COLUMNS, normalized, refuse_large, refuse_long

from .header import HEADER_LINES, Layout, Row, no_header_error
from .sheet import Sheet, build_sheet

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class _Worksheet:
    title: str
    rows: list[Row]


def is_workbook(data: bytes) -> bool:
    """Say whether a file is a zip archive, as every .xlsx workbook is.

    Parameters
    ----------
    data : bytes
        The whole file.

    Returns
    -------
    bool
        Whether it should be read as a workbook.

    Raises
    ------
    InputError
        If it is an old .xls or a locked workbook, which cannot be read.
    """
    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(
            "this is an old .xls or a locked workbook. "
            "Save it as .xlsx or CSV, without a password"
        )
    return data.startswith(_ZIP_SIGNATURE)


def workbook_sheet(data: bytes, layout: Layout) -> Sheet:
    """Read the one visible worksheet that holds a table.

    Parameters
    ----------
    data : bytes
        The whole file.
    layout : Layout
        What the table should hold.

    Returns
    -------
    Sheet
        The table, whose lines are the numbers of the worksheet's rows.

    Raises
    ------
    InputError
        If the workbook is damaged or too large, or holds no table or several.
    """
    worksheets = _open(data)
    tables = {}
    for worksheet in worksheets:
        table = _table_in(worksheet.rows, layout)
        if table is not None:
            tables[worksheet.title] = table
    if len(tables) > 1:
        raise InputError(
            f"the sheets {', '.join(map(quoted, tables))} each hold a table. "
            "Save each as its own file"
        )
    if not tables:
        tried = [row for each in worksheets for row in each.rows[:HEADER_LINES]]
        raise no_header_error(layout, tried)
    return next(iter(tables.values()))


def _table_in(rows: list[Row], layout: Layout) -> Sheet | None:
    """The table on a worksheet. None if it has no header, or nothing below it."""
    start = _header_position(rows, layout)
    if start is None or not any(any(row.cells) for row in rows[start + 1 :]):
        return None
    width = max(len(row.cells) for row in rows)
    header, *body = (
        Row(row.line, row.cells + [""] * (width - len(row.cells)))
        for row in rows[start:]
    )
    return build_sheet(header, body, layout)


def _header_position(rows: list[Row], layout: Layout) -> int | None:
    for position, row in enumerate(rows[:HEADER_LINES]):
        if layout.is_header(layout.names_in(row.cells)):
            return position
    return None


def _open(data: bytes) -> list[_Worksheet]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _visible_worksheets(data)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            "this is no readable .xlsx workbook, or it is cut off. "
            "Save it again, as .xlsx"
        ) from None


def _visible_worksheets(data: bytes) -> list[_Worksheet]:
    import openpyxl  # slow to import, and most sites have no workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_large(sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    worksheets = []
    for page in book.worksheets:
        # Some programs write a wrong size, which would hide rows.
        page.reset_dimensions()
        rows = []
        for number, cells in enumerate(page.iter_rows(), 1):
            refuse_long(number)
            # One column past the limit is enough for the header to be refused.
            texts = [_cell_text(cell) for cell in cells[: MOST_COLUMNS + 1]]
            rows.append(Row(number, texts))
        if page.sheet_state == "visible":
            worksheets.append(_Worksheet(page.title, rows))
    return worksheets


def _cell_text(cell: ReadOnlyCell) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        # The name 007 is kept as the number 7 in the format 000.
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, dt.timedelta):
        # An angle in d-m-s is kept as a duration in the format [h]:mm:ss.
        minutes, seconds = divmod(round(value.total_seconds(), 4), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:07.4f}"
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    return normalized(str(value))
