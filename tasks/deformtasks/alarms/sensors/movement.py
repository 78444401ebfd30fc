"""The events of a sensor's verdict."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from deformcore.series.sensor.monitor import SensorMonitor
from deformtasks.alarms.events import AlarmBook, Condition, amount, subject_of
from deformtasks.readers.sensors.listed import Sensor


class Size(NamedTuple):
    """How far a sensor has moved, and whether that is without any reversible part."""

    value: float
    is_irreversible: bool


def watch_movement(
    book: AlarmBook,
    monitor: SensorMonitor,
    sensor: Sensor,
    size: Size,
    ids: Mapping[int, str],
    wanted: str,
) -> None:
    """Update the events after a test.

    `ids` has the ids of the readings that were tested, by the monitor's numbers.
    `wanted` is the setting `alarms.movement`.
    """
    now, name = ids[monitor.bins.readings - 1], sensor.name
    reports = _reports(monitor, sensor, size, now) if monitor.has_moved[0] else []
    reports = reports[: {"all": len(reports), "first": 1, "none": 0}[wanted]]
    told = book.opened("moved")
    if monitor.accelerating.points[0]:  # it changes its course all the time
        reports = [
            (n, c) for n, c in reports if not c.instance or subject_of(c) in told
        ]
    if monitor.schedule.is_automatic:  # the next readings refute most first reports
        reports = [(n, c) for n, c in reports if c.confirmed or subject_of(c) in told]
    for raised, condition in reports:
        if subject_of(condition) not in told:
            book.turn_to(ids[raised], raised + 1)
            book.hold("moved", condition)
    book.turn_to(now, monitor.bins.readings)
    book.update("moved", [condition for _, condition in reports])

    faster = Condition(name, "accelerating", f"Sensor {name} changes ever faster.")
    book.update("accelerating", [faster] if monitor.accelerating.points[0] else [])


def _reports(
    monitor: SensorMonitor, sensor: Sensor, size: Size, now: str
) -> list[tuple[int, Condition]]:
    """The first movement and each later change, with the reading that raised it."""
    what, first = f"Sensor {sensor.name}", monitor.movements.first
    by = amount(size.value, sensor.unit)
    by += "" if size.is_irreversible else " (with what the conditions explain)"
    moved = Condition(
        sensor.name,
        "moved",
        f"{what} moved {by}.",
        confirmed=bool(first.confirmed[0]),
        value=size.value,
        unit=sensor.unit,
        then=f"{what} had moved {by} by {now}.",
    )
    reports = [(int(first.raised[0]), moved)]
    for change in monitor.movements.changes(0):
        again = moved._replace(
            message=f"{what} changed its course, and has now moved {by}.",
            then=f"{what} changed its course, and had moved {by} by {now}.",
            confirmed=change.confirmed,
            instance=f" {change.raised}",
        )
        reports.append((change.raised, again))
    return reports
