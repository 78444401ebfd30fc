"""A CSV file or a workbook as people save them, reduced to named columns of text."""

from __future__ import annotations

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from deformtasks.errors import InputError, quoted
from deformtasks.text import MOST_COLUMNS, decode, refuse_large, refuse_long

from .vocabulary import DOUBTFUL, heading, squeezed, unit_of

Row = tuple[int, list[str]]
_DELIMITERS = ",;\t| "
_HEADER_LINES = 60
_NUMBERED = re.compile(r"# ?[0-9]+[A-Za-z]?")  # a name such as #4, and no comment
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060")) | {
    0xA0: " ",
    0x202F: " ",
}


@dataclass(frozen=True)
class Layout:
    """What a table should hold: its words for columns, and a test that a row of them is its header."""

    columns: dict[str, str]
    is_header: Callable[[set[str]], bool]
    expected: str


@dataclass(frozen=True)
class Sheet:
    """`columns` and `units` go by the known names; `header` and `cells` hold every column as written.

    `open_column` is the column in which the file ends without a line end.
    """

    lines: list[int]
    header: list[str]
    cells: list[Sequence[str]]
    columns: dict[str, Sequence[str]]
    units: dict[str, str]
    places: dict[str, int]
    open_column: str | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def title(self, name: str) -> str:
        return self.header[self.places[name]]

    @property
    def doubtful(self) -> list[str]:
        """The titles of ignored columns that look like measurements."""
        ignored = (
            place
            for place in range(len(self.header))
            if place not in self.places.values()
        )
        return [
            self.header[p]
            for p in ignored
            if DOUBTFUL.search(self.header[p])
            and re.match(r"-?[0-9]", self.cells[p][0])
        ]

    def text(self, name: str) -> Sequence[str]:
        return self.columns.get(name) or [""] * len(self.lines)


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "this is an old .xls or a locked workbook. Save it as .xlsx or CSV, without a password"
        )
    return data.startswith(b"PK\x03\x04")


def read_sheet(data: bytes, layout: Layout) -> Sheet:
    return (
        _workbook(data, layout)
        if is_workbook(data)
        else text_sheet(decode(data), layout)
    )


def _names(cells: Sequence[str], layout: Layout) -> set[str]:
    return {
        name
        for cell in cells[:MOST_COLUMNS]
        if (name := heading(cell, layout.columns)[0])
    }


def _no_header(layout: Layout, rows: list[Row]) -> InputError:
    line, cells = max(
        rows, key=lambda row: len(_names(row[1], layout)), default=(1, [])
    )
    found = (
        f"found only {', '.join(sorted(names))}"
        if (names := _names(cells, layout))
        else "found none of them"
    )
    return InputError(
        f"no header row with {layout.expected}: {found}. Name the columns", line
    )


def text_sheet(text: str, layout: Layout) -> Sheet:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    lines = text.split("\n")
    tried: list[Row] = []
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        line = line.strip("# ")[:100_000]
        options = [
            (next(csv.reader([line], delimiter=d, skipinitialspace=True), []), d)
            for d in _DELIMITERS
        ]
        header, delimiter = max(
            options,
            key=lambda option: (len(_names(option[0], layout)), option[1] != " "),
        )
        tried.append((number, header))
        # A title can hold the columns' words too, so spaces delimit only if most words are columns.
        if layout.is_header(names := _names(header, layout)) and (
            delimiter != " " or 3 * len(names) > 2 * len(header)
        ):
            rows = list(_records(lines[number:], delimiter, number))
            return _sheet(
                (number, header),
                rows,
                layout,
                delimiter,
                unended=bool(lines[-1].strip()),
            )
    raise _no_header(layout, tried)


def _records(lines: list[str], delimiter: str, offset: int) -> Iterator[Row]:
    if delimiter != " " and not any('"' in line for line in lines):
        yield from enumerate([line.split(delimiter) for line in lines], offset + 1)
        return
    feed = ((line.strip() if delimiter == " " else line) + "\n" for line in lines)
    reader = csv.reader(feed, delimiter=delimiter, skipinitialspace=True)
    start = offset + 1
    try:
        for cells in reader:
            if reader.line_num + offset > start and any(
                cell.count(delimiter) > 3 and "\n" in cell for cell in cells
            ):
                raise csv.Error
            yield start, cells
            start = offset + reader.line_num + 1
    except csv.Error:
        raise InputError(
            "a quotation mark is never closed, or a cell is far too long. Correct the line",
            start,
        ) from None


