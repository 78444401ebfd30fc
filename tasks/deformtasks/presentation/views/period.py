"""What happened in a period, with the values of its end.

A later epoch never changes an earlier row of `series` or `derived`, so these values
stay as they are until a reading, a setting or a decision of that time changes.
"""

from __future__ import annotations

import datetime as dt
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array
from deformtasks.alarms.events import OPEN
from deformtasks.alarms.limits import subjects_of
from deformtasks.dates import time_of
from deformtasks.errors import ConfigError
from deformtasks.site.config import Limit
from deformtasks.site.limits import LIMIT_LEVELS
from deformtasks.store.journal import Entry
from deformtasks.store.records import Row
from deformtasks.tables import legacy
from deformtasks.tables.publication import Period

from . import histories
from .behaviour import behaviour_histories
from .payloads import Channel, ChartData
from .reading import Reader, vectors

_USUAL_EPOCHS = 20  # those before a period that show the usual interval
_UNUSUAL = 2  # times that interval
_WITHOUT_SHARE = ("rigid_p", "value")  # a sensor's value does not start from 0


class Share(NamedTuple):
    """A value as a fraction of the highest level of its limit. `what` names it."""

    fraction: float
    what: str
    value: float
    bound: float


@dataclass(frozen=True, eq=False)
class PointInPeriod:
    """One point.

    Attributes
    ----------
    name, role
        As in the table `points`.
    epochs
        How many of the period's epochs have it.
    last
        Its last row of `series` by the period's end.
    change, cumulative
        Its displacement in mm in the period, and since its first epoch. A coordinate
        that the period did not measure has no change.
    share
        The largest of its last values in the period, against the limits then in force.
    """

    name: str
    role: str
    epochs: int
    last: Row
    change: Array
    cumulative: Array
    share: Share | None


class DerivedInPeriod(NamedTuple):
    """One derived quantity, with its change in the period and its last value."""

    name: str
    quantity: str
    unit: str
    change: float | None
    value: float | None
    share: Share | None


class EventInPeriod(NamedTuple):
    """An event's row, and whether it is `open`, `ended` or `gone` from the results."""

    row: Row
    fate: str


