"""The unit of work for the random-parameter model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from deformcore import NetworkError, Prior, prior_displacements
from deformcore.network import Array

from . import arrow
from .errors import InputError
from .quantities import AXES
from .readers.survey import Listed
from .segments import Adjusted
from .solutions import load_solution
from .store import Store


def listed_prior(labels: list[str], matrix: Array, points: Mapping[str, Listed]) -> Prior:
    """A label is a benchmark's name, or a name and an axis such as `P1:east`."""
    entries = []
    for label in labels:
        name, axis = (label, "height") if label in points else (label[: label.rfind(":")], label.rpartition(":")[2])
        if name not in points or axis not in AXES or np.isnan(points[name].coordinates[AXES.index(axis)]):
            raise InputError(
                f"the points file has no coordinate for {label}. A bare name means its height; "
                "write plan coordinates as NAME:east and NAME:north"
            )
        entries.append((name, AXES.index(axis)))
    names = list(dict.fromkeys(name for name, _ in entries))
    number = {name: row for row, name in enumerate(names)}
    coordinates = np.full((len(names), 3), np.nan)
    for name, axis_number in entries:
        coordinates[number[name], axis_number] = points[name].coordinates[axis_number]
    if (np.isnan(coordinates[:, 0]) != np.isnan(coordinates[:, 1])).any():
        raise InputError("a point has only one of east and north. Give both")
    order = np.argsort([3 * number[name] + axis for name, axis in entries])
    return Prior(names, coordinates, matrix[np.ix_(order, order)])


def prior_unit(store: Store, unit: str, epoch: Adjusted, prior: Prior | str, confidence: float) -> None:
    """`prior` is one from the config, or the unit of the epoch before."""
    earlier = load_solution(store, prior) if isinstance(prior, str) else prior
    notes = []
    try:
        result = prior_displacements(earlier, load_solution(store, epoch[1]), confidence)
    except (NetworkError, np.linalg.LinAlgError) as error:
        notes, table = (
            [f"Epoch {epoch[0]} has no prior displacements: {error}."],
            arrow.from_rows("prior_displacements", []),
        )
    else:
        columns = {
            "epoch": epoch[0],
            "point": list(result.names),
            **arrow.by_axis("d_*_mm", 1e3 * result.displacement),
            **arrow.by_axis("sigma_*_mm", 1e3 * result.sigma),
            **arrow.by_axis("limit_*_mm", 1e3 * result.limit),
            "variance": result.variance,
            "dof": result.dof,
            "exceeds": pa.array(result.exceeds, mask=np.isnan(result.limit).all(axis=1)),
        }
        table = arrow.from_columns("prior_displacements", columns, len(result.names))
    arrow.write(store.path(unit, "prior_displacements.parquet"), table)
    store.commit(unit, ["prior_displacements.parquet"], {"notes": notes})
