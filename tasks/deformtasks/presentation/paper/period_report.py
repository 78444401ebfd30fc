"""The report for a period, such as a week."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from deformcore.network import listing
from deformtasks.alarms.causes import Grounds, in_words
from deformtasks.alarms.events import ENDINGS, what_was_seen
from deformtasks.alarms.watching import described
from deformtasks.dates import find_date
from deformtasks.errors import InputError
from deformtasks.presentation.issued import Issue, earlier_issues
from deformtasks.presentation.views import histories
from deformtasks.presentation.views.diary import not_yet_applied
from deformtasks.presentation.views.period import EventInPeriod, PeriodView, Share
from deformtasks.site.limits import LIMIT_LEVELS
from deformtasks.site.sections import ReportSettings
from deformtasks.tables.publication import Period
from deformtasks.text import counted
from deformtasks.units import AXES

from . import charts, events
from .blocks import (
    Block,
    Document,
    Grid,
    Text,
    Together,
    minute,
    number,
    spaced,
    titled_list,
)
from .front import document_of, place_to_sign

_MOST_NAMES = 30
_FEWEST_CHARTS, _MOST_CHARTS = 2, 12
_SITE = "the site"


def period_report(view: PeriodView, names: ReportSettings) -> tuple[Document, Issue]:
    """Return the report, and its figures for a comparison with later ones."""
    reader, issue = view.reader, _issue(view)
    facts = {"Period": _period(view), "Surveys": counted(len(view.followed), "epoch")}
    if view.followed:
        facts["Surveys"] += f", from {view.followed[0]} to {view.followed[-1]}"
    if stages := list(dict.fromkeys(x.stage for x in view.limits if x.stage)):
        facts["Stage"] = "; ".join(stages)
    blocks = [
        Text("Finding", "heading"),
        Text(_headline(view), "lead"),
        *map(Text, not_yet_applied(reader)),
        *map(Text, _not_measured(view)),
        *map(Text, _found(view)),
        *map(Text, _since_earlier_issues(view, issue)),
        place_to_sign(names),
        *_exceedances(view),
        *events.diary(reader, view.entries),
        *_points(view),
        *_derived(view),
        *_limits(view),
        *_charts(view),
    ]
    return document_of("Report for a period", reader, names, facts, blocks), issue


def _period(view: PeriodView) -> str:
    (since, until), timezone = view.period, view.reader.timezone
    start = "the start" if since == Period().since else minute(since, timezone)
    if until == Period().until:
        return f"From {start} on"
    return f"From {start} up to, but not including, {minute(until, timezone)}"


def _passed(view: PeriodView) -> list[EventInPeriod]:
    passed = [event for event in view.events if event.row["kind"] == "limit"]
    return sorted(passed, key=lambda event: events.urgency(event.row))


def _headline(view: PeriodView) -> str:
    parts = []
    missing = [point for point in view.points if not point.epochs]
    if not view.followed:
        parts.append("nothing was measured")
    elif missing:
        parts.append(
            f"{len(missing)} of {counted(len(view.points), 'point')} not measured"
        )
    highest: dict[str, str] = {}
    for row, fate in _passed(view):
        if fate == "open":
            highest.setdefault(row["point"], row["level"])
    for level in reversed(LIMIT_LEVELS):
        if count := list(highest.values()).count(level):
            parts.append(f"{count} past the {level} limit at the period's end")
    if _passed(view) and not highest:
        parts.append("limits were passed, but none still was at the period's end")
    elif not view.limits:
        parts.append("no limit was in force")
    elif view.followed and not highest:
        parts.append("no reading passed a limit")
    words = "; ".join(parts)
    return f"{words[0].upper()}{words[1:]}."


def _not_measured(view: PeriodView) -> Iterator[str]:
    """Say what was not measured, not read or not tested."""
    reader, until = view.reader, view.period.until
    if Period().until > until > dt.datetime.fromisoformat(reader.manifest.created):
        yield "These results were computed before the period's end. More may follow."
    by_epoch = defaultdict(list)
    for point in view.points:
        if not point.epochs:
            by_epoch[point.last["epoch"]].append(point.name)
    for epoch, missing in by_epoch.items():
        yield f"Not measured since {epoch}: {listing(missing, _MOST_NAMES)}."
    if partly := [
        f"{point.name} ({point.epochs}, last in {point.last['epoch']})"
        for point in view.points
        if 0 < point.epochs < len(view.followed)
    ]:
        yield (
            f"In only some of the {len(view.followed)} epochs: "
            f"{listing(partly, _MOST_NAMES)}."
        )
    unused = [row for row in view.epochs if row["status"] != "adjusted"]
    for row in unused[:3]:
        yield f"The epoch {row['epoch']} is not used: {row['message'].rstrip('.')}."
    if unused[3:]:
        yield f"Nor are these: {listing([row['epoch'] for row in unused[3:]])}."
    if refused := _refused_files(view):
        yield f"Not read, in whole or in part: {listing(refused, _MOST_NAMES)}."
    if any(row["kind"] == "datum" for row, fate in view.events if fate != "gone"):
        yield (
            "The reference points were in doubt for a time, so displacements may be "
            "their own, and limits may have gone unchecked."
        )
    if undecided := _with_verdict(view, "undecided"):
        yield f"Whether these moved is undecided: {listing(undecided, _MOST_NAMES)}."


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
    yield f"The largest change in the period is {size:.1f} mm, at {most.name}."
    shares = [(each.share, each.name) for each in measured if each.share]
    shares += [(each.share, each.name) for each in view.derived if each.share]
    if shares:
        share, name = max(shares)
        yield f"The largest share of a limit is {share.fraction:.0%}, at {name}."
    moved = [point.name for point in view.points if point.last["verdict"] == "moved"]
    if moved:
        yield f"Found to have moved by then: {listing(moved, _MOST_NAMES)}."


def _issue(view: PeriodView) -> Issue:
    figures = defaultdict(list)
    for point, cells in zip(view.points, _point_rows(view).rows):
        figures[point.name] += cells
    for each, cells in zip(view.derived, _derived_rows(view)):
        figures[each.name] += cells
    for row, fate in view.events:
        figures[row["point"] or _SITE].append(f"{row['id']} {fate}")
    manifest = view.reader.manifest
    return Issue(
        made=dt.datetime.now(dt.UTC),
        run=manifest.run,
        figures=figures,
        epochs=len(view.reader.followed.filter(view.up_to_end.holds("time"))),
        grounds=Grounds.of(manifest),
    )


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
            if not each.time or each.time < view.period.until
        ]
        causes = [in_words(differences)] if differences else []
        if now.epochs != then.epochs:
            causes.append(
                f"the epochs in use up to the period's end went from {then.epochs} to "
                f"{now.epochs}"
            )
        yield (
            f"Since {which}, {', and '.join(causes) or in_words([])}. That has changed "
            f"the numbers of {listing(changed)}."
        )


def _exceedances(view: PeriodView) -> Iterator[Block]:
    def cells(event: EventInPeriod) -> list[str]:
        row = event.row
        seen = events.seen_by(view.reader, row) or "nobody"
        return [row["epoch"], what_was_seen(row["message"]), _fate(event), seen]

    titles = ["Raised in", "What was seen", "At the period's end", "Seen by"]
    rows = [[event.row["level"], *cells(event)] for event in _passed(view)]
    if rows:
        yield Text("Exceedances", "heading")
        yield Grid(["Level", *titles], rows)
    others = [
        cells(event)
        for event in view.events
        if event.row["kind"] != "limit" and view.was_raised_in_it(event.row)
    ]
    if others:
        yield Text("Other events", "heading")
        yield from titled_list("", titles, others, "alarms")


def _fate(event: EventInPeriod) -> str:
    row = event.row
    if event.fate == "open":
        return "Open"
    if event.fate == "gone":
        _, ended, cause = row["message"].rpartition(" Ended as ")
        return f"No longer in the results{', as ' + cause if ended else '.'}"
    verb = "Cleared" if row["state"] == "cleared" else "Not borne out"
    why = [ending for ending in ENDINGS if row["message"].endswith(ending)]
    return " ".join([f"{verb} in {row['end_epoch'] or 'a later epoch'}.", *why])


def _share_cells(share: Share | None) -> list[str]:
    if share is None:
        return ["–", ""]
    return [
        f"{share.fraction:.0%}",
        f"{share.what} {share.value:z.2f} of {share.bound:g}",
    ]


def _point_rows(view: PeriodView) -> Grid:
    values = np.array([point.cumulative for point in view.points]).reshape(-1, 3)
    axes = np.flatnonzero(np.isfinite(values).any(axis=0)).tolist()
    titles = [
        "Point",
        *(f">Change {AXES[axis]}" for axis in axes),
        *(f">In all {AXES[axis]}" for axis in axes),
        *(">Share", "Of the limit on", "Verdict"),
    ]
    rows = [
        [
            point.name + (" (R)" if point.role == "reference" else ""),
            *(number(point.change[axis]) for axis in axes),
            *(number(point.cumulative[axis]) for axis in axes),
            *_share_cells(point.share),
            point.last["verdict"] if point.epochs else "not measured",
        ]
        for point in view.points
    ]
    return Grid(titles, rows)


def _points(view: PeriodView) -> Iterator[Block]:
    if not view.points:
        return
    note = (
        "All values are in mm, or mm a day for a rate. The change is from the last "
        "reading before the period to the last in it. “In all” is the cumulative "
        "displacement, since the point's first epoch. The share is that of the highest "
        "level in force at the last reading. (R) marks a reference point."
    )
    later = [
        f"{point.name} from {point.last['zero_epoch']}"
        for point in view.points
        if point.last["zero_epoch"] not in (None, view.reader.manifest.baseline)
    ]
    if later:
        note += f" These limits count from a later zero: {listing(later, _MOST_NAMES)}."
    yield from (Text("Points", "heading"), Text(note, "note"), _point_rows(view))


def _derived_rows(view: PeriodView) -> list[list[str]]:
    return [
        [
            each.name,
            spaced(each.quantity),
            number(each.change, 3),
            number(each.value, 3),
            each.unit,
            f"{each.share.fraction:.0%} of {each.share.bound:g}" if each.share else "–",
        ]
        for each in view.derived
    ]


def _derived(view: PeriodView) -> Iterator[Block]:
    if view.derived:
        yield Text("Derived quantities", "heading")
        titles = ["Name", "Quantity", ">Change", ">Last value", "Unit", ">Share"]
        yield Grid(titles, _derived_rows(view))


def _limits(view: PeriodView) -> Iterator[Block]:
    rows = [
        [
            limit.stage or "",
            limit.derived or listing(limit.points).replace("*", "…"),
            spaced(described(limit)) if limit.derived else described(limit),
            limit.since or "",
            limit.until or "",
            *(
                f"{limit.bounds[x]:g}" if x in limit.bounds else "–"
                for x in LIMIT_LEVELS
            ),
        ]
        for limit in view.limits
    ]
    if rows:
        titles = ["Stage", "Points", "Quantity", "From", "Until"]
        yield Text("Limits in force", "heading")
        yield Grid([*titles, *(f">{x.capitalize()}" for x in LIMIT_LEVELS)], rows)


def _charts(view: PeriodView) -> Iterator[Block]:
    """Chart what passed a limit, and else the points that came nearest or moved most."""
    reader = view.reader
    measured = [point for point in view.points if point.epochs]
    measured.sort(
        key=lambda p: (p.share.fraction if p.share else 0, np.nansum(p.change**2)),
        reverse=True,
    )
    passed = [event.row["point"] for event in _passed(view)]
    nearest = [point.name for point in measured[:_FEWEST_CHARTS]]
    names = list(dict.fromkeys(passed + nearest))
    shown = names[:_MOST_CHARTS]
    of_points = [name for name in shown if name in reader.names]
    of_derived = [name for name in shown if name not in reader.names]
    note = f"The period is shaded. {charts.key_to_charts(reader)}"
    if len(shown) < len(names):
        note += f" Of {len(names)} charts, the {len(shown)} most urgent are shown."
    title: list[Block] = [Text("Charts", "heading"), Text(note, "note")]
    for history in (
        *histories.point_histories(reader, of_points, view.up_to_end),
        *histories.derived_histories(reader, of_derived, view.up_to_end),
    ):
        if history["channels"]:
            chart = charts.history_chart(history, view.period)
            yield Together([*title, Text(history["name"], "label"), chart])
            title = []
