"""Rewrite a table of points by dates as rows of coordinates."""

from __future__ import annotations

from dataclasses import replace

from deformtasks.errors import InputError, quoted
from deformtasks.readers.spreadsheet.cells import is_date, serial_date
from deformtasks.readers.spreadsheet.header import HEADER_LINES, Layout, Row
from deformtasks.readers.spreadsheet.sheet import Sheet, build_sheet

from .grid import AXES, DatedCell, dates_across, dates_down
from .meaning import explained


def table_by_dates(rows: list[Row], layout: Layout) -> Sheet | None:
    """Read a table whose rows are points and whose columns are dates, or vice versa.

    Returns a sheet with a row for each point and date that has a value, or None for any
    other kind of table.
    """
    rows = _with_serial_dates(rows, layout)
    grid = dates_across(rows, layout) or dates_down(rows, layout)
    entries = explained(grid, layout.renamed.get("value", "")) if grid else []
    if not grid or not entries:
        return None
    units: dict[str, str] = {}
    positions: dict[tuple[str, str], dict[str, DatedCell]] = {}
    for entry in entries:
        cells = positions.setdefault((entry.date, entry.point), {})
        _refuse_clash(entry, cells.setdefault(entry.axis, entry))
        if units.setdefault(entry.axis, entry.unit) != entry.unit:
            raise InputError("the values are in several units. Use one", entry.line)

    axes = [axis for axis in AXES if axis in units]
    header = ["epoch", "point", *(f"{axis} [{units[axis]}]" for axis in axes)]
    body = [
        Row(
            min(entry.line for entry in cells.values()),
            [*key, *(cells[axis].text if axis in cells else "" for axis in axes)],
        )
        for key, cells in positions.items()
    ]
    return build_sheet(Row(grid.line, header), body, replace(layout, renamed={}))


def _with_serial_dates(rows: list[Row], layout: Layout) -> list[Row]:
    """Convert Excel serial dates in a row titled `point` or a column titled `date`."""
    for place, row in enumerate(rows[:HEADER_LINES]):
        corner = layout.names_in(row.cells[:1])
        dated = [serial_date(cell.strip()) or cell for cell in row.cells]
        if corner == {"point"} and dated != row.cells:
            return [*rows[:place], Row(row.line, dated), *rows[place + 1 :]]
        if corner == {"time"}:
            return [
                Row(
                    r.line,
                    [serial_date(r.cells[0].strip()) or r.cells[0], *r.cells[1:]],
                )
                for r in rows
                if r.cells
            ]
    return rows


def _refuse_clash(entry: DatedCell, earlier: DatedCell) -> None:
    if not is_date(entry.date):
        raise InputError(
            f"{quoted(entry.date)} is no date. Write it as YYYY-MM-DD", entry.line
        )
    if earlier.text != entry.text:
        raise InputError(
            f"{quoted(entry.point)} has two values for {entry.date}. Keep one",
            entry.line,
        )
