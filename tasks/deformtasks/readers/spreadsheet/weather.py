"""The columns of a sheet that give the weather.

They are read leniently: a failed sensor must not cause a survey to be refused, and most
sites do not use these columns.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.units import HECTOPASCALS, HOUR

from .cells import rough_number
from .sheet import Sheet
from .vocabulary import WEATHER_WORDS, squeezed, title_and_unit

# A weather reading is valid for this many seconds before and after its time.
WEATHER_LASTS = 3 * HOUR
UNITS = {"temperature": "°C", "pressure": "hPa", "humidity": "%"}
PLAUSIBLE = {"temperature": (-60, 70), "pressure": (450, 1250), "humidity": (0, 100)}

# What to add to a value in each unit, and what to multiply the sum by.
_CONVERSIONS = {
    "temperature": {
        **dict.fromkeys(("", "c", "degc", "celsius", "oc"), (0.0, 1.0)),
        **dict.fromkeys(("f", "degf", "fahrenheit", "of"), (-32.0, 5 / 9)),
        **dict.fromkeys(("k", "kelvin"), (-273.15, 1.0)),
    },
    "pressure": {
        **dict.fromkeys(("", "hpa", "mbar", "mb"), (0.0, 1.0)),
        **dict.fromkeys(("mmhg", "torr"), (0.0, HECTOPASCALS["mmHg"])),
        "inhg": (0.0, HECTOPASCALS["inHg"]),
        "kpa": (0.0, 10.0),
        "pa": (0.0, 0.01),
    },
    "humidity": dict.fromkeys(("", "pct", "percent", "rh"), (0.0, 1.0)),
}
_LAST_WORD = re.compile(r"(?P<title>.+?)(?: in)?[ _/]+(?P<unit>[^ _/]+)")
# No reflector stands so high, in metres.
_TALLEST_POLE = 10


def weather_places(sheet: Sheet) -> dict[str, tuple[int, str]]:
    """Return the position and the unit of each weather column that the sheet has."""
    found: dict[str, tuple[int, str]] = {}
    for place, title in enumerate(sheet.header):
        name, unit = _meaning(title[:100])
        if name and (name not in found or squeezed(title).startswith(name)):
            found[name] = place, unit
    # RH is also the height of a reflector.
    place, _ = found.get("humidity", (-1, ""))
    if place == sheet.places.get("to_height"):
        values = _numbers(sheet.cells[place])
        is_percent = "%" in sheet.header[place] or (
            not sheet.units["to_height"]
            and ((values > _TALLEST_POLE) & (values <= 100)).any()
        )
        if "temperature" not in found or not is_percent:
            del found["humidity"]
    return found


def is_weather(title: str) -> bool:
    """Return whether a column with this `title` gives the weather."""
    return _meaning(title)[0] is not None


def _meaning(title: str) -> tuple[str | None, str]:
    bare, unit = title_and_unit(title)
    name = WEATHER_WORDS.get(squeezed(bare))
    if name:
        return name, squeezed(unit)
    if match := _LAST_WORD.fullmatch(title):
        name = WEATHER_WORDS.get(squeezed(match["title"]))
        if name and squeezed(match["unit"]) in _CONVERSIONS[name]:
            return name, squeezed(match["unit"])
    return None, ""


def read_weather(sheet: Sheet) -> dict[str, Array]:
    """Read the weather columns that the sheet has, converted to UNITS.

    A cell that is not a number is NaN, and so is a whole column in an unknown unit.
    """
    columns = {}
    for name, (place, unit) in weather_places(sheet).items():
        offset, factor = _CONVERSIONS[name].get(unit, (np.nan, np.nan))
        columns[name] = (_numbers(sheet.cells[place]) + offset) * factor
    return columns


def _numbers(cells: Sequence[str]) -> Array:
    codes, distinct = pd.factorize(np.array(cells, object))
    return np.array([rough_number(text) for text in distinct])[codes]
