"""Find the table in a file: by its header, by `input.header`, or by its dates."""

from __future__ import annotations

import json
import re
from dataclasses import replace

from deformtasks.errors import ConfigError, InputError, NoReadings
from deformtasks.readers.source import Source
from deformtasks.readers.survey import WEATHER_COLUMNS
from deformtasks.site.config import InputSettings
from deformtasks.site.loading import nearest
from deformtasks.text import decode

from .by_dates.reader import table_by_dates
from .cells import is_date, is_number, serial_date
from .delimited import text_rows, text_sheet, text_sheets
from .header import HEADER_LINES, Layout, NoHeader, Row, no_header_error
from .sheet import Sheet, build_sheet, only_sheet
from .toa5 import is_toa5, toa5_sheets
from .vocabulary import MEASURED_COLUMNS, OBSERVATION_COLUMNS, meaning_of
from .weather import is_weather
from .workbook import (
    Worksheet,
    is_workbook,
    only_table,
    table_in,
    workbook_sheet,
    worksheets_of,
)

_MOST_SHOWN = 12  # columns in a message
_OUR_NAMES = (
    "station, target, hz, v, sd, point, east, north, height, time, "
    "temperature and pressure"
)


def _is_header(names: set[str]) -> bool:
    has_two_ends = "from" in names and ("to" in names or "point" in names)
    has_measurements = not names.isdisjoint(
        {"type", *MEASURED_COLUMNS, "d_east", "d_x"}
    )
    has_a_name = not names.isdisjoint({"point", "from", "to"})
    has_plan_coordinates = {"east", "north"} <= names or {"x", "y"} <= names
    return (
        (has_two_ends and has_measurements)
        or (has_a_name and has_plan_coordinates)
        or {"point", "height"} <= names
        or {"point", "settlement"} <= names
        or (has_a_name and {"direction", "zenith", "slope_distance"} <= names)
    )


OBSERVATIONS = Layout(
    OBSERVATION_COLUMNS,
    _is_header,
    "type, from, to and value, or a field book's station, target and hz",
)


def require_known_columns(settings: InputSettings) -> None:
    """Raise ConfigError if `input.columns` or `input.header` has an unknown name."""
    renamed = {key: name for key, name in settings.columns.items() if key != "value"}
    given = {"columns": renamed.values(), "header": settings.header or []}
    for setting, names in given.items():
        for name in filter(None, names):
            if meaning_of(name, OBSERVATION_COLUMNS).name or is_weather(name):
                continue
            meant = nearest(name, [*OBSERVATION_COLUMNS, *WEATHER_COLUMNS])
            raise ConfigError(
                f"input.{setting}: {name!r} is none of our columns. "
                + (f"Did you mean {meant}? " if meant else "")
                + f'They include {_OUR_NAMES}, and "" skips a column'
            )


def side_table(data: bytes, layout: Layout, settings: InputSettings) -> Sheet:
    """Read the single table in a file outside the inbox, such as the points file."""
    if is_workbook(data):
        return workbook_sheet(worksheets_of(data), layout)
    return text_sheet(decode(data, settings.encoding), layout)


def observations_in_text(source: Source) -> list[Sheet]:
    """Find the tables of observations in a text, one for each header.

    A logger that is reconfigured may write a new header. If there is no table, the
    error suggests settings that would name the columns.
    """
    settings = source.settings
    layout = replace(OBSERVATIONS, renamed=settings.columns)
    if is_toa5(source.head):
        return toa5_sheets(text_rows(source.text), layout, source.is_log)
    try:
        sheets = text_sheets(source.text, layout, source.is_log)
    except NoHeader as error:
        rows = text_rows(source.text)
        other = table_by_dates(rows, layout) or _under_given_header(rows, source)
        if other is None:
            raise _with_advice(error, rows, layout) from None
        return [other]
    if _is_headed_by_dates(sheets[0]):
        return [table_by_dates(text_rows(source.text), layout) or sheets[0]]
    return sheets


