"""Support for reading a publication of an earlier format."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.store.manifest import Manifest, Tally
from deformtasks.store.records import Row
from deformtasks.store.results import Store
from deformtasks.units import AXES

from . import arrow


def pair_files(manifest: Manifest, name: str) -> list[list[str]]:
    """Group the files of the table `name` by the later epoch of their pairs."""
    return [
        [Store.relative(unit, f"{name}.parquet") for unit in units]
        for units in manifest.segments.values()
        if units
    ]


def in_order(manifest: Manifest, pairs: pa.Table) -> pa.Table:
    """Sort the `pairs` of one later epoch by their earlier one."""
    place = pc.index_in(pairs["epoch_a"], pa.array(manifest.epochs))
    return pairs.take(pc.sort_indices(place))


def tally(epochs: list[Row]) -> Tally:
    """Count the rows of the table `epochs`, since the manifest has no tally."""
    adjusted = [row for row in epochs if row["status"] == "adjusted"]
    return Tally(
        epochs=len(epochs),
        adjusted=len(adjusted),
        rejected=sum(row["rejected"] for row in adjusted),
        first=adjusted[0]["epoch"] if adjusted else None,
        last=adjusted[-1]["epoch"] if adjusted else None,
    )


def whole_points(
    points: pa.Table, last_epoch: str | None, series: Iterable[pa.Table]
) -> pa.Table:
    """Fill in the columns that format 1 lacks in `points`: `current` and position."""
    columns = dict(zip(points.column_names, points.columns))
    columns["current"] = pc.equal(points["last_epoch"], last_epoch)
    if all(points[axis].null_count == len(points) for axis in AXES):
        names = points["point"].combine_chunks()
        places = np.full((len(names), 3), np.nan)
        for piece in series:
            rows = pc.index_in(piece["point"], names).to_numpy()
            for number, axis in enumerate(AXES):
                values = piece[axis].to_numpy()
                places[rows[np.isfinite(values)], number] = values[np.isfinite(values)]
        columns |= arrow.by_axis("*", places)
    return arrow.from_columns("points", columns, len(points))


def with_cumulative(table: pa.Table, manifest: Manifest) -> pa.Table:
    """Fill in the cumulative displacements of a run from before re-zeroing existed."""
    for axis in AXES if manifest.format_version < 3 else ():
        name = f"cumulative_{axis}_mm"
        place = table.schema.get_field_index(name)
        table = table.set_column(place, name, table[f"d_{axis}_mm"])
    return table
