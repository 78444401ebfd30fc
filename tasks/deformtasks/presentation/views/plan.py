"""The plan: where the points are drawn, and how far their arrows are exaggerated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow.compute as pc
from scipy.spatial import KDTree

from deformcore.network import Array, listing

from .payloads import Outline, Plan, numbers
from .reading import Reader

_NARROW = 8.0  # the length over the width, from which a plan is stretched
_ARROW = 0.12  # the longest arrow's share of the drawing
_LEAST_MOVEMENT = 2.0  # mm, so that a still site's noise does not fill the plan
_CLOSING = 0.6  # two arrows may close this share of the gap between their points
_SMALL_OBJECT = 0.4  # of the plan's size, under which it gets a close-up
_NEIGHBOURS = 6
_SEARCHED = 50  # of the latest epochs, for one that was measured in plan
_STEPS = (1, 2, 3, 4, 5, 8)
ELLIPSE_COLUMNS = ["ellipse_a_mm", "ellipse_b_mm", "ellipse_azimuth_deg"]


@dataclass(frozen=True, eq=False)
class Ellipses:
    """The confidence ellipses of one pair of epochs.

    Attributes
    ----------
    earlier, later
        The ids of those epochs.
    shapes
        Each point's semi-axes in mm and azimuth in degrees, or NaN: (points, 3).
    """

    earlier: str
    later: str
    shapes: Array

    @property
    def rows(self) -> list[int]:
        """The rows of the points that have an ellipse."""
        return np.flatnonzero(self.shapes[:, 0] > 0).tolist()

    def outline(self, row: int, corners: int) -> Array:
        """Return a point's ellipse as a closed polygon, in mm east and north."""
        major, minor, azimuth = self.shapes[row]
        angles = np.linspace(0, 2 * np.pi, corners + 1) % (2 * np.pi)
        sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
        ring = np.column_stack([major * np.cos(angles), minor * np.sin(angles)])
        return ring @ np.array([[sine, cosine], [-cosine, sine]])

    def outlines(self, corners: int) -> dict[int, Array]:
        """Return the `outline` of each point that has an ellipse, by its row."""
        return {row: self.outline(row, corners) for row in self.rows}


def ellipses_of(reader: Reader) -> Ellipses | None:
    """Read the ellipses of the latest epoch that was measured in plan.

    They are from its pair with the baseline, or else from its earliest pair.
    """
    if np.isnan(reader.displacements[:, 0]).all():
        return None
    columns = ["epoch_a", "epoch_b", "point", *ELLIPSE_COLUMNS]
    for later in reversed(reader.followed["epoch"][-_SEARCHED:].to_pylist()):
        table = reader.of_epochs("displacements", [later], columns)
        table = table.filter(pc.field("ellipse_a_mm").is_valid())
        if len(table):
            candidates = pc.unique(table["epoch_a"]).to_pylist()
            baseline = reader.manifest.baseline
            earlier = baseline if baseline in candidates else candidates[0]
            table = table.filter(pc.field("epoch_a") == earlier)
            table = table.take(pc.index_in(reader.points["point"], table["point"]))
            shapes = np.column_stack(
                [table[name].to_numpy() for name in ELLIPSE_COLUMNS]
            )
            return Ellipses(str(earlier), later, shapes)
    return None


def long_axes(plan: Array) -> Array:
    """Return the principal axes of plan positions as columns: along, then across."""
    known = plan[np.isfinite(plan[:, 0])]
    if len(known) < 2:
        return np.eye(2)
    along = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)[2][0]
    along *= np.sign(along[np.abs(along).argmax()])
    return np.array([[along[0], -along[1]], [along[1], along[0]]])


def axes_of_plan(reader: Reader) -> Array | None:
    """Return the site's `long_axes` if it is long and narrow, or else None."""
    plan = reader.places[:, :2]
    if np.isfinite(plan[:, 0]).sum() < 3:
        return None
    axes = long_axes(plan)
    length, width = extent(plan @ axes)
    return axes if _NARROW * width < length else None


def extent(places: Array) -> Array:
    """Return the range of the known places along each axis."""
    return np.nanmax(places, axis=0) - np.nanmin(places, axis=0)


def exaggeration_for(places: Array, moves: Array, size: float) -> float:
    """Choose a round factor to enlarge arrows by, so that no neighbours' arrows cross.

    Otherwise converging walls would seem to move apart. `places` (metres) and `moves`
    (mm) have shape (points, 2). `size` is that of the drawing, in metres.
    """
    known = np.isfinite(places).all(axis=1)
    places, moves = places[known], np.nan_to_num(moves[known]) / 1e3
    longest = max(np.linalg.norm(moves, axis=1).max(initial=0), _LEAST_MOVEMENT / 1e3)
    factor = _ARROW * max(size, 1e-3) / longest
    if len(places) > 1:
        count = min(_NEIGHBOURS + 1, len(places))
        gaps, others = (found[:, 1:] for found in KDTree(places).query(places, count))
        ways = (places[others] - places[:, None]) / np.maximum(gaps, 1e-9)[..., None]
        closing = ((moves[:, None] - moves[others]) * ways).sum(axis=2)
        # Ignore pairs that coincide in the drawing, such as one mark above another.
        apart = (gaps > 0.01 * size) & (closing > 0)
        factor = min(factor, (_CLOSING * gaps[apart] / closing[apart]).min(initial=1e9))
    return rounded_down(factor)


