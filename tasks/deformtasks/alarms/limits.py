"""The quantities that engineering limits watch, as measured in one epoch.

A limit is on the size of a movement, whether or not that is significant.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache, partial

import numpy as np

from deformcore.network import Array
from deformcore.series.derived.following import DerivedValue
from deformcore.series.result import Estimate, Result
from deformcore.series.rules import DAYS, MM
from deformtasks.inputs.terms import YEAR
from deformtasks.site.config import Limit
from deformtasks.site.limits import OF_BEHAVIOUR

# A rate must be this many sigmas from 0, since every point is tested in every epoch.
CLEAR_RATE = 5.0
LONGER_WINDOWS = (2, 4)
_NEW_WINDOWS = 2


@dataclass(frozen=True, eq=False)
class Moment:
    """The state of a series just after one epoch.

    Attributes
    ----------
    epoch, time
        That epoch's id, and its time if it has one.
    result, derived
        What is known of the points, and the epoch's derived quantities.
    axes
        The structure's direction in degrees, by the points that have one.
    difference_zeros, restarted
        As in `SeriesMemory`, and the keys of those that restart in this epoch.
    """

    epoch: str
    time: dt.datetime | None
    result: Result
    derived: Sequence[DerivedValue]
    axes: Mapping[str, float] = field(default_factory=dict)
    difference_zeros: Mapping[str, float | None] = field(default_factory=dict)
    restarted: Collection[str] = ()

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
        """Whether every epoch has a time. Rates need that."""
        return self.result.rules.dated

    @cached_property
    def axis_deg(self) -> Array:
        """Each point's direction of the structure, or NaN."""
        return np.array([self.axes.get(name, np.nan) for name in self.names])

    @cached_property
    def irreversible(self) -> Array:
        """The displacements less their reversible parts, in mm. NaN if unknown."""
        result = self.result
        if not result.rules.conditions:
            return np.full(result.displacement.shape, np.nan)
        return MM * result.displacement - result.explained.reversible

    def zero_of(self, limit: Limit) -> float:
        """Return the cumulative difference, in mm, that a limit counts from."""
        return self.difference_zeros.get(pair_key(limit)) or 0.0

    def rate(self, seconds: float) -> Estimate:
        """Return the points' rates in mm a day, over a window of `seconds`."""
        value, sigma = self.result.rates(seconds / YEAR)
        return Estimate(MM * value / DAYS, MM * sigma / DAYS)

    def derived_rate(self, quantity: DerivedValue, seconds: float) -> Estimate:
        """Return a derived quantity's rate per day, over a window of `seconds`.

        It is NaN if the quantity has no gradient. The sigma assumes that the points'
        rates are independent.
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
        """Return the rates in mm a day of the points that moved, and 0 for the rest.

        A movement that has just begun gets its rate over a window of `seconds`. An
        older one gets its fitted velocity.
        """
        result = self.result
        if not result.moved.any():
            return np.zeros(result.displacement.shape)
        is_new = result.course_age[:, None] <= _NEW_WINDOWS * seconds / YEAR
        of_course = MM * result.velocity.value / DAYS
        rate = np.where(is_new, self.rate(seconds).value, of_course)
        return np.nan_to_num(rate) * result.moved[:, None]

    def speed(self, row: int) -> float:
        """Return the length of a point's velocity, in mm a day."""
        return float(MM * _length(self.result.velocity.value[row]) / DAYS)


@dataclass(frozen=True, eq=False)
class LimitValues:
    """A limit's quantity in one epoch. Each array has an entry for each subject.

    For a sensor, each has an entry for each of its readings instead.

    Attributes
    ----------
    subjects, unit
        The names of the watched points or derived entry, and the quantity's unit.
    value, sigma
        The quantity and its sigma. The value is NaN where this epoch has none.
    since
        The number of the oldest epoch that the value uses. For example, after an epoch
        of levelling only, a total displacement keeps its older horizontal part.
    fresh
        The part of the value that this epoch has measured.
    whole
        Whether all the points that it needs are present.
    longer
        For a rate: its estimates over longer windows.
    doubt
        For a part of the behaviour: the sigma of the fit that it relies on.
    proven
        For a rate: returns the values by `Moment.proven_rate`. It is a function because
        that is slow.
    """

    subjects: list[str]
    unit: str
    value: Array
    sigma: Array
    since: Array
    fresh: Array
    whole: bool = True
    longer: Sequence[Estimate] = ()
    doubt: Array | None = None
    proven: Callable[[], Array] | None = None


