"""Find where each cycle of a log starts.

The readings come in bursts, with pauses between them. A burst starts a new cycle if it
comes too late for the current one, or repeats most of its sights. Otherwise it belongs
to the current cycle, as a second station's round or a retry does. Each decision looks
only at the current cycle, so later readings never move an earlier cut.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from deformcore.network import Array

from .readings import Readings

# All are multiples of the cycle's spacing.
PAUSE = 1 / 6  # a longer gap ends a burst
_LONG_PAUSE = 0.5  # a longer gap ends a cycle
_EARLIEST_NEXT = 0.75  # a burst this long after a cycle's start begins the next
_LATEST_NEXT = 1.25  # without a pause, the next cycle starts by this time
SETTLED_AFTER = 2.0  # readings this much later cannot move a cycle's start


def cycle_starts(readings: Readings, spacing: float) -> list[int]:
    """Return the position of each cycle's first reading.

    The readings must be sorted by time. `spacing` is the usual time from one cycle's
    start to the next, in seconds.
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
    """Whether the cycle and the burst share most pointings of some station."""
    for station in np.unique(burst.station):
        before = set(cycle.pointing[cycle.station == station].tolist())
        now = set(burst.pointing[burst.station == station].tolist())
        if 2 * len(before & now) > max(len(before), len(now)):
            return True
    return False


def _cut_without_pause(readings: Readings, spacing: float) -> int | None:
    """Where a station that never pauses restarts its round, about a spacing later."""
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
    turn = _first_positions(readings.pointing[places], seen, first_place)
    return int(places[np.lexsort((np.abs(elapsed[places] - 1), turn))[0]])


def _first_positions(pointings: Array, seen: Array, first_place: Array) -> Array:
    """The first position of each pointing in the cycle, or infinity if it has none."""
    at = np.searchsorted(seen, pointings).clip(max=len(seen) - 1)
    return np.where(seen[at] == pointings, first_place[at], np.inf)
