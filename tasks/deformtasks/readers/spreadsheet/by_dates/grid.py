"""Find the dates and the points of a table, and the cell for each pair of them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from deformtasks.dates import find_date
from deformtasks.errors import InputError, quoted
from deformtasks.readers.spreadsheet.cells import is_date, is_number
from deformtasks.readers.spreadsheet.header import HEADER_LINES, Layout, Row
from deformtasks.readers.spreadsheet.vocabulary import (
    OBSERVATION_COLUMNS,
    WEATHER_WORDS,
    meaning_of,
    squeezed,
    title_and_unit,
    unit_of,
)
from deformtasks.text import refuse_wide

AXES = ("east", "north", "x", "y", "height")
# Rows or columns with these names sum up or annotate the others.
_NO_POINT = re.compile(
    r"total|sum|mean|average|avg|median|max(imum)?|min(imum)?|limit|week|month|year|no"
    r"|nr|epoch|survey(or)?|remarks?|notes?|comments?|weather|(elapsed)?(days?|time)"
    r"(elapsed|since\D*)?|(rain|precip|water|reservoir|tide|fill|load|air|temp)\D*"
)
# With these columns, a table is of one place or names its places in its rows. Either
# way, its columns are not points.
_OF_ONE_PLACE = {"lon", "lat", "longitude", "latitude"}
_NAME_AND_AXIS = re.compile(r"(?P<name>.+?)[ _.:-]+(?P<axis>\w+)")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")
_MOST_HEADER_ROWS = 3  # a name, an axis and a unit


@dataclass(frozen=True)
class DatedCell:
    """The value of one point on one date, with its axis and unit if they are known."""

    line: int
    point: str
    date: str
    text: str
    axis: str = ""
    unit: str = ""


@dataclass(frozen=True)
class DatedTable:
    """A table's cells, the titles above it, and the line of its header."""

    entries: list[DatedCell]
    titles: list[str]
    line: int


def dates_across(rows: list[Row], layout: Layout) -> DatedTable | None:
    """Read a table with a row for each point, and one or more columns for each date.

    Returns None for any other kind of table.
    """
    rows = _rectangle(rows)
    start = _row_of_dates(rows)
    if start is None:
        return None
    header = rows[start].cells
    first = next(place for place, title in enumerate(header) if _date_in(title))
    body = [row for row in rows[start + 1 :] if any(map(is_number, row.cells[first:]))]
    labels = layout.translated(header[:first])
    meanings = [meaning_of(title, OBSERVATION_COLUMNS).name for title in labels]
    is_only_date = sum(bool(_date_in(title)) for title in header) == 1
    if not body or (is_only_date and meanings != ["point"]):
        return None  # a title with its date, or a row of data
    if any(map(is_date, body[0].cells[first:])):
        return None

    below = rows[start + 1].cells if rows[start + 1] is not body[0] else []
    columns = _dated_columns(rows[start], below, first, body)
    name_place = meanings.index("point") if "point" in meanings else 0
    points = _points(
        [row.cells[name_place] for row in body],
        [[row.cells[p] for row in body] for p in range(first) if p != name_place],
    )
    entries = [
        DatedCell(
            row.line, name, date, row.cells[place], axis or own_axis, unit or own_unit
        )
        for row, (name, own_axis, own_unit) in zip(body, points)
        for place, (date, axis, unit) in columns.items()
        if name
    ]
    titles = [cell for row in rows[:start] for cell in row.cells] + header[:first]
    return DatedTable(entries, titles, rows[start].line)


def _row_of_dates(rows: list[Row]) -> int | None:
    """The row with the most dates after a label. A title may contain dates too."""
    counts = []
    for row in rows[:HEADER_LINES]:
        dated = [place for place, cell in enumerate(row.cells) if _date_in(cell)]
        has_label = (
            dated and dated[0] and not any(map(is_number, row.cells[: dated[0]]))
        )
        counts.append(len(dated) if has_label else 0)
        if any(counts) and sum(map(is_number, row.cells[1:])) > max(counts) / 2:
            break
    if not any(counts):
        return None
    return max(range(len(counts)), key=lambda position: (counts[position], position))


def _date_in(title: str) -> str:
    """The date that heads a column. A remark in brackets may follow it."""
    bare = re.sub(r"\s*[(\[].*|\*+$", "", title[:100])
    return bare if is_date(bare) else ""


def _dated_columns(
    header: Row, below: list[str], first: int, body: list[Row]
) -> dict[int, tuple[str, str, str]]:
    """The date, axis and unit of each column of values. Several may share a date."""
    columns = {}
    date = ""
    has_axes = any(map(axis_of, below[first:]))
    for place, title in enumerate(header.cells[first:], first):
        date = _date_in(title) if title or not has_axes else date
        word = below[place] if below else ""
        if not date:
            _refuse_lost_date(header, place, body)
        elif not has_axes or axis_of(word):
            clock = f" {word}" if _CLOCK.fullmatch(word) else ""
            unit = _unit_in(word) or _unit_in(title)
            columns[place] = date + clock, axis_of(word), unit
    return columns


