"""Quantities over time, and their chart's payload with its limits and events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa

from deformcore.network import Array
from deformcore.series.result import COVERAGE
from deformtasks.alarms.sensors.readings import reading_id
from deformtasks.site.config import Limit
from deformtasks.site.limits import published_window

from .diary import drawn_entries
from .payloads import Channel, ChartData, Curve, Mark, Note, Threshold, numbers
from .reading import Reader

MOST_EPOCHS = 1500
_MOST_MARKS = 200


@dataclass(eq=False)
class Track:
    """The data for a `Channel`, before its epochs are thinned.

    `expected` has the foretold values and the two ends of their band: (3, epochs).
    """

    unit: str
    values: Array
    sigmas: Array | None = None
    group: Literal["value", "rate", "condition"] = "value"
    thresholds: list[Threshold] = field(default_factory=list)
    guides: list[Curve] = field(default_factory=list)
    forecast: Curve | None = None
    expected: Array | None = None


def thresholds_of(limit: Limit, reader: Reader) -> list[Threshold]:
    """Return the lines that a limit's levels are drawn as."""
    never_negative = ("horizontal", "total", "tilt", "distortion", "rigid_p")
    signs = {"both": (1, -1), "positive": (1,), "negative": (-1,)}[limit.sign]
    if limit.measure in never_negative and not (limit.derived and limit.of):
        signs = (1,)
    is_of_curve = (
        limit.quantity != "rate"
        or bool(limit.sensors)
        or (limit.window_seconds == published_window(reader.limits))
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


def _channel(title: str, track: Track, kept: Array) -> Channel:
    values = track.values[kept]
    sigmas = np.zeros(0) if track.sigmas is None else track.sigmas[kept]
    middle = values[: len(sigmas)]
    expected, low, high = (
        np.zeros(0),
        middle - COVERAGE * sigmas,
        middle + COVERAGE * sigmas,
    )
    if track.expected is not None:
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
