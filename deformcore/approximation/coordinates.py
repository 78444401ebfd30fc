"""Approximate coordinates for the points that have none, from the observations."""

from __future__ import annotations

from collections import defaultdict, deque
from statistics import median_low

import numpy as np

from deformcore.network import POSITIONS, Array, Kind, Observations
from deformcore.observation_models import involved

from .plan_coordinates import locate

# For each point: its neighbours, with the height difference to each in metres.
_Links = dict[int, list[tuple[int, float]]]


def approximate(observations: Observations, coordinates: Array) -> Array:
    """Compute approximate coordinates for the points that lack them.

    `coordinates` are east, north and height in metres, shaped (points, 3), with NaN
    where unknown. Returns a copy with the NaNs filled, as far as the observations
    allow. If no point has coordinates, the result is in a local system.
    """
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


def _height_links(observations: Observations, coordinates: Array) -> _Links:
    """The height differences from levelled lines, vectors and zenith angles."""
    stations, targets = observations.station, observations.target
    delta = coordinates[targets] - coordinates[stations]
    level = np.linalg.norm(delta[:, :2], axis=1)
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
    links: _Links = defaultdict(list)
    for station, target, value in zip(
        stations[rows].tolist(), targets[rows].tolist(), rise[rows].tolist()
    ):
        links[station].append((target, value))
        links[target].append((station, -value))
    return links


def _carried(start: dict[int, float], links: _Links) -> dict[int, float]:
    """The heights of all points that are linked to those in `start`."""
    known = dict(start)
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


def _heights(observations: Observations, coordinates: Array, active: Array) -> Array:
    """The heights of all points, with the NaNs filled where the observations allow."""
    links = _height_links(observations, coordinates)
    heights = coordinates[:, 2].copy()
    listed = np.flatnonzero(active & np.isfinite(heights))
    known = _carried({int(point): float(heights[point]) for point in listed}, links)
    if not known:
        # No height is listed, so the largest connected part starts from 0.
        seen: set[int] = set()
        for point in sorted(links):
            if point not in seen:
                part = _carried({point: 0.0}, links)
                seen |= set(part)
                known = max(known, part, key=len)
    heights[list(known)] = list(known.values())
    return heights
