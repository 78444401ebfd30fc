"""The files that the config names beside the inbox."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from deformcore import Prior
from deformcore.network import Array
from deformtasks.dates import natural
from deformtasks.errors import ConfigError, InputError
from deformtasks.readers.points import (
    Conditions,
    read_axes,
    read_conditions,
    read_covariance,
    read_points,
)
from deformtasks.readers.sensors.listed import Sensor, read_sensors
from deformtasks.readers.spreadsheet.finding import require_known_columns
from deformtasks.readers.survey import Listed
from deformtasks.readers.weather_file import read_weather_file
from deformtasks.site.config import InputSettings
from deformtasks.site.loading import Site
from deformtasks.survey.corrections.grid import grid_of
from deformtasks.survey.setting import Setting
from deformtasks.units import AXES

from .terms import Terms

T = TypeVar("T")


@dataclass(frozen=True)
class SiteFiles:
    """The contents of a site's files, other than the surveys.

    Attributes
    ----------
    setting
        The points file, and the weather file.
    conditions, terms
        The table of `series.conditions`, if there is one, and all that is fitted.
    prior
        The covariance of `prior.covariance`, if that names a file.
    axes
        The points file's `axis_deg`, by point. No adjustment depends on it.
    sensors
        The sensors of `paths.sensors`, in the natural order of their names.
    """

    setting: Setting
    conditions: Conditions | None
    terms: Terms
    prior: Prior | None
    axes: dict[str, float]
    sensors: list[Sensor]

    @property
    def units(self) -> dict[str, str]:
        """Each sensor's unit, by its name."""
        return {sensor.name: sensor.unit for sensor in self.sensors}


def read_site_files(site: Site) -> SiteFiles:
    """Read the files beside the inbox, and check the config's columns and CRS.

    A fault raises ConfigError and stops the run, since every epoch depends on them.
    """
    require_known_columns(site.config.input)
    if site.config.crs:
        grid_of(site.config.crs)
    listed = _read(site, "paths.points", read_points)
    axes = _read(site, "paths.points", read_axes) or {}
    for number, limit in enumerate(site.config.limits, 1):
        if limit.needs_axes and not axes:
            raise ConfigError(
                f"limits (entry {number}): {limit.measure} needs the azimuth of the "
                "structure's axis, in degrees, or axis_deg in the points file"
            )

    def read_prior(data: bytes, settings: InputSettings) -> Prior:
        labels, matrix = read_covariance(data, settings)
        return _listed_prior(labels, matrix, listed or {})

    conditions = _read(site, "series.conditions", read_conditions)
    return SiteFiles(
        setting=Setting(
            listed, weather=_read(site, "corrections.weather", read_weather_file)
        ),
        conditions=conditions,
        terms=Terms(site.config, conditions),
        prior=_read(site, "prior.covariance", read_prior),
        axes=axes,
        sensors=_sensors(site, listed or {}),
    )


def _sensors(site: Site, points: Mapping[str, Listed]) -> list[Sensor]:
    sensors = _read(site, "paths.sensors", read_sensors) or []
    taken = {*points, *(entry.name for entry in site.config.derived)}
    if both := [sensor.name for sensor in sensors if sensor.name in taken]:
        raise ConfigError(
            f"{site.side_files['paths.sensors']}: {both[0]} is also the name of a "
            "point or of a derived entry. Rename one"
        )
    return sorted(sensors, key=lambda sensor: natural(sensor.name))


def _read(
    site: Site, setting: str, reader: Callable[[bytes, InputSettings], T]
) -> T | None:
    path = site.side_files.get(setting)
    if path is None:
        return None
    try:
        return reader(site.side_bytes(setting), site.config.input)
    except InputError as error:
        raise ConfigError(str(error.in_file(str(path)))) from None


def _listed_prior(
    labels: list[str], matrix: Array, points: Mapping[str, Listed]
) -> Prior:
    """Build the prior from the listed coordinates, sorting the matrix to match."""
    entries = [_coordinate(label, points) for label in labels]
    names = list(dict.fromkeys(name for name, _ in entries))
    row_of = {name: row for row, name in enumerate(names)}
    coordinates = np.full((len(names), 3), np.nan)
    for name, axis in entries:
        coordinates[row_of[name], axis] = points[name].coordinates[axis]
    if (np.isnan(coordinates[:, 0]) != np.isnan(coordinates[:, 1])).any():
        raise InputError("a point has only one of east and north. Give both")
    order = np.argsort([3 * row_of[name] + axis for name, axis in entries])
    return Prior(names, coordinates, matrix[np.ix_(order, order)])


def _coordinate(label: str, points: Mapping[str, Listed]) -> tuple[str, int]:
    """A label is a benchmark's name, or a name and an axis such as `P1:east`."""
    if label in points:
        name, axis = label, "height"
    else:
        name, _, axis = label.rpartition(":")
    known = name in points and axis in AXES
    if not known or np.isnan(points[name].coordinates[AXES.index(axis)]):
        raise InputError(
            f"the points file has no coordinate for {label}. A bare name means its "
            "height; write plan coordinates as NAME:east and NAME:north"
        )
    return name, AXES.index(axis)
