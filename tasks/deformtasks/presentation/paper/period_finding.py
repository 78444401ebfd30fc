"""The finding of a period's report: what was not measured, and then what was."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from deformcore.network import listing
from deformtasks.alarms.causes import OTHER_READINGS, in_words
from deformtasks.alarms.events import amount
from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.presentation.issued import Issue, earlier_issues
from deformtasks.presentation.views.behaviour import terms_in_words
from deformtasks.presentation.views.diary import not_yet_applied
from deformtasks.presentation.views.period import (
    EventInPeriod,
    PeriodView,
    PointInPeriod,
)
from deformtasks.presentation.views.period_behaviour import PeriodBehaviour
from deformtasks.site.limits import LIMIT_LEVELS
from deformtasks.tables.publication import Period
from deformtasks.text import counted

from . import behaviour, events
from .blocks import MOST_NAMES, Block, Text, minute


def finding(view: PeriodView, parts: PeriodBehaviour, issue: Issue) -> Iterator[Block]:
    """Sum the period up, and say how that differs from earlier reports on it."""
    yield Text("Finding", "heading")
    yield Text(_headline(view, parts), "lead")
    yield from map(Text, not_yet_applied(view.reader))
    yield from (Text(each, "lead") for each in behaviour.largest_irreversible(parts))
    yield from map(Text, _not_measured(view))
    yield from map(Text, behaviour.not_covered(parts))
    yield from map(Text, _found(view))
    yield from map(Text, _of_sensors(view, parts))
    yield from map(Text, _since_earlier_issues(view, issue))


def passed_limits(view: PeriodView) -> list[EventInPeriod]:
    """Return the period's events of limits, the most urgent first."""
    passed = [event for event in view.events if event.row["kind"] == "limit"]
    return sorted(passed, key=lambda event: events.urgency(event.row))


def _headline(view: PeriodView, of_sensors: PeriodBehaviour) -> str:
    parts, count = [], counted(len(view.points), "point")
    read = sum(course.readings > 0 for course in of_sensors.sensors.values())
    if not (view.followed or read):
        parts.append("nothing was measured")
    elif view.points and not view.followed:
        parts.append("no survey was made")
    elif missing := sum(not is_current(point, view) for point in view.points):
        parts.append(f"{missing} of {count} not in the last epoch")
    if silent := len(of_sensors.sensors) - read:
        parts.append(f"{silent} of {counted(read + silent, 'sensor')} not read")
    if view.longest_gap or _in_part(view) or _fell_silent(view):
        parts.append("the readings have gaps")
    if not view.limits:
        parts.append("no limit was in force")
    elif view.without_limit:
        parts.append("some points had no limit for a time")
    passed = list(_passed(view))
    if (view.followed or read) and view.limits and not passed:
        passed = ["no reading passed a limit in force"]
    parts += passed
    if any(
        row["kind"] == "accelerating" for row, fate in view.events if fate == "open"
    ):
        parts.append("a movement is accelerating")
    return f"In this period: {'; '.join(parts)}."


def _passed(view: PeriodView) -> Iterator[str]:
    """Name each point at its highest open level, and at any higher one it reached."""
    wordings = {
        "open": "past the {} limit at its end",
        "ended": "past the {} limit for a time",
        "gone": "had an event at the {} level that the results no longer have",
    }
    highest: dict[str, int] = {}
    for fate, wording in wordings.items():
        by_level = defaultdict(list)
        for row, own_fate in passed_limits(view):
            rank = LIMIT_LEVELS.index(row["level"])
            # An event that the first epoch ends belongs to the time before.
            is_past = fate == "ended" and row["end_epoch"] in view.followed[:1]
            if (
                own_fate == fate
                and not is_past
                and rank > highest.get(row["point"], -1)
            ):
                highest[row["point"]] = rank
                by_level[row["level"]].append(row["point"])
        for level, names in by_level.items():
            yield f"{listing(names, 4)} {wording.format(level)}"


def _fell_silent(view: PeriodView) -> list[str]:
    """The sensors that were silent for some of the period."""
    names = (
        row["point"]
        for row, fate in view.events
        if row["kind"] in ("not_observed", "overdue") and fate != "gone"
    )
    return [name for name in dict.fromkeys(names) if name in view.reader.sensors]


def _of_sensors(view: PeriodView, parts: PeriodBehaviour) -> Iterator[str]:
    opened = [row for row, fate in view.events if fate == "open"]
    moved = {row["point"] for row in opened if row["kind"] == "moved"}
    sizes = []
    for name in (each for each in parts.sensors if each in moved):
        part, unit = parts.sensors[name].irreversible, view.reader.sensors[name]["unit"]
        sizes.append(name if part is None else f"{name} ({amount(part, unit)})")
    if sizes:
        yield (
            "Sensors found to have moved by then, with their irreversible parts: "
            f"{listing(sizes, MOST_NAMES)}."
        )
    if shares := [(share, name) for name, share in parts.shares.items() if share]:
        share, name = max(shares)
        yield (
            f"Of the sensors, {name} ends with the largest share of its highest limit: "
            f"{share.fraction:.0%}."
        )


def _in_part(view: PeriodView) -> list[str]:
    """The points that have a coordinate which the period did not measure."""
    return [
        point.name
        for point in view.points
        if point.epochs
        and (np.isnan(point.change) & np.isfinite(point.cumulative)).any()
    ]


