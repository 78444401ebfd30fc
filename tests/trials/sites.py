"""Simulated sites with field errors, and a monitor that follows them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from deformcore import Kind, Network, Observations, adjust, simulate_network
from deformcore.field_errors import DrawnErrors, FieldErrors, draw_errors
from deformcore.network import Array
from deformcore.observation_models import involved
from deformcore.series.monitor import Monitor
from deformcore.series.result import Result
from deformcore.series.rules import Rules, Visit

YEAR = 365.25  # days
_OBSERVED = {
    "positions": [Kind.EAST, Kind.NORTH, Kind.HEIGHT],
    "heights": [Kind.HEIGHT],
}


@dataclass(frozen=True)
class Setting:
    """A kind of site: its `errors`, its network, and `epochs` so many `days` apart."""

    errors: FieldErrors = field(default_factory=FieldErrors)
    layout: str = "grid"
    survey: str = "plane"
    points: int = 112
    reference: int = 12
    neighbours: int = 8
    epochs: int = 30
    days: float = YEAR / 12
    sigma: float = 0.001

    def network(self, seed: int) -> Network:
        """Return the true network for a `seed`."""
        if self.survey in _OBSERVED:
            return _positions(_OBSERVED[self.survey], self.points, self.sigma, seed)
        return simulate_network(
            self.points,
            self.reference,
            layout=self.layout,
            survey=self.survey,
            neighbours=self.neighbours,
            length_sigma=self.sigma,
            seed=seed,
        )


def _positions(kinds: list[Kind], points: int, sigma: float, seed: int) -> Network:
    """Points whose coordinates are observed, each with a stated `sigma`."""
    plan = simulate_network(points, 2, seed=seed)
    station = np.repeat(np.arange(points), len(kinds))
    values = plan.coordinates[:, -len(kinds) :].ravel()
    observations = Observations(
        np.tile(kinds, points), station, station, values, np.full(len(values), sigma)
    )
    return Network(plan.names, plan.coordinates, observations)


_WEATHER = FieldErrors(daily_ppm=8, daily_refraction=1)
_STATION = {"survey": "3d", "points": 42, "reference": 9, "epochs": 120, "days": 1 / 6}
NETWORKS = {
    "no field errors": Setting(),
    "re-centring of 0.6 mm": Setting(FieldErrors(recentring=0.0006)),
    "wander of 0.6 mm, correlation 0.8": Setting(FieldErrors(wander=0.0006)),
    "twelvefold uneven, 0.2 to 2.4 mm": Setting(
        FieldErrors(recentring=0.0007, uneven=12)
    ),
    "Student's t of 0.6 mm, 4 degrees": Setting(
        FieldErrors(recentring=0.0006, student_dof=4)
    ),
    "3 ppm of scale in each epoch": Setting(FieldErrors(scale_ppm=3), layout="hub"),
    "a new instrument, 3 ppm and 0.8 mm": Setting(
        FieldErrors(instrument_epoch=14, instrument_ppm=3, instrument_constant=0.0008),
        layout="hub",
    ),
}
LOGS = {
    "one station, ±8 °C and k ± 1, references around": Setting(
        _WEATHER, "station", **_STATION
    ),
    "the same, references along a line": Setting(_WEATHER, "line", **_STATION),
    "daily GNSS with flicker noise": Setting(
        FieldErrors(flicker=0.001), survey="positions", points=10, epochs=365, days=1
    ),
}


class Site(NamedTuple):
    """One draw of a `setting`: its `network`, its `errors` and a `random` generator."""

    setting: Setting
    network: Network
    errors: DrawnErrors
    random: np.random.Generator

    @classmethod
    def of(cls, setting: Setting, seed: int) -> Site:
        """Draw a site of a `setting` from a `seed`."""
        network = setting.network(seed)
        random = np.random.default_rng(seed)
        days = setting.days * np.arange(setting.epochs)
        errors = draw_errors(setting.errors, len(network.names), days, random)
        return cls(setting, network, errors, random)

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes that its surveys measure."""
        measured = involved(self.network.observations, len(self.network.names))
        return tuple(np.flatnonzero(measured.any(axis=0)).tolist())

    def visits(self, movement: Array | None = None) -> list[Visit]:
        """Survey and adjust it, with a `movement` in metres: (epochs, points, 3)."""
        surveys = [
            self.errors.survey(
                self.network,
                epoch,
                self.random,
                0.0 if movement is None else movement[epoch],
            )
            for epoch in range(self.setting.epochs)
        ]
        return visits_of(surveys, self.setting.days)


def visits_of(
    surveys: Sequence[Network], days: float = YEAR / 12, conditions: Array | None = None
) -> list[Visit]:
    """Adjust `surveys` so many `days` apart, each with its row of `conditions`."""
    if conditions is None:
        conditions = np.zeros((len(surveys), 0))
    return [
        Visit(
            adjust(survey).cautious_solution, number * days / YEAR, conditions[number]
        )
        for number, survey in enumerate(surveys)
    ]


def follow(monitor: Monitor, visits: Sequence[Visit]) -> Iterator[Result]:
    """Give `visits` to a `monitor`, and yield the result after each."""
    return map(monitor.advance, visits)


def monitor_for(site: Site) -> Monitor:
    """Return a monitor with the default settings for `site`."""
    return Monitor(Rules(site.axes))
