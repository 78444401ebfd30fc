"""A table of points by dates, either way round, rewritten as rows of coordinates."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings
from deformtasks.units import LENGTH_UNITS

from .cells import is_date, is_number
from .header import HEADER_LINES, Layout, Row
from .sheet import Sheet, build_sheet
from .vocabulary import (
    OBSERVATION_COLUMNS,
    WEATHER_WORDS,
    meaning_of,
    squeezed,
    title_and_unit,
    unit_of,
)

_AXES = ("east", "north", "x", "y", "height")
# Rows or columns with these names sum up or annotate the others.
_NO_POINT = re.compile(
    r"total|sum|mean|average|avg|median|max(imum)?|min(imum)?|limit|days?|week|month"
    r"|year|no|nr|epoch|survey(or)?|remarks?|notes?|comments?|weather"
)
# A table that has these columns is of one place, or of many that it names in its rows.
_OF_ONE_PLACE = {"lon", "lat", "longitude", "latitude"}
_UNIT_IN_TITLE = re.compile(
    r"(?:[(\[]|\bin |\bunits?:? |[,/_] ?)\s*(?P<unit>[a-z]+)\s*(?:[)\]]|[.,;]|$)",
    re.IGNORECASE,
)
_DOWNWARD = re.compile(r"settle|subsid", re.IGNORECASE)
_NAME_AND_AXIS = re.compile(r"(?P<name>.+?)[ _.:-]+(?P<axis>\w+)")


@dataclass(frozen=True)
class _Entry:
    """One filled cell: its `line`, `point`, `axis`, `date` and `text`."""

    line: int
    point: str
    axis: str
    date: str
    text: str


def dates_across(
    rows: list[Row], layout: Layout, settings: InputSettings
) -> Sheet | None:
    """Read a table with a row for each point, and a column for each date.

    Parameters
    ----------
    rows : list of Row
        The whole file or worksheet.
    layout : Layout
        The layout of observations.
    settings : InputSettings
        Its `columns` may say what the `value` in the cells is.

    Returns
    -------
    Sheet or None
        A row for each point and date that has a value, or None for another table.

    Raises
    ------
    InputError
        If a date or a point comes twice, or the unit or the sign is unclear.
    """
    for start, header in enumerate(rows[:HEADER_LINES]):
        titles = [cell.strip() for cell in header.cells]
        dated = [place for place, title in enumerate(titles) if is_date(title)]
        if not dated or dated[0] == 0 or any(map(is_number, titles[: dated[0]])):
            continue
        labels = layout.translated(titles[: dated[0]])
        meanings = [meaning_of(title, OBSERVATION_COLUMNS).name for title in labels]
        if len(dated) == 1 and meanings != ["point"]:
            continue  # a title with its date, or a row of data
        body = [_padded(row, len(titles)) for row in rows[start + 1 :]]
        body = [row for row in body if any(is_number(row.cells[p]) for p in dated)]
        if not body or any(is_date(body[0].cells[place]) for place in dated):
            continue

        name_place = meanings.index("point") if "point" in meanings else 0
        names = [row.cells[name_place] for row in body]
        for place in range(dated[0]):
            words = [row.cells[place] for row in body]
            if place != name_place and all(map(_axis_of, words)):
                names = [f"{name} {word}" for name, word in zip(_filled(names), words)]
        entries = [
            _Entry(row.line, point, axis, titles[place], row.cells[place])
            for row, (point, axis) in zip(body, _points_and_axes(names))
            for place in dated
        ]
        title = [*rows[:start], Row(header.line, titles[: dated[0]])]
        return _as_coordinates(entries, title, layout, settings)
    return None


def dates_down(
    rows: list[Row], layout: Layout, settings: InputSettings
) -> Sheet | None:
    """Read a table with a row for each date, and a column for each point.

    Parameters
    ----------
    rows, layout, settings
        As for `dates_across`.

    Returns
    -------
    Sheet or None
        A row for each point and date that has a value, or None for another table.

    Raises
    ------
    InputError
        If a date or a point comes twice, or the unit or the sign is unclear.
    """
    start = _header_above_dates(rows)
    if start is None:
        return None
    titles = [cell.strip() for cell in rows[start].cells]
    body = [_padded(row, len(titles)) for row in rows[start + 1 :]]
    body = [row for row in body if any(map(is_number, row.cells[1:]))]
    places = [
        place
        for place, title in enumerate(layout.translated(titles))
        if place and title and not _NO_POINT.fullmatch(squeezed(title))
    ]
    if not _are_points(titles, places, body):
        return None

    names, units = zip(*(title_and_unit(titles[place]) for place in places))
    entries = [
        _Entry(row.line, point, axis, row.cells[0], row.cells[place])
        for row in body
        if not _NO_POINT.fullmatch(squeezed(row.cells[0]))
        for place, (point, axis) in zip(places, _points_and_axes(list(names)))
    ]
    corner = Row(rows[start].line, [titles[0], *(f"[{unit}]" for unit in units)])
    return _as_coordinates(entries, [*rows[:start], corner], layout, settings)


def _header_above_dates(rows: list[Row]) -> int | None:
    """Where the last filled row is, above the first that is a date and numbers."""
    header = None
    for position, row in enumerate(rows[:HEADER_LINES]):
        cells = [cell.strip() for cell in row.cells]
        if cells and is_date(cells[0]) and any(map(is_number, cells[1:])):
            return header
        if any(cells[1:]):
            header = position
    return None


def _are_points(titles: list[str], places: list[int], body: list[Row]) -> bool:
    """Whether these columns are points, and not those of a log or of the weather."""
    if not places or 2 * len({row.cells[0] for row in body}) <= len(body):
        return False
    words = [squeezed(title_and_unit(titles[place])[0]) for place in places]
    known = [word in OBSERVATION_COLUMNS or word in WEATHER_WORDS for word in words]
    if 2 * sum(known) > len(words) or _OF_ONE_PLACE.intersection(words):
        return False
    # A column of names, such as P7, has digits but no numbers.
    columns = ([row.cells[place] for row in body] for place in places)
    return all(
        any(map(is_number, c)) or not re.search(r"\d", "".join(c)) for c in columns
    )


def _padded(row: Row, width: int) -> Row:
    cells = [cell.strip() for cell in row.cells]
    if any(cells[width:]) and any(map(is_number, cells[width:])):
        raise InputError(
            f"{len(cells)} cells under a header of {width}. "
            "Is a date or a name missing there, or is there a decimal comma?",
            row.line,
        )
    return Row(row.line, (cells + [""] * width)[:width])


def _filled(names: list[str]) -> list[str]:
    """A name may be written once for the rows of its three axes."""
    filled = names[:1]
    for name in names[1:]:
        filled.append(name or filled[-1])
    return filled


def _axis_of(word: str) -> str | None:
    name = meaning_of(word, OBSERVATION_COLUMNS).name
    name = (name or "").removeprefix("d_").removesuffix("_difference")
    return "height" if name == "z" else name if name in _AXES else None


def _points_and_axes(names: list[str]) -> list[tuple[str, str]]:
    """`P1 east` and `P1 north` are axes of one point, if every name is like them."""
    split = []
    for name in names:
        match = _NAME_AND_AXIS.fullmatch(name)
        if match and (axis := _axis_of(match["axis"])):
            split.append((match["name"], axis))
    if len(split) == len(names) and 2 * len(dict(split)) <= len(names):
        return split
    return [(name, "") for name in names]


def _as_coordinates(
    entries: list[_Entry], title: list[Row], layout: Layout, settings: InputSettings
) -> Sheet | None:
    # A gap is blank, a dash, or a word such as "blocked".
    entries = [
        entry
        for entry in entries
        if re.search(r"\d", entry.text)
        and not _NO_POINT.fullmatch(squeezed(entry.point))
        if not _is_weather(entry.point)
    ]
    if not entries:
        return None
    axis, unit, downward = _meaning_of_values(entries, title, settings)

    rows: dict[tuple[str, str], dict[str, _Entry]] = {}
    for entry in entries:
        if not is_date(entry.date):
            raise InputError(
                f"{quoted(entry.date)} is no date. Write it as YYYY-MM-DD", entry.line
            )
        if downward:
            entry = replace(entry, text=_negated(entry.text))
        cells = rows.setdefault((entry.date, entry.point), {})
        if cells.setdefault(entry.axis or axis, entry).text != entry.text:
            raise InputError(
                f"{quoted(entry.point)} has two values for {entry.date}. Keep one",
                entry.line,
            )
    axes = [name for name in _AXES if any(name in cells for cells in rows.values())]
    header = Row(title[-1].line, ["epoch", "point", *(f"{a} [{unit}]" for a in axes)])
    body = [
        Row(
            min(entry.line for entry in cells.values()),
            [*key, *(cells[name].text if name in cells else "" for name in axes)],
        )
        for key, cells in rows.items()
    ]
    return build_sheet(header, body, replace(layout, renamed={}))


def _is_weather(name: str) -> bool:
    word = squeezed(title_and_unit(name)[0])
    return len(word) > 2 and word in WEATHER_WORDS


def _negated(text: str) -> str:
    return text[1:] if text[0] in "-−–" else "-" + text.removeprefix("+")


def _meaning_of_values(
    entries: list[_Entry], title: list[Row], settings: InputSettings
) -> tuple[str, str, bool]:
    """The axis, the unit, and whether the values count downward."""
    line = title[-1].line
    texts = [cell.strip() for row in title for cell in row.cells]
    told, unit = title_and_unit(settings.columns.get("value", ""))
    found = (match["unit"] for text in texts for match in _UNIT_IN_TITLE.finditer(text))
    units = {unit_of(word) for word in ([unit] if unit else [*found, *texts])}
    lengths = sorted(name for name in units if name in LENGTH_UNITS)

    first_date = entries[0].date
    are_changes = not any(
        re.search("[1-9]", entry.text) for entry in entries if entry.date == first_date
    )
    if len(lengths) > 1 or (are_changes and not lengths):
        raise InputError(
            "the unit of this table of points by dates is unclear. Put it in the "
            'title, or write under [input.columns]: value = "height [mm]"',
            line,
        )
    downward = bool(_DOWNWARD.search(told))
    if not told and are_changes and _DOWNWARD.search(" ".join(texts)):
        moved = [entry.text for entry in entries if re.search("[1-9]", entry.text)]
        if 2 * sum(text[0] not in "-−–" for text in moved) > len(moved):
            raise InputError(
                "these settlements are positive: do they count up or down? Write under "
                '[input.columns]: value = "height" for up, or "settlement" for down',
                line,
            )
    return "height", lengths[0] if lengths else "m", downward
