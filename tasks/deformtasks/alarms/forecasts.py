"""When moving points will reach their next limits, and when they may fail."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.series.result import COVERAGE, Estimate, Path
from deformcore.series.rules import MM
from deformcore.series.tuning import CLEAR
from deformtasks.inputs.terms import YEAR
from deformtasks.site.config import Config, Limit
from deformtasks.site.limits import DIRECTIONS

from .crossings import size_of
from .events import AlarmBook
from .levels import described, topic_of
from .limits import Moment, pair_of, projected, selected

_HORIZON = 100.0  # years
_YEARS = np.append(0.0, np.geomspace(1e-6, _HORIZON, 2000))
_PLOTTED_STEPS = 12  # of a forecast, or of each fitted cycle in it
_MOST_CYCLES = 30


class _Arrival(NamedTuple):
    """The years until a limit is reached (infinite for never), and its description."""

    likeliest: float
    earliest: float
    latest: float
    limit: str


class Forecasts:
    """The forecasts after the latest epoch.

    The open events in `book` show which limits are already passed.
    """

    def __init__(self, moment: Moment, config: Config, book: AlarmBook) -> None:
        self._moment = moment
        self._time = moment.time
        self._timezone = config.input.timezone
        self._book = book
        self._on_course: dict[int, bool] = {}
        self._result = moment.result
        self._limits = [
            limit
            for limit in config.limits_on_points.values()
            if limit.derived is None and limit.quantity in (*DIRECTIONS, "difference")
        ]

    def time_after(self, years: float) -> dt.datetime | None:
        """Return the time `years` later, to the second. None beyond the horizon."""
        if self._time is None or not years <= _HORIZON:
            return None
        return self._time + dt.timedelta(seconds=round(years * YEAR))

    def times(self, row: int) -> dict[str, Any]:
        """Return one point's forecast columns of the table `points`."""
        columns: dict[str, Any] = {}
        failure = self._result.failure(row)
        if failure[-1] <= _HORIZON:
            columns |= self._with_interval("failure_time", *failure)
        arrival = min(self._arrivals(row), default=None)
        if arrival and np.isfinite(arrival.likeliest):
            likeliest, earliest, latest, columns["next_limit"] = arrival
            columns |= self._with_interval("limit_time", earliest, likeliest, latest)
        return columns

    def path(self, row: int) -> Path | None:
        """Return a point's forecast path for plotting, or None if it is not moving."""
        if not self._is_on_course(row):
            return None
        result = self._result
        years = np.fmin(result.years / 3, 0.8 * result.failure(row)[0])
        cycles = min(years / min(result.rules.periods, default=np.inf), _MOST_CYCLES)
        times = 1 + round(_PLOTTED_STEPS * max(cycles, 1))
        if result.rules.periods and cycles == _MOST_CYCLES:
            years = cycles * min(result.rules.periods)
        return result.path(row, np.linspace(0, years, times))

    def _is_on_course(self, row: int) -> bool:
        """Whether a point is moving, and its latest reading is on its fitted curve.

        A line through a settlement that has levelled off would run on far ahead of it.
        """
        result = self._result
        if row not in self._on_course:
            is_on_course = result.moving[row]
            if is_on_course and not result.accelerating[row]:
                fitted = result.path(row, np.zeros(1)).likeliest[0] / MM
                off = np.abs(fitted - result.displacement[row])
                is_on_course = not (off > CLEAR * result.cumulative_sigma[row]).any()
            self._on_course[row] = bool(is_on_course)
        return self._on_course[row]

    def _with_interval(
        self, column: str, earliest: float, likeliest: float, latest: float
    ) -> dict[str, dt.datetime | None]:
        return {
            column: self.time_after(likeliest),
            f"{column}_earliest": self.time_after(earliest),
            f"{column}_latest": self.time_after(latest),
        }

    def _arrivals(self, row: int) -> Iterator[_Arrival]:
        for limit in self._limits:
            course = self._course(row, limit)
            if course is None:
                continue
            size, reach = size_of(limit, course.value), COVERAGE * course.sigma
            during = self._years_in_force(limit)
            stage = f" ({limit.stage})" if limit.stage else ""
            for level, bound in limit.bounds.items():
                if self._moment.names[row] in self._book.opened(topic_of(limit, level)):
                    continue
                yield _Arrival(
                    likeliest=_first_past(size[len(size) // 2], bound, during),
                    earliest=_first_past((size + reach).max(axis=0), bound, during),
                    latest=_first_past((size - reach).min(axis=0), bound, during),
                    limit=f"{level} of {bound:g} mm on {described(limit)}{stage}",
                )

    def _years_in_force(self, limit: Limit) -> tuple[float, float]:
        """The years from the latest epoch to the limit's start, and to its end."""
        since, until = limit.times(self._timezone)
        if self._time is None:
            return 0.0, np.inf
        return (
            max((since - self._time).total_seconds() / YEAR, 0.0) if since else 0.0,
            (until - self._time).total_seconds() / YEAR if until else np.inf,
        )

    def _course(self, row: int, limit: Limit) -> Estimate | None:
        """The limit's quantity on each of a point's forecast curves, or None."""
        result, names = self._result, self._moment.names
        if limit.quantity != "difference":
            patterns = tuple(limit.points)
            if not self._is_on_course(row) or row not in selected(names, patterns):
                return None
            path = result.path(row, _YEARS)
            return projected(
                limit, path.curves, path.sigmas, self._moment.axis_deg[row]
            )
        pair = pair_of(limit, names)
        if pair[:1] != [row] or not any(map(self._is_on_course, pair)):
            return None
        first, second = (result.path(each, _YEARS) for each in pair)
        sigmas = np.hypot(first.sigmas, second.sigmas)
        before_zero = MM * (result.cumulative - result.displacement)[pair]
        curves = (first.curves + before_zero[0]) - (second.curves + before_zero[1])
        curves -= self._moment.zero_of(limit)
        return projected(limit, curves, sigmas)


def _first_past(sizes: Array, bound: float, during: tuple[float, float]) -> float:
    """The first years `during` a span in which `sizes`, at `_YEARS`, exceed `bound`."""
    start, end = during
    past = np.flatnonzero((sizes > bound) & (start <= _YEARS))
    if not len(past):
        return np.inf
    years, around = start, slice(max(past[0] - 1, 0), past[0] + 1)
    if sizes[around][0] <= bound:
        years = max(float(np.interp(bound, sizes[around], _YEARS[around])), start)
    return years if years < end else np.inf
