"""Points, derived quantities and conditions over time, with limits and forecasts."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array
from deformtasks.alarms.limits import component, pair_of, projected, selected
from deformtasks.inputs.terms import YEAR
from deformtasks.site.config import Limit
from deformtasks.site.limits import OF_BEHAVIOUR
from deformtasks.tables.publication import Period
from deformtasks.units import AXES

from .payloads import ChartData, Curve, numbers
from .reading import Reader, vectors
from .tracks import MOST_EPOCHS, Track, chart_of, rate_tracks, title_of

_SERIES_COLUMNS = [
    *("point", "epoch", "time"),
    "cumulative_height_mm",
    *(f"d_{axis}_mm" for axis in AXES),
    *(f"sigma_{axis}_mm" for axis in AXES),
    *(f"rate_{axis}_mm_per_day" for axis in AXES),
]
_DERIVED_COLUMNS = ["name", "epoch", "time", "quantity", "value", "sigma", "unit"]


def point_histories(
    reader: Reader, names: Sequence[str], period: Period | None, most: int = MOST_EPOCHS
) -> list[ChartData]:
    """Return the named points' chart data, thinned to about `most` epochs."""
    everyone = tuple(reader.names)
    pairs = [pair_of(x, everyone) for x in reader.limits if x.quantity == "difference"]
    partners = [
        everyone[pair[1]] for pair in pairs if pair and everyone[pair[0]] in names
    ]
    needed = list(dict.fromkeys([*names, *partners]))
    tables = reader.of_subjects("series", _SERIES_COLUMNS, needed, period)
    rates, charts = reader.rates_of(names, period), []
    for name in names:
        tracks = _of_point(reader, name, tables)
        tracks |= rate_tracks(_limits_on(reader, name), rates[name], tables[name])
        charts.append(chart_of(reader, name, tables[name], tracks, most))
    return charts


def _of_point(
    reader: Reader, name: str, tables: dict[str, pa.Table]
) -> dict[str, Track]:
    table = tables[name]
    moved, sigmas = vectors(table, "d_*_mm"), vectors(table, "sigma_*_mm")
    rates = vectors(table, "rate_*_mm_per_day")
    future = reader.forecasts.filter(pc.field("point") == name)
    course = [vectors(future, f"{part}_*_mm") for part in ("d", "low", "high")]
    axis_deg = reader.axis_deg[reader.names.index(name)]
    tracks = {}
    for way in ("along", "across"):  # a point with no axis has no such values
        tracks[way] = Track(
            "mm", *component(way, moved, sigmas, axis_deg), is_reading=True
        )
        value, reach = component(way, course[0], (course[2] - course[1]) / 2, axis_deg)
        tracks[way].forecast = _forecast(future, value, value - reach, value + reach)
    for number, axis in enumerate(AXES):
        tracks[axis] = Track("mm", moved[:, number], sigmas[:, number], is_reading=True)
        tracks[axis].forecast = _forecast(future, *(c[:, number] for c in course))
        tracks[f"rate of {axis}"] = Track("mm a day", rates[:, number], group="rate")

    for limit in _limits_on(reader, name):
        if limit.rate:
            continue
        title = title_of(limit)
        # An epoch that only levels a point does not undo its movement in plan.
        held = map(_carried, (moved, sigmas)) if title == "total" else (moved, sigmas)
        if limit.quantity == "difference":
            other = tables[reader.names[pair_of(limit, tuple(reader.names))[1]]]
            track = tracks.setdefault(title, _difference(reader, limit, table, other))
        else:
            track = tracks.setdefault(title, Track("mm", *projected(limit, *held)))
            value, reach = projected(limit, course[0], (course[2] - course[1]) / 2)
            band = value - reach, value + reach
            track.forecast = track.forecast or _forecast(future, value, *band)
        track.limits.append(limit)
        if (
            limit.quantity == "velocity"
            and len(table)
            and limit.is_in_force(table["time"][-1].as_py(), reader.timezone)
        ):
            track.guides += _slopes(limit, table, track.values)
    return tracks