def observations_in_workbook(source: Source) -> Sheet:
    """Find the table of observations in a workbook.

    If there are several, `input.sheet` must name one.
    """
    settings = source.settings
    layout = replace(OBSERVATIONS, renamed=settings.columns)
    worksheets = worksheets_of(source.data, settings.sheet)
    remedy = "Name one in input.sheet, or save each as its own file"

    tables = [_under_header(each, layout) for each in worksheets]
    sheet = only_table(worksheets, tables, layout, remedy)
    if sheet is None:
        tables = [
            table_by_dates(each.rows, layout)
            or _under_given_header(
                each.marked.filled(each.rows, 0, settings.header or []), source
            )
            for each in worksheets
        ]
        sheet = only_table(worksheets, tables, layout, remedy)
    if sheet is None:
        for each in worksheets:
            each.refuse_unsaved(layout)
        tried = [row for each in worksheets for row in each.rows[:HEADER_LINES]]
        longest = max((each.rows for each in worksheets), key=len, default=[])
        raise _with_advice(no_header_error(layout, tried), longest, layout)
    return sheet


def _under_header(worksheet: Worksheet, layout: Layout) -> Sheet | None:
    if any(
        is_toa5(cell) for row in worksheet.rows[:HEADER_LINES] for cell in row.cells[:1]
    ):
        return only_sheet(toa5_sheets(worksheet.rows, layout, is_log=False))
    sheet = table_in(worksheet.rows_for(layout), layout)
    if sheet and _is_headed_by_dates(sheet):
        return table_by_dates(worksheet.rows, layout) or sheet
    return sheet


def _is_headed_by_dates(sheet: Sheet) -> bool:
    return sum(bool(is_date(t) or serial_date(t)) for t in sheet.header) > 1


def _under_given_header(rows: list[Row], source: Source) -> Sheet | None:
    names = source.settings.header
    if names is None:
        return None
    first = _first_data_row(rows)
    if first is None:
        raise NoReadings("no row holds numbers. Is the file complete?")
    width = max(len(row.cells) for row in rows[first:])
    filled = len("\n".join(rows[first].cells).rstrip().split("\n"))
    if not filled <= len(names) <= width:
        raise InputError(
            f"there are {filled} columns, but input.header names {len(names)}. "
            'Name each, with "" for one to skip',
            rows[first].line,
        )
    header = Row(rows[first].line, names)
    # `input.header` holds standard names, so `input.columns` is not applied.
    return build_sheet(header, rows[first:], OBSERVATIONS, is_log=source.is_log)


def _first_data_row(rows: list[Row]) -> int | None:
    """The first row in which at least a third of the cells are numbers or dates."""
    for position, row in enumerate(rows[:HEADER_LINES]):
        cells = [cell.strip() for cell in row.cells if cell.strip()]
        values = sum(map(_is_value, cells))
        if len(cells) > 1 and values and 3 * values >= len(cells):
            return position
    return None


def _is_value(cell: str) -> bool:
    return (
        is_number(cell) or is_date(cell) or bool(re.fullmatch(r"[-\d°'\". :]+", cell))
    )


def _with_advice(error: NoHeader, rows: list[Row], layout: Layout) -> InputError:
    """Add to the error an `input.columns` or `input.header` to suit this file."""
    first = _first_data_row(rows)
    if first is None:
        return error
    data = [cell.strip() for cell in rows[first].cells]
    above = [row for row in rows[:first] if 2 * sum(map(bool, row.cells)) > len(data)]
    if above:
        titles = layout.translated(above[-1].cells[:_MOST_SHOWN])
        unknown = [title for title in titles if title and _may_be_anything(title)]
        if not unknown:
            return error
        entries = ", ".join(f'{_toml(title)} = "?"' for title in unknown)
        setting = f"columns = {{ {entries} }}"
        name = "input.columns"
    else:
        guesses = ["time" if is_date(cell) else "?" for cell in data[:_MOST_SHOWN]]
        setting = f"header = [{', '.join(map(_toml, guesses))}]"
        name = "input.header"
    return InputError(
        f"{error.cause}, or set {name}. Under [input] write {setting}, with one of our "
        f'names for each ?, or "" to skip the column. Our names include {_OUR_NAMES}, '
        'and may have a unit, as in "height [mm]"',
        error.line,
    )


def _may_be_anything(title: str) -> bool:
    """Whether a title is unknown or vague. Even `group` may hold point names."""
    name = meaning_of(title, OBSERVATION_COLUMNS).name
    return name in (None, "group", "set", "type") and not is_weather(title)


def _toml(text: str) -> str:
    return json.dumps(text[:40], ensure_ascii=False)
