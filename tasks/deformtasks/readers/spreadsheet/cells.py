"""What a single cell looks like, before it is known what its column means."""

from __future__ import annotations

import math
import re

from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.text import PLAIN_SIGNS

_NUMBER = re.compile(r"'?[-+]?[.,]?[0-9][0-9., ']*([eE][-+]?[0-9]{1,3})?")
_LONGEST_DATE = 50  # characters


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
    """Return the number in `cell`, whose last comma or point is decimal, or NaN."""
    text = re.sub(r"[ ']", "", cell.translate(PLAIN_SIGNS)).replace(",", ".")
    whole, mark, decimals = text.rpartition(".")
    try:
        return float(whole.replace(".", "") + mark + decimals)
    except ValueError:
        return math.nan
