"""Work that needs no store: adjusting one epoch, and checking a whole site."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from . import arrow, inbox
from .assembly import Points
from .catalog import catalogue
from .config import Config
from .dates import find_date
from .epochs import adjust_epoch
from .errors import InputError
from .ingest import describe
from .readers.formats import read_survey
from .readers.survey import Survey
from .side import SideInputs
from .site import Site, validated
from .solutions import frame_of, rows_of
from .store import Record


def read_file(path: Path, config: Config, planned: bool = False) -> Survey:
    try:
        if path.name.startswith(("~$", ".~lock")):
            raise InputError("this is an office program's lock file. Give the document itself")
        return read_survey(inbox.read_input(path), config.input, planned)
    except InputError as error:
        raise error.in_file(str(path)) from None


def adjust_files(
    paths: Sequence[Path], site: Site | None, overrides: Sequence[str]
) -> tuple[dict[str, pa.Table], list[str]]:
    """The tables and the notes. Without a site, the files' own datum and precisions are taken as they are."""

    def own_config(variance: str) -> Config:
        settings = {"adjustment": {"variance_components": False, "outliers": "flag"}, "tests": {"variance": variance}}
        return validated(settings, overrides, "--set")

    config = site.config if site else own_config("aposteriori")
    surveys = [read_file(path, config) for path in paths]
    names = [path.name for path in paths]
    names = names if len(set(names)) == len(names) else [str(path) for path in paths]
    if len({path.read_bytes() for path in paths}) < len(paths):
        raise InputError(
            "two of these files are the same, and would count twice. Give each once", file=", ".join(names)
        )
    labels = sorted({label for survey in surveys for label in survey.observations["epoch"].unique()} - {""})
    if len(labels) > 1:
        raise InputError(
            f"there are {len(labels)} epochs here, and `deform adjust` takes one. Use `deform run`", file=names[0]
        )
    try:
        stamp = None if labels else find_date(paths[0].name, config.input.timezone, config.input.date_order)
    except InputError:
        stamp = None
    epoch = labels[0] if labels else stamp.id if stamp else paths[0].stem
    time = stamp.time if stamp else min((time for survey in surveys for time in survey.times.values()), default=None)
    if not site and surveys[0].variance:
        config = own_config(surveys[0].variance)
    points = SideInputs(site).points if site else Points()
    result = adjust_epoch(epoch, list(zip(names, surveys)), points, config, own_datum=not site)
    tables = {
        "epochs": arrow.from_rows("epochs", [{"epoch": epoch, "time": time} | result.summary]),
        "coordinates": result.coordinates,
        "observations": result.observations,
        "variance_components": arrow.from_rows("variance_components", result.components),
    }
    return tables, result.notes


def check_site(site: Site) -> Iterator[tuple[str, str]]:
    """Read and adjust all that is in the inbox. Yields `ok`, `warning` or `problem`, each with a message."""
    config, points = site.config, SideInputs(site).points
    inbox.require(site)
    files = inbox.listing(site)
    versions: list[inbox.Version] = []
    records: dict[str, Record] = {}
    for name, path in files.items():
        if inbox.is_clutter(name):
            yield "warning", f"{name} is a lock, hidden or temporary file, and is ignored."
            continue
        data = name.encode()
        try:
            records[name] = describe(read_survey(data := inbox.read_input(path), config.input))
        except InputError as error:
            records[name] = {"error": [error.line, error.cause]}
        versions.append(inbox.Version(name, hashlib.sha256(data).hexdigest(), 1))
    catalog = catalogue(versions, lambda version: records[version.file], config)
    for file in catalog.files:
        if file.status != "ingested":
            yield "problem" if file.status == "rejected" else "warning", file.message
    yield from (
        ("warning", warning) for warning in catalog.warnings + [f"The inbox {site.inbox} is empty."] * (not files)
    )
    framed = False
    for epoch in sorted(catalog.epochs, key=lambda epoch: epoch.id != config.baseline):
        if epoch.excluded:
            continue
        sources = [(file.name, rows_of(read_file(files[file.name], config), label)) for file, label in epoch.sources]
        try:
            result = adjust_epoch(epoch.id, sources, points, config)
        except InputError as error:
            yield "problem", f"epoch {epoch.id}: {error}"
            continue
        if not framed:
            points, framed = Points(points.listed, frame_of(result.adjustment.solution, points)), True
        yield (
            "ok",
            "epoch {0}: {points} points, {observations} observations, {dof} degrees of freedom".format(
                epoch.id, **result.summary
            ),
        )
        yield from (("warning", f"epoch {epoch.id}: {note}") for note in result.notes)
