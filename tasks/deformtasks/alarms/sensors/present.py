"""The sensors' state at the time of a publication."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterator, Sequence

from deformcore.network import listing
from deformtasks.alarms.events import OPEN, RETIRED
from deformtasks.dates import time_of
from deformtasks.readers.sensors.listed import Sensor
from deformtasks.site.config import Config
from deformtasks.store.records import Finding, Row, SensorsRecord
from deformtasks.text import counted
from deformtasks.units import AXES

from .limits import without_sensors
from .silence import silence_event

_MOST_NAMES = 20
_NEVER_READ = {"verdict": "undecided", "level": "ok", "reason": "It has no reading."}


class SensorsNow:
    """Completes what the readings show with what the lack of them does.

    A sensor is silent by the latest reading of the others. With `overdue_hours`, it is
    also silent by the clock, `now`.

    Attributes
    ----------
    rows, events
        The rows of the table `sensors`, and the sensors' rows of `alarms`.
    dues
        When each sensor is overdue by the clock, in seconds since 1970.
    unwatched
        Sentences about limits that cannot be checked.
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        record: SensorsRecord,
        config: Config,
        now: dt.datetime,
    ) -> None:
        self._record, self._config = record, config
        read = {row["sensor"]: row for row in record.rows}
        self._latest = max((row["last_time"] for row in record.rows), default=0.0)
        if config.alarms.overdue_hours:
            self._latest = max(self._latest, now.timestamp())
        self.events = [dict(row) for row in record.events]
        self.dues: list[float] = []
        self.rows = [self._row(sensor, read.get(sensor.name)) for sensor in sensors]
        self.events.sort(key=lambda row: (row["epoch"], row["point"], row["id"]))
        names = tuple(sensor.name for sensor in sensors)
        self.unwatched = record.unwatched + without_sensors(config, names)

    def _row(self, sensor: Sensor, read: Row | None) -> Row:
        name, settings = sensor.name, self._config.alarms
        row: Row = {"sensor": name, "kind": sensor.kind, "unit": sensor.unit}
        row |= {axis: at for axis, at in zip(AXES, sensor.place) if math.isfinite(at)}
        row |= (read or _NEVER_READ) | {"current": False}
        last = read["last_time"] if read else -math.inf
        due = last + self._record.patience.get(name, 0.0)
        if reason := self._retirement(name, last):
            row |= {"current": None, "level": "ok", "reason": f"Retired: {reason}"}
            for each in self.events:
                if each["point"] == name and each["state"] in OPEN:
                    message = f"{each['message']} {RETIRED}"
                    ended = self._record.last_ids[name]
                    each |= {"state": "cleared", "message": message, "end_epoch": ended}
        elif read:
            row["current"] = self._latest <= due
            self.dues += [due] if settings.overdue_hours else []
            if not row["current"]:
                last_id = self._record.last_ids[name]
                self.events.append(silence_event(name, last_id, settings))
                if row["verdict"] == "stable":
                    reason = f"It has been silent since {last_id}."
                    row |= {"verdict": "undecided", "reason": reason}
        for key in {"last_time", "onset_time"} & row.keys():
            row[key] = row[key] and dt.datetime.fromtimestamp(row[key], dt.UTC)
        return row

    def _retirement(self, name: str, last: float) -> str:
        """The reason, if the sensor is given up and has not been read since."""
        for entry in self._config.retired:
            start = time_of(entry.epoch, self._config.input.timezone)
            if (
                entry.point == name
                and start
                and last <= start.timestamp() <= self._latest
            ):
                return entry.reason
        return ""

    def gaps(self) -> Iterator[Finding]:
        """Yield the findings about sensors that were not read, or not decided."""
        active = [row for row in self.rows if row["current"] is not None]
        if silent := [row for row in active if not row["current"]]:
            yield Finding(
                level="incomplete",
                kind="silent_sensors",
                count=len(silent),
                brief=f"{len(silent)} of {counted(len(active), 'sensor')} silent",
                text=f"Sensors with no recent reading: {_names(silent)}.",
            )
        if undecided := [
            r for r in active if r["verdict"] == "undecided" and r["current"]
        ]:
            first = undecided[0]
            yield Finding(
                level="incomplete",
                kind="undecided_sensors",
                count=len(undecided),
                brief=f"{counted(len(undecided), 'sensor')} undecided",
                text=f"Undecided: {_names(undecided)}. {first['sensor']}: "
                f"{first['reason']}",
            )

    def found(self) -> Iterator[Finding]:
        """Yield the findings about sensors that moved or, without any, are stable."""
        active = [row for row in self.rows if row["current"] is not None]
        of_all = f"of {counted(len(active), 'sensor')}"
        faster = [r for r in self.events if r["kind"] == "accelerating"]
        if names := [row["point"] for row in faster if row["state"] in OPEN]:
            yield Finding(
                level="warning",
                kind="accelerating_sensors",
                count=len(names),
                brief=f"{counted(len(names), 'sensor')} accelerating",
                text=f"Accelerating: {listing(names, _MOST_NAMES)}.",
            )
        if moved := [row for row in active if row["verdict"] == "moved"]:
            yield Finding(
                level="warning",
                kind="moved_sensors",
                count=len(moved),
                brief=f"{len(moved)} {of_all} moved",
                text=f"Sensors that moved: {_names(moved)}.",
            )
        elif stable := sum(row["verdict"] == "stable" for row in active):
            brief = f"{stable} {of_all} stable"
            yield Finding(
                level="ok", kind="stable_sensors", count=stable, brief=brief, text=""
            )


def _names(rows: Sequence[Row]) -> str:
    return listing([row["sensor"] for row in rows], _MOST_NAMES)
