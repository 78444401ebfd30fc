"""The terms that are fitted to each point and sensor: conditions and cycles."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from deformcore.network import Array, listing
from deformtasks.dates import time_of
from deformtasks.errors import ConfigError
from deformtasks.readers.points import Conditions
from deformtasks.site.config import Config
from deformtasks.units import DAY, parse_duration

YEAR = 365.25 * DAY  # seconds
MOST_TERMS = 24
_CYCLES = {"annual": YEAR, "daily": DAY}
# Nothing is interpolated across a gap that is over a month long, and many times the
# usual one before it.
_LONG_GAP, _USUAL_GAPS = 31 * DAY, 10


class Terms:
    """A site's terms. Raises ConfigError if the config does not fit the file.

    The *values* at some time are the conditions, their running means, and each cycle's
    sine and cosine. The *terms* are the changes of those since an origin, with the
    conditions' higher powers put in before the cycles.

    Attributes
    ----------
    conditions, cycles
        The names of the file's columns, and of the fitted cycles.
    lags, powers
        The condition of each running mean, with its time; and that of each higher
        power, with its exponent.
    calibrate_until
        The end of the calibration in seconds since 1970. It is infinite if none is set.
    """

    def __init__(self, config: Config, table: Conditions | None) -> None:
        settings = config.series
        self._readings = table.readings if table else {}
        self.conditions = list(self._readings)
        if unknown := [name for name in settings.terms if name not in self._readings]:
            raise ConfigError(
                f"series.terms.{unknown[0]}: {settings.conditions} has no such column "
                f"of numbers. It has {listing(self.conditions)}"
            )
        terms = settings.terms.items()
        self.lags = [(name, lag) for name, term in terms for lag in term.lags]
        self.powers = [(name, n) for name, t in terms for n in range(2, t.degree + 1)]
        self.cycles = [cycle for cycle in _CYCLES if getattr(settings, cycle)]
        if len(self) > MOST_TERMS:
            raise ConfigError(
                f"series: {len(self)} terms are over the limit of {MOST_TERMS}. Leave "
                "out some conditions, lags or powers"
            )
        until = time_of(settings.calibrate_until or "", config.input.timezone)
        self.calibrate_until = until.timestamp() if until else math.inf

    def __len__(self) -> int:
        return len(self.labels) + 2 * len(self.cycles)

    @property
    def labels(self) -> dict[str, str]:
        """The names of the terms before the cycles, with the units of their factors."""
        return (
            dict.fromkeys(self.conditions, "mm/unit")
            | {f"{name} mean {lag}": "mm/unit" for name, lag in self.lags}
            | {f"{name}^{n}": f"mm/unit^{n}" for name, n in self.powers}
        )

    @property
    def identity(self) -> tuple[object, ...]:
        """What a series depends on, other than the readings of the conditions."""
        return list(self.labels), self.cycles, str(self.calibrate_until)

    @property
    def periods(self) -> tuple[float, ...]:
        """The periods of the cycles, in years."""
        return tuple(_CYCLES[cycle] / YEAR for cycle in self.cycles)

    def phases(self, seconds: Array) -> Array:
        """Return each cycle's phase at some times, in radians: (times, cycles)."""
        periods = np.array([_CYCLES[cycle] for cycle in self.cycles])
        return math.tau * (seconds[:, None] % periods) / periods

    def values(self, seconds: Array) -> Array:
        """Return the values at some times since 1970: (times, values).

        A condition is interpolated, and is NaN outside its readings and in a long gap.
        """
        columns = [self._at(name, seconds) for name in self.conditions]
        columns += [self._mean(name, lag, seconds) for name, lag in self.lags]
        for phase in self.phases(seconds).T:
            columns += [np.sin(phase), np.cos(phase)]
        return np.array(columns).reshape(len(columns), len(seconds)).T

    def since(self, origin: Array, values: Array) -> Array:
        """Return the terms of some `values`, from those of an `origin`: (times, terms).

        Powers of the change are far better conditioned than those of a level above sea.
        """
        change = values - origin
        powers = [
            change[:, self.conditions.index(name)] ** n for name, n in self.powers
        ]
        place = len(self.conditions) + len(self.lags)
        return np.column_stack([change[:, :place], *powers, change[:, place:]])

    def _at(self, name: str, seconds: Array) -> Array:
        values = np.interp(seconds, *self._readings[name], left=np.nan, right=np.nan)
        for start, end in self._long_gaps[name]:
            values[(seconds > start) & (seconds < end)] = np.nan
        return values

    @cached_property
    def _long_gaps(self) -> dict[str, list[Array]]:
        """The times at which each condition's long gaps begin and end."""
        found = {}
        for name, (times, _) in self._readings.items():
            gaps = np.diff(times)
            found[name] = [
                times[n : n + 2]
                for n in np.flatnonzero(gaps > _LONG_GAP)
                if n >= _USUAL_GAPS and gaps[n] > _USUAL_GAPS * np.median(gaps[:n])
            ]
        return found

    @cached_property
    def _integrals(self) -> dict[str, Array]:
        """Each lagged condition's integral over time, up to each of its readings."""
        integrals = {}
        for name, _ in self.lags:
            times, read = self._readings[name]
            areas = np.diff(times) * (read[1:] + read[:-1]) / 2
            integrals[name] = np.append(0.0, np.cumsum(areas))
        return integrals

    def _mean(self, name: str, lag: str, seconds: Array) -> Array:
        """The mean over the `lag` before each time, or over as much as the file has."""
        times, read = self._readings[name]

        def integral(until: Array) -> Array:
            last = (np.searchsorted(times, until, "right") - 1).clip(0)
            rest = (until - times[last]) * (read[last] + self._at(name, until)) / 2
            return self._integrals[name][last] + rest

        start = np.maximum(seconds - parse_duration(lag), times[0])
        length = seconds - start
        mean = (integral(seconds) - integral(start)) / np.where(length > 0, length, 1)
        return np.where(length > 0, mean, self._at(name, seconds))

    def outside(
        self, values: Array, calibrating: Array, seen: Array
    ) -> tuple[Array, Array]:
        """Find the conditions that lie beyond those of the calibration before them.

        `calibrating` masks the times of the calibration. `seen` (2, conditions) has its
        least and greatest so far, or NaN. Returns a mask (times, conditions), and
        `seen` after these `values`.
        """
        own = values[:, : len(self.conditions)]
        counted = np.where(calibrating[:, None], own, np.nan)
        low = np.fmin.accumulate(np.vstack([seen[0], counted]))
        high = np.fmax.accumulate(np.vstack([seen[1], counted]))
        return (own < low[:-1]) | (own > high[:-1]), np.array([low[-1], high[-1]])

    def named(self, outside: Array) -> str | None:
        """Return the conditions in one row of the mask from `outside`, as a text."""
        return ", ".join(np.array(self.conditions, str)[outside]) or None
