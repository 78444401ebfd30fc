"""Engineering limits. They ask how far a point is from its baseline, not whether that is significant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from deformcore.network import Array
from deformcore.series.point_status import PointStatus
from deformtasks.site.config import Limit


@dataclass(frozen=True, eq=False)
class Gauge:
    """A limit's quantity for each of its `subjects`, in mm or mm a year; NaN where this epoch has none."""

    limit: Limit
    subjects: list[str]
    value: Array
    sigma: Array | float = 0.0

    def levels(self) -> Iterator[tuple[str, float, Array]]:
        """Each level's name and bound, and who is past it."""
        size = {
            "both": np.abs(self.value),
            "positive": self.value,
            "negative": -self.value,
        }[self.limit.sign]
        for level, bound in (
            ("warning", self.limit.warning),
            ("alarm", self.limit.alarm),
        ):
            if bound is not None:
                # Two epochs an hour apart give any velocity at all, so it must be known well enough to judge.
                yield (
                    level,
                    bound,
                    (size > bound)
                    & ((3 * self.sigma < bound) | (size > 4 * self.sigma)),
                )


@lru_cache(maxsize=256)
def selected(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    return [
        row
        for row, name in enumerate(names)
        if any(name == p or fnmatchcase(name, p) for p in patterns)
    ]


def _length(vectors: Array) -> Array:
    return np.where(
        np.isnan(vectors).all(axis=1), np.nan, np.sqrt(np.nansum(vectors**2, axis=1))
    )


def gauge(
    limit: Limit, names: tuple[str, ...], point_status: PointStatus, dated: bool
) -> Gauge:
    displacement = np.where(
        point_status.present[:, None], 1e3 * point_status.displacement, np.nan
    )
    east, north, height = displacement.T
    if limit.quantity == "difference":
        first, second = (
            height[names.index(name)] if name in names else np.nan
            for name in limit.points
        )
        return Gauge(limit, limit.points[:1], np.array([first - second]))
    rows = selected(names, tuple(limit.points))
    subjects = [names[row] for row in rows]
    if limit.quantity == "velocity":
        rate, sigma = (1e3 * part[rows] for part in point_status.velocity)
        return Gauge(
            limit,
            subjects,
            np.where(point_status.present[rows] & dated, _length(rate), np.nan),
            _length(sigma),
        )
    azimuth = np.radians(limit.azimuth or 0.0)
    values = {
        "horizontal": np.hypot(east, north),
        "height": height,
        "total": _length(displacement),
        "along": east * np.sin(azimuth) + north * np.cos(azimuth),
        "across": east * np.cos(azimuth) - north * np.sin(azimuth),
    }
    return Gauge(limit, subjects, values[limit.quantity][rows])


def idle_limits(
    limits: Sequence[Limit], names: tuple[str, ...], measured: Array, dated: bool
) -> list[str]:
    """Find the limits that watch nothing, so that none passes for one that is kept.

    Parameters
    ----------
    limits
        The config's.
    names
        The points that are followed.
    measured
        For each of them, whether its east, north and height are measured: (points, 3).
    dated
        Whether every epoch has a time, without which there is no velocity.

    Returns
    -------
    list of str
        A sentence for each name or pattern in a limit that no point answers to.
    """
    plan, height = [0], [2]
    axes_of = {
        "height": height,
        "difference": height,
        "total": plan + height,
        "velocity": plan + height if dated else [],
    }
    notes = []
    for number, limit in enumerate(limits, 1):
        axes = axes_of.get(limit.quantity, plan)
        for pattern in limit.points:
            if not measured[selected(names, (pattern,))][:, axes].any():
                notes.append(
                    f"Limit {number} cannot be checked for {pattern}: "
                    f"no such point has a {limit.quantity}."
                )
    return notes
