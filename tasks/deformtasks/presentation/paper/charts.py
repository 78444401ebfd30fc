"""Draw a point, sensor or derived entry over time, with its limits and the diary."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from deformcore.network import Array
from deformtasks.presentation.views.behaviour import IRREVERSIBLE
from deformtasks.presentation.views.payloads import Channel, ChartData, Note, Threshold
from deformtasks.presentation.views.period import overlaps
from deformtasks.presentation.views.reading import Reader
from deformtasks.tables.publication import Period

from .blocks import Picture, spaced
from .figures import (
    BLUE,
    LONGEST_LABEL,
    ORANGE,
    PURPLE,
    SIZE,
    as_text,
    floats,
    new_figure,
    picture_of,
)

_LEVELS = {
    "notice": ("#55616f", ":"),
    "warning": ("#b36b00", "--"),
    "alarm": ("#b3261e", "-"),
}
_MOST_MARKERS = 60
FEWEST_CHARTS, _MOST_CHARTS = 2, 12  # in one part of a report


def key_to_charts(reader: Reader) -> str:
    """Explain the charts' bands, and their upright lines if they can have any."""
    key = "Each band holds 95%."
    if reader.diary:
        key += " An upright line is the entry of the diary with that number."
    return key


def most_urgent(names: Sequence[str]) -> tuple[Sequence[str], str]:
    """Return the first names, which get a chart, and a sentence if any are left out."""
    shown = names[:_MOST_CHARTS]
    if len(shown) == len(names):
        return shown, ""
    return shown, f" Of {len(names)} charts, the {len(shown)} most urgent are shown."


def history_chart(history: ChartData, period: Period | None = None) -> Picture:
    """Draw a panel for each value over time.

    With a `period`, that is shaded, and only its notes are drawn. So are only the
    values that have a limit, if there are any.
    """
    watched = [each for each in history["channels"] if each["thresholds"]]
    channels = [each for each in history["channels"] if each["group"] == "value"]
    notes = history["notes"]
    if period:
        channels = watched or channels
        notes = [note for note in notes if period.has(note["time"])]
    figure = _timelines(history, channels, notes, period, spare=0)
    return picture_of(figure)


def behaviour_chart(history: ChartData, period: Period | None = None) -> Picture:
    """Draw the readings with what was expected, and the parts that were not explained.

    Of a point, only the axes that have a limit or moved farthest are drawn. The last
    panel has the first reading against the main condition, if there is one.
    """
    channels = [each for each in history["channels"] if each["group"] == "value"]
    readings = [each for each in channels if each["expected"]]
    parts = {
        each["title"].removeprefix(f"{IRREVERSIBLE} of "): each
        for each in channels
        if IRREVERSIBLE in each["title"]
    }

    def size(reading: Channel) -> float:
        part = parts.get(reading["title"], reading)
        return abs([value for value in part["values"] if value is not None][-1])

    main = max(readings, key=size)
    own = (main, parts.get(main["title"], parts.get(IRREVERSIBLE)))
    channels = [each for each in channels if each in own or each["thresholds"]]
    conditions = [each for each in history["channels"] if each["group"] == "condition"]
    notes = [n for n in history["notes"] if not period or period.has(n["time"])]
    figure = _timelines(history, channels, notes, period, spare=len(conditions))
    for condition in conditions:
        grid = figure.axes[0].get_gridspec()
        assert grid
        axes = figure.add_subplot(grid[len(channels)])
        _draw_against(axes, history, main, condition)
    return picture_of(figure)


def _draw_against(
    axes: Any, history: ChartData, reading: Channel, condition: Channel
) -> None:
    """Later readings are darker, so that a drift shows as a shift of the curve."""
    x, y = floats(condition["values"]), floats(reading["values"])
    age = dates.date2num(history["times"])
    shades = {"cmap": "Blues", "vmin": age[0] - np.ptp(age) / 2}
    axes.scatter(x, y, s=8 if len(x) <= _MOST_MARKERS else 2, c=age, **shades)
    title = f"{reading['title']} against {condition['title']}; later is darker"
    axes.set_title(as_text(title), size=SIZE + 1, loc="left")


