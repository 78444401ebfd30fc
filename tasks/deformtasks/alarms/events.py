"""Events and their states.

Each event is raised once, and is then confirmed, withdrawn or cleared.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformtasks.site.config import Config
from deformtasks.store.files import digest
from deformtasks.store.records import Row

from .limits import Gauge, gauge

OPEN = ("unconfirmed", "confirmed")
_STRAIN = 4.0  # times the usual variance


class Condition(NamedTuple):
    """Something that holds in an epoch.

    Attributes
    ----------
    point
        The point's name. It is empty for a condition of the whole site.
    kind, message, level
        The columns of these names in the table `alarms`.
    confirmed
        Whether its event is confirmed. If None, holding twice confirms it.
    instance
        Tells apart a point's events of one topic.
    """

    point: str
    kind: str
    message: str
    confirmed: bool | None = None
    level: str = "warning"
    instance: str = ""


def event(
    epoch: str,
    point: str | None,
    kind: str,
    level: str,
    state: str,
    message: str,
    topic: str = "",
) -> Row:
    """Make a row of the table `alarms`.

    Parameters
    ----------
    epoch
        The epoch that raised the event.
    point
        The point's name, or None for an event of the whole site.
    kind, level, state, message
        The columns of these names.
    topic
        Tells apart events that agree in their epoch, point, kind and level.

    Returns
    -------
    Row
        The event. Its id does not depend on its state or its message.
    """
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


def _raised(condition: Condition, epoch: str, topic: str) -> Row:
    return event(
        epoch=epoch,
        point=condition.point or None,
        kind=condition.kind,
        level=condition.level,
        state="unconfirmed",
        message=condition.message,
        topic=topic + condition.instance,
    )


@dataclass
class AlarmBook:
    """The events of a series so far.

    Attributes
    ----------
    events
        The rows of the table `alarms`, in the order in which they were raised.
    open
        For each topic and subject, the place of its open event in `events`.
    """

    events: list[Row] = field(default_factory=list)
    open: dict[str, dict[str, int]] = field(default_factory=dict)

    def _update(
        self,
        topic: str,
        epoch: str,
        holding: Sequence[Condition],
        unknown: Callable[[str], bool] = lambda _: False,
    ) -> None:
        """Raise or confirm what holds, and close the topic's other events.

        An event stays as it is if `unknown` says that this epoch cannot tell for its
        point.
        """
        opened = self.open.setdefault(topic, {})
        current = {
            f"{condition.point}\n{condition.instance}": condition
            for condition in holding
        }
        for key, condition in current.items():
            held_before = key in opened
            if not held_before:
                opened[key] = len(self.events)
                self.events.append(_raised(condition, epoch, topic))
            if condition.confirmed or (condition.confirmed is None and held_before):
                self.events[opened[key]]["state"] = "confirmed"
        for key in opened.keys() - current.keys():
            ended = self.events[opened[key]]
            if unknown(ended["point"]):
                continue
            del opened[key]
            ended["state"] = "cleared" if ended["state"] == "confirmed" else "withdrawn"

    def _update_site(
        self, topic: str, epoch: str, kind: str, message: str, holds: bool
    ) -> None:
        """Update a topic whose only subject is the whole site."""
        conditions = [Condition(point="", kind=kind, message=message)] if holds else []
        self._update(topic, epoch, conditions)

    def take(
        self,
        epoch: str,
        monitor: Monitor,
        point_status: PointStatus,
        config: Config,
        dated: bool,
    ) -> None:
        """Raise, confirm and close events by what one more epoch shows.

        Parameters
        ----------
        epoch
            The epoch's id.
        monitor
            The series, which has just taken that epoch.
        point_status
            The status of its points after that epoch.
        config
            The site's settings.
        dated
            Whether every epoch has a time, without which there is no velocity.
        """
        self._movements(epoch, monitor, point_status)
        self._absences(epoch, monitor, point_status, config.alarms.missed_epochs)
        self._site_conditions(epoch, monitor, point_status, config)
        if not point_status.blind:
            names = tuple(monitor.names)
            for limit in config.limits:
                self._gauged(epoch, gauge(limit, names, point_status, dated))

    def _absences(
        self,
        epoch: str,
        monitor: Monitor,
        point_status: PointStatus,
        missed_epochs: int,
    ) -> None:
        names = monitor.names
        missed = monitor.history.epoch - point_status.last_epoch
        absent = []
        for row in np.flatnonzero(missed >= missed_epochs).tolist():
            name = names[row]
            message = f"{name} is missing from {missed[row]} epochs running."
            absent.append(Condition(name, "not_observed", message, confirmed=True))
        self._update("missed", epoch, absent)

    def _site_conditions(
        self, epoch: str, monitor: Monitor, point_status: PointStatus, config: Config
    ) -> None:
        status = monitor.datum.status
        self._update_site(
            "datum",
            epoch,
            kind="datum",
            message=f"The datum is not verified ({status}), "
            "so displacements may be the pillars' own.",
            holds=status != "verified"
            and (monitor.datum.searched or point_status.blind),
        )
        excess = monitor.datum.excess
        self._update_site(
            "strain",
            epoch,
            kind="datum",
            message=f"The epoch fits {excess:.0f} times worse than those before. "
            "Has a held point moved?",
            holds=config.adjustment.datum == "fixed" and excess > _STRAIN,
        )
        self._update_site(
            "conditions",
            epoch,
            kind="overdue",
            message="The epoch has no date or no conditions, "
            "so its points are not tested.",
            holds=not monitor.history.explained[-1],
        )

    def _movements(
        self, epoch: str, monitor: Monitor, point_status: PointStatus
    ) -> None:
        names = monitor.names
        reference = monitor.roster.reference
        changed, change = monitor.movements.changed, monitor.movements.change
        holding = []
        for row in np.flatnonzero(point_status.moved).tolist():
            name = names[row]
            kind = "reference_moved" if reference[row] else "moved"
            what = "Reference point" if reference[row] else "Point"
            size = f"{1e3 * point_status.size[row]:.1f} mm"
            moved = f"{what} {name} moved {size}."
            confirmed = bool(point_status.confirmed[row])
            holding.append(Condition(name, kind, moved, confirmed))
            again = (
                f"{what} {name} changed its course, "
                f"and is now {size} from its baseline."
            )
            if changed.open[row]:
                instance = f" {changed.raised[row]}"
                holding.append(
                    Condition(name, kind, again, confirmed=True, instance=instance)
                )
            if change.open[row]:
                instance = f" {change.raised[row]}"
                holding.append(
                    Condition(name, kind, again, confirmed=False, instance=instance)
                )
        # A report that a doubtful datum can neither confirm nor refute stays as it is.
        pending = set(
            monitor.roster.names[monitor.datum.contested & ~point_status.moved].tolist()
        )
        self._update("moved", epoch, holding, unknown=lambda point: point in pending)

    def _gauged(self, epoch: str, measured: Gauge) -> None:
        limit = measured.limit
        value_of = dict(zip(measured.subjects, measured.value.tolist()))
        unit = "mm a year" if limit.quantity == "velocity" else "mm"
        what: str = limit.quantity
        if limit.quantity == "difference":
            what = f"height against {limit.points[1]} (difference)"

        def unmeasured(point: str) -> bool:
            return bool(np.isnan(value_of.get(point, np.nan)))

        watched = limit.model_dump(exclude={"warning", "alarm"})
        for level in measured.levels():
            holding = []
            for row in np.flatnonzero(level.passed):
                point = measured.subjects[row]
                message = (
                    f"{point}: {what} is {value_of[point]:.1f} {unit}, "
                    f"past the {level.name} limit of {level.bound:g}."
                )
                holding.append(Condition(point, "limit", message, level=level.name))
            topic = digest(watched, level.name, level.bound)
            self._update(topic, epoch, holding, unknown=unmeasured)

    def levels(self) -> dict[str, str]:
        """Return the highest level of each point that is past a limit, by its name."""
        highest: dict[str, str] = {}
        for row in self.events:
            is_past = row["kind"] == "limit" and row["state"] in OPEN
            if is_past and highest.get(row["point"]) != "alarm":
                highest[row["point"]] = row["level"]
        return highest
