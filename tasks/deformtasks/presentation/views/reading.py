"""A publication's tables, in the pieces that the views ask for."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array
from deformtasks.dates import time_of
from deformtasks.errors import DeformError
from deformtasks.inputs.ledger import Ledger
from deformtasks.readers.points import Conditions, read_conditions, read_points
from deformtasks.site.config import InputSettings, Limit
from deformtasks.store.journal import Entry
from deformtasks.store.raw import Content, contents_of, whole
from deformtasks.store.records import Row
from deformtasks.store.results import Store
from deformtasks.tables import legacy
from deformtasks.tables.publication import (
    SENSOR_TABLES,
    Period,
    Publication,
    epoch_column,
    whole_table,
)
from deformtasks.tables.schemas import TABLES
from deformtasks.units import AXES

RECENT_EPOCHS = 1000

T = TypeVar("T")


class NotFound(DeformError):
    """A view was asked for something that the run does not have."""


def vectors(table: pa.Table, pattern: str) -> Array:
    """Stack the three columns named by a pattern such as `d_*_mm`. Null is NaN."""
    names = (pattern.replace("*", axis) for axis in AXES)
    return np.column_stack([table[name].to_numpy() for name in names]).astype(float)


class Reader:
    """Reads one publication, and caches what many views need."""

    def __init__(self, publication: Publication) -> None:
        self.publication = publication
        self.manifest = publication.manifest

    @cached_property
    def points(self) -> pa.Table:
        """The table `points`."""
        table = self.publication.table("points")
        table = legacy.with_cumulative(table, self.manifest)
        if not len(table) or "retired" in self.manifest.settings:
            return table
        series = self.publication.pieces("series", ["point", *AXES])
        return legacy.whole_points(table, self.publication.tally.last, series)

    @cached_property
    def names(self) -> list[str]:
        """The points' names, in the order of `points`."""
        return self.points["point"].to_pylist()

    @cached_property
    def is_object(self) -> Array:
        """Whether each point is an object point."""
        return np.array(self.points["role"].to_pylist()) == "object"

    @cached_property
    def axis_deg(self) -> Array:
        """The structure's direction at each point, or NaN."""
        return self.points["axis_deg"].to_numpy()

    @cached_property
    def places(self) -> Array:
        """The points' latest coordinates, or the listed ones if unmeasured in plan."""
        places = vectors(self.points, "*")
        if np.isnan(places[:, :2]).any():
            listed = self._side_file("paths.points", read_points) or {}
            for row, name in enumerate(self.names):
                if np.isnan(places[row, 0]) and name in listed:
                    places[row, :2] = listed[name].coordinates[:2]
        return places

    def _side_file(
        self, setting: str, read: Callable[[bytes, InputSettings], T]
    ) -> T | None:
        """A file beside the inbox as that run had it, if the store still has it."""
        root = self.publication.root
        sha256 = self.manifest.side_inputs.get(setting, "")
        contents = contents_of((Ledger.load(root / "ledger.json") or Ledger()).sides)
        kept = (content for v, content in contents.items() if v.sha256 == sha256)
        content = next(kept, Content(units=(whole(sha256),), size=None))
        with contextlib.suppress(OSError, DeformError):
            settings = InputSettings.model_construct(**self.manifest.settings["input"])
            return read(content.read(Store(root, writable=False)), settings)
        return None

    @cached_property
    def conditions(self) -> Conditions | None:
        """The site's file of conditions, if it has one."""
        return self._side_file("series.conditions", read_conditions)

    @cached_property
    def displacements(self) -> Array:
        """The points' latest displacements, in mm."""
        return vectors(self.points, "d_*_mm")

    @cached_property
    def sensors(self) -> dict[str, Row]:
        """The rows of `sensors`, by name."""
        return {row["sensor"]: row for row in self.publication.rows("sensors")}

    @cached_property
    def alarms(self) -> list[Row]:
        """The rows of `alarms`."""
        return self.publication.rows("alarms")

    @cached_property
    def former_alarms(self) -> list[Row]:
        """The events that have left `alarms`, as the event log last had them."""
        present = {row["id"] for row in self.alarms}
        rows = {}
        for change in self.publication.log:
            if change.id not in present:
                row = dict.fromkeys(TABLES["alarms"].names)
                row |= change.model_dump(exclude={"at", "run", "cause"})
                for entry in self.acknowledgements(change.id):
                    row |= entry.alarm_columns
                rows[change.id] = row
        return list(rows.values())

    @cached_property
    def entries(self) -> list[Entry]:
        """The journal."""
        return self.publication.entries

    @property
    def diary(self) -> list[Entry]:
        """The journal without its acknowledgements."""
        return [entry for entry in self.entries if entry.action != "ack"]

    def acknowledgements(self, event: str) -> list[Entry]:
        """Return all acknowledgements of the event with this id, in order."""
        return [entry for entry in self.entries if entry.event == event]

    @property
    def timezone(self) -> str:
        """The site's time zone."""
        return self.manifest.settings["input"]["timezone"]

    @cached_property
    def forecasts(self) -> pa.Table:
        """The table `forecasts`."""
        return self.publication.table("forecasts")

    @cached_property
    def all_limits(self) -> list[Limit]:
        """The run's limits, not validated, since an older store may break a rule."""
        return [
            Limit.model_construct(**keys) for keys in self.manifest.settings["limits"]
        ]

    @cached_property
    def limits(self) -> list[Limit]:
        """Those on points and on derived entries."""
        return [limit for limit in self.all_limits if not limit.sensors]

    @cached_property
    def epochs(self) -> pa.Table:
        """Every epoch's id, time and status."""
        columns = ["epoch", "time", "status"]
        return self.publication.table("epochs", columns).combine_chunks()

    @cached_property
    def adjusted(self) -> pa.Table:
        """The rows of `epochs` that are adjusted."""
        return self.epochs.filter(pc.field("status") == "adjusted")

    @cached_property
    def followed(self) -> pa.Table:
        """The rows of `epochs` that are in the series."""
        return self.adjusted.slice(len(self.adjusted) - self.manifest.series.epochs)

    @cached_property
    def recent(self) -> Period | None:
        """The period of the latest epochs, or None if they are few."""
        return self.publication.period_of_latest(RECENT_EPOCHS)

    def times_of(self, epochs: Sequence[str]) -> list[dt.datetime | None]:
        """Return the time of each epoch or sensor's reading, or None if unknown."""
        places = pc.index_in(pa.array(epochs, pa.string()), self.epochs["epoch"])
        times = self.epochs["time"].take(places).to_pylist()
        if not self.sensors:
            return times
        return [time or time_of(e, self.timezone) for time, e in zip(times, epochs)]

    def of_epochs(
        self, name: str, epochs: Sequence[str], columns: list[str] | None = None
    ) -> pa.Table:
        """Read the rows of table `name` for the given epochs."""
        times = self.times_of(epochs)
        known = [time for time in times if time]
        period = None
        if known and len(known) == len(times):
            period = Period(min(known), max(known) + dt.timedelta(microseconds=1))
        where = {epoch_column(name) or "": pa.array(epochs, pa.string())}
        pieces = self.publication.pieces(name, columns, where, period)
        return whole_table(name, columns, pieces).combine_chunks()

    def rates_of(
        self, subjects: Sequence[str], period: Period | None
    ) -> dict[str, pa.Table]:
        """Read each subject's rows of the table `rates`."""
        columns = ["name", "epoch", "time", "of", "azimuth", "window", "value", "unit"]
        return self.of_subjects("rates", columns, subjects, period)

    def of_subjects(
        self,
        name: str,
        columns: list[str],
        subjects: Sequence[str],
        period: Period | None,
    ) -> dict[str, pa.Table]:
        """Read the rows of table `name` for each subject, in the order of epochs.

        A subject is a point, a sensor or a derived entry. The first of `columns` holds
        its name.
        """
        wanted = pa.array(subjects, pa.string())
        source = self.publication
        kinds = {each in self.sensors for each in subjects}
        if name in SENSOR_TABLES and len(kinds) < 2:
            source = source.part(of_sensors=any(kinds))
        pieces = source.pieces(name, columns, period=period)
        theirs = (piece.filter(pc.is_in(piece[columns[0]], wanted)) for piece in pieces)
        table = whole_table(name, columns, theirs).combine_chunks()
        owner = pc.index_in(table[columns[0]], wanted).to_numpy()
        order = np.argsort(owner, kind="stable")
        ends = np.cumsum(np.bincount(owner, minlength=len(subjects)))
        return {
            subject: table.take(rows)
            for subject, rows in zip(subjects, np.split(order, ends[:-1]))
        }
