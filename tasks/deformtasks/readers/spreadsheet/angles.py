"""Read angles from a sheet, and check that they fit the stated unit."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformtasks.readers.sexagesimal import sexagesimal
from deformtasks.units import DEGREE, FULL_ANGLE_UNITS, GON

from .values import Values

_MORE_THAN_A_NUMBER = re.compile(r"[^-+0-9.,eE\n]|[0-9]-")
_QUESTION = "Is input.angle_unit right?"
# About one decimal angle in three looks like DDD.MMSS by chance. The chance that this
# many independent ones all do is one in ten million.
_ENOUGH_TO_SUSPECT_DMMSS = 16
# A simulated or reduced reading may exceed the full circle by this, in gon or degrees.
_PAST_THE_CIRCLE = 0.01


@dataclass(frozen=True, eq=False)
class Angles:
    """Angles in radians (NaN if blank), and the unit to publish: `gon` or `deg`."""

    radians: Array
    unit: str


def read_angles(
    values: Values, column: str, rows: Array, label: str, unit: str | None = None
) -> Angles:
    """Read some cells of a column as angles.

    `unit` is the unit that the rows name. Without it the header's unit applies, or else
    that of the settings. Cells such as `314-59-58.6` need no unit. `label` names a cell
    in an error message.
    """

    def refuse(wrong: Array, among: Array, problem: str) -> None:
        values.refuse(wrong, among, f"{label} {{}} {problem}. {_QUESTION}", column)

    unit = _unit(values, column, unit)
    angles = _sexagesimal_cells(values, column, rows, label)
    is_dms = ~np.isnan(angles)
    if unit == "gon":
        refuse(is_dms, rows, "is in d-m-s, not gon")

    plain_rows = rows[~is_dms]
    plain = values.numbers(column, plain_rows, label)
    filled = ~np.isnan(plain)
    if unit is None and not is_dms.any():
        cause = 'the angles name no unit. Set input.angle_unit: "gon", "deg" or "dms"'
        values.refuse(filled, rows, cause)
    if unit in ("dms", None):
        refuse(plain % 1 > 0, plain_rows, "is not like 314-59-58.6")
    elif unit == "dmmss":
        unpacked = _unpack(plain)
        refuse(filled & ~unpacked.possible, plain_rows, "is no DDD.MMSS")
        plain = np.copysign(unpacked.degrees, plain)
    elif unit == "deg" and _look_packed(plain[filled]):
        raise values.error(
            'every angle looks like DDD.MMSS. If so, set input.angle_unit = "dmmss"',
            rows[0],
        )
    angles[~is_dms] = plain

    if unit == "gon":
        refuse(np.abs(angles) > 400 + _PAST_THE_CIRCLE, rows, "is over 400 gon")
        return Angles(angles * GON, "gon")
    refuse(np.abs(angles) > 360 + _PAST_THE_CIRCLE, rows, "is over 360 degrees")
    return Angles(angles * DEGREE, "deg")


def _unit(values: Values, column: str, unit_of_rows: str | None) -> str | None:
    unit_of_header = values.header_unit(column)
    named = unit_of_rows or unit_of_header
    return named if named in FULL_ANGLE_UNITS else values.settings.angle_unit


def _sexagesimal_cells(values: Values, column: str, rows: Array, label: str) -> Array:
    """Degrees for the cells that are written in d-m-s, and NaN for the others."""
    cells = values.cells(column, rows)
    degrees = np.full(len(rows), np.nan)
    if not _MORE_THAN_A_NUMBER.search("\n".join(cells)):
        return degrees
    for place, cell in enumerate(cells):
        try:
            angle = sexagesimal(cell)
        except ValueError:
            raise values.error(
                f"{label} {cell} has minutes or seconds over 60. Correct it",
                rows[place],
            ) from None
        if angle is not None:
            degrees[place] = angle
    return degrees


@dataclass(frozen=True, eq=False)
class _Unpacked:
    """Numbers interpreted as DDD.MMSS, without their signs."""

    degrees: Array
    mmss: Array
    seconds: Array
    possible: Array


def _unpack(numbers: Array) -> _Unpacked:
    whole, mmss = np.divmod(np.round(np.abs(numbers) * 1e4, 6), 1e4)
    minutes, seconds = np.divmod(mmss, 100)
    return _Unpacked(
        degrees=whole + minutes / 60 + seconds / 3600,
        mmss=mmss,
        seconds=seconds,
        possible=(minutes < 60) & (seconds < 60),
    )


def _look_packed(numbers: Array) -> bool:
    unpacked = _unpack(numbers)
    if not unpacked.possible.all():
        return False
    # Round numbers and repeats prove nothing, so only different minutes are counted.
    minutes = np.round(unpacked.mmss[unpacked.seconds > 0], -2)
    return len(np.unique(minutes)) >= _ENOUGH_TO_SUSPECT_DMMSS
