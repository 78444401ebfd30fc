"""The events that need no series: failed epochs, and gaps in the data."""

from __future__ import annotations

import datetime as dt

from deformtasks.store.records import EpochRecord, Progress, Record, Row

from .events import event


class Timed(Record):
    """An adjusted epoch that has a time, and its number in the series."""

    id: str
    time: dt.datetime
    number: int


class SiteLog(Progress):
    """The events of the whole site so far.

    Attributes
    ----------
    events
        Pairs of a position in the series and a row of the table `alarms`. A failed
        epoch's position is halfway between two numbers.
    failing
        How many epochs have failed since the last adjusted one. Their events are the
        last in the list.
    latest
        The latest adjusted epoch that has a time.
    """

    events: list[tuple[float, Row]] = []
    failing: int = 0
    latest: Timed | None = None

    def take(
        self,
        record: EpochRecord,
        time: dt.datetime | None,
        number: int,
        overdue_hours: float | None,
    ) -> None:
        """Raise or clear events for the next epoch.

        `number` is its number in the series or, if it is not adjusted, that of the next
        adjusted epoch. A gap longer than `overdue_hours`, if set, raises an event.
        """
        if record.status == "failed":
            row = event(
                record.id, None, "failed_epoch", "warning", "confirmed", record.message
            )
            self.events.append((number - 0.5, row))
            self.failing += 1
        if record.status != "adjusted":
            return
        for _, row in self.events[len(self.events) - self.failing :]:
            row |= {"state": "cleared", "end_epoch": record.id}
        self.failing = 0
        if time:
            for place, row in self._gap(time, overdue_hours, "cleared"):
                self.events.append((place, row | {"end_epoch": record.id}))
            self.latest = Timed(id=record.id, time=time, number=number)

    def due(self, overdue_hours: float | None) -> dt.datetime | None:
        """Return when the next epoch becomes overdue, or None if it never does."""
        if self.latest is None or not overdue_hours:
            return None
        return self.latest.time + dt.timedelta(hours=overdue_hours)

    def until(
        self, now: dt.datetime, overdue_hours: float | None
    ) -> list[tuple[float, Row]]:
        """Return the events, with an open one added if an epoch is overdue `now`."""
        return self.events + self._gap(now, overdue_hours, "confirmed")

    def _gap(
        self, time: dt.datetime, hours: float | None, state: str
    ) -> list[tuple[float, Row]]:
        due = self.due(hours)
        if self.latest is None or due is None or time <= due:
            return []
        epoch = self.latest.id
        message = f"No epoch within {hours:g} hours of {epoch}."
        row = event(epoch, None, "overdue", "warning", state, message)
        return [(self.latest.number, row)]