def _refuse_lost_date(header: Row, place: int, body: list[Row]) -> None:
    """Raise InputError if a column seems to hold a survey but has no usable date.

    Other columns, such as `Total`, are skipped.
    """
    title = header.cells[place]
    if not any(is_number(row.cells[place]) for row in body):
        return
    stamp = find_date(title, "UTC", "dmy")
    dates = (find_date(_date_in(other), "UTC", "dmy") for other in header.cells)
    if not title or (stamp and stamp.id not in {date.id for date in dates if date}):
        raise InputError(
            f"column {place + 1}, {quoted(title)}, has numbers but no plain date. "
            "Write its date alone, or remove it",
            header.line,
        )


def dates_down(rows: list[Row], layout: Layout) -> DatedTable | None:
    """Read a table with a row for each date, and one or more columns for each point.

    Returns None for any other kind of table.
    """
    rows = [row for row in _rectangle(rows) if any(row.cells)]
    start = next((n for n, row in enumerate(rows[:HEADER_LINES]) if _is_dated(row)), 0)
    top = _top_of_header(rows, start)
    if top < 0:
        return None
    corner, *names = layout.translated(rows[top].cells)
    points = _points(names, [row.cells[1:] for row in rows[top + 1 : start]])
    points_by_place = {place: p for place, p in enumerate(points, 1) if p[0]}
    body = [
        row
        for row in rows[start:]
        if any(map(is_number, row.cells[1:]))
        and not _NO_POINT.fullmatch(squeezed(row.cells[0]))
    ]
    dates = [
        " ".join(row.cells[:2]) if _CLOCK.fullmatch(row.cells[1]) else row.cells[0]
        for row in body
    ]
    named = {place: name for place, (name, _, _) in points_by_place.items()}
    if 2 * len(set(dates)) <= len(dates) or not _are_points(named, body):
        return None
    entries = [
        DatedCell(row.line, name, date, row.cells[place], axis, unit)
        for row, date in zip(body, dates)
        for place, (name, axis, unit) in points_by_place.items()
    ]
    titles = [cell for row in rows[:top] for cell in row.cells] + [corner]
    return DatedTable(entries, titles, rows[top].line)


def _is_dated(row: Row) -> bool:
    return is_date(row.cells[0]) and any(map(is_number, row.cells[1:]))


def _top_of_header(rows: list[Row], start: int) -> int:
    """The row of the names. Rows of axes and units may lie between it and `start`."""
    top = start - 1
    while top > max(start - _MOST_HEADER_ROWS, 0):
        words = [word for word in rows[top].cells[1:] if word]
        describes_columns = all(axis_of(word) or unit_of(word) for word in words)
        if not (describes_columns and any(rows[top - 1].cells[1:])):
            break
        top -= 1
    return top


def _are_points(names: dict[int, str], body: list[Row]) -> bool:
    """Whether these columns are points, and not quantities of a log or the weather."""
    words = [squeezed(name) for name in names.values()]
    known = [word in OBSERVATION_COLUMNS or word in WEATHER_WORDS for word in words]
    if not words or 2 * sum(known) > len(words) or _OF_ONE_PLACE.intersection(words):
        return False
    # A column of names, such as P7, has digits but no numbers.
    columns = ([row.cells[place] for row in body] for place in names)
    return all(
        any(map(is_number, cells)) or not re.search(r"\d", "".join(cells))
        for cells in columns
    )


def _rectangle(rows: list[Row]) -> list[Row]:
    """Strip the cells, and pad the rows to the width of the top rows."""
    width = max((len(row.cells) for row in rows[:HEADER_LINES]), default=0)
    refuse_wide(len(rows), width)
    return [
        Row(
            row.line,
            [cell.strip() for cell in row.cells] + [""] * (width - len(row.cells)),
        )
        for row in rows
    ]


def _points(names: list[str], beside: list[list[str]]) -> list[tuple[str, str, str]]:
    """Each series' point, axis and unit. The name is empty if it is not a point."""
    titles = [title_and_unit(name) for name in names]
    names = [name for name, _ in titles]
    units = [unit for _, unit in titles]
    axes = [""] * len(names)
    for words in beside:
        if all(axis_of(word) for word in words if word) and any(words):
            axes = list(map(axis_of, words))
            # A name may be written once for all its axes.
            for place in range(1, len(names)):
                if axes[place] and not names[place]:
                    names[place] = names[place - 1]
        if all(_unit_in(word) for word in words if word):
            units = [_unit_in(word) or unit for word, unit in zip(words, units)]

    split = [_NAME_AND_AXIS.fullmatch(name) for name in names]
    ends = [(match["name"], axis_of(match["axis"])) for match in split if match]
    if len(ends) == len(names) >= 2 * len(dict(ends)) and all(a for _, a in ends):
        names, axes = map(list, zip(*ends))
    return [
        ("" if _is_no_point(name, unit) else name, axis, unit_of(unit) or "")
        for name, axis, unit in zip(names, axes, units)
    ]


def _is_no_point(name: str, unit: str) -> bool:
    word = squeezed(name)
    is_weather = word in WEATHER_WORDS and (
        len(word) > 2 or (unit and not unit_of(unit))
    )
    return bool(is_weather or _NO_POINT.fullmatch(word))


def _unit_in(title: str) -> str:
    return unit_of(title) or unit_of(title_and_unit(title[:100])[1]) or ""


def axis_of(title: str) -> str:
    """Return the axis that a `title` such as `dE` or `Level (m)` names, or ""."""
    name = meaning_of(title, OBSERVATION_COLUMNS).name or ""
    name = name.removeprefix("d_").removesuffix("_difference")
    return "height" if name == "z" else name if name in AXES else ""
