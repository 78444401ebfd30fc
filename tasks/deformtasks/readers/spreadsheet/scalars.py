"""Observations that are a single number: angles, distances and height differences."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array, Kind
from deformtasks.errors import quoted
from deformtasks.units import (
    ANGLE_TYPES,
    ANGLE_UNITS,
    FULL_ANGLE_UNITS,
    LENGTH_UNITS,
    SMALL_UNIT,
)

from .angles import read_angles
from .batches import Batch
from .values import Values
from .vocabulary import unit_of


@dataclass(frozen=True, eq=False)
class RowGroup:
    """Rows that can be read together, because their `type` and `unit` are the same.

    `word` is their type as it is written, which may be blank. `rows` holds their
    positions in the sheet.
    """

    word: str
    unit: str | None
    rows: Array


def row_groups(values: Values) -> Iterator[RowGroup]:
    """Group the rows by `type` and `unit`, in order of first appearance."""
    sheet = values.sheet
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, word_and_unit in enumerate(zip(sheet.text("type"), sheet.text("unit"))):
        groups[word_and_unit].append(row)
    for (word, unit), rows in groups.items():
        if unit and unit_of(unit) is None:
            raise values.error(
                f"the unit {quoted(unit)} is not read. Use m, gon, deg or dms", rows[0]
            )
        yield RowGroup(word, unit_of(unit), np.array(rows))


def read_scalars(values: Values, name: str, column: str, group: RowGroup) -> Batch:
    """Read an observation of type `name` and its sigma from each row of a group.

    The results are in metres or radians. Unless its header says otherwise, a sigma is
    taken to be in mm, mgon or seconds of arc, to suit the value's unit.
    """
    rows = group.rows
    suitable_units = FULL_ANGLE_UNITS if name in ANGLE_TYPES else LENGTH_UNITS
    if group.unit and group.unit not in suitable_units:
        raise values.error(f"{group.unit} is no unit for {name}. Correct it", rows[0])

    if name in ANGLE_TYPES:
        angles = read_angles(values, column, rows, name, group.unit)
        value = angles.radians
        unit = angles.unit
        sizes = ANGLE_UNITS
    else:
        value = _lengths(values, name, column, group)
        unit = "m"
        sizes = LENGTH_UNITS
    sigma_unit = values.unit_size("sigma", sizes, default=sizes[SMALL_UNIT[unit]])
    sigma = values.numbers("sigma", rows) * sigma_unit
    return Batch(Kind[name.upper()], rows, value, sigma, unit)


def _lengths(values: Values, name: str, column: str, group: RowGroup) -> Array:
    """Lengths in metres. The unit of the rows overrides that of the header."""
    numbers = values.numbers(column, group.rows, name)
    header_size = values.unit_size(column, LENGTH_UNITS, default=1.0)
    return numbers * (LENGTH_UNITS[group.unit] if group.unit else header_size)
