"""Sheets that name no station, or that have computed columns or settlements."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from deformtasks.errors import InputError
from deformtasks.readers.survey import NO_STATION, Listed
from deformtasks.site.config import InputSettings

from .cells import negated, rough_number
from .sheet import Sheet
from .values import Values
from .vocabulary import squeezed, title_and_unit

_SIGHTED = ("direction", "zenith", "slope_distance")
_DISPLACEMENTS = ("d_east", "d_north", "d_height", "d_x", "d_y", "d_z")
_ANOTHER_STATION = 1.0  # metres
_CLEAR_HEAVE = 0.003  # metres


def in_plain_terms(sheet: Sheet, settings: InputSettings) -> Sheet:
    """Add missing station names, drop computed columns, and convert settlements.

    Raises InputError if the unit or the sign of the settlements is unclear.
    """
    if "station_east" in sheet and "from_height" in sheet:
        title, _ = title_and_unit(sheet.title("from_height"))
        if squeezed(title) == "stationheight":  # GeoMoS means its elevation
            sheet = sheet.without_columns("from_height")
    if "from" in sheet or "type" in sheet:
        return sheet
    if any(name in sheet for name in _SIGHTED):
        return sheet.with_column("from", _stations(Values(sheet, settings)))
    sheet = sheet.without_columns(*_DISPLACEMENTS, "height_difference")
    if "settlement" in sheet and "height" not in sheet:
        return _settlements_as_heights(sheet, settings)
    return sheet


def _stations(values: Values) -> list[str]:
    """Name each row's station. Different station coordinates give different names."""
    sheet, name = values.sheet, values.settings.station
    if "station_east" not in sheet or "station_north" not in sheet:
        return [name or NO_STATION] * len(sheet.lines)
    places = np.column_stack(
        [
            [rough_number(cell) for cell in sheet.text(axis)]
            for axis in ("station_east", "station_north")
        ]
    )
    names = np.full(len(places), name or NO_STATION, object)
    waiting = np.isfinite(places).all(axis=1)
    while waiting.any():
        east, north = place = places[waiting.argmax()]
        near = waiting & (np.abs(places - place) < _ANOTHER_STATION).all(axis=1)
        if name and near.all():
            break
        names[near] = f"{name or NO_STATION} at {east:.0f} {north:.0f}"
        waiting &= ~near
    return names.tolist()


def _settlements_as_heights(sheet: Sheet, settings: InputSettings) -> Sheet:
    if not sheet.units["settlement"]:
        raise InputError(
            "the settlements have no unit. Give the title one, as in settlement [mm]",
            sheet.header_line,
        )
    cells = sheet.text("settlement")
    values = Values(sheet, settings)
    down = np.nan_to_num(values.lengths("settlement", values.all_rows))
    is_told = any(re.match("settle", name) for name in settings.columns.values())
    if -down.min() > max(down.max(), _CLEAR_HEAVE) and not is_told:
        raise InputError(
            "these settlements are negative: do they count up or down? Under "
            f'[input.columns], set "{sheet.title("settlement")}" to "height" for up, '
            'or to "settlement" for down',
            sheet.lines[down.argmin()],
        )
    heights = [negated(cell) if re.search(r"\d", cell) else cell for cell in cells]
    sheet = sheet.with_column("height", heights)
    return replace(sheet, units=sheet.units | {"height": sheet.units["settlement"]})


def recorded_points(values: Values) -> dict[str, Listed]:
    """Return each target's first coordinates, if the sheet has them beside sights."""
    sheet = values.sheet
    if not all(name in sheet for name in ("direction", "east", "north")):
        return {}
    targets = np.array(sheet.text("to" if "to" in sheet else "point"), object)
    names, rows = np.unique(targets, return_index=True)
    places = [values.lengths(axis, rows) for axis in ("east", "north", "height")]
    return {
        name: Listed(tuple(place))
        for name, place in zip(names.tolist(), np.transpose(places).tolist())
        if np.isfinite(place[:2]).all()
    }
