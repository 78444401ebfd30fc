"""What a single cell looks like, before it is known what its column means."""

from __future__ import annotations

import datetime as dt
import math
import re

from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.text import PLAIN_SIGNS

_NUMBER = re.compile(r"'?[-+]?[.,]?[0-9][0-9., ']*([eE][-+]?[0-9]{1,3})?")
_LONGEST_DATE = 50  # characters
# Days since 1900 as Excel counts them, for the years 1982 to 2064.
_SERIAL_DAY = re.compile(r"[345]\d{4}([.,]\d+)?")
_DAY_ZERO = dt.datetime(1899, 12, 30)


def is_number(cell: str) -> bool:
    """Return whether `cell` is written like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.translate(PLAIN_SIGNS)))


def is_date(cell: str) -> bool:
    """Return whether `cell` is meant as a date, though it may be an impossible one."""
    cell = cell.strip()
    if len(cell) > _LONGEST_DATE or re.fullmatch(r"[0-9]*[.,][0-9]+", cell):
        return False
    try:
        stamp = find_date(cell, "UTC", "dmy")
    except InputError:
        return True
    return stamp is not None and stamp.whole


def rough_number(cell: str) -> float:
    """Parse a number whose last comma or point is the decimal mark, or return NaN."""
    text = re.sub(r"[ ']", "", cell.translate(PLAIN_SIGNS)).replace(",", ".")
    whole, mark, decimals = text.rpartition(".")
    try:
        return float(whole.replace(".", "") + mark + decimals)
    except ValueError:
        return math.nan


def negated(cell: str) -> str:
    """Return the number in `cell` with the other sign."""
    return cell[1:] if cell[0] in "-−–" else "-" + cell.removeprefix("+")


def serial_date(cell: str) -> str | None:
    """Convert an Excel serial date to ISO format. Return None for any other cell."""
    if not _SERIAL_DAY.fullmatch(cell):
        return None
    seconds = round(float(cell.replace(",", ".")) * 86400)
    written = (_DAY_ZERO + dt.timedelta(seconds=seconds)).isoformat()
    return written.removesuffix("T00:00:00")
