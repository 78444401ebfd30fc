"""Adjust one epoch, and lay the result out as tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from deformcore import Adjustment, Kind, NetworkError, adjust
from deformcore.network import Array
from deformcore.stats.distributions import critical
from deformcore.stats.ellipses import plane_axes
from deformtasks.errors import InputError, located
from deformtasks.readers.survey import TYPE_OF_KIND, Survey
from deformtasks.site.config import Config
from deformtasks.tables import arrow
from deformtasks.units import ANGLE_UNITS, AXES, LENGTH_UNITS, SMALL_UNIT

from .assembly import Assembly, Points, assemble

_MODEL_TEST = 0.05
_COMPASS = {"e": (0, 1), "w": (0, -1), "n": (1, 1), "s": (1, -1), "z": (2, 1)}
Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class EpochResult:
    """`summary` is the row for the `epochs` table, and `notes` are the parts of its message."""

    adjustment: Adjustment
    summary: Row
    notes: list[str]
    components: list[Row]
    coordinates: pa.Table
    observations: pa.Table


def adjust_epoch(
    epoch: str,
    sources: Sequence[tuple[str, Survey]],
    points: Points,
    config: Config,
    own_datum: bool = False,
) -> EpochResult:
    """Raises InputError if the epoch cannot be adjusted."""
    assembly = assemble(epoch, sources, points, config, own_datum)
    settings = config.adjustment
    try:
        adjustment = adjust(
            assembly.network,
            variance_components=settings.variance_components,
            reject=settings.outliers == "reject",
            alpha=settings.outlier_alpha,
            estimator=settings.estimator,
        )
    except NetworkError as error:
        raise explained(error, assembly) from None
    notes = [*assembly.notes, *adjustment.notes, *_quality_notes(assembly, adjustment)]
    dof = adjustment.dof
    summary = {
        "status": "adjusted",
        "message": " ".join(notes),
        "points": int(adjustment.solution.active.any(axis=1).sum()),
        "observations": len(assembly.table),
        "rejected": int((adjustment.outlier & ~adjustment.used).sum()),
        "dof": dof,
        "defect": adjustment.defect,
        "vtpv": adjustment.vtpv,
    }
    if dof:
        low, high = (
            critical(dof, 0, level) for level in (1 - _MODEL_TEST / 2, _MODEL_TEST / 2)
        )
        summary |= {
            "variance_factor": adjustment.vtpv / dof,
            "model_test_passed": low <= adjustment.vtpv / dof <= high,
        }
    axes = next(
        (s.axes for _, s in sources if s.axes),
        {"north": "ne", "east": "en", None: None}[config.input.x_axis],
    )
    variance = (
        adjustment.solution.vtpv / dof
        if dof and config.tests.variance == "aposteriori"
        else 1.0
    )
    return EpochResult(
        adjustment,
        summary,
        notes,
        _components(epoch, assembly, adjustment),
        coordinates_table(epoch, adjustment, variance, axes),
        observations_table(epoch, assembly, adjustment),
    )


def explained(error: NetworkError, assembly: Assembly) -> InputError:
    """The core's error, at the file and line of the first observation that it blames."""
    table = assembly.table
    if not error.rows:
        return InputError(str(error), file=", ".join(table["file"].unique()))
    row = table.iloc[assembly.rows[error.rows[0]]]
    return InputError(str(error), int(row["line"]), row["file"])


def _quality_notes(assembly: Assembly, adjustment: Adjustment) -> list[str]:
    def sight(number: int) -> str:
        row = assembly.table.iloc[assembly.rows[number]]
        return located(
            f"{TYPE_OF_KIND[row['kind']]} {row['from']} to {row['to']}",
            int(row["line"]),
            row["file"],
        )

    notes = []
    if len(outliers := np.flatnonzero(adjustment.outlier)):
        fate = "Outliers, kept" if adjustment.used[outliers].all() else "Rejected"
        worst = outliers[
            np.argsort(-np.nan_to_num(adjustment.statistic[outliers]), kind="stable")[
                :6
            ]
        ]
        more = (
            f"; and {len(outliers) - len(worst)} more"
            if len(outliers) > len(worst)
            else ""
        )
        notes.append(
            f"{fate}: {'; '.join(sight(number) for number in sorted(worst))}{more}."
        )
    unchecked = (
        adjustment.used
        & np.isnan(adjustment.statistic)
        & (assembly.network.observations.kind < Kind.EAST)
    )
    if unchecked.any():
        notes.append(
            f"Unchecked observations, in which a blunder would look like movement: {unchecked.sum()}."
        )
    found = adjustment.components
    if (
        found
        and "estimated" in found.status
        and found.redundancy[np.array(found.status) == "estimated"].min() < 15
    ):
        notes.append(
            "The variance components rest on little redundancy, so this epoch's pairs reject too often."
        )
    if adjustment.dof and adjustment.vtpv > 400 * adjustment.dof:
        notes.append(
            f"The residuals are {np.sqrt(adjustment.vtpv / adjustment.dof):,.0f} times the stated precisions. "
            f"Check the units and the names; the worst is {sight(int(np.nanargmax(adjustment.statistic)))}."
        )
    return notes


