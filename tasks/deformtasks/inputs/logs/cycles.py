"""The cycles of a site's logs, each with its name and its rows in the files."""

from __future__ import annotations

import datetime as dt
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from zoneinfo import ZoneInfo

from deformtasks.inputs.files import EpochRows
from deformtasks.site.config import InputSettings
from deformtasks.units import MINUTE

from .cutting import SETTLED_AFTER, cycle_starts
from .readings import Readings
from .waiting import CYCLES_COMPARED, waits_until
from .windows import Window, Windows

_UNLIKELY_PAUSE = 5000  # cycles


@dataclass(frozen=True)
class Cycle:
    """One cycle of the logs. `time` is that of its first reading."""

    id: str
    time: dt.datetime
    sources: list[EpochRows]
    remarks: list[str]


class Cycles:
    """Cuts the logs into cycles, and names them by their local time.

    `spacing` is the usual time from one cycle to the next in seconds, and `now` is in
    seconds since 1970. If the last cycle may be unfinished, it is held back as
    `waiting` until the time `review`, and `warnings` says so.
    """

    def __init__(
        self, windows: Windows, spacing: float, settings: InputSettings, now: float
    ) -> None:
        self.warnings: list[str] = []
        self.waiting: Cycle | None = None
        self.review: float | None = None
        self._windows = windows
        self._spacing = spacing
        self._settings = settings
        self._now = now
        self._last_id = ""

    def since(self, start: float, last_id: str) -> Iterator[Cycle]:
        """Yield the finished cycles in order, from the one that begins at `start`.

        `start` is in seconds since 1970. `last_id` is the id of the cycle before it.
        """
        self._last_id = last_id
        before: deque[Readings] = deque(maxlen=CYCLES_COMPARED)
        for window, readings, is_last in self._pieces(start):
            time = dt.datetime.fromtimestamp(readings.time[0], dt.UTC)
            has_clock = window.has_clock(readings)
            end = readings.time[-1]
            remarks = [text for since, text in window.warnings if since <= end]
            if len(before) == 1 and start == -math.inf:
                remarks += self._far_start(before[0], readings)
            name = self._name(time, has_clock)
            cycle = Cycle(name, time, window.sources(readings), remarks)
            # Dates without times of day cannot show that a cycle is unfinished, so such
            # a cycle waits only if the config sets `input.cycle`.
            may_wait = is_last and (self._settings.cycle or has_clock)
            if not (may_wait and self._waits(cycle, readings, list(before))):
                yield cycle
            before.append(readings)

    def _pieces(self, start: float) -> Iterator[tuple[Window, Readings, bool]]:
        """Yield each cycle's readings. Cycles near a window's end go to the next."""
        for end in self._windows.ends(start):
            window = self._windows.window(start, end)
            if window is None:
                continue
            readings = window.readings
            edges = [*cycle_starts(readings, self._spacing), len(readings)]
            for begin, stop in pairwise(edges):
                start = readings.time[begin]
                is_last = stop == len(readings)
                following = end if is_last else readings.time[stop]
                if following + SETTLED_AFTER * self._spacing > end:
                    break
                yield window, readings[begin:stop], is_last

    def _name(self, time: dt.datetime, has_clock: bool) -> str:
        """The local time, with only as much detail as keeps the names distinct."""
        local = time.astimezone(ZoneInfo(self._settings.timezone))
        name = f"{local:%Y-%m-%dT%H%M}" if has_clock else local.date().isoformat()
        offset = f"{local:%z}" if local.fold else ""  # the clocks have gone back
        is_taken = self._last_id.startswith(name) and self._last_id.endswith(offset)
        if is_taken or (has_clock and self._spacing < 2 * MINUTE):
            name = f"{local:%Y-%m-%dT%H%M%S}"
        self._last_id = name + offset
        return self._last_id

    def _far_start(self, first: Readings, second: Readings) -> list[str]:
        if second.time[0] - first.time[0] <= _UNLIKELY_PAUSE * self._spacing:
            return []
        return [
            f"The cycle {self._last_id} lies far before all others. If the logger's "
            "clock was wrong, exclude it."
        ]

    def _waits(self, cycle: Cycle, readings: Readings, before: list[Readings]) -> bool:
        written = max(source.file.version.written or 0.0 for source in cycle.sources)
        until = waits_until(readings, before, self._spacing, written)
        if self._now >= until:
            return False
        time = dt.datetime.fromtimestamp(math.ceil(until / MINUTE) * MINUTE, dt.UTC)
        self.warnings.append(
            f"The cycle {cycle.id} may still be being measured, so its {len(readings)} "
            f"readings wait. If no more come, it counts from {time:%Y-%m-%d %H:%M} UTC."
        )
        self.waiting, self.review = cycle, until
        return True
