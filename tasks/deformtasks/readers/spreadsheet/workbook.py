"""An .xlsx workbook, with its cells turned into the text that a CSV file would hold."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from deformtasks.errors import InputError, quoted
from deformtasks.text import MOST_COLUMNS, normalized, refuse_large, refuse_long

from .header import HEADER_LINES, Layout, Row, no_header_error
from .sheet import Sheet, build_sheet
from .vocabulary import squeezed

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Worksheet:
    """A worksheet's `title` and its `rows`."""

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


def worksheets_of(data: bytes, title: str | None = None) -> list[Worksheet]:
    """Open a workbook.

    Parameters
    ----------
    data : bytes
        The whole file.
    title : str, optional
        The setting `input.sheet`.

    Returns
    -------
    list of Worksheet
        The one with that title, or else all that are visible.

    Raises
    ------
    InputError
        If the workbook is damaged or too large, or has several sheets and none with
        that title.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            return _worksheets(data, title)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            "this is no readable .xlsx workbook, or it is cut off. "
            "Save it again, as .xlsx"
        ) from None


def workbook_sheet(worksheets: list[Worksheet], layout: Layout) -> Sheet:
    """Read the one worksheet that holds a table.

    Parameters
    ----------
    worksheets : list of Worksheet
        Those of a workbook.
    layout : Layout
        What the table should hold.

    Returns
    -------
    Sheet
        The table, whose lines are the numbers of the worksheet's rows.

    Raises
    ------
    InputError
        If they hold no table or several.
    """
    tables = {each.title: table_in(each.rows, layout) for each in worksheets}
    table = only_table(tables, "Save each as its own file")
    if table is None:
        tried = [row for each in worksheets for row in each.rows[:HEADER_LINES]]
        raise no_header_error(layout, tried)
    return table


def only_table(tables: Mapping[str, Sheet | None], remedy: str) -> Sheet | None:
    """Choose among the worksheets.

    Parameters
    ----------
    tables : mapping of str to Sheet or None
        What each worksheet holds, by its title.
    remedy : str
        What the user can do if several hold a table.

    Returns
    -------
    Sheet or None
        The one table, if there is any.

    Raises
    ------
    InputError
        If there are several.
    """
    found = {title: table for title, table in tables.items() if table is not None}
    if len(found) > 1:
        raise InputError(
            f"the sheets {', '.join(map(quoted, found))} each hold a table. {remedy}"
        )
    return next(iter(found.values()), None)


def table_in(rows: list[Row], layout: Layout) -> Sheet | None:
    """Read the table on a worksheet.

    Parameters
    ----------
    rows : list of Row
        The worksheet.
    layout : Layout
        What the table should hold.

    Returns
    -------
    Sheet or None
        None if it has no header, or nothing below it.
    """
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


def _worksheets(data: bytes, title: str | None) -> list[Worksheet]:
    import openpyxl  # slow to import, and most sites have no workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_large(sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    if title is not None:
        named = [p for p in book.worksheets if squeezed(p.title) == squeezed(title)]
        if not named and len(pages) > 1:
            raise InputError(
                f"there is no sheet {quoted(title)}. Set input.sheet to one of "
                + ", ".join(quoted(page.title) for page in pages)
            )
        pages = [page for page in named if page.title == title] or named or pages
    worksheets = []
    for page in pages:
        # Some programs write a wrong size, which would hide rows.
        page.reset_dimensions()
        rows = []
        for number, cells in enumerate(page.iter_rows(), 1):
            refuse_long(number)
            # One column past the limit is enough for the header to be refused.
            texts = [_cell_text(cell) for cell in cells[: MOST_COLUMNS + 1]]
            rows.append(Row(number, texts))
        worksheets.append(Worksheet(page.title, rows))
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
