"""Simulated networks and surveys, for trying methods against a known truth."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from .network import (
    ANGLES,
    HORIZONTAL_ANGLES,
    VECTORS,
    Array,
    Kind,
    Network,
    Observations,
)
from .observation_models import linearise

Layout = Literal["grid", "oval", "hub"]
Survey = Literal["plane", "levelling", "3d", "gnss"]

ARCSECOND = np.pi / 648_000
_KINDS = {
    "plane": (Kind.DIRECTION, Kind.DISTANCE),
    "levelling": (Kind.HEIGHT_DIFFERENCE,),
    "3d": (Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE_DISTANCE),
    "gnss": VECTORS,
}


def _places(
    layout: Layout, points: int, reference: int, random: np.random.Generator
) -> Array:
    """East and north, with the reference points first."""
    if layout == "grid":
        side = int(np.ceil(np.sqrt(points)))
        places = 50.0 * np.column_stack(
            np.divmod(np.arange(points), side)
        ) + random.uniform(-8, 8, (points, 2))
        chosen = [0]
        gap = np.full(points, np.inf)
        for _ in range(1, reference):  # each as far as can be from those before
            gap = np.minimum(gap, np.linalg.norm(places - places[chosen[-1]], axis=1))
            chosen.append(int(np.argmax(gap)))
        return np.vstack([places[chosen], np.delete(places, chosen, axis=0)])
    angle = np.append(
        np.arange(reference) * 2 * np.pi / reference,
        random.uniform(0, 2 * np.pi, points - reference),
    )
    radius = np.append(
        np.ones(reference), 0.85 * np.sqrt(random.uniform(0, 1, points - reference))
    )
    return radius[:, None] * np.column_stack([400 * np.cos(angle), 250 * np.sin(angle)])


def simulate_network(
    points: int = 30,
    reference: int = 8,
    *,
    layout: Layout = "grid",
    survey: Survey = "plane",
    neighbours: int = 8,
    angle_sigma: float = ARCSECOND,
    length_sigma: float = 0.001,
    seed: int = 0,
) -> Network:
    """A network with true coordinates and flawless observations. Reference points come first.

    On a `grid` (50 m apart) or an `oval` (800 m by 500 m, pillars on the rim) each point sights its
    nearest `neighbours`. In a `hub` the pillars sight each other, and each prism is seen from
    the nearest three.
    """
    from scipy.spatial import KDTree

    if not 2 <= reference <= points:
        raise ValueError(
            "a network needs at least 2 reference points, and no more than it has points"
        )
    random = np.random.default_rng(seed)
    places = _places(layout, points, reference, random)
    if layout == "hub":
        nearest = KDTree(places[:reference]).query(
            places[reference:], min(3, reference)
        )[1]
        station, target = np.nonzero(~np.eye(reference, dtype=bool))
        station = np.append(station, nearest)
        target = np.append(
            target, np.repeat(np.arange(reference, points), nearest.shape[1])
        )
    else:
        nearest = KDTree(places).query(places, min(neighbours + 1, points))[1][:, 1:]
        station, target = (
            np.repeat(np.arange(points), nearest.shape[1]),
            nearest.ravel(),
        )
    order = np.argsort(station, kind="stable")
    kinds = _KINDS[survey]
    kind = np.tile(kinds, len(order))
    sigma = np.where(np.isin(kind, ANGLES), angle_sigma, length_sigma)
    observations = Observations(
        kind,
        np.repeat(station[order], len(kinds)),
        np.repeat(target[order], len(kinds)),
        np.zeros(len(kind)),
        sigma,
    )
    coordinates = np.column_stack([places, random.uniform(-10, 10, points)]) + np.array(
        [1000.0, 5000.0, 200.0]
    )
    names = [f"R{n + 1}" for n in range(reference)] + [
        f"P{n + 1}" for n in range(points - reference)
    ]
    flawless = replace(observations, value=linearise(observations, coordinates).value)
    return Network(
        names, coordinates, flawless, reference=np.arange(points) < reference
    )


def simulate_epoch(
    network: Network,
    random: np.random.Generator,
    displacement: Array | float = 0.0,
    noise: Array | float = 1.0,
) -> Network:
    """A survey of `network` after its points moved by `displacement`, with errors of `noise` times each sigma."""
    observations = network.observations
    errors = random.standard_normal(len(observations))
    if observations.correlation is not None:
        errors = np.linalg.cholesky(observations.correlation.toarray()) @ errors
    value = (
        linearise(observations, network.coordinates + displacement).value
        + noise * observations.sigma * errors
    )
    zero = random.uniform(0, 2 * np.pi, observations.orientation.max() + 1)[
        observations.orientation
    ]
    value -= zero * observations.of(Kind.DIRECTION)
    value = np.where(observations.of(*HORIZONTAL_ANGLES), value % (2 * np.pi), value)
    return replace(network, observations=replace(observations, value=value))
