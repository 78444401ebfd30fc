"""The events and ids that are stored with the state of the series."""

from __future__ import annotations

from deformtasks.store.records import Progress, Record, Row


class OpenEvent(Progress):
    """What is remembered of an event until it closes.

    Attributes
    ----------
    place
        Where its row is among the events.
    then
        What was seen when it was raised, as a sentence in the past tense.
    easing
        Whether its value was back within its limit in the last epoch that had it.
    """

    place: int
    then: str
    easing: bool = False


class SeriesMemory(Record):
    """What a series has to remember beside its arrays.

    Attributes
    ----------
    events
        The rows of the table `alarms`, in the order in which they were raised.
    raised
        The number in the series of the epoch that raised each.
    open
        The open events, by their topic and their subject.
    ids
        The ids of the epochs that a verdict may yet name, by their numbers.
    retired
        The reason for each point's retirement, once its time has come.
    """

    events: list[Row] = []
    raised: list[int] = []
    open: dict[str, dict[str, OpenEvent]] = {}
    ids: dict[int, str] = {}
    retired: dict[str, str] = {}
