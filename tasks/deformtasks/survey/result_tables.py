"""Convert an adjusted epoch to rows of the published tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from deformcore import Adjustment, Kind
from deformcore.network import POSITIONS, VECTORS, Array
from deformcore.stats.distributions import critical
from deformcore.stats.ellipses import plane_axes
from deformtasks.readers.axes import headings_of
from deformtasks.readers.survey import TYPE_OF_KIND
from deformtasks.tables import arrow
from deformtasks.units import AXES, SMALL_UNIT, UNIT_SIZES

from .assembly import Assembly

# A row of a published table, by column. `tables.schemas` gives the columns' types.
Row = dict[str, Any]

MODEL_TEST_LEVEL = 0.05  # two-sided
_COMPONENT_OF_KIND = dict(zip(VECTORS, AXES)) | dict(zip(POSITIONS, AXES))


def model_test_bounds(dof: int) -> tuple[float, float]:
    """Return the variance factors between which an epoch passes the model test."""
    tail = MODEL_TEST_LEVEL / 2
    return critical(dof, 0, 1 - tail), critical(dof, 0, tail)


def summary_row(assembly: Assembly, adjustment: Adjustment, notes: list[str]) -> Row:
    """Make the epoch's row of the table `epochs`, without its id and its time.

    With no redundancy, it has no variance factor and no model test.
    """
    dof = adjustment.dof
    row: Row = {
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
        variance_factor = adjustment.vtpv / dof
        low, high = model_test_bounds(dof)
        row["variance_factor"] = variance_factor
        row["model_test_passed"] = low <= variance_factor <= high
    return row


def component_rows(epoch: str, assembly: Assembly, adjustment: Adjustment) -> list[Row]:
    """Make the epoch's rows of the table `variance_components`, one for each group."""
    components = adjustment.components
    if not components:
        return []
    return [
        {
            "epoch": epoch,
            "group": assembly.groups[group],
            "iterations": components.iterations,
            "status": components.status[row],
            "observations": components.observations[row].item(),
            "redundancy": components.redundancy[row].item(),
            "factor": components.factor[row].item(),
            "factor_sigma": components.factor_sigma[row].item(),
        }
        for row, group in enumerate(components.group)
    ]


def coordinates_table(
    epoch: str, adjustment: Adjustment, variance: float, axes: str | None
) -> pa.Table:
    """Make the epoch's part of the table `coordinates`.

    Coordinates are in metres, and sigmas and ellipses in mm. The cofactors are
    multiplied by `variance`. `axes` says where the user's x and y point, such as `ne`;
    with None, the columns for x, y and z stay empty.
    """
    solution = adjustment.solution
    rows = np.flatnonzero(solution.active.any(axis=1))
    places = solution.coordinates[rows]
    lacking = np.isnan(places)
    covariance_mm2 = 1e6 * variance * adjustment.cofactors[rows]
    sigma_mm = np.sqrt(covariance_mm2.diagonal(axis1=1, axis2=2).clip(0))
    sigma_mm = np.where(lacking, np.nan, _without_negative_zero(sigma_mm))
    ellipse = np.where(lacking[:, 0], np.nan, plane_axes(covariance_mm2))
    major, minor, azimuth = _without_negative_zero(ellipse)
    role = (solution.reference + 2 * solution.auxiliary)[rows]
    columns = {
        "epoch": epoch,
        "point": arrow.picked(solution.names, rows),
        "role": arrow.picked(["object", "reference", "auxiliary"], role),
        **arrow.by_axis("*", places),
        **arrow.by_axis("sigma_*_mm", sigma_mm),
        "ellipse_a_mm": np.sqrt(major),
        "ellipse_b_mm": np.sqrt(minor),
        "ellipse_azimuth_deg": np.degrees(azimuth),
    }
    if axes:
        for letter, heading in headings_of(axes).items():
            along = heading.sign * places[:, heading.axis]
            columns[letter] = _without_negative_zero(along)
            columns[f"sigma_{letter}_mm"] = sigma_mm[:, heading.axis]
    return arrow.from_columns("coordinates", columns, len(rows))


def _without_negative_zero(values: Array) -> Array:
    """Adding zero turns -0.0, which would be printed with its sign, into 0.0."""
    return values + 0.0


def observations_table(
    epoch: str, assembly: Assembly, adjustment: Adjustment
) -> pa.Table:
    """Make the epoch's part of the table `observations`, excluded ones included.

    A value is in m, gon or degrees. Its sigma, residual and mdb are in mm, mgon or
    seconds of arc.
    """
    table = assembly.table
    kind = table["kind"]
    unit_number, units = pd.factorize(table["unit"])
    value_unit = np.array([UNIT_SIZES[unit] for unit in units])[unit_number]
    sigma_unit = np.array([UNIT_SIZES[SMALL_UNIT[unit]] for unit in units])[unit_number]
    components = pa.array([_COMPONENT_OF_KIND.get(each) for each in Kind], pa.string())

    def for_all_rows(values: Array, if_excluded: float | bool = np.nan) -> Array:
        result = np.full(len(table), if_excluded)
        result[assembly.rows] = values
        return result

    as_read = ("file", "line", "from", "to", "group", "unit")
    columns = {
        **{name: table[name] for name in as_read},
        "epoch": epoch,
        "type": arrow.picked(TYPE_OF_KIND.tolist(), kind),
        "component": components.take(kind),
        "back": pa.array(table["back"], pa.string(), mask=table["back"] == ""),
        "value": np.round(table["value"] / value_unit, 10),
        "correction": np.round(table["correction"] / sigma_unit, 6) + 0.0,
        "time": pa.array(table["time"] * 1e6, pa.int64(), from_pandas=True),
        "sigma": np.round(table["sigma"] / sigma_unit, 12),
        "residual": for_all_rows(adjustment.residual) / sigma_unit,
        "mdb": for_all_rows(adjustment.mdb) / sigma_unit,
        "redundancy": for_all_rows(adjustment.redundancy),
        "statistic": for_all_rows(adjustment.statistic),
        "critical": for_all_rows(adjustment.critical),
        "dof": pa.array(for_all_rows(adjustment.statistic_dof), from_pandas=True),
        "outlier": for_all_rows(adjustment.outlier, if_excluded=False),
        "used": for_all_rows(adjustment.used, if_excluded=False),
    }
    return arrow.from_columns("observations", columns, len(table))
