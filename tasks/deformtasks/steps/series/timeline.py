"""The epochs of a series, each with its place in time and its conditions."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deformtasks.inputs.terms import YEAR, Terms
from deformtasks.steps.adjust.stored_solution import Adjusted
from deformtasks.steps.job import span
from deformtasks.store.journal import Entry
from deformtasks.store.packs import Item
from deformtasks.store.records import Progress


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
    rezeroed
        The points whose re-zeroing is due in this epoch.
    conditions
        The fitted terms, from the first epoch that has them. None if they are not known
        for this epoch.
    readings, phases
        The values that they come from, if those are known, and the cycles' phases.
    calibrating, outside
        Whether it is in the calibration period, and the conditions that lie beyond
        those of the calibration before it.
    """

    epoch: str
    time: dt.datetime | None
    key: str
    item: Item
    clock: float
    rezeroed: tuple[str, ...]
    conditions: tuple[float, ...] | None = ()
    readings: tuple[float, ...] = ()
    phases: tuple[float, ...] = ()
    calibrating: bool = True
    outside: str | None = None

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
    seen
        The least and the greatest of each condition in the calibration.
    untested
        The ids of the first and the last epoch that lack those values.
    """

    epochs: int = 0
    start: dt.datetime | None = None
    end: dt.datetime | None = None
    origin: list[float] | None = None
    seen: list[list[float]] | None = None
    untested: list[str] = []

    def place(
        self,
        epoch: Adjusted,
        dated: bool,
        terms: Terms,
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
            clock = (epoch.time - self.start).total_seconds() / YEAR
        self.epochs += 1
        entry = SeriesEpoch(
            epoch.id, epoch.time, epoch.key, epoch.item, clock, tuple(sorted(rezeroed))
        )
        return self._with_terms(entry, terms) if len(terms) else entry

    def _with_terms(self, entry: SeriesEpoch, terms: Terms) -> SeriesEpoch:
        seconds = np.array([entry.time.timestamp() if entry.time else np.nan])
        values = terms.values(seconds)
        entry = replace(entry, calibrating=not seconds[0] >= terms.calibrate_until)
        if entry.time:
            entry = replace(entry, phases=tuple(terms.phases(seconds)[0].tolist()))
        if np.isnan(values).any():
            self.untested = [*self.untested[:1], entry.epoch]
            return replace(entry, conditions=None)
        self.origin = self.origin or values[0].tolist()
        seen = self.seen or np.full((2, len(terms.conditions)), np.nan)
        calibrating = np.array([entry.calibrating])
        outside, now_seen = terms.outside(values, calibrating, np.array(seen))
        self.seen = now_seen.tolist() if entry.calibrating else self.seen
        return replace(
            entry,
            conditions=tuple(terms.since(np.array(self.origin), values)[0].tolist()),
            readings=tuple(values[0].tolist()),
            outside=terms.named(outside[0]),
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
