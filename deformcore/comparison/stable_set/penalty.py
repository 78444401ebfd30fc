"""The penalty for leaving reference points out of the stable set, as moved.

A penalty is minus twice the logarithm of the prior odds, so it can be added to a
congruence form.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deformcore.network import Array

ENUMERATED = 14  # up to this many points, every subset can be listed
_BOUNDARY = 2.0  # log odds against each pair of neighbours of which only one moved


class Penalties(NamedTuple):
    """The penalties, indexed by the number of moved points.

    Attributes
    ----------
    total : array, shape (points + 1,)
        The penalty for that many points.
    for_next : array, shape (points + 1,)
        What one more point would add. The last entry is infinite.
    """

    total: Array
    for_next: Array


@lru_cache(maxsize=64)
def penalties(count: int, axes: float) -> Penalties:
    """Compute the penalty for each number of moved points among `count` candidates.

    Each moved point adds a term for the parameters of its displacement, of which there
    are `axes` on average. The first few also add a term for the number of ways to
    choose them. The arrays are cached, so do not write to them.
    """
    moved = np.arange(count)
    each = 1.0 + 5.0 * axes + 2 * np.log(np.maximum((count - moved) / (moved + 1), 1.0))
    return Penalties(
        total=np.append(0.0, np.cumsum(each)), for_next=np.append(each, np.inf)
    )


def coherence(stay: Array, places: Array) -> Array | float:
    """Compute the reduction in cost for moved points that are neighbours.

    Such points often move together, as on a sliding bank. Scattered and coherent
    movement have equal prior probability, so the cost of a scattered set rises by at
    most 2 ln 2, or about 1.4.

    `stay` masks the stable points, shaped (points,) or (sets, points). `places` are
    east and north in metres, shaped (points, 2). The result has a value for each set.
    It is 0 if a place is unknown, or there are fewer than 4 points or more than
    `ENUMERATED`.
    """
    if not 3 < len(places) <= ENUMERATED or np.isnan(places).any():
        return 0.0
    first, second, mean = _neighbours(places.tobytes())
    affinity = _affinity(stay, first, second)
    return 2 * np.log(0.5 + 0.5 * affinity / mean[stay.sum(axis=-1)])


@lru_cache(maxsize=4)
def _neighbours(places_as_bytes: bytes) -> tuple[Array, Array, Array]:
    """The two points of each pair of neighbours, and their `_mean_affinity`."""
    places = np.frombuffer(places_as_bytes).reshape(-1, 2)
    gap = np.linalg.norm(places[:, None] - places, axis=2)
    near = gap <= 1.01 * np.sort(gap, axis=1)[:, 2:3]  # each point's two nearest
    first, second = np.nonzero(np.triu(near | near.T, 1))
    return first, second, _mean_affinity(len(places), tuple(first), tuple(second))


def _affinity(stay: Array, first: Array, second: Array) -> Array:
    """A weight that falls with each pair of neighbours of which only one stays."""
    return np.exp(-_BOUNDARY * (stay[..., first] != stay[..., second]).sum(axis=-1))


@lru_cache(maxsize=64)
def _mean_affinity(
    count: int, first: tuple[int, ...], second: tuple[int, ...]
) -> Array:
    """The mean affinity of all sets of each size, indexed by that size."""
    # The bits of the numbers below 2**count list every set.
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    stay = bits == 1
    size = stay.sum(axis=1)
    affinity = _affinity(stay, np.array(first), np.array(second))
    return np.bincount(size, affinity) / np.bincount(size)
