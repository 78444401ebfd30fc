"""The events and ids that are stored with the state of the series."""

from __future__ import annotations

from deformtasks.store.records import Progress, Record, Row


class OpenEvent(Progress):
    """What is remembered of an event until it closes.

    Attributes
    ----------
    place
        The index of its row in `SeriesMemory.events`.
    then
        What was seen when it was raised, as a sentence in the past tense.
    easing
        Whether its value was back within the limit when it was last measured.
    """

    place: int
    then: str
    easing: bool = False


class SeriesMemory(Record):
    """The part of a series' state that is not arrays.

    Attributes
    ----------
    events
        The rows of the table `alarms`, in the order in which they were raised.
    raised
        For each event, the number in the series of the epoch that raised it.
    open
        The open events, by their topic and their subject.
    ids
        The ids of the epochs that a verdict may still refer to, by number.
    retired
        The reason for each retirement that has taken effect, by point.
    begun_limits, ended_limits
        The numbers of the config's limits that have come into force, and have ended.
    difference_zeros
        For each re-zeroed pair of points, its cumulative difference in mm at that time.
        It is None until an epoch has both points.
    """

    events: list[Row] = []
    raised: list[int] = []
    open: dict[str, dict[str, OpenEvent]] = {}
    ids: dict[int, str] = {}
    retired: dict[str, str] = {}
    begun_limits: list[int] = []
    ended_limits: list[int] = []
    difference_zeros: dict[str, float | None] = {}
