"""The points' rows of the table `behaviour`."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from deformcore.network import Array
from deformcore.series.result import COVERAGE
from deformcore.series.rules import MM
from deformtasks.alarms.limits import Moment, along_and_across
from deformtasks.site.config import Config
from deformtasks.site.limits import OF_BEHAVIOUR
from deformtasks.tables import arrow
from deformtasks.units import AXES

from .tables import natural_order
from .timeline import SeriesEpoch

_AXES = (*AXES, "along", "across")


def behaviour_rows(entry: SeriesEpoch, moment: Moment, config: Config) -> pa.Table:
    """Return an epoch's rows. There are none unless a term or a limit asks for them."""
    result, limits = moment.result, config.limits_on_points.values()
    is_wanted = config.series.has_terms or any(
        x.quantity in OF_BEHAVIOUR for x in limits
    )
    if not is_wanted or result.is_untied:
        return arrow.schema("behaviour").empty_table()

    def on_all_axes(vectors: Array) -> Array:
        return np.hstack([vectors, along_and_across(vectors, moment.axis_deg)])

    explained = result.explained
    observed = on_all_axes(np.where(result.measured, MM * result.displacement, np.nan))
    expected = on_all_axes(explained.expected)
    reversible = on_all_axes(explained.reversible)
    reach = COVERAGE * _sigmas(explained.covariance, moment.axis_deg)
    doubt = np.hypot(MM * result.sigma, explained.reversible_sigma)
    blocks = np.nan_to_num(doubt[:, None]) ** 2 * np.eye(3)
    doubt = _sigmas(blocks, moment.axis_deg) + 0 * reversible

    order = natural_order(moment.names)
    places, axes = np.nonzero(np.isfinite(observed[order]))
    cells = order[places], axes
    columns = {
        "time": entry.time,
        "name": arrow.picked(moment.names, order[places]),
        "axis": arrow.picked(_AXES, axes),
        "observed": observed[cells],
        "expected": expected[cells],
        "low": (expected - reach)[cells],
        "high": (expected + reach)[cells],
        "reversible": reversible[cells],
        "irreversible": (observed - reversible)[cells],
        "irreversible_sigma": doubt[cells],
        "unit": "mm",
        "outside": entry.outside,
    }
    return arrow.from_columns("behaviour", columns, len(axes))


def _sigmas(covariance: Array, axis_deg: Array) -> Array:
    """The sigmas along each of `_AXES`: (points, 5)."""
    turn = np.stack([along_and_across(unit, axis_deg) for unit in np.eye(2)], axis=1)
    of_own = ((covariance[:, :2, :2] @ turn) * turn).sum(axis=1)
    of_site = np.diagonal(covariance, axis1=1, axis2=2)
    return np.sqrt(np.hstack([of_site, of_own]).clip(0))
