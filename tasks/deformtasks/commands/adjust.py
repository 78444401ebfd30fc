"""Adjust one epoch from its files, with no store."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.inputs import inbox
from deformtasks.inputs.site_files import read_site_files
from deformtasks.readers.registry import read_survey
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config
from deformtasks.site.loading import Site, validated
from deformtasks.survey.assembly import Points
from deformtasks.survey.epochs import adjust_epoch
from deformtasks.tables import arrow


def read_file(path: Path, config: Config, planned: bool = False) -> Survey:
    try:
        if path.name.startswith(("~$", ".~lock")):
            raise InputError(
                "this is an office program's lock file. Give the document itself"
            )
        return read_survey(inbox.read_input(path), config.input, planned)
    except InputError as error:
        raise error.in_file(str(path)) from None


def adjust_files(
    paths: Sequence[Path], site: Site | None, overrides: Sequence[str]
) -> tuple[dict[str, pa.Table], list[str]]:
    """The tables and the notes. Without a site, the files' own datum and precisions are taken as they are."""

    def own_config(variance: str) -> Config:
        settings = {
            "adjustment": {"variance_components": False, "outliers": "flag"},
            "tests": {"variance": variance},
        }
        return validated(settings, overrides, "--set")

    config = site.config if site else own_config("aposteriori")
    surveys = [read_file(path, config) for path in paths]
    names = [path.name for path in paths]
    names = names if len(set(names)) == len(names) else [str(path) for path in paths]
    if len({path.read_bytes() for path in paths}) < len(paths):
        raise InputError(
            "two of these files are the same, and would count twice. Give each once",
            file=", ".join(names),
        )
    labels = sorted(
        {label for survey in surveys for label in survey.observations["epoch"].unique()}
        - {""}
    )
    if len(labels) > 1:
        raise InputError(
            f"there are {len(labels)} epochs here, and `deform adjust` takes one. Use `deform run`",
            file=names[0],
        )
    try:
        stamp = (
            None
            if labels
            else find_date(
                paths[0].name, config.input.timezone, config.input.date_order
            )
        )
    except InputError:
        stamp = None
    epoch = labels[0] if labels else stamp.id if stamp else paths[0].stem
    time = (
        stamp.time
        if stamp
        else min(
            (time for survey in surveys for time in survey.times.values()), default=None
        )
    )
    if not site and surveys[0].variance:
        config = own_config(surveys[0].variance)
    points = read_site_files(site).points if site else Points()
    result = adjust_epoch(
        epoch, list(zip(names, surveys)), points, config, own_datum=not site
    )
    tables = {
        "epochs": arrow.from_rows(
            "epochs", [{"epoch": epoch, "time": time} | result.summary]
        ),
        "coordinates": result.coordinates,
        "observations": result.observations,
        "variance_components": arrow.from_rows(
            "variance_components", result.components
        ),
    }
    return tables, result.notes