def _timelines(
    history: ChartData,
    channels: list[Channel],
    notes: Sequence[Note],
    period: Period | None,
    spare: int,
) -> Figure:
    """Draw a panel for each channel, and leave room for so many `spare` ones."""
    panels = len(channels) + spare
    columns = panels if panels < 4 else 2 if panels == 4 else 3
    rows = -(-panels // columns)
    figure = new_figure(1.7 * rows)
    times = [time for time in history["times"] if time]
    is_dated = len(times) == len(history["times"])
    x = dates.date2num(times) if is_dated else np.arange(len(history["epochs"]))
    for place, channel in enumerate(channels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_channel(axes, x, channel)
        if is_dated:
            _date_axis(axes, x[0], _last_time(x, notes, period), 12 // columns + 1)
        else:
            ends = [as_text(history["epochs"][end][-LONGEST_LABEL:]) for end in (0, -1)]
            axes.set_xticks(x[[0, -1]], ends)
        axes.set_xlim(axes.get_xlim())
        _draw_limits(axes, channel, (times[0], times[-1]) if is_dated else None)
        _draw_notes(axes, notes, None if is_dated else history["epochs"])
        if period:
            start = dates.date2num(max(period.since, times[0]))
            axes.axvspan(start, axes.get_xlim()[1], color="#f3f0e4", zorder=0)
    return figure


def _last_time(x: Array, notes: Sequence[Note], period: Period | None) -> float:
    """A chart goes on to the notes in its period, or soon after its last epoch."""
    times = dates.date2num([note["time"] for note in notes if note["time"]])
    reach = np.inf if period else x[-1] + np.ptp(x) / 2
    return max([x[-1], *(time for time in times if time <= reach)])


def _date_axis(axes: Any, first: float, last: float, most_ticks: int) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.xaxis.get_offset_text().set_fontsize(SIZE)
    margin = (last - first) / 20 or 1.0
    axes.set_xlim(first - margin, last + margin)


def _draw_channel(axes: Any, x: Array, channel: Channel) -> None:
    values = floats(channel["values"])
    known = np.isfinite(values)
    marker = "o" if known.sum() <= _MOST_MARKERS else ""
    axes.plot(x[known], values[known], color=BLUE, marker=marker, ms=2.5, lw=1)
    if channel["low"]:
        low, high = (floats(ends)[known] for ends in (channel["low"], channel["high"]))
        colour = ORANGE if channel["expected"] else BLUE
        axes.fill_between(x[known], low, high, color=colour, alpha=0.2, lw=0)
    if channel["expected"]:
        axes.plot(
            x[known], floats(channel["expected"])[known], c=ORANGE, ls="--", lw=0.7
        )
        # The first bands are wide, and would flatten the readings.
        levels = [
            t["value"]
            for t in channel["thresholds"]
            if t["value"] * values[known][-1] > 0
        ]
        shown = np.append(values[known], levels)
        room = np.ptp(shown) / 4 or 1.0
        axes.set_ylim(shown.min() - room, shown.max() + room)
    for guide, dash in zip(channel["guides"], cycle((":", "--", "-."))):
        times = dates.date2num(guide["times"])
        axes.plot(times, guide["values"], dash, c="black", lw=1, label=guide["label"])
        axes.legend(fontsize=SIZE - 2, frameon=False, handlelength=2.5)
    axes.margins(y=0.12)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5))
    title = ", ".join(filter(None, [_in_words(channel["title"]), channel["unit"]]))
    axes.set_title(as_text(title), size=SIZE + 1, loc="left")


def _in_words(title: str) -> str:
    """The title of a difference has a point's name, which must stay as it is."""
    return title if title.endswith("(difference)") else spaced(title)


def _draw_limits(
    axes: Any, channel: Channel, span: tuple[dt.datetime, dt.datetime] | None
) -> None:
    """Draw each limit over its own time. Without a `span`, the epochs have no times."""

    def applies(each: Threshold) -> bool:
        if span is None:
            return not (each["since"] or each["until"])
        end = span[1] + dt.timedelta.resolution
        return overlaps(each["since"], each["until"], span[0], end)

    thresholds = list(filter(applies, channel["thresholds"]))
    # Omit limits opposite to the largest movement, since they would flatten the curve.
    values = floats(channel["values"])
    side = values[np.nanargmax(np.abs(values))]
    left, right = axes.get_xlim()
    for each in [t for t in thresholds if t["value"] * side >= 0] or thresholds:
        start = max(dates.date2num(each["since"]), left) if each["since"] else left
        end = min(dates.date2num(each["until"]), right) if each["until"] else right
        colour, dash = _LEVELS[each["level"]]
        axes.plot([start, end], [each["value"]] * 2, color=colour, ls=dash, lw=0.8)
        axes.annotate(
            each["label"],
            (start, each["value"]),
            (2, 1),
            textcoords="offset points",
            size=SIZE - 1,
            color=colour,
            va="bottom",
            clip_on=True,
        )


def _draw_notes(axes: Any, notes: Sequence[Note], epochs: list[str] | None) -> None:
    """Place each note by its time or, if `epochs` are given, by its epoch."""
    entries: dict[float, list[str]] = {}
    for note in notes:
        if epochs is None and note["time"]:
            place = dates.date2num(note["time"])
        elif epochs and note["epoch"] in epochs:
            place = epochs.index(note["epoch"] or "")
        else:
            continue
        entries.setdefault(place, []).append(str(note["entry"]))
    left, right = axes.get_xlim()
    for place, numbers in entries.items():
        if left <= place <= right:
            axes.axvline(place, color=PURPLE, lw=0.6)
            words = {"size": SIZE - 1, "color": PURPLE, "va": "top"}
            at_top = axes.get_xaxis_transform()
            axes.text(place, 0.98, f" {', '.join(numbers)}", transform=at_top, **words)
