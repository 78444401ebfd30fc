"""Simulated networks and surveys, for trying methods against a known truth."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from .network import (
    ANGLES,
    HORIZONTAL_ANGLES,
    VECTORS,
    Array,
    Kind,
    Network,
    Observations,
    require_choice,
)
from .observation_models import linearise

Layout = Literal["grid", "oval", "hub", "station", "line"]
Survey = Literal["plane", "levelling", "3d", "gnss"]

ARCSECOND = np.pi / 648_000
_KINDS = {
    "plane": (Kind.DIRECTION, Kind.DISTANCE),
    "levelling": (Kind.HEIGHT_DIFFERENCE,),
    "3d": (Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE_DISTANCE),
    "gnss": VECTORS,
}


def _grid_places(points: int, reference: int, random: np.random.Generator) -> Array:
    """East and north on a rough square grid, with the reference points first."""
    side = int(np.ceil(np.sqrt(points)))
    nodes = np.column_stack(np.divmod(np.arange(points), side))
    places = 50.0 * nodes + random.uniform(-8, 8, (points, 2))
    # Each reference point is as far as can be from those chosen before it.
    chosen = [0]
    gap = np.full(points, np.inf)
    for _ in range(1, reference):
        gap = np.minimum(gap, np.linalg.norm(places - places[chosen[-1]], axis=1))
        chosen.append(int(np.argmax(gap)))
    return np.vstack([places[chosen], np.delete(places, chosen, axis=0)])


def _oval_places(points: int, reference: int, random: np.random.Generator) -> Array:
    """East and north in an oval, with the reference points first and on its rim."""
    angle = np.append(
        np.arange(reference) * 2 * np.pi / reference,
        random.uniform(0, 2 * np.pi, points - reference),
    )
    radius = np.append(
        np.ones(reference), 0.85 * np.sqrt(random.uniform(0, 1, points - reference))
    )
    return radius[:, None] * np.column_stack([400 * np.cos(angle), 250 * np.sin(angle)])


def _line_places(points: int, reference: int, random: np.random.Generator) -> Array:
    """East and north along a track, with the reference points first and on one side."""
    objects = points - reference
    east = np.append(
        np.linspace(-45, 80, reference), random.uniform(-100, 200, objects)
    )
    north = np.append(random.uniform(-9, -8, reference), random.uniform(8, 14, objects))
    return np.column_stack([east, north])


def _hub_sights(places: Array, reference: int) -> tuple[Array, Array]:
    """Stations and targets, when pillars sight each other and the nearest prisms."""
    from scipy.spatial import KDTree

    pillars, prisms = places[:reference], places[reference:]
    _, nearest = KDTree(pillars).query(prisms, min(3, reference))
    station, target = np.nonzero(~np.eye(reference, dtype=bool))
    sighted = np.repeat(np.arange(reference, len(places)), nearest.shape[1])
    return np.append(station, nearest), np.append(target, sighted)


def _neighbour_sights(places: Array, neighbours: int) -> tuple[Array, Array]:
    """Stations and targets, when every point sights its nearest neighbours."""
    from scipy.spatial import KDTree

    _, nearest = KDTree(places).query(places, min(neighbours + 1, len(places)))
    nearest = nearest[:, 1:]  # the nearest is the point itself
    return np.repeat(np.arange(len(places)), nearest.shape[1]), nearest.ravel()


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
    """Make a network with true coordinates and error-free observations.

    Parameters
    ----------
    points : int
        The number of points, including the reference points.
    reference : int
        The number of reference points. They come first and are named R1, R2 and so
        on. The object points are named P1, P2 and so on.
    layout : {"grid", "oval", "hub", "station", "line"}
        "grid" sets the points about 50 m apart, with the reference points spread
        among them. "oval" sets the reference points on the rim of an oval of 800 m by
        500 m, and the object points inside it. "hub" is the same oval, but only the
        reference points are stations: they sight each other, and each object point
        is sighted from the nearest three. "station" is an oval of half that size, and
        "line" a strip of 300 m whose reference points lie nearly on a line in its
        middle. In both, one further, auxiliary point named TS sights all the others.
    survey : {"plane", "levelling", "3d", "gnss"}
        What each sight measures: a direction and a horizontal distance; a height
        difference; a direction, a zenith angle and a slope distance; or the three
        components of a vector.
    neighbours : int
        How many of its nearest points each point sights, in a grid or an oval.
    angle_sigma : float
        The standard deviation of an angle, in radians. The default is 1″.
    length_sigma : float
        The standard deviation of every other observation, in metres.
    seed : int
        The seed for the random part of the positions.

    Returns
    -------
    Network
        The true network, from which `simulate_epoch` makes surveys.

    Raises
    ------
    ValueError
        If `layout` or `survey` is not one of its choices, or `reference` is not
        between 2 and `points`.

    Examples
    --------
    >>> network = simulate_network(5, 2, survey="levelling", neighbours=3)
    >>> network.names
    ('R1', 'R2', 'P1', 'P2', 'P3')
    >>> len(network.observations)
    15
    """
    require_choice("layout", layout, get_args(Layout))
    require_choice("survey", survey, get_args(Survey))

    if not 2 <= reference <= points:
        raise ValueError(
            "a network needs at least 2 reference points, "
            "and no more than it has points"
        )
    random = np.random.default_rng(seed)
    if layout == "grid":
        places = _grid_places(points, reference, random)
    elif layout == "line":
        places = _line_places(points, reference, random)
    else:
        places = _oval_places(points, reference, random)
    if layout in ("station", "line"):
        places = np.vstack([places / 2 if layout == "station" else places, [0.0, 0.0]])
        station, target = np.full(points, points), np.arange(points)
    elif layout == "hub":
        station, target = _hub_sights(places, reference)
    else:
        station, target = _neighbour_sights(places, neighbours)
    order = np.argsort(station, kind="stable")
    kinds = _KINDS[survey]
    kind = np.tile(kinds, len(order))
    sigma = np.where(np.isin(kind, ANGLES), angle_sigma, length_sigma)
    observations = Observations(
        kind=kind,
        station=np.repeat(station[order], len(kinds)),
        target=np.repeat(target[order], len(kinds)),
        value=np.zeros(len(kind)),
        sigma=sigma,
    )
    heights = random.uniform(-10, 10, len(places))
    origin = np.array([1000.0, 5000.0, 200.0])
    coordinates = np.column_stack([places, heights]) + origin
    names = [f"R{number + 1}" for number in range(reference)]
    names += [f"P{number + 1}" for number in range(points - reference)]
    flawless = replace(observations, value=linearise(observations, coordinates).value)
    rows = np.arange(len(places))
    return Network(
        [*names, "TS"][: len(places)],
        coordinates,
        flawless,
        reference=rows < reference,
        auxiliary=rows >= points,
    )


def simulate_epoch(
    network: Network,
    random: np.random.Generator,
    displacement: Array | float = 0.0,
    noise: Array | float = 1.0,
) -> Network:
    """Simulate one survey of a network.

    Parameters
    ----------
    network : Network
        The true coordinates, the sights and their precisions. The values of its
        observations are ignored.
    random : numpy.random.Generator
        The source of the errors, and of the orientation of each set of directions.
    displacement : float or array, shape (points, 3)
        How far the points have moved in east, north and height, in metres.
    noise : float or array, shape (observations,)
        The true standard deviation of each observation, divided by its stated one.

    Returns
    -------
    Network
        The same network with newly observed values. Its coordinates stay those from
        before the movement, and serve as the approximate ones.

    Examples
    --------
    >>> network = simulate_network(5, 2, survey="levelling")
    >>> settlement = np.zeros((5, 3))
    >>> settlement[4, 2] = -0.01
    >>> survey = simulate_epoch(network, np.random.default_rng(0), settlement, noise=0)
    >>> change = survey.observations.value - network.observations.value
    >>> change[survey.observations.target == 4].round(6).tolist()
    [-0.01, -0.01, -0.01, -0.01]
    """
    observations = network.observations
    errors = random.standard_normal(len(observations))
    if observations.correlation is not None:
        errors = np.linalg.cholesky(observations.correlation.toarray()) @ errors
    truth = linearise(observations, network.coordinates + displacement).value
    value = truth + noise * observations.sigma * errors
    circle_zeros = random.uniform(0, 2 * np.pi, observations.orientation.max() + 1)
    directions = observations.of(Kind.DIRECTION)
    value[directions] -= circle_zeros[observations.orientation[directions]]
    value = np.where(observations.of(*HORIZONTAL_ANGLES), value % (2 * np.pi), value)
    return replace(network, observations=replace(observations, value=value))
