"""What the sensors' latest readings say of them."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence

from deformtasks.alarms.idle import not_fitted, too_dull
from deformtasks.alarms.levels import limit_levels
from deformtasks.inputs.terms import YEAR
from deformtasks.site.config import Config
from deformtasks.site.limits import OF_BEHAVIOUR
from deformtasks.store.records import Row, SensorsRecord

from .following import Followed

_MOST_NOTES = 5


def record_of(sensors: Sequence[Followed], config: Config) -> SensorsRecord:
    """Sum up the sensors that have readings."""
    read = {each.sensor.name: each for each in sensors if each.memory.readings}
    for each in read.values():
        _bring_up_to_date(each)
    unwatched, notes = [], []
    for number, limit in config.limits_on_sensors.items():
        if limit.quantity in OF_BEHAVIOUR:
            lacking = [
                name
                for name, each in read.items()
                if number in each.limits
                and limit.is_in_force(_utc(each.recent[0, -1]), config.input.timezone)
                and math.isnan(getattr(each.memory, limit.quantity))
            ]
            unwatched += not_fitted(number, limit, lacking)
        for name, each in read.items():
            if least := each.memory.least_rates.get(number):
                unit = f"{each.sensor.unit} a day"
                notes += too_dull(number, limit, {name: least}, unit)
    return SensorsRecord(
        rows=[_row(each) for each in read.values()],
        events=[row for each in read.values() for row in each.memory.alarms.events],
        patience={n: each.patience for n, each in read.items()},
        last_ids={name: each.memory.last_id for name, each in read.items()},
        outside={
            n: each.memory.outside for n, each in read.items() if each.memory.outside
        },
        unwatched=unwatched,
        notes=notes[:_MOST_NOTES],
    )


def _bring_up_to_date(followed: Followed) -> None:
    """Give the open movements the latest reading's value, though it was not tested."""
    book, memory = followed.book, followed.memory
    book.turn_to(memory.last_id, memory.readings)
    for event in book.opened("moved").values():
        is_later = book.row(event)["epoch"] != memory.last_id
        if is_later and memory.is_explained and not math.isnan(memory.cumulative):
            book.revalue(event, memory.cumulative)


def _utc(seconds: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(seconds, dt.UTC)


def _row(followed: Followed) -> Row:
    name, memory, monitor = followed.sensor.name, followed.memory, followed.monitor
    time, value = followed.recent[:, -1].tolist()
    verdict, reason = _verdict(followed)
    assert memory.zero_origin
    row = {
        "sensor": name,
        "verdict": verdict,
        "reason": reason,
        "level": limit_levels(followed.book, followed.limits.values()).get(name, "ok"),
        "last_time": time,
        "value": value,
        "change": value - memory.zero_origin.value,
        "irreversible": None
        if math.isnan(memory.irreversible)
        else memory.irreversible,
    }
    if verdict == "moved":
        first = monitor.movements.first
        onset = memory.start + YEAR * monitor.time_of(first.onset[0])
        row |= {"confirmed": bool(first.confirmed[0]), "onset_time": round(onset)}
    return row


def _verdict(followed: Followed) -> tuple[str, str]:
    monitor = followed.monitor
    if monitor.verdict == "moved":
        how = "creep" if monitor.movements.first.creeping[0] else "step"
        return "moved", f"It shows a {how} beyond its noise."
    if not followed.memory.is_explained:
        return "undecided", "The conditions file does not reach its latest reading."
    if monitor.is_young:
        return "undecided", "It has too few readings to tell movement from noise."
    if monitor.movements.doubts.baseline[0]:
        return "undecided", "Its first reading disagrees with the later ones."
    if monitor.verdict == "undecided":
        return "undecided", "It may have moved, but a larger noise would explain that."
    if followed.memory.start > followed.memory.first_time:
        since = f"{_utc(followed.memory.start):%Y-%m-%d}, when its conditions begin"
        return "stable", f"It shows no movement beyond its noise since {since}."
    return "stable", "It shows no movement beyond its noise."
