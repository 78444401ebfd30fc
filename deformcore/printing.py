"""How results print: in a few lines on a terminal, and as a table in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
from numpy.typing import NDArray

_ROWS_PRINTED, _ROWS_IN_A_NOTEBOOK = 6, 60
_AXES = ("east", "north", "height")

Columns = Mapping[str, Sequence[object]]


class Printed:
    """A base class for results that print as a headline and a row for each point."""

    def _summary(self) -> tuple[str, Columns]:
        raise NotImplementedError

    def _shown(self, most: int) -> tuple[str, list[list[str]]]:
        headline, columns = self._summary()
        rows = [list(map(str, row)) for row in zip(*columns.values())]
        if len(rows) > most:
            headline += f" The first {most} of {len(rows)} points:"
        return headline, [list(columns), *rows[:most]]

    def __repr__(self) -> str:
        headline, rows = self._shown(_ROWS_PRINTED)
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        return "\n".join([headline, *lines])

    def _repr_html_(self) -> str:
        headline, (titles, *rows) = self._shown(_ROWS_IN_A_NOTEBOOK)
        lines = [_html_row("th", titles), *(_html_row("td", row) for row in rows)]
        return f"<p>{escape(headline)}</p><table>{''.join(lines)}</table>"


def _html_row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def by_axis(title: str, values: NDArray, decimals: int) -> dict[str, list[str]]:
    """Format a column for each axis with data. The axis name fills {} in `title`."""
    return {
        title.format(axis): [f"{value:z.{decimals}f}" for value in column]
        for axis, column in zip(_AXES, values.T)
        if np.isfinite(column).any()
    }
