"""What the numbers in a table of points by dates are: their axis, unit and sign."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from statistics import median

from deformtasks.errors import InputError
from deformtasks.readers.spreadsheet.cells import negated, rough_number
from deformtasks.readers.spreadsheet.vocabulary import title_and_unit, unit_of
from deformtasks.units import LENGTH_UNITS

from .grid import DatedCell, DatedTable, axis_of

_UNIT_IN_TITLE = re.compile(
    r"(?:[(\[]|\bin |\bunits?:? |[,/_] ?)\s*(?P<unit>[a-z]+)\s*(?:[)\]]|[.,;]|$)",
    re.IGNORECASE,
)
_DOWNWARD = re.compile(r"settle|subsid", re.IGNORECASE)
_SIDEWAYS = re.compile(r"horizontal|lateral|converg|easting|northing", re.IGNORECASE)
_INCREMENTS = re.compile(
    r"increment|(since|from) (the )?(previous|last)", re.IGNORECASE
)
# A value this far from zero is a level, not a change of level.
_LEVEL = 10.0
_SAY = "Write under [input.columns]:"


def explained(grid: DatedTable, told: str) -> list[DatedCell]:
    """Give every value its axis and its unit, make upward positive, and drop gaps.

    `told` is the config's entry for `value`, such as `settlement [mm]`, or "". Raises
    InputError if the table is ambiguous.
    """
    entries = _without_gaps(grid.entries)
    if not entries:
        return []
    name, told_unit = title_and_unit(told)
    title = " ".join(grid.titles)
    are_changes = not any(
        rough_number(entry.text) for entry in entries if entry.date == entries[0].date
    )
    unit = _common_unit(grid, entries, told_unit, are_changes)
    _refuse_mixed_columns(entries, grid.line)
    if _INCREMENTS.search(title):
        raise InputError(
            "by its title, this table gives each survey's change since the one before. "
            "Give the totals since the first",
            grid.line,
        )
    if not name and not entries[0].axis:
        _refuse_unclear_direction(entries, title, are_changes or unit != "m", grid.line)
    downward = _DOWNWARD.search(name)
    return [
        replace(
            entry,
            text=negated(entry.text) if downward else entry.text,
            axis=entry.axis or axis_of(name) or "height",
            unit=entry.unit or unit,
        )
        for entry in entries
    ]


def _series(entries: list[DatedCell]) -> dict[tuple[str, str], list[float]]:
    series = defaultdict(list)
    for entry in entries:
        series[entry.point, entry.axis].append(rough_number(entry.text))
    return series


def _without_gaps(entries: list[DatedCell]) -> list[DatedCell]:
    """A gap is a blank, a dash, a word such as "blocked", or a zero among levels."""
    entries = [entry for entry in entries if re.search(r"\d", entry.text)]
    levels = set()
    for key, values in _series(entries).items():
        sizes = [abs(value) for value in values if value]
        is_steady = len(sizes) > 1 and max(sizes) < 1.01 * min(sizes)
        if is_steady and min(sizes) > 1 and values[0]:
            levels.add(key)
    return [
        entry
        for entry in entries
        if rough_number(entry.text) or (entry.point, entry.axis) not in levels
    ]


def _common_unit(
    grid: DatedTable, entries: list[DatedCell], told: str, are_changes: bool
) -> str:
    """The unit of the values that have none of their own."""
    own = {entry.unit for entry in entries}
    if "" not in own:
        return entries[0].unit
    found = [m["unit"] for text in grid.titles for m in _UNIT_IN_TITLE.finditer(text)]
    named = {unit_of(word) for word in ([told] if told else [*found, *grid.titles])}
    lengths = sorted(name for name in named if name in LENGTH_UNITS)
    if len(lengths) > 1 or (not lengths and (are_changes or len(own - {"m"}) > 1)):
        raise InputError(
            f"the unit of this table of points by dates is unclear. {_SAY} "
            'value = "height [m]" if its numbers are metres, or "height [mm]" if they '
            "are millimetres",
            grid.line,
        )
    return lengths[0] if lengths else "m"


def _refuse_mixed_columns(entries: list[DatedCell], line: int) -> None:
    series = [values for values in _series(entries).values() if len(values) > 1]
    mixed = [
        abs(first) > _LEVEL and abs(second) < abs(first) / 2
        for first, second, *_ in series
    ]
    if 2 * sum(mixed) > len(mixed):
        raise InputError(
            "the first date seems to have levels, and the later ones changes. "
            "Give levels throughout, or write 0 for the first date",
            line,
        )


def _refuse_unclear_direction(
    entries: list[DatedCell], title: str, may_be_changes: bool, line: int
) -> None:
    if _SIDEWAYS.search(title):
        raise InputError(
            "by its title, this table has no heights. Give each point an east and a "
            "north; or, to follow the values as if they were heights, write under "
            '[input.columns]: value = "height"',
            line,
        )
    values = [value for entry in entries if (value := rough_number(entry.text))]
    if may_be_changes and _DOWNWARD.search(title) and median(values or [0]) > 0:
        raise InputError(
            f"these settlements are positive: do they count up or down? {_SAY} "
            'value = "height" for up, or "settlement" for down',
            line,
        )
