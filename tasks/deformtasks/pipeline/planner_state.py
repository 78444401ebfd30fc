"""All that planning knows of the epochs so far. A bookmark stores it."""

from __future__ import annotations

import datetime as dt
from typing import Annotated

from pydantic import Field

from deformtasks.alarms.site_log import SiteLog
from deformtasks.inputs.catalog import Seen
from deformtasks.inputs.files import Epoch
from deformtasks.inputs.idle_settings import Applied
from deformtasks.steps.adjust.plan import AdjustmentProgress
from deformtasks.steps.series.plan import SeriesProgress
from deformtasks.store.manifest import SetAside, Tally
from deformtasks.store.records import EpochRecord, Progress, Record, stored_as
from deformtasks.store.resumption import Dimensions

_MOST_UNWATCHED = 5


class AdjustedEpoch(Record):
    """An adjusted epoch: its `id`, `time` and `key`, and its `position` among all."""

    id: str
    time: dt.datetime | None
    key: str
    position: int


class PlannerState(Progress):
    """The state of planning between two rounds.

    Attributes
    ----------
    tally, seen, applied
        The epochs in figures, and what they say of the files and of the exclusions.
    adjusting, following
        How far the adjustments and the series have come.
    wanted_baseline
        The id of the epoch that the series is to start from, if not the first.
    baseline
        The place among the adjusted epochs of the one that it does start from.
    known
        Adjusted epochs by their places. A bookmark keeps those that later pairs need.
    points
        How many points the latest of them has.
    dimensions
        Those of the series' epochs.
    site_log, failures
        The events of the whole site, and the epochs that failed.
    unwatched, latest_is_unwatched
        A sentence on each of the last few files with no point that is compared, and
        whether the latest epoch is from one.
    """

    tally: Tally = Field(default_factory=Tally)
    seen: Seen = Field(default_factory=Seen)
    applied: Applied = Field(default_factory=Applied)
    adjusting: AdjustmentProgress = Field(default_factory=AdjustmentProgress)
    following: SeriesProgress = Field(default_factory=SeriesProgress)
    wanted_baseline: str | None = None
    baseline: int | None = None
    known: dict[int, AdjustedEpoch] = {}
    points: int = 0
    dimensions: Annotated[Dimensions, stored_as("traits")] = Dimensions()
    site_log: SiteLog = Field(default_factory=SiteLog)
    failures: list[SetAside] = []
    unwatched: list[str] = []
    latest_is_unwatched: bool = False

    @property
    def baseline_id(self) -> str | None:
        """The id of the epoch that the series starts from."""
        return None if self.baseline is None else self.known[self.baseline].id

    def take(self, epoch: Epoch, key: str, record: EpochRecord) -> None:
        """Count the next `epoch`, whose item has this `key` and this `record`."""
        tally = self.tally
        if record.status == "adjusted":
            self.known[tally.adjusted] = AdjustedEpoch(
                id=epoch.id, time=epoch.time, key=key, position=tally.epochs
            )
            self.points = record.points
            self.latest_is_unwatched = False
            tally.adjusted += 1
            tally.rejected += record.rejected
            tally.first = tally.first or epoch.id
            tally.last = epoch.id
        elif record.status == "failed":
            message = f"epoch {epoch.id} failed: {record.message}"
            self.failures.append(SetAside(key=key, file=None, message=message))
        elif not epoch.excluded:
            sentences = dict.fromkeys([*self.unwatched, record.message])
            self.unwatched = list(sentences)[-_MOST_UNWATCHED:]
            self.latest_is_unwatched = True
        tally.epochs += 1
