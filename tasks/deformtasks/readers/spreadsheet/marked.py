"""What a worksheet's values do not show: merged cells, and formulas with no value."""

from __future__ import annotations

import io
import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

from defusedxml.ElementTree import iterparse

from .cells import is_number
from .header import Row

_MAY_SHARE = re.compile(r"from_height|to_height|sigma")
_HAS_ANY = re.compile(rb"[<:](f[ >/]|mergeCell )")


class Cell(NamedTuple):
    """A cell's name such as B7, its row number, and its column counted from 0."""

    name: str
    line: int
    place: int


@dataclass
class Marked:
    """The corners of merged ranges, and the formulas that have no saved value."""

    merged: list[tuple[Cell, Cell]] = field(default_factory=list)
    unsaved: list[Cell] = field(default_factory=list)

    def filled(self, rows: list[Row], below: int, names: list[str]) -> list[Row]:
        """Copy the value of each merged range into all its rows.

        Only ranges under the line `below` are filled. `names` holds each column's
        meaning, or "" if the column is not read. A row with no value of its own is part
        of the record above it, and stays empty. A number also fills the range's other
        columns, if they are all instrument heights, target heights or sigmas.
        """
        if not (self.merged and rows):
            return rows
        records = {
            row.line
            for row in rows
            if any(name and cell for name, cell in zip(names, row.cells))
        }
        rows = [Row(row.line, list(row.cells)) for row in rows]
        lines = [row.line for row in rows]
        for first, last in self.merged:
            covered = rows[
                bisect_left(lines, first.line) : bisect_right(lines, last.line)
            ]
            if first.line <= below or not covered or covered[0].line != first.line:
                continue
            value = "".join(covered[0].cells[first.place : first.place + 1])
            spanned = names[first.place : last.place + 1]
            is_shared = is_number(value) and all(map(_MAY_SHARE.match, spanned))
            end = first.place + (max(len(spanned), 1) if is_shared else 1)
            for row in covered:
                if value and row.line in records:
                    row.cells += [""] * (end - len(row.cells))
                    row.cells[first.place : end] = [value] * (end - first.place)
        return rows


def marked_in(xml: bytes, asks_to_compute: bool) -> Marked:
    """Find the merged cells and the formulas with no value in a worksheet's XML.

    `asks_to_compute` says that the workbook asks to be recalculated when it is opened.
    """
    marked = Marked()
    if not _HAS_ANY.search(xml):
        return marked
    zeros, has_results = [], False
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            first, _, last = element.get("ref").partition(":")
            marked.merged.append((_cell(first), _cell(last or first)))
        elif tag == "c" and element.get("r") and element.find("{*}f") is not None:
            value = element.findtext("{*}v")
            if value == "0":
                zeros.append(_cell(element.get("r")))
            elif value or (value == "" and element.get("t") == "str"):
                has_results = True
            else:
                marked.unsaved.append(_cell(element.get("r")))
        elif tag == "row":
            element.clear()
    # Some libraries write 0 for every formula, and leave the computing to Excel.
    if asks_to_compute and not has_results:
        marked.unsaved += zeros
    return marked


def _cell(name: str) -> Cell:
    from openpyxl.utils.cell import coordinate_to_tuple

    line, column = coordinate_to_tuple(name.replace("$", ""))
    return Cell(name, line, column - 1)
