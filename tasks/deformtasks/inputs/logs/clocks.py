"""What the logs together say of their clocks. `readers/clock.py` sees one file alone.

The order in which the files arrived stands in for the order of a file's rows.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from deformcore.network import Array
from deformtasks.errors import located
from deformtasks.inputs.files import File
from deformtasks.inputs.future import FUTURE, latest_possible
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config
from deformtasks.units import DAY

from .readings import Readings, among, readings_of

_LONGEST_LEAD_IN = 3  # cycles that may be missing between older logs and the first
_NEIGHBOURS = 5  # logs on either side, which show how the clock usually stands
_PAST = (
    "lies long before the first cycle, which had come already. Set the clock; or, if "
    "it is right, name the epoch to start from in baseline"
)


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
    for file, limit in _latest_times(spans, spacing, now).items():
        if spans[file].last >= limit:
            _set_aside(spans, file, reader, (limit, math.inf), FUTURE)
    # A named baseline cannot move, and campaigns may well be added in any order.
    if spans and not config.baseline and (config.input.cycle_seconds or spacing < DAY):
        limit = _earliest_time(spans, reader, spacing)
        for file in [file for file, span in spans.items() if span.first < limit]:
            _set_aside(spans, file, reader, (-math.inf, limit), _PAST)
    _mark_repeated_hour(spans, reader, ZoneInfo(config.input.timezone))
    return spans


def _latest_times(
    spans: dict[File, Span], spacing: float, now: float
) -> dict[File, float]:
    """A clock may be ahead by a time zone, unless the logs before and after are not."""
    files = sorted(spans, key=lambda file: file.version.arrival)
    leads = [spans[file].last - (file.version.seen or now) for file in files]
    limits = {}
    for place, file in enumerate(files):
        limits[file] = latest_possible(file, now)
        if file.version.arrival < files[-1].version.arrival and leads[place] > spacing:
            around = leads[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
            usual = max(median(around), 0.0)
            as_usual = (file.version.seen or now) + usual + spacing
            limits[file] = min(limits[file], as_usual)
    return limits


def _earliest_time(spans: dict[File, Span], reader: LogReader, spacing: float) -> float:
    """The start of the logs that came first, or of older ones that lead up to them."""
    arrival = min(file.version.first_arrival for file in spans)
    start = min(
        span.first for f, span in spans.items() if f.version.first_arrival == arrival
    )
    older = [reader.times(f, -math.inf) for f, s in spans.items() if s.first < start]
    times = np.unique(np.hstack([start, *older]))
    times = times[times <= start]
    gaps = np.flatnonzero(np.diff(times) > (_LONGEST_LEAD_IN + 1) * spacing)
    return float(times[gaps[-1] + 1 if len(gaps) else 0])


def _set_aside(
    spans: dict[File, Span],
    file: File,
    reader: LogReader,
    wrong: tuple[float, float],
    cause: str,
) -> None:
    """Take the readings from the first of the `wrong` times up to the second."""
    span, times = spans.pop(file), reader.times(file, -math.inf)
    times = times[(span.first <= times) & (times <= span.last)]
    left = times[(times < wrong[0]) | (times >= wrong[1])]
    if len(left):
        spans[file] = Span(left.min(), left.max())
    if file.status == "ingested":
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
    earlier: list[Readings] = []
    for file, span in spans.items():
        shift = min(_repeated_after(time, zone) for time in (span.first, span.last))
        if not shift:
            continue
        own = readings_of(reader.between(file, -math.inf, math.inf), 0)
        for other in earlier:
            has_gone_back = 0 <= other.time.max() - span.first < shift
            is_same_round = among(own.pointing, other.pointing).mean() > 0.5
            is_new = among(own.value, other.value).mean() < 0.5
            if has_gone_back and is_same_round and is_new:
                spans[file] = replace(span, shift=shift)
        earlier.append(own)


def _repeated_after(time: float, zone: ZoneInfo) -> float:
    """The seconds after which the clocks show a `time` again, or 0 if they never do."""
    local = dt.datetime.fromtimestamp(time, zone)
    return round(local.replace(fold=1).timestamp() - time)
