"""One pointing of a total station, and the settings under which it was taken."""

from __future__ import annotations

import math
from dataclasses import dataclass

Place = tuple[float, float, float]


@dataclass(slots=True)
class Sight:
    """One pointing, in metres and radians, with NaN for what was not measured.

    Attributes
    ----------
    line, target
        Where it is in the file, and what was sighted.
    unit
        The unit in which to publish its angles: `gon` or `deg`.
    direction, zenith, slope
        The readings of both circles, and the slope distance.
    horizontal, rise
        The horizontal distance and the height difference that the instrument computed,
        with its own curvature correction. Used only if the raw values are missing.
    """

    line: int
    target: str
    unit: str
    direction: float = math.nan
    zenith: float = math.nan
    slope: float = math.nan
    horizontal: float = math.nan
    rise: float = math.nan


@dataclass
class InstrumentSettings:
    """The settings that apply to every sight until they are changed.

    `Observation` describes the fields.
    """

    from_height: float = 0.0
    to_height: float = 0.0
    time: float = math.nan
    temperature: float = math.nan
    pressure: float = math.nan
    weather_applied: bool = False
    ppm: float = math.nan
    prism: float = math.nan
    prism_applied: bool = True

    def set(self, **values: float) -> None:
        """Update the given fields, ignoring values that are NaN."""
        vars(self).update({k: v for k, v in values.items() if not math.isnan(v)})