def _sheet(
    header: Row,
    rows: list[Row],
    layout: Layout,
    delimiter: str = "",
    unended: bool = False,
) -> Sheet:
    titles = [cell.strip() for cell in header[1]]
    width = len(titles)
    if width > MOST_COLUMNS:
        raise InputError(
            f"more than the limit of {MOST_COLUMNS:,} columns. Remove those not needed",
            header[0],
        )
    places: dict[str, int] = {}
    units: dict[str, str] = {}
    for place, title in enumerate(titles):
        name, unit = heading(title, layout.columns)
        if name is None:
            continue
        if name in places:
            exact = [
                squeezed(titles[p]) == squeezed(name) for p in (places[name], place)
            ]
            if exact[0] == exact[1]:
                both = f"{quoted(titles[places[name]])} and {quoted(title)}"
                raise InputError(
                    f"the columns {both} both mean {name}. Remove or rename one",
                    header[0],
                )
            if exact[0]:
                continue
        places[name], units[name] = place, unit or ""
        if name in ("value", "direction", "zenith") and squeezed(
            "".join(titles[place + 1 : place + 3])
        ) in (
            "minsec",
            "ms",
        ):
            raise InputError(
                "the angles are split over three columns. Join them, as in 314-59-58.6",
                header[0],
            )
    if (
        rows
        and (named := [unit_of(cell) for cell in rows[0][1][:width] if cell.strip()])
        and all(named)
    ):
        # A row of units under the header.
        units |= {
            name: unit
            for name, place in places.items()
            if (unit := unit_of("".join(rows[0][1][place : place + 1])))
        }
        rows = rows[1:]

    lines, kept = [], []
    for line, cells in rows:
        if not "".join(cells).strip() or (
            cells[0].strip() == titles[0] and [c.strip() for c in cells] == titles
        ):
            continue
        if cells[0].lstrip().startswith("#") and (
            len(cells) < width or not _NUMBERED.fullmatch(cells[0].strip())
        ):
            continue
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                hint = (
                    "Is there a decimal comma? Then separate the cells by ;"
                    if delimiter == ","
                    else "Correct it"
                )
                raise InputError(
                    f"{len(cells)} cells under a header of {width}. {hint}", line
                )
            if (
                unended
                and line == rows[-1][0]
                and all(len(other) >= width for _, other in rows[:-1] if other)
            ):
                raise InputError(
                    "the file is cut off in this line. Copy it again", line
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        kept.append(cells)
    if not kept:
        raise InputError(
            "there is a header, but no row under it. Is the file complete?", header[0]
        )
    columns: list[Sequence[str]] = [
        list(map(str.strip, column)) for column in zip(*kept)
    ]
    last = next((name for name, place in places.items() if place == width - 1), None)
    known = {name: columns[place] for name, place in places.items()}
    return Sheet(
        lines,
        titles,
        columns,
        known,
        units,
        places,
        last if unended and lines[-1] == rows[-1][0] else None,
    )


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, dt.timedelta):  # d-m-s kept in the format [h]:mm:ss
        minutes, seconds = divmod(round(value.total_seconds(), 4), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:07.4f}"
    if isinstance(value, dt.datetime):
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    return (
        ""
        if value is None
        else unicodedata.normalize("NFC", str(value).translate(_INVISIBLE))
    )


def _worksheets(data: bytes) -> Iterator[tuple[str, list[Row]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_large(sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs write a wrong size, which would hide rows
        rows = []
        for number, cells in enumerate(page.iter_rows(), 1):
            refuse_long(number)
            rows.append(
                (number, [_cell_text(cell) for cell in cells[: MOST_COLUMNS + 1]])
            )
        if page.sheet_state == "visible":
            yield page.title, rows


def _workbook(data: bytes, layout: Layout) -> Sheet:
    try:
        with warnings.catch_warnings(action="ignore"):
            pages = list(_worksheets(data))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            "this is no readable .xlsx workbook, or it is cut off. Save it again, as .xlsx"
        ) from None
    found = {}
    for title, rows in pages:
        start = next(
            (
                n
                for n, row in enumerate(rows[:_HEADER_LINES])
                if layout.is_header(_names(row[1], layout))
            ),
            None,
        )
        if start is not None and any(any(cells) for _, cells in rows[start + 1 :]):
            width = max(len(cells) for _, cells in rows)
            padded = [
                (line, cells + [""] * (width - len(cells)))
                for line, cells in rows[start:]
            ]
            found[title] = _sheet(padded[0], padded[1:], layout)
    if len(found) > 1:
        raise InputError(
            f"the sheets {', '.join(map(quoted, found))} each hold a table. Save each as its own file"
        )
    if not found:
        raise _no_header(
            layout, [row for _, rows in pages for row in rows[:_HEADER_LINES]]
        )
    return next(iter(found.values()))
