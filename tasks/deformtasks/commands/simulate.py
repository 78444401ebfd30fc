"""Write a simulated site, with its true movements and errors."""

from __future__ import annotations

import csv
import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from deformcore import Kind, Network, simulate_epoch, simulate_network
from deformcore.field_errors import DrawnErrors, FieldErrors, draw_errors
from deformcore.network import ANGLES, VECTORS, Array
from deformcore.observation_models import involved
from deformtasks.units import ARCSECOND, AXES, GON

from .init import claim
from .scenario import Scenario, option_of

_START = dt.datetime(2020, 1, 1)
_EARLIEST_START = dt.datetime(1900, 1, 1)
_LATEST_END = dt.datetime(2026, 12, 25)
_FIRST_LINE = 2  # of a CSV file's rows, since line 1 is the header
_PPM_PER_CELSIUS = 1.0  # a distance's error from uncorrected temperature


@dataclass(frozen=True, eq=False)
class _TrueMovement:
    """How a point moves, from which epoch, and its final displacement in metres."""

    how: Literal["step", "creep"]
    onset: int
    final: Array

    def at(self, epoch: int, epochs: int) -> Array:
        """Return the displacement in one epoch of a series of `epochs`."""
        if self.how == "creep":
            return self.final * (epoch / (epochs - 1))
        return self.final if epoch >= self.onset else np.zeros(3)


class _Blunders(NamedTuple):
    """The rows of the observations with blunders, and the signed errors in sigmas."""

    rows: Array
    sigmas: Array


def simulate_site(folder: Path, scenario: Scenario) -> None:
    """Write a simulated site: a config, a points file, and a file for each epoch.

    The true movements, blunders and field errors go in the folder `truth`. The same
    scenario always gives the same files. Raises ConfigError if the folder already has a
    site.
    """
    claim(folder)
    network = simulate_network(
        scenario.points,
        scenario.reference,
        layout=scenario.layout,
        survey=scenario.survey,
        neighbours=scenario.neighbours,
        angle_sigma=scenario.angle_arcsec * ARCSECOND,
        length_sigma=scenario.length_mm / 1e3,
        seed=scenario.seed,
    )
    random = np.random.default_rng([scenario.seed, 1])
    movements = _movements(scenario, network, random)
    epochs = _epoch_ids(scenario)
    errors = _field_errors(scenario, network)

    blunder_rows = []
    for number, epoch in enumerate(epochs):
        displacement = np.zeros((len(network.names), 3))
        for point, movement in movements.items():
            displacement[point] = movement.at(number, scenario.epochs)
        if errors is None:
            survey = simulate_epoch(network, random, displacement, scenario.noise)
        else:
            survey = errors.survey(
                network, number, random, displacement, scenario.noise
            )
        blunders = _add_blunders(survey, scenario, random)
        lines = write_observations(folder / "inbox" / f"{epoch}.csv", survey)
        for line, sigmas in zip(lines[blunders.rows], blunders.sigmas):
            blunder_rows.append([epoch, line, sigmas])

    truth = folder / "truth"
    write_points(folder / "points.csv", network)
    _write_true_verdicts(truth / "points.csv", network, movements, epochs)
    _write_true_displacements(truth / "displacements.csv", network, movements, epochs)
    write_csv(truth / "blunders.csv", ["epoch", "line", "sigmas"], blunder_rows)
    if errors is not None and scenario.has_point_errors:
        _write_point_errors(truth / "point_errors.csv", network, errors, epochs)
    if errors is not None and scenario.has_shared_errors:
        _write_shared_errors(truth / "shared_errors.csv", errors, epochs)
    (folder / "site.toml").write_text(_config_text(scenario, network), encoding="utf-8")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file, and make its folder if necessary."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def write_points(path: Path, network: Network) -> None:
    """Write a points file in metres. Unobserved coordinates are left empty."""
    observed = involved(network.observations, len(network.names))
    coordinates = np.where(observed, network.coordinates, np.nan)
    roles = np.where(network.reference, "reference", "object")
    roles = np.where(network.auxiliary, "auxiliary", roles)
    rows = []
    for name, place, role in zip(network.names, coordinates, roles):
        cells = ["" if np.isnan(value) else f"{value:.3f}" for value in place]
        rows.append([name, *cells, role])
    write_csv(path, ["point", *AXES, "role"], rows)


