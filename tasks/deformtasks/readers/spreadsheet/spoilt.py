"""The rows of a log that hold no reading: a logger's errors, and garbled lines.

One such row must not block all of the station's later readings.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.readers.sexagesimal import sexagesimal
from deformtasks.units import LENGTH_UNITS

from .cells import is_number
from .sheet import Sheet
from .vocabulary import MEASURED_COLUMNS, NUMERIC_COLUMNS

_ANGLES = ("direction", "angle", "azimuth", "zenith")
_NEVER_NEGATIVE = ("zenith", "slope_distance", "distance")
_FULL_CIRCLE = 400.01  # in any unit
_FAR = 1.0  # m
_BLANK = re.compile(r"|[-–—]|#?n/?a|nan|null|none", re.IGNORECASE)


def spoilt_rows(sheet: Sheet) -> set[int]:
    """Return the positions of the rows that cannot be a measurement.

    If all rows are like that, none is returned: the fault is then in the layout, and
    reading the sheet will report it.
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
    spoilt |= _no_position(sheet, numbers)
    if "from" in sheet and "type" not in sheet and "to" in sheet:
        spoilt |= np.array(sheet.text("from"), object) == sheet.text("to")
    names = zip(sheet.text("to"), sheet.text("point"))
    if "to" in sheet or "point" in sheet:
        spoilt |= np.array([not (target or point) for target, point in names])

    if spoilt.all():
        return set()
    return set(np.flatnonzero(spoilt).tolist())


def _no_position(sheet: Sheet, numbers: dict[str, Array]) -> Array:
    """Mark the rows whose coordinates are incomplete or a placeholder.

    A row is incomplete if it has only one plan coordinate. A placeholder has the same
    value on every axis (zero, if there are only heights), and lies far from the point's
    other rows.
    """
    plan = [name for name in ("east", "north", "x", "y") if name in numbers][:2]
    axes = plan + [name for name in ("height",) if name in numbers]
    if not axes or any(name in numbers for name in (*MEASURED_COLUMNS, "value")):
        return np.zeros(len(sheet.lines), bool)
    table = pd.DataFrame({axis: numbers[axis] for axis in axes})
    is_half = table[plan].isna().any(axis=1) & table[plan].notna().any(axis=1)
    is_filler = table.eq(table[axes[0]] if plan else 0, axis=0).all(axis=1)
    points = np.array(sheet.text("point" if "point" in sheet else "to"), object)
    others = table.mask(is_filler | is_half, axis=0).groupby(points)
    gaps = [
        (rows - table).abs().max(axis=1) for rows in (others.ffill(), others.bfill())
    ]
    gap = np.fmin(*gaps) * LENGTH_UNITS.get(sheet.units[axes[0]], 1.0)
    # A series of changes starts from zero, and may be in millimetres without saying so.
    is_first = ~pd.Series(points).duplicated()
    is_start = is_first & (table[axes[0]] == 0) & is_filler[is_first].all()
    return (is_half | (is_filler & ~is_start & (gap > _FAR))).to_numpy()


def _rough_numbers(cells: Sequence[str]) -> Array:
    """Parse cells roughly, for checks only. A blank is NaN, and other text is inf."""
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
    # A number with a thousands separator is valid, so return a value that passes.
    return 1.0 if is_number(cell) and cell.count(".") < 2 else np.inf
