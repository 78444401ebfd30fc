"""Tables as the sheets of an Excel workbook."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from deformtasks.errors import DeformError, printable
from deformtasks.tables.publication import Publication
from deformtasks.tables.schemas import TABLES

from .about import about

SHEETS = ("points", "series", "alarms", "derived", "epochs")
MOST_ROWS = 1_048_575  # Excel's limit, less the header
_LONGEST_TEXT = 32_767  # characters in one of Excel's cells
_WIDTHS = {"text": 18, "time": 20, "names": 30}


def write_table(publication: Publication, name: str, sink: BinaryIO) -> None:
    """Write one table as a workbook. Raise DeformError if it has too many rows."""
    if (count := _count(publication, name)) > MOST_ROWS:
        raise DeformError(
            f"the table {name} has {count:,} rows, and a sheet holds {MOST_ROWS:,}. "
            "Write it as .csv or .parquet"
        )
    _write(publication, {name: 0}, [], sink)


def write_workbook(publication: Publication, sink: BinaryIO) -> list[str]:
    """Write the main tables as a workbook, and return any notices."""
    names = (*SHEETS, *publication.optional_tables)
    skipped = {name: max(_count(publication, name) - MOST_ROWS, 0) for name in names}
    notices = [
        f"The sheet {name} lacks the {count:,} oldest rows, as a sheet holds "
        f"{MOST_ROWS:,}. `deform table` writes them all as .csv or .parquet."
        for name, count in skipped.items()
        if count
    ]
    _write(publication, skipped, notices, sink)
    return notices


def _count(publication: Publication, name: str) -> int:
    return sum(map(len, publication.pieces(name, TABLES[name].names[:1])))


def _write(
    publication: Publication,
    skipped: dict[str, int],
    notices: list[str],
    sink: BinaryIO,
) -> None:
    """Write a sheet for each table in `skipped`, omitting that many first rows."""
    workbook = Workbook(write_only=True)
    for name, count in skipped.items():
        sheet = _sheet_for(workbook, name)
        for row in _rows(publication, name, count):
            sheet.append([_cell(sheet, value) for value in row])

    sheet = workbook.create_sheet("about")
    sheet.column_dimensions["A"].width = 14
    facts = [*about(publication).items(), ("times", "UTC")]
    for row in [*facts, *(("notice", text) for text in notices)]:
        sheet.append([_cell(sheet, value) for value in row])
    workbook.save(sink)


def _sheet_for(workbook: Workbook, name: str) -> Any:
    sheet = workbook.create_sheet(name)
    sheet.freeze_panes = "A2"
    header = []
    for number, column in enumerate(TABLES[name].columns, start=1):
        width = max(len(column.name) + 2, _WIDTHS.get(column.kind, 13))
        sheet.column_dimensions[get_column_letter(number)].width = width
        header.append(WriteOnlyCell(sheet, column.name))
        header[-1].font = Font(bold=True)
    sheet.append(header)
    return sheet


def _rows(publication: Publication, name: str, skipped: int) -> Iterator[Sequence[Any]]:
    for piece in publication.pieces(name):
        kept = piece.slice(min(skipped, len(piece)))
        skipped -= len(piece) - len(kept)
        yield from zip(*(column.to_pylist() for column in kept.columns))


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=None)  # Excel has no time zones
    if isinstance(value, list):
        value = ", ".join(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    if len(text) > _LONGEST_TEXT:
        text = text[: _LONGEST_TEXT - 1] + "…"
    if not text.startswith(("=", "+", "-", "@", "#")):
        return text
    # openpyxl would take it for a formula or an error, and so would Excel on an edit.
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    cell.quotePrefix = True
    return cell
