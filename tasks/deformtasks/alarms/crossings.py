"""When a value has passed a limit, and when it is clearly back.

A value that noise carries to and fro across its limit has crossed it once. So an event
stays open until the value is back by a margin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformtasks.site.config import Limit

from .limits import CLEAR_RATE, Gauge

_MARGIN = 3.0  # sigmas
_LEAST_MARGIN, _MOST_MARGIN = 0.1, 0.5  # of the limit


class Crossing(NamedTuple):
    """Masks of a gauge's subjects, against one level of its limit.

    Attributes
    ----------
    passed
        Those past it.
    freshly
        Those that are past it by this epoch's measurements alone.
    back
        Those within it by the margin.
    far_back
        Those within half of it too, so that one epoch is evidence enough.
    """

    passed: Array
    freshly: Array
    back: Array
    far_back: Array


def size_of(limit: Limit, value: Array) -> Array:
    """Return how far a `value` has gone in the way that `limit` watches."""
    if limit.quantity == "rigid_p":
        return -np.log10(np.maximum(value, 1e-300))
    if limit.sign == "both":
        return np.abs(value)
    return value if limit.sign == "positive" else -value


def crossing(limit: Limit, measured: Gauge, bound: float) -> Crossing:
    """Hold what was `measured` for a `limit` against one `bound` of it."""
    size, sigma = size_of(limit, measured.value), measured.sigma
    if limit.quantity == "rigid_p":
        bound, sigma = -np.log10(bound), np.full(1, np.inf)
    passed = size > bound
    if limit.quantity == "velocity":
        # Two epochs an hour apart give any velocity at all.
        passed &= (3 * sigma < bound) | (size > 4 * sigma)
    elif limit.quantity == "rate":
        steady, steady_sigma = _steady_rate(limit, measured, bound)
        is_borne_out = steady > np.maximum(bound, CLEAR_RATE * steady_sigma)
        is_borne_out |= size > CLEAR_RATE * sigma
        if measured.proven and (passed & ~is_borne_out).any():
            is_borne_out |= size_of(limit, measured.proven()) > bound
        passed &= is_borne_out
        size = np.maximum(size, steady)
    margin = np.clip(
        _MARGIN * np.nan_to_num(sigma, posinf=bound),
        _LEAST_MARGIN * bound,
        _MOST_MARGIN * bound,
    )
    back = (size < bound - margin) & measured.whole
    return Crossing(
        passed=passed,
        freshly=size_of(limit, measured.fresh) > bound,
        back=back,
        far_back=back & (size < bound / 2) & (_MARGIN * sigma < bound - size),
    )


def _steady_rate(limit: Limit, measured: Gauge, bound: float) -> tuple[Array, Array]:
    """The size and sigma over the shortest window that can tell `bound` from 0."""
    value, sigma = measured.value, measured.sigma
    for longer in measured.longer:
        too_uncertain = CLEAR_RATE * sigma > bound
        value = np.where(too_uncertain, longer.value, value)
        sigma = np.where(too_uncertain, longer.sigma, sigma)
    return size_of(limit, value), sigma


def least_rate(limit: Limit, measured: Gauge) -> Array:
    """Return the least steady rate at which a `limit` fires, as `measured` now."""
    bound = min(limit.bounds.values())
    return np.maximum(bound, CLEAR_RATE * _steady_rate(limit, measured, bound)[1])
