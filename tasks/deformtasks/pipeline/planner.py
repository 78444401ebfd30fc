"""Work out what a publication needs, and give out the missing parts as jobs.

Each step plans its own jobs. This module and `history` put the steps in order, since
what one step finds decides what the next has to do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TypeVar

from deformtasks.inputs.catalog import Catalog
from deformtasks.inputs.files import File
from deformtasks.inputs.ledger import InboxScan
from deformtasks.inputs.site_files import read_site_files
from deformtasks.site.loading import Site
from deformtasks.steps.compact import plan_compaction
from deformtasks.steps.compare.plan import size_warnings
from deformtasks.steps.ingest.work import IngestPlan, StoredLogs, plan_ingest
from deformtasks.steps.job import Job, Step
from deformtasks.store.files import digest
from deformtasks.store.manifest import Computed, Manifest
from deformtasks.store.packs import Kind, Pack
from deformtasks.store.records import EpochRecord
from deformtasks.store.results import RecordCache
from deformtasks.store.resumption import Resumption

from .bookmarks import bookmarks_that_hold
from .epoch_planner import History, Inputs
from .planner_state import Past
from .workers import Stage

T = TypeVar("T")
Stages = Generator[Stage, None, T]
"""Yields the stages of a step, and returns its result once they are done."""

_TITLES = {
    Step.INGEST: "Reading files",
    Step.ADJUST: "Adjusting epochs",
    Step.COMPACT: "Packing results",
}


@dataclass(frozen=True)
class Results:
    """Where the results of a run are, once all its jobs are done.

    Attributes
    ----------
    files, file_units
        Every version of every file, and the units of their bytes and their readings.
    past
        What is known of all epochs.
    packs
        Their results.
    resumption
        Where the next run can go on.
    review
        When the cycle that waits will count, in seconds since 1970, if one waits.
    computed
        How much of this was new.
    gone
        The ids of the last publication's epochs that are no epochs now.
    warnings
        Sentences for the user.
    """

    files: list[File]
    file_units: set[str]
    past: Past
    packs: dict[Kind, list[Pack]]
    resumption: Resumption
    review: float | None
    computed: Computed
    gone: list[str]
    warnings: list[str]


class Planner:
    """The stages of one run.

    Parameters
    ----------
    site
        The site. The files beside its inbox are read at once.
    scan
        The ledger's versions, and what is in the inbox now.
    setup
        A hash of the software, the settings, and the side files that do not grow.
    previous
        The current manifest, whose results are used where they hold.
    records
        The store's records.
    workers
        How many processes share the jobs.

    Attributes
    ----------
    results
        None until `stages` is exhausted.
    """

    def __init__(
        self,
        site: Site,
        scan: InboxScan,
        setup: str,
        previous: Manifest | None,
        records: RecordCache,
        workers: int,
    ) -> None:
        self.results: Results | None = None
        self._config = site.config
        self._site_files = read_site_files(site)
        self._scan = scan
        self._setup = setup
        self._previous = previous
        self._records = records
        self._workers = workers
        self._computed: Counter[Step] = Counter()

    def stages(self) -> Iterator[Stage]:
        """Yield the stages in order. Finish one's jobs before asking for the next."""
        files = yield from self._ingest()
        catalog, history = yield from self._epochs(files)
        packs = yield from self._compact(history)

        past = history.past
        warnings = [
            *files.warnings,
            *catalog.close(past.seen, self._scan.present),
            *past.applied.warnings(self._config),
            *_stand_in_warning(past),
            *past.following.warnings(),
            *size_warnings(past.tally.adjusted, past.points, self._config.tests),
            *history.priors.notes(),
        ]
        self.results = Results(
            files=catalog.files,
            file_units=files.units,
            past=past,
            packs=packs,
            resumption=history.resumption(digest(self._setup, catalog.basis())),
            review=catalog.cycles.review,
            computed=Computed(
                files=self._computed[Step.INGEST],
                epochs=self._computed[Step.ADJUST],
                pairs=self._computed[Step.COMPARE],
            ),
            gone=self._gone(history),
            warnings=warnings,
        )

    def _ingest(self) -> Stages[IngestPlan]:
        """A broken file falls back on its last version, which may be unread too."""
        while True:
            plan = plan_ingest(self._scan.versions, self._config.input, self._records)
            if not plan.jobs:
                return plan
            yield from self._stage(plan.jobs)

    def _epochs(self, files: IngestPlan) -> Stages[tuple[Catalog, History]]:
        """One pass is enough, unless a late epoch gives the series other traits."""
        records = self._records
        inputs = Inputs(
            self._config,
            self._site_files,
            files.unit_of,
            self._previous,
            records,
            self._workers,
        )
        reader = StoredLogs(records.store, files.unit_of)
        catalog = Catalog(files.readings, self._config, reader)
        basis = digest(self._setup, catalog.basis())
        marks = bookmarks_that_hold(
            self._previous, basis, catalog, self._site_files, records
        )
        history = History(inputs, catalog, marks, traits=None)
        while True:
            for jobs in history.stages():
                yield from self._stage(jobs)
            if history.is_complete:
                return catalog, history
            catalog = Catalog(files.readings, self._config, reader)
            history = History(inputs, catalog, [], history.traits)

    def _compact(self, history: History) -> Stages[dict[Kind, list[Pack]]]:
        shelves = history.shelves
        plans = {
            k: plan_compaction(shelf, self._records.store)
            for k, shelf in shelves.items()
        }
        yield from self._stage([job for _, jobs in plans.values() for job in jobs])
        return {
            kind: [shelves[kind].pack(unit) for unit in units]
            for kind, (units, _) in plans.items()
        }

    def _gone(self, history: History) -> list[str]:
        before = {r.id for _, r in history.shelves[Kind.EPOCH].published(EpochRecord)}
        if self._previous and not self._previous.packs:
            before = set(self._previous.epochs)
        return sorted(before - history.ids)

    def _stage(self, jobs: list[Job]) -> Stages[None]:
        """Give out the jobs, and afterwards see that each wrote its units."""
        if jobs:
            # The last jobs of a stage are those of its latest round.
            yield Stage(_TITLES.get(jobs[-1].step, "Comparing epochs"), jobs)
        for job in jobs:
            self._computed[job.step] += job.count
            for unit in job.makes:
                self._records.forget(unit)
                if not self._records.has(unit):
                    raise OSError(
                        f"{self._records.store.path(unit, 'json')} was not written. "
                        "Do all workers share this folder?"
                    )


def _stand_in_warning(past: Past) -> list[str]:
    wanted, actual = past.wanted_baseline, past.baseline_id
    if wanted and actual and wanted != actual:
        return [f"The baseline {wanted} failed, so {actual} stands in."]
    return []
