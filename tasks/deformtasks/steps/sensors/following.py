"""One sensor's state, and what its next readings do to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.series.result import COVERAGE, Estimate
from deformcore.series.sensor.monitor import SensorMonitor, SensorRules
from deformtasks.alarms.events import AlarmBook
from deformtasks.alarms.memory import SeriesMemory
from deformtasks.alarms.sensors import silence
from deformtasks.alarms.sensors.limits import limits_of, watch_limits
from deformtasks.alarms.sensors.movement import watch_movement
from deformtasks.alarms.sensors.readings import Readings, needed_later
from deformtasks.inputs.terms import YEAR, Terms
from deformtasks.readers.sensors.listed import Sensor
from deformtasks.site.config import Config
from deformtasks.store.records import Progress


class SensorMemory(Progress):
    """The part of a sensor's state that is not arrays. Times are seconds since 1970.

    Attributes
    ----------
    readings, first_time, last_id
        How many readings it has had, the time of the first, and the id of the latest.
    zero
        The value that its change counts from.
    origin, zero_terms
        The time, the value and the terms' values of its first reading that has
        conditions; and the value and the terms of the first such since its zero.
    seen
        The least and the greatest of each condition in its calibration.
    tested
        The ids of the readings that raised its reports, by the monitor's numbers.
    alarms
        Its events.
    is_explained, irreversible, residual, outside
        Of the latest reading: whether it has conditions, those parts or NaN, and the
        conditions that it lies beyond.
    """

    readings: int = 0
    first_time: float = 0.0
    last_id: str = ""
    zero: float = 0.0
    origin: list[float] = []
    zero_terms: list[float] = []
    seen: list[list[float]] = []
    tested: dict[int, str] = {}
    alarms: SeriesMemory = SeriesMemory()
    is_explained: bool = False
    irreversible: float = np.nan
    residual: float = np.nan
    outside: str | None = None


class Arrived(NamedTuple):
    """A sensor's next readings, with the values of the terms at their times."""

    seconds: Array
    has_clock: Array
    value: Array
    of_terms: Array


