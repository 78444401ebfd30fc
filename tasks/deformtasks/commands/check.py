"""`deform check`: read and adjust a whole site, without writing anything."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.network import Array
from deformcore.series.derived.following import derivable
from deformtasks.alarms import idle, messages
from deformtasks.alarms.groups import groups_of
from deformtasks.alarms.sensors.limits import without_sensors
from deformtasks.errors import InputError, contained
from deformtasks.inputs import inbox
from deformtasks.inputs.catalog import Catalog, Seen, baseline_among
from deformtasks.inputs.files import Epoch, File, plane_of
from deformtasks.inputs.idle_settings import Applied, require_baseline
from deformtasks.inputs.sensor_files import SensorFiles
from deformtasks.inputs.site_files import SiteFiles, read_site_files
from deformtasks.inputs.vetoes import with_vetoes
from deformtasks.presentation import database
from deformtasks.readers.isolation import read_apart
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config
from deformtasks.site.loading import Site
from deformtasks.steps.adjust.work import record_of
from deformtasks.steps.ingest import sensor_files
from deformtasks.steps.ingest.stored_survey import describe, describe_failure, rows_of
from deformtasks.store import journal
from deformtasks.store.files import sha256_of_bytes
from deformtasks.store.raw import Version
from deformtasks.store.records import IngestRecord
from deformtasks.survey.epochs import adjust_epoch
from deformtasks.text import counted

from .adjust import read_file

_FILES_IN_MEMORY = 8  # one file may hold many epochs


class _InboxReader:
    """Reads files again from the inbox when needed, since a check has no store."""

    def __init__(self, files: Mapping[str, inbox.InputFile], config: Config) -> None:
        self.whole = lru_cache(_FILES_IN_MEMORY)(
            lambda name: read_file(files[name], config, name=name)
        )

    def times(self, file: File, start: float) -> Array:
        return self.between(file, start, math.inf).observations["time"].to_numpy()

    def between(self, file: File, start: float, end: float) -> Survey:
        survey = self.whole(file.name)
        inside = survey.observations["time"].between(start, end, inclusive="left")
        return replace(survey, observations=survey.observations[inside])


class CheckResult(NamedTuple):
    """One line of the check's output."""

    grade: Literal["ok", "warning", "problem"]
    message: str


def check_site(site: Site) -> Iterator[CheckResult]:
    """Read and adjust everything in the inbox, and check the config against it.

    Yields the results for the files, then for each epoch, then for the alarms.
    """
    site_files = read_site_files(site)
    inbox.require(site)
    with inbox.listed(site) as listing:
        yield from _check_inbox(site, listing, site_files)
    for problem in messages.unusable_urls(site.config.alarms.notify):
        yield CheckResult("problem", problem)
    if site.config.feed.database and (fault := database.fault_of(site)):
        yield CheckResult("problem", f"The feed's database cannot be used: {fault}.")


def _check_inbox(
    site: Site, listing: inbox.Listing, site_files: SiteFiles
) -> Iterator[CheckResult]:
    files, notices = listing
    for notice in notices:
        yield CheckResult("warning", notice)
    readings = []
    for name, each in files.items():
        if inbox.is_clutter(name):
            yield CheckResult("warning", inbox.clutter_notice(name))
        else:
            readings.append(_read(name, each, site.config, site_files.units))
    config = with_vetoes(site.config, journal.in_force(site.output))
    of_sensors = SensorFiles(readings, config, files, site_files.units)
    config = of_sensors.of_surveys(config, site_files.units)
    reader = _InboxReader(files, config)
    catalog = Catalog(of_sensors.others, config, reader)
    epochs = list(catalog.epochs())
    wanted = [epoch for epoch in epochs if not epoch.excluded]
    require_baseline(config, [epoch.id for epoch in wanted])
    seen = Seen()
    seen.take(epochs, config)
    warnings = catalog.close(seen, present=files) + of_sensors.warnings
    for file in catalog.files + of_sensors.files:
        for refusal in file.refusals:
            yield CheckResult("problem", refusal)
        if file.status == "rejected":
            yield CheckResult("problem", file.message)
        elif file.status != "ingested":
            yield CheckResult("warning", file.message)
    for warning in warnings:
        yield CheckResult("warning", warning)
    if not files:
        yield CheckResult("warning", f"The inbox {site.inbox_name} is empty.")
    for file in (source.file for source in of_sensors.sources):
        count = int(file.record.spans["row"][1]) + 1
        yield CheckResult("ok", f"{file.name}: {counted(count, 'reading')} of sensors")
    for problem in without_sensors(config, tuple(site_files.units)):
        yield CheckResult("problem", problem)
    yield from _check_epochs(wanted, reader, site_files, config)


