"""Write a simulated site, with its truth beside it."""

from __future__ import annotations

import csv
import datetime as dt
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from deformcore import Kind, Network, simulate_epoch, simulate_network
from deformcore.network import ANGLES, Array
from deformcore.observation_models import involved
from deformtasks.units import ARCSECOND, AXES, GON

from .init import claim
from .scenario import Scenario


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def write_points(path: Path, network: Network, decimals: int = 3) -> None:
    known = np.where(
        involved(network.observations, len(network.names)), network.coordinates, np.nan
    )
    cells = [
        ["" if np.isnan(value) else f"{value:.{decimals}f}" for value in place]
        for place in known
    ]
    roles = np.where(
        network.auxiliary,
        "auxiliary",
        np.where(network.reference, "reference", "object"),
    )
    write_csv(
        path,
        ["point", *AXES, "role"],
        ([n, *place, role] for n, place, role in zip(network.names, cells, roles)),
    )


def write_observations(path: Path, network: Network) -> Array:
    """The long form, with angles in gon. Returns each observation's line."""
    observations, names = network.observations, np.array(network.names)
    ends = names[observations.station], names[observations.target]
    if observations.of(Kind.VECTOR_EAST).any():
        values = observations.value.reshape(-1, 3).round(7)
        rows = (
            ["vector", a, b, *value]
            for a, b, value in zip(ends[0][::3], ends[1][::3], values.tolist())
        )
        write_csv(path, ["type", "from", "to", *(f"d_{axis}" for axis in AXES)], rows)
        return np.arange(len(observations)) // 3 + 2
    value = np.where(
        observations.of(*ANGLES), observations.value / GON, observations.value
    )
    kinds = np.array([kind.name.lower() for kind in Kind])[observations.kind]
    write_csv(
        path,
        ["type", "from", "to", "value"],
        zip(kinds, *ends, map("{:.7f}".format, value)),
    )
    return np.arange(len(observations)) + 2


def _movements(
    scenario: Scenario, network: Network, random: np.random.Generator
) -> dict[int, tuple[str, int, Array]]:
    """For each point that moves: how, from which epoch, and its final displacement."""
    objects = random.choice(
        np.arange(scenario.reference, scenario.points),
        scenario.steps + scenario.creeps,
        replace=False,
    )
    pillars = random.choice(scenario.reference, scenario.reference_steps, replace=False)
    axes, movements = involved(network.observations, scenario.points).any(axis=0), {}
    for number, point in enumerate([*objects, *pillars] if scenario.epochs > 1 else []):
        heading = random.standard_normal(3) * axes
        heading /= 1e3 * np.linalg.norm(heading)
        if number < scenario.creeps:
            movements[int(point)] = "creep", 1, scenario.creep_mm * heading
        else:
            onset = int(random.integers(min(2, scenario.epochs - 1), scenario.epochs))
            movements[int(point)] = "step", onset, scenario.step_mm * heading
    return movements


def simulate_site(folder: Path, scenario: Scenario) -> None:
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
    pattern = "%Y-%m-%d" if scenario.interval_days.is_integer() else "%Y-%m-%dT%H%M%S"
    ids = [
        (
            dt.datetime(2020, 1, 1) + dt.timedelta(days=n * scenario.interval_days)
        ).strftime(pattern)
        for n in range(scenario.epochs)
    ]
    truth, blunders = [], []
    for number, epoch in enumerate(ids):
        displacement = np.zeros((scenario.points, 3))
        for point, (how, onset, final) in movements.items():
            displacement[point] = final * (
                number / (scenario.epochs - 1) if how == "creep" else number >= onset
            )
            truth.append(
                [
                    epoch,
                    network.names[point],
                    *(1e3 * displacement[point] + 0.0).round(4),
                ]
            )
        survey = simulate_epoch(network, random, displacement, scenario.noise)
        observations = survey.observations
        rows = np.sort(
            random.choice(
                len(observations),
                min(scenario.blunders, len(observations)),
                replace=False,
            )
        )
        sizes = scenario.blunder_sigmas * random.choice([-1, 1], len(rows))
        observations.value[rows] += (
            sizes * observations.sigma[rows] * (scenario.noise or 1.0)
        )
        lines = write_observations(folder / "inbox" / f"{epoch}.csv", survey)
        blunders += [[epoch, line, size] for line, size in zip(lines[rows], sizes)]
    write_points(folder / "points.csv", network)
    verdicts = [
        [
            name,
            *(
                (movements[n][0], ids[movements[n][1]])
                if n in movements
                else ("none", "")
            ),
        ]
        for n, name in enumerate(network.names)
    ]
    write_csv(
        folder / "truth" / "points.csv", ["point", "movement", "onset_epoch"], verdicts
    )
    write_csv(
        folder / "truth" / "displacements.csv",
        ["epoch", "point", *(f"d_{axis}_mm" for axis in AXES)],
        truth,
    )
    write_csv(folder / "truth" / "blunders.csv", ["epoch", "line", "sigmas"], blunders)
    types = dict.fromkeys(
        Kind(k).name.lower() if k < Kind.VECTOR_EAST else "vector"
        for k in np.unique(network.observations.kind)
    )
    angle, length = f"{scenario.angle_arcsec:f} arcsec", f"{scenario.length_mm:f} mm"
    precisions = "".join(
        f'{name} = "{angle if name in ("direction", "zenith") else length}"\n'
        for name in types
    )
    options = " ".join(
        f"--{key.replace('_', '-')} {value}"
        for key, value in scenario.model_dump(exclude_defaults=True).items()
    )
    (folder / "site.toml").write_text(
        f"# Simulated data, from: deform simulate DIR {options}\n# The truth is in the folder truth.\n"
        f'name = "Simulated {scenario.survey} site"\n\n[input]\nangle_unit = "gon"\n\n[precision]\n{precisions}',
        encoding="utf-8",
    )
