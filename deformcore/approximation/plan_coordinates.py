"""Approximate plan positions: polar points, intersections, resections, free stations and traverses.

Positions are complex, north + i east, so that an azimuth is an argument.
"""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, islice
from statistics import median_low

import numpy as np

from deformcore.network import Array, Kind, Observations

from . import intersections
from .intersections import Circle, Ray

Places = dict[int, complex]


@dataclass(eq=False)
class _Bundle:
    """Sights from one station with one orientation. Those of azimuths and vectors are `absolute`."""

    station: int
    absolute: bool = False
    sights: dict[int, float] = field(default_factory=dict)


def _medoid(angles: list[float]) -> float:
    angles = angles[:15]
    return min(
        angles, key=lambda a: sum(abs(math.remainder(a - b, math.tau)) for b in angles)
    )


class _Survey:
    """The observations as bundles of sights and horizontal lengths."""

    def __init__(self, observations: Observations, heights: Array) -> None:
        sets: dict[tuple[int, int], _Bundle] = {}
        values: dict[Kind, dict[tuple[int, int], list[float]]] = defaultdict(
            lambda: defaultdict(list)
        )
        angles: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        arrays = ("kind", "station", "target", "back", "orientation", "value")
        for kind, a, b, back, label, value in zip(
            *(getattr(observations, name).tolist() for name in arrays)
        ):
            if kind == Kind.DIRECTION:
                sets.setdefault((a, label), _Bundle(a)).sights.setdefault(b, value)
            elif kind == Kind.ANGLE:
                angles[a].append((back, b, value))
            else:
                values[kind][a, b].append(value)
        single = {
            kind: {ends: median_low(all_) for ends, all_ in values[kind].items()}
            for kind in Kind
        }
        vectors = {
            ends: complex(single[Kind.VECTOR_NORTH].get(ends, 0.0), east)
            for ends, east in single[Kind.VECTOR_EAST].items()
        }
        for (a, b), azimuth in (
            single[Kind.AZIMUTH] | {e: cmath.phase(z) for e, z in vectors.items()}
        ).items():
            sets.setdefault((a, -1), _Bundle(a, absolute=True)).sights[b] = azimuth
            sets.setdefault((b, -1), _Bundle(b, absolute=True)).sights[a] = (
                azimuth + math.pi
            )

        self.lengths: dict[int, dict[int, float]] = defaultdict(dict)
        level = {}
        for (a, b), slope in single[Kind.SLOPE_DISTANCE].items():
            zenith = single[Kind.ZENITH].get((a, b), single[Kind.ZENITH].get((b, a)))
            rise = float(np.nan_to_num(heights[b] - heights[a]))
            level[a, b] = (
                math.sqrt(max(slope**2 - rise**2, 0.0))
                if zenith is None
                else slope * math.sin(zenith)
            )
        for (a, b), length in (
            level | single[Kind.DISTANCE] | {e: abs(z) for e, z in vectors.items()}
        ).items():
            self.lengths[a][b] = self.lengths[b][a] = length

        self.bundles = [
            *sets.values(),
            *(bundle for a, turns in angles.items() for bundle in _chained(a, turns)),
        ]
        self.at: dict[int, list[_Bundle]] = defaultdict(list)
        self.seeing: dict[int, list[_Bundle]] = defaultdict(list)
        for bundle in self.bundles:
            self.at[bundle.station].append(bundle)
            for target in bundle.sights:
                self.seeing[target].append(bundle)
        self.points = sorted({*self.lengths, *self.at, *self.seeing})


def _chained(station: int, turns: list[tuple[int, int, float]]) -> list[_Bundle]:
    """Join the angles at a station into bundles."""
    bundles = []
    while turns:
        sights, size = {turns[0][0]: 0.0}, 0
        while size < len(sights):
            size = len(sights)
            for back, target, value in turns:
                if back in sights:
                    sights.setdefault(target, sights[back] + value)
                elif target in sights:
                    sights[back] = sights[target] - value
        turns = [turn for turn in turns if turn[0] not in sights]
        bundles.append(_Bundle(station, sights=sights))
    return bundles


