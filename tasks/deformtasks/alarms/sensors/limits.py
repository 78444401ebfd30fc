"""Hold a sensor's readings against its limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from deformcore.network import Array
from deformtasks.alarms.crossings import least_rate
from deformtasks.alarms.events import REZEROED, AlarmBook
from deformtasks.alarms.levels import LevelCheck, topic_of
from deformtasks.alarms.limits import LimitValues, longer_rates, selected
from deformtasks.site.config import Config, Limit
from deformtasks.site.limits import OF_BEHAVIOUR

from .readings import Readings

_Action = tuple[int, Callable[[], None]]  # a reading's row, and what to do at it


def limits_of(name: str, config: Config) -> dict[int, Limit]:
    """Return the limits that watch a sensor, by their numbers."""
    return {
        number: limit
        for number, limit in config.limits_on_sensors.items()
        if selected((name,), tuple(limit.sensors or ()))
    }


def without_sensors(config: Config, names: tuple[str, ...]) -> list[str]:
    """Return a sentence for each name or pattern in a limit that matches no sensor."""
    return [
        f"Limit {number} cannot be checked for {pattern}: there is no such sensor."
        for number, limit in config.limits_on_sensors.items()
        for pattern in limit.sensors or ()
        if not selected(names, (pattern,))
    ]


def values_of(limit: Limit, readings: Readings) -> LimitValues:
    """Evaluate a limit's quantity. It is NaN for a reading that cannot give it."""
    sensor, count = readings.sensor, len(readings.value)
    unit, sigma, doubt = sensor.unit, readings.noise, None
    longer = []
    if limit.quantity == "rate":
        window = limit.window_seconds
        unit, (value, sigma) = f"{unit} a day", readings.rate(window)
        longer = longer_rates(limit, lambda windows: readings.rate(windows * window))
    elif limit.quantity in ("value", "change"):
        value = getattr(readings, limit.quantity)
    else:
        value, doubt = getattr(readings, limit.quantity)
    since, until = limit.times(readings.timezone)
    if since:
        value = np.where(readings.seconds >= since.timestamp(), value, np.nan)
    if until:
        value = np.where(readings.seconds < until.timestamp(), value, np.nan)
    numbers = readings.first + np.arange(count)
    subjects = [sensor.name] * count
    return LimitValues(
        subjects, unit, value, sigma, numbers, value, longer=longer, doubt=doubt
    )


def watch_limits(
    book: AlarmBook, readings: Readings, limits: Mapping[int, Limit]
) -> dict[int, float]:
    """Raise, confirm and close the events of a sensor's `limits`.

    Returns the least steady rate that now fires each limit on a rate, by its number.
    """
    actions, least_rates = list(_endings(book, readings, limits)), {}
    for number, limit in limits.items():
        measured = values_of(limit, readings)
        if limit.quantity == "rate" and np.isfinite(measured.value[-1]):
            least_rates[number] = float(least_rate(limit, measured)[-1])
        for level in limit.bounds:
            check = LevelCheck(limit, level, measured)
            for row in _deciding(check, measured.value).tolist():
                actions.append((row, partial(check.apply, book, row)))
    for row, action in sorted(actions, key=lambda each: each[0]):
        book.turn_to(readings.id_of(row), readings.first + row)
        action()
    return least_rates


def _endings(
    book: AlarmBook, readings: Readings, limits: Mapping[int, Limit]
) -> Iterator[_Action]:
    """What ends events without a value: the end of a stage, and a re-zeroing."""
    for number, limit in limits.items():
        topics = [topic_of(limit, level) for level in limit.bounds]
        until = limit.times(readings.timezone)[1]
        if until and readings.seconds[-1] >= until.timestamp():
            row = int(np.searchsorted(readings.seconds, until.timestamp()))
            yield row, partial(book.end_limit, number, topics)
        if readings.is_rezeroed and limit.quantity in ("change", *OF_BEHAVIOUR):
            names = {readings.sensor.name}
            for topic in topics:
                yield 0, partial(book.close_all_of, topic, names, REZEROED)


def _deciding(check: LevelCheck, value: Array) -> Array:
    """The few rows that can change an event, so that the others need not be applied.

    Successive readings form a run while they are all past the limit, or all back. The
    run's first reading raises or eases an event, its second confirms or closes it, and
    its last gives it its latest value.
    """
    rows, crossed = np.flatnonzero(np.isfinite(value)), check.crossed
    standing = np.array([crossed.passed, crossed.back, crossed.far_back], int)[:, rows]
    starts = np.flatnonzero(np.diff(standing, prepend=-1, append=-1).any(axis=0))
    places = np.unique([starts - 1, starts, starts + 1])
    return rows[places[(places >= 0) & (places < len(rows))]]
