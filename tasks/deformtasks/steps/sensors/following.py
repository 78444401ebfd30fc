"""One sensor's state, and what its next readings do to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.series.result import COVERAGE, Estimate
from deformcore.series.sensor.monitor import SensorMonitor, SensorRules
from deformtasks.alarms.events import AlarmBook
from deformtasks.alarms.limits import LONGER_WINDOWS
from deformtasks.alarms.memory import SeriesMemory
from deformtasks.alarms.sensors import silence
from deformtasks.alarms.sensors.limits import limits_of, watch_limits
from deformtasks.alarms.sensors.movement import Size, watch_movement
from deformtasks.alarms.sensors.readings import Readings, needed_later, reading_id
from deformtasks.inputs.terms import YEAR, Terms
from deformtasks.readers.sensors.listed import Sensor
from deformtasks.site.config import Config
from deformtasks.store.records import Progress


class Origin(Progress):
    """A reading that others count from, with the terms' values at its time, or NaN."""

    value: float
    of_terms: list[float]


class SensorMemory(Progress):
    """The part of a sensor's state that is not arrays. Times are seconds since 1970.

    Attributes
    ----------
    readings, first_time, last_id
        How many readings it has had, the time of the first, and the id of the latest.
    start, origin, zero_origin
        The time of its first reading that has conditions, and that reading. And the
        reading that its change counts from, which may have none.
    seen
        The least and the greatest of each condition in its calibration.
    tested
        The ids of the readings that raised its reports, by the monitor's numbers.
    alarms
        Its events.
    is_explained, irreversible, residual, outside
        Of the latest reading: whether it has conditions, those parts or NaN, and the
        conditions that it lies beyond.
    cumulative
        Its irreversible part since the `origin`, whatever was re-zeroed. It may be NaN.
    least_rates
        By the number of each limit on a rate, the least steady rate that now fires it.
    """

    readings: int = 0
    first_time: float = 0.0
    last_id: str = ""
    start: float = 0.0
    origin: Origin | None = None
    zero_origin: Origin | None = None
    seen: list[list[float]] = []
    tested: dict[int, str] = {}
    alarms: SeriesMemory = SeriesMemory()
    is_explained: bool = False
    irreversible: float = np.nan
    residual: float = np.nan
    outside: str | None = None
    cumulative: float = np.nan
    least_rates: dict[int, float] = {}


class Arrived(NamedTuple):
    """A sensor's next readings, with the values of the terms at their times."""

    seconds: Array
    has_clock: Array
    value: Array
    of_terms: Array

    def part(self, rows: Array) -> Arrived:
        """Return some of the readings."""
        return Arrived(*(column[rows] for column in self))

    def origin(self, row: int) -> Origin:
        """Return one of them, for others to count from."""
        return Origin(value=self.value[row], of_terms=self.of_terms[row].tolist())


