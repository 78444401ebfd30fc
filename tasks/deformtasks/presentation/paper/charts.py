"""The report's pictures, drawn by matplotlib from the dashboard's payloads."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
from reportlab.platypus import Image

from deformcore.network import Array
from deformtasks.presentation.views.payloads import (
    Channel,
    ChartData,
    Frame,
    Line,
    Plan,
    SiteOverview,
)

from .typesetting import WIDTH, is_drawable

_BLUE, _ORANGE, _PURPLE, _GREY = "#0b5cad", "#c2410c", "#5b4a9e", "#7b8794"
# The markers differ in shape, and not only in colour.
_MARKERS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "color": _BLUE, "fillstyle": "none"},
    "moved": {"marker": "D", "color": _ORANGE},
    "undecided": {"marker": "s", "color": _PURPLE, "fillstyle": "none"},
    "not measured": {"marker": "x", "color": _PURPLE},
    "retired": {"marker": "_", "color": _GREY},
}
_LEVELS = {"warning": ("#b36b00", "--"), "alarm": ("#b3261e", "-")}
_LONGEST_LABEL = 14
_MOST_LABELS = 80
_MOST_MARKERS = 60
_MOST_TICKS = 30
_SIZE = 7  # font size, in points
_POINTS_AN_INCH = 72
_BESIDE: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": _SIZE}


def _figure(height: float) -> Figure:
    """A figure as wide as the text, and `height` inches high."""
    return Figure(figsize=(WIDTH / _POINTS_AN_INCH, height), layout="constrained")


def _picture(figure: Figure) -> Image:
    for axes in figure.axes:
        axes.tick_params(labelsize=_SIZE)
        axes.grid(color="#e9edf1", linewidth=0.5)
        axes.set_axisbelow(True)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=200)
    content.seek(0)
    return Image(content, *(figure.get_size_inches() * _POINTS_AN_INCH))


def _floats(values: Sequence[float | None]) -> Array:
    return np.array(values, dtype=float)


def _as_text(words: str) -> str:
    """Escape dollar signs, which matplotlib reads as the start of a formula."""
    return words.replace("$", r"\$")


def label_of(site: SiteOverview, row: int) -> str:
    """Return a point's name, or its number if that is too long or cannot be drawn."""
    name = site["points"][row]["point"]
    fits = len(name) <= _LONGEST_LABEL and is_drawable(name)
    return _as_text(name) if fits else f"no. {row + 1}"


