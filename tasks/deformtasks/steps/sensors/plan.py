"""Plan the sensors, which resume from the last day up to which nothing has changed."""

from __future__ import annotations

import datetime as dt
import hashlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from deformtasks.dates import find_date, required_time
from deformtasks.inputs.hashing import digest_around
from deformtasks.inputs.sensor_files import Source
from deformtasks.inputs.site_files import SiteFiles
from deformtasks.site.config import Config
from deformtasks.steps.job import Job, Step
from deformtasks.store.compaction import to_join
from deformtasks.store.files import digest
from deformtasks.store.journal import Entry
from deformtasks.store.manifest import SensorPack
from deformtasks.store.results import RecordCache, unit_id
from deformtasks.units import DAY

from .work import Decision, SensorBatch, follow_sensors, join_units

_MOST_READINGS = 2_000_000  # in a job, which bounds its memory
_FULL_PACK = 500_000  # readings, beyond which packs are not joined
_SECONDS_A_READING = 1e-5


class SensorPlanner:
    """Plans the sensors' packs. Each holds some whole days, and the last holds one.

    `sources` are the readings that count, and `unit_of` has their ingest units by
    SHA-256. `entries` are the journal's in force. `packs` starts as the published ones,
    and is up to date once `stages` is exhausted.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        unit_of: Mapping[str, str],
        site_files: SiteFiles,
        config: Config,
        entries: Sequence[Entry],
        packs: Sequence[SensorPack],
        records: RecordCache,
    ) -> None:
        self.packs = list(packs)
        self._sources, self._unit_of = sources, unit_of
        self._site_files, self._config, self._records = site_files, config, records
        self._decisions = _decisions(config, entries, site_files.units)
        self._setup = _setup(site_files, config)
        hashes: Counter[int] = Counter()
        self._sizes: Counter[int] = Counter()  # roughly, each day's readings
        for source in sources:
            of_days = _day_hashes(source)
            hashes.update(of_days)
            rows = source.file.record.spans["row"][1] + 1
            self._sizes.update(dict.fromkeys(of_days, math.ceil(rows / len(of_days))))
        self._days = np.array(sorted(hashes), np.uint64)
        self._hashes = np.array([hashes[d] % 2**64 for d in sorted(hashes)], np.uint64)

    def _key(self, end: int) -> str:
        """A hash of all that the state before the day `end` depends on."""
        before = self._hashes[: np.searchsorted(self._days, end)]
        table = self._site_files.conditions
        return digest(
            self._setup,
            hashlib.sha256(before.tobytes()).hexdigest(),
            digest_around(table.readings, -math.inf, end * DAY) if table else "",
            [repr(each) for each in self._decisions if each.start < end * DAY],
        )

    def stages(self) -> Iterator[list[Job]]:
        """Yield the jobs of each stage. Finish them before asking for the next."""
        days = self._days.tolist()
        last = days[-1] if days else -math.inf
        published, self.packs = self.packs[:-1], []
        for pack in published:
            is_valid = pack.end <= last and pack.key == self._key(pack.end)
            if not (is_valid and self._records.has(pack.unit)):
                break
            self.packs.append(pack)
        if not days:
            return
        done = self.packs[-1].end if self.packs else 0
        waiting: list[int] = []
        readings = 0
        for day in (day for day in days[:-1] if day >= done):
            waiting.append(day)
            readings += self._sizes[day]
            if readings >= _MOST_READINGS or day == days[-2]:
                yield self._follow(waiting, readings, is_last=False)
                waiting, readings = [], 0
        yield self._join()
        yield self._follow(days[-1:], self._sizes[days[-1]], is_last=True)

    def _follow(self, days: list[int], readings: int, is_last: bool) -> list[Job]:
        start, end = days[0], days[-1] + 1
        key = self._key(end)
        unit = unit_id("sensors", key, start, is_last)
        resume = self.packs[-1].unit if self.packs else None
        span = float(start * DAY), float(end * DAY - 1)
        self.packs.append(
            SensorPack(unit=unit, items=readings, size=0, span=span, end=end, key=key)
        )
        if self._records.has(unit):
            return []
        sources = [
            (self._units_of(source, span), source.start, source.end)
            for source in self._sources
            if source.start <= span[1] and source.end > span[0]
        ]
        files = self._site_files
        batch = SensorBatch(
            files.sensors,
            files.terms,
            self._decisions,
            start,
            end,
            sources,
            resume,
            unit,
            is_last,
        )
        job = Job(
            Step.SENSORS,
            [_date(start), _date(end - 1)],
            partial(follow_sensors, self._records.store, batch, self._config),
            needs=[resume] if resume else [],
            makes=[unit],
            seconds=_SECONDS_A_READING * readings,
        )
        return [job]

    def _units_of(self, source: Source, span: tuple[float, float]) -> list[str]:
        record = source.file.record
        parts = [(rows.unit, rows.spans["time"]) for rows in record.earlier_rows]
        parts.append((self._unit_of[source.file.version.sha256], record.spans["time"]))
        return [unit for unit, (_, last) in parts if last >= span[0]]

    def _join(self) -> list[Job]:
        jobs = []
        for group in reversed(
            to_join([pack.items / _FULL_PACK for pack in self.packs])
        ):
            packs = self.packs[group.start : group.stop]
            first, last = packs[0].span, packs[-1].span
            assert first and last
            unit = unit_id("sensors", packs[-1].key, int(first[0] // DAY), False)
            items = sum(pack.items for pack in packs)
            update = {"unit": unit, "items": items, "span": (first[0], last[1])}
            self.packs[group.start : group.stop] = [packs[-1].model_copy(update=update)]
            units = [pack.unit for pack in packs]
            work = partial(join_units, self._records.store, units, unit)
            if not self._records.has(unit):
                jobs.append(
                    Job(
                        Step.COMPACT,
                        ["sensors"],
                        work,
                        needs=units,
                        makes=[unit],
                        seconds=0.1,
                    )
                )
        return jobs


def _date(day: int) -> str:
    return (dt.date(1970, 1, 1) + dt.timedelta(days=day)).isoformat()


def _day_hashes(source: Source) -> dict[int, int]:
    """The hashes of the days that count, made different for each file's name."""
    file, last = source.file, (source.end - 1) // DAY
    factor = int(digest(file.name)[:15], 16) | 1
    of_days = file.record.sensor_days or {}
    hashes = {day: factor * h for day, h in of_days.items() if day <= last}
    if source.end <= file.record.spans["time"][1] and last in hashes:
        hashes[last] += source.end  # only a part of that day counts
    return hashes


