"""Some successive readings of one sensor, with all that its alarms may watch."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from deformcore.network import Array
from deformcore.series.result import Estimate
from deformtasks.readers.sensors.listed import Sensor
from deformtasks.units import DAY

_SLACK = 1.02  # a reading that comes a little late is still within a rate's window
_WINDOWS = 64


def reading_id(seconds: float, has_clock: bool, timezone: str) -> str:
    """Write a reading's time as the id of a cycle is written."""
    local = dt.datetime.fromtimestamp(seconds, ZoneInfo(timezone))
    if not has_clock:
        return local.date().isoformat()
    return f"{local:%Y-%m-%dT%H%M%S}" if local.second else f"{local:%Y-%m-%dT%H%M}"


@dataclass(frozen=True, eq=False)
class Readings:
    """The readings. Each array has an entry for each, unless it says otherwise.

    Attributes
    ----------
    sensor, timezone
        Whose they are, and the site's time zone.
    first
        The number of the first among all the sensor's readings.
    seconds, has_clock, value
        Their times since 1970, whether those have a time of day, and their values.
    earlier
        The times and the values of some readings before them: (2, readings).
    is_rezeroed, change
        Whether the first of them re-zeroes the sensor, and the changes since its zero.
    irreversible, residual
        Those parts, each with the sigma of its fit.
    noise
        The sigma of one reading about the fit.
    """

    sensor: Sensor
    timezone: str
    first: int
    seconds: Array
    has_clock: Array
    value: Array
    earlier: Array
    is_rezeroed: bool
    change: Array
    irreversible: Estimate
    residual: Estimate
    noise: Array
    _rates: dict[float, Estimate] = field(default_factory=dict, init=False)

    def id_of(self, row: int) -> str:
        """Return the id of one reading."""
        return reading_id(self.seconds[row], self.has_clock[row], self.timezone)

    def rate(self, window: float) -> Estimate:
        """Return the rates per day, with their sigmas by the stated precision."""
        if window not in self._rates:  # the limits and the table ask for the same ones
            self._rates[window] = self._fit_rate(window)
        return self._rates[window]

    def _fit_rate(self, window: float) -> Estimate:
        seconds, values = np.hstack([self.earlier, [self.seconds, self.value]])
        slope, sigma = (
            a[self.earlier.shape[1] :] for a in rates(seconds, values, window)
        )
        return Estimate(slope, self.sensor.sigma * sigma)


def rates(seconds: Array, values: Array, window: float) -> Estimate:
    """Return the slope, per day, of a line through the `window` up to each reading.

    As for a point, the reading before the window is taken too if the others span less
    than half of it. The sigmas are for readings with a sigma of 1.
    """
    first = np.searchsorted(seconds, seconds - _SLACK * window)
    first = (first - (seconds - seconds[first] < window / 2)).clip(0)
    slope, spread = np.full((2, len(seconds)), np.nan)
    # Running sums lose their precision, so they restart after some windows.
    length = _WINDOWS * max(window, DAY)
    starts = np.unique(seconds // length, return_index=True)[1]
    for start, stop in pairwise([*starts, len(seconds)]):
        own, lead = slice(start, stop), first[start:stop].min()
        t = (seconds[lead:stop] - seconds[lead]) / DAY
        y = values[lead:stop] - values[lead]
        sums = np.pad(np.cumsum([t**0, t, y, t * t, t * y], axis=1), ((0, 0), (1, 0)))
        n, st, sy, stt, sty = sums[:, start - lead + 1 :] - sums[:, first[own] - lead]
        spread[own] = np.where(n > 1, (stt - st * st / n).clip(1e-12), np.nan)
        slope[own] = (sty - st * sy / n) / spread[own]
    return Estimate(slope, spread**-0.5)


def needed_later(seconds: Array, window: float, readings: int) -> slice:
    """Return the latest readings: at least so many, and all that a rate will need."""
    start = int(np.searchsorted(seconds, seconds[-1] - _SLACK * window)) - 1
    return slice(max(min(start, len(seconds) - readings), 0), None)
