"""The report's first part: what was found."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from deformcore.network import listing
from deformtasks.alarms.limits import along_and_across
from deformtasks.alarms.state import SiteState
from deformtasks.presentation.summary import (
    cumulative_mm,
    irreversible_mm,
    is_rezeroed,
    unseen_steps,
)
from deformtasks.presentation.views import histories
from deformtasks.presentation.views.catalogue import Views, outlook, standing
from deformtasks.presentation.views.diary import not_yet_applied
from deformtasks.presentation.views.payloads import Frame, SiteOverview
from deformtasks.store.records import Row
from deformtasks.text import counted
from deformtasks.units import AXES

from . import behaviour, charts, site_pictures
from .blocks import MOST_NAMES, Block, Text, Together, number, spaced

_MOST_LINES = 12  # sections, and profiles
_WAYS = {
    "east": ("west", "east"),
    "north": ("south", "north"),
    "along": ("back along its axis", "along its axis"),
    "across": ("across to the left", "across to the right"),
    "height": ("down", "up"),
}


def finding(views: Views, state: SiteState) -> Iterator[Block]:
    """Give the site's state and its main findings in plain words."""
    site = views.site
    yield Text("Finding", "heading")
    yield Text(f"State: {state.level}. {state.headline}", "lead")
    yield from map(Text, not_yet_applied(views.reader))
    yield from _irreversible(site)
    yield from behaviour.moved_sensors(views.reader)
    yield from (Text(each.text) for each in state.findings if each.text)
    if site["followed"] < 2:
        return
    moved = [point for point in site["points"] if point["verdict"] == "moved"]
    moved.sort(key=cumulative_mm, reverse=True)
    if moved:
        first = moved[0]
        since = f"Since {first['zero_epoch'] or site['baseline']}"
        reversible = " That includes what is reversible." if site["fitted"] else ""
        yield Text(
            f"{'In all' if is_rezeroed(first) else since}, {first['point']} has moved "
            f"farthest: {_movement(first)}.{reversible}"
        )
    if pillars := [point for point in moved if point["role"] == "reference"]:
        yield Text(f"Of the reference points, these moved: {_names(pillars)}.")
    if stable := [point for point in site["points"] if standing(point) == "stable"]:
        count = counted(len(stable), "point")
        yield Text(f"No movement was found in {count}. {unseen_steps(stable)}")
    if retired := [point for point in site["points"] if standing(point) == "retired"]:
        yield Text(f"Retired, and no longer watched: {_names(retired)}.")


def _irreversible(site: SiteOverview) -> Iterator[Block]:
    """Lead with the structure's largest irreversible movement, if that was fitted."""
    moved = [
        point
        for point in site["points"]
        if point["verdict"] == "moved" and irreversible_mm(point) is not None
    ]
    if moved:
        first = max(moved, key=lambda p: (p["role"] == "object", irreversible_mm(p)))
        yield Text(
            f"Since {first['zero_epoch']}, {first['point']} has the largest "
            f"irreversible movement: {_movement(first, 'irreversible')}.",
            "lead",
        )


def _names(points: list[Row]) -> str:
    return listing([point["point"] for point in points], MOST_NAMES)


def _movement(point: Row, part: str = "cumulative") -> str:
    """The displacement since the point's first epoch, or its `irreversible` part."""
    values = {axis: point[f"{part}_{axis}_mm"] for axis in AXES}
    length = math.hypot(*(value or 0.0 for value in values.values()))
    if point["axis_deg"] is not None and values["east"] is not None:
        in_plan = np.array([values.pop("east"), values.pop("north")])
        turned = along_and_across(in_plan, point["axis_deg"]).tolist()
        values = dict(zip(("along", "across"), turned)) | values
    parts = [
        f"{abs(value):.1f} mm {_WAYS[axis][value > 0]}"
        for axis, value in values.items()
        if value is not None
    ]
    as_of = "" if point["current"] else f" as of {point['last_epoch']}"
    if len(parts) < 2:
        return "".join(parts) + as_of
    return f"{length:.1f} mm{as_of} ({', '.join(parts)})"


