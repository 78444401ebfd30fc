"""An .xlsx workbook, with its cells turned into the text that a CSV file would hold."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import TYPE_CHECKING

from deformtasks.errors import MOST_FAULTS, InputError, joined, quoted
from deformtasks.text import MOST_COLUMNS, normalized, refuse_large, refuse_long

from .cells import is_date
from .header import HEADER_LINES, Layout, Row, no_header_error
from .marked import Marked, marked_in
from .sheet import Sheet, build_sheet
from .vocabulary import squeezed
from .weather import is_weather

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Worksheet:
    """A worksheet's title, rows, merged cells and formulas with no value."""

    title: str
    rows: list[Row]
    marked: Marked

    def rows_for(self, layout: Layout) -> list[Row]:
        """Return the rows, with the merged cells below the header filled in."""
        start = _header_position(self.rows, layout)
        if start is None:
            return self.rows
        header = self.rows[start]
        return self.marked.filled(self.rows, header.line, _meanings(header, layout))

    def refuse_unsaved(self, layout: Layout) -> None:
        """Raise InputError if a formula in a column that is read has no saved value."""
        start = _header_position(self.rows, layout)
        header = Row(0, []) if start is None else self.rows[start]
        meanings = _meanings(header, layout)

        def is_ignored(place: int) -> bool:
            return start is not None and not any(meanings[place : place + 1])

        errors = [
            InputError(
                f"the formula in {cell.name} has no saved value. Open the workbook "
                "in a spreadsheet program and save it, or type the value",
                cell.line,
            )
            for cell in self.marked.unsaved
            if cell.line > header.line and not is_ignored(cell.place)
        ]
        if errors:
            raise joined(errors[:MOST_FAULTS], may_be_more=len(errors) > MOST_FAULTS)


def is_workbook(data: bytes) -> bool:
    """Say whether a file is a zip archive, as every .xlsx workbook is.

    Raises InputError for an old .xls or a locked workbook, which cannot be read.
    """
    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(
            "this is an old .xls or a locked workbook. "
            "Save it as .xlsx or CSV, without a password"
        )
    return data.startswith(_ZIP_SIGNATURE)


def worksheets_of(data: bytes, title: str | None = None) -> list[Worksheet]:
    """Return the worksheet that `input.sheet` names, or else all visible ones.

    A `title` that matches none is an error only if several worksheets are visible.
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
    """Read the only worksheet that holds a table. Its row numbers serve as lines."""
    tables = [table_in(each.rows_for(layout), layout) for each in worksheets]
    table = only_table(worksheets, tables, layout, "Save each as its own file")
    if table is None:
        tried = [row for each in worksheets for row in each.rows[:HEADER_LINES]]
        raise no_header_error(layout, tried)
    return table


def only_table(
    worksheets: list[Worksheet],
    tables: list[Sheet | None],
    layout: Layout,
    remedy: str,
) -> Sheet | None:
    """Return the only table among the worksheets, or None if there is none.

    `tables` has an entry for each worksheet. Raises InputError if a formula in the
    table has no value, or if there are several tables, with `remedy` as the advice.
    """
    found = [(each, table) for each, table in zip(worksheets, tables) if table]
    if len(found) > 1:
        titles = ", ".join(quoted(each.title) for each, _ in found)
        raise InputError(f"the sheets {titles} each hold a table. {remedy}")
    for worksheet, table in found:
        worksheet.refuse_unsaved(layout)
        return table
    return None


def table_in(rows: list[Row], layout: Layout) -> Sheet | None:
    """Read the table on a worksheet, or return None if it has no header or no data."""
    start = _header_position(rows, layout)
    if start is None or not any(any(row.cells) for row in rows[start + 1 :]):
        return None
    header, *body = rows[start:]
    # Cells beyond the last title, such as a note beside the table, are not read.
    width = len(header.cells) + 1
    body = [Row(row.line, row.cells[:width]) for row in body]
    return build_sheet(Row(header.line, [*header.cells, ""]), body, layout)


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
    asks_to_compute = bool(book.calculation and book.calculation.fullCalcOnLoad)
    worksheets = []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for page in pages:
            # In this mode, openpyxl has no public way to the merged cells or the path.
            marked = marked_in(archive.read(page._worksheet_path), asks_to_compute)
            worksheets.append(Worksheet(page.title, _rows(page), marked))
    return worksheets


def _meanings(header: Row, layout: Layout) -> list[str]:
    """A name for each column, which is empty if the column is not read."""
    return [
        "".join(layout.names_in([title]))
        or (title if is_weather(title) or is_date(title) else "")
        for title in layout.translated(header.cells)
    ]


def _rows(page: ReadOnlyWorksheet) -> list[Row]:
    """Read the rows, without trailing blank cells and repeated empty rows."""
    page.reset_dimensions()  # some programs write a wrong size, which would hide rows
    rows: list[Row] = []
    for number, cells in enumerate(page.iter_rows(), 1):
        refuse_long(number)
        # One column past the limit is enough for the header to be refused.
        texts = [_cell_text(cell) for cell in cells[: MOST_COLUMNS + 1]]
        while texts and not texts[-1]:
            texts.pop()
        if texts or not rows or rows[-1].cells:
            rows.append(Row(number, texts))
    return rows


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
