"""TOA5, the table that a Campbell Scientific logger writes.

Its first four rows give the logger, the titles, the units and the kind of sampling. A
row may hold all the points of a cycle, under titles such as `P1_East` or `Hz_P1`.
"""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import pairwise

from deformtasks.errors import NoReadings

from .header import Layout, Row, no_header_error
from .sheet import Sheet, build_sheet
from .vocabulary import MEASURED_COLUMNS, WEATHER_WORDS, meaning_of, squeezed

_TOP_ROWS = 4
_OF_A_POINT = (*MEASURED_COLUMNS, "east", "north", "height", "x", "y", "settlement")
# What the logger writes for a value that it does not have.
_NO_VALUE = re.compile(r"NAN|-?INF|-?7999|-?99999", re.IGNORECASE)


def is_toa5(text: str) -> bool:
    """Return whether any line of the text starts a TOA5 table."""
    return bool(re.search(r'^[" ]*TOA5\b', text, re.MULTILINE))


def toa5_sheets(rows: list[Row], layout: Layout, is_log: bool) -> list[Sheet]:
    """Read one table for each TOA5 header. In a log, damaged rows are left out."""
    rows = [row for row in rows if any(map(str.strip, row.cells))]
    starts = [place for place, row in enumerate(rows) if is_toa5(row.cells[0])]
    tables = [rows[start:end] for start, end in pairwise([*starts, len(rows)])]
    sheets = [_sheet(each, layout, is_log) for each in tables if len(each) > _TOP_ROWS]
    if not sheets:
        raise NoReadings("there is a header, but no row under it. Is it complete?")
    return sheets


def _sheet(rows: list[Row], layout: Layout, is_log: bool) -> Sheet:
    _, names, units, _, *body = rows
    unit_of = defaultdict(str, enumerate(map(str.strip, units.cells)))
    titles = [
        f"{name} [{unit_of[place]}]" if unit_of[place] and place else name
        for place, name in enumerate(names.cells)
    ]
    body = [
        Row(row.line, ["" if _NO_VALUE.fullmatch(c.strip()) else c for c in row.cells])
        for row in body
    ]
    header = Row(names.line, titles)
    if not layout.is_header(layout.names_in(titles)):
        header, body = _a_row_for_each_point(names, titles, body, layout)
    if not layout.is_header(layout.names_in(header.cells)):
        raise no_header_error(layout, [header])
    return build_sheet(header, body, layout, is_log=is_log)


def _a_row_for_each_point(
    names: Row, titles: list[str], body: list[Row], layout: Layout
) -> tuple[Row, list[Row]]:
    places: dict[str, dict[str, int]] = defaultdict(dict)  # by point and title
    shared = [0]  # the time, and the weather
    for place, (name, title) in enumerate(zip(names.cells, titles)):
        if found := _point_and_quantity(name, layout):
            point, quantity = found
            places[point][quantity + title.removeprefix(name)] = place
        elif squeezed(name) in WEATHER_WORDS:
            shared.append(place)
    quantities = list({title: None for own in places.values() for title in own})
    rows = []
    for row in body:
        if len(row.cells) < len(titles):  # `build_sheet` says that it is cut off
            rows.append(Row(row.line, row.cells[:1]))
            continue
        for point, own in places.items():
            values = [row.cells[own[q]] if q in own else "" for q in quantities]
            if any(values):
                cells = [*(row.cells[place] for place in shared), point, *values]
                rows.append(Row(row.line, cells))
    header = [*(titles[place] for place in shared), "point", *quantities]
    return Row(names.line, header), rows


def _point_and_quantity(name: str, layout: Layout) -> tuple[str, str] | None:
    """Split a title such as `P1_East`, `East_P1` or `East(1)`."""
    start, _, last = name.rpartition("_")
    first, _, rest = name.replace("(", "_").removesuffix(")").partition("_")
    for point, quantity in ((start, last), (rest, first)):
        if point and meaning_of(quantity, layout.columns).name in _OF_A_POINT:
            return point, quantity
    return None
