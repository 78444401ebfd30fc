"""Approximate plan positions, by the classic constructions.

These are polar points, intersections, resections, free stations and traverses. A
position is the complex number north + i east, so that an azimuth is its argument.
"""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, islice
from statistics import median_low
from typing import NamedTuple

import numpy as np

from deformcore.network import Array, Kind, Observations

from . import intersections
from .intersections import Circle, PolarTarget, Ray

Places = dict[int, complex]
_Ends = tuple[int, int]  # a station and a target
_Values = dict[Kind, dict[_Ends, float]]  # one value for each kind and sight


@dataclass(eq=False)
class _Bundle:
    """Sights from one station that share an orientation.

    `sights` gives the reading to each target. In an `absolute` bundle, which comes from
    azimuths and vectors, the readings are azimuths.
    """

    station: int
    absolute: bool = False
    sights: dict[int, float] = field(default_factory=dict)


class _MeasuredAngle(NamedTuple):
    back: int
    target: int
    value: float


def _medoid(angles: list[float]) -> float:
    """Of the first few angles, the one with the least total distance to the others."""
    angles = angles[:15]

    def total_gap(angle: float) -> float:
        return sum(abs(math.remainder(angle - other, math.tau)) for other in angles)

    return min(angles, key=total_gap)


class _PlanObservations:
    """The observations as bundles of sights and as horizontal lengths.

    For each point, `at` lists the bundles measured there, `seeing` lists those that
    sight it, and `lengths` gives its distance from each neighbour.
    """

    def __init__(self, observations: Observations, heights: Array) -> None:
        values = _median_values(observations)
        vectors = {
            ends: complex(values[Kind.VECTOR_NORTH].get(ends, 0.0), east)
            for ends, east in values[Kind.VECTOR_EAST].items()
        }
        azimuths = values[Kind.AZIMUTH] | {
            ends: cmath.phase(vector) for ends, vector in vectors.items()
        }
        lengths = _levelled(values, heights) | values[Kind.DISTANCE]
        lengths |= {ends: abs(vector) for ends, vector in vectors.items()}

        self.lengths: dict[int, dict[int, float]] = defaultdict(dict)
        for (station, target), length in lengths.items():
            self.lengths[station][target] = length
            self.lengths[target][station] = length
        self.bundles = _sets(observations, azimuths) + _angle_bundles(observations)
        self.at: dict[int, list[_Bundle]] = defaultdict(list)
        self.seeing: dict[int, list[_Bundle]] = defaultdict(list)
        for bundle in self.bundles:
            self.at[bundle.station].append(bundle)
            for target in bundle.sights:
                self.seeing[target].append(bundle)
        self.points = sorted({*self.lengths, *self.at, *self.seeing})


def _median_values(observations: Observations) -> _Values:
    """The median of each sight's repeats, for the kinds that need no orientation."""
    rows = ~observations.of(Kind.DIRECTION, Kind.ANGLE)
    repeats: dict[Kind, dict[_Ends, list[float]]] = {
        kind: defaultdict(list) for kind in Kind
    }
    for kind, station, target, value in zip(
        observations.kind[rows].tolist(),
        observations.station[rows].tolist(),
        observations.target[rows].tolist(),
        observations.value[rows].tolist(),
    ):
        repeats[kind][station, target].append(value)
    return {
        kind: {ends: median_low(values) for ends, values in sights.items()}
        for kind, sights in repeats.items()
    }


def _levelled(values: _Values, heights: Array) -> dict[_Ends, float]:
    """Reduce slope distances to horizontal, by a zenith angle or else by heights."""
    zeniths = values[Kind.ZENITH]
    level = {}
    for (station, target), slope in values[Kind.SLOPE_DISTANCE].items():
        zenith = zeniths.get((station, target), zeniths.get((target, station)))
        if zenith is None:
            rise = float(np.nan_to_num(heights[target] - heights[station]))
            level[station, target] = math.sqrt(max(slope**2 - rise**2, 0.0))
        else:
            level[station, target] = slope * math.sin(zenith)
    return level


def _sets(observations: Observations, azimuths: dict[_Ends, float]) -> list[_Bundle]:
    """A bundle for each set of directions, and one for the azimuths at each point."""
    rows = observations.of(Kind.DIRECTION)
    sets: dict[tuple[int, int], _Bundle] = {}  # by station and orientation label
    for station, label, target, value in zip(
        observations.station[rows].tolist(),
        observations.orientation[rows].tolist(),
        observations.target[rows].tolist(),
        observations.value[rows].tolist(),
    ):
        bundle = sets.setdefault((station, label), _Bundle(station))
        bundle.sights.setdefault(target, value)
    for (station, target), azimuth in azimuths.items():
        forward = sets.setdefault((station, -1), _Bundle(station, absolute=True))
        forward.sights[target] = azimuth
        backward = sets.setdefault((target, -1), _Bundle(target, absolute=True))
        backward.sights[station] = azimuth + math.pi
    return list(sets.values())


