"""A site's own record of the weather, from a sensor beside the instrument."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError
from deformtasks.site.config import InputSettings

from .growing import whole_lines
from .spreadsheet.delimited import text_sheet
from .spreadsheet.finding import side_table
from .spreadsheet.header import Layout
from .spreadsheet.times import read_times, required_seconds, time_cells
from .spreadsheet.values import Values
from .spreadsheet.vocabulary import CONDITION_COLUMNS
from .spreadsheet.weather import PLAUSIBLE, UNITS, WEATHER_LASTS, read_weather
from .spreadsheet.workbook import is_workbook
from .survey import WEATHER_COLUMNS


@dataclass(frozen=True, eq=False)
class Weather:
    """The weather over time.

    Attributes
    ----------
    readings : dict of str to tuple of array
        For the `temperature`, the `pressure` and the `humidity`: the times in seconds
        since 1970, which ascend, and the values in °C, hPa and percent.
    """

    readings: dict[str, tuple[Array, Array]]

    def at(self, times: Array) -> dict[str, Array]:
        """Interpolate the weather at times in seconds since 1970.

        A value is NaN if no reading is within WEATHER_LASTS of its time.
        """
        return {
            name: _interpolated(times, *self.readings[name]) for name in WEATHER_COLUMNS
        }

    def around(self, start: float, end: float) -> Weather:
        """Keep only what `at` needs for the times from `start` to `end`."""
        readings = {}
        for name, (times, values) in self.readings.items():
            first = max(int(np.searchsorted(times, start, "right")) - 1, 0)
            last = int(np.searchsorted(times, end)) + 1
            readings[name] = times[first:last], values[first:last]
        return Weather(readings)


def _interpolated(wanted: Array, times: Array, values: Array) -> Array:
    if not len(times):
        return np.full(len(wanted), np.nan)
    after = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    before = (after - 1).clip(0)
    distance = np.minimum(np.abs(times[after] - wanted), np.abs(times[before] - wanted))
    return np.where(distance <= WEATHER_LASTS, np.interp(wanted, times, values), np.nan)


def read_weather_file(data: bytes, settings: InputSettings) -> Weather:
    """Read the file that `corrections.weather` names. It may still be growing.

    It is a CSV file or a workbook with a time, a temperature, a pressure and optionally
    a humidity. Implausible values are dropped.
    """
    layout = Layout(
        CONDITION_COLUMNS,
        is_header=lambda names: "time" in names,
        expected="time, temperature and pressure",
        renamed=settings.columns,
    )
    if is_workbook(data):
        sheet = side_table(data, layout, settings)
    else:
        text = whole_lines(data, settings.encoding).text
        sheet = text_sheet(text, layout, is_log=True)
    times = read_times(sheet, time_cells(sheet), settings)
    # Drop rows with no time, such as a sensor's error messages. If they are half of the
    # rows or more, keep them, so that `required_seconds` reports the fault.
    if 2 * np.isnan(times.seconds).sum() < len(times.seconds):
        sheet = sheet.without(set(np.flatnonzero(np.isnan(times.seconds)).tolist()))
    seconds = required_seconds(Values(sheet, settings))
    order = np.argsort(seconds, kind="stable")
    columns = read_weather(sheet)

    readings = {}
    for name in WEATHER_COLUMNS:
        low, high = PLAUSIBLE[name]
        column = columns.get(name, np.full(len(order), np.nan))[order]
        plausible = (low <= column) & (column <= high)
        if not plausible.any() and name != "humidity":
            raise InputError(
                f"there is no {name} from {low} to {high} {UNITS[name]}. Name its "
                f"column, with the unit if that is another: {name} [{UNITS[name]}]"
            )
        readings[name] = seconds[order][plausible], column[plausible]
    return Weather(readings)
