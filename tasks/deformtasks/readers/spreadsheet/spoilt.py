"""The rows of a log that hold no reading: a logger's errors, and garbled lines.

One such row must not hold up all that a station measures after it.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from deformcore.network import Array
from deformtasks.readers.sexagesimal import sexagesimal

from .cells import is_number
from .sheet import Sheet
from .vocabulary import NUMERIC_COLUMNS

_ANGLES = ("direction", "angle", "azimuth", "zenith")
_NEVER_NEGATIVE = ("zenith", "slope_distance", "distance")
_FULL_CIRCLE = 400.01  # in any unit
_BLANK = re.compile(r"|[-–—]|#?n/?a|nan|null|none", re.IGNORECASE)


def spoilt_rows(sheet: Sheet) -> set[int]:
    """Find the rows that cannot be a measurement.

    Parameters
    ----------
    sheet : Sheet
        The log.

    Returns
    -------
    set of int
        Their positions. There are none if most rows are like that, since the fault
        then lies in the layout, and reading the sheet will name it.
    """
    spoilt = np.zeros(len(sheet.lines), bool)
    numbers = {}
    for name in NUMERIC_COLUMNS:
        if name in sheet:
            numbers[name] = _rough_numbers(sheet.text(name))
            spoilt |= np.isinf(numbers[name])
    for name, column in numbers.items():
        if name in _ANGLES:
            spoilt |= np.abs(column) > _FULL_CIRCLE
        if name in _NEVER_NEGATIVE:
            spoilt |= column < 0
    # Loggers write zeros or blanks for a target that they did not find.
    if "zenith" in numbers:
        distance = numbers.get("slope_distance", np.zeros(len(spoilt)))
        spoilt |= (numbers["zenith"] == 0) & (np.nan_to_num(distance) == 0)
    if "from" not in sheet or "value" in sheet:
        spoilt |= np.isnan(list(numbers.values())).all(axis=0)
    names = zip(sheet.text("to"), sheet.text("point"))
    if "to" in sheet or "point" in sheet:
        spoilt |= np.array([not (target or point) for target, point in names])

    if 2 * spoilt.sum() > len(spoilt):
        return set()
    return set(np.flatnonzero(spoilt).tolist())


def _rough_numbers(cells: Sequence[str]) -> Array:
    """Near enough to judge by. A blank is NaN, and what is no number is infinite."""
    with contextlib.suppress(ValueError):
        return np.array([float(cell) if cell else np.nan for cell in cells])
    return np.array([_rough_number(cell) for cell in cells])


def _rough_number(cell: str) -> float:
    with contextlib.suppress(ValueError):
        return float(cell.replace(",", "."))
    if _BLANK.fullmatch(cell):
        return np.nan
    try:
        angle = sexagesimal(cell)
    except ValueError:
        return np.inf
    if angle is not None:
        return angle
    # A number with a thousands separator is right, whatever its size.
    return 1.0 if is_number(cell) and cell.count(".") < 2 else np.inf
