"""The report's first part: what was found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from reportlab.platypus import Flowable, KeepTogether

from deformcore.network import listing
from deformtasks.alarms.events import OPEN
from deformtasks.alarms.state import SiteState
from deformtasks.presentation.summary import unseen_steps
from deformtasks.presentation.views import histories
from deformtasks.presentation.views.catalogue import Views, outlook, standing
from deformtasks.presentation.views.payloads import Frame, SiteOverview
from deformtasks.store.records import Row
from deformtasks.text import counted

from . import charts
from .typesetting import grid, heading, number, text

_MOST_NAMES = 30
_MOST_LINES = 12  # sections, and profiles
_WAYS = {
    "east": ("west", "east"),
    "north": ("south", "north"),
    "height": ("down", "up"),
}


def finding(site: SiteOverview, state: SiteState) -> Iterator[Flowable]:
    """Give the site's state and its main findings in plain words."""
    yield from heading("Finding")
    yield text(f"State: {state.level}. {state.headline}", "lead")
    yield from (text(each.text) for each in state.findings if each.text)
    if site["followed"] < 2:
        return
    moved = [point for point in site["points"] if standing(point) == "moved"]
    moved.sort(key=lambda point: -point["d_mm"])
    if moved:
        yield text(
            f"Since {moved[0]['zero_epoch'] or site['baseline']}, "
            f"{moved[0]['point']} has moved farthest: "
            f"{_movement(moved[0])}."
        )
    if pillars := [point for point in moved if point["role"] == "reference"]:
        yield text(f"Of the reference points, these moved: {_names(pillars)}.")
    if stable := [point for point in site["points"] if standing(point) == "stable"]:
        count = counted(len(stable), "point")
        yield text(f"No movement was found in {count}. {unseen_steps(stable)}")
    if retired := [point for point in site["points"] if standing(point) == "retired"]:
        yield text(f"Retired, and no longer watched: {_names(retired)}.")


def _names(points: list[Row]) -> str:
    return listing([point["point"] for point in points], _MOST_NAMES)


def _movement(point: Row) -> str:
    parts = [
        f"{abs(value):.1f} mm {ways[value > 0]}"
        for axis, ways in _WAYS.items()
        if (value := point[f"d_{axis}_mm"]) is not None
    ]
    if len(parts) < 2:
        return "".join(parts)
    return f"{point['d_mm']:.1f} mm ({', '.join(parts)})"


def open_alarms(site: SiteOverview) -> Iterator[Flowable]:
    """List the open events, with alarms before warnings."""
    events = [event for event in site["alarms"] if event["state"] in OPEN]
    if not events:
        return
    events.sort(key=lambda event: (event["level"] != "alarm", event["kind"] != "limit"))
    rows = [
        [
            event["level"],
            f"{event['state']} since {event['epoch']}",
            event["message"],
            ": ".join(filter(None, [event["acknowledged_by"], event["note"]])),
        ]
        for event in events
    ]
    yield from heading("Open alarms")
    yield from grid({"Level": 2, "State": 4, "What was seen": 11, "Seen by": 3}, rows)


def plan(views: Views) -> Iterator[Flowable]:
    """Draw the site's plan, its sections and its profiles."""
    site = views.site
    if not site["latest"]:
        return
    last = site["followed"] - 1
    frames = views.frames(sorted({round(last * step / 3) for step in (1, 2, 3)}))
    title = [text("Plan", "heading")]
    if not site["plan"]:
        title.append(text("No point has a place in plan."))
    for picture in _pictures(site, site["latest"], frames):
        yield KeepTogether([*title, *picture])
        title = []
    yield from title


