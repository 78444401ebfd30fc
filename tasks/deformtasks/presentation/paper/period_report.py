"""The report for a period, such as a week."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from deformcore.network import listing
from deformtasks.alarms.causes import Grounds
from deformtasks.alarms.events import CAUSE, ENDINGS, amount, what_was_seen
from deformtasks.alarms.levels import described
from deformtasks.alarms.limits import along_and_across
from deformtasks.presentation.issued import Issue
from deformtasks.presentation.views import histories
from deformtasks.presentation.views.behaviour import fitted
from deformtasks.presentation.views.period import (
    EventInPeriod,
    PeriodView,
    PointInPeriod,
    Share,
)
from deformtasks.presentation.views.period_behaviour import PeriodBehaviour
from deformtasks.site.limits import LIMIT_LEVELS
from deformtasks.site.sections import ReportSettings
from deformtasks.tables.publication import Period
from deformtasks.text import counted
from deformtasks.units import AXES

from . import behaviour, charts, events
from .blocks import (
    MOST_NAMES,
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
from .period_finding import finding, is_current, passed_limits

_SITE = "the site"


def period_report(view: PeriodView, names: ReportSettings) -> tuple[Document, Issue]:
    """Return the report, and its figures for a comparison with later ones."""
    reader, parts = view.reader, PeriodBehaviour(view)
    issue = _issue(view, parts)
    facts = {"Period": _period(view), "Surveys": counted(len(view.followed), "epoch")}
    if view.followed:
        facts["Surveys"] += f", from {view.followed[0]} to {view.followed[-1]}"
    if reader.sensors:
        readings = sum(course.readings for course in parts.sensors.values())
        facts["Sensors"] = f"{len(parts.sensors)}, with {counted(readings, 'reading')}"
    if stages := list(dict.fromkeys(x.stage for x in view.limits if x.stage)):
        facts["Stage"] = "; ".join(stages)
    blocks = [
        *finding(view, parts, issue),
        place_to_sign(names),
        *_exceedances(view),
        *events.diary(reader, view.entries),
        *behaviour.of_period(parts, fitted(reader)),
        *_points(view),
        *_derived(view),
        *_limits(view),
        *behaviour.charts_of(reader, _with_behaviour(view, parts), view.period),
        *_charts(view),
    ]
    return document_of("Report for a period", reader, names, facts, blocks), issue


def _period(view: PeriodView) -> str:
    (since, until), timezone = view.period, view.reader.timezone
    start = "the start" if since == Period().since else minute(since, timezone)
    if until == Period().until:
        return f"From {start} on"
    return f"From {start} up to, but not including, {minute(until, timezone)}"


def _issue(view: PeriodView, parts: PeriodBehaviour) -> Issue:
    figures: dict[str, list[str]] = defaultdict(list)
    for point, cells in zip(view.points, _point_rows(view).rows):
        figures[point.name] += cells
    for each, cells in zip(view.derived, _derived_rows(view)):
        figures[each.name] += cells
    for cells in behaviour.point_rows(parts) + behaviour.sensor_rows(parts):
        figures[cells[0]] += cells
    for row, fate in view.events:
        value = "" if row["value"] is None else amount(row["value"], row["unit"])
        figures[row["point"] or _SITE].append(f"{row['id']} {fate} {value}")
    manifest = view.reader.manifest
    return Issue(
        made=dt.datetime.now(dt.UTC),
        run=manifest.run,
        figures=figures,
        epochs=len(view.reader.followed.filter(view.up_to_end.holds("time"))),
        grounds=Grounds.of(manifest),
    )


def _exceedances(view: PeriodView) -> Iterator[Block]:
    def cells(event: EventInPeriod) -> list[str]:
        row = event.row
        seen = events.seen_by(view.reader, row)
        return [row["epoch"], what_was_seen(row["message"]), _fate(event), seen]

    titles = ["Raised in", "What was seen", "At the period's end", "Seen by"]
    rows = [[event.row["level"], *cells(event)] for event in passed_limits(view)]
    if rows:
        yield Text("Exceedances", "heading")
        yield Grid(["Level", *titles], rows)
    others = [
        cells(event)
        for event in view.events
        if event.row["kind"] != "limit"
        # A movement's event stays open for good, and would fill every later report.
        and (event.row["kind"] != "moved" or view.was_raised_in_it(event.row))
    ]
    if others:
        yield Text("Other events", "heading")
        yield from titled_list("", titles, others, "alarms")


def _fate(event: EventInPeriod) -> str:
    row = event.row
    if event.fate == "open":
        return "Open"
    if event.fate == "gone":
        _, ended, cause = row["message"].rpartition(f" {CAUSE} ")
        return f"No longer in the results{', as ' + cause if ended else '.'}"
    verb = "Cleared" if row["state"] == "cleared" else "Not borne out"
    why = [ending for ending in ENDINGS if row["message"].endswith(ending)]
    return " ".join([f"{verb} in {row['end_epoch'] or 'a later epoch'}.", *why])


def _share_cells(share: Share | None) -> list[str]:
    if share is None:
        return ["–", ""]
    return [
        f"{share.fraction:.0%}",
        f"{share.what}: {share.value:z.2f} of {share.bound:g}",
    ]


def _point_rows(view: PeriodView) -> Grid:
    values = np.array([point.cumulative for point in view.points]).reshape(-1, 3)
    axes = np.flatnonzero(np.isfinite(values).any(axis=0)).tolist()
    has_limits = any(point.share for point in view.points)
    titles = [
        "Point",
        *(f">Change {AXES[axis]}" for axis in axes),
        *(f">Cumul. {AXES[axis]}" for axis in axes),
        *[">Share", "Of the limit on"] * has_limits,
        "Verdict",
    ]
    rows = [
        [
            point.name + (" (R)" if point.role == "reference" else ""),
            *(number(point.change[axis]) for axis in axes),
            *(number(point.cumulative[axis]) for axis in axes),
            *_share_cells(point.share) * has_limits,
            _verdict(point, view),
        ]
        for point in view.points
    ]
    return Grid(titles, rows)


def _verdict(point: PointInPeriod, view: PeriodView) -> str:
    verdict = point.last["verdict"]
    if is_current(point, view):
        return verdict
    if point.epochs:
        return f"{verdict} in {point.last['epoch']}"
    return "moved, not measured" if verdict == "moved" else "not measured"


def _points(view: PeriodView) -> Iterator[Block]:
    if not view.points:
        return
    note = (
        "All values are in mm, or mm a day for a rate. The change is from the last "
        "reading before the period to the last in it. The cumulative (cumul.) one is "
        "since the point's first epoch. A share is that of the highest level in force "
        "at the last reading. (R) marks a reference point."
    )
    later = [
        f"{point.name} from {point.last['zero_epoch']}"
        for point in view.points
        if point.last["zero_epoch"] not in (None, view.reader.manifest.baseline)
    ]
    if later:
        note += f" These limits count from a later zero: {listing(later, MOST_NAMES)}."
    yield from (Text("Points", "heading"), Text(note, "note"), _point_rows(view))
    yield from titled_list(
        "Along the structure, and across it to the right",
        ["Point", ">Change along", ">Change across", ">Cumul. along", ">Cumul. across"],
        list(_on_own_axes(view)),
    )


def _on_own_axes(view: PeriodView) -> Iterator[list[str]]:
    axes = dict(zip(view.reader.names, view.reader.axis_deg))
    for point in view.points:
        both = np.array([point.change, point.cumulative])
        turned = along_and_across(both, axes[point.name])
        if np.isfinite(turned).any():
            yield [point.name, *map(number, turned.ravel())]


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
            limit.derived
            or listing(limit.sensors or [])
            or ("all" if limit.points == ["*"] else listing(limit.points)),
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
        titles = ["Stage", "On", "Quantity", "From", "Until"]
        yield Text("Limits in force", "heading")
        yield Grid([*titles, *(f">{x.capitalize()}" for x in LIMIT_LEVELS)], rows)


def _with_behaviour(view: PeriodView, parts: PeriodBehaviour) -> list[str]:
    """What passed a limit or had moved, and the two largest irreversible parts."""
    points = sorted(parts.points, key=lambda k: -abs(parts.points[k].irreversible or 0))
    known = list(dict.fromkeys(name for name, _ in points)) + list(parts.sensors)
    marked = [event.row["point"] for event in passed_limits(view)]
    marked += [row["point"] for row, fate in view.events if fate == "open"]
    names = [name for name in marked if name in known] + known[: charts.FEWEST_CHARTS]
    return list(dict.fromkeys(names))


def _charts(view: PeriodView) -> Iterator[Block]:
    """Chart what passed a limit, and the points that came nearest or moved most."""
    reader = view.reader
    measured = [point for point in view.points if point.epochs]
    measured.sort(
        key=lambda p: (p.share.fraction if p.share else 0, np.nansum(p.change**2)),
        reverse=True,
    )
    passed = [event.row["point"] for event in passed_limits(view)]
    passed = [name for name in passed if name not in reader.sensors]
    nearest = [point.name for point in measured[: charts.FEWEST_CHARTS]]
    names = list(dict.fromkeys(passed + nearest))
    shown, cut = charts.most_urgent(names)
    of_points = [name for name in shown if name in reader.names]
    of_derived = [name for name in shown if name not in reader.names]
    note = f"The period is shaded. {charts.key_to_charts(reader)}{cut}"
    title: list[Block] = [Text("Charts", "heading"), Text(note, "note")]
    for history in (
        *histories.point_histories(reader, of_points, view.up_to_end),
        *histories.derived_histories(reader, of_derived, view.up_to_end),
    ):
        if history["channels"]:
            chart = charts.history_chart(history, view.period)
            yield Together([*title, Text(history["name"], "label"), chart])
            title = []
