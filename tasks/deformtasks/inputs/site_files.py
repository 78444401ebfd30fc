"""Read the inputs that the config names beside the inbox."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from deformcore import Prior

from .assembly import Points
from .config import Input
from .errors import ConfigError, InputError
from .priors import listed_prior
from .readers.points import Conditions, read_conditions, read_covariance, read_points
from .site import Site

T = TypeVar("T")


class SideInputs:
    """A fault in one of them stops the run, since every epoch depends on it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.points = Points(self._read("paths.points", read_points))
        self.conditions: Conditions | None = self._read("series.conditions", read_conditions)
        self.prior: Prior | None = self._read(
            "prior.covariance",
            lambda data, settings: listed_prior(*read_covariance(data, settings), self.points.listed or {}),
        )

    def _read(self, setting: str, reader: Callable[[bytes, Input], T]) -> T | None:
        if setting not in self._site.side_files:
            return None
        try:
            return reader(self._site.side_bytes(setting), self._site.config.input)
        except InputError as error:
            raise ConfigError(str(error.in_file(str(self._site.side_files[setting])))) from None
