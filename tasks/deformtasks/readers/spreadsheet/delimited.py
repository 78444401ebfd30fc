"""Text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, partial

from deformtasks.errors import InputError, NoReadings
from deformtasks.text import normalized

from .header import HEADER_LINES, Layout, Row, no_header_error
from .sheet import Sheet, build_sheet, only_sheet

_DELIMITERS = ",;\t| "
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*$')
_VALUE = re.compile(r"\d[.,:]\d")  # a line with a number or a time is not a header
_LONGEST_HEADER = 100_000  # characters


@dataclass(frozen=True)
class _Split:
    """A line cut at one delimiter, and the columns that its cells then name."""

    delimiter: str
    cells: list[str]
    names: set[str]


def text_sheet(text: str, layout: Layout, is_log: bool = False) -> Sheet:
    """Read the table in a text that must have only one header."""
    return only_sheet(text_sheets(text, layout, is_log))


def text_sheets(text: str, layout: Layout, is_log: bool = False) -> list[Sheet]:
    """Read the tables in a text. Each one's header decides which delimiter it has.

    A new table starts at each header that differs from the one before. The text must
    have line feeds as its line ends. In a log, rows of the wrong length are left out.
    """
    lines = normalized(text).split("\n")
    headers = _headers(lines, layout)
    ends = [*(number - 1 for number in list(headers)[1:]), len(lines)]
    sheets, empty = [], []
    for (number, split), end in zip(headers.items(), ends):
        body = _without_open_quotes(lines[number:end]) if is_log else lines[number:end]
        rows = _rows(body, split.delimiter, first_line=number + 1)
        unended = end == len(lines) and bool(lines[-1].strip())
        header = Row(number, split.cells)
        try:
            sheets.append(
                build_sheet(header, rows, layout, split.delimiter, unended, is_log)
            )
        except NoReadings as error:
            empty.append(error)
    if not sheets:
        raise empty[0]
    return sheets


def _headers(lines: list[str], layout: Layout) -> dict[int, _Split]:
    """The first header, and each that differs from the one before, by their lines."""
    tried: list[Row] = []
    for first, line in enumerate(lines[:HEADER_LINES], 1):
        latest = _best_split(line, layout)
        if _is_header(latest, layout):
            break
        tried.append(Row(first, latest.cells))
    else:
        raise no_header_error(layout, tried)
    headers = {first: latest}
    split_of = lru_cache(maxsize=None)(partial(_best_split, layout=layout))
    for number, line in enumerate(lines[first:], first + 1):
        if not (line.startswith("#") or _VALUE.search(line)):
            split = split_of(line)
            if split != latest and _is_header(split, layout):
                headers[number] = latest = split
    return headers


def text_rows(text: str) -> list[Row]:
    """Split a text that has no known header into cells.

    The delimiter is the first that at least half of the top lines contain.
    """
    lines = normalized(text).split("\n")
    top = [line for line in lines[:HEADER_LINES] if line.strip()]
    # A comma may be a decimal mark, and a space part of a time.
    counts = Counter(mark for line in top for mark in ";\t|," if mark in line)
    delimiter = next((m for m in ";\t|," if 2 * counts[m] >= len(top)), " ")
    return _rows(lines, delimiter, first_line=1)


def _best_split(line: str, layout: Layout) -> _Split:
    """Split a line at the delimiter that gives the most known columns.

    In a tie, any other delimiter is preferred to the space.
    """
    line = line.strip("# ")[:_LONGEST_HEADER]
    splits = []
    for delimiter in _DELIMITERS:
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        cells = next(reader, [])
        splits.append(_Split(delimiter, cells, layout.names_in(cells)))
    headers = [split for split in splits if _is_header(split, layout)]
    return max(
        headers or splits, key=lambda each: (len(each.names), each.delimiter != " ")
    )


def _is_header(split: _Split, layout: Layout) -> bool:
    if not layout.is_header(split.names):
        return False
    if split.delimiter == " ":
        # A title line can contain column names too, but among many other words.
        return 3 * len(split.names) > 2 * len(split.cells)
    return True


def _without_open_quotes(lines: list[str]) -> list[str]:
    """Replace each line that has an unclosed quotation mark with `?`.

    In a log no cell spans two lines, so only that line is damaged.
    """
    return [
        "?" if line.count('"') % 2 and _OPEN_QUOTE.search(line) else line
        for line in lines
    ]


def _rows(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    if delimiter == " ":
        return _quoted_rows([line.strip() for line in lines], delimiter, first_line)
    if any('"' in line for line in lines):
        return _quoted_rows(lines, delimiter, first_line)
    # With no quotation marks, a plain split is right and much faster.
    return [
        Row(number, line.split(delimiter))
        for number, line in enumerate(lines, first_line)
    ]


def _quoted_rows(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    """Read rows whose cells may be quoted, and may then run over several lines."""
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    rows = []
    start = first_line
    try:
        for cells in reader:
            next_start = first_line + reader.line_num
            if next_start > start + 1 and _swallows_rows(cells, delimiter):
                raise _unclosed_quote(start)
            rows.append(Row(start, cells))
            start = next_start
    except csv.Error:
        raise _unclosed_quote(start) from None
    return rows


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) > 3 for cell in cells)


def _unclosed_quote(line: int) -> InputError:
    return InputError(
        "a quotation mark is never closed, or a cell is far too long. Correct the line",
        line,
    )
