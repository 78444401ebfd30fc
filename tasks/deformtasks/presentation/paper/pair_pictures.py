"""One pair's displacements, with their confidence ellipses and intervals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from deformcore import Comparison
from deformtasks.presentation.views.plan import (
    Ellipses,
    exaggeration_for,
    extent,
    key_length,
)
from deformtasks.presentation.views.recomputed import RecomputedPair

from . import figures
from .blocks import Block, Picture, Text, Together
from .plans import PlanDrawing, plan_picture

_MOST_TICKS = 50


def pair_pictures(pair: RecomputedPair) -> Iterator[Block]:
    """Draw a plan if the pair has displacements in plan, and a chart of its heights."""
    result = pair.result
    level = f"{100 * (1 - pair.criteria.alpha):g}%"
    numbers = figures.numbers_note(result.names, "table above")
    if np.isfinite(result.displacement[:, 0]).any():
        drawing = _plan(pair)
        caption = (
            f"The displacements, each with its {level} confidence ellipse around its "
            f"tip. Both are drawn {drawing.exaggeration:g} times too large.{numbers}"
        )
        yield Together([plan_picture(drawing), Text(caption, "note")])
    if np.isfinite(result.displacement[:, 2]).any():
        caption = f"The changes of height, with their {level} intervals."
        caption += f" The markers are those of the whole displacement.{numbers}"
        yield Together([_heights(result), Text(caption, "note")])


def _marks(result: Comparison) -> list[str]:
    words = np.array(["not tested", "not significant", "significant", "significant"])
    return words[result.points.zone].tolist()


def _plan(pair: RecomputedPair) -> PlanDrawing:
    result, tests = pair.result, pair.result.points
    row_of = {name: row for row, name in enumerate(pair.later.names)}
    places = pair.later.coordinates[[row_of[name] for name in result.names], :2]
    arrows = 1e3 * result.displacement[:, :2]
    axes = 1e3 * tests.ellipse_a, 1e3 * tests.ellipse_b
    shapes = np.column_stack([*axes, np.degrees(tests.ellipse_azimuth)])
    ellipses = Ellipses(*pair.epochs, shapes)
    size = np.nanmax(extent(places))
    # Large ellipses must fit as well as long arrows.
    radii = np.column_stack([2 * axes[0], 0 * axes[0]])
    exaggeration = min(
        exaggeration_for(places, arrows, size),
        exaggeration_for(0 * places, radii, size),
    )
    return PlanDrawing(
        places=places,
        names=result.names,
        marks=_marks(result),
        ringed=result.in_datum,
        ring_means="in the datum",
        exaggeration=exaggeration,
        key_mm=key_length(arrows),
        arrows=arrows,
        ellipses=ellipses.outlines(corners=40),
    )


def _heights(result: Comparison) -> Picture:
    rows = np.flatnonzero(np.isfinite(result.displacement[:, 2]))
    x, heights = np.arange(len(rows)), 1e3 * result.displacement[rows, 2]
    reach = 1e3 * (result.points.t_critical * result.points.sigma[:, 2])[rows]
    figure = figures.new_figure(2.4)
    axes = figure.subplots()
    axes.axhline(0, color="black", lw=0.5)
    axes.vlines(x, heights - reach, heights + reach, color=figures.GREY, lw=0.8)
    figures.draw_markers(axes, x, heights, np.array(_marks(result))[rows].tolist())
    labels, every = figures.labels_of(result.names), -(-len(rows) // _MOST_TICKS)
    names = [figures.as_text(labels[row]) for row in rows[::every]]
    axes.set_xticks(x[::every], names, rotation=90)
    axes.set_ylabel("Change of height, mm", size=figures.SIZE)
    figures.add_legend(figure)
    return figures.picture_of(figure)
