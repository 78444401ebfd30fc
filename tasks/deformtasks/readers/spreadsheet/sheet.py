"""A table as named columns of text, whether it came from a CSV file or a workbook."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from deformtasks.errors import Faults, InputError, NoReadings
from deformtasks.text import refuse_wide

from .header import Header, Layout, Row, read_header
from .vocabulary import DOUBTFUL, squeezed, unit_of

_NUMBERED_NAME = re.compile(r"# ?[0-9]+[A-Za-z]?")
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|suma|mean|average|Σ):?", re.IGNORECASE
)
_RARE = 0.1  # as a share of the rows


@dataclass(frozen=True)
class Sheet:
    """The rows of data under a header. `name in sheet` says whether a column is there.

    Attributes
    ----------
    header_line, lines : int, and list of int
        The line of the header in the file, and that of each row.
    header : list of str
        The title of every column, known or not.
    cells : list of sequence of str
        The cells of every column, known or not.
    columns : dict of str to sequence of str
        The cells of each known column, by its name.
    units : dict of str to str
        The unit of each known column, which is empty if the file names none.
    places : dict of str to int
        The position of each known column in `header` and `cells`.
    open_column : str or None
        The known column in which the file ends without a line end, if there is one.
        Its last cell may have been cut short.
    spoilt : list of int
        The lines of a log that were left out, because they could not be read.
    totals : list of int
        The lines at its end that were left out, because they sum up the others.
    skipped : set of int
        The positions of the columns that are understood, and are not needed.
    delimiter, units_row : str, and list of str
        What separates the cells of a text, and the cells of any row of units.
    """

    header_line: int
    lines: list[int]
    header: list[str]
    cells: list[Sequence[str]]
    columns: dict[str, Sequence[str]]
    units: dict[str, str]
    places: dict[str, int]
    open_column: str | None = None
    spoilt: list[int] = field(default_factory=list)
    totals: list[int] = field(default_factory=list)
    skipped: frozenset[int] = frozenset()
    delimiter: str = ""
    units_row: list[str] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def title(self, name: str) -> str:
        """Return the title of a column that the sheet has, as it is written."""
        return self.header[self.places[name]]

    def text(self, name: str) -> Sequence[str]:
        """Return a column's cells, which are all blank if there is no such column."""
        return self.columns.get(name) or [""] * len(self.lines)

    def filled_places(self) -> set[int]:
        """Return the positions of the columns that are not blank throughout."""
        distinct = {id(column): column for column in self.cells}
        filled = {key for key, column in distinct.items() if any(column)}
        return {place for place, each in enumerate(self.cells) if id(each) in filled}

    def with_column(self, name: str, cells: Sequence[str]) -> Sheet:
        """Return a copy with one more column."""
        return replace(
            self,
            header=[*self.header, name],
            cells=[*self.cells, cells],
            columns=self.columns | {name: cells},
            units=self.units | {name: ""},
            places=self.places | {name: len(self.header)},
        )

    def without_columns(self, *names: str) -> Sheet:
        """Return a copy in which these columns are ignored."""
        gone = {self.places[name] for name in names if name in self}
        places = {name: at for name, at in self.places.items() if at not in gone}
        return replace(
            self,
            places=places,
            columns={name: self.columns[name] for name in places},
            skipped=self.skipped | gone,
            open_column=self.open_column if self.open_column in places else None,
        )

    def without(self, rows: set[int]) -> Sheet:
        """Return a copy without the rows at these positions.

        Their lines are added to `spoilt`.
        """
        if not rows:
            return self
        whole: list[Sequence[str]] = list(self.cells)
        # A station may be written only once, for the rows below it too.
        for name in {"from", "from_height"} & self.places.keys():
            column = whole[self.places[name]] = list(whole[self.places[name]])
            for row in sorted(rows - {len(column) - 1}):
                column[row + 1] = column[row + 1] or column[row]
        kept = [row for row in range(len(self.lines)) if row not in rows]
        distinct = {id(column): column for column in whole}  # blank ones share a list
        shorter = {key: [each[row] for row in kept] for key, each in distinct.items()}
        cells: list[Sequence[str]] = [shorter[id(column)] for column in whole]
        return replace(
            self,
            lines=[self.lines[row] for row in kept],
            cells=cells,
            columns={name: cells[place] for name, place in self.places.items()},
            spoilt=sorted([*self.spoilt, *(self.lines[row] for row in rows)]),
        )

    @property
    def doubtful(self) -> list[str]:
        """The titles of ignored columns that look like measurements."""
        known = {*self.places.values(), *self.skipped}
        has_hours = "hour" in map(squeezed, self.header)
        return [
            title
            for place, title in enumerate(self.header)
            if place not in known
            and DOUBTFUL.search(title)
            and not (has_hours and squeezed(title) in ("min", "sec"))
            and re.match(r"-?[0-9]", self.cells[place][0])
        ]


