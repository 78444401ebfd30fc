"""When a sensor has fallen silent. That goes by its own rhythm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformtasks.alarms.events import event
from deformtasks.site.config import AlarmSettings
from deformtasks.store.records import Row
from deformtasks.units import DAY

GAPS = 32  # the latest, which show a sensor's rhythm
_MISSED = 4  # readings, as for an automatic station's cycles
_LATE = 1.5  # usual gaps


class Times(NamedTuple):
    """The times of a sensor's latest readings, since 1970.

    `first` is that of its very first reading, and `before` counts those left out.
    """

    seconds: Array
    first: float
    before: int

    def up_to(self, row: int) -> Times:
        """Return the times before one of them."""
        return self._replace(seconds=self.seconds[:row])


def patience(times: Times, settings: AlarmSettings) -> float:
    """Return how long after the last of these times a sensor is silent, in seconds.

    Its usual gap is the second longest of the latest, or its mean gap if that is
    longer. So weekends are usual for a sensor that is read by hand, and so is the
    return to its old rhythm after a spell of daily readings. One outage is not. After
    only two readings, it is a day at least.

    `overdue_hours` shortens the wait, but not to less than that gap.
    """
    seconds = times.seconds
    gaps = np.sort(np.diff(seconds[-GAPS - 1 :]))
    overdue = 3600 * (settings.overdue_hours or np.inf)
    if not len(gaps):
        return float(overdue)
    gap = gaps[-2] if len(gaps) > 1 else max(gaps[0], DAY)
    mean = (seconds[-1] - times.first) / (times.before + len(seconds) - 1)
    usual, missed = max(gap, mean), max(settings.missed_epochs, _MISSED) + 0.5
    return float(min(missed * usual, max(overdue, _LATE * gap)))


def silences(times: Times, known: int, settings: AlarmSettings) -> list[int]:
    """Return the rows that end a silence. The first `known` have been looked at."""
    gaps = np.diff(times.seconds, prepend=times.seconds[0])
    shorter = np.minimum(np.roll(gaps, 1), np.roll(gaps, 2))
    long = np.flatnonzero((gaps > _LATE * shorter) | (np.arange(len(gaps)) < 3))
    return [
        row
        for row in long[long >= max(known, 1)].tolist()
        if gaps[row] > patience(times.up_to(row), settings)
    ]


def silence_event(name: str, last_id: str, settings: AlarmSettings) -> Row:
    """Return the open event of a sensor that is silent since one of its readings."""
    kind = "overdue" if settings.overdue_hours else "not_observed"
    message = f"Sensor {name} fell silent after {last_id}."
    return event(last_id, name, kind, "warning", "confirmed", message)