class Followed:
    """One sensor, from the start of a job to its end.

    `arrays` and `memory` are its stored state, or are empty. `rate` is its share of the
    false-alarm rate. `recent` has the times and values of its latest readings.
    """

    def __init__(
        self,
        sensor: Sensor,
        terms: Terms,
        config: Config,
        rate: float,
        arrays: dict[str, Array],
        memory: SensorMemory,
    ) -> None:
        self.sensor, self.memory = sensor, memory
        self._terms, self._config = terms, config
        self.limits = limits_of(sensor.name, config)
        self.book = AlarmBook(memory.alarms)
        self.recent = arrays.pop("recent", np.zeros((2, 0)))
        rules = SensorRules(len(terms), config.series.trust_baseline, rate)
        self.monitor = (
            SensorMonitor.from_arrays(rules, arrays) if arrays else SensorMonitor(rules)
        )

    def to_arrays(self) -> dict[str, Array]:
        """Return the arrays of its state."""
        return self.monitor.to_arrays() | {"recent": self.recent}

    @property
    def patience(self) -> float:
        """The seconds after its latest reading from which it is silent."""
        seconds, memory = self.recent[0], self.memory
        times = silence.Times(
            seconds, memory.first_time, memory.readings - len(seconds)
        )
        return silence.patience(times, self._config.alarms)

    def take(self, new: Arrived, zeros: Sequence[float]) -> dict[str, Array]:
        """Follow the next readings, and return their columns of `behaviour`.

        The sensor is re-zeroed at its first reading from each of the times `zeros` on.
        The column `outside` is a mask, shaped (readings, conditions).
        """
        memory, count = self.memory, len(new.value)
        times = np.append(
            self.recent[0, -1:] if memory.readings else -np.inf, new.seconds
        )
        is_zero = np.diff(np.searchsorted(zeros, times, "right")) > 0
        since = np.append(
            memory.zero if memory.readings else new.value[0], new.value[is_zero]
        )
        readings = Readings(
            sensor=self.sensor,
            timezone=self._config.input.timezone,
            first=memory.readings,
            seconds=new.seconds,
            has_clock=new.has_clock,
            value=new.value,
            earlier=self.recent,
            is_zero=is_zero,
            change=new.value - since[is_zero.cumsum()],
            irreversible=Estimate(*np.full((2, count), np.nan)),
            residual=Estimate(*np.full((2, count), np.nan)),
            noise=np.full(count, self.sensor.sigma),
        )
        memory.zero = float(since[-1])
        explained = np.flatnonzero(np.isfinite(new.of_terms).all(axis=1))
        outside = np.zeros((count, len(self._terms.conditions)), bool)
        reach, reversible = fitted = np.full((2, count), np.nan)
        if len(explained):
            fitted[:, explained] = self._explain(
                readings, explained, new.of_terms[explained]
            )
            outside[explained] = self._outside(
                new.seconds[explained], new.of_terms[explained]
            )
        if is_zero[explained.max(initial=-1) + 1 :].any():
            memory.zero_terms = []
        watch_limits(self.book, readings, self.limits)
        self._note_silences(readings)

        memory.readings += count
        memory.last_id = readings.id_of(-1)
        memory.is_explained = count - 1 in explained[-1:]
        memory.irreversible = float(readings.irreversible.value[-1])
        memory.residual = float(readings.residual.value[-1])
        memory.outside = self._terms.named(outside[-1])
        memory.alarms.ids.clear()
        expected = new.value - readings.residual.value
        return {
            "expected": expected,
            "low": expected - reach,
            "high": expected + reach,
            "reversible": reversible,
            "irreversible": readings.irreversible.value,
            "irreversible_sigma": np.hypot(
                np.sqrt(2) * readings.noise, readings.irreversible.sigma
            ),
            "outside": outside,
        }

    def _explain(self, readings: Readings, rows: Array, of_terms: Array) -> Array:
        """Test the readings `rows`, and fill in their irreversible parts and residuals.

        Returns half the width of their band, and their reversible parts.
        """
        memory, sigma = self.memory, self.sensor.sigma
        seconds, values = readings.seconds[rows], readings.value[rows]
        memory.origin = memory.origin or [seconds[0], values[0], *of_terms[0]]
        start, first_value, *origin = memory.origin
        years = (seconds - start) / YEAR
        terms = self._terms.since(np.array(origin), of_terms)
        change = self._since_zero(
            readings.is_zero, rows, np.column_stack([values, terms])
        )
        scaled = (values - first_value) / sigma
        calibrating = seconds < self._terms.calibrate_until

        fitted = np.empty((2, len(rows)))
        for part, behaviour, is_tested in self.monitor.follow(
            years, terms, scaled, calibrating
        ):
            these, scatter = rows[part], behaviour.scatter[0, 0]
            expected, band = (
                a[0, 0] for a in behaviour.expected(years[part], terms[part])
            )
            reversible, doubt = (
                a[0, 0] for a in behaviour.reversible(change[part, 1:])
            )
            fitted[:, part] = COVERAGE * sigma * band, sigma * reversible
            readings.noise[these] = sigma * np.sqrt(scatter)
            readings.residual.value[these] = sigma * (scaled[part] - expected)
            readings.residual.sigma[these] = sigma * np.sqrt(
                (band**2 - scatter).clip(0)
            )
            readings.irreversible.value[these] = change[part, 0] - sigma * reversible
            readings.irreversible.sigma[these] = sigma * doubt
            if is_tested:
                self._after_test(readings, these[-1])
        return fitted

    def _since_zero(self, is_zero: Array, rows: Array, columns: Array) -> Array:
        """The change of the `columns` since the first of the `rows` after each zero."""
        restarts = np.diff(is_zero.cumsum()[rows], prepend=0) > 0
        zeros = np.vstack([self.memory.zero_terms or columns[0], columns[restarts]])
        self.memory.zero_terms = zeros[-1].tolist()
        return columns - zeros[restarts.cumsum()]

    def _outside(self, seconds: Array, of_terms: Array) -> Array:
        unseen = np.full((2, len(self._terms.conditions)), np.nan)
        seen = np.array(self.memory.seen or unseen)
        outside, seen = self._terms.outside(of_terms, seconds, seen)
        self.memory.seen = seen.tolist()
        return outside

    def _after_test(self, readings: Readings, row: int) -> None:
        monitor, memory = self.monitor, self.memory
        tested = memory.tested | {monitor.bins.readings - 1: readings.id_of(row)}
        size = readings.irreversible.value[row]
        size = float(readings.change[row] if np.isnan(size) else size)
        wanted = self._config.alarms.movement
        watch_movement(self.book, monitor, self.sensor, size, tested, wanted)
        raised = monitor.movements.raised[0].tolist()
        memory.tested = {n: tested[n] for n in raised if n in tested}

    def _note_silences(self, readings: Readings) -> None:
        """Record the silences that these readings end, and remember the latest ones."""
        settings, known = self._config.alarms, self.recent.shape[1]
        both = np.hstack([self.recent, [readings.seconds, readings.value]])
        memory = self.memory
        memory.first_time = memory.first_time if known else float(both[0, 0])
        times = silence.Times(both[0], memory.first_time, memory.readings - known)
        for row in silence.silences(times, known, settings):
            last = (
                readings.id_of(row - known - 1) if row > known else self.memory.last_id
            )
            ended = {"state": "cleared", "end_epoch": readings.id_of(row - known)}
            self.book.record(
                silence.silence_event(self.sensor.name, last, settings) | ended
            )
        rates = (x.window_seconds for x in self.limits.values() if x.quantity == "rate")
        self.recent = both[
            :, needed_later(both[0], max(rates, default=0), silence.GAPS + 1)
        ]