def _read(
    name: str, file: inbox.InputFile, config: Config, units: Mapping[str, str]
) -> tuple[Version, IngestRecord]:
    sha256 = ""
    written = None
    try:
        data = file.read()
        sha256 = sha256_of_bytes(data)
        written = min(file.signature().modified_ns / 1e9 or math.inf, time.time())
        settings = config.input.for_file(name)
        if log := sensor_files.read_log_apart(data, settings, units):
            record = sensor_files.record_of(log)
        else:
            record = describe(read_apart(data, settings), config.input)
    except InputError as error:
        record = describe_failure(error, config.input)
    return Version(file=name, sha256=sha256, arrival=1, written=written), record


def _check_epochs(
    epochs: Sequence[Epoch], reader: _InboxReader, site_files: SiteFiles, config: Config
) -> Iterator[CheckResult]:
    baseline = baseline_among(epochs, config)
    place = {epoch.id: number for number, epoch in enumerate(epochs)}
    followed: list[Epoch] = []  # the series: the baseline, and the epochs after it
    places: dict[str, Array] = {}
    applied = Applied()
    said: set[str] = set()
    setting = replace(site_files.setting, origin=plane_of(epochs, baseline))
    for epoch in sorted(epochs, key=lambda epoch: epoch.id != baseline):
        sources = [
            (file.name, rows_of(reader.whole(file.name), label, rows))
            for file, label, _, rows in epoch.sources
        ]
        setting = replace(setting, time=epoch.time.timestamp() if epoch.time else None)
        try:
            with contained():
                result = adjust_epoch(epoch.id, sources, setting, config)
        except InputError as error:
            yield CheckResult("problem", f"epoch {epoch.id}: {error}")
            continue
        solution = result.adjustment.solution
        record = record_of(epoch.id, result, setting, [name for name, _ in sources])
        if record.status == "excluded":
            if record.message not in said:
                yield CheckResult("warning", record.message)
            said.add(record.message)
            continue
        applied.take(record, config)
        if setting.baseline is None:
            starts = record.starting_coordinates
            setting = replace(setting, baseline=starts, level=result.level)
        if not followed or place[epoch.id] > place[followed[0].id]:
            followed.append(epoch)
            _note_places(solution, places)
        counts = (
            "{points} points, {observations} observations, {dof} degrees of freedom"
        )
        yield CheckResult("ok", f"epoch {epoch.id}: {counts.format(**result.summary)}")
        for note in result.notes:
            # A log may repeat a note in every cycle, so show it only once.
            if note not in said or epoch.sources[0].rows is None:
                yield CheckResult("warning", f"epoch {epoch.id}: {note}")
            said.add(note)
    for warning in applied.warnings(config):
        yield CheckResult("warning", warning)
    if places:
        yield from _check_watched(places, followed, site_files, config)


def _note_places(solution: Solution, places: dict[str, Array]) -> None:
    """Add to `places` the coordinates that an epoch is the first to determine."""
    determined = np.where(solution.active, solution.coordinates, np.nan)
    for row in np.flatnonzero(~solution.auxiliary).tolist():
        known = places.get(solution.names[row], determined[row])
        places[solution.names[row]] = np.where(np.isnan(known), determined[row], known)


def _check_watched(
    places: Mapping[str, Array],
    followed: Sequence[Epoch],
    site_files: SiteFiles,
    config: Config,
) -> Iterator[CheckResult]:
    derived: set[tuple[str, str]] = set()
    for group in groups_of(config, site_files.setting.listed):
        if places.keys() >= set(group.points):
            derived |= derivable(group, np.array([places[n] for n in group.points]))
    measured = np.isfinite(np.array(list(places.values())))
    retired = [entry.point for entry in config.retired]
    dated, time = all(epoch.time for epoch in followed), followed[-1].time
    known = idle.Measured(
        tuple(places), measured, derived, dated, retired, time, site_files.axes
    )
    for message in idle.idle_entries(config, known):
        yield CheckResult("warning", message)
    for message in idle.idle_limits(config, known):
        yield CheckResult("problem", message)
