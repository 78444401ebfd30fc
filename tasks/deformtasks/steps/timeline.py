"""The epochs of a series, each with its place in time and its conditions."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from deformtasks.inputs.catalog import Epoch
from deformtasks.readers.points import Conditions
from deformtasks.site.config import SeriesSettings

_YEAR = 365.25 * 86400


@dataclass(frozen=True)
class Entry:
    """An adjusted epoch in the series. `clock` is years since the first, or its number if some have no time."""

    epoch: str
    unit: str
    time: dt.datetime | None
    clock: float
    conditions: tuple[float, ...] | None


def timeline(
    epochs: Sequence[Epoch],
    units: Mapping[str, str],
    settings: SeriesSettings,
    table: Conditions | None,
) -> list[Entry]:
    dated, entries = all(epoch.time for epoch in epochs), []
    origin: list[float] | None = None
    for number, epoch in enumerate(epochs):
        values: list[float] | None = []
        if settings.annual or table:
            values = (table.at(epoch.time) if table else []) if epoch.time else None
            if values is not None and epoch.time:
                phase = math.tau * epoch.time.timestamp() / _YEAR
                values += [math.sin(phase), math.cos(phase)] * settings.annual
        origin = origin if origin is not None else values
        conditions = (
            None
            if values is None
            else tuple(value - zero for value, zero in zip(values, origin or ()))
        )
        start = epochs[0].time
        clock = (
            (epoch.time - start).total_seconds() / _YEAR
            if dated and epoch.time and start
            else number
        )
        entries.append(Entry(epoch.id, units[epoch.id], epoch.time, clock, conditions))
    return entries
