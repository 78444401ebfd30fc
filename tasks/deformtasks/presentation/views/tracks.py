"""Quantities over time, and their chart's payload with its limits and events."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array
from deformcore.series.result import COVERAGE
from deformtasks.alarms.events import OPEN
from deformtasks.alarms.levels import described, has_raised
from deformtasks.alarms.sensors.readings import reading_id
from deformtasks.site.config import Limit
from deformtasks.store.records import Row

from .diary import drawn_entries
from .payloads import Channel, ChartData, Curve, Mark, Note, Threshold, numbers
from .reading import Reader

MOST_EPOCHS = 1500
_MOST_MARKS = 200


@dataclass(eq=False)
class Track:
    """The data for a `Channel`, before its epochs are thinned.

    `expected` has the foretold values and the two ends of their band: (3, epochs).
    `is_reading` is false for what only follows from the readings, such as a rate.
    """

    unit: str
    values: Array
    sigmas: Array | None = None
    group: Literal["value", "rate", "condition"] = "value"
    limits: list[Limit] = field(default_factory=list)
    guides: list[Curve] = field(default_factory=list)
    forecast: Curve | None = None
    expected: Array | None = None
    is_reading: bool = False


def rate_tracks(
    limits: Iterable[Limit], rates: pa.Table, rows: pa.Table
) -> dict[str, Track]:
    """Return a track for each rate that the `limits` watch, with its published values.

    `rates` has one subject's rows of that table, and `rows` is as for `chart_of`.
    """
    tracks: dict[str, Track] = {}
    key = "epoch" if "epoch" in rows.column_names else "time"
    for limit in limits:
        if not (rate := limit.rate):
            continue
        azimuth = pc.field("azimuth")
        own = rates.filter(
            (pc.field("of") == rate.of)
            & (pc.field("window") == rate.window)
            & (azimuth.is_null() if rate.azimuth is None else azimuth == rate.azimuth)
        )
        if len(own):
            values = own["value"].take(pc.index_in(rows[key], own[key])).to_numpy()
            track = Track(own["unit"][0].as_py(), values)
            tracks.setdefault(title_of(limit), track).limits.append(limit)
    return tracks


def title_of(limit: Limit) -> str:
    """Return the title of the chart that a limit is drawn on."""
    title = "total" if limit.quantity == "velocity" else described(limit)
    if limit.measure in ("along", "across") and limit.azimuth is not None:
        title += f", by the azimuth {limit.azimuth:g}°"
    return title


def _thresholds(limit: Limit, values: Array, timezone: str) -> list[Threshold]:
    if limit.quantity == "velocity":  # it is drawn as a slope
        return []
    never_negative = ("horizontal", "total", "tilt", "distortion", "rigid_p")
    signs = {"both": (1, -1), "positive": (1,), "negative": (-1,)}[limit.sign]
    if limit.measure in never_negative and not (limit.derived and limit.of):
        signs = (1,)
    if limit.quantity == "value":  # a level above the sea will not turn negative
        signs = tuple(sign for sign in signs if (sign * values > 0).any()) or signs
    since, until = limit.times(timezone)
    return [
        Threshold(
            level=level,
            value=sign * bound,
            label=f"{level} {sign * bound:g}",
            since=since,
            until=until,
            stage=limit.stage,
        )
        for level, bound in limit.bounds.items()
        for sign in signs
    ]


def chart_of(
    reader: Reader, name: str, epochs: pa.Table, tracks: dict[str, Track], most: int
) -> ChartData:
    """Thin a subject's tracks to about `most` rows, and add its events and notes.

    `epochs` has each row's `time` and, except for a sensor, its `epoch`.
    """
    tracks = {title: t for title, t in tracks.items() if np.isfinite(t.values).any()}
    telling = [track.values for track in tracks.values() if track.group != "rate"]
    kept = thinned(len(epochs), telling, most)
    events = [row for row in reader.alarms if row["point"] == name][-_MOST_MARKS:]
    times = reader.times_of([row["epoch"] for row in events]) if events else []
    marks: dict[str, list[Mark]] = {title: [] for title in tracks}
    for event, time in zip(events, times):
        for title in _charts_of(event, tracks):
            marks[title].append(_mark(event, time))
    shown = epochs["time"].take(kept).to_pylist()
    if "epoch" in epochs.column_names:
        ids = epochs["epoch"].take(kept).to_pylist()
    else:
        ids = [reading_id(time.timestamp(), True, reader.timezone) for time in shown]
    return ChartData(
        name=name,
        total=len(epochs),
        epochs=ids,
        times=shown,
        channels=[
            _channel(title, track, kept, marks[title], reader.timezone)
            for title, track in tracks.items()
        ],
        notes=[
            Note(entry=entry.entry, epoch=entry.epoch, time=entry.time, text=text)
            for entry, text in drawn_entries(reader, name)[-_MOST_MARKS:]
        ],
    )


def _charts_of(event: Row, tracks: dict[str, Track]) -> list[str]:
    """A limit's event is on that limit's chart, and any other on the readings'."""
    if event["kind"] != "limit":
        return [title for title, track in tracks.items() if track.is_reading]
    return [
        title
        for title, track in tracks.items()
        if any(has_raised(limit, event) for limit in track.limits)
    ]


def _mark(event: Row, time: dt.datetime | None) -> Mark:
    return Mark(
        id=event["id"],
        epoch=event["epoch"],
        time=time,
        level=event["level"],
        is_open=event["state"] in OPEN,
        text=f"{event['state']}: {event['message']}",
    )


def _channel(
    title: str, track: Track, kept: Array, marks: list[Mark], timezone: str
) -> Channel:
    values = track.values[kept]
    sigmas = np.zeros(0) if track.sigmas is None else track.sigmas[kept]
    if track.expected is None:
        expected, middle = np.zeros(0), values[: len(sigmas)]
        low, high = middle - COVERAGE * sigmas, middle + COVERAGE * sigmas
    else:
        expected, low, high = track.expected[:, kept]
    return Channel(
        title=title,
        unit=track.unit,
        group=track.group,
        values=numbers(values),
        sigmas=numbers(sigmas),
        expected=numbers(expected),
        low=numbers(low),
        high=numbers(high),
        thresholds=[
            line
            for limit in track.limits
            for line in _thresholds(limit, track.values, timezone)
        ],
        marks=marks,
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
