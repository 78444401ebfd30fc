"""Write the points' names into a picture, so that each plainly belongs to its point.

A name stands beside its point only if every other point is clearly farther from it.
Otherwise an important name stands at the end of a line that passes no other point, and
any other is left out. The page's `labels.js` follows the same rule.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from deformcore.network import Array

from .figures import HAVE_MOVED, ORANGE, POINTS_AN_INCH, SIZE, as_text
from .fonts import width_of

_MOST_LABELS = 200
# All lengths are in points.
_GAP = 4.5  # from a point to its name
_CLEARANCE = 9.0  # from a name to any other point
_MARKER = 3.0  # from a line, or a name at its end, to any other point
_COINCIDENT = 2.0  # nearer points are drawn as one, such as a mark above another
_LINES = (9.0, 14.0, 22.0, 34.0, 50.0, 75.0, 110.0)
_WAYS = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)], float
)


def write_labels(
    axes: Any,
    places: Array,
    tips: Array,
    labels: Sequence[str],
    marks: Sequence[str],
    important: Array,
) -> None:
    """Label the `places`, in the order of the lengths of their arrows to `tips`.

    Both are in the units of the axes, whose layout must be final. A name has the colour
    of its marker if its entry in `marks` says that it moved.
    """
    to_points = POINTS_AN_INCH / axes.figure.dpi
    spots, ends = (axes.transData.transform(p) * to_points for p in (places, tips))
    corners = axes.bbox.get_points() * to_points
    shown = ((spots >= corners[0]) & (spots <= corners[1])).all(axis=1)
    arrows = np.nan_to_num(ends - spots)
    shafts = [spots + share * arrows for share in np.linspace(0.2, 1, 5)]
    room = _Room(spots[shown], np.vstack([each[shown] for each in shafts]), corners)
    order = np.lexsort([-np.hypot(*arrows.T), ~important])
    for row in order[shown[order]][:_MOST_LABELS].tolist():
        half = np.array([width_of(labels[row], SIZE), SIZE]) / 2
        gaps = (_GAP, *_LINES) if important[row] else (_GAP,)
        if found := room.take(spots[row], half, gaps):
            offset, gap = found
            line = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": 2}
            axes.annotate(
                as_text(labels[row]),
                places[row],
                offset,
                textcoords="offset points",
                ha="center",
                va="center_baseline",
                size=SIZE,
                color=ORANGE if marks[row] in HAVE_MOVED else "black",
                bbox={"pad": 0.2, "fc": "white", "ec": "none", "alpha": 0.7},
                arrowprops=line if gap > _GAP else None,
            ).set_in_layout(False)


class _Room:
    """The free room in a picture, between its points, arrows and names."""

    def __init__(self, spots: Array, shafts: Array, corners: Array) -> None:
        self._spots, self._shafts, self._corners = spots, shafts, corners
        self._centres, self._halves = np.zeros((2, 0, 2))

    def take(
        self, spot: Array, half: Array, gaps: Sequence[float]
    ) -> tuple[Array, float] | None:
        """Find the nearest free place for a name of twice the size `half`.

        Returns its offset from the `spot`, and the gap between them.
        """
        others = self._spots[np.hypot(*(self._spots - spot).T) > _COINCIDENT]
        for gap in gaps:
            offsets = _WAYS * (half + gap / np.hypot(*_WAYS.T)[:, None])
            clearance = _CLEARANCE if gap == _GAP else _MARKER
            free = [
                offset
                for offset in offsets
                if self._is_free(spot + offset, half)
                and _distance(spot + offset, half, others) > clearance
                and _distance_to_line(spot, offset, others) > _MARKER
            ]
            if free:
                # A name may lie on an arrow, if it has no other place.
                best = max(
                    free,
                    key=lambda o: min(_distance(spot + o, half, self._shafts), 1.5),
                )
                self._centres = np.vstack([self._centres, spot + best])
                self._halves = np.vstack([self._halves, half + 1])
                return best, gap
        return None

    def _is_free(self, centre: Array, half: Array) -> bool:
        low, high = self._corners
        is_inside = ((centre - half >= low) & (centre + half <= high)).all()
        overlaps = (np.abs(self._centres - centre) < self._halves + half).all(axis=1)
        return bool(is_inside and not overlaps.any())


def _distance(centre: Array, half: Array, spots: Array) -> float:
    """From a box to the nearest of some spots."""
    outside = (np.abs(spots - centre) - half).clip(0)
    return float(np.hypot(*outside.T).min(initial=np.inf))


def _distance_to_line(start: Array, way: Array, spots: Array) -> float:
    """From a line to the nearest of the spots that lie ahead of its start."""
    along = (spots - start) @ way / (way @ way)
    nearest = start + along.clip(0, 1)[:, None] * way
    return float(np.hypot(*(spots - nearest)[along > 0].T).min(initial=np.inf))