class _Fitted:
    """What the behaviour says of some readings. It is NaN where that is nothing.

    Attributes
    ----------
    residual, reversible
        Those parts, each with the sigma of its fit.
    reach, noise
        Half the width of the band, and the sigma of one reading about the fit.
    outside
        A mask of the conditions that each reading lies beyond.
    """

    def __init__(self, count: int, conditions: int, sigma: float) -> None:
        self.residual = Estimate(*np.full((2, count), np.nan))
        self.reversible = Estimate(*np.full((2, count), np.nan))
        self.reach, self.noise = np.full(count, np.nan), np.full(count, sigma)
        self.outside = np.zeros((count, conditions), bool)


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
        The column `outside` is a mask, shaped (readings, conditions). The rates that
        limits watch are columns too, named by their windows.
        """
        last = self.recent[0, -1] if self.memory.readings else -np.inf
        is_zero = np.diff(np.searchsorted(zeros, [last, *new.seconds], "right")) > 0
        stretches = np.split(np.arange(len(is_zero)), np.flatnonzero(is_zero[1:]) + 1)
        parts = [self._take(new.part(rows), is_zero[rows[0]]) for rows in stretches]
        return {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}

    def _take(self, new: Arrived, is_zero: bool) -> dict[str, Array]:
        """Follow readings that count from one zero. The first may be that zero."""
        memory = self.memory
        if is_zero or not memory.zero_origin:
            memory.zero_origin = new.origin(0)
            self.monitor.restart()
        change = new.value - memory.zero_origin.value
        fitted = self._explain(new, memory.zero_origin)
        irreversible = change - fitted.reversible.value
        readings = Readings(
            sensor=self.sensor,
            timezone=self._config.input.timezone,
            first=memory.readings,
            seconds=new.seconds,
            has_clock=new.has_clock,
            value=new.value,
            earlier=self.recent,
            is_rezeroed=is_zero,
            change=change,
            irreversible=Estimate(irreversible, fitted.reversible.sigma),
            residual=fitted.residual,
            noise=fitted.noise,
        )
        memory.least_rates = watch_limits(self.book, readings, self.limits)
        self._note_silences(readings)

        memory.readings += len(change)
        memory.last_id = readings.id_of(-1)
        memory.is_explained = bool(np.isfinite(new.of_terms[-1]).all())
        memory.irreversible = float(irreversible[-1])
        memory.residual = float(fitted.residual.value[-1])
        memory.outside = self._terms.named(fitted.outside[-1])
        memory.alarms.ids.clear()
        expected = new.value - fitted.residual.value
        rates = {
            limit.rate.window: readings.rate(limit.window_seconds).value
            for limit in self.limits.values()
            if limit.rate
        }
        return rates | {
            "expected": expected,
            "low": expected - fitted.reach,
            "high": expected + fitted.reach,
            "reversible": fitted.reversible.value,
            "irreversible": irreversible,
            "irreversible_sigma": np.hypot(
                np.sqrt(2) * fitted.noise, fitted.reversible.sigma
            ),
            "outside": fitted.outside,
        }

    def _explain(self, new: Arrived, zero: Origin) -> _Fitted:
        """Test the readings that have conditions, and fit their behaviour."""
        memory, sigma = self.memory, self.sensor.sigma
        fitted = _Fitted(len(new.value), len(self._terms.conditions), sigma)
        rows = np.flatnonzero(np.isfinite(new.of_terms).all(axis=1))
        if not len(rows):
            return fitted
        new = new.part(rows)
        if not memory.origin:
            memory.start, memory.origin = float(new.seconds[0]), new.origin(0)
        origin, until = np.array(memory.origin.of_terms), self._terms.calibrate_until
        years = (new.seconds - memory.start) / YEAR
        terms = self._terms.since(origin, new.of_terms)
        at_zero = self._terms.since(origin, np.array([zero.of_terms]))
        scaled = (new.value - memory.origin.value) / sigma
        # A sensor that was installed after the calibration has one of its own.
        calibrating = (new.seconds < until) | (memory.start >= until)
        fitted.outside[rows] = self._outside(new.of_terms, calibrating)

        for part, behaviour, is_tested in self.monitor.follow(
            years, terms, scaled, calibrating
        ):
            these, last = rows[part], part.stop - 1
            noise = sigma * np.sqrt(behaviour.scatter[0, 0])
            expected, band = self._own(behaviour.expected(years[part], terms[part]))
            fitted.reach[these], fitted.noise[these] = COVERAGE * band, noise
            fitted.residual.value[these] = sigma * scaled[part] - expected
            fitted.residual.sigma[these] = np.sqrt((band**2 - noise**2).clip(0))
            fitted.reversible.value[these], fitted.reversible.sigma[these] = self._own(
                behaviour.reversible(terms[part] - at_zero)
            )
            reversible = self._own(behaviour.reversible(terms[[last]])).value[0]
            memory.cumulative = float(sigma * scaled[last] - reversible)
            if is_tested:
                zone = self._config.input.timezone
                tested = reading_id(new.seconds[last], new.has_clock[last], zone)
                self._after_test(tested, sigma * scaled[last])
        return fitted

    def _own(self, estimate: Estimate) -> Estimate:
        """Turn one of the monitor's estimates into the sensor's unit."""
        return Estimate(*(self.sensor.sigma * part[0, 0] for part in estimate))

    def _outside(self, of_terms: Array, calibrating: Array) -> Array:
        unseen = np.full((2, len(self._terms.conditions)), np.nan)
        seen = np.array(self.memory.seen or unseen)
        outside, seen = self._terms.outside(of_terms, calibrating, seen)
        self.memory.seen = seen.tolist()
        return outside

    def _after_test(self, reading: str, change: float) -> None:
        monitor, memory = self.monitor, self.memory
        tested = memory.tested | {monitor.bins.readings - 1: reading}
        size = Size(memory.cumulative, is_irreversible=True)
        if np.isnan(size.value):
            size = Size(float(change), is_irreversible=not len(self._terms))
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
            last = readings.id_of(row - known - 1) if row > known else memory.last_id
            ended = {"state": "cleared", "end_epoch": readings.id_of(row - known)}
            self.book.record(
                silence.silence_event(self.sensor.name, last, settings) | ended
            )
        rates = (x.window_seconds for x in self.limits.values() if x.quantity == "rate")
        longest = max(LONGER_WINDOWS) * max(rates, default=0)
        self.recent = both[:, needed_later(both[0], longest, silence.GAPS + 1)]
