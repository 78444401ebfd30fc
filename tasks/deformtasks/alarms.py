"""Events and their states. Each is raised once, and then confirmed, withdrawn or cleared."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from deformcore.series import Monitor, Standing
from deformcore.verdicts import State

from .config import Config
from .limits import Gauge, gauge
from .store import Record, digest

OPEN = ("unconfirmed", "confirmed")
Condition = tuple[str, str, str, bool | None, Callable[[], str]]  # point, kind, level, confirmed, message


def event(epoch: str, point: str | None, kind: str, level: str, state: str, message: str, topic: str = "") -> Record:
    identity = digest(epoch, point, kind, level, topic)[:16]
    return {
        "id": identity,
        "epoch": epoch,
        "point": point,
        "kind": kind,
        "level": level,
        "state": state,
        "message": message,
    }


@dataclass
class AlarmBook:
    """`open` maps each topic and point to its event's place in `events`."""

    events: list[Record] = field(default_factory=list)
    open: dict[str, dict[str, int]] = field(default_factory=dict)

    def _update(self, topic: str, epoch: str, holding: Sequence[Condition], unknown: Callable[[str], bool]) -> None:
        """Raise or confirm what holds, and close the topic's other events, unless this epoch cannot tell.

        A condition whose `confirmed` is None is confirmed by holding twice.
        """
        opened = self.open.setdefault(topic, {})
        for point, kind, level, confirmed, message in holding:
            if point not in opened:
                opened[point] = len(self.events)
                self.events.append(event(epoch, point or None, kind, level, "unconfirmed", message(), topic))
            elif confirmed is None:
                confirmed = True
            if confirmed:
                self.events[opened[point]]["state"] = "confirmed"
        for point in opened.keys() - {condition[0] for condition in holding}:
            if not unknown(point):
                closed = self.events[opened.pop(point)]
                closed["state"] = "cleared" if closed["state"] == "confirmed" else "withdrawn"

    def take(self, epoch: str, monitor: Monitor, standing: Standing, config: Config, dated: bool) -> None:
        names, track, progress = tuple(monitor.names), monitor.track, monitor.progress
        size = 1e3 * np.sqrt(np.nansum(standing.displacement**2, axis=1))

        def moved(row: int) -> Condition:
            kind, what = ("reference_moved", "Reference point") if track.reference[row] else ("moved", "Point")
            confirmed = monitor.verdicts.state[row] == State.CONFIRMED
            return (
                names[row],
                kind,
                "warning",
                bool(confirmed),
                lambda: f"{what} {names[row]} moved {size[row]:.1f} mm.",
            )

        def missed(row: int) -> Condition:
            count = progress.epoch - track.latest_epoch[row]
            return (
                names[row],
                "not_observed",
                "warning",
                True,
                lambda: f"{names[row]} is missing from {count} epochs running.",
            )

        self._update("moved", epoch, [moved(row) for row in np.flatnonzero(standing.moved).tolist()], lambda _: False)
        absent = np.flatnonzero(
            (track.latest_epoch >= 0) & (progress.epoch - track.latest_epoch >= config.alarms.missed_epochs)
        )
        self._update("missed", epoch, [missed(row) for row in absent.tolist()], lambda _: False)
        doubt = (
            progress.epoch > 0 and progress.status != "verified" and (progress.searched or progress.status == "none")
        )
        text = f"The datum is not verified ({progress.status}), so displacements may be the pillars' own."
        self._update("datum", epoch, [("", "datum", "warning", None, lambda: text)] * doubt, lambda _: False)
        for limit in config.limits:
            self._gauged(epoch, gauge(limit, names, standing, dated))

    def _gauged(self, epoch: str, measured: Gauge) -> None:
        limit, value = measured.limit, dict(zip(measured.subjects, measured.value.tolist()))
        unit = "mm a year" if limit.quantity == "velocity" else "mm"
        what = f"height against {limit.points[1]} (difference)" if limit.quantity == "difference" else limit.quantity

        def past(point: str, level: str, bound: float) -> Condition:
            text = f"{point}: {what} is {value[point]:.1f} {unit}, past the {level} limit of {bound:g}."
            return point, "limit", level, None, lambda: text

        for level, bound, over in measured.levels():
            topic = digest(limit.model_dump(exclude={"warning", "alarm"}), level, bound)
            holding = [past(measured.subjects[row], level, bound) for row in np.flatnonzero(over)]
            self._update(topic, epoch, holding, lambda point: bool(np.isnan(value.get(point, np.nan))))

    def levels(self) -> dict[str, str]:
        """The highest level of each point that is past a limit."""
        past = [e for e in self.events if e["kind"] == "limit" and e["state"] in OPEN]
        return {e["point"]: e["level"] for e in sorted(past, key=lambda e: e["level"] == "alarm")}


def site_events(epochs: Sequence[Record], overdue_hours: float | None, overdue: bool) -> list[Record]:
    """Failed epochs, gaps in the data, and whether the next epoch is `overdue` now. `epochs` are that table's rows."""
    events = []
    last_good = max((place for place, row in enumerate(epochs) if row["status"] == "adjusted"), default=-1)
    for place, row in enumerate(epochs):
        if row["status"] == "failed":
            state = "cleared" if place < last_good else "confirmed"
            events.append(event(row["epoch"], None, "failed_epoch", "warning", state, row["message"]))
    timed = [row for row in epochs if row["time"] and row["status"] == "adjusted"]
    if overdue_hours and timed:
        gaps = [(a, "cleared") for a, b in pairwise(timed) if b["time"] - a["time"] > dt.timedelta(hours=overdue_hours)]
        for row, state in gaps + [(timed[-1], "confirmed")] * overdue:
            message = f"No epoch within {overdue_hours:g} hours of {row['epoch']}."
            events.append(event(row["epoch"], None, "overdue", "warning", state, message))
    return events
