"""Tell the two passes apart in the hour that the clocks repeat in autumn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from deformcore.network import Array

# The rows of a log may be out of order by this much, in seconds.
_DISORDER = 30
# One time with this many times the usual number of rows is of two cycles.
_DOUBLED = 1.6


def in_second_hour(seconds: Array, ambiguous: Array, stations: Sequence[str]) -> Array:
    """Find where a log's clock goes back.

    Parameters
    ----------
    seconds : array of float
        Each row's time, with the ambiguous ones taken as in the first hour.
    ambiguous : array of bool
        Whether it lies in the hour that came twice.
    stations : sequence of str
        Each row's station. Each has a clock of its own.

    Returns
    -------
    array of bool
        Whether the row is of the second hour.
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
