"""Find clock errors by comparing logs. `readers/clock.py` checks a single file.

That module compares the times with the order of the rows. This one compares them with
the order in which the files arrived.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from deformcore.network import Array
from deformtasks.errors import located
from deformtasks.inputs.files import File
from deformtasks.inputs.future import FUTURE, PAST, latest_possible
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config
from deformtasks.units import DAY, TIME_ZONES

from .readings import among, joined, readings_of

_LONGEST_LEAD_IN = 3  # cycles that may be missing between older logs and the first
_BACK = "was measured already, with other values. Set the clock, or exclude one file"
_AHEAD = "is ahead of the files that came after it. Set the clock, and correct it"


class LogReader(Protocol):
    """Opens the files that were read without a fault."""

    def times(self, file: File, start: float) -> Array:
        """Return the times of the readings of `file`, from `start` on."""

    def between(self, file: File, start: float, end: float) -> Survey:
        """Return the readings of `file` from the time `start` up to `end`."""


@dataclass(frozen=True)
class Span:
    """A log's first and last usable time, and the shift to add, in seconds."""

    first: float
    last: float
    shift: float = 0.0


def sound_spans(
    files: Sequence[File], reader: LogReader, spacing: float, config: Config, now: float
) -> dict[File, Span]:
    """Set aside readings with impossible times, and return the spans that remain.

    `files` are the versions of all logs that hold readings, in the order of their
    arrival. `spacing` is the usual time between cycles in seconds, and `now` is in
    seconds since 1970. The spans have the times as written, before the shift.
    """
    spans = {file: Span(*file.record.epochs[""].span or (0.0, 0.0)) for file in files}
    for file in files:
        if spans[file].last >= (limit := latest_possible(file, now)):
            _set_aside(spans, file, reader, (limit, math.inf), FUTURE)
    _mark_repeated_hour(spans, reader, ZoneInfo(config.input.timezone))
    # Campaigns and daily solutions may arrive in any order, or be recomputed.
    if spacing < DAY:
        _follow_arrivals(spans, reader, spacing)
    if spans and not config.baseline and (config.input.cycle_seconds or spacing < DAY):
        limit = _earliest_time(spans, reader, spacing)
        for file in [file for file, span in spans.items() if span.first < limit]:
            _set_aside(spans, file, reader, (-math.inf, limit), PAST)
    return spans


def _follow_arrivals(
    spans: dict[File, Span], reader: LogReader, spacing: float
) -> None:
    """Check each file that starts before the end of those that arrived earlier."""
    came: list[File] = []
    latest = -math.inf
    for _, group in groupby(list(spans), lambda file: file.version.first_arrival):
        files = list(group)
        for file in files:
            if spans[file].first < latest + spacing / 2 and not spans[file].shift:
                earlier = [f for f in came if f in spans and _is_same_station(f, file)]
                _judge_step_back(spans, file, earlier, reader, spacing)
        came += files
        latest = max([latest, *(spans[file].last for file in files if file in spans)])


def _is_same_station(earlier: File, file: File) -> bool:
    """Whether `earlier` has all the points of `file`, and is another file.

    Versions of the same file are not compared, since they correct each other.
    """
    own, other = (set(each.record.epochs[""].points) for each in (file, earlier))
    return own <= other and file.name != earlier.name


def _judge_step_back(
    spans: dict[File, Span],
    file: File,
    earlier: list[File],
    reader: LogReader,
    spacing: float,
) -> None:
    """Decide whether this file's clock went back, or an earlier one's was ahead."""
    start, near = spans[file].first, spacing / 2
    later = [other for other in earlier if spans[other].last > start - near]
    if not later:
        return
    end = max(spans[other].last for other in later) + near
    times = np.hstack([_times_within(spans, other, reader) for other in later])
    if np.abs(times - start).min() < near:
        own, *others = (reader.between(f, start - near, end) for f in (file, *later))
        if _measures_anew(own, others):
            _set_aside(spans, file, reader, (-math.inf, end), _BACK)
        return

    # The file starts in a gap of the earlier ones. Either it arrived late, or their
    # clock jumped ahead there.
    ends = [spans[other].last for other in earlier if other not in later]
    before = max([*ends, *times[times < start]], default=math.inf)
    ahead = times[times > start]
    is_brief = np.ptp(ahead) < start - before + near
    came_on_time = any(
        -near < (other.version.seen or 0) - spans[other].last < 2 * spacing
        for other in later
    )
    since = [
        span
        for other, span in spans.items()
        if other.version.first_arrival >= file.version.first_arrival
    ]
    is_passed = any(span.first > ahead.min() + near for span in since)
    is_met = any(span.first - near < ahead.min() < span.last + near for span in since)
    if is_brief and not came_on_time and (is_met or not is_passed):
        for other in later:
            _set_aside(spans, other, reader, (start, math.inf), _AHEAD)


