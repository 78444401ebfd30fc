"""Notice a file that was cut off in the middle of its last number."""

from __future__ import annotations

import re
from collections.abc import Sequence

from deformtasks.errors import InputError, quoted

from .sheet import Sheet
from .vocabulary import NUMERIC_COLUMNS

_DECIMALS = re.compile(r"[.,]([0-9]*)$")


def refuse_cut_number(sheet: Sheet, types: Sequence[str]) -> None:
    """Raise InputError if a file with no final line end stops within its last cell.

    That cell is compared with those above it in rows of the same type. It is cut off if
    they are all filled, and it is blank or a shorter number.
    """
    column = sheet.open_column
    if column is None:
        return
    *others, last = (
        cell for cell, word in zip(sheet.columns[column], types) if word == types[-1]
    )
    if len(others) < 2 or not all(others) or last in others:
        return
    numeric = column in NUMERIC_COLUMNS or column.startswith(("sigma", "corr", "cov"))
    if not last or (numeric and _is_shorter(last, others)):
        raise InputError(
            f"the file looks cut off in this line, at {quoted(last)}. "
            "Copy it again; if it is whole, end the line",
            sheet.lines[-1],
        )


def _is_shorter(last: str, others: list[str]) -> bool:
    if _decimals(last) < min(map(_decimals, others)):
        return True
    all_alike = len(set(others)) == 1
    return all_alike and others[0].startswith(last)


def _decimals(cell: str) -> int:
    """The number of digits after the decimal mark, or -1 if there is no mark."""
    match = _DECIMALS.search(cell)
    return len(match[1]) if match else -1
