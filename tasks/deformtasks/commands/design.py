"""The tables of `deform design`: what a planned survey would achieve, and where it is weak."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from deformcore import NetworkError, design
from deformcore.network import listing
from deformcore.observation_models import AXES
from deformtasks.errors import ConfigError
from deformtasks.inputs import inbox
from deformtasks.inputs.site_files import read_site_files
from deformtasks.site.loading import Site
from deformtasks.survey.assembly import assemble
from deformtasks.survey.epochs import coordinates_table, explained, observations_table
from deformtasks.units import SMALL_UNIT

from .adjust import read_file

_POOR_REDUNDANCY = 0.1
_WEAK_POINT = 2.0  # times the median


def _planned_files(site: Site) -> list[Path]:
    if (plan := site.folder / "plan.csv").exists():
        return [plan]
    files = [
        path for name, path in inbox.listing(site).items() if not inbox.is_clutter(name)
    ]
    if not files:
        raise ConfigError(
            f"there are no planned sights. List them (type, from, to) in {plan}, or name a file"
        )
    return files[-1:]


def design_tables(
    site: Site, paths: Sequence[Path]
) -> tuple[dict[str, pa.Table], list[str]]:
    """The tables `points`, `observations` and `weak_spots`, and notes."""
    config, paths = site.config, paths or _planned_files(site)
    sources = [(path.name, read_file(path, config, planned=True)) for path in paths]
    assembly = assemble("plan", sources, read_site_files(site).points, config)
    network = assembly.network
    if not AXES[
        network.observations.kind, 0
    ].any():  # a levelling's figures do not depend on the heights
        network = replace(network, coordinates=np.nan_to_num(network.coordinates))
    try:
        result = design(network, alpha=config.tests.alpha, beta=config.tests.beta)
    except NetworkError as error:
        raise explained(error, assembly) from None

    points = coordinates_table("plan", result.epoch, 1.0, None)
    points = points.select(
        [
            n
            for n in points.column_names[1:]
            if n[0] not in "xyz" and n[:7] not in ("sigma_x", "sigma_y", "sigma_z")
        ]
    )
    for name in ("mdd_min", "mdd_max"):
        values = dict(zip(result.pair.names, 1e3 * getattr(result.pair.points, name)))
        points = points.append_column(
            f"{name}_mm",
            pa.array(
                [values.get(p) for p in points["point"].to_pylist()],
                pa.float64(),
                from_pandas=True,
            ),
        )
    columns = [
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
        "unit",
    ]
    observations = observations_table("plan", assembly, result.epoch).select(columns)
    units = pa.array(
        [SMALL_UNIT[unit] for unit in observations["unit"].to_pylist()]
    )  # of the sigma and the mdb
    observations = observations.drop_columns("unit").append_column("unit", units)
    spots = [
        *result.epoch.notes,
        *result.pair.notes,
        *_weak_spots(points.to_pylist(), observations.to_pylist()),
    ]
    if not result.pair.steps and config.adjustment.datum == "free":
        spots.append(
            "The reference points only just carry the datum, so their stability cannot be tested. Add one."
        )
    tables = {
        "points": points,
        "observations": observations,
        "weak_spots": pa.table({"message": pa.array(spots, pa.string())}),
    }
    return tables, [f"Planned sights: {', '.join(map(str, paths))}.", *assembly.notes]


def _weak_spots(points: list[dict], observations: list[dict]) -> list[str]:
    sizes = {row["point"]: row["mdd_max_mm"] for row in points if row["mdd_max_mm"]}
    usual = float(np.median(list(sizes.values()))) if sizes else 0.0
    spots = [
        f"Point {name} could move {size:.1f} mm unseen, against {usual:.1f} mm for most. Sight it from another side."
        for name, size in sorted(sizes.items(), key=lambda entry: -entry[1])
        if size > _WEAK_POINT * usual
    ]
    for low, high, words in (
        (-1.0, 1e-4, "Unchecked"),
        (1e-4, _POOR_REDUNDANCY, "Poorly checked (redundancy under 0.1)"),
    ):
        sights = [
            f"{o['type']} {o['from']} to {o['to']}"
            for o in observations
            if o["redundancy"] is not None and low <= o["redundancy"] < high
        ]
        spots += [
            f"{words}, so a blunder would pass for movement: {listing(sights, 20)}."
        ] * bool(sights)
    return spots
