"""Events and their states.

Each event is raised once, and is then confirmed, withdrawn or cleared.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from deformtasks.store.event_log import Change
from deformtasks.store.files import digest
from deformtasks.store.records import Row

from .memory import OpenEvent, SeriesMemory

OPEN = ("unconfirmed", "confirmed")
# An event's message ends with one of these if people ended it, and not a reading.
RETIRED = "The point is retired."
REZEROED = "The point is re-zeroed."
LIMIT_ENDED = "The limit is no longer in force."
ENDINGS = (RETIRED, REZEROED, LIMIT_ENDED)
_LATEST = "Latest:"
CAUSE = "Cause:"  # in the event log, before a cause other than a new reading
SHORT_ID = 8  # characters of an id, which are enough for `deform ack`


class Condition(NamedTuple):
    """Something that is true in an epoch, and raises or sustains an event.

    Attributes
    ----------
    point
        The name of the point, sensor or derived entry. It is empty for the whole site.
    kind, message, level, value, unit
        The columns of these names in the table `alarms`.
    confirmed
        Whether its event is confirmed. If None, the event is confirmed when the
        condition is true again in a later epoch.
    instance
        Distinguishes several events of one point and topic.
    then
        The message in the past tense. Later epochs show it with the latest value.
    since
        The number of the oldest epoch whose readings it uses, if not the latest. It
        confirms only an event that was raised before that epoch.
    first_seen
        The number of the epoch that first showed it, if the event is raised later.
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

    `point` is None for an event of the whole site. The id is a hash of the epoch,
    point, kind, level and topic, so it does not change with the state or the message.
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


def as_logged(row: Row, change: Change | None) -> Row:
    """Return an event's row with the `cause` and the message of its last change.

    An open event that readings raised keeps its own message, with the latest value.
    """
    if change is None or (change.cause == "data" and change.state in OPEN):
        return row | {"cause": "data"}
    return row | change.model_dump(include={"state", "cause", "message"})


def what_was_seen(message: str) -> str:
    """Return an event's message without what later epochs have added to it."""
    for addition in (_LATEST, CAUSE, *ENDINGS):
        message = message.partition(f" {addition}")[0]
    return message


def amount(value: float, unit: str | None) -> str:
    """Format a value and its unit for a message."""
    if not unit:
        return f"{value:.2g}"
    if unit == "epochs":
        return f"{value:.0f} {unit}"
    # A sensor may have any unit, and a tenth of it may be a lot.
    is_fine = unit not in ("mm", "mm a year") and abs(value) < 1000
    is_fine &= not (unit.endswith("a day") and abs(value) >= 10)
    if is_fine and 0 < abs(value) < 0.1:
        return f"{value:.2g} {unit}"
    return f"{value:z.{2 if is_fine else 1}f} {unit}"


class AlarmBook:
    """Raises, confirms and closes the events of a series, in its `SeriesMemory`.

    Open events are grouped by topic, such as one level of one limit, and then by
    subject, which is usually a point. `epoch` and `number` are those of `turn_to`.
    """

    def __init__(self, memory: SeriesMemory) -> None:
        self._memory = memory
        self.epoch = ""
        self.number = -1

    def turn_to(self, epoch: str, number: int) -> None:
        """Begin the next epoch, given its id and its number in the series."""
        self.epoch, self.number = epoch, number
        self._memory.ids[number] = epoch

    def opened(self, topic: str) -> dict[str, OpenEvent]:
        """Return the open events of a topic, by subject."""
        return self._memory.open.setdefault(topic, {})

    def row(self, opened: OpenEvent) -> Row:
        """Return an open event's row of the table `alarms`."""
        return self._memory.events[opened.place]

    def hold(self, topic: str, condition: Condition) -> None:
        """Raise a condition's event, or update and maybe confirm the open one."""
        subject = subject_of(condition)
        is_new = subject not in self.opened(topic)
        opened = self.opened(topic).get(subject) or self._raise(topic, condition)
        opened.easing = False
        raised = self._memory.raised[opened.place]
        is_new_evidence = raised < min(self.number, condition.since)
        if condition.confirmed or (condition.confirmed is None and is_new_evidence):
            self.row(opened)["state"] = "confirmed"
        if condition.value is not None and not is_new:
            self.revalue(opened, condition.value)

    def _raise(self, topic: str, condition: Condition) -> OpenEvent:
        memory = self._memory
        opened = OpenEvent(place=len(memory.events), then=condition.then)
        self.opened(topic)[subject_of(condition)] = opened
        number = self.number if condition.first_seen is None else condition.first_seen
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

    def record(self, row: Row) -> None:
        """Add the row of an event that has already ended."""
        self._memory.events.append(row)
        self._memory.raised.append(self.number)

    def revalue(self, opened: OpenEvent, value: float) -> None:
        """Update an open event's latest value and its message."""
        row = self.row(opened)
        latest = f"{_LATEST} {amount(value, row['unit'])} in {self.epoch}."
        row |= {"latest_value": value, "message": f"{opened.then} {latest}"}

    def close(self, topic: str, subject: str, why: str = "") -> None:
        """End an event. `why` is one of `ENDINGS`, unless a reading ended it."""
        row = self.row(self.opened(topic).pop(subject))
        is_refuted = row["state"] == "unconfirmed" and not why
        row["state"] = "withdrawn" if is_refuted else "cleared"
        row["message"] = f"{row['message']} {why}".strip()
        row["end_epoch"] = self.epoch

    def close_all_of(self, topic: str, names: set[str], why: str) -> None:
        """Close a topic's events for the named points."""
        for subject, opened in list(self.opened(topic).items()):
            if self.row(opened)["point"] in names:
                self.close(topic, subject, why)

    def has_begun(self, index: int) -> bool:
        """Return whether the config's limit with this number has been checked."""
        return index in self._memory.begun_limits

    def begin_limit(self, index: int) -> None:
        """Record that a limit has been checked."""
        if not self.has_begun(index):
            self._memory.begun_limits.append(index)

    def end_limit(self, index: int, topics: Sequence[str]) -> None:
        """Clear the events of a limit that has ended, unless that has been done.

        A later limit with the same value has the same topic, and must keep its events.
        """
        if index not in self._memory.ended_limits:
            self._memory.ended_limits.append(index)
            for topic in topics:
                for subject in list(self.opened(topic)):
                    self.close(topic, subject, LIMIT_ENDED)

    def update(
        self,
        topic: str,
        holding: Sequence[Condition],
        unknown: Callable[[str], bool] = lambda _: False,
    ) -> None:
        """Raise or update the conditions' events, and close the topic's others.

        An event stays open if `unknown(point)` is true, which means that this epoch has
        no evidence on its point.
        """
        for condition in holding:
            self.hold(topic, condition)
        subjects = set(map(subject_of, holding))
        for subject, opened in list(self.opened(topic).items()):
            if subject not in subjects and not unknown(self.row(opened)["point"]):
                self.close(topic, subject)


def subject_of(condition: Condition) -> str:
    """Return the key of a condition's event within its topic."""
    return "\n".join(filter(None, (condition.point, condition.instance)))
