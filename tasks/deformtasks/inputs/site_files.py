"""Read the inputs that the config names beside the inbox."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from deformcore import Prior
from deformcore.network import Array
from deformtasks.errors import ConfigError, InputError
from deformtasks.readers.points import (
    Conditions,
    read_conditions,
    read_covariance,
    read_points,
)
from deformtasks.readers.survey import Listed
from deformtasks.site.config import InputSettings
from deformtasks.site.loading import Site
from deformtasks.survey.assembly import Points
from deformtasks.units import AXES

T = TypeVar("T")


def listed_prior(
    labels: list[str], matrix: Array, points: Mapping[str, Listed]
) -> Prior:
    """A label is a benchmark's name, or a name and an axis such as `P1:east`."""
    entries = []
    for label in labels:
        name, axis = (
            (label, "height")
            if label in points
            else (label[: label.rfind(":")], label.rpartition(":")[2])
        )
        if (
            name not in points
            or axis not in AXES
            or np.isnan(points[name].coordinates[AXES.index(axis)])
        ):
            raise InputError(
                f"the points file has no coordinate for {label}. A bare name means its height; "
                "write plan coordinates as NAME:east and NAME:north"
            )
        entries.append((name, AXES.index(axis)))
    names = list(dict.fromkeys(name for name, _ in entries))
    number = {name: row for row, name in enumerate(names)}
    coordinates = np.full((len(names), 3), np.nan)
    for name, axis_number in entries:
        coordinates[number[name], axis_number] = points[name].coordinates[axis_number]
    if (np.isnan(coordinates[:, 0]) != np.isnan(coordinates[:, 1])).any():
        raise InputError("a point has only one of east and north. Give both")
    order = np.argsort([3 * number[name] + axis for name, axis in entries])
    return Prior(names, coordinates, matrix[np.ix_(order, order)])


class SideInputs:
    """A fault in one of them stops the run, since every epoch depends on it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.points = Points(self._read("paths.points", read_points))
        self.conditions: Conditions | None = self._read(
            "series.conditions", read_conditions
        )
        self.prior: Prior | None = self._read(
            "prior.covariance",
            lambda data, settings: listed_prior(
                *read_covariance(data, settings), self.points.listed or {}
            ),
        )

    def _read(
        self, setting: str, reader: Callable[[bytes, InputSettings], T]
    ) -> T | None:
        if setting not in self._site.side_files:
            return None
        try:
            return reader(self._site.side_bytes(setting), self._site.config.input)
        except InputError as error:
            raise ConfigError(
                str(error.in_file(str(self._site.side_files[setting])))
            ) from None
