"""What it costs to call a set of reference points moved: minus twice the log of its prior odds."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from deformcore.network import Array

ENUMERATED = 14  # points, up to which every subset can be listed
_BOUNDARY = 2.0  # log odds against each pair of neighbours of which only one moved


@lru_cache(maxsize=64)
def penalties(count: int, axes: float) -> tuple[Array, Array]:
    """The price of calling 0, 1, 2... points moved, and that of each next one.

    Each pays for its free displacement, and the first few also for having been picked from many.
    """
    moved = np.arange(count)
    each = 1.0 + 5.0 * axes + 2 * np.log(np.maximum((count - moved) / (moved + 1), 1.0))
    return np.append(0.0, np.cumsum(each)), np.append(each, np.inf)


def coherence(stay: Array, places: Array) -> Array | float:
    """The rebate for moved points that are neighbours, as on a sliding bank.

    It is even odds beforehand that movement is scattered, so a scattered set loses at most 1.4.
    """
    if not 3 < len(places) <= ENUMERATED or np.isnan(places).any():
        return 0.0
    gap = np.linalg.norm(places[:, None] - places, axis=2)
    near = gap <= 1.01 * np.sort(gap, axis=1)[:, 2:3]  # each point's two nearest
    ends = np.nonzero(np.triu(near | near.T, 1))
    mean = _mean_affinity(len(places), tuple(ends[0]), tuple(ends[1]))
    return 2 * np.log(0.5 + 0.5 * _affinity(stay, *ends) / mean[stay.sum(axis=-1)])


def _affinity(stay: Array, first: Array, second: Array) -> Array:
    return np.exp(-_BOUNDARY * (stay[..., first] != stay[..., second]).sum(axis=-1))


@lru_cache(maxsize=64)
def _mean_affinity(
    count: int, first: tuple[int, ...], second: tuple[int, ...]
) -> Array:
    """Over all sets of each size."""
    stay = (np.arange(2**count)[:, None] >> np.arange(count)) & 1 == 1
    size = stay.sum(axis=1)
    return np.bincount(
        size, _affinity(stay, np.array(first), np.array(second))
    ) / np.bincount(size)
