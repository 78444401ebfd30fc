"""Raise, confirm and close events after each epoch of the series."""

from __future__ import annotations

import numpy as np

from deformtasks.site.config import Config, Limit

from .events import RETIRED, REZEROED, AlarmBook, Condition, amount, subject_of
from .levels import LevelCheck, topic_of
from .limits import Moment, pair_key, values_of

_STRAIN = 4.0  # times the usual variance


def watch(book: AlarmBook, moment: Moment, config: Config) -> None:
    """Update the events in `book` for one epoch."""
    book.turn_to(moment.epoch, moment.number)
    retired = {moment.names[row] for row in np.flatnonzero(moment.result.retired)}
    for topic in ("moved", "accelerating", "missed"):
        book.close_all_of(topic, retired, RETIRED)
    _movements(book, moment, config.alarms.movement)
    _absences(book, moment, config.alarms.missed_epochs)
    _site_conditions(book, moment, config)
    _limits(book, moment, config, retired)
    _accelerations(book, moment)


def _limits(book: AlarmBook, moment: Moment, config: Config, retired: set[str]) -> None:
    when = moment.time, config.input.timezone
    limits = config.limits_on_points.items()
    for index, limit in limits:
        if limit.has_ended(*when):
            book.end_limit(index, [topic_of(limit, level) for level in limit.bounds])
    for index, limit in limits:
        if not limit.is_in_force(*when):
            continue
        # A point that is past a new stage's limit must not wait for its next reading.
        measured = values_of(limit, moment, with_missed=not book.has_begun(index))
        if measured:
            book.begin_limit(index)
        rezeroed = _rezeroed(limit, moment)
        for level in limit.bounds:
            topic = topic_of(limit, level)
            book.close_all_of(topic, rezeroed, REZEROED)
            if measured:
                check, opened = LevelCheck(limit, level, measured), book.opened(topic)
                for row, subject in enumerate(measured.subjects):
                    if check.crossed.passed[row] or subject in opened:
                        check.apply(book, row)
            if limit.derived is None:  # a derived entry's other points may still move
                book.close_all_of(topic, retired, RETIRED)


def _rezeroed(limit: Limit, moment: Moment) -> set[str]:
    """The points whose value under this limit starts again in this epoch."""
    if limit.derived or limit.quantity in ("rate", "velocity"):
        return set()
    if limit.quantity == "difference":
        return {limit.points[0]} if pair_key(limit) in moment.restarted else set()
    is_zero = moment.result.zero_epoch == moment.number
    return {moment.names[row] for row in np.flatnonzero(is_zero)}


def _absences(book: AlarmBook, moment: Moment, missed_epochs: int) -> None:
    result = moment.result
    absent = []
    for row in np.flatnonzero((result.missed >= missed_epochs) & ~result.retired):
        name, missed = moment.names[row], int(result.missed[row])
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

    result = moment.result
    doubt = (
        f"The datum is not verified ({result.datum_status}), "
        "so displacements may be the pillars' own."
    )
    if result.is_untied:
        doubt += " With too few of them measured, no single point's limit is checked."
    update(
        "datum",
        kind="datum",
        message=doubt,
        holds=result.datum_status != "verified"
        and (result.datum_is_searched or result.is_untied),
    )
    update(
        "strain",
        kind="datum",
        message=f"The epoch fits {result.excess:.0f} times worse than those before. "
        "Has a held point moved?",
        holds=config.adjustment.datum == "fixed" and result.excess > _STRAIN,
    )
    update(
        "conditions",
        kind="overdue",
        message="The epoch has no date or no conditions, so its points are not tested.",
        holds=not result.is_explained,
    )


def _movements(book: AlarmBook, moment: Moment, wanted: str) -> None:
    result = moment.result
    holding = []
    for row in np.flatnonzero(result.moved & ~result.retired).tolist():
        first, *later = _reports_of(row, moment, book)
        if result.reference[row] or wanted == "all":
            holding += [first, *later]
        elif wanted == "first":
            holding.append(first)
    if result.is_automatic:  # wait for the next cycle: it refutes most first reports
        told = book.opened("moved")
        holding = [c for c in holding if c.confirmed or subject_of(c) in told]
    # Keep an event open if a doubtful datum can neither confirm nor refute it.
    pending = {
        moment.names[row] for row in np.flatnonzero(result.contested & ~result.moved)
    }
    book.update("moved", holding, unknown=lambda point: point in pending)


def _reports_of(row: int, moment: Moment, book: AlarmBook) -> list[Condition]:
    """The conditions for a point's first movement and for each later change."""
    result, name = moment.result, moment.names[row]
    what = f"Reference point {name}" if result.reference[row] else f"Point {name}"
    value = float(1e3 * result.cumulative_size[row])
    size = amount(value, "mm")
    lasting = moment.irreversible[row]
    if np.isfinite(lasting).any() and result.zero_epoch[row] == result.first_epoch[row]:
        value = float(np.sqrt(np.nansum(lasting**2)))
        size = f"{amount(value, 'mm')} (irreversible)"
    # An open event's value is brought up to date only by an epoch that has the point.
    is_new = name not in book.opened("moved")
    now, then = f"moved {size}", f"had moved {size}"
    if is_new and result.has_returned[row]:
        now, then = f"moved and came back to {size}", "had moved and come back"
    first = Condition(
        name,
        "reference_moved" if result.reference[row] else "moved",
        f"{what} {now}.",
        confirmed=bool(result.confirmed[row]),
        value=value if is_new or result.present[row] else None,
        unit="mm",
        then=f"{what} {then} by {moment.epoch}.",
        first_seen=int(result.raised[row]) if result.is_automatic else None,
    )
    reports = [first]
    for change in result.changes(row):
        again = first._replace(
            message=f"{what} changed its course, and is now {size} from its baseline.",
            then=f"{what} changed its course, and was {size} from its baseline in "
            f"{moment.epoch}.",
            confirmed=change.confirmed,
            instance=f" {change.raised}",
            first_seen=change.raised if result.is_automatic else None,
        )
        # An accelerating point changes its course all the time, and has its own event.
        if subject_of(again) in book.opened("moved") or not result.accelerating[row]:
            reports.append(again)
    return reports


def _accelerations(book: AlarmBook, moment: Moment) -> None:
    result = moment.result
    tested = result.present & ~result.contested & (not result.is_untied)
    holding = []
    for row in np.flatnonzero(result.accelerating & tested).tolist():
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
    untested = {moment.names[row] for row in np.flatnonzero(~tested)}
    book.update("accelerating", holding, unknown=lambda point: point in untested)
