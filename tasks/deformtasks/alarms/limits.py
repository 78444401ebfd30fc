"""The quantities that engineering limits watch, as measured in one epoch.

A limit asks how far something has gone, not whether that is significant.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from deformcore.network import Array
from deformcore.series.derived.following import DerivedValue
from deformcore.series.result import Estimate, Result
from deformcore.series.rules import DAYS, MM
from deformtasks.site.config import Limit

YEAR = DAYS * 86400  # seconds
# A rate must be this many sigmas from 0, since every point is asked in every epoch.
CLEAR_RATE = 5.0
_LONGER_WINDOWS = (2, 4)
_NEW_WINDOWS = 2


@dataclass(frozen=True, eq=False)
class Moment:
    """A series just after one epoch.

    Attributes
    ----------
    epoch
        That epoch's id.
    result, derived
        What is known of the points, and the epoch's derived quantities.
    """

    epoch: str
    result: Result
    derived: Sequence[DerivedValue]

    @property
    def names(self) -> tuple[str, ...]:
        """The points' names, in the monitor's order."""
        return self.result.names

    @property
    def number(self) -> int:
        """The epoch's number in the series."""
        return self.result.number

    @property
    def dated(self) -> bool:
        """Whether every epoch has a time, without which nothing has a rate."""
        return self.result.rules.dated

    def rate(self, seconds: float) -> Estimate:
        """Return the points' rates in mm a day, over a window of these `seconds`."""
        value, sigma = self.result.rates(seconds / YEAR)
        return Estimate(MM * value / DAYS, MM * sigma / DAYS)

    def derived_rate(self, quantity: DerivedValue, seconds: float) -> Estimate:
        """Return the rate in a day of a `quantity`, over a window of these `seconds`.

        It is NaN for a quantity that has none. Its sigma takes the points' rates as
        independent.
        """
        if quantity.gradient is None:
            return Estimate(np.array([np.nan]), np.array([np.nan]))
        used = quantity.gradient != 0
        gradient = quantity.gradient[used]
        rate, sigma = (part[quantity.rows][used] for part in self.rate(seconds))
        return Estimate(
            np.array([gradient @ rate]), np.array([np.linalg.norm(gradient * sigma)])
        )

    def proven_rate(self, seconds: float) -> Array:
        """Return the rates in mm a day that the verdicts vouch for, or else 0.

        That is the rate over a window of these `seconds` if a movement has just begun,
        and otherwise the velocity of a moved point's course.
        """
        result = self.result
        if not result.moved.any():
            return np.zeros(result.displacement.shape)
        is_new = result.course_age[:, None] <= _NEW_WINDOWS * seconds / YEAR
        of_course = MM * result.velocity.value / DAYS
        rate = np.where(is_new, self.rate(seconds).value, of_course)
        return np.nan_to_num(rate) * result.moved[:, None]

    def speed(self, row: int) -> float:
        """Return the length of the velocity of the point `row`, in mm a day."""
        return float(MM * _length(self.result.velocity.value[row]) / DAYS)


@dataclass(frozen=True, eq=False)
class Gauge:
    """A limit's quantity in one epoch. Each array has an entry for each subject.

    Attributes
    ----------
    subjects, unit
        The names of the points or the derived entry that it watches, and its unit.
    value, sigma
        The quantity and its sigma. The value is NaN where this epoch has none.
    since
        The number of the oldest epoch that the value rests on. A levelling leaves the
        plan's part of a total displacement as it was.
    fresh
        The part of the value that this epoch has measured.
    whole
        Whether no point that it needs is missing.
    longer
        For a rate, the same over some longer windows.
    proven
        For a rate, gives what the verdicts vouch for. That takes some time.
    """

    subjects: list[str]
    unit: str
    value: Array
    sigma: Array
    since: Array
    fresh: Array
    whole: bool = True
    longer: Sequence[Estimate] = ()
    proven: Callable[[], Array] | None = None


