"""`deform design`: what a planned survey would achieve, and where it is weak."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from deformcore import NetworkError, design
from deformcore.network import listing
from deformcore.observation_models import AXES
from deformcore.preanalysis import Design
from deformtasks.errors import ConfigError
from deformtasks.inputs import inbox
from deformtasks.inputs.site_files import read_site_files
from deformtasks.site.config import Config
from deformtasks.site.loading import Site
from deformtasks.store.records import Row
from deformtasks.survey.assembly import Assembly, assemble
from deformtasks.survey.epochs import explained
from deformtasks.survey.result_tables import coordinates_table, observations_table
from deformtasks.units import SMALL_UNIT

from .adjust import Printout, read_file

_NO_REDUNDANCY = 1e-4
_POOR_REDUNDANCY = 0.1
_WEAK_POINT = 2.0  # times the median
_MOST_SIGHTS = 20

_GEOCENTRIC_PREFIXES = ("x", "y", "z", "sigma_x", "sigma_y", "sigma_z")
_OBSERVATION_COLUMNS = [
    "file",
    "line",
    "type",
    "component",
    "from",
    "to",
    "back",
    "sigma",
    "redundancy",
    "mdb",
]


def design_tables(site: Site, paths: Sequence[Path]) -> Printout:
    """Work out what a planned survey could detect.

    `paths` list the planned sights. The default is the site's `plan.csv`, or else the
    last file of its inbox. Returns the tables `points`, `observations` and
    `weak_spots`. Raises DeformError if there are no sights, or they do not form a
    network.
    """
    config = site.config
    with _planned_files(site, paths) as files:
        sources = [(file.name, read_file(file, config, planned=True)) for file in files]
    # Planned sights have no values to correct.
    corrections = config.corrections.model_copy(update={"weather": None})
    config = config.model_copy(update={"corrections": corrections})
    setting = read_site_files(site).setting
    assembly = assemble("plan", sources, setting, config)
    result = _analyse(assembly, config)

    points = _points(result)
    observations = _observations(result, assembly)
    spots = [
        *result.epoch.notes,
        *result.pair.notes,
        *_weak_points(points.to_pylist()),
        *_weak_sights(observations.to_pylist()),
    ]
    if not result.pair.steps and config.adjustment.datum == "free":
        spots.append(
            "The reference points only just carry the datum, so their stability "
            "cannot be tested. Add one."
        )
    tables = {
        "points": points,
        "observations": observations,
        "weak_spots": pa.table({"message": pa.array(spots, pa.string())}),
    }
    notes = [f"Planned sights: {', '.join(map(str, files))}.", *assembly.notes]
    return Printout(tables, notes)


@contextlib.contextmanager
def _planned_files(
    site: Site, paths: Sequence[Path]
) -> Iterator[Sequence[inbox.InputFile]]:
    plan = site.folder / "plan.csv"
    if paths or plan.exists():
        yield [inbox.LocalFile(path) for path in paths or [plan]]
        return
    with inbox.listed(site) as listing:
        files = [f for name, f in listing.files.items() if not inbox.is_clutter(name)]
        if not files:
            raise ConfigError(
                f"there are no planned sights. List them (type, from, to) in {plan}, "
                "or name a file"
            )
        yield files[-1:]


def _analyse(assembly: Assembly, config: Config) -> Design:
    network = assembly.network
    measures_plan = AXES[network.observations.kind, 0].any()
    if not measures_plan:
        # A levelling's precision does not depend on the heights, so they may be
        # unknown.
        network = replace(network, coordinates=np.nan_to_num(network.coordinates))
    try:
        return design(network, alpha=config.tests.alpha, beta=config.tests.beta)
    except NetworkError as error:
        raise explained(error, assembly) from None


def _points(result: Design) -> pa.Table:
    """Tabulate each point's precision and its minimal detectable displacements."""
    table = coordinates_table("plan", result.epoch, 1.0, None).drop_columns("epoch")
    table = table.select(
        [
            name
            for name in table.column_names
            if not name.startswith(_GEOCENTRIC_PREFIXES)
        ]
    )
    detectable = {
        "mdd_min_mm": 1e3 * result.pair.points.mdd_min,
        "mdd_max_mm": 1e3 * result.pair.points.mdd_max,
    }
    for column, sizes in detectable.items():
        size_of = dict(zip(result.pair.names, sizes))
        values = [size_of.get(point) for point in table["point"].to_pylist()]
        table = table.append_column(
            column, pa.array(values, pa.float64(), from_pandas=True)
        )
    return table


def _observations(result: Design, assembly: Assembly) -> pa.Table:
    """Tabulate each sight's reliability, with the unit of its sigma and its mdb."""
    table = observations_table("plan", assembly, result.epoch)
    units = pa.array([SMALL_UNIT[unit] for unit in table["unit"].to_pylist()])
    return table.select(_OBSERVATION_COLUMNS).append_column("unit", units)


def _weak_points(points: list[Row]) -> list[str]:
    sizes = {row["point"]: row["mdd_max_mm"] for row in points if row["mdd_max_mm"]}
    if not sizes:
        return []
    usual = float(np.median(list(sizes.values())))
    return [
        f"Point {name} could move {sizes[name]:.1f} mm unseen, "
        f"against {usual:.1f} mm for most. Sight it from another side."
        for name in sorted(sizes, key=lambda name: -sizes[name])
        if sizes[name] > _WEAK_POINT * usual
    ]


def _weak_sights(observations: list[Row]) -> list[str]:
    unchecked = []
    poorly_checked = []
    for row in observations:
        redundancy = row["redundancy"]
        if redundancy is None:
            continue
        sight = f"{row['type']} {row['from']} to {row['to']}"
        if -1.0 <= redundancy < _NO_REDUNDANCY:
            unchecked.append(sight)
        elif _NO_REDUNDANCY <= redundancy < _POOR_REDUNDANCY:
            poorly_checked.append(sight)
    groups = {
        "Unchecked": unchecked,
        f"Poorly checked (redundancy under {_POOR_REDUNDANCY})": poorly_checked,
    }
    return [
        f"{words}, so a blunder would pass for movement: "
        f"{listing(sights, _MOST_SIGHTS)}."
        for words, sights in groups.items()
        if sights
    ]
