"""Which of the inbox's files hold sensors' readings, and which of those count."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from deformtasks.errors import located
from deformtasks.readers.growing import UNFINISHED
from deformtasks.site.config import Config
from deformtasks.site.entries import Exclusion, Veto
from deformtasks.site.patterns import matches
from deformtasks.store.raw import Version
from deformtasks.store.records import IngestRecord
from deformtasks.units import DAY

from .catalog import withdraw_if_gone
from .files import File, exclusions_of
from .future import FUTURE, latest_possible
from .surveys import notes_of

_MOST_REFUSALS = 3


class Source(NamedTuple):
    """A version of a file, whose readings count from `start` up to `end`.

    Those are in seconds since 1970.
    """

    file: File
    start: int
    end: int


class SensorFiles:
    """Sorts the sensors' files from the surveys'.

    `readings` has every version of every file in the ledger's order, with its ingest
    record. `present` has the names of the files that are in the inbox now, and
    `sensors` those of the site's sensors.

    Attributes
    ----------
    others
        The `readings` that are left for the surveys.
    files
        The versions of the sensors' files, with their statuses.
    sources
        What counts of them. Where two have the same reading, the later one's is taken.
    warnings
        Sentences for the user.
    unfinished
        The names of the present files whose last line waits for its line end.
    """

    def __init__(
        self,
        readings: Sequence[tuple[Version, IngestRecord]],
        config: Config,
        present: Collection[str],
        sensors: Collection[str],
    ) -> None:
        names = {v.file for v, record in readings if record.sensor_days is not None}
        self.others = [each for each in readings if each[0].file not in names]
        self.files = [File(*each) for each in readings if each[0].file in names]
        histories: dict[str, list[File]] = {}
        for file in self.files:
            histories.setdefault(file.name, []).append(file)
        by_seniority = sorted(
            histories.values(), key=lambda history: history[0].version.first_arrival
        )
        self.sources = [s for each in by_seniority for s in _in_force(each, config)]
        latest = {source.file.name: source.file for source in self.sources}
        self.warnings = list(filter(None, map(notes_of, latest.values())))
        self.warnings = self.warnings[-_MOST_REFUSALS:]
        self.warnings += self._idle_exclusions(config, sensors)
        self.unfinished = [
            name
            for name, file in latest.items()
            if name in present and UNFINISHED in (text for _, text in file.record.notes)
        ]
        for file in self.files:
            withdraw_if_gone(file, present)

    def of_surveys(self, config: Config, sensors: Collection[str]) -> Config:
        """Return the config without the entries that concern only sensors."""
        exclude = [each for each in config.exclude if not self._concerns(each, sensors)]
        retired = [entry for entry in config.retired if entry.point not in sensors]
        return config.model_copy(update={"exclude": exclude, "retired": retired})

    def _concerns(self, entry: Exclusion, sensors: Collection[str]) -> bool:
        if any(end in sensors for end in entry.ends):
            return True
        return bool(
            entry.file
            and any(matches(file.name, entry.file) for file in self.files)
            and not any(matches(v.file, entry.file) for v, _ in self.others)
        )

    def _idle_exclusions(self, config: Config, sensors: Collection[str]) -> list[str]:
        return [
            f"[[exclude]] with {entry.summary} has no effect. Of sensors, it can leave "
            "out a whole file, or the sensor in `to`, with or without a time or a day "
            "in `epoch`."
            for entry in config.exclude
            if self._concerns(entry, sensors)
            and not (isinstance(entry, Veto) or entry.sensor in sensors)
            and (entry.of_observations or entry.epoch)
        ]


def _in_force(history: list[File], config: Config) -> list[Source]:
    """The sources among the versions of one path, which come oldest first.

    A version that goes on beyond the one before it, or has no time in common with it,
    was started afresh, and the older readings stay. Any other is a correction.
    """
    latest = history[-1]
    for file in history[:-1]:
        file.set_aside("superseded", "a later version has taken its place")
    if excluded := [each for each in exclusions_of(latest, config) if not each.epoch]:
        latest.set_aside("excluded", excluded[0].reason)
        return []
    if latest.record.sensor_days is None:
        line, cause = latest.record.error or (None, "it no longer names any sensor")
        latest.set_aside("rejected", cause, line)
        latest.message += ". The version before it stays in force"

    sources: list[Source] = []
    for new in filter(None, map(_source_of, history)):
        sources = [
            old._replace(end=min(old.end, new.start)) if old.start < new.end else old
            for old in sources
            if old.start >= new.end or (old.start < new.start and old.end < new.end)
        ]
        sources.append(new)
    for source in sources:
        source.file.status, source.file.message = "ingested", notes_of(source.file)
    if latest.status == "ingested":
        for line, cause in latest.record.refusals[-_MOST_REFUSALS:]:
            latest.refusals.append(located(cause, line, latest.name))
        if max(latest.record.sensor_days or [0]) * DAY > _latest_possible(latest):
            cause = f"the time of some readings {FUTURE}"
            latest.refusals.append(located(cause, None, latest.name))
    return sources


def _latest_possible(file: File) -> float:
    return latest_possible(file, time.time())


def _source_of(file: File) -> Source | None:
    record, limit = file.record, _latest_possible(file)
    days = [day for day in record.sensor_days or () if day * DAY <= limit]
    if not days:
        return None
    first = (record.earlier_rows[0] if record.earlier_rows else record).spans["time"][0]
    end = min(record.spans["time"][1] + 1, (max(days) + 1) * DAY)
    return Source(file, int(first), int(end))