@lru_cache(maxsize=256)
def selected(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    """Return the places of the `names` that equal or match one of the `patterns`."""
    return [
        row
        for row, name in enumerate(names)
        if any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
    ]


def pair_of(limit: Limit, names: tuple[str, ...]) -> list[int]:
    """Return the places among `names` of a difference `limit`'s points, or none."""
    rows = []
    for point in limit.points:
        matches = [names.index(point)] if point in names else selected(names, (point,))
        if len(matches) != 1:
            return []
        rows += matches
    return rows if rows[0] != rows[1] else []


def axes_of(measure: str) -> list[int]:
    """Return the axes that a limit's `measure` of points takes, if they have them."""
    if measure in ("height", "difference"):
        return [2]
    return [0, 1, 2] if measure in ("total", "velocity") else [0, 1]


def _length(vectors: Array) -> Array:
    """Measure each vector over the axes that it has. One with none gives NaN."""
    length = np.sqrt(np.nansum(vectors**2, axis=-1))
    return np.where(np.isnan(vectors).all(axis=-1), np.nan, length)


def projected(limit: Limit, vectors: Array, sigmas: Array) -> Estimate:
    """Take the part of `vectors`, with their `sigmas`, that `limit` watches."""
    axes = axes_of(limit.measure)
    vectors, sigmas = vectors[..., axes], sigmas[..., axes]
    if limit.measure in ("height", "difference"):
        return Estimate(vectors[..., 0], sigmas[..., 0])
    if limit.measure in ("along", "across"):
        azimuth = np.radians((limit.azimuth or 0.0) + 90 * (limit.measure == "across"))
        way = np.array([np.sin(azimuth), np.cos(azimuth)])
        return Estimate(vectors @ way, np.sqrt(sigmas**2 @ way**2))
    if limit.measure == "velocity":
        return Estimate(_length(vectors), _length(sigmas))
    return Estimate(_length(vectors), np.fmax.reduce(sigmas, axis=-1))


def gauge(limit: Limit, moment: Moment) -> Gauge | None:
    """Measure the quantity of `limit` at a `moment`. None if that cannot tell."""
    if limit.quantity in ("rate", "velocity") and not moment.dated:
        return None
    if limit.derived is not None:
        return _of_derived(limit, moment)
    if limit.quantity == "difference":
        return _of_difference(limit, moment)
    return None if moment.result.is_untied else _of_points(limit, moment)


def _of_points(limit: Limit, moment: Moment) -> Gauge:
    result = moment.result
    rows = selected(moment.names, tuple(limit.points))
    axes = axes_of(limit.measure)

    def rates(windows: float) -> tuple[Array, Array]:
        value, sigma = moment.rate(windows * limit.window_seconds)
        return value[rows], sigma[rows]

    def proven() -> Array:
        vouched = moment.proven_rate(limit.window_seconds)[rows]
        return projected(limit, vouched, vouched).value

    longer: list[Estimate] = []
    if limit.quantity == "rate":
        unit, (vectors, sigmas) = "mm a day", rates(1)
        longer = _longer(limit, lambda windows: projected(limit, *rates(windows)))
    elif limit.quantity == "velocity":
        unit, (vectors, sigmas) = "mm a year", (MM * v[rows] for v in result.velocity)
    else:
        unit = "mm"
        vectors, sigmas = MM * result.displacement[rows], MM * result.sigma[rows]
    measured = result.measured[rows]
    value, sigma = projected(limit, vectors, sigmas)
    return Gauge(
        subjects=[moment.names[row] for row in rows],
        unit=unit,
        value=np.where(measured[:, axes].any(axis=1), value, np.nan),
        sigma=sigma,
        since=np.fmin.reduce(result.last_seen[rows][:, axes], axis=1),
        fresh=projected(limit, np.where(measured, vectors, np.nan), sigmas).value,
        longer=longer,
        proven=proven,
    )


def _longer(limit: Limit, over: Callable[[float], Estimate]) -> list[Estimate]:
    """Lengthen a rate's window for as long as some subject's rate is too uncertain."""
    least = min(limit.bounds.values())
    found = [over(1)]
    for windows in _LONGER_WINDOWS:
        if (CLEAR_RATE * found[-1].sigma > least).any():
            found.append(over(windows))
    return found[1:]


def _single(
    name: str,
    unit: str,
    estimate: Estimate,
    moment: Moment,
    whole: bool = True,
) -> Gauge:
    value, sigma = np.atleast_1d(*estimate)
    since = np.array([moment.number])
    return Gauge([name], unit, value, sigma, since, value, whole)


def _of_difference(limit: Limit, moment: Moment) -> Gauge | None:
    """It is booked under the first of its two points."""
    result, rows = moment.result, pair_of(limit, moment.names)
    if not rows or not result.measured[rows, 2].all():
        return None
    first, second = MM * result.displacement[rows, 2]
    estimate = Estimate(first - second, MM * np.hypot(*result.sigma[rows, 2]))
    return _single(moment.names[rows[0]], "mm", estimate, moment)


def _of_derived(limit: Limit, moment: Moment) -> Gauge | None:
    wanted = (limit.derived, limit.measure)
    found = [each for each in moment.derived if (each.name, each.quantity) == wanted]
    if not found:
        return None
    quantity, whole = found[0], not found[0].missing
    if limit.quantity != "rate":
        estimate = Estimate(np.array(quantity.value), np.array(quantity.sigma))
        return _single(quantity.name, quantity.unit, estimate, moment, whole)
    gradient = quantity.gradient
    if gradient is None:
        return None

    def over(windows: float) -> Estimate:
        return moment.derived_rate(quantity, windows * limit.window_seconds)

    def proven() -> Array:
        vouched = moment.proven_rate(limit.window_seconds)[quantity.rows]
        return np.array([(gradient * vouched).sum()])

    rate = _single(quantity.name, f"{quantity.unit} a day", over(1), moment, whole)
    return replace(rate, longer=_longer(limit, over), proven=proven)
