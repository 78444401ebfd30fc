"""Engineering limits.

They ask how far a point is from its baseline, not whether that is significant.
"""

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
class Level:
    """One level of a limit, and who is past it.

    Attributes
    ----------
    name
        Either warning or alarm.
    bound
        Where the level starts, in mm or mm a year.
    passed
        For each of the gauge's subjects, whether it is past the bound.
    """

    name: str
    bound: float
    passed: Array


@dataclass(frozen=True, eq=False)
class Gauge:
    """A limit's quantity, as measured in one epoch.

    Attributes
    ----------
    limit
        The config's entry.
    subjects
        The names of the points that it watches.
    value
        The quantity for each subject, in mm or mm a year. It is NaN where this epoch
        has none.
    sigma
        The standard deviation of each velocity. It is zero for other quantities.
    """

    limit: Limit
    subjects: list[str]
    value: Array
    sigma: Array | float = 0.0

    def levels(self) -> Iterator[Level]:
        """Yield each level that the limit sets: first the warning, then the alarm."""
        if self.limit.sign == "positive":
            size = self.value
        elif self.limit.sign == "negative":
            size = -self.value
        else:
            size = np.abs(self.value)
        bounds = {"warning": self.limit.warning, "alarm": self.limit.alarm}
        for name, bound in bounds.items():
            if bound is None:
                continue
            # Two epochs an hour apart give any velocity at all, so it must be known
            # well enough to judge.
            well_known = (3 * self.sigma < bound) | (size > 4 * self.sigma)
            yield Level(name, bound, passed=(size > bound) & well_known)


@lru_cache(maxsize=256)
def selected(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    """Return the places of the `names` that equal or match one of the `patterns`."""
    return [
        row
        for row, name in enumerate(names)
        if any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
    ]


def _length(vectors: Array) -> Array:
    """Measure each vector over the axes that it has. One with none gives NaN."""
    length = np.sqrt(np.nansum(vectors**2, axis=1))
    return np.where(np.isnan(vectors).all(axis=1), np.nan, length)


def gauge(
    limit: Limit, names: tuple[str, ...], point_status: PointStatus, dated: bool
) -> Gauge:
    """Measure a limit's quantity in the latest epoch.

    Parameters
    ----------
    limit
        The config's entry.
    names
        The points that are followed.
    point_status
        Their displacements and velocities, in the order of `names`.
    dated
        Whether every epoch has a time, without which there is no velocity.

    Returns
    -------
    Gauge
        The quantity for each point that the limit watches. A difference is booked
        under the first of its two points.
    """
    displacement_mm = np.where(
        point_status.present[:, None], 1e3 * point_status.displacement, np.nan
    )
    east, north, height = displacement_mm.T
    if limit.quantity == "difference":
        first, second = (
            height[names.index(name)] if name in names else np.nan
            for name in limit.points
        )
        return Gauge(limit, limit.points[:1], np.array([first - second]))

    rows = selected(names, tuple(limit.points))
    subjects = [names[row] for row in rows]
    if limit.quantity == "velocity":
        rate, sigma = point_status.velocity
        known = point_status.present[rows] & dated
        speed = np.where(known, _length(1e3 * rate[rows]), np.nan)
        return Gauge(limit, subjects, speed, sigma=_length(1e3 * sigma[rows]))

    azimuth = np.radians(limit.azimuth or 0.0)
    values = {
        "horizontal": np.hypot(east, north),
        "height": height,
        "total": _length(displacement_mm),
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
        The config's entries.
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
    plan = [0]  # east stands for north too
    height = [2]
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
