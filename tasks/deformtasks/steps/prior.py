"""The unit of work for the random-parameter model."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from deformcore import NetworkError, Prior, prior_displacements
from deformtasks.store.units import Store
from deformtasks.tables import arrow

from .adjust import load_solution
from .pair_batches import Adjusted


def prior_unit(
    store: Store, unit: str, epoch: Adjusted, prior: Prior | str, confidence: float
) -> None:
    """`prior` is one from the config, or the unit of the epoch before."""
    earlier = load_solution(store, prior) if isinstance(prior, str) else prior
    notes = []
    try:
        result = prior_displacements(
            earlier, load_solution(store, epoch[1]), confidence
        )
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
            "exceeds": pa.array(
                result.exceeds, mask=np.isnan(result.limit).all(axis=1)
            ),
        }
        table = arrow.from_columns("prior_displacements", columns, len(result.names))
    arrow.write(store.path(unit, "prior_displacements.parquet"), table)
    store.commit(unit, ["prior_displacements.parquet"], {"notes": notes})
