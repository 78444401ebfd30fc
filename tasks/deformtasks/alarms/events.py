"""Events and their states.

Each event is raised once, and is then confirmed, withdrawn or cleared.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from deformtasks.store.files import digest
from deformtasks.store.records import Row

from .memory import OpenEvent, SeriesMemory

OPEN = ("unconfirmed", "confirmed")
RETIRED = "The point is retired."
SHORT_ID = 8  # characters of an id, which are enough for `deform ack`


class Condition(NamedTuple):
    """Something that holds in an epoch.

    Attributes
    ----------
    point
        Its subject's name. It is empty for a condition of the whole site.
    kind, message, level, value, unit
        The columns of these names in the table `alarms`.
    confirmed
        Whether its event is confirmed. If None, holding again confirms it.
    instance
        Tells apart a point's events of one topic.
    then
        The message as it will read in later epochs, beside the latest value.
    since
        The number of the oldest epoch that it rests on, if not the latest. It confirms
        only an event that was raised before that.
    first_seen
        The number of the epoch that first showed it, if its event has had to wait.
    """

    point: str
    kind: str
    message: str
    confirmed: bool | None = None
    level: str = "warning"
    instance: str = ""
    value: float | None = None
    unit: str | None = None
    then: str = ""
    since: float = float("inf")
    first_seen: int | None = None


def event(
    epoch: str,
    point: str | None,
    kind: str,
    level: str,
    state: str,
    message: str,
    topic: str = "",
) -> Row:
    """Make a row of the table `alarms`.

    Parameters
    ----------
    epoch
        The epoch that raised the event.
    point
        The point's name, or None for an event of the whole site.
    kind, level, state, message
        The columns of these names.
    topic
        Tells apart events that agree in their epoch, point, kind and level.

    Returns
    -------
    Row
        The event. Its id does not depend on its state or its message.
    """
    identity = digest(epoch, point, kind, level, topic)[:16]
    return {
        "id": identity,
        "epoch": epoch,
        "point": point,
        "kind": kind,
        "level": level,
        "state": state,
        "message": message,
    }


def amount(value: float, unit: str | None) -> str:
    """Return a `value` with its `unit`, to as many places as a message needs."""
    if not unit:
        return f"{value:.2g}"
    if unit == "epochs":
        return f"{value:.0f} {unit}"
    is_fine = unit.startswith("mm/m") or (unit.endswith("a day") and abs(value) < 10)
    if is_fine and 0 < abs(value) < 0.1:
        return f"{value:.2g} {unit}"
    return f"{value:z.{2 if is_fine else 1}f} {unit}"


class AlarmBook:
    """The events of a series so far, which it keeps in the series' `memory`."""

    def __init__(self, memory: SeriesMemory) -> None:
        self._memory = memory
        self._epoch = ""
        self._number = -1

    def turn_to(self, epoch: str, number: int) -> None:
        """Begin the next `epoch`, which has this `number` in the series."""
        self._epoch, self._number = epoch, number
        self._memory.ids[number] = epoch

    def opened(self, topic: str) -> dict[str, OpenEvent]:
        """Return the open events of a `topic`, by their subjects."""
        return self._memory.open.setdefault(topic, {})

    def row(self, opened: OpenEvent) -> Row:
        """Return the row of an `opened` event."""
        return self._memory.events[opened.place]

    def hold(self, topic: str, condition: Condition) -> None:
        """Raise the event of a `condition` of this `topic`, or else bear it out."""
        subject = subject_of(condition)
        is_new = subject not in self.opened(topic)
        opened = self.opened(topic).get(subject) or self._raise(topic, condition)
        opened.easing = False
        raised = self._memory.raised[opened.place]
        is_new_evidence = raised < min(self._number, condition.since)
        if condition.confirmed or (condition.confirmed is None and is_new_evidence):
            self.row(opened)["state"] = "confirmed"
        if condition.value is not None and not is_new:
            self.revalue(opened, condition.value)

    def _raise(self, topic: str, condition: Condition) -> OpenEvent:
        memory = self._memory
        opened = OpenEvent(place=len(memory.events), then=condition.then)
        self.opened(topic)[subject_of(condition)] = opened
        number = self._number if condition.first_seen is None else condition.first_seen
        row = event(
            epoch=memory.ids[number],
            point=condition.point or None,
            kind=condition.kind,
            level=condition.level,
            state="unconfirmed",
            message=condition.message,
            topic=topic + condition.instance,
        )
        value = condition.value
        row |= {"value": value, "latest_value": value, "unit": condition.unit}
        memory.events.append(row)
        memory.raised.append(number)
        return opened

    def revalue(self, opened: OpenEvent, value: float) -> None:
        """Give an `opened` event its `value` in this epoch."""
        row = self.row(opened)
        latest = f"Latest: {amount(value, row['unit'])} in {self._epoch}."
        row |= {"latest_value": value, "message": f"{opened.then} {latest}"}

    def close(self, topic: str, subject: str, why: str = "") -> None:
        """End the event of a `topic` and a `subject`, and add `why` to its message."""
        row = self.row(self.opened(topic).pop(subject))
        row["state"] = "cleared" if row["state"] == "confirmed" else "withdrawn"
        row["message"] = f"{row['message']} {why}".strip()

    def close_all_of(self, topic: str, names: set[str], why: str) -> None:
        """End the events of a `topic` that concern these `names`, and say `why`."""
        for subject, opened in list(self.opened(topic).items()):
            if self.row(opened)["point"] in names:
                self.close(topic, subject, why)

    def update(
        self,
        topic: str,
        holding: Sequence[Condition],
        unknown: Callable[[str], bool] = lambda _: False,
    ) -> None:
        """Raise or bear out what is `holding`, and close the `topic`'s other events.

        An event stays as it is if `unknown` says that this epoch cannot tell for its
        point.
        """
        for condition in holding:
            self.hold(topic, condition)
        subjects = set(map(subject_of, holding))
        for subject, opened in list(self.opened(topic).items()):
            if subject not in subjects and not unknown(self.row(opened)["point"]):
                self.close(topic, subject)


def subject_of(condition: Condition) -> str:
    """Return what the event of a `condition` is booked under, within its topic."""
    return "\n".join(filter(None, (condition.point, condition.instance)))