def write_observations(path: Path, network: Network) -> Array:
    """Write one epoch as CSV in the long form, with angles in gon.

    If it has GNSS vectors, it must have nothing else. Returns each observation's line
    in the file. A vector's three components share one.
    """
    observations = network.observations
    names = np.array(network.names)
    stations = names[observations.station]
    targets = names[observations.target]
    if observations.of(Kind.VECTOR_EAST).any():
        vectors = observations.value.reshape(-1, 3).round(7).tolist()
        rows = (
            ["vector", station, target, *vector]
            for station, target, vector in zip(stations[::3], targets[::3], vectors)
        )
        write_csv(path, ["type", "from", "to", *(f"d_{axis}" for axis in AXES)], rows)
        return np.arange(len(observations)) // 3 + _FIRST_LINE

    is_angle = observations.of(*ANGLES)
    values = np.where(is_angle, observations.value / GON, observations.value)
    cells = [f"{value:.7f}" for value in values]
    kinds = np.array([kind.name.lower() for kind in Kind])[observations.kind]
    write_csv(
        path, ["type", "from", "to", "value"], zip(kinds, stations, targets, cells)
    )
    return np.arange(len(observations)) + _FIRST_LINE


def _movements(
    scenario: Scenario, network: Network, random: np.random.Generator
) -> dict[int, _TrueMovement]:
    """Choose the points that move, and how. The keys are their rows."""
    objects = random.choice(
        np.arange(scenario.reference, scenario.points),
        scenario.steps + scenario.creeps,
        replace=False,
    )
    pillars = random.choice(scenario.reference, scenario.reference_steps, replace=False)
    if scenario.epochs == 1:
        return {}
    measured_axes = _measured_axes(network)
    earliest_step = min(2, scenario.epochs - 1)
    movements = {}
    for number, point in enumerate([*objects, *pillars]):
        heading = random.standard_normal(3) * measured_axes
        one_mm = heading / (1e3 * np.linalg.norm(heading))
        if number < scenario.creeps:
            movement = _TrueMovement("creep", onset=1, final=scenario.creep_mm * one_mm)
        else:
            onset = int(random.integers(earliest_step, scenario.epochs))
            movement = _TrueMovement("step", onset, final=scenario.step_mm * one_mm)
        movements[int(point)] = movement
    return movements


def _measured_axes(network: Network) -> Array:
    observed = involved(network.observations, len(network.names))
    return np.asarray(observed.any(axis=0))


def _field_errors(scenario: Scenario, network: Network) -> DrawnErrors | None:
    if not (scenario.has_point_errors or scenario.has_shared_errors):
        return None
    sizes = FieldErrors(
        recentring=scenario.recentring_mm / 1e3,
        wander=scenario.wander_mm / 1e3,
        wander_correlation=scenario.wander_correlation,
        flicker=scenario.flicker_mm / 1e3,
        uneven=scenario.uneven,
        student_dof=scenario.student_dof,
        scale_ppm=scenario.scale_ppm,
        instrument_epoch=max(scenario.instrument_epoch - 1, 0),
        instrument_ppm=scenario.instrument_ppm,
        instrument_constant=scenario.instrument_mm / 1e3,
        daily_ppm=scenario.daily_celsius * _PPM_PER_CELSIUS,
        daily_refraction=scenario.daily_refraction,
    )
    days = scenario.interval_days * np.arange(scenario.epochs)
    # A separate generator keeps the other random numbers the same for a given seed.
    random = np.random.default_rng([scenario.seed, 2])
    return draw_errors(sizes, len(network.names), days, random)