def _measures_anew(survey: Survey, others: list[Survey]) -> bool:
    """Whether a survey has mostly the same sights as the others, with other values.

    A copy or a correction would leave most values unchanged.
    """
    filled = [each for each in (survey, *others) if len(each.observations)]
    if len(filled) < 2 or filled[0] is not survey:
        return False
    own, *earlier = (readings_of(each, 0) for each in filled)
    other = joined(earlier)
    is_same_round = among(own.pointing, other.pointing).mean() > 0.5
    return bool(is_same_round and among(own.value, other.value).mean() < 0.5)


def _earliest_time(spans: dict[File, Span], reader: LogReader, spacing: float) -> float:
    """The start of the first logs to arrive, or of older ones that lead up to them."""
    arrival = min(file.version.first_arrival for file in spans)
    first = {file.name for file in spans if file.version.first_arrival == arrival}
    start = min(
        span.first for f, span in spans.items() if f.version.first_arrival == arrival
    )
    older = [file for file, span in spans.items() if span.first < start]
    times = np.unique(
        np.hstack([start, *(_times_within(spans, f, reader) for f in older)])
    )
    times = times[times <= start]
    gaps = np.flatnonzero(np.diff(times) > (_LONGEST_LEAD_IN + 1) * spacing)
    lead_in = float(times[gaps[-1] + 1 if len(gaps) else 0])
    # A lead of a few hours is more likely a clock in another time zone, unless one of
    # the first files has had all its times corrected.
    is_mended = any(
        file.name in first and spans[file].first == lead_in < start < spans[file].last
        for file in older
    )
    return lead_in if start - lead_in > TIME_ZONES or is_mended else start


def _times_within(spans: dict[File, Span], file: File, reader: LogReader) -> Array:
    times = reader.times(file, spans[file].first)
    return times[times <= spans[file].last]


def _set_aside(
    spans: dict[File, Span],
    file: File,
    reader: LogReader,
    wrong: tuple[float, float],
    cause: str,
) -> None:
    """Set aside a file's readings in the time range `wrong`, excluding its end."""
    times = _times_within(spans, file, reader)
    del spans[file]
    left = times[(times < wrong[0]) | (times >= wrong[1])]
    if len(left):
        spans[file] = Span(left.min(), left.max())
    if file.status == "ingested" and len(left) < len(times):
        line = int(reader.between(file, *wrong).observations["line"].iloc[0])
        if len(left):
            cause = f"the time of this reading, and of any like it, {cause}"
            file.refusals.append(located(cause, line, file.name))
        else:
            file.set_aside("rejected", f"its time {cause}", line)


def _mark_repeated_hour(
    spans: dict[File, Span], reader: LogReader, zone: ZoneInfo
) -> None:
    """Shift a log to the second pass of the hour that repeats in autumn.

    This applies if it measures an earlier log's sights again within that hour.
    """
    earlier: list[Survey] = []
    for file, span in spans.items():
        shift = min(_repeated_after(time, zone) for time in (span.first, span.last))
        if shift:
            own = reader.between(file, -math.inf, math.inf)
            overtaken = [
                other
                for other in earlier
                if 0 <= other.observations["time"].max() - span.first < shift
            ]
            if _measures_anew(own, overtaken):
                spans[file] = replace(span, shift=shift)
            earlier.append(own)


def _repeated_after(time: float, zone: ZoneInfo) -> float:
    """The seconds after which the clocks show a `time` again, or 0 if they never do."""
    local = dt.datetime.fromtimestamp(time, zone)
    return round(local.replace(fold=1).timestamp() - time)
