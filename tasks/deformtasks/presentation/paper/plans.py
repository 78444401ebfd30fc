"""Draw points in plan, with arrows, ellipses or sights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea

from deformcore.network import Array
from deformtasks.presentation.views.plan import extent

from .blocks import Picture
from .figures import (
    GREY,
    HAVE_MOVED,
    ORANGE,
    SIZE,
    add_legend,
    draw_markers,
    labels_of,
    new_figure,
    picture_of,
    tidy,
)
from .labels import write_labels

_FEW_POINTS = 40  # up to so many, every point gets its name
_UNREMARKABLE = ("stable", "not significant", "point", "sensor")


@dataclass(frozen=True, eq=False)
class PlanDrawing:
    """What a plan shows. The arrays have a row for each point.

    Attributes
    ----------
    places, names, marks
        The points in metres, or NaN, with their names and their keys of `MARKERS`.
    ringed, ring_means
        A mask of the points that get a ring, and its words in the legend.
    exaggeration, key_mm
        How far arrows and ellipses are enlarged, and the scale bar's length.
    arrows
        Each point's displacement in mm, or NaN.
    ellipses
        Some points' outlines in mm around the tips of their arrows, by row.
    sights
        Pairs of rows to join with a line.
    titles, is_stretched, box
        Those of the axes; whether their scales differ; and their ranges, for a part.
    """

    places: Array
    names: Sequence[str]
    marks: Sequence[str]
    ringed: Array
    exaggeration: float
    key_mm: float
    arrows: Array
    ellipses: dict[int, Array] | None = None
    sights: Sequence[tuple[int, int]] = ()
    ring_means: str = "reference point"
    titles: tuple[str, str] = ("East, m", "North, m")
    is_stretched: bool = False
    box: list[float] | None = None


def plan_picture(drawing: PlanDrawing) -> Picture:
    """Draw a plan."""
    is_crowded = len(drawing.names) > _FEW_POINTS
    figure = new_figure(_height(drawing, is_crowded))
    axes = figure.subplots()
    scale, places = drawing.exaggeration / 1e3, drawing.places
    arrows = scale * drawing.arrows
    tips = places + np.nan_to_num(arrows)
    (x, y), ringed = places.T, drawing.ringed

    sights = [places[list(ends)] for ends in drawing.sights]
    axes.add_collection(LineCollection(sights, colors="#c3cad2", linewidths=0.4))
    axes.plot(*tips.T, linestyle="none")  # room for the tips
    if np.isfinite(arrows).any():
        colours = np.where(np.isin(drawing.marks, HAVE_MOVED), ORANGE, GREY).tolist()
        to_scale = {"angles": "xy", "scale_units": "xy", "scale": 1}
        axes.quiver(x, y, *arrows.T, color=colours, width=0.003, zorder=2, **to_scale)
    for row, outline in (drawing.ellipses or {}).items():
        axes.plot(*(tips[row] + scale * outline).T, color="black", lw=0.5, zorder=4)
    draw_markers(axes, x, y, drawing.marks)
    if ringed.any():
        ring: dict[str, Any] = {
            "ms": 8,
            "mfc": "none",
            "c": GREY,
            "label": drawing.ring_means,
        }
        axes.plot(x[ringed], y[ringed], "o", **ring)

    if drawing.key_mm:
        _draw_key(axes, f"{drawing.key_mm:g} mm", scale * drawing.key_mm)
    axes.margins(0.08, 0.2 if drawing.is_stretched else 0.08)
    if box := drawing.box:
        axes.set(xlim=box[:2], ylim=box[2:])
    if not drawing.is_stretched:
        axes.set_aspect("equal", adjustable="box" if box else "datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.set_xlabel(drawing.titles[0], size=SIZE)
    axes.set_ylabel(drawing.titles[1], size=SIZE)
    add_legend(figure)

    tidy(figure)
    figure.draw_without_rendering()  # this fixes the scale, which the labels need
    important = ~np.isin(drawing.marks, _UNREMARKABLE) | ringed | (not is_crowded)
    write_labels(axes, places, tips, labels_of(drawing.names), drawing.marks, important)
    return picture_of(figure)


def _height(drawing: PlanDrawing, is_crowded: bool) -> float:
    """In inches. Many names need room, and so do ellipses."""
    if drawing.is_stretched:
        return 2.8
    if drawing.box:
        return 4.0
    across, up = extent(drawing.places)
    most = 6.5 if is_crowded or drawing.ellipses else 4.0
    return float(np.clip(1 + 6 * up / (across or 1.0), 2.8, most))


def _draw_key(axes: Any, words: str, length: float) -> None:
    """Draw an upright scale bar beside the plan, where it can hide no point."""
    bar = AuxTransformBox(axes.transData)
    bar.add_artist(Line2D([0, 0], [0, length], color="black", lw=1.5))
    label = TextArea(words, textprops={"size": SIZE})
    both = HPacker(children=[bar, label], align="center", sep=3)
    beside = {"bbox_to_anchor": (1, 0), "bbox_transform": axes.transAxes}
    axes.add_artist(
        AnchoredOffsetbox("lower left", pad=0.1, child=both, frameon=False, **beside)
    )