def _carried(values: Array) -> Array:
    """Fill each NaN with the last known value in its column."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def _limits_on(reader: Reader, name: str) -> Iterator[Limit]:
    names = tuple(reader.names)
    for limit in reader.limits:
        is_pair = limit.quantity == "difference"
        rows = (
            pair_of(limit, names)[:1] if is_pair else selected(names, (*limit.points,))
        )
        is_plain = limit.derived is None and limit.quantity not in OF_BEHAVIOUR
        if is_plain and names.index(name) in rows:
            yield limit


def _difference(
    reader: Reader, limit: Limit, table: pa.Table, other: pa.Table
) -> Track:
    values, sigmas = _cumulative_difference(table, other)
    first, second = (
        {
            (entry.time, entry.epoch)
            for entry in reader.manifest.decisions
            if (entry.action, entry.point) == ("rezero", point)
        }
        for point in limit.points
    )
    if restarts := first & second:
        # As in `alarms/differences.py`. The zero may lie before the period shown.
        whole = reader.of_subjects("series", _SERIES_COLUMNS, limit.points, None)
        own = whole[limit.points[0]]
        cumulative, _ = _cumulative_difference(own, whole[limit.points[1]])
        places = pc.index_in(own["epoch"], reader.epochs["epoch"]).to_numpy()
        zeros = np.zeros(len(own))
        for start in sorted(_place(reader, *restart) for restart in restarts):
            for row in np.flatnonzero((places >= start) & np.isfinite(cumulative))[:1]:
                zeros[row:] = cumulative[row]
        values = values - zeros[pc.index_in(table["epoch"], own["epoch"]).to_numpy()]
    return Track("mm", values, sigmas)


def _place(reader: Reader, time: dt.datetime | None, epoch: str | None) -> int:
    """The row in `epochs` of an entry's epoch or, if that is gone, of the next one."""
    place = pc.index(reader.epochs["epoch"], epoch).as_py()
    if place < 0 and time:
        return len(reader.epochs.filter(pc.field("time") < time))
    return place if place >= 0 else len(reader.epochs)


def _cumulative_difference(table: pa.Table, other: pa.Table) -> tuple[Array, Array]:
    other = other.take(pc.index_in(table["epoch"], other["epoch"]))
    # A run from before version 0.5 has no cumulative values, and no re-zeroing.
    first, second = (
        pc.coalesce(each["cumulative_height_mm"], each["d_height_mm"]).to_numpy()
        for each in (table, other)
    )
    sigmas = (each["sigma_height_mm"].to_numpy() for each in (table, other))
    return first - second, np.hypot(*sigmas)


def _forecast(future: pa.Table, values: Array, low: Array, high: Array) -> Curve | None:
    if not np.isfinite(values).any():
        return None
    return Curve(
        label="forecast",
        times=future["time"].to_pylist(),
        values=numbers(values),
        low=numbers(low),
        high=numbers(high),
    )


def _slopes(limit: Limit, table: pa.Table, values: Array) -> list[Curve]:
    """Draw a velocity limit as lines of that slope, ending at the latest value."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2 or table["time"].null_count:
        return []
    first, last = (table["time"][row].as_py() for row in known[[0, -1]])
    latest, span = values[known[-1]], (last - first).total_seconds() / YEAR
    slopes = []
    for level, bound in limit.bounds.items():
        years = min(span / 2, max(np.nanmax(values), 1.0) / bound)
        slope = Curve(
            label=f"{level} slope, {bound:g} mm a year",
            times=[last - dt.timedelta(seconds=years * YEAR), last],
            values=numbers(np.array([latest - bound * years, latest])),
            low=[],
            high=[],
        )
        slopes.append(slope)
    return slopes


def derived_histories(
    reader: Reader, names: Sequence[str], period: Period | None, most: int = MOST_EPOCHS
) -> list[ChartData]:
    """Return the named derived entries' chart data, thinned to about `most` epochs."""
    histories = []
    tables = reader.of_subjects("derived", _DERIVED_COLUMNS, names, period)
    rates = reader.rates_of(names, period)
    for name, table in tables.items():
        epochs, tracks = _by_column(table, "quantity")
        limits = [limit for limit in reader.limits if limit.derived == name]
        for quantity, track in tracks.items():
            track.limits = [limit for limit in limits if limit.quantity == quantity]
        tracks |= rate_tracks(limits, rates[name], epochs)
        histories.append(chart_of(reader, name, epochs, tracks, most))
    return histories


def conditions_history(reader: Reader, period: Period | None) -> ChartData:
    """Return the chart data of the site's conditions, such as the water level."""
    table = reader.publication.table("conditions", period=period)
    epochs, tracks = _by_column(table, "name")
    for track in tracks.values():
        track.group = "condition"
    return chart_of(reader, "", epochs, tracks, MOST_EPOCHS)


def _by_column(table: pa.Table, column: str) -> tuple[pa.Table, dict[str, Track]]:
    """Pivot a table into its epochs and a track for each name in `column`."""
    epochs = table.take(pc.index_in(pc.unique(table["epoch"]), table["epoch"]))
    tracks = {}
    for title in pc.unique(table[column]).to_pylist():
        own = table.filter(pc.field(column) == title)
        unit = own["unit"][0].as_py() if "unit" in own.column_names else ""
        own = own.take(pc.index_in(epochs["epoch"], own["epoch"]))
        sigmas = own["sigma"].to_numpy() if "sigma" in own.column_names else None
        tracks[title] = Track(unit, own["value"].to_numpy(), sigmas)
    return epochs, tracks
