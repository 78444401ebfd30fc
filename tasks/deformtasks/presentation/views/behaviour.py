"""Points and sensors against what was expected, and their irreversible parts."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array, listing
from deformtasks.alarms.limits import projected, selected
from deformtasks.presentation.summary import irreversible_mm
from deformtasks.site.config import Limit
from deformtasks.site.limits import OF_BEHAVIOUR
from deformtasks.tables.publication import Period
from deformtasks.units import AXES

from .payloads import ChartData
from .reading import Reader
from .tracks import MOST_EPOCHS, Track, chart_of, rate_tracks, title_of

IRREVERSIBLE = "irreversible part"
_COLUMNS = [
    "name",
    "time",
    "axis",
    "observed",
    "expected",
    "low",
    "high",
    "irreversible",
    "irreversible_sigma",
]


def names_with_behaviour(reader: Reader) -> list[str]:
    """Return the points and sensors that have a behaviour, the most urgent first."""
    points = reader.points.to_pylist()
    points.sort(key=lambda p: (p["role"] == "reference", -(irreversible_mm(p) or 0)))
    is_asked = any(limit.quantity in OF_BEHAVIOUR for limit in reader.limits)
    if not (
        reader.publication.files("behaviour") and (terms_in_words(reader) or is_asked)
    ):
        points = []
    rows = [(p["point"], p) for p in points] + list(reader.sensors.items())
    rows.sort(
        key=lambda each: (each[1]["level"] == "ok", each[1]["verdict"] != "moved")
    )
    return [name for name, _ in rows]


def terms_in_words(reader: Reader) -> list[str]:
    """Return the terms that a run has fitted."""
    settings = reader.manifest.settings["series"]
    words = []
    for name in reader.conditions.readings if reader.conditions else ():
        term = settings.get("terms", {}).get(name, {"degree": 1, "lags": []})
        degree, lags = term["degree"], listing(term["lags"])
        what = (
            f"a polynomial of degree {degree} in"
            if degree > 1
            else "a straight line in"
        )
        words.append(
            f"{what} {name}" + (f", with its means over {lags}" if lags else "")
        )
    cycles = {"annual": "a yearly cycle", "daily": "a daily cycle"}
    return words + [cycle for key, cycle in cycles.items() if settings.get(key)]


def fitted(reader: Reader) -> str:
    """Say what was fitted, and to which readings. It is empty if nothing was."""
    terms = "; ".join(terms_in_words(reader))
    until = reader.manifest.settings["series"].get("calibrate_until")
    readings = f"the readings before {until}" if until else "all earlier readings"
    return terms and (
        f"These terms are fitted to {readings}, apart from any drift: {terms}. What "
        "they explain is reversible, and is not counted as movement. The rest is "
        "irreversible."
    )


def behaviour_histories(
    reader: Reader, names: Sequence[str], period: Period | None, most: int = MOST_EPOCHS
) -> list[ChartData]:
    """Return the named points' and sensors' chart data, thinned to about `most` rows.

    The channels that have `expected` are the readings. The last one is the main
    condition, if the site has any.
    """
    charts = []
    rates = reader.rates_of([each for each in names if each in reader.sensors], period)
    for name, table in reader.of_subjects("behaviour", _COLUMNS, names, period).items():
        table = table.filter(pc.field("time").is_valid())
        rows = pa.table({"time": pc.unique(table["time"])})
        seconds = rows["time"].cast(pa.int64()).to_numpy() / 1e6
        if name in reader.sensors:
            tracks = _of_sensor(reader, name, table, seconds)
            tracks |= rate_tracks(_limits_on(reader, name), rates[name], rows)
        else:
            places = pc.index_in(rows["time"], reader.followed["time"])
            rows = rows.append_column("epoch", reader.followed["epoch"].take(places))
            tracks = _of_point(reader, name, table, rows["time"])
        tracks |= _main_condition(reader, seconds)
        charts.append(chart_of(reader, name, rows, tracks, most))
    return charts


def _columns(table: pa.Table) -> dict[str, Array]:
    columns = {name: table[name].to_numpy() for name in _COLUMNS[3:]}
    return columns | {"residual": columns["observed"] - columns["expected"]}


def _reading_and_part(columns: dict[str, Array], unit: str) -> tuple[Track, Track]:
    expected = np.array([columns[name] for name in ("expected", "low", "high")])
    return (
        Track(unit, columns["observed"], expected=expected, is_reading=True),
        Track(unit, columns["irreversible"], columns["irreversible_sigma"]),
    )


def _limits_on(reader: Reader, name: str) -> Iterator[Limit]:
    for limit in reader.all_limits:
        patterns = limit.sensors if name in reader.sensors else limit.points
        is_ours = name in reader.sensors or (
            limit.quantity in OF_BEHAVIOUR and not limit.sensors
        )
        if is_ours and selected((name,), tuple(patterns or ())):
            yield limit


def _of_point(
    reader: Reader, name: str, table: pa.Table, times: Any
) -> dict[str, Track]:
    def of_axis(axis: str) -> dict[str, Array]:
        own = table.filter(pc.field("axis") == axis)
        return _columns(own.take(pc.index_in(times, own["time"])))

    axis_deg = reader.axis_deg[reader.names.index(name)]
    in_plan = AXES[:2] if np.isnan(axis_deg) else ("across", "along")
    tracks = {}
    for axis in (*in_plan, "height"):
        tracks[axis], tracks[f"{IRREVERSIBLE} of {axis}"] = _reading_and_part(
            of_axis(axis), "mm"
        )
    for limit in _limits_on(reader, name):
        parts = np.column_stack([of_axis(axis)[limit.quantity] for axis in AXES])
        track = Track("mm", projected(limit, parts, parts, axis_deg).value)
        tracks.setdefault(title_of(limit), track).limits.append(limit)
    return tracks


def _of_sensor(
    reader: Reader, name: str, table: pa.Table, seconds: Array
) -> dict[str, Track]:
    sensor, columns = reader.sensors[name], _columns(table)
    unit, values = sensor["unit"], columns["observed"]
    tracks = dict(zip(("value", IRREVERSIBLE), _reading_and_part(columns, unit)))
    for limit in _limits_on(reader, name) if len(values) else ():
        if limit.rate:
            continue
        if limit.quantity == "change":
            change = values - (sensor["value"] - sensor["change"])
            track = Track(
                unit, np.where(seconds >= _zero(reader, name), change, np.nan)
            )
        else:
            track = Track(unit, columns["residual"])  # the others have their tracks
        tracks.setdefault(title_of(limit), track).limits.append(limit)
    return tracks


def _zero(reader: Reader, name: str) -> float:
    """The time of a sensor's latest re-zeroing, in seconds since 1970."""
    entries = reader.manifest.decisions
    times = [
        e.time for e in entries if (e.action, e.point) == ("rezero", name) and e.time
    ]
    return max(map(dt.datetime.timestamp, times), default=-np.inf)


def _main_condition(reader: Reader, seconds: Array) -> dict[str, Track]:
    """The first condition of the highest degree, such as the water's level."""
    if not reader.conditions:
        return {}
    readings = reader.conditions.readings
    terms = reader.manifest.settings["series"].get("terms", {})
    name = max(readings, key=lambda name: terms.get(name, {}).get("degree", 1))
    values = np.interp(seconds, *readings[name], left=np.nan, right=np.nan)
    title = f"{name} (condition)" if name in ("value", *AXES) else name
    return {title: Track("", values, group="condition")}
