"""Read a published table, piece by piece, in its stable order."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.errors import DeformError
from deformtasks.store import event_log, journal
from deformtasks.store.event_log import Change
from deformtasks.store.journal import Entry
from deformtasks.store.manifest import Manifest, SensorUnits, Tally
from deformtasks.store.packs import TABLES_OF, Pack
from deformtasks.store.records import Row
from deformtasks.store.results import Store

from . import arrow, legacy
from .schemas import RECORD, TABLES

_KIND_OF = {name: kind for kind, names in TABLES_OF.items() for name in names}
SENSOR_TABLES = ("readings", "behaviour", "rates")
"""The tables that the sensors add rows to. Those rows have times, and no epochs."""


class Period(NamedTuple):
    """The times from `since` up to, but not including, `until`."""

    since: dt.datetime = dt.datetime(1, 1, 2, tzinfo=dt.UTC)
    until: dt.datetime = dt.datetime(9999, 1, 1, tzinfo=dt.UTC)

    def has(self, time: dt.datetime | None) -> bool:
        """Return whether a time is known, and lies in this period."""
        return time is not None and self.since <= time < self.until

    def holds(self, column: str) -> pc.Expression:
        """Return the filter for the rows whose time in `column` is in this period."""
        return (pc.field(column) >= self.since) & (pc.field(column) < self.until)

    def meets(self, pack: Pack) -> bool:
        """Return whether some epoch of `pack` may lie in this period."""
        if pack.span is None:
            return False
        first, last = pack.span
        return first < self.until.timestamp() and last >= self.since.timestamp()


def whole_table(
    name: str, columns: list[str] | None, pieces: Iterable[pa.Table]
) -> pa.Table:
    """Join the pieces of a table. Without any, the result still has its columns."""
    no_rows = arrow.schema(name).empty_table().select(columns or TABLES[name].names)
    return pa.concat_tables([no_rows, *pieces])


def epoch_column(name: str) -> str | None:
    """Return the column that says which epoch a row of the table `name` belongs to."""
    if name == "files":
        return None
    return next((c for c in ("epoch", "epoch_b") if c in TABLES[name].names), None)


def has_periods(name: str) -> bool:
    """Return whether the rows of the table `name` can be chosen by a period."""
    return bool(epoch_column(name)) or name in SENSOR_TABLES


@dataclass(frozen=True)
class Publication:
    """The tables of one run, given the output folder and the run's manifest."""

    root: Path
    manifest: Manifest

    def files(self, name: str) -> list[str]:
        """Return the files of the table `name`. A run that predates it has none."""
        return self.manifest.tables.get(name, [])

    def _packs(self, name: str) -> list[Pack]:
        packs = self.manifest.packs.get(_KIND_OF[name], []) if name in _KIND_OF else []
        return [*packs, *(self.manifest.sensors.packs if name in SENSOR_TABLES else ())]

    def part(self, of_sensors: bool) -> Publication:
        """Return a view with only the sensors' rows of the tables, or the points'."""
        manifest, tables = self.manifest, dict(self.manifest.tables)
        for name in tables.keys() & {"behaviour", "rates"}:
            split = len(tables[name]) - len(manifest.sensors.packs)
            tables[name] = tables[name][split:] if of_sensors else tables[name][:split]
        update: dict[str, object] = {"tables": tables}
        if of_sensors:
            update["packs"] = {}
        else:
            update["sensors"] = SensorUnits()
        return Publication(self.root, manifest.model_copy(update=update))

    @property
    def optional_tables(self) -> list[str]:
        """The tables of sensors and of behaviour, if this site has a use for them."""
        settings = self.manifest.settings
        if settings["paths"].get("sensors"):
            return ["sensors", "readings", "behaviour"]
        fitted = (
            settings["series"].get(key) for key in ("annual", "daily", "conditions")
        )
        return ["behaviour"] if any(fitted) else []

    def period_of_readings(self, count: int) -> Period | None:
        """Return a period with about the last `count` readings. None if all."""
        for pack in reversed(self.manifest.sensors.packs):
            if pack.span and pack.items > count:
                first, last = pack.span
                since = last - (last - first) * count / pack.items
                return Period(since=dt.datetime.fromtimestamp(since, dt.UTC))
            count -= pack.items
        return None

    def groups(self, name: str, period: Period | None = None) -> list[list[str]]:
        """List a table's files, in the groups that must be read together.

        Paths are within the output folder. A group has one file, except that format 1
        may have the pairs of one later epoch in several. Files that are known to have
        no epoch in `period` are left out.
        """
        if epoch_column(name) == "epoch_b" and any(self.manifest.segments.values()):
            return legacy.pair_files(self.manifest, name)
        if period and (packs := self._packs(name)):
            files = zip(self.files(name), packs)
            return [[path] for path, pack in files if period.meets(pack)]
        return [[path] for path in self.files(name)]

    def check(self, name: str, period: Period | None = None) -> None:
        """Raise DeformError if one of a table's files is damaged or missing."""
        self.check_files(chain(*self.groups(name, period)))

    def check_files(self, paths: Iterable[str]) -> None:
        """Raise DeformError if one of these files is damaged or missing."""
        store = Store(self.root, writable=False)
        for path in paths:
            if not store.has(Store.unit_of(path)):
                raise DeformError(
                    f"{self.root / path} or a file beside it is damaged or missing. "
                    "`deform run` rebuilds it"
                )

    def read_group(
        self, name: str, paths: list[str], columns: list[str] | None = None
    ) -> pa.Table:
        """Read all or part of one of the `groups`, without checking for damage.

        The pairs of one later epoch are sorted by their earlier epoch.
        """
        if name == "alarms":
            return self._alarms(paths).select(columns or TABLES[name].names)
        table = pa.concat_tables(
            arrow.read_table(self.root / path, name, columns) for path in paths
        )
        if self.manifest.segments and "epoch_a" in table.column_names:
            return legacy.in_order(self.manifest, table)
        return table

    def _alarms(self, paths: list[str]) -> pa.Table:
        """Join the alarms with their acknowledgements, which are stored apart."""
        table = pa.concat_tables(
            arrow.read_table(self.root / path, "alarms") for path in paths
        )
        seen = {
            entry.event: entry.alarm_columns
            for entry in journal.entries(self.root)
            if entry.event
        }
        if not seen:
            return table
        rows = (row | seen.get(row["id"], {}) for row in table.to_pylist())
        return arrow.from_rows("alarms", rows)

    @property
    def changes(self) -> list[Change]:
        """This run's part of the event log. Before format 3, that is all its events."""
        manifest = self.manifest
        if manifest.changes is not None:
            return manifest.changes
        at = dt.datetime.fromisoformat(manifest.created)
        return [
            Change(**row, at=at, run=manifest.run, cause="data")
            for row in self.rows("alarms")
        ]

    @property
    def log(self) -> list[Change]:
        """The event log, up to and including this run."""
        return event_log.before(self.root, self.manifest.run) + self.changes

    @property
    def entries(self) -> list[Entry]:
        """The journal. An acknowledgement of format 2 gets its event's point."""
        entries = list(journal.entries(self.root))
        lacking = [n for n, e in enumerate(entries) if e.event and not e.epoch]
        if lacking:
            events = {change.id: change for change in self.log}
            times = self.times_by_epoch()
            for place in lacking:
                if event := events.get(entries[place].event or ""):
                    known = event.model_dump(include={"point", "epoch"})
                    known["time"] = times.get(event.epoch)
                    entries[place] = entries[place].model_copy(update=known)
        return entries

    def times_by_epoch(self) -> dict[str, dt.datetime | None]:
        """Return each epoch's time by its id, in order."""
        return dict(zip(*self.table("epochs", ["epoch", "time"]).to_pydict().values()))

    def _of_record(self, name: str, period: Period | None) -> pa.Table:
        records = self.entries if name == "journal" else self.log
        columns = set(TABLES[name].names)
        table = arrow.from_rows(name, (r.model_dump(include=columns) for r in records))
        return table.filter(period.holds(RECORD[name])) if period else table

    def pieces(
        self,
        name: str,
        columns: list[str] | None = None,
        where: Mapping[str, pa.Array] | None = None,
        period: Period | None = None,
    ) -> Iterator[pa.Table]:
        """Read a table one group of files at a time, so that it need not fit in memory.

        `where` has the values to keep by column, and a row must match in every such
        column. `period` needs a table that `has_periods`. Damage raises DeformError
        before any rows are yielded.
        """
        self.check(name, period)
        where = dict(where or {})
        if name in RECORD:
            matches = _matching(self._of_record(name, period), where)
            yield matches.select(columns or TABLES[name].names)
            return
        has_times = bool(self._packs(name)) and "time" in TABLES[name].names
        by_own_times = (has_times and name != "observations") or name in SENSOR_TABLES
        if period and not by_own_times:
            column = epoch_column(name) or ""
            ids = self._epochs_in(period)
            where[column] = ids.filter(pc.is_in(ids, where.get(column, ids)))
        for paths in self.groups(name, period):
            if period and by_own_times:
                table = arrow.read_between(
                    self.root / paths[0], "time", *period, remember=bool(where)
                )
                # The file is from an earlier release, and lacks some columns.
                if table.num_columns < len(TABLES[name].names):
                    present = dict(zip(table.column_names, table.columns))
                    table = arrow.from_columns(name, present, len(table))
                yield _matching(table, where).select(columns or TABLES[name].names)
            elif not where:
                yield self.read_group(name, paths, columns)
            # Most groups have no match, and their other columns need not be read.
            elif len(_matching(self.read_group(name, paths, list(where)), where)):
                matches = _matching(self.read_group(name, paths), where)
                yield matches.select(columns or TABLES[name].names)

    def _epochs_in(self, period: Period) -> pa.Array:
        table = self.table(
            "epochs", ["epoch", "time"], period if self._packs("epochs") else None
        )
        return table.filter(period.holds("time"))["epoch"].combine_chunks()

    def table(
        self, name: str, columns: list[str] | None = None, period: Period | None = None
    ) -> pa.Table:
        """Read a whole table, or only some columns or a period of it."""
        return whole_table(name, columns, self.pieces(name, columns, period=period))

    def rows(
        self, name: str, columns: list[str] | None = None, period: Period | None = None
    ) -> list[Row]:
        """Return what `table` does, as a list of rows."""
        return self.table(name, columns, period).to_pylist()

    def period_of_latest(self, epochs: int) -> Period | None:
        """Return the period of the last `epochs` epochs. None if all, or undated."""
        packs = self._packs("epochs")
        total = sum(pack.items for pack in packs)
        if total <= epochs or not self.manifest.resumption.dimensions.dated:
            return None
        position = total - epochs
        for pack, path in zip(packs, self.files("epochs")):
            if position < pack.items:
                time = self.read_group("epochs", [path], ["time"])["time"][position]
                return Period(since=time.as_py()) if time.is_valid else None
            position -= pack.items
        return None

    @property
    def tally(self) -> Tally:
        """Counts of the epochs."""
        return self.manifest.tally or legacy.tally(self.rows("epochs"))


def _matching(table: pa.Table, where: Mapping[str, pa.Array]) -> pa.Table:
    for column, values in where.items():
        table = table.filter(pc.is_in(table[column], values))
    return table
