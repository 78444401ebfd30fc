"""The epochs of a series, each with its place in time and its conditions."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

from deformtasks.readers.points import Conditions
from deformtasks.site.config import SeriesSettings
from deformtasks.steps.adjust.stored_solution import Adjusted
from deformtasks.steps.job import span
from deformtasks.store.journal import Entry
from deformtasks.store.packs import Item
from deformtasks.store.records import Progress

_DAY = 86400  # seconds
_YEAR = 365.25 * _DAY
_CYCLES = {"annual": _YEAR, "daily": _DAY}


@dataclass(frozen=True)
class SeriesEpoch:
    """An adjusted epoch in the series.

    Attributes
    ----------
    epoch, time
        Its id, and its time if that is known.
    key, item
        The key of its solution, and where that is.
    clock
        Years since the baseline, or the epoch's number if some epoch has no time.
    conditions
        The values of the fitted terms, minus those of the first epoch that has them.
        None if they are not known for this epoch.
    readings
        The same values with nothing subtracted. Empty if they are not known.
    rezeroed
        The points whose re-zeroing is due in this epoch.
    """

    epoch: str
    time: dt.datetime | None
    key: str
    item: Item
    clock: float
    conditions: tuple[float, ...] | None
    readings: tuple[float, ...]
    rezeroed: tuple[str, ...]

    @property
    def identity(self) -> tuple[object, ...]:
        """What the series' results depend on. The item's location is left out."""
        return self.key, self.clock, self.conditions, self.readings, self.rezeroed


class Timeline(Progress):
    """The epochs of a series so far.

    Attributes
    ----------
    epochs
        How many there are.
    start, end
        The times of the first and the last.
    origin
        The values of the fitted terms in the first epoch that has them.
    untested
        The ids of the first and the last epoch that lack those values.
    """

    epochs: int = 0
    start: dt.datetime | None = None
    end: dt.datetime | None = None
    origin: list[float] | None = None
    untested: list[str] = []

    def place(
        self,
        epoch: Adjusted,
        dated: bool,
        settings: SeriesSettings,
        table: Conditions | None,
        decisions: Sequence[Entry],
    ) -> SeriesEpoch:
        """Add the next epoch, and return it with its clock and its conditions.

        `dated` says whether every epoch of the series has a time. `decisions` are the
        journal's entries in force.
        """
        rezeroed = {
            entry.point or ""
            for entry in decisions
            if entry.action == "rezero" and self._is_due(entry, epoch)
        }
        self.end = epoch.time
        self.start = self.start or epoch.time
        clock: float = self.epochs
        if dated and epoch.time and self.start:
            clock = (epoch.time - self.start).total_seconds() / _YEAR
        self.epochs += 1
        values = _terms(epoch.time, settings, table)
        conditions = None
        if values is None:
            self.untested = [*self.untested[:1], epoch.id]
        else:
            self.origin = values if self.origin is None else self.origin
            conditions = tuple(value - zero for value, zero in zip(values, self.origin))
        readings = tuple(values or ())
        return SeriesEpoch(
            epoch.id,
            epoch.time,
            epoch.key,
            epoch.item,
            clock,
            conditions,
            readings,
            tuple(sorted(rezeroed)),
        )

    def _is_due(self, entry: Entry, epoch: Adjusted) -> bool:
        """If an entry's own epoch has since been left out, the next one stands in."""
        if self.end and entry.time and epoch.time:
            return self.end < entry.time <= epoch.time or entry.epoch == epoch.id
        return entry.epoch == epoch.id

    def warnings(self) -> list[str]:
        """Return a sentence on the epochs that could not be tested, if any."""
        if not self.untested:
            return []
        cause = "No date, or no conditions on both sides"
        return [f"{cause}, so not in the verdicts: {span(self.untested)}."]


def cycles_of(settings: SeriesSettings) -> list[str]:
    """Return the names of the fitted cycles."""
    wanted = {"annual": settings.annual, "daily": settings.daily}
    return [cycle for cycle in _CYCLES if wanted[cycle]]


def periods_of(settings: SeriesSettings) -> tuple[float, ...]:
    """Return the periods of the fitted cycles, in years."""
    return tuple(_CYCLES[cycle] / _YEAR for cycle in cycles_of(settings))


def phases_at(time: dt.datetime, settings: SeriesSettings) -> tuple[float, ...]:
    """Return the phase of each fitted cycle at a time, in radians."""
    periods = (_CYCLES[cycle] for cycle in cycles_of(settings))
    return tuple(math.tau * (time.timestamp() % period) / period for period in periods)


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
    for phase in phases_at(time, settings):
        values = [*values, math.sin(phase), math.cos(phase)]
    return values
