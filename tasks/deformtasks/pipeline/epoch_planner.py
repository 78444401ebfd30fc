"""One pass through a site's epochs, from a bookmark or from the start."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from deformtasks.inputs.catalog import Catalog, baseline_among
from deformtasks.inputs.files import Epoch
from deformtasks.inputs.site_files import SiteFiles
from deformtasks.site.config import Config
from deformtasks.steps.adjust.plan import AdjustmentPlanner
from deformtasks.steps.adjust.stored_solution import Adjusted
from deformtasks.steps.compare.plan import PairPlanner, size_warnings
from deformtasks.steps.compare.prior import PriorPlanner
from deformtasks.steps.job import Job
from deformtasks.steps.series.plan import SeriesPlanner
from deformtasks.store.journal import Entry
from deformtasks.store.manifest import Manifest
from deformtasks.store.pack_list import PackList
from deformtasks.store.packs import ItemKind
from deformtasks.store.records import EpochRecord
from deformtasks.store.results import RecordCache
from deformtasks.store.resumption import Bookmark, Dimensions, Resumption

from .bookmarks import make_bookmark
from .planner_state import PlannerState
from .rounds import Round, is_kept, rounds_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    """What a pass works on.

    Attributes
    ----------
    config, site_files
        The site's settings with its vetoes, and the files beside its inbox.
    decisions
        The journal's entries in force.
    ingested
        The ingest unit of each file's content, by its SHA-256.
    previous
        The current manifest, whose results are reused where they are still valid.
    records
        The store's records.
    workers
        How many processes share the jobs.
    """

    config: Config
    site_files: SiteFiles
    decisions: Sequence[Entry]
    ingested: Mapping[str, str]
    previous: Manifest | None
    records: RecordCache
    workers: int


class EpochPlanner:
    """Plans the adjustments, pairs, priors and series of the epochs, round by round.

    It resumes from the last of `bookmarks`, which must be valid.

    The `dimensions` of the series are a guess until the pass has ended, unless an
    earlier pass found them. `is_complete` says that the pass has ended and the guess
    was right. Otherwise another pass is needed, with the corrected `dimensions`. `ids`
    has the epochs that this pass has gone through.
    """

    def __init__(
        self,
        inputs: Inputs,
        catalog: Catalog,
        bookmarks: Sequence[Bookmark],
        dimensions: Dimensions | None,
    ) -> None:
        config, records, previous = inputs.config, inputs.records, inputs.previous
        self._inputs = inputs
        self._catalog = catalog
        self._before = previous.resumption if previous else Resumption()
        self._bookmarks = list(bookmarks)
        self._checkpoints = {
            m.state: m.items[ItemKind.EPOCH] for m in bookmarks if m.state
        }
        start = bookmarks[-1] if bookmarks else None
        self._start = start.time if start else -math.inf
        self.state = (
            records.get(start.unit, PlannerState).model_copy(deep=True)
            if start
            else PlannerState()
        )
        self.dimensions = self._before.dimensions if start else dimensions
        self.is_complete = False
        self.ids: set[str] = set()
        self.pack_lists = {
            kind: PackList(
                kind,
                published=previous.packs.get(kind, []) if previous else [],
                settled=start.items[kind] if start else 0,
                records=records,
            )
            for kind in ItemKind
        }
        self._has_warned_of_size = False
        self._adjusted: dict[int, Adjusted] = {}
        self._adjustments = AdjustmentPlanner(
            self.state.adjusting,
            self.pack_lists[ItemKind.EPOCH],
            records.store,
            inputs.ingested,
            inputs.site_files.setting,
            config,
        )
        self._pairs = PairPlanner(
            self.pack_lists[ItemKind.PAIRS], records.store, config.tests, inputs.workers
        )
        self.priors = PriorPlanner(
            self.pack_lists[ItemKind.PRIOR],
            records.store,
            inputs.site_files.prior,
            config.prior,
        )

    @cached_property
    def _series(self) -> SeriesPlanner:
        return SeriesPlanner(
            self.state.following,
            self.dimensions or Dimensions(),
            self.pack_lists[ItemKind.SERIES],
            self._before.checkpoints,
            self._inputs.records,
            self._inputs.site_files,
            self._inputs.config,
            self._inputs.decisions,
        )

    def stages(self) -> Iterator[list[Job]]:
        """Yield the jobs of each stage. Finish them before asking for the next."""
        state, config = self.state, self._inputs.config
        last_id = state.seen.latest[-1] if state.seen.latest else ""
        epochs = self._catalog.epochs(self._start, last_id)
        comparisons: list[Job] = []
        for each in rounds_of(epochs, state.tally.epochs, config):
            if not state.tally.epochs:
                state.wanted_baseline = baseline_among(each.epochs, config)
            self._adjustments.begin(each.epochs, state.wanted_baseline)
            while jobs := self._adjustments.origin_jobs(state.wanted_baseline):
                yield jobs
            yield comparisons + self._adjustments.jobs()

            points = self._take(each.epochs)
            if self.dimensions is None and points:
                likely = self._before.dimensions if each.following else Dimensions()
                self.dimensions = state.dimensions | likely
            if (
                self.dimensions
                and self.dimensions | state.dimensions != self.dimensions
            ):
                self.dimensions |= state.dimensions
                return
            comparisons = self._comparisons(points, each.kept)
            if each.kept:
                self._keep_checkpoint(each)
        yield comparisons
        self.is_complete = self.dimensions in (None, state.dimensions)
        self.dimensions = state.dimensions

    def _take(self, epochs: Sequence[Epoch]) -> dict[int, int]:
        """Record a round's results. Returns each adjusted epoch's point count."""
        state, config, pack_list = (
            self.state,
            self._inputs.config,
            self.pack_lists[ItemKind.EPOCH],
        )
        keys = [self._adjustments.keys[epoch.id] for epoch in epochs]
        records = [pack_list.record(pack_list[key], EpochRecord) for key in keys]
        adjusted = [record.id for record in records if record.status == "adjusted"]
        if state.baseline is None and adjusted:
            wanted = state.wanted_baseline
            state.baseline = adjusted.index(wanted) if wanted in adjusted else 0

        points = {}
        for epoch, key, record in zip(epochs, keys, records):
            number = state.tally.adjusted - (state.baseline or 0)
            state.site_log.take(record, epoch.time, number, config.alarms.overdue_hours)
            state.applied.take(record, config)
            if record.status == "adjusted":
                points[state.tally.adjusted] = record.points
                if number >= 0:
                    state.dimensions |= Dimensions(
                        axes=tuple(record.axes), dated=bool(epoch.time)
                    )
            pack_list.want(key)
            state.take(epoch, key, record)
        state.seen.take(epochs, config)
        self.ids.update(epoch.id for epoch in epochs)
        return points

    def _comparisons(self, points: dict[int, int], keep: bool) -> list[Job]:
        state, tests = self.state, self._inputs.config.tests
        if state.baseline is None:
            return []
        for place in state.known.keys() - self._adjusted.keys():
            known = state.known[place]
            item = self.pack_lists[ItemKind.EPOCH].find(known.key, known.position)
            self._adjusted[place] = Adjusted(known.id, known.time, known.key, item)
        followed = [
            self._adjusted[place] for place in points if place >= state.baseline
        ]
        pairs = self._pairs.plan(self._adjusted, points, state.baseline)
        are_many = sum(job.count for job in pairs) > 10 * len(points)
        if are_many and not self._has_warned_of_size:
            for warning in size_warnings(state.tally.adjusted, state.points, tests):
                logger.info(warning)
                self._has_warned_of_size = True
        # The series cannot be split, so it starts first.
        return [
            *self._series.plan(followed, state.points, keep),
            *pairs,
            *self.priors.plan(self._adjusted, list(points)),
        ]

    def _keep_checkpoint(self, done: Round) -> None:
        state, inputs = self.state, self._inputs
        if state.following.state:
            self._checkpoints[state.following.state] = state.tally.epochs
        tests = inputs.config.tests
        start = done.following.start if done.following else None
        # Resuming at `start` must not repeat a survey that has exactly that time.
        last = done.epochs[-1].time
        if (
            start is not None
            and tests.pairs != "all"
            and (not last or last.timestamp() < start)
        ):
            bookmark = make_bookmark(
                inputs.records.store,
                state,
                start,
                self.pack_lists,
                inputs.site_files,
                tests,
            )
            self._bookmarks.append(bookmark)

    def resumption(self, inputs_hash: str) -> Resumption:
        """Return where the next run can resume, if it has the same `inputs_hash`."""
        total = self.state.tally.epochs
        return Resumption(
            inputs_hash=inputs_hash,
            logs=self._catalog.logs.marks(),
            bookmarks=[
                m for m in self._bookmarks if is_kept(m.items[ItemKind.EPOCH], total)
            ],
            checkpoints=[
                s for s, count in self._checkpoints.items() if is_kept(count, total)
            ],
            dimensions=self.state.dimensions,
        )