def is_current(point: PointInPeriod, view: PeriodView) -> bool:
    """Return whether the period's last epoch has a point."""
    return point.last["epoch"] in view.followed[-1:]


def _not_measured(view: PeriodView) -> Iterator[str]:
    """Say what was not measured, not read or not tested."""
    reader, until = view.reader, view.period.until
    if Period().until > until > dt.datetime.fromisoformat(reader.manifest.created):
        yield "These results were computed before the period's end. More may follow."
    if gap := view.longest_gap:
        start, end = (minute(time, reader.timezone) for time in gap)
        yield f"Nothing was measured between {start} and {end}."
    if silent := listing(_fell_silent(view), MOST_NAMES):
        yield f"Sensors that were silent for a time: {silent}."
    if in_part := listing(_in_part(view), MOST_NAMES):
        yield f"Read only in plan or only in height, so not fully checked: {in_part}."
    if view.limits and view.without_limit:
        names = listing(view.without_limit, MOST_NAMES)
        yield f"In some or all of these epochs, no limit was in force for {names}."
    by_epoch = defaultdict(list)
    for point in view.points:
        if not point.epochs:
            by_epoch[point.last["epoch"]].append(point.name)
    for epoch, missing in by_epoch.items():
        yield f"Not measured since {epoch}: {listing(missing, MOST_NAMES)}."
    if partly := [
        f"{point.name} ({point.epochs}, last in {point.last['epoch']})"
        for point in view.points
        if 0 < point.epochs < len(view.followed)
    ]:
        yield (
            f"In only some of the {len(view.followed)} epochs: "
            f"{listing(partly, MOST_NAMES)}."
        )
    unused = [row for row in view.epochs if row["status"] != "adjusted"]
    for row in unused[:3]:
        yield f"The epoch {row['epoch']} is not used: {row['message'].rstrip('.')}."
    if unused[3:]:
        yield f"Nor are these: {listing([row['epoch'] for row in unused[3:]])}."
    if refused := _refused_files(view):
        yield f"Not read, in whole or in part: {listing(refused, MOST_NAMES)}."
    if any(row["kind"] == "datum" for row, fate in view.events if fate != "gone"):
        yield (
            "The reference points were in doubt for a time, so displacements may be "
            "their own, and limits may have gone unchecked."
        )
    for finding in reader.manifest.findings or []:
        if finding.kind == "idle_limits":
            yield f"In the latest epoch: {finding.text}"
    if undecided := _with_verdict(view, "undecided"):
        yield f"Whether these moved is undecided: {listing(undecided, MOST_NAMES)}."


def _refused_files(view: PeriodView) -> list[str]:
    """The refused files, except those whose names date them after the period."""
    manifest, names = view.reader.manifest, []
    for name in dict.fromkeys(e.file for e in manifest.set_aside if e.file):
        try:
            stamp = find_date(name, view.reader.timezone)
        except InputError:
            stamp = None
        is_log = manifest.is_of_a_log and stamp and stamp.time < view.period.until
        if stamp is None or is_log or view.period.has(stamp.time):
            names.append(name)
    return names


def _with_verdict(view: PeriodView, verdict: str) -> list[str]:
    return [p.name for p in view.points if p.epochs and p.last["verdict"] == verdict]


def _found(view: PeriodView) -> Iterator[str]:
    measured = [point for point in view.points if point.epochs]
    if not measured:
        return
    most = max(measured, key=lambda point: np.nansum(point.change**2))
    size = np.sqrt(np.nansum(most.change**2))
    season = ", with what the conditions explain" if terms_in_words(view.reader) else ""
    yield f"The largest change in the period is {size:.1f} mm, at {most.name}{season}."
    shares = [(each.share, each.name) for each in measured if each.share]
    shares += [(each.share, each.name) for each in view.derived if each.share]
    if shares:
        share, name = max(shares)
        yield f"The largest share of a limit is {share.fraction:.0%}, at {name}."
    moved = [point.name for point in view.points if point.last["verdict"] == "moved"]
    if moved:
        yield f"Found to have moved by then: {listing(moved, MOST_NAMES)}."


def _since_earlier_issues(view: PeriodView, now: Issue) -> Iterator[str]:
    earlier = earlier_issues(view.reader.publication.root, view.period)
    if earlier and all(then.figures == now.figures for then in earlier):
        yield "This report was made before, with the same numbers."
        return
    for then in earlier:
        which = (
            f"the report of {minute(then.made, view.reader.timezone)} (run {then.run})"
        )
        changed = [
            name
            for name in now.figures | then.figures
            if now.figures.get(name) != then.figures.get(name)
        ]
        if not changed:
            yield f"The numbers are those of {which}."
            continue
        differences = [
            each
            for each in now.grounds.since(then.grounds)
            if not each.entry or view.up_to_end.has(each.entry.time)
        ]
        causes = [in_words(differences)] if differences else []
        if now.epochs != then.epochs:
            causes.append(
                f"the epochs in use up to the period's end went from {then.epochs} to "
                f"{now.epochs}"
            )
        cause = ", and ".join(causes) or (
            f"{OTHER_READINGS}, or later ones have dated a movement back"
        )
        yield (
            f"Since {which}, {cause}. That has changed "
            f"the numbers of {listing(changed)}."
        )
