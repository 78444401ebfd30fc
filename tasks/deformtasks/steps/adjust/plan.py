"""Plan the adjustments: what each epoch depends on, and which are missing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from typing import Any

from deformtasks.inputs.files import Epoch, plane_of
from deformtasks.inputs.hashing import digest_around
from deformtasks.site.config import Config
from deformtasks.steps.job import Job, Step, in_batches
from deformtasks.store.files import digest
from deformtasks.store.pack_list import PackList
from deformtasks.store.records import EpochRecord, Progress
from deformtasks.store.results import Store, unit_id
from deformtasks.survey.exclusions import exclusions_in
from deformtasks.survey.setting import Place, Setting

from .work import EpochInputs, StoredRows, adjust_epochs

_MOST_JOBS = 10  # in a round. A Prefect task costs as much as a small adjustment
_CYCLES_IN_A_JOB = 32  # many, because each job has to open the log
_SECONDS_AN_EPOCH = 0.025
_SECONDS_A_POINT = 3e-4


class AdjustmentProgress(Progress):
    """What later adjustments take from the epochs so far.

    Attributes
    ----------
    origin
        The record of the baseline, or of the epoch that stands in for it. The others
        start from its coordinates where the points file has none.
    plane
        The latitude and longitude of the plane for geocentric positions.
    offsets
        New mark minus old, in metres, of the points that were re-established.
    """

    origin: EpochRecord | None = None
    plane: tuple[float, float] | None = None
    offsets: dict[str, Place] = {}


class AdjustmentPlanner:
    """Plans the adjustments, one round of epochs after another.

    For each round, call `begin`, then `origin_jobs` until none are left, then `jobs`.
    `progress` is updated in place. `ingested` has the ingest unit of each file by its
    SHA-256. `keys` has the key of each planned epoch of the round, by its id.
    """

    def __init__(
        self,
        progress: AdjustmentProgress,
        pack_list: PackList,
        store: Store,
        ingested: Mapping[str, str],
        setting: Setting,
        config: Config,
    ) -> None:
        self.keys: dict[str, str] = {}
        self._progress = progress
        self._pack_list = pack_list
        self._store = store
        self._ingested = ingested
        self._setting = setting
        self._config = config
        self._settings = digest(
            config.model_dump(
                include={
                    "crs": True,
                    "input": {"x_axis", "latitude", "longitude"},
                    "precision": True,
                    "corrections": True,
                    "adjustment": True,
                    "tests": {"variance"},
                }
            )
        )
        self._epochs: Sequence[Epoch] = []
        self._offsets: dict[str, dict[str, Place]] = {}
        # Most epochs have the same points, and narrowing the points file is slow.
        self._narrowed: dict[tuple, tuple[Setting, str]] = {}

    def begin(self, epochs: Sequence[Epoch], baseline: str | None) -> None:
        """Start a round with the next epochs, which may include the baseline."""
        self.keys = {}
        self._epochs = epochs
        self._offsets = {epoch.id: self._offsets_by(epoch) for epoch in epochs}
        self._progress.plane = self._progress.plane or plane_of(epochs, baseline)

    def origin_jobs(self, baseline: str | None) -> list[Job]:
        """Plan the baseline or, if it has failed, the next epoch to try instead."""
        wanted = [epoch for epoch in self._epochs if not epoch.excluded]
        for epoch in sorted(wanted, key=lambda epoch: epoch.id != baseline):
            if self._progress.origin:
                break
            if jobs := self._jobs_for([epoch]):
                return jobs
            record = self._pack_list.record(
                self._pack_list[self.keys[epoch.id]], EpochRecord
            )
            if record.status == "adjusted":
                self._progress.origin = record
                self._narrowed.clear()
        return []

    def jobs(self) -> list[Job]:
        """Plan the rest of the round."""
        return self._jobs_for(self._epochs)

    def _jobs_for(self, epochs: Sequence[Epoch]) -> list[Job]:
        inputs = [self._inputs_of(e) for e in epochs if e.id not in self.keys]
        self.keys |= {epoch.id: epoch.key for epoch in inputs}
        missing = [epoch for epoch in inputs if epoch.key not in self._pack_list]
        size = max(math.ceil(len(missing) / _MOST_JOBS), 1)
        if all(epoch.start is not None for epoch in epochs):
            size = _CYCLES_IN_A_JOB
        jobs = []
        for batch in in_batches(missing, size):
            if pack := self._pack_list.expect([epoch.key for epoch in batch]):
                jobs.append(self._job(pack, batch))
        return jobs

    def _job(self, pack: str, epochs: Sequence[EpochInputs]) -> Job:
        needs = {source.unit for epoch in epochs for source in epoch.sources}
        origin = self._progress.origin
        if origin and origin.id in self.keys:
            needs.add(self._pack_list[self.keys[origin.id]].pack)
        return Job(
            Step.ADJUST,
            [epoch.id for epoch in epochs],
            partial(adjust_epochs, self._store, pack, epochs, self._config),
            needs=sorted(needs),
            makes=[pack],
            seconds=sum(epoch.seconds for epoch in epochs),
            count=sum(not epoch.excluded for epoch in epochs),
        )

    def _inputs_of(self, epoch: Epoch) -> EpochInputs:
        if epoch.excluded:
            key = unit_id("epoch", epoch.id, epoch.time, epoch.excluded)
            return EpochInputs(epoch.id, epoch.time, key, excluded=epoch.excluded)
        names = tuple(source.part.points for source in epoch.sources)
        setting, points_key = self._points_of(names)
        spans = filter(None, (source.part.span for source in epoch.sources))
        setting = setting.during(epoch.time.timestamp() if epoch.time else None, spans)
        if plane_of([epoch]):
            setting = replace(setting, origin=self._progress.plane)
        weather = setting.weather.readings if setting.weather else {}
        offsets = self._offsets[epoch.id]
        key = unit_id(
            "epoch",
            epoch.id,
            epoch.time,
            [(s.file.name, s.part.digest, s.rows is None) for s in epoch.sources],
            points_key,
            setting.origin,
            offsets,
            self._exclusions_in(epoch),
            self._settings,
            digest_around(weather, -math.inf, math.inf),
        )
        sources = [
            StoredRows(file.name, self._ingested[file.version.sha256], label, rows)
            for file, label, _, rows in epoch.sources
        ]
        seconds = _SECONDS_AN_EPOCH + _SECONDS_A_POINT * sum(map(len, names))
        return EpochInputs(
            epoch.id, epoch.time, key, sources, setting, offsets, seconds
        )

    def _points_of(self, names: tuple[tuple[str, ...], ...]) -> tuple[Setting, str]:
        """The coordinates of the points that each source names, and their hash."""
        if names not in self._narrowed:
            own = self._setting
            if origin := self._progress.origin:
                own = replace(
                    own, baseline=origin.starting_coordinates, level=origin.level
                )
            own = own.only(name for source in names for name in source)
            listed = None
            if own.listed is not None:
                listed = {name: astuple(point) for name, point in own.listed.items()}
            self._narrowed[names] = own, digest(listed, own.baseline, own.level)
        return self._narrowed[names]

    def _offsets_by(self, epoch: Epoch) -> dict[str, Place]:
        offsets = self._progress.offsets
        for offset in self._config.offsets:
            if offset.epoch == epoch.id and not offset.estimate:
                east, north, height = offsets.get(offset.point, (0.0, 0.0, 0.0))
                offsets[offset.point] = (
                    east + offset.east_mm / 1e3,
                    north + offset.north_mm / 1e3,
                    height + offset.height_mm / 1e3,
                )
        return dict(offsets)

    def _exclusions_in(self, epoch: Epoch) -> list[dict[str, Any]]:
        files = [source.file.name for source in epoch.sources]
        exclusions = exclusions_in(epoch.id, files, self._config.exclude)
        return [exclusion.model_dump() for exclusion in exclusions]
