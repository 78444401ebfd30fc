"""Write packs, and copy items from one into another."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import BinaryIO, TypeAlias

import pyarrow as pa

from deformtasks.store.files import replacing
from deformtasks.store.pack_list import PackSlice
from deformtasks.store.packs import TABLES_OF, Index, Item, ItemKind, Pack
from deformtasks.store.records import Record, Row
from deformtasks.store.results import Store

from . import arrow

Rows: TypeAlias = pa.Table | list[Row]

_ROWS_AT_ONCE = 32_768
# A dashboard reads short periods of these tables, so their row groups are small.
_SHORT_GROUPS = {"series": 4096, "derived": 4096}


class PackWriter:
    """Appends items to a pack, and to its `index`. `writing_pack` makes one."""

    def __init__(
        self, sinks: Mapping[str, Callable[..., None]], blobs: BinaryIO | None
    ) -> None:
        self.index = Index(rows={name: [] for name in sinks})
        self._sinks = sinks
        self._blobs = blobs
        self._pending: dict[str, list[Rows]] = {name: [] for name in sinks}
        self._waiting = dict.fromkeys(sinks, 0)

    def add(
        self,
        key: str,
        time: dt.datetime | None,
        tables: Mapping[str, Rows],
        record: Record | None = None,
        blob: bytes = b"",
    ) -> None:
        """Append an item, with its rows by table. A table may be left out.

        `time` is that of its epoch, `record` is what planning needs to know of it, and
        `blob` holds its serialized arrays.
        """
        own = Index(
            keys=[key],
            times=[time.timestamp() if time else None],
            records=[record.model_dump_json() if record else ""],
            rows={name: [len(tables.get(name, []))] for name in self._sinks},
            blobs=[len(blob)],
        )
        self._extend(own, slice(0, 1), tables, blob)

    def copy(self, store: Store, part: PackSlice) -> None:
        """Append a slice of another pack."""
        index = Index.of(store, part.pack)
        tables = {
            name: _rows(store, part, name, index.rows[name]) for name in self._sinks
        }
        blob = _bytes(store, part, index.blobs) if self._blobs else b""
        self._extend(index, slice(part.start, part.stop), tables, blob)

    def _extend(
        self, other: Index, items: slice, tables: Mapping[str, Rows], blob: bytes
    ) -> None:
        index = self.index
        index.keys += other.keys[items]
        index.times += other.times[items]
        index.records += other.records[items]
        index.blobs += other.blobs[items]
        if self._blobs:
            self._blobs.write(blob)
        for name, counts in index.rows.items():
            counts += other.rows[name][items]
            if len(rows := tables.get(name, [])):
                self._pending[name].append(rows)
                self._waiting[name] += len(rows)
            if self._waiting[name] >= _ROWS_AT_ONCE:
                self.flush(name)

    def flush(self, name: str) -> None:
        """Write the rows of the table `name` that are still in memory."""
        tables = []
        for is_list, parts in groupby(self._pending[name], lambda p: type(p) is list):
            if is_list:
                tables.append(
                    arrow.from_rows(name, (r for part in parts for r in part))
                )
            else:
                tables += parts
        if tables:
            table = pa.concat_tables(tables).combine_chunks()
            self._sinks[name](table, _SHORT_GROUPS.get(name))
        self._pending[name] = []
        self._waiting[name] = 0


@contextlib.contextmanager
def writing_pack(store: Store, kind: ItemKind, unit: str) -> Iterator[PackWriter]:
    """Yield the writer of a new pack, which is committed when the block ends."""
    parts = {name: f"{name}.parquet" for name in TABLES_OF[kind]}
    with contextlib.ExitStack() as stack:
        sinks = {
            name: stack.enter_context(
                arrow.writing(store.path(unit, part), arrow.schema(name))
            )
            for name, part in parts.items()
        }
        blobs = None
        if kind == ItemKind.EPOCH:
            scratch = stack.enter_context(replacing(store.path(unit, "arrays")))
            blobs = stack.enter_context(scratch.open("wb"))
        writer = PackWriter(sinks, blobs)
        yield writer
        for name in sinks:
            writer.flush(name)

    writer.index.save(store.path(unit, "index"))
    files = [*parts.values(), "index", *(["arrays"] if blobs else [])]
    times = [time for time in writer.index.times if time is not None]
    pack = Pack(
        unit=unit,
        items=len(writer.index.keys),
        size=sum(store.path(unit, part).stat().st_size for part in files),
        span=(min(times), max(times)) if times else None,
    )
    store.commit(unit, files, pack)


def rows_of_item(store: Store, item: Item, name: str, index: Index) -> pa.Table:
    """Read an item's rows of the table `name`. `index` is that of its pack."""
    part = PackSlice(item.pack, item.number, item.number + 1)
    return _rows(store, part, name, index.rows[name])


def blob_of_item(store: Store, item: Item, index: Index) -> bytes:
    """Read an item's serialized arrays. `index` is that of its pack."""
    return _bytes(
        store, PackSlice(item.pack, item.number, item.number + 1), index.blobs
    )


def _rows(store: Store, part: PackSlice, name: str, counts: Sequence[int]) -> pa.Table:
    start = sum(counts[: part.start])
    stop = start + sum(counts[part.start : part.stop])
    return arrow.read_rows(store.path(part.pack, f"{name}.parquet"), start, stop)


def _bytes(store: Store, part: PackSlice, sizes: Sequence[int]) -> bytes:
    with store.path(part.pack, "arrays").open("rb") as file:
        file.seek(sum(sizes[: part.start]))
        return file.read(sum(sizes[part.start : part.stop]))