def _setup(site_files: SiteFiles, config: Config) -> str:
    settings = config.model_dump(
        include={
            "series": {"false_alarm_rate", "trust_baseline"},
            "alarms": {"missed_epochs", "movement", "overdue_hours"},
            "input": {"timezone"},
        }
    )
    limits = [(n, limit.model_dump()) for n, limit in config.limits_on_sensors.items()]
    sensors = [(each.name, each.unit, each.sigma) for each in site_files.sensors]
    return digest(settings, limits, sensors, site_files.terms.identity)


def _decisions(
    config: Config, entries: Sequence[Entry], sensors: Mapping[str, str]
) -> list[Decision]:
    """The journal's entries and the config's exclusions that concern sensors.

    An exclusion leaves out one reading, or a whole day, or without an epoch all.
    """
    decisions = []
    for entry in entries:
        if entry.point in sensors and entry.time:
            action = "exclude" if entry.action == "veto" else entry.action
            time = entry.time.timestamp()
            decisions.append(Decision(action, entry.point or "", time, time + 1))
    for exclusion in config.exclude:
        if exclusion.sensor in sensors:
            span = _span(exclusion.epoch, config.input.timezone)
            decisions.append(Decision("exclude", exclusion.sensor or "", *span))
    return decisions


def _span(epoch: str | None, timezone: str) -> tuple[float, float]:
    """The start and the end of a time's second, of a day, or of all time."""
    if not epoch:
        return -math.inf, math.inf
    start = required_time(epoch, timezone, "exclude.epoch")
    stamp = find_date(epoch, timezone)
    if stamp and stamp.has_clock:
        return start.timestamp(), start.timestamp() + 1
    # In its own zone, a day on which the clocks change has 23 or 25 hours.
    end = start.astimezone(ZoneInfo(timezone)) + dt.timedelta(days=1)
    return start.timestamp(), end.timestamp()
