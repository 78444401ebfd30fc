"""Constructions in the plane, and the choice among their solutions.

A position is the complex number north + i east, in metres. `least_sine` is the sine of
the smallest angle at which two lines of position may cross.
"""

from __future__ import annotations

import cmath
import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np


class Ray(NamedTuple):
    """A sight from a known position. `heading` is its direction, with length 1.

    A view is a set of sights from the unknown point. In a view, `origin` is a known
    target, and `heading` is the circle reading towards it.
    """

    origin: complex
    heading: complex


class Circle(NamedTuple):
    """The positions at a horizontal distance `radius`, in metres, from a known one."""

    centre: complex
    radius: float


class PolarTarget(NamedTuple):
    """A known target that was measured by direction and distance.

    `place` is its position. `offset` is the vector from the station to it, with the
    zero of the horizontal circle taken as north.
    """

    place: complex
    offset: complex


class _Similarity(NamedTuple):
    """A candidate for `fitted`: mirror if asked, multiply by `turn`, add `shift`."""

    cost: float
    mirror: bool
    turn: complex
    shift: complex


def _two_rays(first: Ray, second: Ray, least_sine: float) -> list[complex]:
    sine = (first.heading.conjugate() * second.heading).imag
    if abs(sine) < least_sine:
        return []
    reach = ((second.origin - first.origin).conjugate() * second.heading).imag / sine
    return [first.origin + reach * first.heading] if reach > 0 else []


def two_circles(first: Circle, second: Circle, least_sine: float) -> list[complex]:
    """Return both intersections, or none if the circles miss or cross too flatly."""
    base = abs(second.centre - first.centre)
    if not base:
        return []
    along = (first.radius**2 - second.radius**2 + base**2) / (2 * base)
    across = math.sqrt(max(first.radius**2 - along**2, 0.0))
    if across * base <= least_sine * first.radius * second.radius:
        return []
    return [
        first.centre + complex(along, side) * (second.centre - first.centre) / base
        for side in (across, -across)
    ]


def _ray_and_circle(ray: Ray, circle: Circle, least_sine: float) -> list[complex]:
    centre = (circle.centre - ray.origin) / ray.heading
    half = math.sqrt(max(circle.radius**2 - centre.imag**2, 0.0))
    if not half > least_sine * circle.radius:
        return []
    reaches = (centre.real - half, centre.real + half)
    return [ray.origin + reach * ray.heading for reach in reaches if reach > 0]


def _arcs(first: Ray, second: Ray) -> list[Circle]:
    """The circle on which two targets of a view subtend the measured angle, if any."""
    turn = (second.heading / first.heading) ** 2
    if abs(turn - 1) < 1e-6:
        return []
    centre = (turn * first.origin - second.origin) / (turn - 1)
    return [Circle(centre, abs(first.origin - centre))]


def free_station(first: PolarTarget, second: PolarTarget) -> list[complex]:
    """Place a station from its directions and distances to two known targets.

    Both must be measured in one set. The list is empty if the targets coincide.
    """
    if first.offset == second.offset or first.place == second.place:
        return []
    turn = (second.place - first.place) / (second.offset - first.offset)
    return [first.place - first.offset * turn / abs(turn)]


def crossings(
    rays: list[Ray], circles: list[Circle], views: list[list[Ray]], least_sine: float
) -> list[complex]:
    """Find every place where two of a point's lines of position meet.

    `rays` are the oriented sights from known stations, and `circles` the distances from
    known points. `views` are the point's own sets of sights to known targets, for a
    resection. Crossings at a sight's own station or target are left out.
    """
    loci = list(circles)
    for view in views:
        for first, second in combinations(view[:4], 2):
            loci += _arcs(first, second)
    found = []
    for first, second in combinations(rays, 2):
        found += _two_rays(first, second, least_sine)
    for circle, other in combinations(loci, 2):
        found += two_circles(circle, other, least_sine)
    for ray, circle in product(rays, loci):
        found += _ray_and_circle(ray, circle, least_sine)
    taken = [sight.origin for view in views for sight in view]
    taken += [ray.origin for ray in rays]
    return [place for place in found if all(abs(place - end) > 1e-3 for end in taken)]


def best(
    candidates: list[complex],
    rays: list[Ray],
    circles: list[Circle],
    views: list[list[Ray]],
) -> complex | None:
    """Choose the candidate position that most observations agree with.

    The observations are as for `crossings`. Returns None if there is no candidate, or
    if two that are far apart both fit well.
    """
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
            headings = np.exp(1j * np.angle(turned))
            zero = np.exp(1j * np.angle(headings.sum(axis=1, keepdims=True)))
            misfits.append(np.abs(turned - np.abs(turned) * zero))
    cost = np.log1p(np.hstack(misfits) / 0.1).sum(axis=1)
    winner = int(np.argmin(cost))
    far = np.abs(places[:, 0] - candidates[winner]) > 1.0
    rivals = far & (cost < cost[winner] + 0.01)
    # If the sights contradict each other, either position will do, and the outlier
    # test decides later. If both fit exactly, the position is ambiguous.
    return None if rivals.any() and cost[winner] < 1.0 else candidates[winner]


def fitted(
    local: dict[int, complex], known: dict[int, complex], may_mirror: bool
) -> dict[int, complex]:
    """Transform local positions by the similarity that fits most of the known ones.

    `known` has the true positions of two or more of the local points. `may_mirror`
    allows a mirror image, which a figure built from distances alone may be. The result
    is empty if the two systems share no two distinct points.
    """
    goal = np.array(list(known.values()))
    options = []
    sample = np.unique(np.linspace(0, len(goal) - 1, 12).astype(int))
    mirrorings = (False, True) if may_mirror else (False,)
    for mirror in mirrorings:
        start = np.array([local[point] for point in known])
        if mirror:
            start = start.conjugate()
        for one, other in combinations(sample, 2):
            if start[one] == start[other] or goal[one] == goal[other]:
                continue
            turn = complex((goal[other] - goal[one]) / (start[other] - start[one]))
            shift = complex(goal[one] - turn * start[one])
            cost = float(np.log1p(np.abs(turn * start + shift - goal)).sum())
            if mirror:
                cost += 1e-9  # in a tie, do not mirror
            options.append(_Similarity(cost, mirror, turn, shift))
    if not options:
        return {}
    _, mirror, turn, shift = min(options, key=lambda option: option.cost)
    placed = {
        point: turn * (place.conjugate() if mirror else place) + shift
        for point, place in local.items()
    }
    return {point: place for point, place in placed.items() if cmath.isfinite(place)}
