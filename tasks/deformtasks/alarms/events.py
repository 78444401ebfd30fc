"""Events and their states. Each is raised once, and then confirmed, withdrawn or cleared."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.verdicts import State
from deformtasks.site.config import Config
from deformtasks.store.files import digest
from deformtasks.store.records import Row

from .limits import Gauge, gauge

OPEN = ("unconfirmed", "confirmed")
_STRAIN = 4.0  # times the usual variance


class Condition(NamedTuple):
    """Something that holds in an epoch. If `confirmed` is None, holding twice confirms it."""

    point: str
    kind: str
    message: str
    confirmed: bool | None = None
    level: str = "warning"
    instance: str = ""  # tells apart a point's events of one topic


def event(
    epoch: str,
    point: str | None,
    kind: str,
    level: str,
    state: str,
    message: str,
    topic: str = "",
) -> Row:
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

    events: list[Row] = field(default_factory=list)
    open: dict[str, dict[str, int]] = field(default_factory=dict)

    def _update(
        self,
        topic: str,
        epoch: str,
        holding: Sequence[Condition],
        unknown: Callable[[str], bool] = lambda _: False,
    ) -> None:
        """Raise or confirm what holds, and close the topic's other events, unless this epoch cannot tell."""
        opened = self.open.setdefault(topic, {})
        current = {
            f"{condition.point}\n{condition.instance}": condition
            for condition in holding
        }
        for key, (point, kind, message, confirmed, level, instance) in current.items():
            if key not in opened:
                opened[key] = len(self.events)
                self.events.append(
                    event(
                        epoch,
                        point or None,
                        kind,
                        level,
                        "unconfirmed",
                        message,
                        topic + instance,
                    )
                )
            elif confirmed is None:
                confirmed = True
            if confirmed:
                self.events[opened[key]]["state"] = "confirmed"
        for key in opened.keys() - current.keys():
            if not unknown(self.events[opened[key]]["point"]):
                closed = self.events[opened.pop(key)]
                closed["state"] = (
                    "cleared" if closed["state"] == "confirmed" else "withdrawn"
                )

    def take(
        self,
        epoch: str,
        monitor: Monitor,
        point_status: PointStatus,
        config: Config,
        dated: bool,
    ) -> None:
        self._movements(epoch, monitor, point_status)
        names, track, progress = tuple(monitor.names), monitor.track, monitor.progress
        missed = np.where(
            track.latest_epoch >= 0, progress.epoch - track.latest_epoch, 0
        )
        absent = [
            Condition(
                names[row],
                "not_observed",
                f"{names[row]} is missing from {missed[row]} epochs running.",
                True,
            )
            for row in np.flatnonzero(missed >= config.alarms.missed_epochs).tolist()
        ]
        self._update("missed", epoch, absent)
        status, excess = point_status.datum_status, monitor.variance.excess
        unverified = f"The datum is not verified ({status}), so displacements may be the pillars' own."
        strained = f"The epoch fits {excess:.0f} times worse than those before. Has a held point moved?"
        untested = (
            "The epoch has no date or no conditions, so its points are not tested."
        )
        for topic, kind, message, holds in (
            (
                "datum",
                "datum",
                unverified,
                status != "verified" and (progress.searched or progress.blind),
            ),
            (
                "strain",
                "datum",
                strained,
                config.adjustment.datum == "fixed" and excess > _STRAIN,
            ),
            ("conditions", "overdue", untested, not progress.tested),
        ):
            self._update(topic, epoch, [Condition("", kind, message)] * bool(holds))
        for limit in () if progress.blind else config.limits:
            self._gauged(epoch, gauge(limit, names, point_status, dated))

    def _movements(
        self, epoch: str, monitor: Monitor, point_status: PointStatus
    ) -> None:
        names, track = monitor.names, monitor.track
        holding = []
        for row in np.flatnonzero(point_status.moved).tolist():
            kind, what = (
                ("reference_moved", "Reference point")
                if track.reference[row]
                else ("moved", "Point")
            )
            name, size = names[row], f"{1e3 * point_status.size[row]:.1f} mm"
            holding.append(
                Condition(
                    name,
                    kind,
                    f"{what} {name} moved {size}.",
                    monitor.verdicts.state[row] == State.CONFIRMED,
                )
            )
            again = f"{what} {name} changed its course, and is now {size} from its baseline."
            if track.changed[row] >= 0:
                holding.append(
                    Condition(
                        name, kind, again, True, instance=f" {track.change_raised[row]}"
                    )
                )
            if point_status.changing[row]:
                holding.append(
                    Condition(
                        name,
                        kind,
                        again,
                        False,
                        instance=f" {monitor.changes.raised[row]}",
                    )
                )
        # A report that a doubtful datum can neither confirm nor refute stays as it is.
        pending = set(
            monitor.frame.names[track.contested & ~point_status.moved].tolist()
        )
        self._update("moved", epoch, holding, pending.__contains__)

    def _gauged(self, epoch: str, measured: Gauge) -> None:
        limit, value = (
            measured.limit,
            dict(zip(measured.subjects, measured.value.tolist())),
        )
        unit = "mm a year" if limit.quantity == "velocity" else "mm"
        what = (
            f"height against {limit.points[1]} (difference)"
            if limit.quantity == "difference"
            else limit.quantity
        )

        def past(point: str, level: str, bound: float) -> Condition:
            text = f"{point}: {what} is {value[point]:.1f} {unit}, past the {level} limit of {bound:g}."
            return Condition(point, "limit", text, level=level)

        for level, bound, over in measured.levels():
            topic = digest(limit.model_dump(exclude={"warning", "alarm"}), level, bound)
            holding = [
                past(measured.subjects[row], level, bound)
                for row in np.flatnonzero(over)
            ]
            self._update(
                topic,
                epoch,
                holding,
                lambda point: bool(np.isnan(value.get(point, np.nan))),
            )

    def levels(self) -> dict[str, str]:
        """The highest level of each point that is past a limit."""
        past = [e for e in self.events if e["kind"] == "limit" and e["state"] in OPEN]
        return {
            e["point"]: e["level"]
            for e in sorted(past, key=lambda e: e["level"] == "alarm")
        }


def site_events(
    epochs: Sequence[Row], overdue_hours: float | None, overdue: bool
) -> list[Row]:
    """Failed epochs, gaps in the data, and whether the next epoch is `overdue` now. `epochs` are that table's rows."""
    events = []
    last_good = max(
        (place for place, row in enumerate(epochs) if row["status"] == "adjusted"),
        default=-1,
    )
    for place, row in enumerate(epochs):
        if row["status"] == "failed":
            state = "cleared" if place < last_good else "confirmed"
            events.append(
                event(
                    row["epoch"], None, "failed_epoch", "warning", state, row["message"]
                )
            )
    timed = [row for row in epochs if row["time"] and row["status"] == "adjusted"]
    if overdue_hours and timed:
        gaps = [
            (a, "cleared")
            for a, b in pairwise(timed)
            if b["time"] - a["time"] > dt.timedelta(hours=overdue_hours)
        ]
        for row, state in gaps + [(timed[-1], "confirmed")] * overdue:
            message = f"No epoch within {overdue_hours:g} hours of {row['epoch']}."
            events.append(
                event(row["epoch"], None, "overdue", "warning", state, message)
            )
    return events
