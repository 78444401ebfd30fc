"""What planning knows about the epochs so far. A bookmark stores it."""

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
    """An adjusted epoch. `position` counts all epochs, adjusted or not."""

    id: str
    time: dt.datetime | None
    key: str
    position: int


class PlannerState(Progress):
    """The state of planning between two rounds.

    Attributes
    ----------
    tally, seen, applied
        Counts of the epochs, the files that they used, and the exclusions that matched.
    adjusting, following
        The progress of the adjustments, and of the series.
    wanted_baseline
        The id of the epoch that the series is to start from, if not the first.
    baseline
        The index, among the adjusted epochs, of the actual baseline.
    known
        Adjusted epochs by that index. A bookmark keeps those that later pairs need.
    points
        How many points the latest of them has.
    dimensions
        The dimensions of the series' epochs so far.
    site_log, failures
        The events of the whole site, and the epochs that failed.
    unwatched, latest_is_unwatched
        A sentence on each of the last few files that have no reference or object point,
        and whether the latest epoch is from such a file.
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
        """Count the next epoch, given the key and the record of its adjustment."""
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
