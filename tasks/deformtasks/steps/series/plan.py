"""Plan the series, which resumes from its latest valid state."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import asdict
from functools import partial

from deformcore.series.rules import Rules
from deformtasks.alarms.groups import groups_of
from deformtasks.inputs.site_files import SiteFiles
from deformtasks.inputs.terms import Terms
from deformtasks.site.config import Config
from deformtasks.steps.adjust.stored_solution import Adjusted
from deformtasks.steps.compare.work import criteria_of
from deformtasks.steps.job import Job, Step
from deformtasks.store.journal import Entry
from deformtasks.store.pack_list import PackList
from deformtasks.store.results import RecordCache, unit_id
from deformtasks.store.resumption import Dimensions

from .timeline import SeriesEpoch, Timeline
from .work import SeriesBatch, extend_series

_SECONDS_AN_EPOCH = 0.012
_SECONDS_A_POINT = 2e-4


class SeriesProgress(Timeline):
    """A timeline, with the id of the series' state after its last epoch."""

    state: str | None = None


class SeriesPlanner:
    """Plans the series, one round of epochs after another.

    The state after an epoch has an id that depends on all epochs up to it. That id is
    also the key of the epoch's rows.

    `progress` is updated in place, and its state must exist in the store. `checkpoints`
    are the states that may exist. `decisions` are the journal's entries in force.
    """

    def __init__(
        self,
        progress: SeriesProgress,
        dimensions: Dimensions,
        pack_list: PackList,
        checkpoints: Collection[str],
        records: RecordCache,
        site_files: SiteFiles,
        config: Config,
        decisions: Sequence[Entry],
    ) -> None:
        self._decisions = decisions
        self._progress = progress
        self._dimensions = dimensions
        self._pack_list = pack_list
        self._checkpoints = set(checkpoints)
        self._records = records
        self._terms = site_files.terms
        self._groups = groups_of(config, site_files.setting.listed)
        self._axes = site_files.axes
        self._config = config
        self._rules = _rules(config, dimensions, self._terms)
        # The latest state that exists or is planned, and the epochs since.
        self._resume = progress.state
        self._backlog: list[tuple[SeriesEpoch, str]] = []
        self._lacks_rows = False

    def plan(self, epochs: Sequence[Adjusted], points: int, keep: bool) -> list[Job]:
        """Return the round's job, if any. It must be done before the next round's.

        `epochs` are the round's adjusted epochs from the baseline on, with about
        `points` points each. `keep` asks for the state after them, even if their rows
        exist.
        """
        progress = self._progress
        for epoch in epochs:
            entry = progress.place(
                epoch,
                self._dimensions.dated,
                self._terms,
                self._decisions,
            )
            state = unit_id("series", progress.state or self._start(), entry.identity)
            progress.state = state
            self._pack_list.want(state)
            self._backlog.append((entry, state))
            self._lacks_rows |= state not in self._pack_list
            if state in self._checkpoints and self._is_done(state):
                self._resume, self._backlog = state, []
        if not self._backlog or not (keep or self._lacks_rows):
            return []
        return self._jobs(points)

    def _start(self) -> str:
        watched = self._config.model_dump(
            include={
                "limits": True,
                "offsets": True,
                "retired": True,
                "alarms": {"missed_epochs", "movement"},
                "input": {"timezone"},
            }
        )
        groups = [asdict(group) for group in self._groups]
        rules = asdict(self._rules)
        return unit_id(
            "series", rules, watched, groups, self._terms.identity, self._axes
        )

    def _is_done(self, state: str) -> bool:
        return not self._lacks_rows and self._records.has(state)

    def _jobs(self, points: int) -> list[Job]:
        entries, states = zip(*self._backlog)
        missing = [state for state in states if state not in self._pack_list]
        batch = SeriesBatch(
            entries,
            keys=[state if state in missing else None for state in states],
            resume=self._resume,
            rows=self._pack_list.expect(missing) if missing else None,
            state=states[-1],
            terms=self._terms.labels,
            conditions=self._terms.conditions,
            cycles=self._terms.cycles,
            groups=self._groups,
            axes=self._axes,
        )
        self._resume, self._backlog, self._lacks_rows = batch.state, [], False
        if batch.rows is None and self._records.has(batch.state):
            return []
        store = self._records.store
        job = Job(
            Step.SERIES,
            [entry.epoch for entry in entries],
            partial(extend_series, store, batch, self._rules, self._config),
            needs=sorted({entry.item.pack for entry in entries} | {batch.resume or ""}),
            makes=list(filter(None, (batch.rows, batch.state))),
            seconds=(_SECONDS_AN_EPOCH + _SECONDS_A_POINT * points) * len(entries),
        )
        return [job]


def _rules(config: Config, dimensions: Dimensions, terms: Terms) -> Rules:
    settings = config.series
    return Rules(
        axes=dimensions.axes,
        conditions=len(terms),
        periods=terms.periods,
        rate=settings.false_alarm_rate,
        criteria=criteria_of(config.tests),
        trust_baseline=settings.trust_baseline,
        noise=settings.noise_mm / 1e3,
        ignore_below=settings.ignore_below_mm / 1e3,
        dated=dimensions.dated,
        watched=tuple(name for entry in config.derived for name in entry.points),
    )
