"""Read a published table, piece by piece, in its stable order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.errors import DeformError
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.store.units import Store

from . import arrow
from .schemas import TABLES


@dataclass(frozen=True)
class Publication:
    root: Path
    manifest: Manifest

    def groups(self, name: str) -> list[list[str]]:
        """The table's files. Those of one later epoch's pairs go together."""
        if TABLES[name].names[0] == "epoch_a" and any(self.manifest.segments.values()):
            segments = filter(None, self.manifest.segments.values())
            return [
                [Store.relative(unit, f"{name}.parquet") for unit in units]
                for units in segments
            ]
        return [[path] for path in self.manifest.tables[name]]

    def check(self, name: str) -> None:
        """Refuse a damaged table before any of it is given out."""
        store = Store(self.root, writable=False)
        for path in self.manifest.tables[name]:
            if not store.has(Store.unit_of(path)):
                raise DeformError(
                    f"{self.root / path} or a file beside it is damaged or missing. `deform run` rebuilds it"
                )

    def read_group(
        self, paths: list[str], columns: list[str] | None = None
    ) -> pa.Table:
        table = pa.concat_tables(
            arrow.read(self.root / path, columns) for path in paths
        )
        if "epoch_a" in table.column_names and len(table) > 1:
            place = pc.index_in(
                table["epoch_a"], pa.array(self.manifest.epochs)
            ).combine_chunks()
            if pc.any(pc.less(place[1:], place[:-1])).as_py():
                table = table.take(pc.sort_indices(place))
        return table

    def pieces(
        self,
        name: str,
        columns: list[str] | None = None,
        where: Mapping[str, pa.Array] | None = None,
    ) -> Iterator[pa.Table]:
        """`where` keeps the rows whose columns have one of the given values."""
        self.check(name)
        for paths in self.groups(name):
            if not where:
                yield self.read_group(paths, columns)
            elif len(_matching(self.read_group(paths, list(where)), where)):
                yield _matching(self.read_group(paths), where).select(
                    columns or TABLES[name].names
                )

    def table(self, name: str, columns: list[str] | None = None) -> pa.Table:
        return pa.concat_tables(self.pieces(name, columns))

    def rows(self, name: str, columns: list[str] | None = None) -> list[Row]:
        return self.table(name, columns).to_pylist()


def _matching(table: pa.Table, where: Mapping[str, pa.Array]) -> pa.Table:
    for column, values in where.items():
        table = table.filter(pc.is_in(table[column], values))
    return table
