"""Work out which units a publication needs, and give out the missing ones as jobs.

Each step plans its own jobs. This module puts the steps in order, since what one step
finds decides what the next has to do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from deformtasks.inputs.catalog import Catalog, Epoch, catalogue
from deformtasks.inputs.files import File
from deformtasks.inputs.idle_settings import idle_exclusions
from deformtasks.inputs.ledger import InboxScan
from deformtasks.inputs.site_files import read_site_files
from deformtasks.readers.survey import Survey
from deformtasks.site.loading import Site
from deformtasks.steps.adjust import plan_adjustments
from deformtasks.steps.compare import plan_pairs
from deformtasks.steps.ingest import IngestPlan, plan_ingest
from deformtasks.steps.job import Job, Step
from deformtasks.steps.prior import plan_priors
from deformtasks.steps.series import plan_series
from deformtasks.steps.stored_solution import Adjusted
from deformtasks.steps.stored_survey import load_survey
from deformtasks.steps.timeline import timeline
from deformtasks.store.manifest import Computed, Manifest, SeriesUnits
from deformtasks.store.records import EpochRecord
from deformtasks.store.units import RecordCache

from .workers import Stage

T = TypeVar("T")
Stages = Generator[Stage, None, T]
"""Yields the stages of a step, and returns its result once they are done."""


@dataclass(frozen=True)
class Results:
    """Where the results of a run are, once all its jobs are done.

    Attributes
    ----------
    catalog
        The files and the epochs.
    file_units
        The units of the files' bytes, and of their readings.
    epoch_units
        Each epoch's unit by its id, whether it was adjusted or failed.
    segments
        For each adjusted epoch's unit, the units of its pairs with earlier epochs.
    priors
        The units of the prior model.
    series, baseline
        The units of the series, and the epoch that it starts from.
    computed
        How much of this was new.
    warnings
        Sentences for the user.
    """

    catalog: Catalog
    file_units: set[str]
    epoch_units: dict[str, str]
    segments: dict[str, list[str]]
    priors: list[str]
    series: SeriesUnits
    baseline: str | None
    computed: Computed
    warnings: list[str]


class Planner:
    """The stages of one run.

    Parameters
    ----------
    site
        The site. The files beside its inbox are read at once.
    scan
        The ledger's versions, and what is in the inbox now.
    previous
        The current manifest, whose pairs and series are continued where they hold.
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
        previous: Manifest | None,
        records: RecordCache,
        workers: int,
    ) -> None:
        self.results: Results | None = None
        self._config = site.config
        self._site_files = read_site_files(site)
        self._scan = scan
        self._old_segments = previous.segments if previous else {}
        self._old_series = previous.series if previous else SeriesUnits()
        self._records = records
        self._workers = workers
        self._computed: Counter[Step] = Counter()

    def stages(self) -> Iterator[Stage]:
        """Yield the stages in order. Finish one's jobs before asking for the next."""
        config, records, site_files = self._config, self._records, self._site_files

        files = yield from self._ingest()

        def load(file: File) -> Survey:
            return load_survey(records.store, files.unit_of[file.version.sha256])

        catalog = catalogue(files.readings, config, load, self._scan.present)
        units = yield from self._adjust(catalog, files)

        epochs = self._succeeded(catalog, units)
        adjusted = [Adjusted(epoch.id, units[epoch.id]) for epoch in epochs]
        first = _place_of_baseline(epochs, catalog.baseline)
        conditions = site_files.conditions
        entries = timeline(epochs[first:], units, config.series, conditions)
        series = plan_series(entries, conditions, self._old_series, config, records)
        pairs = plan_pairs(
            adjusted, first, self._old_segments, config.tests, records, self._workers
        )
        priors = plan_priors(adjusted, site_files.prior, config.prior, records)
        # The series cannot be split, so it starts first.
        jobs = series.jobs + pairs.jobs + priors.jobs
        yield from self._stage("Comparing epochs", jobs)

        applied = {e.id: records.get(e.unit, EpochRecord).exclusions for e in adjusted}
        baseline = epochs[first].id if epochs else None
        self.results = Results(
            catalog=catalog,
            file_units=files.units,
            epoch_units=units,
            segments=pairs.segments,
            priors=priors.units,
            series=series.units,
            baseline=baseline,
            computed=Computed(
                files=self._computed[Step.INGEST],
                epochs=self._computed[Step.ADJUST],
                pairs=self._computed[Step.COMPARE],
            ),
            warnings=[
                *files.warnings,
                *catalog.warnings,
                *idle_exclusions(config, applied),
                *_stand_in_warning(catalog.baseline, baseline),
                *series.warnings,
            ],
        )

    def _ingest(self) -> Stages[IngestPlan]:
        """A broken file falls back on its last version, which may be unread too."""
        while True:
            plan = plan_ingest(self._scan.versions, self._config.input, self._records)
            if not plan.jobs:
                return plan
            yield from self._stage("Reading files", plan.jobs)

    def _adjust(self, catalog: Catalog, files: IngestPlan) -> Stages[dict[str, str]]:
        """First the baseline, or the epoch that stands in for it. Then the rest."""
        setting = self._site_files.setting
        while True:
            plan = plan_adjustments(
                catalog, files.unit_of, setting, self._config, self._records
            )
            yield from self._stage("Adjusting epochs", plan.jobs)
            if plan.complete:
                return plan.units

    def _succeeded(self, catalog: Catalog, units: dict[str, str]) -> list[Epoch]:
        return [
            epoch
            for epoch in catalog.epochs
            if not epoch.excluded
            and self._records.get(units[epoch.id], EpochRecord).adjusted
        ]

    def _stage(self, title: str, jobs: list[Job]) -> Stages[None]:
        """Give out the jobs, and afterwards see that each wrote its units."""
        if jobs:
            yield Stage(title, jobs)
        for job in jobs:
            self._computed[job.step] += job.count
            for unit in job.makes:
                if not self._records.has(unit):
                    raise OSError(
                        f"{self._records.store.path(unit, 'json')} was not written. "
                        "Do all workers share this folder?"
                    )


def _place_of_baseline(epochs: Sequence[Epoch], baseline: str | None) -> int:
    ids = [epoch.id for epoch in epochs]
    return ids.index(baseline) if baseline in ids else 0


def _stand_in_warning(wanted: str | None, actual: str | None) -> list[str]:
    if wanted and actual and wanted != actual:
        return [f"The baseline {wanted} failed, so {actual} stands in."]
    return []