def _angle_bundles(observations: Observations) -> list[_Bundle]:
    """Build bundles from the angles at every station."""
    rows = observations.of(Kind.ANGLE)
    angles: dict[int, list[_MeasuredAngle]] = defaultdict(list)
    for station, back, target, value in zip(
        observations.station[rows].tolist(),
        observations.back[rows].tolist(),
        observations.target[rows].tolist(),
        observations.value[rows].tolist(),
    ):
        angles[station].append(_MeasuredAngle(back, target, value))
    return [
        bundle for station, own in angles.items() for bundle in _chained(station, own)
    ]


def _chained(station: int, angles: list[_MeasuredAngle]) -> list[_Bundle]:
    """Join the angles at a station into bundles, through the targets they share."""
    bundles = []
    while angles:
        sights = {angles[0].back: 0.0}
        size = 0
        while size < len(sights):
            size = len(sights)
            for back, target, value in angles:
                if back in sights:
                    sights.setdefault(target, sights[back] + value)
                elif target in sights:
                    sights[back] = sights[target] - value
        angles = [angle for angle in angles if angle.back not in sights]
        bundles.append(_Bundle(station, sights=sights))
    return bundles


class _LocalSystem:
    """A system of plan coordinates, to which points are added step by step.

    A `local` system has no north, so it treats azimuths as directions. One that is not
    `scaled` ignores the lengths.
    """

    def __init__(
        self,
        survey: _PlanObservations,
        places: Places,
        local: bool = False,
        scaled: bool = True,
    ) -> None:
        self.survey = survey
        self.places = dict(places)
        self.local = local
        self.lengths = survey.lengths if scaled else defaultdict(dict)
        self.orientations: dict[_Bundle, float] = {}

    def grow(self) -> Places:
        """Place every point that can be reached, and return all the places."""
        waiting: set[int] = set()
        opened: set[_Bundle] = set()
        fresh = list(self.places)
        while fresh:
            for point in fresh:
                waiting.update(self.lengths[point])
                bundles = {*self.survey.at[point], *self.survey.seeing[point]}
                for bundle in bundles - opened:
                    opened.add(bundle)
                    waiting.update(bundle.sights, [bundle.station])
            waiting -= self.places.keys()
            placed = self._place_strongest(sorted(waiting))
            self.places |= placed
            fresh = list(placed)
        return self.places

    def _place_strongest(self, points: list[int]) -> Places:
        """Place only the points whose sights cross at the best angles.

        Weak intersections are used only when nothing better is left, since later points
        inherit their error.
        """
        placed = {}
        for least_sine in (0.3, 0.05, 0.002):
            for point in points:
                place = self._place(point, least_sine)
                if place is not None:
                    placed[point] = place
            if placed:
                break
        return placed

    def _placed_targets(self, bundle: _Bundle, most: int) -> list[int]:
        placed = (target for target in bundle.sights if target in self.places)
        return list(islice(placed, most))

    def _orientation(self, bundle: _Bundle) -> float | None:
        """The azimuth of the zero of a bundle, or None if it is not known yet."""
        if bundle.absolute and not self.local:
            return 0.0
        if bundle not in self.orientations and bundle.station in self.places:
            targets = self._placed_targets(bundle, 15)
            if targets:
                self.orientations[bundle] = self._orient(bundle, targets)
        return self.orientations.get(bundle)

    def _orient(self, bundle: _Bundle, targets: list[int]) -> float:
        here = self.places[bundle.station]
        rough = _medoid(
            [
                cmath.phase(self.places[target] - here) - bundle.sights[target]
                for target in targets
            ]
        )
        # A reciprocal sight carries the orientation without the errors of the
        # positions, which would build up along a traverse.
        agreeing = []
        for target in targets:
            for other in self.survey.at[target]:
                if other in self.orientations and bundle.station in other.sights:
                    back = self.orientations[other] + other.sights[bundle.station]
                    carried = back + math.pi - bundle.sights[target]
                    if abs(math.remainder(carried - rough, math.tau)) < 0.02:
                        agreeing.append(carried)
        return _medoid(agreeing) if agreeing else rough

    def _place(self, point: int, least_sine: float) -> complex | None:
        """Compute a position from the placed points, or None if they do not fix it."""
        places = self.places
        lengths = self.lengths[point]
        ranged = (other for other in lengths if other in places)
        circles = [
            Circle(places[other], lengths[other]) for other in islice(ranged, 12)
        ]
        candidates = []

        # A sight to the point, together with its length, gives a polar point.
        rays = []
        for bundle in self.survey.seeing[point]:
            if bundle.station not in places:
                continue
            orientation = self._orientation(bundle)
            if orientation is None:
                continue
            heading = cmath.rect(1, orientation + bundle.sights[point])
            ray = Ray(places[bundle.station], heading)
            rays.append(ray)
            if bundle.station in lengths:
                candidates.append(ray.origin + lengths[bundle.station] * heading)

        # Two sights from the point, together with their lengths, give a free station.
        views = []
        for bundle in self.survey.at[point]:
            view, polar = [], []
            for target in self._placed_targets(bundle, 12):
                heading = cmath.rect(1, bundle.sights[target])
                view.append(Ray(places[target], heading))
                if target in lengths:
                    polar.append(PolarTarget(places[target], heading * lengths[target]))
            views.append(view)
            for first, second in combinations(polar[:5], 2):
                candidates += intersections.free_station(first, second)

        if not candidates:
            candidates = intersections.crossings(
                rays[:6], circles[:6], [view[:6] for view in views], least_sine
            )
        return intersections.best(candidates[:60], rays[:12], circles, views)


