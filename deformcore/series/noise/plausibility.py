"""Keep a large, smooth movement from being learned as noise.

The learning knows steps and straight creeps. A settlement that slows down, or a swing
with the seasons, fits strongly correlated noise better than either. But a course that
ranges far more widely than the reference points do, and than its own jitter from one
epoch to the next, is moving, whatever its shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.stats.distributions import critical

from .model import Courses

# All are ratios of variances.
_BEYOND_SITE = 16.0  # a course is wide if it ranges this much more than the site
_BEYOND_JITTER = 9.0  # and smooth if it ranges this much more than it jitters
_ALLOWED = 4.0  # the most noise that it then gets, over the larger of those two
_FEWEST_JUMPS = 4  # from which jitter is measured
_WELL_KNOWN = 12  # slots from which a wide course that jitters is plainly just noisy
_WITNESSES = 3  # reference points from which the site's range is measured


class Plausible(NamedTuple):
    """What noise each course can have. The arrays are (points, axes).

    Attributes
    ----------
    ceiling : array
        The most variance, in mm², that it can have as noise beyond its adjustment's.
    restless : array of bool
        Whether it ranges too widely to be called stable.
    """

    ceiling: Array
    restless: Array


def plausible_noise(
    courses: Courses, residual: Array, reference: Array, gain: Array, shared: Array
) -> Plausible:
    """Hold the range of each course against the site's, and against its own jitter.

    Parameters
    ----------
    courses : Courses
        The positions.
    residual : array, shape (points, axes, slots)
        Their offsets, less the fit of a constant and the conditions.
    reference : array of bool, shape (points,)
        The reference points.
    gain : array, shape (points,)
        A point's variance in the datum, over its own.
    shared : array, shape (points, axes)
        The variance that errors of scale and refraction may give each course.

    Returns
    -------
    Plausible
        The ceilings, which are infinite for most courses.
    """
    present = courses.count > 0
    slots = present.sum(axis=2)
    known = slots > 2
    divisor = np.maximum(slots, 2)
    mean = (residual * present).sum(axis=2, keepdims=True) / divisor[..., None]
    spread = ((residual - mean) ** 2 * present).sum(axis=2) / (divisor - 1)
    stated = (courses.variance * courses.count).sum(axis=2) / divisor
    jitter = _jitter(residual, present & (courses.count < 1.5))

    def usual(variance: Array, among: Array, fewest: int) -> Array:
        """On each axis, the median of the points' own share of a variance."""
        own = (variance - stated).clip(0) / gain[:, None]
        columns = [own[among[:, axis], axis] for axis in range(own.shape[1])]
        return np.array([np.median(c) if len(c) >= fewest else 0.0 for c in columns])

    of_references = usual(spread, known & reference[:, None], _WITNESSES)
    of_jitter = 2 * usual(jitter, np.isfinite(jitter), 1)
    expected = stated + gain[:, None] * np.maximum(of_references, of_jitter)
    wide = known & (spread > _BEYOND_SITE * expected + 2 * shared)
    smooth = wide & (spread > _BEYOND_JITTER * jitter)
    ceiling = _ALLOWED * np.maximum(jitter, expected)
    # Without any measure of the site's own noise, a range says nothing yet.
    measured = np.isfinite(jitter) | (reference.sum() >= _WITNESSES)
    return Plausible(
        ceiling=np.where(smooth, ceiling, np.inf),
        restless=smooth | (wide & measured & (slots < _WELL_KNOWN)),
    )


def _jitter(values: Array, single: Array) -> Array:
    """The variance of white noise that would jump as much. Infinite if unknown.

    Second differences leave a smooth course out, and first ones are less disturbed by
    many steps. The medians of both are taken, and the smaller counts.
    """
    order = np.argsort(~single, axis=2, kind="stable")
    values = np.take_along_axis(np.where(single, values, np.nan), order, axis=2)
    count = single.sum(axis=2)
    estimates = [np.full(count.shape, np.inf)]
    if values.shape[2] > _FEWEST_JUMPS:
        for degree, gain in ((1, 2.0), (2, 6.0)):
            squares = np.sort(np.diff(values, degree, axis=2) ** 2, axis=2)  # NaN last
            middle = np.maximum(count - degree, 0)[..., None] // 2
            median = np.take_along_axis(squares, middle, axis=2)[..., 0]
            estimates.append(median / (gain * critical(1, 0, 0.5)))
    return np.where(count > _FEWEST_JUMPS, np.fmin.reduce(estimates), np.inf)
