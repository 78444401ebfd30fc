"""What the reports' pictures share: their size, colours, markers and names."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from deformcore.network import Array

from .blocks import Picture
from .fonts import is_drawable
from .typesetting import WIDTH

BLUE, ORANGE, PURPLE, GREY = "#0b5cad", "#c2410c", "#5b4a9e", "#7b8794"
SIZE = 7  # of the font, in points
POINTS_AN_INCH = 72
LONGEST_LABEL = 14

_OF_STABLE: dict[str, Any] = {"marker": "o", "color": BLUE, "fillstyle": "none"}
_OF_MOVED: dict[str, Any] = {"marker": "D", "color": ORANGE}
_OF_UNDECIDED: dict[str, Any] = {"marker": "s", "color": PURPLE, "fillstyle": "none"}
# The markers differ in shape, and not only in colour.
MARKERS = {
    "stable": _OF_STABLE,
    "moved": _OF_MOVED,
    "moved, not measured": _OF_MOVED | {"fillstyle": "none"},
    "undecided": _OF_UNDECIDED,
    "not measured": {"marker": "x", "color": PURPLE},
    "retired": {"marker": "_", "color": GREY},
    "sensor": {"marker": "^", "color": BLUE, "fillstyle": "none"},
    "sensor, moved": {"marker": "^", "color": ORANGE},
    "sensor, in doubt": {"marker": "v", "color": PURPLE, "fillstyle": "none"},
    # Those of one epoch, and of one pair:
    "point": _OF_STABLE,
    "not significant": _OF_STABLE,
    "significant": _OF_MOVED,
    "not tested": _OF_UNDECIDED,
}
HAVE_MOVED = ("moved", "moved, not measured", "significant", "sensor, moved")


def new_figure(height: float) -> Figure:
    """Return a figure as wide as the text, and `height` inches high."""
    return Figure(figsize=(WIDTH / POINTS_AN_INCH, height), layout="constrained")


def picture_of(figure: Figure) -> Picture:
    """Give a figure's axes their common look, and draw it."""
    tidy(figure)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=200)
    return Picture(content.getvalue(), *(figure.get_size_inches() * POINTS_AN_INCH))


def tidy(figure: Figure) -> None:
    """Set the size of the ticks, and the grid."""
    for axes in figure.axes:
        axes.tick_params(labelsize=SIZE)
        axes.grid(color="#e9edf1", linewidth=0.5)
        axes.set_axisbelow(True)


def add_legend(figure: Figure) -> None:
    """Put a legend above a figure, with each label once."""
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels()):
            handles[label] = handle
    where = {"loc": "outside upper center", "ncols": 6, "frameon": False}
    figure.legend(handles.values(), handles, fontsize=SIZE, **where)


def draw_markers(axes: Any, x: Array, y: Array, marks: Sequence[str]) -> None:
    """Draw each point with the one of `MARKERS` that `marks` names."""
    for mark, style in MARKERS.items():
        if (rows := np.array(marks) == mark).any():
            axes.plot(x[rows], y[rows], ls="none", ms=4, label=mark, zorder=3, **style)


def floats(values: Sequence[float | None]) -> Array:
    """Convert a payload's numbers, with NaN for None."""
    return np.array(values, dtype=float)


def as_text(words: str) -> str:
    """Escape dollar signs, which matplotlib reads as the start of a formula."""
    return words.replace("$", r"\$")


def labels_of(names: Sequence[str]) -> list[str]:
    """Return the names, or the number of one that is too long or cannot be drawn."""
    return [
        name if len(name) <= LONGEST_LABEL and is_drawable(name) else f"no. {number}"
        for number, name in enumerate(names, start=1)
    ]


def numbers_note(names: Sequence[str], table: str) -> str:
    """Explain the numbers that stand for names, if there are any."""
    stand_ins = [new for new, name in zip(labels_of(names), names) if new != name]
    if not stand_ins:
        return ""
    return f" A label such as “{stand_ins[0]}” is a point's number in the {table}."