def _epoch_ids(scenario: Scenario) -> list[str]:
    pattern = "%Y-%m-%d" if scenario.interval_days.is_integer() else "%Y-%m-%dT%H%M%S"
    start = _start(dt.timedelta(days=(scenario.epochs - 1) * scenario.interval_days))
    return [
        (start + dt.timedelta(days=number * scenario.interval_days)).strftime(pattern)
        for number in range(scenario.epochs)
    ]


def _start(length: dt.timedelta) -> dt.datetime:
    """The first epoch's time. A long series starts earlier, to avoid future dates."""
    end = min(_LATEST_END, dt.datetime.now(dt.UTC).replace(tzinfo=None))
    return max(min(_START, dt.datetime((end - length).year, 1, 1)), _EARLIEST_START)


def _add_blunders(
    survey: Network, scenario: Scenario, random: np.random.Generator
) -> _Blunders:
    """Add blunders to a survey's observations in place, and return them."""
    observations = survey.observations
    count = min(scenario.blunders, len(observations))
    rows = np.sort(random.choice(len(observations), count, replace=False))
    sigmas = scenario.blunder_sigmas * random.choice([-1, 1], count)
    # A survey without noise still gets its blunders, in stated sigmas.
    noise = scenario.noise or 1.0
    observations.value[rows] += sigmas * observations.sigma[rows] * noise
    return _Blunders(rows, sigmas)


def _write_true_verdicts(
    path: Path, network: Network, movements: dict[int, _TrueMovement], epochs: list[str]
) -> None:
    rows = []
    for point, name in enumerate(network.names):
        if movement := movements.get(point):
            rows.append([name, movement.how, epochs[movement.onset]])
        else:
            rows.append([name, "none", ""])
    write_csv(path, ["point", "movement", "onset_epoch"], rows)


def _write_true_displacements(
    path: Path, network: Network, movements: dict[int, _TrueMovement], epochs: list[str]
) -> None:
    rows = []
    for number, epoch in enumerate(epochs):
        for point, movement in movements.items():
            # Adding zero turns -0.0 into 0.0.
            displacement_mm = 1e3 * movement.at(number, len(epochs)) + 0.0
            rows.append([epoch, network.names[point], *displacement_mm.round(4)])
    write_csv(path, ["epoch", "point", *(f"d_{axis}_mm" for axis in AXES)], rows)


def _write_point_errors(
    path: Path, network: Network, errors: DrawnErrors, epochs: list[str]
) -> None:
    measured = np.flatnonzero(_measured_axes(network))
    errors_mm = (1e3 * errors.of_points[:, :, measured]).round(4) + 0.0
    rows = (
        [epoch, name, *error_mm]
        for epoch, of_epoch in zip(epochs, errors_mm)
        for name, error_mm in zip(network.names, of_epoch)
    )
    columns = [f"error_{AXES[axis]}_mm" for axis in measured]
    write_csv(path, ["epoch", "point", *columns], rows)


def _write_shared_errors(path: Path, errors: DrawnErrors, epochs: list[str]) -> None:
    amounts = errors.shared.round(4) + 0.0
    rows = ([epoch, *of_epoch] for epoch, of_epoch in zip(epochs, amounts))
    write_csv(path, ["epoch", "scale_ppm", "constant_mm", "refraction"], rows)


def _config_text(scenario: Scenario, network: Network) -> str:
    options = " ".join(
        f"{option_of(key)} {value}"
        for key, value in scenario.model_dump(exclude_defaults=True).items()
    )
    precisions = {}
    for kind in np.unique(network.observations.kind):
        name = "vector" if kind in VECTORS else Kind(kind).name.lower()
        if name in ("direction", "zenith"):
            precisions[name] = f"{scenario.angle_arcsec:f} arcsec"
        else:
            precisions[name] = f"{scenario.length_mm:f} mm"
    lines = [
        f"# Simulated data, from: deform simulate DIR {options}",
        "# The truth is in the folder truth.",
        f'name = "Simulated {scenario.survey} site"',
        "",
        "[input]",
        'angle_unit = "gon"',
        "",
        "[precision]",
        *(f'{name} = "{precision}"' for name, precision in precisions.items()),
    ]
    return "\n".join(lines) + "\n"