def plan_chart(
    site: SiteOverview,
    plan: Plan,
    frame: Frame,
    of_height: bool,
    box: list[float] | None,
) -> Image:
    """Draw one frame as a plan with arrows.

    With `of_height`, the arrows show changes of height, up and down the page. `box` is
    the range of x and then of y, if only a part is shown.
    """
    figure = _figure(2.8 if plan["is_stretched"] else 4.0)
    axes = figure.subplots()
    x, y = _floats(plan["x"]), _floats(plan["y"])
    dx, dy = _floats(frame["x"]), _floats(frame["y"])
    scale = plan["exaggeration"] / 1e3
    if of_height:
        dx, dy = np.zeros(len(x)), _floats(frame["height"])
        scale = plan["height_exaggeration"] / 1e3
    verdicts = np.array(frame["verdicts"])

    axes.plot(x + scale * dx, y + scale * dy, linestyle="none")  # room for the tips
    colours = np.where(verdicts == "moved", _ORANGE, _GREY).tolist()
    to_scale = {"angles": "xy", "scale_units": "xy", "scale": 1 / scale}
    axes.quiver(x, y, dx, dy, color=colours, width=0.003, **to_scale)
    for verdict, style in _MARKERS.items():
        if (rows := verdicts == verdict).any():
            axes.plot(x[rows], y[rows], ls="none", ms=4, label=verdict, **style)
    rows = np.array([point["role"] == "reference" for point in site["points"]])
    axes.plot(x[rows], y[rows], "o", ms=9, mfc="none", c=_GREY, label="reference point")

    key = plan["height_key_mm" if of_height else "key_mm"]
    _draw_key(axes, f"{key:g} mm", scale * key)
    room = np.ptp(y[np.isfinite(y)]) / 12  # for the labels
    axes.update_datalim(
        [(np.nanmin(x), np.nanmin(y) - room), (np.nanmax(x), np.nanmax(y) + room)]
    )
    axes.margins(0.08)
    if box:
        axes.set(xlim=box[:2], ylim=box[2:])
    if not plan["is_stretched"]:
        axes.set_aspect("equal", adjustable="box" if box else "datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.set_xlabel(plan["x_title"], size=_SIZE)
    axes.set_ylabel(plan["y_title"], size=_SIZE)
    figure.legend(loc="outside upper center", ncols=6, fontsize=_SIZE, frameon=False)

    figure.draw_without_rendering()  # this fixes the scale, which the labels need
    rows = np.flatnonzero(np.isfinite(x))
    rows = rows[np.lexsort([-np.hypot(dx, dy)[rows], verdicts[rows] == "stable"])]
    for row in rows[_with_room(axes, site, np.column_stack([x, y]), rows)].tolist():
        is_below = verdicts[row] == "moved" and dy[row] > 0
        offset = 0, -12 if is_below else 6
        axes.annotate(label_of(site, row), (x[row], y[row]), offset, **_BESIDE)
    return _picture(figure)


def _draw_key(axes: Any, words: str, length: float) -> None:
    """Draw a vertical scale bar for the arrows."""
    bar = AuxTransformBox(axes.transData)
    bar.add_artist(Line2D([0, 0], [0, length], color="black", lw=1.5))
    label = TextArea(words, textprops={"size": _SIZE})
    both = HPacker(children=[bar, label], align="center", sep=3)
    axes.add_artist(AnchoredOffsetbox("lower left", child=both, frameon=False))


def _with_room(axes: Any, site: SiteOverview, places: Array, rows: Array) -> list[int]:
    """The indices in `rows` of the labels that overlap no earlier label."""
    spots = axes.transData.transform(places[rows]) * _POINTS_AN_INCH / axes.figure.dpi
    widths = np.array([0.7 * _SIZE * len(label_of(site, row)) for row in rows])
    kept: list[int] = []
    for place, spot in enumerate(spots):
        gaps = np.abs(spots[kept] - spot)
        reach = (widths[kept] + widths[place]) / 2
        if not ((gaps[:, 0] < reach) & (gaps[:, 1] < 1.3 * _SIZE)).any():
            kept.append(place)
    return kept[:_MOST_LABELS]


def profile_chart(site: SiteOverview, line: Line, frames: Sequence[Frame]) -> Image:
    """Draw the change of height along a profile, in up to three frames."""
    figure = _figure(2.4)
    axes, x = figure.subplots(), _floats(line["x"])
    for frame, style in zip(reversed(frames), ("o-", "s--", "^:")):
        heights = _floats(frame["height"])[line["rows"]]
        axes.plot(x, heights, style, ms=3, lw=1, label=_as_text(frame["epoch"]))
    every = -(-len(line["rows"]) // _MOST_TICKS)
    names = [label_of(site, row) for row in line["rows"][::every]]
    axes.set_xticks(x[::every], names, rotation=45, ha="right")
    axes.plot([x[0], x[0]], [-1, 1], linestyle="none")  # noise must not fill the chart
    axes.set_ylabel("Change of height, mm", size=_SIZE)
    figure.legend(loc="outside upper center", ncols=3, fontsize=_SIZE, frameon=False)
    return _picture(figure)


def section_chart(site: SiteOverview, lines: Sequence[Line], frame: Frame) -> Image:
    """Draw up to three cross-sections, with their displacements in one frame."""
    figure = _figure(2.2)
    for place, line in enumerate(lines, start=1):
        axes = figure.add_subplot(1, 3, place)
        x, y, rows = _floats(line["x"]), _floats(line["heights"]), line["rows"]
        scale = line["exaggeration"] / 1e3
        dx, dy = (scale * _floats(frame[key])[rows] for key in ("across", "height"))
        axes.plot(x, y, "o-", color="#c3cad2", lw=3, ms=4)
        axes.plot(x + dx, y + dy, "D-", color=_ORANGE, lw=1, ms=3)
        for row, spot in zip(rows, zip(x, y)):
            axes.annotate(label_of(site, row), spot, (0, 5), **_BESIDE)
        axes.margins(0.2)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_xlabel(line["x_title"] or "", size=_SIZE)
    return _picture(figure)


def history_chart(history: ChartData) -> Image:
    """Draw a panel for each value over time, with its band and its limits."""
    channels = [each for each in history["channels"] if each["group"] == "value"]
    channels += [
        c for c in history["channels"] if c["group"] == "rate" and c["thresholds"]
    ]
    columns = len(channels) if len(channels) < 4 else 2 if len(channels) == 4 else 3
    rows = -(-len(channels) // columns)
    figure = _figure(1.7 * rows)
    is_dated = None not in history["times"]
    x = np.array(history["times"]) if is_dated else np.arange(len(history["epochs"]))
    for place, channel in enumerate(channels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_channel(axes, x, channel)
        if is_dated:
            locator = dates.AutoDateLocator(minticks=2, maxticks=12 // columns + 1)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
            axes.xaxis.get_offset_text().set_fontsize(_SIZE)
        else:
            ends = [
                _as_text(history["epochs"][end][-_LONGEST_LABEL:]) for end in (0, -1)
            ]
            axes.set_xticks(x[[0, -1]], ends)
    return _picture(figure)


def _draw_channel(axes: Any, x: Array, channel: Channel) -> None:
    values = _floats(channel["values"])
    known = np.isfinite(values)
    marker = "o" if known.sum() <= _MOST_MARKERS else ""
    axes.plot(x[known], values[known], color=_BLUE, marker=marker, ms=2.5, lw=1)
    if channel["low"]:
        low, high = (_floats(ends)[known] for ends in (channel["low"], channel["high"]))
        axes.fill_between(x[known], low, high, color=_BLUE, alpha=0.15, lw=0)
    # Omit limits opposite to the largest movement, since they would flatten the curve.
    side = values[np.nanargmax(np.abs(values))]
    near = [t for t in channel["thresholds"] if t["value"] * side >= 0]
    for threshold in near or channel["thresholds"]:
        colour, dash = _LEVELS[threshold["level"]]
        axes.axhline(threshold["value"], color=colour, linestyle=dash, lw=0.8)
        at_left = axes.get_yaxis_transform()
        words = {"size": _SIZE - 1, "color": colour, "va": "bottom"}
        axes.text(
            0.01, threshold["value"], threshold["label"], transform=at_left, **words
        )
    for guide in channel["guides"]:
        axes.plot(
            guide["times"], guide["values"], ":", c="black", lw=1, label=guide["label"]
        )
        axes.legend(fontsize=_SIZE - 2, frameon=False, handlelength=1.2)
    axes.margins(y=0.12)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5))
    title = ", ".join(filter(None, [channel["title"], channel["unit"]]))
    axes.set_title(_as_text(title), size=_SIZE + 1, loc="left")
