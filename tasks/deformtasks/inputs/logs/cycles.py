"""The cycles of a site's logs, each with its name and its rows in the files."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from deformtasks.dates import natural
from deformtasks.errors import located
from deformtasks.inputs.files import File, Source
from deformtasks.inputs.future import FUTURE, latest_possible
from deformtasks.readers.hashing import Parts
from deformtasks.readers.survey import Survey
from deformtasks.site.config import InputSettings
from deformtasks.units import MINUTE

from .cutting import cycle_starts
from .overlaps import counted_once
from .readings import Readings, readings_of
from .waiting import CYCLES_COMPARED, waits_until

_UNLIKELY_PAUSE = dt.timedelta(seconds=5000)  # for each second between cycles

Loader = Callable[[File], Survey]
"""Gives the readings of a file that was read without a fault."""


@dataclass(frozen=True)
class Cycle:
    """One cycle: its `id`, the `time` of its first reading, and its `sources`."""

    id: str
    time: dt.datetime
    sources: list[Source]


@dataclass(frozen=True)
class Cycles:
    """What the logs come to.

    Attributes
    ----------
    ended
        The cycles that count, in order.
    warnings
        Sentences for the user.
    review
        When the cycle that waits will count, in seconds since 1970, if one waits.
    """

    ended: list[Cycle] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    review: float | None = None


def cycles_of(
    histories: Sequence[Sequence[File]],
    spacing: float,
    load: Loader,
    settings: InputSettings,
    now: float,
) -> Cycles:
    """Cut the logs into cycles.

    Parameters
    ----------
    histories
        The readable versions of each log, oldest first. The logs that came first come
        first. Each version's status is set to what it turns out to give.
    spacing
        The usual time from one cycle to the next, in seconds.
    load
        Opens a file.
    settings
        Gives the time zone, in which the cycles are named.
    now
        In seconds since 1970.

    Returns
    -------
    Cycles
        Those that have ended.
    """
    logs = _Logs(histories, load, now)
    if not logs.versions:
        return Cycles()
    readings, warnings = logs.counted()
    if not len(readings):
        return Cycles(warnings=warnings)
    edges = [*cycle_starts(readings, spacing), len(readings)]
    pieces = [readings[begin:end] for begin, end in pairwise(edges)]
    names = _Names(settings.timezone, spacing)
    cycles = [logs.cycle(piece, names) for piece in pieces]
    if len(cycles) > 1 and cycles[1].time - cycles[0].time > _UNLIKELY_PAUSE * spacing:
        warnings.append(
            f"The cycle {cycles[0].id} lies far before all others. If the logger's "
            "clock was wrong, exclude it."
        )

    last = pieces[-1]
    # Dates alone show no cycle in progress, unless the config says that there is one.
    if settings.cycle or logs.has_clock(last):
        before = pieces[-1 - CYCLES_COMPARED : -1]
        until = waits_until(last, before, spacing, logs.written(last))
        if now < until:
            notice = _waiting_notice(cycles.pop(), len(last), until)
            return Cycles(cycles, [*warnings, notice], until)
    return Cycles(cycles, warnings)


def _waiting_notice(cycle: Cycle, count: int, until: float) -> str:
    time = dt.datetime.fromtimestamp(math.ceil(until / MINUTE) * MINUTE, dt.UTC)
    return (
        f"The cycle {cycle.id} may still be being measured, so its {count} readings "
        f"wait. If no more come, it counts from {time:%Y-%m-%d %H:%M} UTC."
    )


class _Names:
    """Names each cycle by its local time, as briefly as keeps the names distinct."""

    def __init__(self, timezone: str, spacing: float) -> None:
        self._zone = ZoneInfo(timezone)
        self._is_quick = spacing < 2 * MINUTE
        self._last = ""

    def of(self, time: dt.datetime, has_clock: bool) -> str:
        local = time.astimezone(self._zone)
        name = f"{local:%Y-%m-%dT%H%M}" if has_clock else local.date().isoformat()
        offset = f"{local:%z}" if local.fold else ""  # the clocks have gone back
        is_taken = self._last == name + offset
        self._last = name + offset
        if (self._is_quick and has_clock) or is_taken:
            name = f"{local:%Y-%m-%dT%H%M%S}"
        return name + offset


class _Logs:
    """The logs' versions, numbered, with what is needed of their contents."""

    def __init__(
        self, histories: Sequence[Sequence[File]], load: Loader, now: float
    ) -> None:
        self.versions: list[list[Readings]] = []
        self._files: list[File] = []
        self._parts: list[Parts] = []
        self._has_clock: list[bool] = []
        for history in histories:
            filled = [file for file in history if file.record.epochs]
            readings = [self._add(file, load(file), now) for file in filled]
            if any(map(len, readings)):
                self.versions.append(list(filter(len, readings)))

    def _add(self, file: File, survey: Survey, now: float) -> Readings:
        readings = readings_of(survey, len(self._files))
        self._files.append(file)
        self._parts.append(Parts(survey))
        self._has_clock.append(survey.has_clock)
        is_future = readings.time > latest_possible(file, now)
        if is_future.any() and file.status == "ingested":
            line = int(survey.observations["line"].to_numpy()[is_future][0])
            if is_future.all():
                file.set_aside("rejected", f"its time {FUTURE}", line)
            else:
                cause = f"the time of {is_future.sum()} readings {FUTURE}"
                file.refusals.append(located(cause, line, file.name))
        return readings[~is_future]

    def counted(self) -> tuple[Readings, list[str]]:
        """The readings that count, and warnings. The files learn their statuses."""
        files = self._files
        order = sorted(
            range(len(files)),
            key=lambda n: (files[n].version.arrival, natural(files[n].name)),
        )
        readings, conflicts = counted_once(self.versions, np.argsort(order))
        in_use = set(np.unique(readings.file).tolist())
        for number, file in enumerate(files):
            if number in in_use:
                file.status, file.message = "ingested", ""
            elif file.status == "ingested":
                file.set_aside("duplicate", "all its readings are in other files")
        warnings = [
            f"{files[winner].name} gives {count} readings otherwise than "
            f"{files[loser].name} does for the same times. It came later, so it holds."
            for loser, winner, count in conflicts
        ]
        return readings, warnings

    def cycle(self, readings: Readings, names: _Names) -> Cycle:
        time = dt.datetime.fromtimestamp(readings.time[0], dt.UTC)
        sources = []
        for number in np.unique(readings.file).tolist():
            rows = np.sort(readings.row[readings.file == number])
            part = self._parts[number].of(rows)
            sources.append(Source(self._files[number], "", part, rows))
        sources.sort(key=lambda source: source.part.span or ())
        return Cycle(names.of(time, self.has_clock(readings)), time, sources)

    def has_clock(self, readings: Readings) -> bool:
        return any(self._has_clock[number] for number in np.unique(readings.file))

    def written(self, readings: Readings) -> float:
        files = [self._files[number] for number in np.unique(readings.file)]
        return max(file.version.written or 0.0 for file in files)
