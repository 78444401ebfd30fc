"""Which epochs the files make, and in which order.

The epochs of surveys are all known at once. Those of logs are cut lazily, so that a run
can begin near the end of a long history.
"""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby, islice
from operator import attrgetter

from deformtasks.dates import natural
from deformtasks.errors import located
from deformtasks.site.config import Config
from deformtasks.store.files import digest
from deformtasks.store.raw import Version
from deformtasks.store.records import IngestRecord, Progress

from .files import Epoch, File, reasons_against
from .idle_settings import idle_settings, precision_warnings
from .logs.clocks import LogReader
from .logs.cycles import Cycle, Cycles
from .logs.windows import Windows
from .surveys import notes_of, set_aside_undated, surveys_of, twice_warnings

_MOST_OF_A_CYCLE = 0.7
_MOST_TWINS = 3
_MOST_REMARKS = 3
_LATEST_IDS = 100


class Seen(Progress):
    """What the epochs so far have shown about the files and the config.

    Attributes
    ----------
    latest
        The ids of the latest epochs.
    named
        The ids of the epochs that the config names.
    uses
        By log id, the first and the last epoch that has readings from that log.
    dropped
        By log id, the epochs from which the config excludes that log.
    remarks
        Warnings about the logs.
    twins, twin_count
        The first few pairs of epochs that have the same readings, and how many do.
    """

    latest: list[str] = []
    named: list[str] = []
    uses: dict[str, tuple[str, str]] = {}
    dropped: dict[str, list[str]] = {}
    remarks: list[str] = []
    twins: list[tuple[str, str]] = []
    twin_count: int = 0

    def take(self, epochs: Sequence[Epoch], config: Config) -> None:
        """Record the next epochs."""
        ids = [epoch.id for epoch in epochs]
        named = {exclusion.epoch for exclusion in config.exclude}
        named |= {offset.epoch for offset in config.offsets}
        self.latest = [*self.latest, *ids][-_LATEST_IDS:]
        self.named += [name for name in ids if name in named]
        for epoch in epochs:
            for source in epoch.sources:
                if source.rows is not None:
                    log_id = source.file.version.log_id
                    first, _ = self.uses.get(log_id, (epoch.id, ""))
                    self.uses[log_id] = first, epoch.id
            for file in epoch.dropped:
                self.dropped.setdefault(file.version.log_id, []).append(epoch.id)
            self.remarks += [text for text in epoch.remarks if text not in self.remarks]
            if epoch.twin:
                self.twins = [*self.twins, (epoch.twin, epoch.id)][:_MOST_TWINS]
                self.twin_count += 1

    def warnings(self) -> list[str]:
        """Return the warnings about epochs with the same readings, and about logs."""
        twins = [
            f"The epochs {first} and {second} have the same readings. "
            "If they are one survey, exclude one."
            for first, second in self.twins
        ]
        if more := self.twin_count - len(twins):
            twins.append(f"So have {more} more epochs.")
        return [*twins, *self.remarks]


