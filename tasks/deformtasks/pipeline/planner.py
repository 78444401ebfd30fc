"""Work out what a publication needs, and give out the missing parts as jobs.

Each step plans its own jobs. `Planner` and `EpochPlanner` order the steps, since
what one step finds decides what the next has to do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from deformtasks.dates import natural
from deformtasks.inputs.catalog import Catalog
from deformtasks.inputs.files import File
from deformtasks.inputs.ledger import InboxScan
from deformtasks.inputs.sensor_files import SensorFiles
from deformtasks.inputs.site_files import read_site_files
from deformtasks.inputs.vetoes import with_vetoes
from deformtasks.readers.sensors.listed import Sensor
from deformtasks.site.loading import Site
from deformtasks.steps.compact import plan_compaction
from deformtasks.steps.compare.plan import size_warnings
from deformtasks.steps.ingest.plan import IngestPlan, StoredLogs, plan_ingest
from deformtasks.steps.job import Job, Step
from deformtasks.steps.sensors.plan import SensorPlanner
from deformtasks.store.files import digest
from deformtasks.store.manifest import Computed, Manifest, Provenance, SensorUnits
from deformtasks.store.packs import ItemKind, Pack
from deformtasks.store.records import EpochRecord
from deformtasks.store.results import RecordCache
from deformtasks.store.resumption import Resumption

from .bookmarks import bookmarks_that_hold
from .epoch_planner import EpochPlanner, Inputs
from .planner_state import PlannerState
from .provenance import setup_of
from .workers import Stage

T = TypeVar("T")
Stages = Generator[Stage, None, T]
"""Yields the stages of a step, and returns its result once they are done."""

_TITLES = {
    Step.INGEST: "Reading files",
    Step.ADJUST: "Adjusting epochs",
    Step.SENSORS: "Following sensors",
    Step.COMPACT: "Packing results",
}


@dataclass(frozen=True)
class Results:
    """Where the results of a run are, once all its jobs are done.

    Attributes
    ----------
    files, file_units
        Every version of every file, and the units of their bytes and their readings.
    state
        The state of planning after the last epoch.
    packs
        The packs with the epochs' results.
    resumption
        Where the next run can resume.
    review
        If the last cycle may be unfinished, the time from which it is used anyway, in
        seconds since 1970.
    computed
        How much of this was new.
    gone
        The ids of the last publication's epochs that no longer exist.
    warnings
        Sentences for the user.
    sensors, sensor_units
        The site's sensors, and where their results are.
    unfinished
        The sensors' files whose last line waits for its line end.
    """

    files: list[File]
    file_units: set[str]
    state: PlannerState
    packs: dict[ItemKind, list[Pack]]
    resumption: Resumption
    review: float | None
    computed: Computed
    gone: list[str]
    warnings: list[str]
    sensors: list[Sensor]
    sensor_units: SensorUnits
    unfinished: list[str]


class Planner:
    """Plans the stages of one run.

    The files beside the inbox are read on construction. `results` is None until
    `stages` is exhausted.
    """

    def __init__(
        self,
        site: Site,
        scan: InboxScan,
        provenance: Provenance,
        previous: Manifest | None,
        records: RecordCache,
        workers: int,
    ) -> None:
        self.results: Results | None = None
        self._decisions = provenance.decisions
        self._config = with_vetoes(site.config, self._decisions)
        self._site_files = read_site_files(site)
        self._scan = scan
        self._setup = setup_of(provenance)
        self._previous = previous
        self._records = records
        self._workers = workers
        self._computed: Counter[Step] = Counter()

    def stages(self) -> Iterator[Stage]:
        """Yield the stages in order. Finish one's jobs before asking for the next."""
        files = yield from self._ingest()
        of_sensors = SensorFiles(
            files.readings, self._config, self._scan.present, self._site_files.units
        )
        sensor_units = yield from self._sensors(of_sensors, files)
        # From here on, nothing knows of the sensors.
        self._config = of_sensors.of_surveys(self._config, self._site_files.units)
        catalog, epoch_planner = yield from self._epochs(
            replace(files, readings=of_sensors.others)
        )
        packs = yield from self._compact(epoch_planner)

        state = epoch_planner.state
        warnings = [
            *files.warnings,
            *catalog.close(state.seen, self._scan.present),
            *of_sensors.warnings,
            *state.applied.warnings(self._config),
            *_stand_in_warning(state),
            *state.following.warnings(),
            *size_warnings(state.tally.adjusted, state.points, self._config.tests),
            *epoch_planner.priors.notes(),
        ]
        self.results = Results(
            files=sorted(
                catalog.files + of_sensors.files, key=lambda f: natural(f.name)
            ),
            file_units=files.units,
            state=state,
            packs=packs,
            resumption=epoch_planner.resumption(
                digest(self._setup, catalog.inputs_hash())
            ),
            review=catalog.cycles.review,
            computed=Computed(
                files=self._computed[Step.INGEST],
                epochs=self._computed[Step.ADJUST],
                pairs=self._computed[Step.COMPARE],
            ),
            gone=self._gone(epoch_planner),
            warnings=warnings,
            sensors=self._site_files.sensors,
            sensor_units=sensor_units,
            unfinished=of_sensors.unfinished,
        )

    def _ingest(self) -> Stages[IngestPlan]:
        """Plan repeatedly, since a broken file needs its previous version read."""
        while True:
            plan = plan_ingest(
                self._scan.versions,
                self._config.input,
                self._site_files.units,
                self._records,
            )
            if not plan.jobs:
                return plan
            yield from self._stage(plan.jobs)

    def _sensors(self, found: SensorFiles, files: IngestPlan) -> Stages[SensorUnits]:
        planner = SensorPlanner(
            found.sources,
            files.unit_of,
            self._site_files,
            self._config,
            self._decisions,
            self._previous.sensors.packs if self._previous else [],
            self._records,
        )
        for jobs in planner.stages():
            yield from self._stage(jobs)
        hashes = [source.file.version.sha256 for source in found.sources]
        return SensorUnits(packs=planner.packs, files=hashes)

    def _epochs(self, files: IngestPlan) -> Stages[tuple[Catalog, EpochPlanner]]:
        """One pass is enough, unless a late epoch gives the series other dimensions."""
        records = self._records
        inputs = Inputs(
            self._config,
            self._site_files,
            self._decisions,
            files.unit_of,
            self._previous,
            records,
            self._workers,
        )
        reader = StoredLogs(records.store, files.unit_of)
        catalog = Catalog(files.readings, self._config, reader)
        inputs_hash = digest(self._setup, catalog.inputs_hash())
        marks = bookmarks_that_hold(
            self._previous, inputs_hash, catalog, self._site_files, records
        )
        epoch_planner = EpochPlanner(inputs, catalog, marks, dimensions=None)
        while True:
            for jobs in epoch_planner.stages():
                yield from self._stage(jobs)
            if epoch_planner.is_complete:
                return catalog, epoch_planner
            catalog = Catalog(files.readings, self._config, reader)
            epoch_planner = EpochPlanner(inputs, catalog, [], epoch_planner.dimensions)

    def _compact(
        self, epoch_planner: EpochPlanner
    ) -> Stages[dict[ItemKind, list[Pack]]]:
        pack_lists = epoch_planner.pack_lists
        plans = {
            k: plan_compaction(pack_list, self._records.store)
            for k, pack_list in pack_lists.items()
        }
        yield from self._stage([job for _, jobs in plans.values() for job in jobs])
        return {
            kind: [pack_lists[kind].pack(unit) for unit in units]
            for kind, (units, _) in plans.items()
        }

    def _gone(self, epoch_planner: EpochPlanner) -> list[str]:
        before = {
            r.id
            for _, r in epoch_planner.pack_lists[ItemKind.EPOCH].published(EpochRecord)
        }
        if self._previous and not self._previous.packs:
            before = set(self._previous.epochs)
        return sorted(before - epoch_planner.ids)

    def _stage(self, jobs: list[Job]) -> Stages[None]:
        """Yield the jobs as a stage, and then check that each wrote its units."""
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


def _stand_in_warning(state: PlannerState) -> list[str]:
    wanted, actual = state.wanted_baseline, state.baseline_id
    if wanted and actual and wanted != actual:
        return [f"The baseline {wanted} failed, so {actual} stands in."]
    return []
