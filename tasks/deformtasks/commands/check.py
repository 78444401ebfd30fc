"""`deform check`: read and adjust a whole site, without writing anything."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.network import Array
from deformtasks.alarms.limits import idle_limits
from deformtasks.errors import InputError
from deformtasks.inputs import inbox
from deformtasks.inputs.catalog import Catalog, Epoch, catalogue
from deformtasks.inputs.site_files import read_site_files
from deformtasks.readers.registry import read_survey
from deformtasks.site.config import Config
from deformtasks.site.loading import Site
from deformtasks.steps.adjust import starting_coordinates
from deformtasks.steps.stored_survey import describe, rows_of
from deformtasks.store.manifest import Version
from deformtasks.store.records import IngestRecord
from deformtasks.survey.assembly import Points
from deformtasks.survey.epochs import adjust_epoch

from .adjust import read_file

_FILES_IN_MEMORY = 8  # one file may hold many epochs


class Finding(NamedTuple):
    """One line of the check: its `grade`, and a `message` for the user."""

    grade: Literal["ok", "warning", "problem"]
    message: str


def check_site(site: Site) -> Iterator[Finding]:
    """Read and adjust all that is in the inbox, and hold the config against it.

    Parameters
    ----------
    site
        The site.

    Yields
    ------
    Finding
        Those on the files, then those on each epoch, then those on the limits.
    """
    points = read_site_files(site).points
    inbox.require(site)
    paths = inbox.listing(site)
    readings = []
    for name, path in paths.items():
        if inbox.is_clutter(name):
            yield Finding("warning", inbox.clutter_notice(name))
        else:
            readings.append(_read(name, path, site.config))
    catalog = catalogue(readings, site.config)
    for file in catalog.files:
        if file.status == "rejected":
            yield Finding("problem", file.message)
        elif file.status != "ingested":
            yield Finding("warning", file.message)
    for warning in catalog.warnings:
        yield Finding("warning", warning)
    if not paths:
        yield Finding("warning", f"The inbox {site.inbox} is empty.")
    yield from _check_epochs(catalog, paths, points, site.config)


def _read(name: str, path: Path, config: Config) -> tuple[Version, IngestRecord]:
    sha256 = ""
    try:
        data = inbox.read_input(path)
        sha256 = hashlib.sha256(data).hexdigest()
        record = describe(read_survey(data, config.input))
    except InputError as error:
        record = IngestRecord(error=(error.line, error.cause))
    return Version(file=name, sha256=sha256, arrival=1), record


def _check_epochs(
    catalog: Catalog, paths: Mapping[str, Path], points: Points, config: Config
) -> Iterator[Finding]:
    read = lru_cache(_FILES_IN_MEMORY)(lambda name: read_file(paths[name], config))
    epochs = [epoch for epoch in catalog.epochs if not epoch.excluded]
    place = {epoch.id: number for number, epoch in enumerate(epochs)}
    followed: list[Epoch] = []  # the series: the baseline, and the epochs after it
    measured: dict[str, Array] = {}
    for epoch in sorted(epochs, key=lambda epoch: epoch.id != config.baseline):
        sources = [
            (file.name, rows_of(read(file.name), label))
            for file, label in epoch.sources
        ]
        try:
            result = adjust_epoch(epoch.id, sources, points, config)
        except InputError as error:
            yield Finding("problem", f"epoch {epoch.id}: {error}")
            continue
        solution = result.adjustment.solution
        if points.baseline is None:
            points = Points(points.listed, starting_coordinates(solution, points))
        if not followed or place[epoch.id] > place[followed[0].id]:
            followed.append(epoch)
            _note_axes(solution, measured)
        counts = (
            "{points} points, {observations} observations, {dof} degrees of freedom"
        )
        yield Finding("ok", f"epoch {epoch.id}: {counts.format(**result.summary)}")
        for note in result.notes:
            yield Finding("warning", f"epoch {epoch.id}: {note}")
    if measured:
        axes = np.array(list(measured.values()))
        dated = all(epoch.time for epoch in followed)
        for message in idle_limits(config.limits, tuple(measured), axes, dated):
            yield Finding("problem", message)


def _note_axes(solution: Solution, measured: dict[str, Array]) -> None:
    """Add to `measured` the axes that an epoch determines, for each lasting point."""
    for row in np.flatnonzero(~solution.auxiliary).tolist():
        name = solution.names[row]
        measured[name] = measured.get(name, False) | solution.active[row]