def _components(epoch: str, assembly: Assembly, adjustment: Adjustment) -> list[Row]:
    if not (found := adjustment.components):
        return []
    columns = {
        name: getattr(found, name).tolist()
        for name in ("observations", "redundancy", "factor", "factor_sigma")
    }
    return [
        {
            "epoch": epoch,
            "group": assembly.groups[group],
            "iterations": found.iterations,
            "status": found.status[row],
        }
        | {name: values[row] for name, values in columns.items()}
        for row, group in enumerate(found.group)
    ]


def coordinates_table(
    epoch: str, adjustment: Adjustment, variance: float, axes: str | None
) -> pa.Table:
    solution = adjustment.solution
    rows = np.flatnonzero(solution.active.any(axis=1))
    places, covariance = (
        solution.coordinates[rows],
        1e6 * variance * adjustment.cofactors[rows],
    )
    blank = 0 * places  # NaN where the point lacks the coordinate
    sigma = np.sqrt(covariance.diagonal(axis1=1, axis2=2).clip(0)) + blank + 0.0
    major, minor, azimuth = plane_axes(covariance) + blank[:, 0]
    columns = {
        "epoch": epoch,
        "point": arrow.picked(solution.names, rows),
        "role": arrow.picked(
            ["object", "reference", "auxiliary"],
            (solution.reference + 2 * solution.auxiliary)[rows],
        ),
        **arrow.by_axis("*", places),
        **arrow.by_axis("sigma_*_mm", sigma),
        "ellipse_a_mm": np.sqrt(major),
        "ellipse_b_mm": np.sqrt(minor),
        "ellipse_azimuth_deg": np.degrees(azimuth),
    }
    for letter, heading in zip("xyz", axes + "z" if axes else ""):
        axis, sign = _COMPASS[heading]
        columns |= {
            letter: sign * places[:, axis] + 0.0,
            f"sigma_{letter}_mm": sigma[:, axis],
        }
    return arrow.from_columns("coordinates", columns, len(rows))


def observations_table(
    epoch: str, assembly: Assembly, adjustment: Adjustment
) -> pa.Table:
    table, kind = assembly.table, assembly.table["kind"].to_numpy()
    sizes = ANGLE_UNITS | LENGTH_UNITS
    code, units = table["unit"].factorize()
    large, small = np.array([(sizes[unit], sizes[SMALL_UNIT[unit]]) for unit in units])[
        code
    ].T

    def spread(values: Array) -> Array:
        """From the network's observations to all, the excluded ones among them."""
        result = (
            np.zeros(len(table), bool)
            if values.dtype == bool
            else np.full(len(table), np.nan)
        )
        result[assembly.rows] = values
        return result

    columns = {
        name: pa.array(table[name])
        for name in ("file", "line", "from", "to", "group", "unit")
    } | {
        "epoch": epoch,
        "type": arrow.picked(TYPE_OF_KIND.tolist(), kind),
        "component": pa.array(
            [None] * Kind.VECTOR_EAST + [*AXES, *AXES], pa.string()
        ).take(kind),
        "back": pa.array(table["back"].where(table["back"] != "")),
        "value": np.round(table["value"].to_numpy() / large, 10),
        "sigma": np.round(table["sigma"].to_numpy() / small, 12),
        "residual": spread(adjustment.residual) / small,
        "mdb": spread(adjustment.mdb) / small,
        **{
            name: spread(getattr(adjustment, name))
            for name in ("redundancy", "statistic", "outlier", "used")
        },
    }
    return arrow.from_columns("observations", columns, len(table))
