"""Resolve the times in the hour that occurs twice when summer time ends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from deformcore.network import Array

# The rows of a log may be out of order by this much, in seconds.
_DISORDER = 30
# A time with this multiple of the usual number of rows covers two cycles.
_DOUBLED = 1.6


def in_second_hour(seconds: Array, ambiguous: Array, stations: Sequence[str]) -> Array:
    """Return whether each row belongs to the second occurrence of the repeated hour.

    `ambiguous` marks the rows in that hour, and `seconds` has them in its first
    occurrence. Each station has its own clock.
    """
    later = np.zeros(len(seconds), bool)
    timed = pd.Series(np.array(stations, object))[np.isfinite(seconds)]
    for _, of_station in timed.groupby(timed):
        rows = of_station.index.to_numpy()
        if seconds[rows[0]] > seconds[rows[-1]]:  # the newest row is at the top
            rows = rows[::-1]
        usual = pd.Series(seconds[rows[~ambiguous[rows]]]).value_counts().median()
        edges = np.flatnonzero(np.diff(ambiguous[rows])) + 1
        for run in np.split(rows, edges):
            if ambiguous[run[0]]:
                later[run[_turning_point(seconds[run], usual) :]] = True
    return later


def _turning_point(seconds: Array, usual_rows: float) -> int:
    """The position of the first row of the second hour, or past the end if none is."""
    steps_back = np.flatnonzero(np.diff(seconds) < -_DISORDER)
    if len(steps_back):
        return int(steps_back[0]) + 1
    # An hourly log may give all the rows of a cycle one time.
    if np.ptp(seconds) == 0 and len(seconds) >= _DOUBLED * usual_rows:
        return len(seconds) // 2
    return len(seconds)
