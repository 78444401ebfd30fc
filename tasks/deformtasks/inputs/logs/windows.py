"""The readings of all logs, one window of time after another, to limit memory."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from deformtasks.dates import natural
from deformtasks.inputs.files import EpochRows, File
from deformtasks.inputs.hashing import Parts
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config
from deformtasks.store.resumption import LogMark

from .clocks import LogReader, sound_spans
from .overlaps import counted_once
from .readings import Readings, readings_of

_READINGS_IN_A_WINDOW = 100_000
_SAMPLED = 100  # one reading in this many is sampled to find the windows' ends
_WHOLE_FILES_IN_MEMORY = 4


@dataclass(frozen=True, eq=False)
class _LogVersion:
    """A version of a log, with its rank in the order of arrival.

    `first` and `last` are its usable times, with `shift` already added.
    """

    file: File
    rank: int
    first: float
    last: float
    shift: float


@dataclass(frozen=True, eq=False)
class _LogRows:
    """Some rows of a file, in the three forms that a window needs."""

    file: File
    survey: Survey
    readings: Readings
    parts: Parts


@dataclass(frozen=True, eq=False)
class Window:
    """The readings that count in a span of time, in order. Warnings have times."""

    readings: Readings
    warnings: list[tuple[float, str]]
    _by_rank: Mapping[int, _LogRows]

    def sources(self, readings: Readings) -> list[EpochRows]:
        """Return the rows of some readings, grouped by file, earliest first."""
        sources = []
        for number in np.unique(readings.file).tolist():
            log = self._by_rank[number]
            places = np.sort(readings.row[readings.file == number])
            rows = log.survey.observations.index.to_numpy()[places]
            sources.append(EpochRows(log.file, "", log.parts.of(places), rows))
        return sorted(sources, key=lambda source: source.part.span or ())

    def has_clock(self, readings: Readings) -> bool:
        """Return whether any of the `readings` is from a file with times of day."""
        numbers = np.unique(readings.file).tolist()
        return any(self._by_rank[number].survey.has_clock for number in numbers)


class Windows:
    """A site's logs, read by windows of time.

    `histories` has the readable versions of each log, oldest first, and the logs are in
    the order of their arrival. Readings whose times cannot be right are set aside.
    `spacing` is the usual time between cycles in seconds, and `now` is in seconds since
    1970.
    """

    def __init__(
        self,
        histories: Sequence[Sequence[File]],
        reader: LogReader,
        spacing: float,
        config: Config,
        now: float,
    ) -> None:
        self._reader = reader
        self._whole = lru_cache(_WHOLE_FILES_IN_MEMORY)(self._rows_of)
        filled = [file for files in histories for file in files if file.record.epochs]
        filled.sort(key=lambda file: (file.version.first_arrival, natural(file.name)))
        self._files = filled
        rank_of = {file: rank for rank, file in enumerate(filled)}
        spans = sound_spans(filled, reader, spacing, config, now)
        # Versions of one path that overlap in time must be compared as wholes.
        self._clusters: list[list[_LogVersion]] = []
        for files in histories:
            end = -math.inf
            for file in files:
                if span := spans.get(file):
                    first, last = span.first + span.shift, span.last + span.shift
                    if first > end or first == end > self._clusters[-1][0].first:
                        self._clusters.append([])
                    version = _LogVersion(file, rank_of[file], first, last, span.shift)
                    self._clusters[-1].append(version)
                    end = max(end, last)

    def __bool__(self) -> bool:
        return bool(self._clusters)

    def marks(self) -> dict[str, LogMark]:
        """Return the state of each log by its id, for `earliest_change`."""
        marks = {}
        for cluster in self._clusters:
            reach = min(version.first for version in cluster)
            for version in cluster:
                file = version.file
                is_cut = (file.record.epochs[""].span or (0, 0))[1] > version.last
                marks[file.version.log_id] = LogMark(
                    sha256=file.version.sha256,
                    reach=reach,
                    future=version.last if is_cut else None,
                )
        return marks

    def earliest_change(self, before: Mapping[str, LogMark]) -> float:
        """Return the earliest time at which the logs differ from earlier `marks`."""
        now = self.marks()
        times = [mark.reach for log_id, mark in before.items() if log_id not in now]
        for cluster in self._clusters:
            for version in cluster:
                log_id = version.file.version.log_id
                old, new = before.get(log_id), now[log_id]
                if old != new:
                    since = _grown_since(version, cluster, old)
                    reach = min(new.reach, old.reach if old else math.inf)
                    times.append(reach if since is None else since)
        return min(times, default=math.inf)

    def ends(self, start: float) -> list[float]:
        """Return the end time of each window from `start` on. The last is infinite."""
        sample = [
            self._reader.times(version.file, start)[::_SAMPLED].copy()
            for cluster in self._clusters
            for version in cluster
            if version.last >= start
        ]
        step = _READINGS_IN_A_WINDOW // _SAMPLED
        return [*np.unique(np.sort(np.hstack([[], *sample]))[step::step]), math.inf]

    def window(self, start: float, end: float) -> Window | None:
        """Return the readings from the time `start` up to `end`, if any count."""
        histories = []
        by_rank: dict[int, _LogRows] = {}
        for cluster in self._clusters:
            if loaded := self._loaded(cluster, start, end):
                histories.append([log.readings for log in loaded.values()])
                by_rank |= loaded
        if not histories:
            return None
        readings, conflicts = counted_once(histories)
        readings = readings[(start <= readings.time) & (readings.time < end)]
        warnings = [
            (
                time,
                f"{self._files[winner].name} gives other readings than "
                f"{self._files[loser].name} does for the same times. It came later, so "
                "it holds.",
            )
            for loser, winner, time in conflicts
        ]
        return Window(readings, warnings, by_rank) if len(readings) else None

    def _loaded(
        self, cluster: list[_LogVersion], start: float, end: float
    ) -> dict[int, _LogRows]:
        inside = [each for each in cluster if each.first < end and each.last >= start]
        if inside == cluster[-1:]:
            by_rank = {cluster[-1].rank: self._rows_of(cluster[-1], start, end)}
        elif inside:
            by_rank = {each.rank: self._whole(each) for each in cluster}
        else:
            by_rank = {}
        return {rank: log for rank, log in by_rank.items() if log}

    def _rows_of(
        self, version: _LogVersion, start: float = -math.inf, end: float = math.inf
    ) -> _LogRows | None:
        end = min(end, math.nextafter(version.last, math.inf))
        start, shift = max(start, version.first), version.shift
        survey = self._reader.between(version.file, start - shift, end - shift)
        if shift:
            table = survey.observations
            survey = replace(
                survey, observations=table.assign(time=table["time"] + shift)
            )
        if survey.observations.empty:
            return None
        readings = readings_of(survey, version.rank)
        return _LogRows(version.file, survey, readings, Parts(survey))


def _grown_since(
    version: _LogVersion, cluster: list[_LogVersion], old: LogMark | None
) -> float | None:
    """The time of a log's first new reading, if that is all that has changed."""
    growth = version.file.record.growth
    if old is None or growth is None or growth.of != old.sha256:
        return None
    since = min(
        time for time in (growth.since, old.future, math.inf) if time is not None
    )
    others = [other.last for other in cluster if other is not version]
    return since if since > max(others, default=-math.inf) else None
