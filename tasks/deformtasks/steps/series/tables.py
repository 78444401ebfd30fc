"""The state of the series, laid out as its tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from deformcore.adjustment.shared_errors import SharedError
from deformcore.network import Array
from deformcore.series.derived.following import DerivedValue
from deformcore.series.result import Estimate, Result
from deformtasks.alarms.forecasts import Forecasts
from deformtasks.alarms.limits import Moment, along_and_across, values_of
from deformtasks.alarms.memory import SeriesMemory
from deformtasks.dates import natural
from deformtasks.site.config import Config
from deformtasks.site.limits import published_window
from deformtasks.store.records import Row
from deformtasks.tables import arrow
from deformtasks.units import AXES

from .timeline import SeriesEpoch
from .wording import reason_of

_UNIT_OF = {
    SharedError.SCALE: "ppm",
    SharedError.CONSTANT: "mm",
    SharedError.REFRACTION: "k",
}


@lru_cache(maxsize=1)
def natural_order(names: tuple[str, ...]) -> Array:
    """Return the rows of some names, in the natural order of the names."""
    return np.array(sorted(range(len(names)), key=lambda row: natural(names[row])), int)


def _on_own_axes(moved_mm: Array, axis_deg: Array) -> dict[str, Array]:
    along, across = along_and_across(moved_mm, axis_deg).T
    return {"d_along_mm": along, "d_across_mm": across}


def series_rows(
    entry: SeriesEpoch, moment: Moment, memory: SeriesMemory, config: Config
) -> pa.Table:
    """Return an epoch's rows of `series`, in the natural order of its points."""
    result = moment.result
    order = natural_order(moment.names)
    rows = order[result.present[order]]

    def if_measured(values: Array) -> Array:
        return np.where(result.measured, values, np.nan)[rows]

    columns = {
        "epoch": entry.epoch,
        "time": entry.time,
        "point": arrow.picked(moment.names, rows),
        **arrow.by_axis("*", if_measured(result.position)),
        **arrow.by_axis("d_*_mm", 1e3 * if_measured(result.displacement)),
        **arrow.by_axis("sigma_*_mm", 1e3 * if_measured(result.sigma)),
        "verdict": result.verdict[rows].tolist(),
        **arrow.by_axis("cumulative_*_mm", 1e3 * if_measured(result.cumulative)),
        "zero_epoch": [memory.ids[n] for n in result.zero_epoch[rows].tolist()],
    }
    if moment.axes:
        moved = 1e3 * if_measured(result.displacement)
        columns |= _on_own_axes(moved, moment.axis_deg[rows])
    if moment.dated and not result.is_untied:
        rate = moment.rate(published_window(config.limits)).value
        columns |= arrow.by_axis("rate_*_mm_per_day", if_measured(rate))
    return arrow.from_columns("series", columns, len(rows))


def derived_rows(entry: SeriesEpoch, moment: Moment, config: Config) -> list[Row]:
    """Return an epoch's rows of the table `derived`."""
    window = published_window(config.limits)

    def rate(quantity: DerivedValue) -> float | None:
        return moment.derived_rate(quantity, window).value[0] if moment.dated else None

    return [
        {
            "epoch": entry.epoch,
            "time": entry.time,
            "name": quantity.name,
            "quantity": quantity.quantity,
            "value": quantity.value,
            "sigma": quantity.sigma,
            "unit": quantity.unit,
            "missing": list(quantity.missing),
            "rate_per_day": rate(quantity),
        }
        for quantity in moment.derived
    ]


def rate_rows(entry: SeriesEpoch, moment: Moment, config: Config) -> list[Row]:
    """Return an epoch's rows of the table `rates`."""
    rows = {}
    for limit in config.limits_on_points.values():
        if (rate := limit.rate) and (measured := values_of(limit, moment)):
            common = {"epoch": entry.epoch, "time": entry.time, "unit": measured.unit}
            common |= rate._asdict()
            for name, value in zip(measured.subjects, measured.value.tolist()):
                if math.isfinite(value):
                    rows[name, rate] = common | {"name": name, "value": value}
    return list(rows.values())


def condition_rows(entry: SeriesEpoch, names: Sequence[str]) -> list[Row]:
    """Return an epoch's rows of the table `conditions`."""
    return [
        {"epoch": entry.epoch, "time": entry.time, "name": name, "value": value}
        for name, value in zip(names, entry.readings)
    ]


def shared_error_rows(entry: SeriesEpoch, result: Result) -> list[Row]:
    """Return an epoch's rows of the table `shared_errors`."""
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
        for estimate in result.shared_errors
    ]


