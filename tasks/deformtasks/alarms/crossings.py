"""Decide when a value has passed a limit, and when it is clearly within it again.

Noise may carry a value across its limit many times. To count that as one crossing, an
event stays open until the value is within the limit by a margin (hysteresis).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformtasks.site.config import Limit

from .limits import CLEAR_RATE, LimitValues

_MARGIN = 3.0  # sigmas
_LEAST_MARGIN, _MOST_MARGIN = 0.1, 0.5  # of the limit


class Crossing(NamedTuple):
    """Masks over a limit's subjects, for one level of its limit.

    Attributes
    ----------
    passed
        The value is past the bound.
    freshly
        The part of the value that this epoch measured is past the bound by itself.
    back
        The value is within the bound by the margin.
    far_back
        It is also under half the bound, and `_MARGIN` sigmas within it. One such epoch
        is enough to close the event.
    """

    passed: Array
    freshly: Array
    back: Array
    far_back: Array


def size_of(limit: Limit, value: Array) -> Array:
    """Return the size to compare with a bound, according to the limit's `sign`.

    For the probability `rigid_p` it is -log10(p), so that larger is always worse.
    """
    if limit.quantity == "rigid_p":
        return -np.log10(np.maximum(value, 1e-300))
    if limit.sign == "both":
        return np.abs(value)
    return value if limit.sign == "positive" else -value


def crossing(limit: Limit, measured: LimitValues, bound: float) -> Crossing:
    """Compare the measured values with one bound of a limit."""
    size, sigma = size_of(limit, measured.value), measured.sigma
    if limit.quantity == "rigid_p":
        bound, sigma = -np.log10(bound), np.full(1, np.inf)
    passed = size > bound
    doubt = sigma if limit.quantity == "velocity" else measured.doubt
    if doubt is not None:
        # Ignore an uncertain fit, such as a velocity from two epochs an hour apart.
        passed &= (3 * doubt < bound) | (size > 4 * doubt)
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
        # A sensor's value may be a level above the sea, of which a share means nothing.
        0.0 if limit.quantity == "value" else _LEAST_MARGIN * bound,
        _MOST_MARGIN * bound,
    )
    back = (size < bound - margin) & measured.whole
    return Crossing(
        passed=passed,
        freshly=size_of(limit, measured.fresh) > bound,
        back=back,
        far_back=back & (size < bound / 2) & (_MARGIN * sigma < bound - size),
    )


def _steady_rate(
    limit: Limit, measured: LimitValues, bound: float
) -> tuple[Array, Array]:
    """The rate and sigma over the shortest window that can tell `bound` from 0."""
    value, sigma = measured.value, measured.sigma
    for longer in measured.longer:
        too_uncertain = CLEAR_RATE * sigma > bound
        value = np.where(too_uncertain, longer.value, value)
        sigma = np.where(too_uncertain, longer.sigma, sigma)
    return size_of(limit, value), sigma


def least_rate(limit: Limit, measured: LimitValues) -> Array:
    """Return the smallest steady rate that fires the limit, at the present noise."""
    bound = min(limit.bounds.values())
    return np.maximum(bound, CLEAR_RATE * _steady_rate(limit, measured, bound)[1])