def plan(views: Views) -> Iterator[Block]:
    """Draw the site's plan, its sections and its profiles."""
    site = views.site
    if site["placed_sensors"] and not site["plan"]:
        yield Together(
            [Text("Plan of the sensors", "heading"), site_pictures.sensors_chart(site)]
        )
    if not site["latest"]:
        return
    last = site["followed"] - 1
    frames = views.frames(sorted({round(last * step / 3) for step in (1, 2, 3)}))
    title: list[Block] = [Text("Plan", "heading")]
    if not site["plan"]:
        title.append(Text("No point has a place in plan."))
    for picture in _pictures(site, site["latest"], frames):
        yield Together([*title, *picture])
        title = []
    yield from title


def _pictures(
    site: SiteOverview, latest: Frame, frames: list[Frame]
) -> Iterator[list[Block]]:
    """Each picture, with its caption."""
    if layout := site["plan"]:
        span = f"up to {latest['epoch']}"
        pictures = [(kind, layout["close_up"]) for kind in layout["shows"]]
        if layout["close_up"]:
            pictures.insert(0, (layout["shows"][0], None))
        for kind, box in pictures:
            caption = f"Displacements in plan {span}. "
            times = layout["exaggeration"]
            if kind == "height":
                caption = f"Changes of height {span}: down the page is a settlement. "
                times = layout["height_exaggeration"]
            caption += f"Arrows are {times:g} times too long. {site['zeros']}"
            if layout["is_stretched"]:
                caption += " This long site is drawn far wider than it is."
            if site["followed"] == 1:
                caption = "There is one epoch, so nothing can have moved yet."
            caption += f" {layout['unplaced_note'] or ''}"
            caption += site_pictures.numbers_note(site)
            of_height = kind == "height"
            chart = site_pictures.plan_chart(site, layout, latest, of_height, box)
            yield [chart, Text(caption, "note")]

    def farthest(rows: list[int]) -> float:
        return max(site["points"][row]["d_mm"] or 0.0 for row in rows)

    sections = site["sections"]
    largest = np.argsort([-farthest(line["rows"]) for line in sections])[:_MOST_LINES]
    shown = [sections[place] for place in sorted(largest)]
    for start in range(0, len(shown), 3):
        caption = (
            f"Sections up to {latest['epoch']}. Movement from the grey outline is "
            f"drawn {shown[0]['exaggeration']:g} times too large. {site['zeros']}"
        )
        if len(shown) < len(sections):
            caption += f" Of {len(sections)}, those that moved most are shown."
        caption += site_pictures.numbers_note(site)
        chart = site_pictures.section_chart(site, shown[start : start + 3], latest)
        yield [chart, Text(caption, "note")]
    for line in site["profiles"][:_MOST_LINES]:
        has_moved = any(site["points"][r]["verdict"] == "moved" for r in line["rows"])
        is_in_plan = layout and all(
            layout["x"][row] is not None for row in line["rows"]
        )
        if not is_in_plan or (line["x_title"] and has_moved):
            caption = f"{line['name']}: the change of height. {site['zeros']}"
            caption += site_pictures.numbers_note(site)
            chart = site_pictures.profile_chart(site, line, frames)
            yield [chart, Text(caption, "note")]


def movements(views: Views) -> Iterator[Block]:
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
    points.sort(key=lambda point: (point["level"] != "alarm", -cumulative_mm(point)))
    title: list[Block] = [
        Text("Points that moved or passed a limit", "heading"),
        Text(f"{site['zeros']} {charts.key_to_charts(reader)}", "note"),
    ]
    names = [point["point"] for point in points]
    for point, history in zip(points, histories.point_histories(reader, names, None)):
        label = Text(f"{point['point']}: {_movement(point)}", "label")
        chart = [charts.history_chart(history)] if history["channels"] else []
        yield Together([*title, label, Text(_account(point)), *chart])
        title = []

    title = [Text("Derived quantities", "heading")]
    entries = site["derived"]
    names = [entry["name"] for entry in entries]
    for entry, history in zip(
        entries, histories.derived_histories(reader, names, None)
    ):
        what = f"{entry['name']}: the {entry['kind']} of {listing(entry['points'])}"
        values = [Text(_latest(row)) for row in entry["latest"]]
        chart = [charts.history_chart(history)] if history["channels"] else []
        values = values or [Text("No epoch has all of its points.")]
        yield Together([*title, Text(what, "label"), *values, *chart])
        title = []


def _account(point: Row) -> str:
    sentences = [f"Verdict: {standing(point)}.", point["reason"]]
    if irreversible_mm(point) is not None:
        sentences.append(f"Irreversible: {_movement(point, 'irreversible')}.")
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
    return f"In {row['epoch']}, {spaced(row['quantity'])} is {value.strip()}."
