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
        The instrument computes this distance and this height difference, with a
        curvature correction of its own. They count only without the raw values.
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
class Dials:
    """What holds for all sights until it is changed. `Observation` explains these."""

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
        """Change some of them, but not to `values` that are NaN."""
        vars(self).update({k: v for k, v in values.items() if not math.isnan(v)})
