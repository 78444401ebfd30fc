"""Which epochs the files make, and in which order.

The epochs of surveys are all known at once. Those of logs are cut as they are asked
for, so that a run can begin near the end of a long history.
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

from .files import Epoch, File, exclusions_of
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
    """What the epochs so far say of the files and the config.

    Attributes
    ----------
    latest
        The ids of the latest epochs.
    named
        Those of the epochs that the config names.
    uses
        For each log's log_id, the first and the last epoch that has readings of it.
    dropped
        For each log's log_id, the epochs from which the config excludes it.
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
        """Note the next `epochs` of the site with this `config`."""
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
        """Return the remarks, and sentences on the twins."""
        twins = [
            f"The epochs {first} and {second} have the same readings. "
            "If they are one survey, exclude one."
            for first, second in self.twins
        ]
        if more := self.twin_count - len(twins):
            twins.append(f"So have {more} more epochs.")
        return [*twins, *self.remarks]


class Catalog:
    """What the inbox comes to. Go through its `epochs` once, and then `close` it.

    Parameters
    ----------
    readings
        Every version of every file, in the ledger's order, with its reading's record.
    config
        The site's settings.
    reader
        Opens the logs.

    Attributes
    ----------
    files
        Every version of every file. Their statuses are final once it is closed.
    logs, spacing, cycles
        The logs, the usual time between their cycles in seconds, and what cuts them.

    Raises
    ------
    ConfigError
        If a key of `[precision]` names nothing, likely by a slip.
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
        """By time. If some have none, those without a date in their name come first."""
        if epoch.time and (self._all_timed or epoch.dated):
            return epoch.time.timestamp(), natural(epoch.id)
        return -math.inf, natural(epoch.id)

    def inputs_hash(self) -> str:
        """Return a hash of all that decides the epochs, but the logs and the config."""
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
        """Yield the epochs in order.

        Parameters
        ----------
        start
            The time at which some cycle starts, in seconds since 1970. Earlier epochs
            are passed over.
        last_id
            The id of the epoch before that cycle.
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
            if cycle.id in self._reasons_against(source.file):
                epoch.dropped.append(source.file)
            else:
                epoch.sources.append(source)
        return epoch

    def _reasons_against(self, file: File) -> dict[str | None, str]:
        return {each.epoch: each.reason for each in exclusions_of(file, self._config)}

    def _reason_to_exclude(self, epoch: Epoch) -> str:
        """An epoch is left out by its id alone, or by losing the last of its files."""
        for exclusion in self._config.exclude:
            named = exclusion.epoch == epoch.id and not exclusion.of_observations
            if named and not (exclusion.file and epoch.sources):
                return exclusion.reason
        return ""

    def _look_for_twin(self, epoch: Epoch) -> None:
        """One survey under two dates would confirm its own errors."""
        if epoch.excluded:
            return
        readings = digest([source.part.min_hashes for source in epoch.sources])
        twin = self._first_with.setdefault(readings, epoch.id)
        if twin != epoch.id:
            epoch.twin = twin

    def close(self, seen: Seen, present: Collection[str]) -> list[str]:
        """Give the files their last statuses and messages.

        Parameters
        ----------
        seen
            What all epochs say, also those that were passed over.
        present
            The names of the files in the inbox. A refused one that has left is
            withdrawn.

        Returns
        -------
        list of str
            Warnings for the user.
        """
        for versions in self._chosen.logs:
            for file in versions:
                self._close_log(file, seen)
        for file in self.files:
            _withdraw_if_gone(file, present)
        self.files.sort(key=lambda file: natural(file.name))

        # A cycle has no notes of its own, so those on the newest logs are told.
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
            reasons = self._reasons_against(file)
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


def _withdraw_if_gone(file: File, present: Collection[str]) -> None:
    """Complete a file's message. One that has left the inbox asks for no attention."""
    file.message = " ".join(filter(None, [*file.refusals, file.message]))
    if file.name not in present and (file.status == "rejected" or file.refusals):
        file.withdrawn = True
        file.refusals = []
        if file.status == "rejected":
            file.status = "withdrawn"


def baseline_among(first_epochs: Iterable[Epoch], config: Config) -> str | None:
    """Choose the epoch that the series is to start from.

    Parameters
    ----------
    first_epochs
        The first few epochs.
    config
        The site's settings.

    Returns
    -------
    str or None
        The config's baseline. Else the second epoch, if a log begins with a scrap of a
        cycle. Else None, for the first epoch.
    """
    first_two = list(islice((e for e in first_epochs if not e.excluded), 2))
    if config.baseline or len(first_two) < 2 or first_two[0].start is None:
        return config.baseline
    scrap, whole = (
        len({name for source in epoch.sources for name in source.part.points})
        for epoch in first_two
    )
    return first_two[1].id if scrap < _MOST_OF_A_CYCLE * whole else None
