"""The events of one level of a limit, whether it watches points or sensors."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from deformtasks.site.config import Limit
from deformtasks.site.limits import LIMIT_LEVELS, OF_BEHAVIOUR
from deformtasks.store.files import digest
from deformtasks.store.records import Row

from .crossings import crossing
from .events import AlarmBook, Condition, amount
from .limits import LimitValues

# Event ids must not change. So these keys of a limit are always hashed, and any other
# only if it is set.
_FIRST_KEYS = {"points", "quantity", "azimuth", "sign"}
_NOT_HASHED = {*LIMIT_LEVELS, "since", "until", "stage"}


def topic_of(limit: Limit, level: str) -> str:
    """Return the topic of the events of one level of a limit."""
    keys = limit.model_dump(exclude=_NOT_HASHED)
    watched = {k: v for k, v in keys.items() if k in _FIRST_KEYS or v is not None}
    return digest(watched, level, limit.bounds[level])


def limit_levels(book: AlarmBook, limits: Collection[Limit]) -> dict[str, str]:
    """Return the highest open level of each point or sensor that is past a limit."""
    return {
        point: level
        for level in LIMIT_LEVELS
        for limit in limits
        if level in limit.bounds and limit.derived is None
        for point in book.opened(topic_of(limit, level))
    }


def described(limit: Limit) -> str:
    """Return a limit's quantity in words, such as "rate of height over 24h"."""
    of = "" if limit.sensors else f" of {limit.measure}"
    if limit.quantity == "rate":
        return f"rate{of} over {limit.window or '24h'}"
    if limit.quantity in OF_BEHAVIOUR:
        return (
            "residual" if limit.quantity == "residual" else "irreversible part"
        ) + of
    if limit.quantity == "difference" and limit.derived is None:
        return f"height against {limit.points[1]} (difference)"
    return limit.quantity


def has_raised(limit: Limit, event: Row) -> bool:
    """Return whether an event is one of this limit's, judging by its message.

    An id cannot tell, since an event keeps that through an upgrade.
    """
    level, message = event["level"], event["message"]
    what = f"{event['point']}: {described(limit)}"
    return (
        level in limit.bounds
        and message.startswith((f"{what} is ", f"{what} was "))
        and _past(limit, level) in message
    )


def _past(limit: Limit, level: str) -> str:
    stage = f" ({limit.stage})" if limit.stage else ""
    return f"past the {level} limit of {limit.bounds[level]:g}{stage}."


class LevelCheck:
    """Some values, held against one level of a limit.

    They are those of many points in one epoch, or of one sensor in many readings.
    """

    def __init__(self, limit: Limit, level: str, measured: LimitValues) -> None:
        self._limit, self._level, self._measured = limit, level, measured
        self.topic = topic_of(limit, level)
        self.crossed = crossing(limit, measured, limit.bounds[level])

    def apply(self, book: AlarmBook, row: int) -> None:
        """Raise, update or close the event of one value, in the book's epoch."""
        crossed, measured = self.crossed, self._measured
        subject, value = measured.subjects[row], float(measured.value[row])
        if crossed.passed[row]:
            book.hold(self.topic, self._condition(book, row))
        elif np.isfinite(value) and (event := book.opened(self.topic).get(subject)):
            book.revalue(event, value)
            if crossed.far_back[row] or (crossed.back[row] and event.easing):
                book.close(self.topic, subject)
            event.easing = bool(crossed.back[row])

    def _condition(self, book: AlarmBook, row: int) -> Condition:
        limit, level, measured = self._limit, self._level, self._measured
        subject, value = measured.subjects[row], float(measured.value[row])
        past = _past(limit, level)
        what, size = f"{subject}: {described(limit)}", amount(value, measured.unit)
        now, then = f"is {size}", f"was {size} in {book.epoch}"
        if np.isnan(measured.fresh[row]) and measured.since[row] < book.number:
            now = then = f"was {size} when it was last measured"
        return Condition(
            subject,
            "limit",
            f"{what} {now}, {past}",
            level=level,
            value=value,
            unit=measured.unit,
            then=f"{what} {then}, {past}",
            since=book.number if self.crossed.freshly[row] else measured.since[row],
        )
