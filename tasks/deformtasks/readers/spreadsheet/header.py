"""Recognise a table's header row, and find the known columns in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from deformtasks.errors import InputError, quoted
from deformtasks.text import MOST_COLUMNS

from .vocabulary import meaning_of, squeezed, title_and_unit

# The header is looked for in so many lines at the top of a file.
HEADER_LINES = 60


@dataclass(slots=True)
class Row:
    """A row's cells as they are written, and the line on which it starts (from 1)."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """What one kind of table should hold.

    Attributes
    ----------
    columns : dict of str to str
        The standard column name for each synonym, from `vocabulary`.
    is_header : callable
        Says whether a row that names these columns is the header.
    expected : str
        The columns that are needed, in the words of an error message.
    renamed : mapping of str to str
        The setting `input.columns`, if it applies to this kind of table.
    """

    columns: dict[str, str]
    is_header: Callable[[set[str]], bool]
    expected: str
    renamed: Mapping[str, str] = field(default_factory=dict)

    def translated(self, cells: Sequence[str]) -> list[str]:
        """Rename a header's titles as `input.columns` says.

        A title becomes blank if the config skips it, or gives its meaning to another
        column.
        """
        titles = [cell.strip() for cell in cells]
        if not self.renamed:
            return _with_distance_named(titles)
        ours = {
            squeezed(theirs) or theirs: name for theirs, name in self.renamed.items()
        }
        named = [_renamed(title, ours) for title in titles]
        # A date and a time of day may stand in two columns.
        taken = {meaning_of(name, self.columns).name for name in filter(None, named)}
        taken -= {None, "time"}
        left = ["" if meaning_of(t, self.columns).name in taken else t for t in titles]
        titles = [title if name is None else name for title, name in zip(left, named)]
        return _with_distance_named(titles)

    def names_in(self, cells: Sequence[str]) -> set[str]:
        """Return the known columns that a row would name if it were the header."""
        titles = self.translated(cells[:MOST_COLUMNS])
        names = (meaning_of(title, self.columns).name for title in titles)
        return {name for name in names if name}


def _with_distance_named(titles: list[str]) -> list[str]:
    """Beside `Hz` and `V`, Leica's `D` is the slope distance."""
    bare = [squeezed(title_and_unit(title[:100])[0]) for title in titles]
    if not {"hz", "v", "d"} <= set(bare) or {"sd", "slopedistance"} & set(bare):
        return titles
    return [f"S{title}" if word == "d" else title for title, word in zip(titles, bare)]


def _renamed(title: str, ours: Mapping[str, str]) -> str | None:
    """The config's name for a title, with the title's unit unless it gives its own."""
    title = title[:100]
    whole = ours.get(squeezed(title) or title)
    bare, unit = title_and_unit(title)
    name = ours.get(squeezed(bare)) if whole is None else whole
    if name and unit and not title_and_unit(name)[1]:
        return f"{name} [{unit}]"
    return name


@dataclass(frozen=True)
class Header:
    """A header row that has been understood.

    Attributes
    ----------
    titles : list of str
        Every column's title, as it is written or as the config renames it.
    places : dict of str to int
        The position of each known column, by its name.
    units : dict of str to str
        The unit in the title of each known column, which is empty if there is none.
    """

    titles: list[str]
    places: dict[str, int]
    units: dict[str, str]


def read_header(row: Row, layout: Layout) -> Header:
    """Find the known columns in a header row.

    If two titles mean the same column, the one that equals its standard name is used.
    """
    if len(row.cells) > MOST_COLUMNS:
        raise InputError(
            f"more than the limit of {MOST_COLUMNS:,} columns. Remove those not needed",
            row.line,
        )
    titles = layout.translated(row.cells)
    places: dict[str, int] = {}
    units: dict[str, str] = {}
    for place, title in enumerate(titles):
        meaning = meaning_of(title, layout.columns)
        name = meaning.name
        if name is None:
            continue
        if name in places and _earlier_wins(
            titles[places[name]], title, name, row.line
        ):
            continue
        places[name] = place
        units[name] = meaning.unit or ""
        if name in ("value", "direction", "zenith"):
            _refuse_split_angle(titles[place + 1 : place + 3], row.line)
    return Header(titles, places, units)


class NoHeader(InputError):
    """No row of a table names the columns that are needed."""


def no_header_error(layout: Layout, rows: list[Row]) -> NoHeader:
    """Make the error for a missing header, at the row that names the most columns."""
    best = max(
        rows, key=lambda row: len(layout.names_in(row.cells)), default=Row(1, [])
    )
    names = sorted(layout.names_in(best.cells))
    found = f"found only {', '.join(names)}" if names else "found none of them"
    return NoHeader(
        f"no header row with {layout.expected}: {found}. Name the columns", best.line
    )


def _earlier_wins(earlier: str, later: str, name: str, line: int) -> bool:
    earlier_is_exact = squeezed(earlier) == squeezed(name)
    later_is_exact = squeezed(later) == squeezed(name)
    if earlier_is_exact == later_is_exact:
        raise InputError(
            f"the columns {quoted(earlier)} and {quoted(later)} both mean {name}. "
            "Remove or rename one",
            line,
        )
    return earlier_is_exact


def _refuse_split_angle(next_titles: list[str], line: int) -> None:
    if squeezed("".join(next_titles)) in ("minsec", "ms"):
        raise InputError(
            "the angles are split over three columns. Join them, as in 314-59-58.6",
            line,
        )