@lru_cache(maxsize=256)
def selected(names: tuple[str, ...], patterns: tuple[str, ...]) -> list[int]:
    """Return the indices of the names that equal or match one of the patterns."""
    return [
        row
        for row, name in enumerate(names)
        if any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
    ]


def subjects_of(limit: Limit, names: tuple[str, ...]) -> list[str]:
    """Return a limit's derived entry, or else those of the points that it names."""
    if limit.derived:
        return [limit.derived]
    return [names[row] for row in selected(names, tuple(limit.points))]


def pair_of(limit: Limit, names: tuple[str, ...]) -> list[int]:
    """Return the indices of a difference limit's two points, or [] if not found."""
    rows = []
    for point in limit.points:
        matches = [names.index(point)] if point in names else selected(names, (point,))
        if len(matches) != 1:
            return []
        rows += matches
    return rows if rows[0] != rows[1] else []


def pair_key(limit: Limit) -> str:
    """Return the key of a difference limit's two points."""
    return "\n".join(limit.points)


def axes_of(measure: str) -> list[int]:
    """Return the axes that a limit's measure uses: 0 east, 1 north, 2 height."""
    if measure in ("height", "difference"):
        return [2]
    return [0, 1, 2] if measure in ("total", "velocity") else [0, 1]


def _length(vectors: Array) -> Array:
    """The length of each vector over its known axes, or NaN if none is known."""
    length = np.sqrt(np.nansum(vectors**2, axis=-1))
    return np.where(np.isnan(vectors).all(axis=-1), np.nan, length)


def along_and_across(vectors: Array, axis_deg: Array | float) -> Array:
    """Turn vectors' east and north into along an axis and across it, to the right."""
    sine, cosine = np.sin(np.radians(axis_deg)), np.cos(np.radians(axis_deg))
    east, north = vectors[..., 0], vectors[..., 1]
    return np.stack([east * sine + north * cosine, east * cosine - north * sine], -1)


def component(
    measure: str, vectors: Array, sigmas: Array, axis_deg: Array | float
) -> Estimate:
    """Return vectors' part `along` or `across` an axis, with its sigma."""
    part = ("along", "across").index(measure)
    way = np.stack(
        [along_and_across(unit, axis_deg)[..., part] for unit in np.eye(2)], -1
    )
    return Estimate(
        (vectors[..., :2] * way).sum(axis=-1),
        np.linalg.norm(sigmas[..., :2] * way, axis=-1),
    )


def projected(
    limit: Limit, vectors: Array, sigmas: Array, axis_deg: Array | float = np.nan
) -> Estimate:
    """Return the component or length of each vector that the limit watches.

    `axis_deg` is that of the vectors' points, for a limit that has no azimuth.
    """
    axes = axes_of(limit.measure)
    vectors, sigmas = vectors[..., axes], sigmas[..., axes]
    if limit.measure in ("height", "difference"):
        return Estimate(vectors[..., 0], sigmas[..., 0])
    if limit.measure in ("along", "across"):
        azimuth = axis_deg if limit.azimuth is None else limit.azimuth
        return component(limit.measure, vectors, sigmas, azimuth)
    if limit.measure == "velocity":
        return Estimate(_length(vectors), _length(sigmas))
    return Estimate(_length(vectors), np.fmax.reduce(sigmas, axis=-1))


def values_of(
    limit: Limit, moment: Moment, with_missed: bool = False
) -> LimitValues | None:
    """Evaluate a limit's quantity. Return None if this epoch cannot give it.

    `with_missed` gives a point that this epoch lacks its last displacement.
    """
    if limit.quantity in ("rate", "velocity") and not moment.dated:
        return None
    if limit.derived is not None:
        return _of_derived(limit, moment)
    if limit.quantity == "difference":
        return _of_difference(limit, moment)
    return None if moment.result.is_untied else _of_points(limit, moment, with_missed)


