"""What the logs together say of their clocks. `readers/clock.py` sees one file alone.

The order in which the files arrived stands in for the order of a file's rows.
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
    """A log's `first` and `last` time that count, and the `shift` that they need."""

    first: float
    last: float
    shift: float = 0.0


def sound_spans(
    files: Sequence[File], reader: LogReader, spacing: float, config: Config, now: float
) -> dict[File, Span]:
    """Set aside the readings whose times cannot be right.

    Parameters
    ----------
    files
        The versions of all logs that hold readings, in the order of their arrival.
    reader, spacing
        Opens them; and the usual time between their cycles, in seconds.
    config, now
        The site's settings, and the time in seconds since 1970.

    Returns
    -------
    dict of File to Span
        Those that have readings left. Their spans are as written, before the shift.
    """
    spans = {file: Span(*file.record.epochs[""].span or (0.0, 0.0)) for file in files}
    for file in files:
        if spans[file].last >= (limit := latest_possible(file, now)):
            _set_aside(spans, file, reader, (limit, math.inf), FUTURE)
    _mark_repeated_hour(spans, reader, ZoneInfo(config.input.timezone))
    # Campaigns and daily solutions may well come in any order, and be computed anew.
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
    """Look at each file that starts before those that came earlier had ended."""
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
    """Whether a `file` names no other points. Versions of a path correct each other."""
    own, other = (set(each.record.epochs[""].points) for each in (file, earlier))
    return own <= other and file.name != earlier.name


def _judge_step_back(
    spans: dict[File, Span],
    file: File,
    earlier: list[File],
    reader: LogReader,
    spacing: float,
) -> None:
    """Either a `file`'s clock has gone back, or that of an `earlier` one was ahead."""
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

    # It starts in a gap. Either it comes late, or the gap was a jump ahead.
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
    """Whether a `survey` has the sights of the `others`, with other values.

    A copy or a correction leaves most values as they were.
    """
    filled = [each for each in (survey, *others) if len(each.observations)]
    if len(filled) < 2 or filled[0] is not survey:
        return False
    own, *earlier = (readings_of(each, 0) for each in filled)
    other = joined(earlier)
    is_same_round = among(own.pointing, other.pointing).mean() > 0.5
    return bool(is_same_round and among(own.value, other.value).mean() < 0.5)


def _earliest_time(spans: dict[File, Span], reader: LogReader, spacing: float) -> float:
    """The start of the logs that came first, or of older ones that lead up to them."""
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
    # A few hours are more likely a clock in another zone, unless all times were mended.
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
    """Take the readings from the first of the `wrong` times up to the second."""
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
    """A log that measures anew in autumn's repeated hour is of its second pass."""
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
