"""The published tables, and the core's results, as DataFrames."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from deformcore import Adjustment, Comparison, Series
from deformtasks.errors import ConfigError
from deformtasks.site.loading import load_site
from deformtasks.steps.compare.tables import displacements_of
from deformtasks.store import manifest
from deformtasks.survey.result_tables import coordinates_table
from deformtasks.tables import arrow
from deformtasks.tables.filters import wanted_values
from deformtasks.tables.publication import (
    Period,
    Publication,
    has_periods,
    whole_table,
)
from deformtasks.tables.schemas import TABLES

Result = Adjustment | Comparison | Series


def read_table(
    config: str | PathLike[str], name: str, run: int | None = None, **filters: Any
) -> pd.DataFrame:
    """Read a published table.

    Parameters
    ----------
    config : path
        A site's config, or its folder.
    name : str
        The table, such as ``"points"``.
    run : int, optional
        The number of an earlier run that is kept.
    **filters
        A value or a list of values for any column, as in ``point=["P1", "P2"]``. With
        `since` and `until`, only the epochs in that range of times are read. They are
        in UTC unless they name a zone. `offset` rows are skipped, and at most `limit`
        are given.

    Returns
    -------
    pandas.DataFrame
        With all the table's columns.

    Raises
    ------
    deformtasks.errors.DeformError
        If nothing is published, or there is no such table, run or column.
    """
    if name not in TABLES:
        raise ConfigError(f"there is no table {name}. There are: {', '.join(TABLES)}")
    offset, limit = filters.pop("offset", 0), filters.pop("limit", None)
    ends = {
        end: pd.to_datetime(time, utc=True).to_pydatetime()
        for end in ("since", "until")
        if (time := filters.pop(end, None)) is not None
    }
    if ends and not has_periods(name):
        raise ConfigError(f"{name} has no epochs, so it has no range of times")
    lists = {
        column: list(values) if pd.api.types.is_list_like(values) else [values]
        for column, values in filters.items()
    }
    where = wanted_values(name, lists)

    output = load_site(Path(config)).output
    publication = Publication(output, manifest.published(output, run))
    pieces = publication.pieces(name, None, where, Period(**ends) if ends else None)
    return whole_table(name, None, pieces).slice(offset, limit).to_pandas()


def to_frame(result: Result) -> pd.DataFrame:
    """Convert a result to a DataFrame, with a row for each point.

    Parameters
    ----------
    result : Adjustment, Comparison or Series
        What `deformcore.adjust`, `compare` or `monitor` has returned.

    Returns
    -------
    pandas.DataFrame
        In the columns of the table `coordinates`, `displacements` or `points`, as far
        as the result has them. An adjustment's sigmas are scaled by its variance
        factor, as in a run.

    Raises
    ------
    TypeError
        For any other object.
    """
    if isinstance(result, Adjustment):
        variance = result.solution.vtpv / result.dof if result.dof else 1.0
        table = coordinates_table("", result, variance, axes=None)
        return table.drop_columns(["epoch", "x", "y", "z"]).to_pandas()
    if isinstance(result, Comparison):
        table = displacements_of(result)
        return table.drop_columns(["epoch_a", "epoch_b"]).to_pandas()
    if isinstance(result, Series):
        return _verdicts(result).to_pandas()
    raise TypeError(
        f"a {type(result).__name__} is no result of adjust, compare or monitor"
    )


def _verdicts(series: Series) -> pa.Table:
    displacement_mm, sigma_mm = (1e3 * values for values in series.latest)
    is_moved = np.array(list(series.verdicts.values())) == "moved"
    columns = {
        "point": list(series.names),
        "verdict": list(series.verdicts.values()),
        "confirmed": pa.array(series.confirmed, mask=~is_moved),
        **arrow.by_axis("d_*_mm", displacement_mm),
        "d_mm": np.sqrt(np.nansum(displacement_mm**2, axis=1)),
        **arrow.by_axis("sigma_*_mm", sigma_mm),
    }
    return arrow.from_columns("points", columns, len(is_moved)).select(list(columns))
