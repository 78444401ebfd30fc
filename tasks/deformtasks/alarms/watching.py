"""Raise, confirm and close events by what one more epoch of the series shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from deformtasks.site.config import Config, Limit
from deformtasks.store.files import digest

from .crossings import crossing
from .events import RETIRED, AlarmBook, Condition, amount
from .limits import Gauge, Moment, gauge

_STRAIN = 4.0  # times the usual variance
# Ids were first made of these keys, and have to stay. Later keys count only if set.
_FIRST_KEYS = {"points", "quantity", "azimuth", "sign"}


def watch(book: AlarmBook, moment: Moment, config: Config) -> None:
    """Enter in `book` what the series shows at a `moment`, under this `config`."""
    book.turn_to(moment.epoch, moment.number)
    retired = {moment.names[row] for row in np.flatnonzero(moment.status.retired)}
    for topic in ("moved", "accelerating", "missed"):
        book.close_all_of(topic, retired, RETIRED)
    _movements(book, moment)
    _absences(book, moment, config.alarms.missed_epochs)
    _site_conditions(book, moment, config)
    for limit in config.limits:
        measured = gauge(limit, moment)
        for level in limit.bounds:
            if measured:
                _hold_against(book, limit, level, measured, moment)
            if limit.derived is None:  # an entry's other points may be moving still
                book.close_all_of(topic_of(limit, level), retired, RETIRED)
    _accelerations(book, moment)


def topic_of(limit: Limit, level: str) -> str:
    """Return what the events of one `level` of a `limit` are booked under."""
    keys = limit.model_dump(exclude={"warning", "alarm"})
    watched = {k: v for k, v in keys.items() if k in _FIRST_KEYS or v is not None}
    return digest(watched, level, limit.bounds[level])


def limit_levels(book: AlarmBook, limits: Sequence[Limit]) -> dict[str, str]:
    """Return the highest level in `book` of each point past one of the `limits`."""
    return {
        point: level
        for level in ("warning", "alarm")
        for limit in limits
        if level in limit.bounds and limit.derived is None
        for point in book.opened(topic_of(limit, level))
    }


def described(limit: Limit) -> str:
    """Return the quantity of a `limit` in words, such as "rate of height over 24h"."""
    if limit.quantity == "rate":
        return f"rate of {limit.measure} over {limit.window or '24h'}"
    if limit.quantity == "difference" and limit.derived is None:
        return f"height against {limit.points[1]} (difference)"
    return limit.quantity


def _hold_against(
    book: AlarmBook, limit: Limit, level: str, measured: Gauge, moment: Moment
) -> None:
    bound, topic = limit.bounds[level], topic_of(limit, level)
    crossed = crossing(limit, measured, bound)
    past = f"past the {level} limit of {bound:g}."
    for row in np.flatnonzero(crossed.passed).tolist():
        subject, value = measured.subjects[row], float(measured.value[row])
        what, size = f"{subject}: {described(limit)}", amount(value, measured.unit)
        condition = Condition(
            subject,
            "limit",
            f"{what} is {size}, {past}",
            level=level,
            value=value,
            unit=measured.unit,
            then=f"{what} was {size} in {moment.epoch}, {past}",
            since=moment.number if crossed.freshly[row] else measured.since[row],
        )
        book.hold(topic, condition)

    opened = book.opened(topic)
    for row in np.flatnonzero(~crossed.passed & np.isfinite(measured.value)).tolist():
        if event := opened.get(measured.subjects[row]):
            book.revalue(event, float(measured.value[row]))
            if crossed.far_back[row] or (crossed.back[row] and event.easing):
                book.close(topic, measured.subjects[row])
            event.easing = bool(crossed.back[row])


def _absences(book: AlarmBook, moment: Moment, missed_epochs: int) -> None:
    status = moment.status
    absent = []
    for row in np.flatnonzero((status.missed >= missed_epochs) & ~status.retired):
        name, missed = moment.names[row], int(status.missed[row])
        condition = Condition(
            name,
            "not_observed",
            f"{name} is missing from {missed} epochs running.",
            confirmed=True,
            value=missed,
            unit="epochs",
            then=f"{name} was missing from {missed} epochs running by {moment.epoch}.",
        )
        absent.append(condition)
    book.update("missed", absent)


def _site_conditions(book: AlarmBook, moment: Moment, config: Config) -> None:
    def update(topic: str, kind: str, message: str, holds: bool) -> None:
        conditions = [Condition(point="", kind=kind, message=message)] if holds else []
        book.update(topic, conditions)

    datum = moment.monitor.datum
    doubt = (
        f"The datum is not verified ({datum.status}), "
        "so displacements may be the pillars' own."
    )
    if moment.status.blind:
        doubt += " With too few of them measured, no single point's limit is checked."
    update(
        "datum",
        kind="datum",
        message=doubt,
        holds=datum.status != "verified" and (datum.searched or moment.status.blind),
    )
    update(
        "strain",
        kind="datum",
        message=f"The epoch fits {datum.excess:.0f} times worse than those before. "
        "Has a held point moved?",
        holds=config.adjustment.datum == "fixed" and datum.excess > _STRAIN,
    )
    update(
        "conditions",
        kind="overdue",
        message="The epoch has no date or no conditions, so its points are not tested.",
        holds=not moment.monitor.history.explained[-1],
    )


def _movements(book: AlarmBook, moment: Moment) -> None:
    monitor, status = moment.monitor, moment.status
    holding = []
    for row in np.flatnonzero(status.moved & ~status.retired).tolist():
        holding += _reports_of(row, moment, book)
    # A report that a doubtful datum can neither confirm nor refute stays as it is.
    pending = monitor.datum.contested & ~status.moved
    names = set(monitor.roster.names[pending].tolist())
    book.update("moved", holding, unknown=lambda point: point in names)


def _reports_of(row: int, moment: Moment, book: AlarmBook) -> list[Condition]:
    """A moved point's first movement, and the changes of its course."""
    monitor, status, name = moment.monitor, moment.status, moment.names[row]
    is_reference = monitor.roster.reference[row]
    what = f"Reference point {name}" if is_reference else f"Point {name}"
    value = float(1e3 * status.size[row])
    size = amount(value, "mm")
    # An open event's value is brought up to date only by an epoch that has the point.
    is_new = name not in book.opened("moved")
    first = Condition(
        name,
        "reference_moved" if is_reference else "moved",
        f"{what} moved {size}.",
        confirmed=bool(status.confirmed[row]),
        value=value if is_new or status.present[row] else None,
        unit="mm",
        then=f"{what} had moved {size} by {moment.epoch}.",
    )
    again = first._replace(
        message=f"{what} changed its course, and is now {size} from its baseline.",
        then=f"{what} changed its course, and was {size} from its baseline in "
        f"{moment.epoch}.",
    )
    reports = [first]
    later = ((monitor.movements.changed, True), (monitor.movements.change, False))
    for change, confirmed in later:
        instance = f" {change.raised[row]}"
        # An accelerating point leaves every straight course, and has its own event.
        is_told = f"{name}\n{instance}" in book.opened("moved")
        if change.open[row] and (is_told or not status.accelerating[row]):
            reports.append(again._replace(confirmed=confirmed, instance=instance))
    return reports


def _accelerations(book: AlarmBook, moment: Moment) -> None:
    status = moment.status
    tested = status.present & ~moment.monitor.datum.contested & ~status.blind
    holding = []
    for row in np.flatnonzero(status.accelerating & tested).tolist():
        name, speed = moment.names[row], moment.speed(row)
        size = amount(speed, "mm a day")
        condition = Condition(
            name,
            "accelerating",
            f"{name} is accelerating, and moves {size}.",
            value=speed,
            unit="mm a day",
            then=f"{name} was found to accelerate in {moment.epoch}, at {size}.",
        )
        holding.append(condition)
    untested = set(moment.monitor.roster.names[~tested].tolist())
    book.update("accelerating", holding, unknown=lambda point: point in untested)