class PeriodView:
    """A publication, as far as it concerns one period."""

    def __init__(self, reader: Reader, period: Period) -> None:
        if reader.followed["time"].null_count:
            raise ConfigError(
                "a period's report needs a time for each epoch. Put the dates in the "
                "files or in their names"
            )
        self.reader, self.period = reader, period
        self.up_to_end = Period(until=period.until)
        self._times = reader.publication.times_by_epoch()

    @cached_property
    def epochs(self) -> list[Row]:
        """The period's rows of `epochs`, with those that are not in use."""
        columns = ["epoch", "time", "status", "message"]
        return self.reader.publication.rows("epochs", columns, self.period)

    @cached_property
    def followed(self) -> list[str]:
        """The ids of the period's epochs that are in the series."""
        inside = self.reader.followed.filter(self.period.holds("time"))
        return inside["epoch"].to_pylist()

    @cached_property
    def points(self) -> list[PointInPeriod]:
        """The points that were measured by the period's end, and not retired before."""
        reader, count = self.reader, len(self.reader.names)
        # A point that is new in the period starts from 0.
        before, inside = np.zeros((count, 3)), np.full((count, 3), np.nan)
        latest, epochs = np.full((count, 3), np.nan), np.zeros(count, int)
        seen = np.full((count, 3), np.nan)  # the times of `latest`, in seconds
        last: dict[int, Row] = {}
        for piece in reader.publication.pieces("series", period=self.up_to_end):
            piece = legacy.with_cumulative(piece, reader.manifest)
            rows = pc.index_in(piece["point"], reader.points["point"]).to_numpy()
            values = vectors(piece, "cumulative_*_mm")
            is_inside = pc.greater_equal(piece["time"], self.period.since).to_numpy()
            seconds = piece["time"].cast(pa.int64()).to_numpy() / 1e6
            _keep_last(latest, rows, values)
            _keep_last(seen, rows, seconds[:, None] + 0 * values)
            _keep_last(before, rows[~is_inside], values[~is_inside])
            _keep_last(inside, rows[is_inside], values[is_inside])
            epochs += np.bincount(rows[is_inside], minlength=count)
            places = last_places(rows)
            last |= zip(rows[places].tolist(), piece.take(places).to_pylist())
        # A total may need a coordinate that was last measured before the period.
        oldest = np.nanmin(seen[epochs > 0], initial=self.period.until.timestamp())
        span = Period(dt.datetime.fromtimestamp(oldest - 1, dt.UTC), self.period.until)
        charts = histories.point_histories(reader, reader.names, span, sys.maxsize)
        parts = behaviour_histories(reader, reader.names, span, sys.maxsize)
        roles, retired = reader.points["role"].to_pylist(), self._retired()
        return [
            PointInPeriod(
                name,
                roles[row],
                int(epochs[row]),
                last[row],
                change=inside[row] - before[row],
                cumulative=latest[row],
                share=self.share_of(charts[row], parts[row]),
            )
            for row, name in enumerate(reader.names)
            if row in last and (epochs[row] or name not in retired)
        ]

    def share_of(self, *charts: ChartData) -> Share | None:
        """Return the largest share of a limit among the last values of some charts."""
        shares = (self._share(chart, chart["channels"]) for chart in charts)
        return max(filter(None, shares), default=None)

    def _share(self, chart: ChartData, channels: list[Channel]) -> Share | None:
        return max(_shares(chart, channels, self.period), default=None)

    def _retired(self) -> set[str]:
        """The points that were retired before the period's first epoch, or with it."""
        start = self._times[self.followed[0]] if self.followed else self.period.since
        names = set()
        for entry in self.reader.manifest.settings.get("retired", []):
            epoch = entry["epoch"]
            time = self._times.get(epoch) or time_of(epoch, self.reader.timezone)
            if time and start and time <= start:
                names.add(entry["point"])
        return names

    @cached_property
    def derived(self) -> list[DerivedInPeriod]:
        """The derived quantities that have begun by the period's end."""
        reader = self.reader
        names = [each["name"] for each in reader.manifest.settings.get("derived", [])]
        found = []
        for chart in histories.derived_histories(
            reader, names, self.up_to_end, sys.maxsize
        ):
            inside = np.array([self.period.has(time) for time in chart["times"]], bool)
            for channel in chart["channels"]:
                values = np.array(channel["values"], float)
                earlier, own = (
                    values[m & np.isfinite(values)] for m in (~inside, inside)
                )
                value = float(own[-1]) if len(own) else None
                change = None
                if value is not None and _is_a_change(channel["title"]):
                    change = value - (earlier[-1] if len(earlier) else 0.0)
                share = self._share(chart, [channel])
                what = chart["name"], channel["title"], channel["unit"]
                found.append(DerivedInPeriod(*what, change, value, share))
        return found

    @cached_property
    def events(self) -> list[EventInPeriod]:
        """The events that were raised in the period, or were open in it."""
        period, found = self.period, []
        gone = {row["id"] for row in self.reader.former_alarms}
        for row in self.reader.alarms + self.reader.former_alarms:
            raised = self._time_of(row, "epoch")
            ended = self._time_of(row, "end_epoch") or raised
            if row["state"] in OPEN:
                ended = None
            if self.up_to_end.has(raised) and not (ended and ended < period.since):
                fate = "ended" if period.has(ended) else "open"
                found.append(EventInPeriod(row, "gone" if row["id"] in gone else fate))
        return found

    @cached_property
    def without_limit(self) -> list[str]:
        """What the site has limits for, but none in force in some of these epochs."""
        limits, names = self.reader.limits, tuple(self.reader.names)
        subjects = [subjects_of(limit, names) for limit in limits]
        stages = {
            tuple(
                x.is_in_force(self._times[epoch], self.reader.timezone) for x in limits
            )
            for epoch in self.followed
        }
        watched = [set(chain(*compress(subjects, in_force))) for in_force in stages]
        present = {point.name for point in self.points}
        present |= {quantity.name for quantity in self.derived}
        return [
            name
            for name in dict.fromkeys(chain(*subjects))
            if name in present and not all(name in each for each in watched)
        ]

    @cached_property
    def longest_gap(self) -> tuple[dt.datetime, dt.datetime] | None:
        """The longest time in the period with no epoch, if that is unusually long."""
        followed = self.reader.followed.filter(self.up_to_end.holds("time"))
        times = followed["time"][-len(self.followed) - _USUAL_EPOCHS :].to_pylist()
        if not self.followed:
            return None
        ends = [max(self.period.since, times[0]), *times[-len(self.followed) :]]
        if self.period.until != Period().until:
            ends.append(self.period.until)
        start, end = max(pairwise(ends), key=lambda gap: gap[1] - gap[0])
        intervals = sorted(later - earlier for earlier, later in pairwise(times))
        usual = intervals[len(intervals) // 2] if intervals else dt.timedelta()
        return (start, end) if end - start > _UNUSUAL * usual else None

    def was_raised_in_it(self, event: Row) -> bool:
        """Return whether an event began in the period."""
        return self.period.has(self._time_of(event, "epoch"))

    def _time_of(self, event: Row, column: str) -> dt.datetime | None:
        if event["point"] in self.reader.sensors:
            return time_of(event[column] or "", self.reader.timezone)
        return self._times.get(event[column])

    @property
    def entries(self) -> list[Entry]:
        """The diary: the entries that concern the period's times, whenever made."""
        return [entry for entry in self.reader.diary if self.period.has(entry.time)]

    @property
    def limits(self) -> list[Limit]:
        """The limits that were in force at some time in the period."""
        return [
            limit
            for limit in self.reader.all_limits
            if overlaps(*limit.times(self.reader.timezone), *self.period)
        ]


def overlaps(
    since: dt.datetime | None,
    until: dt.datetime | None,
    start: dt.datetime,
    end: dt.datetime,
) -> bool:
    """Return whether a limit's time, whose ends may be open, meets another span."""
    return not (since and since >= end) and not (until and until <= start)


def _is_a_change(quantity: str) -> bool:
    """Whether two values of a derived quantity can be subtracted."""
    return not quantity.startswith(("rate of", "rigid_p", "strain_azimuth"))


def last_places(rows: Array) -> Array:
    """Return the index of the last occurrence of each value."""
    return len(rows) - 1 - np.unique(rows[::-1], return_index=True)[1]


def _keep_last(kept: Array, rows: Array, values: Array) -> None:
    """Write each coordinate's last known value into its point's row of `kept`."""
    for axis in range(3):
        known = np.flatnonzero(np.isfinite(values[:, axis]))
        places = known[last_places(rows[known])]
        kept[rows[places], axis] = values[places, axis]


def _shares(
    chart: ChartData, channels: list[Channel], period: Period
) -> Iterator[Share]:
    """Hold each channel's last value in a period against its highest level then."""
    for channel in channels:
        pairs = zip(chart["times"], channel["values"])
        time, value = [(t, v) for t, v in pairs if t and v is not None][-1]
        in_force = [
            each
            for each in channel["thresholds"]
            if overlaps(
                each["since"], each["until"], time, time + dt.timedelta.resolution
            )
        ]
        if not (in_force and period.has(time)) or channel["title"] in _WITHOUT_SHARE:
            continue
        highest = max((each["level"] for each in in_force), key=LIMIT_LEVELS.index)
        for each in in_force:
            if each["level"] == highest:
                fraction = max(value / each["value"], 0.0)
                yield Share(fraction, channel["title"], value, each["value"])
