"""Points, derived quantities and conditions over time, with limits and forecasts."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array
from deformcore.series.result import COVERAGE
from deformtasks.alarms.levels import described
from deformtasks.alarms.limits import YEAR, component, pair_of, projected, selected
from deformtasks.site.config import Limit
from deformtasks.site.limits import published_window
from deformtasks.tables.publication import Period
from deformtasks.units import AXES

from .diary import drawn_entries
from .payloads import Channel, ChartData, Curve, Mark, Note, Threshold, numbers
from .reading import Reader, vectors

MOST_EPOCHS = 1500
_MOST_MARKS = 200
_SERIES_COLUMNS = [
    *("point", "epoch", "time"),
    "cumulative_height_mm",
    *(f"d_{axis}_mm" for axis in AXES),
    *(f"sigma_{axis}_mm" for axis in AXES),
    *(f"rate_{axis}_mm_per_day" for axis in AXES),
]
_DERIVED_COLUMNS = [
    *("name", "epoch", "time", "quantity"),
    *("value", "sigma", "unit", "rate_per_day"),
]


@dataclass(eq=False)
class _Track:
    """The data for a `Channel`, before its epochs are thinned."""

    unit: str
    values: Array
    sigmas: Array | None = None
    group: Literal["value", "rate", "condition"] = "value"
    thresholds: list[Threshold] = field(default_factory=list)
    guides: list[Curve] = field(default_factory=list)
    forecast: Curve | None = None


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
    return [
        _history(reader, name, tables[name], _of_point(reader, name, tables), most)
        for name in names
    ]


def _of_point(
    reader: Reader, name: str, tables: dict[str, pa.Table]
) -> dict[str, _Track]:
    table = tables[name]
    moved, sigmas = vectors(table, "d_*_mm"), vectors(table, "sigma_*_mm")
    rates = vectors(table, "rate_*_mm_per_day")
    future = reader.forecasts.filter(pc.field("point") == name)
    course = [vectors(future, f"{part}_*_mm") for part in ("d", "low", "high")]
    axis_deg = reader.axis_deg[reader.names.index(name)]
    tracks = {}
    for way in ("along", "across"):  # a point with no axis has no such values
        tracks[way] = _Track("mm", *component(way, moved, sigmas, axis_deg))
        value, reach = component(way, course[0], (course[2] - course[1]) / 2, axis_deg)
        tracks[way].forecast = _forecast(future, value, value - reach, value + reach)
    for number, axis in enumerate(AXES):
        tracks[axis] = _Track("mm", moved[:, number], sigmas[:, number])
        tracks[axis].forecast = _forecast(future, *(c[:, number] for c in course))
        tracks[f"rate of {axis}"] = _Track("mm a day", rates[:, number], group="rate")

    for limit in _limits_on(reader, name):
        title = _title(limit)
        # An epoch that only levels a point does not undo its movement in plan.
        held = map(_carried, (moved, sigmas)) if title == "total" else (moved, sigmas)
        if limit.quantity == "rate":
            rate = projected(limit, rates, rates, axis_deg).value
            track = tracks.setdefault(title, _Track("mm a day", rate, group="rate"))
        elif limit.quantity == "difference":
            other = tables[reader.names[pair_of(limit, tuple(reader.names))[1]]]
            track = tracks.setdefault(title, _difference(reader, limit, table, other))
        else:
            track = tracks.setdefault(title, _Track("mm", *projected(limit, *held)))
            value, reach = projected(limit, course[0], (course[2] - course[1]) / 2)
            band = value - reach, value + reach
            track.forecast = track.forecast or _forecast(future, value, *band)
        if limit.quantity != "velocity":
            track.thresholds += _thresholds(limit, reader)
        elif len(table) and limit.is_in_force(
            table["time"][-1].as_py(), reader.timezone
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
        if limit.derived is None and names.index(name) in rows:
            yield limit


def _title(limit: Limit) -> str:
    if limit.quantity == "difference":
        return described(limit)
    title = "total" if limit.quantity == "velocity" else limit.measure
    if title in ("along", "across") and not limit.needs_axes:
        title += f" the azimuth {limit.azimuth:g}°"
    return f"rate of {title}" if limit.quantity == "rate" else title


def _difference(
    reader: Reader, limit: Limit, table: pa.Table, other: pa.Table
) -> _Track:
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
    return _Track("mm", values, sigmas)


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


def _thresholds(limit: Limit, reader: Reader) -> list[Threshold]:
    never_negative = ("horizontal", "total", "tilt", "distortion", "rigid_p")
    signs = {"both": (1, -1), "positive": (1,), "negative": (-1,)}[limit.sign]
    if limit.measure in never_negative and not (limit.derived and limit.of):
        signs = (1,)
    is_of_curve = limit.quantity != "rate" or (
        limit.window_seconds == published_window(reader.limits)
    )
    over = "" if is_of_curve else f" over {limit.window or '24h'}"
    since, until = limit.times(reader.timezone)
    return [
        Threshold(
            level=level,
            value=sign * bound,
            label=f"{level} {sign * bound:g}{over}",
            since=since,
            until=until,
            stage=limit.stage,
            is_of_curve=is_of_curve,
        )
        for level, bound in limit.bounds.items()
        for sign in signs
    ]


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
    for name, table in tables.items():
        epochs, tracks = _by_column(table, "quantity")
        _, rates = _by_column(table, "quantity", "rate_per_day")
        for limit in reader.limits:
            if limit.derived != name or limit.measure not in tracks:
                continue
            track = tracks[limit.measure]
            if limit.quantity == "rate":
                rate = _Track(f"{track.unit} a day", rates[limit.measure].values)
                track = tracks.setdefault(f"rate of {limit.measure}", rate)
            track.thresholds += _thresholds(limit, reader)
        histories.append(_history(reader, name, epochs, tracks, most))
    return histories


def conditions_history(reader: Reader, period: Period | None) -> ChartData:
    """Return the chart data of the site's conditions, such as the water level."""
    table = reader.publication.table("conditions", period=period)
    epochs, tracks = _by_column(table, "name")
    for track in tracks.values():
        track.group = "condition"
    return _history(reader, "", epochs, tracks, MOST_EPOCHS)