def _local_frame(survey: _PlanObservations, seed: int) -> Places:
    """Build a local frame outwards from one sight or distance at `seed`.

    The seed is the origin, and the zero of its horizontal circle is north.
    """
    sighted = {
        target: value
        for bundle in reversed(survey.at[seed])
        for target, value in bundle.sights.items()
    }
    ranged = survey.lengths[seed]
    others = sorted(ranged.keys() & sighted.keys()) or sorted(ranged) or sorted(sighted)
    if not others:
        return {seed: 0j}
    other = max(
        others, key=lambda point: len(survey.at[point]) + len(survey.lengths[point])
    )
    places = {
        seed: 0j,
        other: cmath.rect(ranged.get(other, 100.0), sighted.get(other, 0.0)),
    }
    if not survey.bundles:
        places |= _third_corner(survey, seed, other, places)
    return _LocalSystem(survey, places, local=True, scaled=other in ranged).grow()


def _third_corner(
    survey: _PlanObservations, seed: int, other: int, places: Places
) -> Places:
    """The place of the point that makes the tallest triangle over the first side.

    Lengths alone cannot tell a figure from its mirror image, so this picks a side.
    """
    from_seed, from_other = survey.lengths[seed], survey.lengths[other]
    corners = {}
    for third in sorted(from_seed.keys() & from_other.keys()):
        crossings = intersections.two_circles(
            Circle(places[seed], from_seed[third]),
            Circle(places[other], from_other[third]),
            least_sine=0.002,
        )
        if crossings:
            corners[third] = crossings[0]
    if not corners:
        return {}
    tallest = max(corners, key=lambda point: (abs(corners[point].imag), point))
    return {tallest: corners[tallest]}


def _attached(survey: _PlanObservations, local: Places, places: Places) -> Places:
    """Transform a local frame to the main one. Empty if the two cannot be joined."""
    shared = sorted(local.keys() & places.keys())
    if len(shared) > 1:
        known = {point: places[point] for point in shared}
        return intersections.fitted(local, known, may_mirror=not survey.bundles)
    if len(places) > len(shared):
        return {}
    turns = [
        azimuth - cmath.phase(local[target] - local[bundle.station])
        for bundle in survey.bundles
        if bundle.absolute and bundle.station in local
        for target, azimuth in bundle.sights.items()
        if target in local
    ]
    turn = cmath.rect(1, _medoid(turns)) if turns else 1
    shift = places[shared[0]] - turn * local[shared[0]] if shared else 0
    return {point: turn * place + shift for point, place in local.items()}


def _local_frames(survey: _PlanObservations, places: Places) -> list[Places]:
    """Local frames for the points that are not among `places`, largest first."""

    def stations_first(point: int) -> tuple[bool, int, int]:
        return not survey.at[point], -len(survey.lengths[point]), point

    tried: set[int] = set()
    frames: list[Places] = []
    for seed in sorted(survey.points, key=stations_first):
        if seed not in places and seed not in tried and len(frames) < 50:
            frames.append(_local_frame(survey, seed))
            tried |= frames[-1].keys()
    return sorted(frames, key=len, reverse=True)


def locate(observations: Observations, coordinates: Array) -> Array:
    """Compute approximate plan positions for the points that lack them.

    Points are placed outwards from the known ones. The rest are placed in local frames,
    which are then fitted onto the placed points.

    `coordinates` are in metres, shaped (points, 3), with NaN where unknown. The heights
    serve to reduce slope distances that have no zenith angle. Returns east and north,
    shaped (points, 2), with the NaNs filled as far as the observations allow.
    """
    survey = _PlanObservations(observations, coordinates[:, 2])
    given = coordinates[:, 1] + 1j * coordinates[:, 0]
    known = {
        point: complex(given[point])
        for point in survey.points
        if np.isfinite(given[point])
    }
    places = _LocalSystem(survey, known).grow()
    frames = _local_frames(survey, places)
    # A frame that cannot be joined at first may fit once the others have been.
    for _ in range(2):
        for local in frames:
            if local.keys() <= places.keys():
                continue
            joined = _attached(survey, local, places)
            if joined:
                places = _LocalSystem(survey, joined | places).grow()
    given[list(places)] = list(places.values())
    return np.column_stack([given.imag, given.real])
