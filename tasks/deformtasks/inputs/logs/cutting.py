"""Find where each cycle of a log starts.

The readings come in bursts, with pauses between them. A burst starts a new cycle if it
comes too late for the current one, or measures it all again. Otherwise it belongs to
it, as a second station's turn or a retry does. Each decision looks only at the current
cycle, so readings that are added later never move an earlier cut.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from deformcore.network import Array

from .readings import Readings

# All are shares of the cycle's spacing.
PAUSE = 1 / 6  # a longer gap ends a burst
_LONG_PAUSE = 0.5  # a longer gap ends a cycle
_EARLIEST_NEXT = 0.75  # what starts this long after a cycle's start is the next one
_LATEST_NEXT = 1.25  # and with no pause, the next one starts by now
SETTLED_AFTER = 2.0  # readings this much later have no say in where a cycle starts


def cycle_starts(readings: Readings, spacing: float) -> list[int]:
    """Cut readings into cycles.

    Parameters
    ----------
    readings
        In the order of their times.
    spacing
        The usual time from one cycle's start to the next, in seconds.

    Returns
    -------
    list of int
        The position of each cycle's first reading.
    """
    time = readings.time
    edges = np.flatnonzero(np.diff(time) > PAUSE * spacing) + 1
    starts = [0]
    for begin, end in pairwise([0, *edges.tolist(), len(time)]):
        current = slice(starts[-1], begin)
        if begin and _is_next(readings, current, slice(begin, end), spacing):
            starts.append(begin)
        while time[end - 1] - time[starts[-1]] > _LATEST_NEXT * spacing:
            cut = _cut_without_pause(readings[starts[-1] : end], spacing)
            if cut is None:
                break
            starts.append(starts[-1] + cut)
    return starts


def _is_next(readings: Readings, current: slice, burst: slice, spacing: float) -> bool:
    begin = readings.time[burst.start]
    if begin - readings.time[current.start] >= _EARLIEST_NEXT * spacing:
        return True
    if begin - readings.time[current.stop - 1] >= _LONG_PAUSE * spacing:
        return True
    return _measures_again(readings[current], readings[burst])


def _measures_again(cycle: Readings, burst: Readings) -> bool:
    """Whether some station has most of its pointings in both."""
    for station in np.unique(burst.station):
        before = set(cycle.pointing[cycle.station == station].tolist())
        now = set(burst.pointing[burst.station == station].tolist())
        if 2 * len(before & now) > max(len(before), len(now)):
            return True
    return False


def _cut_without_pause(readings: Readings, spacing: float) -> int | None:
    """Where a station that never rests starts over, about one spacing on."""
    elapsed = (readings.time - readings.time[0]) / spacing
    begin, end = np.searchsorted(elapsed, [_EARLIEST_NEXT, _LATEST_NEXT], "left")
    seen, first_place = np.unique(readings.pointing[:begin], return_index=True)
    places = np.arange(begin, end + 1)
    if not np.isin(readings.pointing[places], seen).any():  # the round takes longer
        places = begin + np.flatnonzero(np.isin(readings.pointing[begin:], seen))[:1]
        return (
            int(np.searchsorted(elapsed, elapsed[places[0]])) if len(places) else None
        )

    gaps = elapsed[places] - elapsed[places - 1]
    places = places[2 * gaps >= gaps.max()]
    turn = _turns(readings.pointing[places], seen, first_place)
    return int(places[np.lexsort((np.abs(elapsed[places] - 1), turn))[0]])


def _turns(pointings: Array, seen: Array, first_place: Array) -> Array:
    """How early in the cycle each pointing came. One that did not comes last."""
    at = np.searchsorted(seen, pointings).clip(max=len(seen) - 1)
    return np.where(seen[at] == pointings, first_place[at], np.inf)
