"""The site's plan, sections and profiles, drawn from the dashboard's payloads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deformtasks.presentation.views.payloads import Frame, Line, Plan, SiteOverview

from . import figures
from .blocks import Picture
from .figures import SIZE, as_text, floats, new_figure, picture_of
from .labels import write_labels
from .plans import PlanDrawing, plan_picture

_MOST_TICKS = 30


def _names(site: SiteOverview) -> list[str]:
    return [point["point"] for point in site["points"]]


def numbers_note(site: SiteOverview) -> str:
    """Explain the numbers that stand for names, if there are any."""
    return figures.numbers_note(_names(site), "list of coordinates")


def plan_chart(
    site: SiteOverview,
    plan: Plan,
    frame: Frame,
    of_height: bool,
    box: list[float] | None,
) -> Picture:
    """Draw one frame as a plan with arrows.

    With `of_height`, the arrows show changes of height, up and down the page. `box` is
    the range of x and then of y, if only a part is shown.
    """
    arrows = np.column_stack([floats(frame["x"]), floats(frame["y"])])
    if of_height:
        heights = floats(frame["height"])
        arrows = np.column_stack([0 * heights, heights])
    drawing = PlanDrawing(
        places=np.column_stack([floats(plan["x"]), floats(plan["y"])]),
        names=_names(site),
        marks=frame["verdicts"],
        ringed=np.array([point["role"] == "reference" for point in site["points"]]),
        exaggeration=plan["height_exaggeration"] if of_height else plan["exaggeration"],
        key_mm=plan["height_key_mm"] if of_height else plan["key_mm"],
        arrows=arrows,
        titles=(plan["x_title"], plan["y_title"]),
        is_stretched=plan["is_stretched"],
        box=box,
    )
    return plan_picture(_with_sensors(drawing, site))


def sensors_chart(site: SiteOverview) -> Picture:
    """Draw the sensors of a site that has no point in plan."""
    none = np.zeros((0, 2))
    drawing = PlanDrawing(none, [], [], np.zeros(0, bool), 1.0, 0.0, none)
    return plan_picture(_with_sensors(drawing, site))


def _with_sensors(drawing: PlanDrawing, site: SiteOverview) -> PlanDrawing:
    sensors = site["placed_sensors"]
    places = np.array([(each["x"], each["y"]) for each in sensors]).reshape(-1, 2)
    return replace(
        drawing,
        places=np.vstack([drawing.places, places]),
        names=[*drawing.names, *(each["name"] for each in sensors)],
        marks=[*drawing.marks, *(each["mark"] for each in sensors)],
        ringed=np.append(drawing.ringed, np.zeros(len(sensors), bool)),
        arrows=np.vstack([drawing.arrows, places * np.nan]),
    )


def profile_chart(site: SiteOverview, line: Line, frames: Sequence[Frame]) -> Picture:
    """Draw the change of height along a profile, in up to three frames."""
    figure = new_figure(2.4)
    axes, x = figure.subplots(), floats(line["x"])
    for frame, style in zip(reversed(frames), ("o-", "s--", "^:")):
        heights = floats(frame["height"])[line["rows"]]
        axes.plot(x, heights, style, ms=3, lw=1, label=as_text(frame["epoch"]))
    every = -(-len(line["rows"]) // _MOST_TICKS)
    labels = figures.labels_of(_names(site))
    names = [as_text(labels[row]) for row in line["rows"][::every]]
    axes.set_xticks(x[::every], names, rotation=45, ha="right")
    axes.plot([x[0], x[0]], [-1, 1], linestyle="none")  # noise must not fill the chart
    axes.set_ylabel("Change of height, mm", size=SIZE)
    figures.add_legend(figure)
    return picture_of(figure)


def section_chart(site: SiteOverview, lines: Sequence[Line], frame: Frame) -> Picture:
    """Draw up to three cross-sections, with their displacements in one frame."""
    figure, labels = new_figure(2.4), figures.labels_of(_names(site))
    to_label = []
    for place, line in enumerate(lines, start=1):
        axes, rows = figure.add_subplot(1, 3, place), line["rows"]
        outline = np.column_stack([floats(line["x"]), floats(line["heights"])])
        moves = np.column_stack([floats(frame["across"]), floats(frame["height"])])
        displaced = outline + line["exaggeration"] / 1e3 * moves[rows]
        axes.plot(*outline.T, "o-", color="#c3cad2", lw=3, ms=4)
        axes.plot(*displaced.T, color="black", lw=0.7)
        marks = [frame["verdicts"][row] for row in rows]
        figures.draw_markers(axes, displaced[:, 0], displaced[:, 1], marks)
        axes.margins(0.25)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_xlabel(line["x_title"] or "", size=SIZE)
        axes.set_ylabel("Height, m", size=SIZE)
        to_label.append(
            (axes, displaced, outline, [labels[row] for row in rows], marks)
        )
    figures.add_legend(figure)
    figures.tidy(figure)
    figure.draw_without_rendering()
    for axes, displaced, outline, names, marks in to_label:
        write_labels(axes, displaced, outline, names, marks, np.ones(len(names), bool))
    return picture_of(figure)
