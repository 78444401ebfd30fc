"""The state of the series, laid out as its tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.series.monitor import Monitor
from deformcore.series.point_status import Estimate, PointStatus
from deformtasks.dates import natural
from deformtasks.store.records import Row
from deformtasks.tables import arrow
from deformtasks.units import AXES

from .series_words import reason_of
from .timeline import Entry

_UNIT_OF = {
    SharedError.SCALE: "ppm",
    SharedError.CONSTANT: "mm",
    SharedError.REFRACTION: "k",
}


@lru_cache(maxsize=1)
def _natural_order(names: tuple[str, ...]) -> Array:
    return np.array(sorted(range(len(names)), key=lambda row: natural(names[row])), int)


def series_rows(entry: Entry, monitor: Monitor, status: PointStatus) -> pa.Table:
    """Lay out one epoch's rows of the table `series`.

    Parameters
    ----------
    entry
        The latest epoch that `monitor` took.
    monitor, status
        The series, and the status of its points after that epoch.

    Returns
    -------
    pyarrow.Table
        A row for each point of the epoch, in the natural order of their names.
    """
    order = _natural_order(tuple(monitor.names))
    rows = order[status.present[order]]

    def if_measured(values: Array) -> Array:
        return np.where(status.measured, values, np.nan)[rows]

    columns = {
        "epoch": entry.epoch,
        "time": entry.time,
        "point": arrow.picked(monitor.names, rows),
        **arrow.by_axis("*", if_measured(status.position)),
        **arrow.by_axis("d_*_mm", 1e3 * if_measured(status.displacement)),
        **arrow.by_axis("sigma_*_mm", 1e3 * if_measured(status.sigma)),
        "verdict": status.verdict[rows].tolist(),
    }
    return arrow.from_columns("series", columns, len(rows))


def shared_error_rows(entry: Entry, status: PointStatus) -> list[Row]:
    """Return the rows of `shared_errors` for `entry`, from the `status` after it."""
    return [
        {
            "epoch": entry.epoch,
            "time": entry.time,
            "error": estimate.error.name.lower(),
            "station": estimate.station,
            "value": estimate.value,
            "sigma": estimate.sigma,
            "unit": _UNIT_OF[estimate.error],
        }
        for estimate in status.shared_errors
    ]


def points_table(
    ids: Mapping[int, str],
    monitor: Monitor,
    status: PointStatus,
    levels: Mapping[str, str],
    dated: bool,
) -> pa.Table:
    """Lay out the table `points`.

    Parameters
    ----------
    ids
        The ids of the epochs that the monitor has in mind, by their numbers.
    monitor, status
        The series once it has taken them all, and the status of its points.
    levels
        The level of each point that is past a limit.
    dated
        Whether every epoch has a time, without which there is no velocity.

    Returns
    -------
    pyarrow.Table
        A row for each point that was ever observed, with its verdict and the reason.
    """
    names = monitor.names
    rows = _natural_order(tuple(names))

    def if_moved(values: Array) -> list:
        return [values.item(row) if status.moved[row] else None for row in rows]

    onsets = np.array([ids.get(number) for number in status.onset.tolist()], object)
    roles = np.where(monitor.roster.reference, "reference", "object")
    columns = {
        "point": arrow.picked(names, rows),
        "role": roles[rows].tolist(),
        "verdict": status.verdict[rows].tolist(),
        "reason": [reason_of(row, ids, monitor, status, dated) for row in rows],
        "movement": if_moved(np.where(status.creeping, "creep", "step")),
        "confirmed": if_moved(status.confirmed),
        "onset_epoch": if_moved(onsets),
        "last_epoch": [ids.get(number) for number in status.last_epoch[rows].tolist()],
        **arrow.by_axis("d_*_mm", 1e3 * status.displacement[rows]),
        "d_mm": 1e3 * status.size[rows],
        **arrow.by_axis("sigma_*_mm", 1e3 * status.sigma[rows]),
        "mdd_max_mm": 1e3 * status.mdd[rows],
        "level": [levels.get(names[row], "ok") for row in rows],
        **arrow.by_axis("*", status.position[rows]),
        **arrow.by_axis("noise_*_mm", 1e3 * status.noise[rows]),
    }
    if dated:
        rate, sigma = status.velocity
        columns |= arrow.by_axis("velocity_*_mm_per_year", 1e3 * rate[rows])
        columns |= arrow.by_axis("velocity_sigma_*_mm_per_year", 1e3 * sigma[rows])
    return arrow.from_columns("points", columns, len(rows))


def terms_table(
    monitor: Monitor,
    status: PointStatus,
    conditions: Sequence[str],
    cycles: Sequence[str],
) -> pa.Table:
    """Lay out the table `terms`.

    Parameters
    ----------
    monitor, status
        The series, and the status of its points.
    conditions, cycles
        The names of what is fitted. Each cycle has a sine and a cosine.

    Returns
    -------
    pyarrow.Table
        A row for each estimate that the epochs determine.
    """
    estimates = iter(status.terms)
    terms = [(name, "mm/unit", next(estimates)) for name in conditions]
    for cycle in cycles:
        sine, cosine = next(estimates), next(estimates)
        terms.append((f"{cycle}_sin", "mm", sine))
        terms.append((f"{cycle}_cos", "mm", cosine))
        terms.append((f"{cycle}_amplitude", "mm", _amplitude(sine, cosine)))
    names = monitor.names
    rows = [
        {
            "point": names[row],
            "term": term,
            "axis": AXES[axis],
            "value": 1e3 * estimate.value[row, axis],
            "sigma": 1e3 * estimate.sigma[row, axis],
            "unit": unit,
        }
        for row in _natural_order(tuple(names)).tolist()
        for term, unit, estimate in terms
        for axis in np.flatnonzero(np.isfinite(estimate.value[row])).tolist()
    ]
    return arrow.from_rows("terms", rows)


def _amplitude(sine: Estimate, cosine: Estimate) -> Estimate:
    """The sigma neglects the correlation of the two, which whole cycles do not have."""
    phase = np.arctan2(sine.value, cosine.value)
    sigma = np.hypot(np.sin(phase) * sine.sigma, np.cos(phase) * cosine.sigma)
    return Estimate(np.hypot(sine.value, cosine.value), sigma)