class _Frame:
    """Grows the set of placed points. A `local` frame has no north; an unscaled one ignores lengths."""

    def __init__(
        self, survey: _Survey, places: Places, local: bool = False, scaled: bool = True
    ) -> None:
        self.survey, self.places, self.local = survey, dict(places), local
        self.lengths = survey.lengths if scaled else defaultdict(dict)
        self.orientations: dict[_Bundle, float] = {}

    def grow(self) -> Places:
        waiting: set[int] = set()
        opened: set[_Bundle] = set()
        fresh = list(self.places)
        while fresh:
            for point in fresh:
                waiting.update(self.lengths[point])
                for bundle in {
                    *self.survey.at[point],
                    *self.survey.seeing[point],
                } - opened:
                    opened.add(bundle)
                    waiting.update(bundle.sights, [bundle.station])
            waiting -= self.places.keys()
            # Weak figures are taken only when nothing better is left, since later points inherit the error.
            for least_sine in (0.3, 0.05, 0.002):
                found = {
                    point: self._place(point, least_sine) for point in sorted(waiting)
                }
                placed = {
                    point: place for point, place in found.items() if place is not None
                }
                if placed:
                    break
            self.places |= placed
            fresh = list(placed)
        return self.places

    def _orientation(self, bundle: _Bundle) -> float | None:
        if bundle.absolute and not self.local:
            return 0.0
        if bundle not in self.orientations and bundle.station in self.places:
            known = list(
                islice(
                    (target for target in bundle.sights if target in self.places), 15
                )
            )
            if not known:
                return None
            here = self.places[bundle.station]
            rough = _medoid(
                [
                    cmath.phase(self.places[target] - here) - bundle.sights[target]
                    for target in known
                ]
            )
            # A reciprocal sight carries the orientation without the positions' errors, which would build up.
            carried = [
                self.orientations[other]
                + other.sights[bundle.station]
                + math.pi
                - bundle.sights[target]
                for target in known
                for other in self.survey.at[target]
                if other in self.orientations and bundle.station in other.sights
            ]
            agreeing = [
                value
                for value in carried
                if abs(math.remainder(value - rough, math.tau)) < 0.02
            ]
            self.orientations[bundle] = _medoid(agreeing) if agreeing else rough
        return self.orientations.get(bundle)

    def _place(self, point: int, least_sine: float) -> complex | None:
        places, lengths = self.places, self.lengths[point]
        circles = list(
            islice(
                (Circle(places[p], r) for p, r in lengths.items() if p in places), 12
            )
        )
        rays, candidates = [], []
        for bundle in self.survey.seeing[point]:
            if (
                bundle.station in places
                and (orientation := self._orientation(bundle)) is not None
            ):
                rays.append(
                    Ray(
                        places[bundle.station],
                        cmath.rect(1, orientation + bundle.sights[point]),
                    )
                )
                if bundle.station in lengths:
                    candidates.append(
                        rays[-1].origin + lengths[bundle.station] * rays[-1].heading
                    )
        views = []
        for bundle in self.survey.at[point]:
            known = list(
                islice((target for target in bundle.sights if target in places), 12)
            )
            views.append(
                [
                    Ray(places[target], cmath.rect(1, bundle.sights[target]))
                    for target in known
                ]
            )
            ranged = [
                (ray.origin, ray.heading * lengths[t])
                for t, ray in zip(known, views[-1])
                if t in lengths
            ]
            candidates += [
                z
                for a, b in combinations(ranged[:5], 2)
                for z in intersections.free_station(a, b)
            ]
        if not candidates:
            candidates = intersections.crossings(
                rays[:6], circles[:6], [view[:6] for view in views], least_sine
            )
        return intersections.best(candidates[:60], rays[:12], circles, views)


def _local_frame(survey: _Survey, seed: int) -> Places:
    """What can be built up from one side at `seed`. Its north is the zero of the station's circle."""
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
        # Lengths alone cannot tell a figure from its mirror image, so the first triangle picks a side.
        options = [
            (abs(crossing[0].imag), third, crossing[0])
            for third in sorted(ranged.keys() & survey.lengths[other].keys())
            if (
                crossing := intersections.two_circles(
                    Circle(0j, ranged[third]),
                    Circle(places[other], survey.lengths[other][third]),
                    0.002,
                )
            )
        ]
        if options:
            _, third, places[third] = max(options)
    return _Frame(survey, places, local=True, scaled=other in ranged).grow()


def _attached(survey: _Survey, local: Places, places: Places) -> Places:
    """A local frame's points in the main frame; none if the two cannot be joined."""
    shared = sorted(local.keys() & places.keys())
    if len(shared) > 1:
        return intersections.fitted(
            local, {point: places[point] for point in shared}, not survey.bundles
        )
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


def locate(observations: Observations, coordinates: Array) -> Array:
    """East and north, (points, 2), with the NaNs filled where the observations allow."""
    survey = _Survey(observations, coordinates[:, 2])
    given = coordinates[:, 1] + 1j * coordinates[:, 0]
    places = _Frame(
        survey,
        {
            point: complex(given[point])
            for point in survey.points
            if np.isfinite(given[point])
        },
    ).grow()
    tried: set[int] = set()
    frames: list[Places] = []
    for seed in sorted(
        survey.points, key=lambda p: (-bool(survey.at[p]), -len(survey.lengths[p]), p)
    ):
        if seed not in places and seed not in tried and len(frames) < 50:
            frames.append(_local_frame(survey, seed))
            tried |= frames[-1].keys()
    for local in sorted(frames, key=len, reverse=True) * 2:
        if local.keys() - places.keys() and (
            joined := _attached(survey, local, places)
        ):
            places = _Frame(survey, joined | places).grow()
    given[list(places)] = list(places.values())
    return np.column_stack([given.imag, given.real])
