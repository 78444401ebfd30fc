"""Correct raw distances for the weather, the prism and the instrument's scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from deformcore.network import LENGTHS, Array
from deformtasks.errors import InputError, located
from deformtasks.readers.spreadsheet.weather import PLAUSIBLE, UNITS
from deformtasks.readers.survey import WEATHER_COLUMNS, Survey
from deformtasks.site.config import CorrectionSettings
from deformtasks.survey.columns import Columns
from deformtasks.survey.setting import Setting

from .air import weather_ppm

# In percent. At 20 °C, assuming it causes an error of at most 0.6 ppm.
_USUAL_HUMIDITY = 60.0


def corrected_distances(
    table: Columns,
    books: Sequence[Survey],
    setting: Setting,
    corrections: CorrectionSettings,
) -> tuple[Array, list[str]]:
    """Correct for the weather, then the prism constant, then the scale.

    `table` and `books` are as in `merging.Merged`. Returns the values of all readings,
    of which only distances change, and warnings. Raises InputError if the weather is
    needed but unknown.
    """
    is_distance = np.isin(table["kind"], LENGTHS)
    ppm, notes = _weather_of_all(table, books, setting, corrections)
    wanted = _prism_constants(table["to"], setting, corrections)
    recorded = table["prism"]
    replaced = is_distance & (np.abs(wanted - recorded) > 1e-5) & (recorded != 0)
    if replaced.any():
        row = table.row(np.argmax(replaced))
        cause = (
            f"the site's prism constant takes the place of the file's "
            f"{1e3 * row['prism']:g} mm."
        )
        notes.append(located(cause, int(row["line"]), row["file"]))
    prism = np.nan_to_num(np.where(np.isnan(wanted), recorded, wanted))
    prism -= np.nan_to_num(recorded) * table["prism_applied"]
    scale = 1 + corrections.scale_ppm / 1e6
    value = table["value"]
    corrected = (value * (1 + ppm / 1e6) + prism) * scale
    return np.where(is_distance, corrected, value), notes


def _weather_of_all(
    table: Columns,
    books: Sequence[Survey],
    setting: Setting,
    corrections: CorrectionSettings,
) -> tuple[Array, list[str]]:
    """The ppm still to add to each row. The site's weather overrides a file's."""
    if corrections.weather == "applied":
        return np.zeros(len(table)), []
    ppm = np.nan_to_num(table["ppm"])
    notes: list[str] = []
    if corrections.weather is None:
        return ppm, notes
    wanted = np.isin(table["kind"], LENGTHS) & ~table["excluded"]
    if setting.weather is None:
        wanted &= ~table["weather_applied"] & np.isnan(table["ppm"])
        has_weather = np.array([book.has_weather for book in books])[table["book"]]
        notes += [
            f"{file} has no temperature and pressure, so its distances are taken "
            "as corrected for the weather."
            for file in dict.fromkeys(table["file"][wanted & ~has_weather])
        ]
        wanted &= has_weather
    if wanted.any():
        ppm[wanted], remarks = _weather_ppm(table.take(wanted), setting, corrections)
        notes += remarks
    # The site's weather takes the place of what was typed into the instrument.
    if (again := wanted & table["weather_applied"]).any():
        ppm[again] -= np.nan_to_num(_ppm_in(table.take(again), corrections))
    return ppm, notes


def _prism_constants(
    targets: Array, setting: Setting, corrections: CorrectionSettings
) -> Array | float:
    """Each target's own constant in metres, else the site's, else NaN."""
    usual = corrections.prism_constant_mm / 1e3 or np.nan
    listed = setting.listed or {}
    own = {name: at.prism for name, at in listed.items() if not np.isnan(at.prism)}
    if not own:
        return usual
    return np.array([own.get(target, usual) for target in targets])


def _weather_ppm(
    distances: Columns, setting: Setting, corrections: CorrectionSettings
) -> tuple[Array, list[str]]:
    if setting.weather is None:
        air, notes = _air_beside(distances)
    else:
        times = np.nan_to_num(distances["time"], nan=setting.time or np.nan)
        air, notes = setting.weather.at(times), []
        unknown = np.isnan(air["temperature"] + air["pressure"])
        if unknown.any():
            raise _error_at(
                distances.row(np.argmax(unknown)),
                f"{corrections.weather} has no temperature and pressure within 3 hours "
                "of this distance. Add them, or check the reading's time",
            )
    return _ppm_in(air, corrections), notes


def _ppm_in(
    air: Mapping[str, Array] | Columns, corrections: CorrectionSettings
) -> Array:
    return weather_ppm(
        air["temperature"],
        air["pressure"],
        np.nan_to_num(air["humidity"], nan=_USUAL_HUMIDITY),
        corrections.wavelength_nm,
        corrections.reference_index,
    )


def _air_beside(distances: Columns) -> tuple[dict[str, Array], list[str]]:
    """The weather in the readings. Gaps get the station's median, else the epoch's."""
    air = {}
    notes = []
    for name in WEATHER_COLUMNS:
        low, high = PLAUSIBLE[name]
        values = distances[name]
        values = np.where((low <= values) & (values <= high), values, np.nan)
        gaps = int(np.isnan(values).sum())
        if gaps == len(values) and name != "humidity":
            raise _error_at(
                distances.row(0),
                f"no distance of this epoch has a {name} from {low} to {high} "
                f"{UNITS[name]}. Check the sensor and the column's unit, or name a "
                "file in corrections.weather",
            )
        if 0 < gaps < len(values):
            column = pd.Series(values)
            column = column.fillna(
                column.groupby(distances["from"]).transform("median")
            )
            values = column.fillna(column.median()).to_numpy()
            notes.append(
                f"Some distances have no plausible {name}, and take that of the others."
            )
        air[name] = values
    return air, notes


def _error_at(reading: Mapping[str, Any], cause: str) -> InputError:
    return InputError(cause, int(reading["line"]), reading["file"])