class Catalog:
    """The site's files and epochs. Iterate over `epochs` once, and then `close` it.

    `readings` has every version of every file in the ledger's order, with its ingest
    record. The statuses of `files` are final only after `close`. `spacing` is the usual
    time between the logs' cycles, in seconds.

    Raises ConfigError if a key of `[precision]` looks misspelt.
    """

    def __init__(
        self,
        readings: Sequence[tuple[Version, IngestRecord]],
        config: Config,
        reader: LogReader,
    ) -> None:
        now = time.time()
        self._config = config
        self.files, self._chosen, surveys = surveys_of(readings, config, now)
        self.spacing = self._chosen.spacing
        self.logs = Windows(self._chosen.logs, reader, self.spacing, config, now)
        self.cycles = Cycles(self.logs, self.spacing, config.input, now)
        if self.logs:
            set_aside_undated(surveys, config, are_few=True)
        self._all_timed = all(epoch.time for epoch in surveys.values())
        self._surveys = sorted(surveys.values(), key=self._position)
        self._warnings = precision_warnings(config, self.files)
        self._first_with: dict[str, str] = {}

    def _position(self, epoch: Epoch) -> tuple:
        """The sort key: by time, but undated names first if some epoch has no time."""
        if epoch.time and (self._all_timed or epoch.dated):
            return epoch.time.timestamp(), natural(epoch.id)
        return -math.inf, natural(epoch.id)

    def inputs_hash(self) -> str:
        """Hash everything that decides the epochs, except the logs and the config."""
        surveys = [
            (
                epoch.id,
                epoch.time,
                [(s.file.name, s.part.digest) for s in epoch.sources],
            )
            for epoch in self._surveys
        ]
        return digest(surveys, self.spacing)

    def epochs(self, start: float = -math.inf, last_id: str = "") -> Iterator[Epoch]:
        """Yield the epochs in order, from the cycle that begins at `start`.

        `start` is in seconds since 1970. `last_id` is the id of the epoch before it.
        """
        surveys = (each for each in self._surveys if self._position(each)[0] >= start)
        cycles = map(self._of_cycle, self.cycles.since(start, last_id))
        merged = heapq.merge(surveys, cycles, key=self._position)
        for _, (epoch, *others) in groupby(merged, attrgetter("id")):
            for other in others:  # a survey has the name of a cycle
                epoch.sources += other.sources
                epoch.dropped += other.dropped
                epoch.remarks += other.remarks
            epoch.excluded = self._reason_to_exclude(epoch)
            self._look_for_twin(epoch)
            yield epoch

    def _of_cycle(self, cycle: Cycle) -> Epoch:
        epoch = Epoch(cycle.id, cycle.time, dated=True, start=cycle.time.timestamp())
        epoch.remarks = cycle.remarks
        for source in cycle.sources:
            if cycle.id in reasons_against(source.file, self._config):
                epoch.dropped.append(source.file)
            else:
                epoch.sources.append(source)
        return epoch

    def _reason_to_exclude(self, epoch: Epoch) -> str:
        """An epoch is excluded if it is named alone, or all its files are excluded."""
        for exclusion in self._config.exclude:
            named = exclusion.epoch == epoch.id and not exclusion.of_observations
            if named and not (exclusion.file and epoch.sources):
                return exclusion.reason
        return ""

    def _look_for_twin(self, epoch: Epoch) -> None:
        """Mark a repeat of an earlier epoch, which would confirm its own errors."""
        if epoch.excluded:
            return
        readings = digest([source.part.min_hashes for source in epoch.sources])
        twin = self._first_with.setdefault(readings, epoch.id)
        if twin != epoch.id:
            epoch.twin = twin

    def close(self, seen: Seen, present: Collection[str]) -> list[str]:
        """Set the files' final statuses and messages, and return the warnings.

        `seen` must cover all epochs, including those that were skipped. A refused file
        that is no longer `present` in the inbox becomes withdrawn.
        """
        for versions in self._chosen.logs:
            for file in versions:
                self._close_log(file, seen)
        for file in self.files:
            withdraw_if_gone(file, present)
        self.files.sort(key=lambda file: natural(file.name))

        # A cycle has no notes of its own, so those of the newest logs are shown.
        latest = [versions[-1] for versions in self._chosen.logs]
        remarks = [notes_of(file) for file in latest if file.status == "ingested"]
        return [
            *sorted(
                self._warnings + idle_settings(self._config, self.files, seen.named)
            ),
            *self._chosen.warnings,
            *seen.warnings(),
            *twice_warnings(self._surveys),
            *list(filter(None, remarks))[-_MOST_REMARKS:],
            *self.cycles.warnings,
        ]

    def _close_log(self, file: File, seen: Seen) -> None:
        log_id = file.version.log_id
        waiting = self.cycles.waiting.sources if self.cycles.waiting else []
        file.epochs = list(dict.fromkeys(seen.uses.get(log_id, ())))
        file.excluded_epochs = seen.dropped.get(log_id, [])
        waits = any(source.file is file for source in waiting)
        if file.epochs or file.excluded_epochs or waits:
            reasons = reasons_against(file, self._config)
            notes = [
                located(
                    f"its epoch {epoch} is excluded: {reasons[epoch]}", None, file.name
                )
                for epoch in file.excluded_epochs
            ]
            file.status = "ingested"
            file.message = " ".join(filter(None, [notes_of(file), *notes]))
        elif file.status == "ingested" and file.record.epochs:
            file.set_aside("duplicate", "all its readings are in other files")


def withdraw_if_gone(file: File, present: Collection[str]) -> None:
    """Complete a file's message, and drop its refusals if it has left the inbox."""
    file.message = " ".join(filter(None, [*file.refusals, file.message]))
    if file.name not in present and (file.status == "rejected" or file.refusals):
        file.withdrawn = True
        file.refusals = []
        if file.status == "rejected":
            file.status = "withdrawn"


def baseline_among(first_epochs: Iterable[Epoch], config: Config) -> str | None:
    """Choose the baseline. None stands for the first epoch.

    It is the config's baseline if there is one, or else the second epoch if a log
    begins with an incomplete cycle.
    """
    first_two = list(islice((e for e in first_epochs if not e.excluded), 2))
    if config.baseline or len(first_two) < 2 or first_two[0].start is None:
        return config.baseline
    scrap, whole = (
        len({name for source in epoch.sources for name in source.part.points})
        for epoch in first_two
    )
    return first_two[1].id if scrap < _MOST_OF_A_CYCLE * whole else None
