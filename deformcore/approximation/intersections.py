"""Plane constructions on complex positions, and the choice among their solutions."""

from __future__ import annotations

import cmath
import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np


class Ray(NamedTuple):
    origin: complex
    heading: complex  # of length 1


class Circle(NamedTuple):
    centre: complex
    radius: float


def _two_rays(a: Ray, b: Ray, least_sine: float) -> list[complex]:
    sine = (a.heading.conjugate() * b.heading).imag
    if abs(sine) < least_sine:
        return []
    reach = ((b.origin - a.origin).conjugate() * b.heading).imag / sine
    return [a.origin + reach * a.heading] if reach > 0 else []


def two_circles(a: Circle, b: Circle, least_sine: float) -> list[complex]:
    base = abs(b.centre - a.centre)
    if not base:
        return []
    along = (a.radius**2 - b.radius**2 + base**2) / (2 * base)
    across = math.sqrt(max(a.radius**2 - along**2, 0.0))
    if across * base <= least_sine * a.radius * b.radius:
        return []
    return [
        a.centre + complex(along, side) * (b.centre - a.centre) / base
        for side in (across, -across)
    ]


def _ray_and_circle(ray: Ray, circle: Circle, least_sine: float) -> list[complex]:
    centre = (circle.centre - ray.origin) / ray.heading
    half = math.sqrt(max(circle.radius**2 - centre.imag**2, 0.0))
    reaches = (
        (centre.real - half, centre.real + half)
        if half > least_sine * circle.radius
        else ()
    )
    return [ray.origin + reach * ray.heading for reach in reaches if reach > 0]


def _arcs(a: Ray, b: Ray) -> list[Circle]:
    """The circle from which two targets are seen at their angle. Here a ray is a target and its reading."""
    turn = (b.heading / a.heading) ** 2
    if abs(turn - 1) < 1e-6:
        return []
    centre = (turn * a.origin - b.origin) / (turn - 1)
    return [Circle(centre, abs(a.origin - centre))]


def free_station(
    a: tuple[complex, complex], b: tuple[complex, complex]
) -> list[complex]:
    """The station from two targets, each given as its place and its polar offset on the circle."""
    if a[1] == b[1] or a[0] == b[0]:
        return []
    turn = (b[0] - a[0]) / (b[1] - a[1])
    return [a[0] - a[1] * turn / abs(turn)]


def crossings(
    rays: list[Ray], circles: list[Circle], views: list[list[Ray]], least_sine: float
) -> list[complex]:
    """Every place where two lines of position meet. `views` are the point's own sights, for a resection."""
    loci = circles + [
        arc
        for view in views
        for a, b in combinations(view[:4], 2)
        for arc in _arcs(a, b)
    ]
    found = [z for a, b in combinations(rays, 2) for z in _two_rays(a, b, least_sine)]
    found += [
        z for a, b in combinations(loci, 2) for z in two_circles(a, b, least_sine)
    ]
    found += [
        z
        for ray, circle in product(rays, loci)
        for z in _ray_and_circle(ray, circle, least_sine)
    ]
    targets = [sight.origin for view in views for sight in view] + [
        ray.origin for ray in rays
    ]
    return [z for z in found if all(abs(z - target) > 1e-3 for target in targets)]


def best(
    candidates: list[complex],
    rays: list[Ray],
    circles: list[Circle],
    views: list[list[Ray]],
) -> complex | None:
    """The candidate that most observations agree with; None if another, far from it, does as well."""
    if len(candidates) < 2:
        return candidates[0] if candidates else None
    places = np.array(candidates)[:, None]
    misfits = [
        np.abs(places - ray.origin - np.abs(places - ray.origin) * ray.heading)
        for ray in rays
    ]
    misfits += [
        np.abs(np.abs(places - circle.centre) - circle.radius) for circle in circles
    ]
    for view in views:
        if len(view) > 1:
            targets, readings = np.array(view).T
            turned = (targets - places) / readings
            zero = np.exp(
                1j * np.angle(np.exp(1j * np.angle(turned)).sum(axis=1, keepdims=True))
            )
            misfits.append(np.abs(turned - np.abs(turned) * zero))
    cost = np.log1p(np.hstack(misfits) / 0.1).sum(axis=1)
    winner = int(np.argmin(cost))
    rivals = (cost < cost[winner] + 0.01) & (
        np.abs(places[:, 0] - candidates[winner]) > 1.0
    )
    # Two sights that contradict each other are a matter for the outlier test; two exact solutions are not.
    return None if rivals.any() and cost[winner] < 1.0 else candidates[winner]


def fitted(
    local: dict[int, complex], known: dict[int, complex], may_mirror: bool
) -> dict[int, complex]:
    """`local` under the similarity that fits most of the `known` places."""
    goal = np.array(list(known.values()))
    options = []
    for mirror in (False, True)[: 1 + may_mirror]:
        start = np.array(
            [local[point].conjugate() if mirror else local[point] for point in known]
        )
        sample = np.unique(np.linspace(0, len(goal) - 1, 12).astype(int))
        for a, b in combinations(sample, 2):
            if start[a] != start[b] and goal[a] != goal[b]:
                turn = complex((goal[b] - goal[a]) / (start[b] - start[a]))
                shift = complex(goal[a] - turn * start[a])
                cost = float(np.log1p(np.abs(turn * start + shift - goal)).sum())
                options.append((cost + 1e-9 * mirror, mirror, turn, shift))
    if not options:
        return {}
    _, mirror, turn, shift = min(options, key=lambda option: option[0])
    placed = {
        point: turn * (place.conjugate() if mirror else place) + shift
        for point, place in local.items()
    }
    return {point: place for point, place in placed.items() if cmath.isfinite(place)}
