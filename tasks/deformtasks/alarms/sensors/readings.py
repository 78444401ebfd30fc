"""Some successive readings of one sensor, with all that its alarms may watch."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from deformcore.network import Array
from deformcore.series.result import Estimate
from deformtasks.inputs.terms import DAY
from deformtasks.readers.sensors.listed import Sensor

_SLACK = 1.02  # a reading that comes a little late is still within a rate's window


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
    is_zero, change
        Whether each re-zeroes the sensor, and its change since the latest that did.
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
    is_zero: Array
    change: Array
    irreversible: Estimate
    residual: Estimate
    noise: Array

    def id_of(self, row: int) -> str:
        """Return the id of one reading."""
        return reading_id(self.seconds[row], self.has_clock[row], self.timezone)

    def rate(self, window: float) -> Estimate:
        """Return the slope, per day, of a line through the `window` up to each reading.

        As for a point, the reading before the window is taken too if the others span
        less than half of it. The sigma is by the stated precision.
        """
        seconds, values = np.hstack([self.earlier, [self.seconds, self.value]])
        last = np.arange(self.earlier.shape[1], len(seconds))
        first = np.searchsorted(seconds, self.seconds - _SLACK * window)
        first = (first - (self.seconds - seconds[first] < window / 2)).clip(0)
        slope, spread = np.full((2, len(last)), np.nan)
        # Running sums lose their precision, so they restart every few hundred windows.
        starts = np.unique(self.seconds // (256 * window), return_index=True)[1]
        for rows in np.split(np.arange(len(last)), starts[1:]):
            start, stop = first[rows].min(), last[rows[-1]] + 1
            t = (seconds[start:stop] - seconds[start]) / DAY
            y = values[start:stop] - values[start]
            sums = np.pad(
                np.cumsum([t**0, t, y, t * t, t * y], axis=1), ((0, 0), (1, 0))
            )
            n, st, sy, stt, sty = (
                sums[:, last[rows] + 1 - start] - sums[:, first[rows] - start]
            )
            spread[rows] = np.where(n > 1, (stt - st * st / n).clip(1e-12), np.nan)
            slope[rows] = (sty - st * sy / n) / spread[rows]
        return Estimate(slope, self.sensor.sigma / np.sqrt(spread))


def needed_later(seconds: Array, window: float, readings: int) -> slice:
    """Return the latest readings: at least so many, and all that a rate will need."""
    start = int(np.searchsorted(seconds, seconds[-1] - _SLACK * window)) - 1
    return slice(max(min(start, len(seconds) - readings), 0), None)