def build_sheet(
    header_row: Row,
    rows: list[Row],
    layout: Layout,
    delimiter: str = "",
    unended: bool = False,
    is_log: bool = False,
) -> Sheet:
    """Turn rows into columns, without empty rows, comments and repeated headers.

    The first row may hold the units of the columns. `unended` says that the last row
    has no line end, and so may be cut off. In a log, rows of the wrong length are left
    out, provided that some are right.
    """
    header = read_header(header_row, layout)
    width = len(header.titles)
    units, units_row = header.units, []
    if rows and _holds_only_units(rows[0].cells[:width]):
        units = units | _units_in(rows[0], header)
        units_row, rows = rows[0].cells, rows[1:]

    written = [cell.strip() for cell in header_row.cells]
    data = [row for row in rows if _is_data(row.cells, written)]
    _refuse_other_header(data, written, layout)
    spoilt = _odd_lines(data, width) if is_log else set()
    if spoilt:
        data = [row for row in data if row.line not in spoilt]
    if not data:
        raise NoReadings(
            "there is a header, but no row under it. Is the file complete?",
            header_row.line,
        )
    totals = _total_rows(data, header)
    data = data[: len(data) - len(totals)]
    cells = _columns(data, width, delimiter)
    open_column = None
    if unended and data[-1] is rows[-1]:
        _refuse_short_last_row(rows, width)
        names = {place: name for name, place in header.places.items()}
        open_column = names.get(width - 1)

    return Sheet(
        header_line=header_row.line,
        lines=[row.line for row in data],
        header=header.titles,
        cells=cells,
        columns={name: cells[place] for name, place in header.places.items()},
        units=units,
        places=header.places,
        open_column=open_column,
        spoilt=sorted(spoilt),
        totals=[row.line for row in totals],
        delimiter=delimiter,
        units_row=units_row,
    )


def only_sheet(sheets: list[Sheet]) -> Sheet:
    """Return a file's only sheet, or raise InputError at the header of a second."""
    if len(sheets) > 1:
        raise _other_header(sheets[1].header_line)
    return sheets[0]


def _other_header(line: int) -> InputError:
    return InputError(
        "this header differs from the one above. Give each table a file of its own",
        line,
    )


def _refuse_other_header(rows: list[Row], titles: list[str], layout: Layout) -> None:
    known = set(titles) - {""}
    for row in rows:
        is_alike = len(known.intersection(row.cells)) > 1
        if is_alike and layout.is_header(layout.names_in(row.cells)):
            raise _other_header(row.line)


def _total_rows(rows: list[Row], header: Header) -> list[Row]:
    """The last rows, if they sum up the others and name no point."""
    places = [header.places[n] for n in ("from", "to", "point") if n in header.places]

    def is_total(row: Row) -> bool:
        first = next(cell for cell in map(str.strip, row.cells) if cell)
        names = {row.cells[place].strip() for place in places if place < len(row.cells)}
        return bool(_TOTAL.fullmatch(first)) and names <= {"", first}

    return list(takewhile(is_total, reversed(rows[1:])))[::-1]


def _columns(rows: list[Row], width: int, delimiter: str) -> list[Sequence[str]]:
    """Transpose rows into columns. Those that no row reaches share one blank list."""
    with Faults() as faults:
        for row in (row for row in rows if len(row.cells) > width):
            with faults.noted():
                _refuse_long_row(row, width, delimiter)
    reached = min(max(len(row.cells) for row in rows), width)
    refuse_wide(len(rows), reached)
    fitted = (
        row.cells
        if len(row.cells) == reached
        else (row.cells + [""] * reached)[:reached]
        for row in rows
    )
    columns: list[Sequence[str]] = [list(map(str.strip, each)) for each in zip(*fitted)]
    return columns + [[""] * len(rows)] * (width - reached)


def _odd_lines(rows: list[Row], width: int) -> set[int]:
    """The lines of the wrong length. A power failure can cut a line or join two."""
    long = {row.line for row in rows if "".join(row.cells[width:]).strip()}
    short = {row.line for row in rows if len(row.cells) < width}
    if len(long) == len(rows):
        return set()  # the header is wrong
    # Frequent short rows are not faults: some programs omit trailing blank cells.
    return long | short if len(short) <= max(_RARE * len(rows), 1) < len(rows) else long


def _holds_only_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return bool(filled) and all(unit_of(cell) for cell in filled)


def _units_in(row: Row, header: Header) -> dict[str, str]:
    units = {}
    for name, place in header.places.items():
        unit = unit_of(row.cells[place]) if place < len(row.cells) else None
        if unit:
            units[name] = unit
    return units


def _is_data(cells: list[str], titles: list[str]) -> bool:
    """Whether a row is not an empty line, a repeated header or a comment."""
    if not "".join(cells).strip():
        return False
    first = cells[0].strip()
    if first == titles[0] and [cell.strip() for cell in cells] == titles:
        return False
    if first.startswith("#"):
        # A full row that starts with a point's name, such as #4, is not a comment.
        return len(cells) >= len(titles) and bool(_NUMBERED_NAME.fullmatch(first))
    return True


def _refuse_long_row(row: Row, width: int, delimiter: str) -> None:
    if "".join(row.cells[width:]).strip():
        advice = "Correct it"
        if delimiter == ",":
            advice = "Is there a decimal comma? Then separate the cells by ;"
        raise InputError(
            f"{len(row.cells)} cells under a header of {width}. {advice}", row.line
        )


def _refuse_short_last_row(rows: list[Row], width: int) -> None:
    """Raise InputError if only the last row is short, because it was then cut off.

    A program that omits trailing blank cells does so in other rows too.
    """
    last = rows[-1]
    if len(last.cells) == width:
        return
    if all(len(row.cells) >= width for row in rows[:-1] if row.cells):
        raise InputError("the file is cut off in this line. Copy it again", last.line)
