"""The long form of a sheet, in which each row names its type and holds one value."""

from __future__ import annotations

import numpy as np

from deformcore.network import Array, Kind, listing
from deformtasks.errors import InputError, quoted
from deformtasks.units import ANGLE_TYPES, ANGLE_UNITS, LENGTH_UNITS, SMALL_UNIT, TYPES

from .batches import Batch, Batches
from .scalars import RowGroup, read_scalars, row_groups
from .sheet import Sheet
from .triples import TRIPLE_KINDS, add_triples
from .values import Values
from .vocabulary import TYPE_WORDS, squeezed


def is_long_form(sheet: Sheet) -> bool:
    """Return whether the rows name their types. If not, the sheet is a field book."""
    if "type" not in sheet:
        return False
    if "value" in sheet:
        return True
    # With no value column, `type` may be something else, such as the kind of prism.
    return any(squeezed(word) in TYPE_WORDS for word in set(sheet.text("type")))


def read_long_form(values: Values, planned: bool) -> Batches:
    """Read each row as the type that it names. Planned sights have the value NaN."""
    batches = Batches()
    for group in row_groups(values):
        name = _type_of(group, values)
        if planned:
            _add_planned(batches, values, name, group.rows)
        elif name in TRIPLE_KINDS:
            add_triples(batches, values, name, group.rows)
        else:
            _require_values(values.sheet)
            batches.add(read_scalars(values, name, "value", group))
    return batches


def _require_values(sheet: Sheet) -> None:
    if "value" in sheet:
        return
    others = sorted(sheet.filled_places() - set(sheet.places.values()))
    titles = listing([quoted(sheet.header[place]) for place in others], 5)
    advice = f"If it is one of {titles}, rename that" if others else "Add it"
    raise InputError(f"the header has no column value. {advice}", sheet.header_line)


def _type_of(group: RowGroup, values: Values) -> str:
    name = TYPE_WORDS.get(squeezed(group.word))
    if name is None:
        raise values.error(
            f"{quoted(group.word)} is no observation type. Use {', '.join(TYPES)}",
            group.rows[0],
        )
    if name in TRIPLE_KINDS and group.unit not in (None, "m"):
        raise values.error(
            f"name the unit of a {name} row in the header, as in d_east [mm]",
            group.rows[0],
        )
    return name


def _add_planned(batches: Batches, values: Values, name: str, rows: Array) -> None:
    sigma = values.numbers("sigma", rows)
    unit = "m"
    sizes = LENGTH_UNITS
    if name in ANGLE_TYPES:
        angle_unit = values.settings.angle_unit
        if angle_unit is None and values.header_unit("sigma") not in ANGLE_UNITS:
            cause = "this sigma has no unit. Set input.angle_unit"
            values.refuse(~np.isnan(sigma), rows, cause)
        unit = "gon" if angle_unit == "gon" else "deg"
        sizes = ANGLE_UNITS
    sigma = sigma * values.unit_size("sigma", sizes, default=sizes[SMALL_UNIT[unit]])
    kinds = TRIPLE_KINDS[name] if name in TRIPLE_KINDS else (Kind[name.upper()],)
    for kind in kinds:
        batches.add(Batch(kind, rows, np.full(len(rows), np.nan), sigma, unit))