def rounded_down(value: float) -> float:
    """Return the largest round number, such as 2 or 500, that is not above `value`."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(step for step in _STEPS if step * power <= value * 1.001))


def key_length(moves: Array) -> float:
    """Return a round length in mm for the scale bar of some arrows."""
    return rounded_down(np.abs(np.nan_to_num(moves)).max(initial=_LEAST_MOVEMENT))


def _unplaced_note(reader: Reader) -> str | None:
    """Name the points with no plan coordinates, the largest change of height first."""
    rows = np.flatnonzero(np.isnan(reader.places[:, 0]))
    rows = rows[np.argsort(-np.abs(np.nan_to_num(reader.displacements[rows, 2])))]
    names = listing([reader.names[row] for row in rows])
    return (
        f"These have no place in plan, and are not drawn: {names}." if names else None
    )


def map_exaggeration(reader: Reader) -> float:
    """Return the arrows' exaggeration for a map that is not stretched."""
    plan = reader.places[:, :2]
    size = extent(plan).max() if np.isfinite(plan).any() else 1.0
    return exaggeration_for(plan, reader.displacements[:, :2], size)


def _on_the_plan(reader: Reader, places: Array) -> Array:
    """Turn east and north into the plan's x and y, which differ if it is stretched."""
    turn = axes_of_plan(reader)
    if turn is None:
        return places
    of_points = reader.places[:, :2] @ turn
    return places @ turn - [np.nanmin(of_points[:, 0]), np.nanmean(of_points[:, 1])]


def sensor_places(reader: Reader) -> dict[str, list[float]]:
    """Return x and y in the plan, by the sensors that have a place."""
    placed = {
        n: (s["east"], s["north"])
        for n, s in reader.sensors.items()
        if s["east"] is not None and s["current"] is not None
    }
    places = np.array(list(placed.values())).reshape(-1, 2)
    return dict(zip(placed, _on_the_plan(reader, places).tolist()))


def plan_of(reader: Reader) -> Plan | None:
    """Lay out the site's plan. Return None if no point has plan coordinates."""
    places = reader.places[:, :2]
    if not np.isfinite(places).any():
        return None
    turn = axes_of_plan(reader)
    axes = np.eye(2) if turn is None else turn
    moves = reader.displacements[:, :2] @ axes
    places = _on_the_plan(reader, places)
    titles = "East, m", "North, m"
    size = extent(places).max()
    if turn is not None:
        azimuth = np.degrees(np.arctan2(*axes[:, 0])) % 360
        titles = f"Along the azimuth {azimuth:.0f}°, m", "Across, to the left, m"
        size = 2 * max(extent(places)[1], size / 100)
    heights = reader.displacements[:, 2]
    ellipses = ellipses_of(reader)
    return Plan(
        x=numbers(places[:, 0]),
        y=numbers(places[:, 1]),
        x_title=titles[0],
        y_title=titles[1],
        is_stretched=turn is not None,
        close_up=_close_up(reader, places) if turn is None else None,
        exaggeration=exaggeration_for(places, moves, size),
        height_exaggeration=exaggeration_for(
            0 * places, np.column_stack([0 * heights, heights]), size
        ),
        key_mm=key_length(moves),
        height_key_mm=key_length(heights),
        unplaced_note=_unplaced_note(reader),
        shows=_shown(moves, heights),
        ellipse_note=_ellipse_note(ellipses, reader) if ellipses else None,
        ellipses=_outlines(ellipses, axes) if ellipses else [],
    )


def _close_up(reader: Reader, places: Array) -> list[float] | None:
    objects = places[reader.is_object & np.isfinite(places[:, 0])]
    objects = np.vstack([objects, *sensor_places(reader).values()])
    size = extent(objects).max() if len(objects) else 0.0
    if not 0 < size < _SMALL_OBJECT * extent(places).max():
        return None
    low, high = objects.min(axis=0) - size / 4, objects.max(axis=0) + size / 4
    return np.column_stack([low, high]).ravel().tolist()


def _shown(moves: Array, heights: Array) -> list[Literal["plan", "height"]]:
    """The measured components. Plan comes first, unless heights changed far more."""
    if np.isnan(moves).all():
        return ["height"]
    if np.isnan(heights).all():
        return ["plan"]
    if np.nanmax(np.abs(heights)) > 3 * np.nanmax(np.abs(moves)):
        return ["height", "plan"]
    return ["plan", "height"]


def _ellipse_note(ellipses: Ellipses, reader: Reader) -> str:
    level = 100 * (1 - reader.manifest.settings["tests"]["alpha"])
    return (
        f"The ellipses hold {level:g}% for the pair {ellipses.earlier} to "
        f"{ellipses.later} alone, without the learned noise."
    )


def _outlines(ellipses: Ellipses, axes: Array) -> list[Outline]:
    outlines = []
    for row, outline in ellipses.outlines(corners=20).items():
        x, y = (outline @ axes).round(3).T
        outlines.append(Outline(row=row, x=numbers(x), y=numbers(y)))
    return outlines
