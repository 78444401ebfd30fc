"""Quick plots of results, as matplotlib figures that the user can change."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from deformcore import Adjustment, Comparison, Series
from deformtasks.units import AXES

from .frames import Result, to_frame

_COLOURS = {"moved": "tab:red", "undecided": "tab:orange", "stable": "0.6"}
_ELLIPSE_SHARE = 0.04  # of the plan's width, for the largest semi-axis


class _NotebookFigure(Figure):
    """A figure that notebooks show without pyplot, which keeps figures in memory."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plot(result: Result) -> Figure:
    """Draw the points of a result.

    Parameters
    ----------
    result : Adjustment, Comparison or Series
        An adjustment gives its plan with error ellipses, or the sigmas of its heights.
        A comparison gives each displacement with two sigmas, and a series gives each
        point's displacement in each epoch. Points that moved are red.

    Returns
    -------
    matplotlib.figure.Figure
        Its `savefig` writes it to a file.

    Raises
    ------
    TypeError
        For any other object.
    """
    points, figure = to_frame(result), _NotebookFigure(layout="constrained")
    if isinstance(result, Adjustment):
        draw = _plan if points["east"].notna().any() else _sigmas_of_heights
        draw(figure.subplots(), points)
        return figure
    axes = [axis for axis in AXES if points[f"d_{axis}_mm"].notna().any()]
    panels = figure.subplots(len(axes), sharex=True, squeeze=False)[:, 0]
    for axis, panel in zip(axes, panels):
        panel.set_ylabel(f"{axis} (mm)")
        panel.axhline(0, color="0.8", linewidth=0.8)
        if isinstance(result, Comparison):
            _displacements(panel, points, axis)
        else:
            _histories(panel, result, AXES.index(axis))
    if isinstance(result, Series):
        panels[-1].set_xlabel("epoch")
    return figure


def _plan(panel: Axes, points: pd.DataFrame) -> None:
    points = points.dropna(subset="east")
    width = np.ptp(points[["east", "north"]].to_numpy(), axis=0).max()
    largest_mm = points["ellipse_a_mm"].max()
    scale = _ELLIPSE_SHARE * width / largest_mm if largest_mm > 0 else 0.0
    panel.plot(points["east"], points["north"], "k.", markersize=3)
    for point in points.itertuples():
        place = point.east, point.north
        diameters = 2 * scale * point.ellipse_b_mm, 2 * scale * point.ellipse_a_mm
        angle = -point.ellipse_azimuth_deg
        panel.add_patch(Ellipse(place, *diameters, angle=angle, fill=False, color="C0"))
        panel.text(*place, f"  {point.point}", parse_math=False)
    panel.set(aspect="equal", xlabel="east (m)", ylabel="north (m)")
    panel.set_title(f"Error ellipses; the largest semi-axis is {largest_mm:.2f} mm")


def _sigmas_of_heights(panel: Axes, points: pd.DataFrame) -> None:
    panel.bar(range(len(points)), points["sigma_height_mm"])
    panel.set_ylabel("sigma of the height (mm)")
    _name_ticks(panel, points)


def _displacements(panel: Axes, points: pd.DataFrame, axis: str) -> None:
    is_significant = points["significant"].eq(True).to_numpy()
    for chosen, verdict in ((is_significant, "moved"), (~is_significant, "stable")):
        panel.errorbar(
            np.flatnonzero(chosen),
            points[f"d_{axis}_mm"][chosen],
            2 * points[f"sigma_{axis}_mm"][chosen],
            fmt="o",
            color=_COLOURS[verdict],
        )
    _name_ticks(panel, points)


def _histories(panel: Axes, series: Series, axis: int) -> None:
    for row, (name, verdict) in enumerate(series.verdicts.items()):
        values_mm = 1e3 * series.displacements[:, row, axis]
        epochs = np.flatnonzero(np.isfinite(values_mm))
        panel.plot(epochs, values_mm[epochs], ".-", color=_COLOURS[verdict])
        if verdict != "stable" and len(epochs):
            panel.text(epochs[-1], values_mm[epochs[-1]], f" {name}", parse_math=False)
    panel.locator_params(axis="x", integer=True)


def _name_ticks(panel: Axes, points: pd.DataFrame) -> None:
    names = points["point"].tolist()
    panel.set_xticks(range(len(names)), names, rotation=90, parse_math=False)
