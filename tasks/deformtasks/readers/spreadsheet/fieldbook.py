"""The wide form of a sheet: a field book, with a column for each type of observation.

A field book relies on conventions. A blank cell may repeat the one above it, and what a
column means depends on its neighbours. `spelled_out` makes all that explicit, and
`read_fieldbook` then reads the columns as they stand.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deformcore.network import LENGTHS, Array
from deformtasks.errors import InputError

from .batches import Batch, Batches
from .scalars import read_scalars, row_groups
from .sheet import Sheet
from .triples import add_triples
from .values import Values
from .vocabulary import MEASURED_COLUMNS, squeezed


def spelled_out(sheet: Sheet) -> Sheet:
    """Return a copy of a field book with its conventions made explicit.

    The copy has the station and the heights on every row, columns that are named for
    what they hold, and none of the values that the instrument only computed. Raises
    InputError if a column or a blank target height is ambiguous.
    """
    if "from" in sheet:
        sheet = _with_blanks_filled(sheet)
    if _holds_vectors(sheet):
        return sheet
    sheet = _with_levelling_names(sheet)
    sheet = _with_angles_named(sheet)
    _refuse_unclear_distance(sheet)
    return _without_computed_values(sheet)


def read_fieldbook(values: Values) -> Batches:
    """Read a field book's sights, or else its vectors or its coordinates.

    The sheet must come from `spelled_out`.
    """
    sheet = values.sheet
    names = [name for name in MEASURED_COLUMNS if name in sheet]
    batches = Batches()
    if _holds_vectors(sheet):
        add_triples(batches, values, "vector", values.all_rows)
    elif not names:
        add_triples(batches, values, "coordinates", values.all_rows)
    else:
        if len(names) > 1:
            _refuse_shared_column(sheet, "sigma", "use [precision]")
            _refuse_shared_column(sheet, "unit", "name the units in the header")
        for name in names:
            for group in row_groups(values):
                batch = read_scalars(values, name, column=name, group=group)
                batches.add(_only_measured(batch))
    return batches


def _holds_vectors(sheet: Sheet) -> bool:
    return ("d_east" in sheet or "d_x" in sheet) and "direction" not in sheet


def _refuse_shared_column(sheet: Sheet, column: str, remedy: str) -> None:
    if any(sheet.text(column)):
        raise InputError(
            f"one {column} cannot serve a row of several types. Remove it, and {remedy}"
        )


def _only_measured(batch: Batch) -> Batch:
    """Drop empty cells and distances of 0, which were not measured."""
    keep = ~np.isnan(batch.value)
    if batch.kind in LENGTHS:
        keep &= batch.value != 0
    return replace(
        batch, rows=batch.rows[keep], value=batch.value[keep], sigma=batch.sigma[keep]
    )


def _with_blanks_filled(sheet: Sheet) -> Sheet:
    """Repeat what is written once for a set-up: the station, and the heights."""
    stations = list(sheet.text("from"))
    instrument_heights = list(sheet.text("from_height"))
    target_heights = list(sheet.text("to_height"))
    targets = [to or point for to, point in zip(sheet.text("to"), sheet.text("point"))]
    last_heights: dict[str, str] = {}  # of each target within the set-up
    for row, target in enumerate(targets):
        same_set_up = row > 0 and stations[row] in ("", stations[row - 1])
        if same_set_up:
            stations[row] = stations[row - 1]
            if not instrument_heights[row]:
                instrument_heights[row] = instrument_heights[row - 1]
        else:
            last_heights = {}

        if target_heights[row]:
            last_heights[target] = target_heights[row]
        elif target in last_heights:
            target_heights[row] = last_heights[target]
        elif last_heights:
            _refuse_unclear_height(sheet, row, last_heights)
    filled = {
        "from": stations,
        "from_height": instrument_heights,
        "to_height": target_heights,
    }
    return replace(sheet, columns=sheet.columns | filled)


def _refuse_unclear_height(sheet: Sheet, row: int, others: dict[str, str]) -> None:
    others_are_raised = any(height.strip("0.,") for height in others.values())
    height_matters = any(
        name in sheet and sheet.columns[name][row]
        for name in ("zenith", "slope_distance")
    )
    if others_are_raised and height_matters:
        raise InputError(
            "the target height is blank: is it 0, or as above? Fill it in",
            sheet.lines[row],
        )


def _with_levelling_names(sheet: Sheet) -> Sheet:
    """In a levelling book, a distance is the line's length, and sd is its sigma."""
    has_angles = any(name in sheet for name in ("direction", "zenith", "azimuth"))
    if has_angles or "height_difference" not in sheet:
        return sheet
    if "distance" in sheet and "length" not in sheet:
        sheet = _renamed(sheet, "distance", "length")
    if _title_starts(sheet, "slope_distance", "sd") and "sigma" not in sheet:
        sheet = _renamed(sheet, "slope_distance", "sigma")
    return sheet


def _with_angles_named(sheet: Sheet) -> Sheet:
    """Beside a backsight, a `horizontal angle` is an angle, not a direction."""
    if "direction" not in sheet or not any(sheet.text("back")):
        return sheet
    if "angle" not in squeezed(sheet.title("direction")):
        raise InputError(
            "with a backsight, hz could be a direction or an angle. "
            "Remove one, or name it angle"
        )
    return _renamed(sheet, "direction", "angle")


def _refuse_unclear_distance(sheet: Sheet) -> None:
    may_be_slope = "zenith" in sheet and "slope_distance" not in sheet
    if may_be_slope and _title_starts(sheet, "distance", "dist"):
        raise InputError(
            "beside a zenith angle, a distance could be slope or horizontal. "
            "Name the column sd or hd"
        )


def _without_computed_values(sheet: Sheet) -> Sheet:
    """Blank the computed values: any two of v, sd, hd and dh give the other two."""

    def filled(name: str) -> Array:
        return np.array([bool(cell) for cell in sheet.text(name)])

    has_zenith = filled("zenith")
    has_distance = filled("distance")
    raw = has_zenith & filled("slope_distance")
    computed = {
        "distance": raw,
        "height_difference": raw | (has_zenith & has_distance),
        "slope_distance": ~raw & has_distance & filled("height_difference"),
    }
    columns = dict(sheet.columns)
    for name, is_computed in computed.items():
        if name in sheet:
            cells = zip(sheet.columns[name], is_computed.tolist())
            columns[name] = ["" if skip else cell for cell, skip in cells]
    return replace(sheet, columns=columns)


def _title_starts(sheet: Sheet, name: str, start: str) -> bool:
    return name in sheet and squeezed(sheet.title(name)).startswith(start)


def _renamed(sheet: Sheet, old: str, new: str) -> Sheet:
    columns = dict(sheet.columns)
    columns[new] = columns.pop(old)
    units = dict(sheet.units)
    units[new] = units.pop(old)
    return replace(sheet, columns=columns, units=units)
