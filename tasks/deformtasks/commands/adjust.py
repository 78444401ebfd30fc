"""Adjust one epoch from its files, with no store."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from deformtasks.dates import find_date
from deformtasks.errors import ConfigError, InputError
from deformtasks.inputs.inbox import InputFile, LocalFile
from deformtasks.inputs.logs.cutting import cycle_starts
from deformtasks.inputs.logs.readings import readings_of
from deformtasks.inputs.site_files import read_site_files
from deformtasks.readers.registry import read_survey
from deformtasks.readers.rhythm import find_repeats, is_timed
from deformtasks.readers.survey import Survey
from deformtasks.site.config import Config
from deformtasks.site.loading import Site, validated
from deformtasks.survey.epochs import adjust_epoch
from deformtasks.survey.setting import Setting
from deformtasks.tables import arrow


class Printout(NamedTuple):
    """The output of a command with no store: tables by name, and notes for stderr."""

    tables: dict[str, pa.Table]
    notes: list[str]


class _AdjustedFiles(NamedTuple):
    id: str
    time: dt.datetime | None


def read_file(
    file: InputFile, config: Config, planned: bool = False, name: str = ""
) -> Survey:
    """Read a measurement file, or raise an InputError that names it.

    With `planned`, it lists planned sights, which need no values. `name` is its path
    within the inbox, if it is there.
    """
    try:
        if file.name.startswith(("~$", ".~lock")):
            raise InputError(
                "this is an office program's lock file. Give the document itself"
            )
        settings = config.input.for_file(name or file.name)
        return read_survey(file.read(), settings, planned)
    except InputError as error:
        raise error.in_file(str(file)) from None


def adjust_files(
    paths: Sequence[Path], site: Site | None, overrides: Sequence[str]
) -> Printout:
    """Adjust files as one epoch, and return its tables and notes.

    With no site, the files' own datum and precisions are used, and the `overrides`
    (`KEY=VALUE`) are applied. A site's config already includes them.

    Raises InputError if the files cannot be read, are not one epoch, or cannot be
    adjusted.
    """
    config = site.config if site else _own_config(None, overrides)
    surveys = [read_file(LocalFile(path), config) for path in paths]
    names = _distinct_names(paths)
    if len({path.read_bytes() for path in paths}) < len(paths):
        raise InputError(
            "two of these files are the same, and would count twice. Give each once",
            file=", ".join(names),
        )
    refuse_several_epochs(names, surveys, config)
    epoch = _identify(paths[0], surveys, config)
    if not site and surveys[0].variance:
        config = _own_config(surveys[0].variance, overrides)
    setting = read_site_files(site).setting if site else Setting()
    setting = replace(setting, time=epoch.time.timestamp() if epoch.time else None)
    if config.corrections.weather_file and not site:
        raise ConfigError("corrections.weather names a file, which needs --config")

    sources = list(zip(names, surveys))
    result = adjust_epoch(epoch.id, sources, setting, config, own_datum=not site)
    summary = {"epoch": epoch.id, "time": epoch.time} | result.summary
    tables = {
        "epochs": arrow.from_rows("epochs", [summary]),
        "coordinates": result.coordinates,
        "observations": result.observations,
        "variance_components": arrow.from_rows(
            "variance_components", result.components
        ),
    }
    return Printout(tables, result.notes)


def refuse_several_epochs(
    names: Sequence[str], surveys: Sequence[Survey], config: Config
) -> None:
    """Raise InputError if the files have several epoch labels or several cycles."""
    if len(labels := _labels(surveys)) > 1:
        raise InputError(
            f"there are {len(labels)} epochs here, and an adjustment takes one. "
            "Use `deform run`",
            file=names[0],
        )
    spacing = config.input.cycle_seconds
    for name, survey in zip(names, surveys):
        if config.input.cycle == "none" or not is_timed(survey):
            continue
        if spacing:
            readings = readings_of(survey, 0)
            in_order = readings[readings.time.argsort(kind="stable")]
            is_log = len(cycle_starts(in_order, spacing)) > 1
        else:
            repeats = find_repeats(survey)
            is_log = repeats is not None and repeats.is_log
        if is_log:
            raise InputError(
                "this is a log of several cycles, and an adjustment takes one epoch. "
                'Use `deform run`; or, if it is one survey, set input.cycle = "none"',
                file=name,
            )


def _own_config(gama_variance: str | None, overrides: Sequence[str]) -> Config:
    """Make settings that keep the files' weights. A .gkf keeps its outliers too."""
    outliers = "flag" if gama_variance else "reject"
    settings = {
        "adjustment": {"variance_components": False, "outliers": outliers},
        "tests": {"variance": gama_variance or "aposteriori"},
    }
    return validated(settings, overrides, "--set")


def _distinct_names(paths: Sequence[Path]) -> list[str]:
    """The files' names, or their paths if two names are the same."""
    names = [path.name for path in paths]
    if len(set(names)) == len(names):
        return names
    return [str(path) for path in paths]


def _labels(surveys: Sequence[Survey]) -> set[str]:
    columns = (survey.observations["epoch"] for survey in surveys)
    return {label for column in columns for label in column.unique()} - {""}


def _identify(
    first_path: Path, surveys: Sequence[Survey], config: Config
) -> _AdjustedFiles:
    """Name the epoch by the readings' label, else by the first file's date or name."""
    times = [time for survey in surveys for time in survey.times.values()]
    earliest = min(times, default=None)
    if labels := _labels(surveys):
        return _AdjustedFiles(labels.pop(), earliest)
    try:
        stamp = find_date(
            first_path.name, config.input.timezone, config.input.date_order
        )
    except InputError:
        stamp = None  # one epoch needs no date, so an unclear one is no fault
    if stamp:
        return _AdjustedFiles(stamp.id, stamp.time)
    return _AdjustedFiles(first_path.stem, earliest)
