"""Work out which units a publication needs, and give the missing ones out as jobs, stage by stage."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple

from deformtasks.inputs.catalog import Catalog, Epoch, catalogue
from deformtasks.inputs.inbox import Version
from deformtasks.inputs.site_files import SideInputs
from deformtasks.site.loading import Site
from deformtasks.site.patterns import matches
from deformtasks.steps.adjust import adjust_unit
from deformtasks.steps.compare import compare_units
from deformtasks.steps.ingest import ingest_units
from deformtasks.steps.pair_batches import Adjusted, batches, partners, segments_of
from deformtasks.steps.prior import prior_unit
from deformtasks.steps.series import monitor_units, rules_of
from deformtasks.steps.timeline import timeline
from deformtasks.store.units import Record, Store, digest, unit_id
from deformtasks.survey.assembly import Place, Points

from .workers import Job, Stage, bundled

_FILES_IN_A_JOB = 16
_MOST_EPOCH_JOBS = 64


class Plan:
    """Once `stages` is exhausted, `records` holds every unit of the publication."""

    def __init__(
        self, site: Site, store: Store, versions: list[Version], previous: Record | None
    ) -> None:
        self.config, self.store, self.versions, self.previous = (
            site.config,
            store,
            versions,
            previous or {},
        )
        self.side = SideInputs(site)
        self.records: dict[str, Record] = {}
        self.catalog = Catalog([], [], [])
        self.epoch_units: dict[str, str] = {}
        self.segments: dict[str, list[str]] = {}  # by the later epoch's unit
        self.priors: list[str] = []
        self.series: Record = {"rows": [], "state": None, "epochs": 0}
        self.computed = dict.fromkeys(("files", "epochs", "pairs"), 0)
        self.warnings: list[str] = []
        self._awaited: list[str] = []

    def stages(self) -> Iterator[Stage]:
        for title, rounds in (
            ("Reading files", self._reading()),
            ("Adjusting epochs", self._adjusting()),
            ("Comparing epochs", self._comparing()),
        ):
            for jobs in filter(None, rounds):
                yield Stage(title, jobs)
                for unit in self._awaited:
                    if not self._have(unit):
                        raise OSError(
                            f"{self.store.path(unit, 'json')} was not written. Do all workers share this folder?"
                        )
                self._awaited = []

    def _have(self, unit: str) -> bool:
        if unit not in self.records and (record := self.store.record(unit)) is not None:
            for part in record.get("epochs", {}).values():
                part["points"] = tuple(map(sys.intern, part["points"]))
            self.records[unit] = record
        return unit in self.records

    def _lacks(self, unit: str) -> bool:
        """Whether a job must be given out for this unit."""
        if self._have(unit):
            return False
        self._awaited.append(unit)
        return True

    def _ingested(self, version: Version) -> str:
        return unit_id("ingest", version.sha256, self.config.input.model_dump())

    def _reading(self) -> Iterator[list[Job]]:
        """Each path's latest version; and if that is broken, the one before it."""
        histories: dict[str, list[Version]] = {}
        for version in self.versions:
            histories.setdefault(version.file, []).append(version)
        stored = {
            version.sha256
            for version in self.versions
            if version.sha256 and self._have(version.raw)
        }
        self.warnings += [
            f"The stored copy of {version.file} is damaged or missing. Restore it, or put the file in the inbox again."
            for version in self.versions
            if version.sha256 and version.sha256 not in stored
        ]

        def record_of(version: Version) -> Record:
            lost = {
                "error": [
                    None,
                    version.problem
                    or "its stored copy is damaged. Put the file in the inbox again",
                ]
            }
            return self.records.get(self._ingested(version), lost)

        pending = list(histories.values())
        while pending:
            latest = {
                v.sha256: v
                for v in (history[-1] for history in pending)
                if v.sha256 and not self._have(self._ingested(v))
            }
            new = [
                v
                for v in latest.values()
                if v.sha256 in stored and self._lacks(self._ingested(v))
            ]
            self.computed["files"] += len(new)
            yield [
                Job(
                    "ingest " + _span([version.file for version in batch]),
                    sum(
                        0.02 + self.records[v.raw]["parts"]["bin"]["signature"][0] / 5e6
                        for v in batch
                    ),
                    ingest_units,
                    self.store,
                    [(self._ingested(version), version.raw) for version in batch],
                    self.config.input,
                )
                for batch in (
                    new[start : start + _FILES_IN_A_JOB]
                    for start in range(0, len(new), _FILES_IN_A_JOB)
                )
            ]
            pending = [
                history[:-1]
                for history in pending
                if len(history) > 1 and "error" in record_of(history[-1])
            ]
        self.catalog = catalogue(self.versions, record_of, self.config)
        self.warnings += self.catalog.warnings

    def _adjusting(self) -> Iterator[list[Job]]:
        """The baseline goes first, since it gives the frame for whatever the points file leaves out."""
        epochs, points = (
            [epoch for epoch in self.catalog.epochs if not epoch.excluded],
            self.side.points,
        )
        waiting = sorted(epochs, key=lambda epoch: epoch.id != self.config.baseline)
        places = {epoch.id: place for place, epoch in enumerate(self.catalog.epochs)}
        while waiting:
            first = waiting.pop(0)
            yield self._epoch_jobs([first], points, places)
            if (record := self.records[self.epoch_units[first.id]])["summary"][
                "status"
            ] == "adjusted":
                points = Points(points.listed, record["frame"])
                break
        yield bundled(self._epoch_jobs(waiting, points, places), _MOST_EPOCH_JOBS)

    def _epoch_jobs(
        self, epochs: Sequence[Epoch], points: Points, places: dict[str, int]
    ) -> list[Job]:
        config, jobs = self.config, []
        settings = config.model_dump(
            include={
                "precision": True,
                "corrections": True,
                "adjustment": True,
                "tests": {"variance"},
            }
        )
        narrowed: dict[tuple, tuple[Points, str]] = {}
        for epoch in epochs:
            parts = [file.record["epochs"][label] for file, label in epoch.sources]
            if (names := tuple(part["points"] for part in parts)) not in narrowed:
                own = points.only(name for some in names for name in some)
                narrowed[names] = (
                    own,
                    digest(
                        own.listed and {k: astuple(v) for k, v in own.listed.items()},
                        own.baseline,
                    ),
                )
            own, points_key = narrowed[names]
            offsets: dict[str, Place] = {}
            for offset in config.offsets:
                if places.get(offset.epoch, math.inf) <= places[epoch.id]:
                    east, north, height = offsets.get(offset.point, (0.0, 0.0, 0.0))
                    offsets[offset.point] = (
                        east + offset.east_mm / 1e3,
                        north + offset.north_mm / 1e3,
                        height + offset.height_mm / 1e3,
                    )
            exclusions = [
                e.model_dump()
                for e in config.exclude
                if e.of_observations
                and e.epoch in (None, epoch.id)
                and (
                    not e.file
                    or any(matches(file.name, e.file) for file, _ in epoch.sources)
                )
            ]
            contents = [
                (file.name, part["digest"])
                for (file, _), part in zip(epoch.sources, parts)
            ]
            unit = unit_id(
                "epoch",
                epoch.id,
                contents,
                points_key,
                offsets,
                exclusions,
                settings,
                config.input.x_axis,
            )
            self.epoch_units[epoch.id] = unit
            if self._lacks(unit):
                sources = [
                    (file.name, self._ingested(file.version), label)
                    for file, label in epoch.sources
                ]
                seconds = 0.05 + 3e-4 * sum(map(len, names))
                jobs.append(
                    Job(
                        f"adjust {epoch.id}",
                        seconds,
                        adjust_unit,
                        self.store,
                        unit,
                        epoch.id,
                        sources,
                        own,
                        offsets,
                        config,
                    )
                )
        self.computed["epochs"] += len(jobs)
        return jobs

    def _comparing(self) -> Iterator[list[Job]]:
        units = self.epoch_units
        epochs = [
            e
            for e in self.catalog.epochs
            if e.id in units
            and self.records[units[e.id]]["summary"]["status"] == "adjusted"
        ]
        adjusted = [(epoch.id, units[epoch.id]) for epoch in epochs]
        baseline = next(
            (
                place
                for place, epoch in enumerate(epochs)
                if epoch.id == self.config.baseline
            ),
            0,
        )
        if (
            self.config.baseline
            and epochs
            and epochs[baseline].id != self.config.baseline
        ):
            self.warnings.append(
                f"The baseline {self.config.baseline} failed, so {epochs[0].id} stands in."
            )
        if adjusted:
            yield [
                *self._series_jobs(epochs[baseline:]),
                *self._pair_jobs(adjusted, baseline),
                *self._prior_jobs(adjusted),
            ]

    def _pair_jobs(self, adjusted: list[Adjusted], baseline: int) -> list[Job]:
        tests, new = self.config.tests, []
        for place, later in enumerate(adjusted):
            wanted = [adjusted[other] for other in partners(place, baseline, tests)]
            published = self.previous.get("segments", {}).get(later[1], ())
            held = {
                unit: record["earlier"]
                for unit in published
                if (record := self.store.record(unit))
            }
            points = self.records[later[1]]["summary"]["points"]
            segments = segments_of(later, wanted, held, points, tests)
            self.segments[later[1]] = [segment.unit for segment in segments]
            new += [segment for segment in segments if self._lacks(segment.unit)]
        self.computed["pairs"] += sum(len(segment.missing) for segment in new)
        return [
            Job(
                "compare " + _span([s.later[0] for s in batch[::-1]]),
                sum(s.seconds for s in batch),
                compare_units,
                self.store,
                batch,
                tests,
            )
            for batch in batches(new)
        ]

    def _prior_jobs(self, adjusted: list[Adjusted]) -> list[Job]:
        settings, listed, jobs = self.config.prior, self.side.prior, []
        key = listed and digest(
            listed.names, listed.coordinates.tolist(), listed.covariance.tolist()
        )
        for place, epoch in enumerate(adjusted):
            if settings and (listed or place):
                prior = listed or adjusted[place - 1][1]
                self.priors.append(
                    unit := unit_id(
                        "prior", epoch[1], key or prior, settings.confidence
                    )
                )
                if self._lacks(unit):
                    jobs.append(
                        Job(
                            f"prior model {epoch[0]}",
                            0.03,
                            prior_unit,
                            self.store,
                            unit,
                            epoch,
                            prior,
                            settings.confidence,
                        )
                    )
        return jobs

    def _series_jobs(self, epochs: list[Epoch]) -> list[Job]:
        """The state after each epoch is keyed by all before it, so a new epoch continues from the published one."""
        config, table = self.config, self.side.conditions
        entries = timeline(epochs, self.epoch_units, config.series, table)
        if untested := [entry.epoch for entry in entries if entry.conditions is None]:
            self.warnings.append(
                f"No date, or no conditions on both sides, so not in the verdicts: {_span(untested)}."
            )
        axes = sorted(
            {axis for entry in entries for axis in self.records[entry.unit]["axes"]}
        )
        rules = rules_of(
            config,
            axes,
            2 * config.series.annual + (len(table.readings) if table else 0),
        )
        watched = config.model_dump(
            include={"limits": True, "offsets": True, "alarms": {"missed_epochs"}}
        )
        chain = [
            unit_id(
                "series", asdict(rules), watched, all(entry.time for entry in entries)
            )
        ]
        for entry in entries:
            chain.append(unit_id("series", chain[-1], astuple(entry)))
        old = self.previous.get("series", self.series)
        resumes = old["epochs"] < len(chain) and old["state"] == chain[old["epochs"]]
        resumes = resumes and all(
            self.store.record(unit) for unit in (old["state"], *old["rows"])
        )
        start, rows = (old["epochs"], list(old["rows"])) if resumes else (0, [])
        if start < len(entries):
            rows.append(unit_id("series", chain[-1], start))
        self.series = {"rows": rows, "state": chain[-1], "epochs": len(entries)}
        if not [unit for unit in (*rows, chain[-1]) if self._lacks(unit)]:
            return []
        seconds = (len(entries) - start) * (
            0.005 + 3e-5 * self.records[entries[0].unit]["summary"]["points"]
        )
        arguments = (
            self.store,
            rows[-1],
            chain[-1],
            chain[start] if start else None,
            entries,
            rules,
            config,
        )
        return [
            Job(
                "series " + _span([entry.epoch for entry in entries[start:]]),
                seconds,
                monitor_units,
                *arguments,
            )
        ]


def _span(names: Sequence[str]) -> str:
    return names[0] if names[0] == names[-1] else f"{names[0]} to {names[-1]}"
