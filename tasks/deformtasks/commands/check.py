"""Check a whole site without writing anything."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import lru_cache

from deformtasks.errors import InputError
from deformtasks.inputs import inbox
from deformtasks.inputs.catalog import catalogue
from deformtasks.inputs.site_files import SideInputs
from deformtasks.readers.registry import read_survey
from deformtasks.site.loading import Site
from deformtasks.steps.adjust import rows_of, starting_coordinates
from deformtasks.steps.ingest import describe
from deformtasks.store.units import Record
from deformtasks.survey.assembly import Points
from deformtasks.survey.epochs import adjust_epoch

from .adjust import read_file


def check_site(site: Site) -> Iterator[tuple[str, str]]:
    """Read and adjust all that is in the inbox. Yields `ok`, `warning` or `problem`, each with a message."""
    config, points = site.config, SideInputs(site).points
    inbox.require(site)
    files = inbox.listing(site)
    versions: list[inbox.Version] = []
    records: dict[str, Record] = {}
    for name, path in files.items():
        if inbox.is_clutter(name):
            yield "warning", inbox.clutter_notice(name)
            continue
        data = name.encode()
        try:
            records[name] = describe(
                read_survey(data := inbox.read_input(path), config.input)
            )
        except InputError as error:
            records[name] = {"error": [error.line, error.cause]}
        versions.append(inbox.Version(name, hashlib.sha256(data).hexdigest(), 1))
    catalog = catalogue(versions, lambda version: records[version.file], config)
    for file in catalog.files:
        if file.status != "ingested":
            yield "problem" if file.status == "rejected" else "warning", file.message
    yield from (
        ("warning", warning)
        for warning in catalog.warnings
        + [f"The inbox {site.inbox} is empty."] * (not files)
    )
    read = lru_cache(maxsize=8)(
        lambda name: read_file(files[name], config)
    )  # one file may hold many epochs
    framed = False
    for epoch in sorted(catalog.epochs, key=lambda epoch: epoch.id != config.baseline):
        if epoch.excluded:
            continue
        sources = [
            (file.name, rows_of(read(file.name), label))
            for file, label in epoch.sources
        ]
        try:
            result = adjust_epoch(epoch.id, sources, points, config)
        except InputError as error:
            yield "problem", f"epoch {epoch.id}: {error}"
            continue
        if not framed:
            points, framed = (
                Points(
                    points.listed,
                    starting_coordinates(result.adjustment.solution, points),
                ),
                True,
            )
        yield (
            "ok",
            "epoch {0}: {points} points, {observations} observations, {dof} degrees of freedom".format(
                epoch.id, **result.summary
            ),
        )
        yield from (("warning", f"epoch {epoch.id}: {note}") for note in result.notes)