def points_table(
    moment: Moment,
    memory: SeriesMemory,
    levels: Mapping[str, str],
    forecasts: Forecasts,
    config: Config,
) -> pa.Table:
    """Return the table `points`, with a row for each point that was ever observed.

    `levels` has the level of each point that is past a limit.
    """
    names, result, ids = moment.names, moment.result, memory.ids
    rows = natural_order(names)

    def if_moved(values: Array) -> list:
        return [values.item(row) if result.moved[row] else None for row in rows]

    onsets = np.array([ids.get(number) for number in result.onset.tolist()], object)
    roles = np.where(result.reference, "reference", "object")
    columns = {
        "point": arrow.picked(names, rows),
        "role": roles[rows].tolist(),
        "verdict": result.verdict[rows].tolist(),
        "reason": [reason_of(row, moment, memory, config) for row in rows],
        "movement": if_moved(result.movement),
        "confirmed": if_moved(result.confirmed),
        "onset_epoch": if_moved(onsets),
        "last_epoch": [ids.get(number) for number in result.last_epoch[rows].tolist()],
        **arrow.by_axis("d_*_mm", 1e3 * result.displacement[rows]),
        "d_mm": 1e3 * result.size[rows],
        **arrow.by_axis("sigma_*_mm", 1e3 * result.sigma[rows]),
        "mdd_max_mm": 1e3 * result.mdd[rows],
        "level": [levels.get(names[row], "ok") for row in rows],
        **arrow.by_axis("*", result.position[rows]),
        **arrow.by_axis("noise_*_mm", 1e3 * result.noise[rows]),
        "zero_epoch": [ids[number] for number in result.zero_epoch[rows].tolist()],
        **arrow.by_axis("cumulative_*_mm", 1e3 * result.cumulative[rows]),
        "axis_deg": moment.axis_deg[rows],
        **_on_own_axes(1e3 * result.displacement[rows], moment.axis_deg[rows]),
        **arrow.by_axis("irreversible_*_mm", moment.irreversible[rows]),
        "final_mm": 1e3 * result.final.value[rows],
        "final_sigma_mm": 1e3 * result.final.sigma[rows],
        "current": np.where(result.retired, None, result.missed == 0)[rows].tolist(),
    }
    if moment.dated:
        rate, sigma = result.velocity
        columns |= arrow.by_axis("velocity_*_mm_per_year", 1e3 * rate[rows])
        columns |= arrow.by_axis("velocity_sigma_*_mm_per_year", 1e3 * sigma[rows])
        if not result.is_untied:
            rate, sigma = moment.rate(published_window(config.limits))
            columns |= arrow.by_axis("rate_*_mm_per_day", rate[rows])
            columns |= arrow.by_axis("rate_sigma_*_mm_per_day", sigma[rows])
        columns["accelerating"] = result.accelerating[rows]
        foretold = [forecasts.times(row) for row in rows.tolist()]
        for key in {key for times in foretold for key in times}:
            columns[key] = [times.get(key) for times in foretold]
    return arrow.from_columns("points", columns, len(rows))


def forecasts_table(moment: Moment, forecasts: Forecasts) -> pa.Table:
    """Return the table `forecasts`."""
    pieces = [arrow.schema("forecasts").empty_table()]
    for row in natural_order(moment.names).tolist():
        if path := forecasts.path(row):
            low, high = path.bounds
            columns = {
                "point": moment.names[row],
                "time": [forecasts.time_after(years) for years in path.years],
                **arrow.by_axis("d_*_mm", path.likeliest),
                **arrow.by_axis("low_*_mm", low),
                **arrow.by_axis("high_*_mm", high),
            }
            pieces.append(arrow.from_columns("forecasts", columns, len(path.years)))
    return pa.concat_tables(pieces).combine_chunks()


def terms_table(
    moment: Moment, labels: Mapping[str, str], cycles: Sequence[str]
) -> pa.Table:
    """Return the table `terms`, with a row for each estimate that is determined.

    `labels` and `cycles` are those of `Terms`. A cycle has a sine and a cosine.
    """
    estimates = iter(moment.result.terms)
    terms = [(name, unit, next(estimates)) for name, unit in labels.items()]
    for cycle in cycles:
        sine, cosine = next(estimates), next(estimates)
        terms.append((f"{cycle}_sin", "mm", sine))
        terms.append((f"{cycle}_cos", "mm", cosine))
        terms.append((f"{cycle}_amplitude", "mm", _amplitude(sine, cosine)))
    names = moment.names
    rows = [
        {
            "point": names[row],
            "term": term,
            "axis": AXES[axis],
            "value": 1e3 * estimate.value[row, axis],
            "sigma": 1e3 * estimate.sigma[row, axis],
            "unit": unit,
        }
        for row in natural_order(names).tolist()
        for term, unit, estimate in terms
        for axis in np.flatnonzero(np.isfinite(estimate.value[row])).tolist()
    ]
    return arrow.from_rows("terms", rows)


def _amplitude(sine: Estimate, cosine: Estimate) -> Estimate:
    """The sigma ignores the terms' correlation, which is zero over whole cycles."""
    phase = np.arctan2(sine.value, cosine.value)
    sigma = np.hypot(np.sin(phase) * sine.sigma, np.cos(phase) * cosine.sigma)
    return Estimate(np.hypot(sine.value, cosine.value), sigma)
