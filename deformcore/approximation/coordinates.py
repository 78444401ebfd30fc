"""Approximate coordinates for the points that have none, from the observations."""

from __future__ import annotations

from collections import defaultdict, deque
from statistics import median_low

import numpy as np

from deformcore.network import POSITIONS, Array, Kind, Observations
from deformcore.observation_models import involved

from .plan_coordinates import locate


def approximate(observations: Observations, coordinates: Array) -> Array:
    """`coordinates` with its NaNs filled where the observations allow. With nothing known, a local frame."""
    active = involved(observations, len(coordinates))
    result = coordinates.copy()
    for axis, kind in enumerate(POSITIONS):
        rows = observations.of(kind) & np.isnan(result[observations.target, axis])
        result[observations.target[rows], axis] = observations.value[rows]
    if (active & np.isnan(result))[:, :2].any():
        result[:, :2] = locate(observations, result)
    if (active & np.isnan(result))[:, 2].any():
        result[:, 2] = _heights(observations, result, active[:, 2])
    return result


def _heights(observations: Observations, coordinates: Array, active: Array) -> Array:
    """Carry heights along levelled lines, vectors and zenith angles."""
    station, target = observations.station, observations.target
    level = np.linalg.norm((coordinates[target] - coordinates[station])[:, :2], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.where(
            observations.of(Kind.ZENITH), level / np.tan(observations.value), np.nan
        )
    rise = np.where(
        observations.of(Kind.HEIGHT_DIFFERENCE, Kind.VECTOR_HEIGHT),
        observations.value,
        rise,
    )
    rise -= observations.rise
    rows = np.isfinite(rise)
    links: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for a, b, value in zip(
        station[rows].tolist(), target[rows].tolist(), rise[rows].tolist()
    ):
        links[a].append((b, value))
        links[b].append((a, -value))

    def spread(known: dict[int, float]) -> dict[int, float]:
        queue = deque(known)
        while queue:
            for point, _ in links[queue.popleft()]:
                if point not in known:
                    known[point] = median_low(
                        known[other] - value
                        for other, value in links[point]
                        if other in known
                    )
                    queue.append(point)
        return known

    heights = coordinates[:, 2].copy()
    known = spread(
        {
            int(point): float(heights[point])
            for point in np.flatnonzero(active & np.isfinite(heights))
        }
    )
    if not known:
        # Nothing is listed: the largest connected part starts from 0.
        seen: set[int] = set()
        for point in sorted(links):
            if point not in seen:
                part = spread({point: 0.0})
                seen |= set(part)
                known = max(known, part, key=len)
    heights[list(known)] = list(known.values())
    return heights