def _of_points(limit: Limit, moment: Moment, with_missed: bool) -> LimitValues:
    result = moment.result
    rows = selected(moment.names, tuple(limit.points))
    axes = axes_of(limit.measure)
    watched = partial(projected, limit, axis_deg=moment.axis_deg[rows])

    def rates(windows: float) -> tuple[Array, Array]:
        value, sigma = moment.rate(windows * limit.window_seconds)
        return value[rows], sigma[rows]

    def proven() -> Array:
        vouched = moment.proven_rate(limit.window_seconds)[rows]
        return watched(vouched, vouched).value

    longer: list[Estimate] = []
    doubt = None
    if limit.quantity == "rate":
        unit, (vectors, sigmas) = "mm a day", rates(1)
        longer = longer_rates(limit, lambda windows: watched(*rates(windows)))
    elif limit.quantity == "velocity":
        unit, (vectors, sigmas) = "mm a year", (MM * v[rows] for v in result.velocity)
    elif limit.quantity in OF_BEHAVIOUR:
        unit, (vectors, sigmas, of_fit) = "mm", _unexplained(limit, result, rows)
        doubt = watched(of_fit, of_fit).sigma
    else:
        unit = "mm"
        vectors, sigmas = MM * result.displacement[rows], MM * result.sigma[rows]
    measured = result.measured[rows]
    value, sigma = watched(vectors, sigmas)
    counts = measured[:, axes].any(axis=1)
    if with_missed and unit == "mm":
        counts |= ~result.retired[rows]
    return LimitValues(
        subjects=[moment.names[row] for row in rows],
        unit=unit,
        value=np.where(counts, value, np.nan),
        sigma=sigma,
        since=np.fmin.reduce(result.last_seen[rows][:, axes], axis=1),
        fresh=watched(np.where(measured, vectors, np.nan), sigmas).value,
        longer=longer,
        doubt=doubt,
        proven=proven,
    )


def _unexplained(limit: Limit, result: Result, rows: list[int]) -> tuple[Array, ...]:
    """The irreversible parts or the residuals, their sigmas, and those of the fit."""
    explained, observed = result.explained, MM * result.displacement
    if limit.quantity == "irreversible":
        fitted, of_fit = explained.reversible, explained.reversible_sigma
        sigmas = np.hypot(MM * result.sigma, of_fit)
    else:
        fitted, of_fit = explained.expected, explained.expected_sigma
        sigmas = np.sqrt(np.diagonal(explained.covariance, axis1=1, axis2=2))
    return (observed - fitted)[rows], sigmas[rows], of_fit[rows]


def longer_rates(limit: Limit, over: Callable[[float], Estimate]) -> list[Estimate]:
    """Estimate a rate over longer windows, while any subject's is too uncertain."""
    least = min(limit.bounds.values())
    found = [over(1)]
    for windows in LONGER_WINDOWS:
        if (CLEAR_RATE * found[-1].sigma > least).any():
            found.append(over(windows))
    return found[1:]


def _single(
    name: str,
    unit: str,
    estimate: Estimate,
    moment: Moment,
    whole: bool = True,
) -> LimitValues:
    value, sigma = np.atleast_1d(*estimate)
    since = np.array([moment.number])
    return LimitValues([name], unit, value, sigma, since, value, whole)


def _of_difference(limit: Limit, moment: Moment) -> LimitValues | None:
    """The subject of a difference is the first of its two points."""
    result, rows = moment.result, pair_of(limit, moment.names)
    if not rows or not result.measured[rows, 2].all():
        return None
    first, second = MM * result.cumulative[rows, 2]
    sigma = MM * np.hypot(*result.cumulative_sigma[rows, 2])
    estimate = Estimate(first - second - moment.zero_of(limit), sigma)
    return _single(moment.names[rows[0]], "mm", estimate, moment)


def _of_derived(limit: Limit, moment: Moment) -> LimitValues | None:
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
    return replace(rate, longer=longer_rates(limit, over), proven=proven)
