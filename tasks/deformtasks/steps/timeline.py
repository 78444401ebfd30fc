"""The epochs of a series, each with its place in time and its conditions."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from deformtasks.inputs.catalog import Epoch
from deformtasks.readers.points import Conditions
from deformtasks.site.config import SeriesSettings

_DAY = 86400  # seconds
_YEAR = 365.25 * _DAY
_CYCLES = {"annual": _YEAR, "daily": _DAY}


@dataclass(frozen=True)
class Entry:
    """An adjusted epoch in the series.

    Attributes
    ----------
    epoch, unit, time
        Its id, the unit of its solution, and its time if that is known.
    clock
        Years since the baseline; or its number, if some epoch has no time.
    conditions
        The values of the fitted terms, less those of the first epoch that has them.
        None if they are not known for this epoch.
    """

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
    """Place the epochs of a series in time.

    Parameters
    ----------
    epochs
        The adjusted epochs, from the baseline on.
    units
        Each epoch's unit, by its id.
    settings
        Which cycles are fitted.
    table
        The site's conditions over time, if it has any.

    Returns
    -------
    list of Entry
        One for each epoch.
    """
    terms = [_terms(epoch.time, settings, table) for epoch in epochs]
    origin = next((values for values in terms if values is not None), [])
    entries = []
    for epoch, clock, values in zip(epochs, _clocks(epochs), terms):
        conditions = None
        if values is not None:
            conditions = tuple(value - zero for value, zero in zip(values, origin))
        entries.append(Entry(epoch.id, units[epoch.id], epoch.time, clock, conditions))
    return entries


def _clocks(epochs: Sequence[Epoch]) -> Sequence[float]:
    times = [epoch.time for epoch in epochs if epoch.time]
    if len(times) < len(epochs):
        return range(len(epochs))
    return [(time - times[0]).total_seconds() / _YEAR for time in times]


def cycles_of(settings: SeriesSettings) -> list[str]:
    """Return the names of the cycles that `settings` ask to be fitted."""
    wanted = {"annual": settings.annual, "daily": settings.daily}
    return [cycle for cycle in _CYCLES if wanted[cycle]]


def _terms(
    time: dt.datetime | None, settings: SeriesSettings, table: Conditions | None
) -> list[float] | None:
    """The conditions in the table's order, and then each cycle's sine and cosine."""
    cycles = cycles_of(settings)
    if not (cycles or table):
        return []
    if time is None:
        return None
    values = table.at(time) if table else []
    if values is None:
        return None
    for cycle in cycles:
        phase = math.tau * (time.timestamp() % _CYCLES[cycle]) / _CYCLES[cycle]
        values = [*values, math.sin(phase), math.cos(phase)]
    return values