def _by_column(
    table: pa.Table, column: str, values: str = "value"
) -> tuple[pa.Table, dict[str, _Track]]:
    """Pivot a table into its epochs and a track for each name in `column`."""
    epochs = table.take(pc.index_in(pc.unique(table["epoch"]), table["epoch"]))
    tracks = {}
    for title in pc.unique(table[column]).to_pylist():
        own = table.filter(pc.field(column) == title)
        unit = own["unit"][0].as_py() if "unit" in own.column_names else ""
        own = own.take(pc.index_in(epochs["epoch"], own["epoch"]))
        sigmas = own["sigma"].to_numpy() if "sigma" in own.column_names else None
        tracks[title] = _Track(unit, own[values].to_numpy(), sigmas)
    return epochs, tracks


def _history(
    reader: Reader, name: str, epochs: pa.Table, tracks: dict[str, _Track], most: int
) -> ChartData:
    tracks = {title: t for title, t in tracks.items() if np.isfinite(t.values).any()}
    telling = [track.values for track in tracks.values() if track.group != "rate"]
    kept = thinned(len(epochs), telling, most)
    events = [row for row in reader.alarms if row["point"] == name][-_MOST_MARKS:]
    times = reader.times_of([row["epoch"] for row in events]) if events else []
    return ChartData(
        name=name,
        total=len(epochs),
        epochs=epochs["epoch"].take(kept).to_pylist(),
        times=epochs["time"].take(kept).to_pylist(),
        channels=[_channel(title, track, kept) for title, track in tracks.items()],
        marks=[
            Mark(
                epoch=row["epoch"], time=time, text=f"{row['state']}: {row['message']}"
            )
            for row, time in zip(events, times)
        ],
        notes=[
            Note(entry=entry.entry, epoch=entry.epoch, time=entry.time, text=text)
            for entry, text in drawn_entries(reader, name)[-_MOST_MARKS:]
        ],
    )


def _channel(title: str, track: _Track, kept: Array) -> Channel:
    values = track.values[kept]
    sigmas = np.zeros(0) if track.sigmas is None else track.sigmas[kept]
    middle = values[: len(sigmas)]
    return Channel(
        title=title,
        unit=track.unit,
        group=track.group,
        values=numbers(values),
        sigmas=numbers(sigmas),
        low=numbers(middle - COVERAGE * sigmas),
        high=numbers(middle + COVERAGE * sigmas),
        thresholds=track.thresholds,
        guides=track.guides,
        forecast=track.forecast,
    )


def thinned(count: int, tracks: Sequence[Array], most: int) -> Array:
    """Choose about `most` of `count` epochs, keeping the peaks of every track."""
    if count <= most:
        return np.arange(count)
    width = -(-count // max(most // (2 * max(len(tracks), 1)), 1))
    starts = np.arange(0, count, width)
    kept = [np.array([0, count - 1])]
    for values in tracks:
        spans = np.pad(values, (0, -count % width), mode="edge").reshape(-1, width)
        for sign in (1, -1):
            kept.append(
                starts + np.nan_to_num(sign * spans, nan=-np.inf).argmax(axis=1)
            )
    return np.unique(np.concatenate(kept))