def _pictures(
    site: SiteOverview, latest: Frame, frames: list[Frame]
) -> Iterator[list[Flowable]]:
    """Each picture, with its caption."""
    if layout := site["plan"]:
        span = f"from {site['baseline']} to {latest['epoch']}"
        pictures = [(kind, layout["close_up"]) for kind in layout["shows"]]
        if layout["close_up"]:
            pictures.insert(0, (layout["shows"][0], None))
        for kind, box in pictures:
            caption = f"Displacements in plan {span}. "
            times = layout["exaggeration"]
            if kind == "height":
                caption = f"Changes of height {span}: down the page is a settlement. "
                times = layout["height_exaggeration"]
            caption += f"Arrows are {times:g} times too long."
            if layout["is_stretched"]:
                caption += " This long site is drawn far wider than it is."
            if site["followed"] == 1:
                caption = "There is one epoch, so nothing can have moved yet."
            caption += f" {layout['unplaced_note'] or ''}"
            chart = charts.plan_chart(site, layout, latest, kind == "height", box)
            yield [chart, text(caption, "note")]

    def farthest(rows: list[int]) -> float:
        return max(site["points"][row]["d_mm"] or 0.0 for row in rows)

    sections, span = (
        site["sections"],
        f"from {site['baseline']} to {frames[-1]['epoch']}",
    )
    largest = np.argsort([-farthest(line["rows"]) for line in sections])[:_MOST_LINES]
    shown = [sections[place] for place in sorted(largest)]
    for start in range(0, len(shown), 3):
        caption = (
            f"Sections {span}. Movement from the grey outline is drawn "
            f"{shown[0]['exaggeration']:g} times too large."
        )
        if len(shown) < len(sections):
            caption += f" Of {len(sections)}, those that moved most are shown."
        chart = charts.section_chart(site, shown[start : start + 3], frames[-1])
        yield [chart, text(caption, "note")]
    for line in site["profiles"][:_MOST_LINES]:
        has_moved = any(site["points"][r]["verdict"] == "moved" for r in line["rows"])
        is_in_plan = layout and all(
            layout["x"][row] is not None for row in line["rows"]
        )
        if not is_in_plan or (line["x_title"] and has_moved):
            caption = f"{line['name']}: the change of height since {site['baseline']}."
            yield [charts.profile_chart(site, line, frames), text(caption, "note")]


def movements(views: Views) -> Iterator[Flowable]:
    """Chart each point that moved or passed a limit, and each derived entry."""
    site, reader = views.site, views.reader
    passed = {event["point"] for event in reader.alarms if event["kind"] == "limit"}
    points = [
        point
        for point in site["points"]
        if point["verdict"] == "moved"
        or point["level"] != "ok"
        or point["point"] in passed
    ]
    points.sort(key=lambda point: (point["level"] != "alarm", -(point["d_mm"] or 0.0)))
    title = [
        text("Points that moved or passed a limit", "heading"),
        text(
            "Displacements are since each point's first epoch. Each band holds 95%.",
            "note",
        ),
    ]
    names = [point["point"] for point in points]
    for point, history in zip(points, histories.point_histories(reader, names, None)):
        label = text(
            f"{point['point']}: {_movement(point) or standing(point)}", "label"
        )
        chart = [charts.history_chart(history)] if history["channels"] else []
        yield KeepTogether([*title, label, text(_account(point)), *chart])
        title = []

    title = [text("Derived quantities", "heading")]
    entries = site["derived"]
    names = [entry["name"] for entry in entries]
    for entry, history in zip(
        entries, histories.derived_histories(reader, names, None)
    ):
        label = f"{entry['name']}: the {entry['kind']} of {listing(entry['points'])}"
        values = [text(_latest(row)) for row in entry["latest"]]
        chart = [charts.history_chart(history)] if history["channels"] else []
        shown = [*values, *chart] or [text("No epoch has all of its points.")]
        yield KeepTogether([*title, text(label, "label"), *shown])
        title = []


def _account(point: Row) -> str:
    sentences = [f"Verdict: {standing(point)}.", point["reason"]]
    if point["level"] != "ok":
        sentences.append(f"It is past its {point['level']} limit.")
    return " ".join(filter(None, [*sentences, outlook(point)]))


def _latest(row: Row) -> str:
    amount, sigma = f"{row['value']:.2g}", ""
    if row["sigma"]:  # round to two significant digits of the sigma
        decimals = int(np.clip(1 - np.floor(np.log10(row["sigma"])), 0, 6))
        amount = number(row["value"], decimals)
        sigma = f" ± {number(row['sigma'], decimals)}"
    value = f"{amount}{sigma} {row['unit'] or ''}"
    return f"In {row['epoch']}, {row['quantity']} is {value.strip()}."
