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
    """The tables of one run.

    Parameters
    ----------
    root
        The output folder.
    manifest
        The run's manifest, which names the files of each table.
    """

    root: Path
    manifest: Manifest

    def files(self, name: str) -> list[str]:
        """Return the files of the table `name`. A run that predates it has none."""
        return self.manifest.tables.get(name, [])

    def groups(self, name: str) -> list[list[str]]:
        """List a table's files, in the groups that must be read together.

        Parameters
        ----------
        name
            The table's name.

        Returns
        -------
        list of list of str
            Paths within the output folder. In a table of pairs, a group holds the
            pairs of one later epoch. In any other table, each file stands alone.
        """
        is_of_pairs = TABLES[name].names[0] == "epoch_a"
        if is_of_pairs and any(self.manifest.segments.values()):
            return [
                [Store.relative(unit, f"{name}.parquet") for unit in units]
                for units in self.manifest.segments.values()
                if units
            ]
        return [[path] for path in self.files(name)]

    def check(self, name: str) -> None:
        """Raise DeformError if a file of the table `name` is damaged or missing."""
        store = Store(self.root, writable=False)
        for path in self.files(name):
            if not store.has(Store.unit_of(path)):
                raise DeformError(
                    f"{self.root / path} or a file beside it is damaged or missing. "
                    "`deform run` rebuilds it"
                )

    def read_group(
        self, name: str, paths: list[str], columns: list[str] | None = None
    ) -> pa.Table:
        """Read files as one table, without checking them for damage.

        Parameters
        ----------
        name
            The table's name.
        paths
            One of the lists that `groups` returns, or a part of one.
        columns
            The columns to read. The default is all.

        Returns
        -------
        pyarrow.Table
            The rows. If they have `epoch_a`, they are in the order of that epoch.
        """
        table = pa.concat_tables(
            arrow.read_table(self.root / path, name, columns) for path in paths
        )
        if "epoch_a" in table.column_names and len(table) > 1:
            epochs = pa.array(self.manifest.epochs)
            place = pc.index_in(table["epoch_a"], epochs).combine_chunks()
            out_of_order = pc.any(pc.less(place[1:], place[:-1])).as_py()
            if out_of_order:
                table = table.take(pc.sort_indices(place))
        return table

    def pieces(
        self,
        name: str,
        columns: list[str] | None = None,
        where: Mapping[str, pa.Array] | None = None,
    ) -> Iterator[pa.Table]:
        """Read a table one group of files at a time, so that it need not fit in memory.

        Parameters
        ----------
        name
            The table's name.
        columns
            The columns to read. The default is all.
        where
            The values to keep, by column. A row must match in each of these columns.

        Yields
        ------
        pyarrow.Table
            The next rows.

        Raises
        ------
        DeformError
            If the table is damaged, before any of it is given out.
        """
        self.check(name)
        for paths in self.groups(name):
            if not where:
                yield self.read_group(name, paths, columns)
                continue
            # Most groups have no match, and their other columns need not be read.
            filtered_columns = self.read_group(name, paths, list(where))
            if len(_matching(filtered_columns, where)):
                matches = _matching(self.read_group(name, paths), where)
                yield matches.select(columns or TABLES[name].names)

    def table(self, name: str, columns: list[str] | None = None) -> pa.Table:
        """Return the whole table `name`, or only its `columns`."""
        no_rows = arrow.schema(name).empty_table().select(columns or TABLES[name].names)
        return pa.concat_tables([no_rows, *self.pieces(name, columns)])

    def rows(self, name: str, columns: list[str] | None = None) -> list[Row]:
        """Return the rows of the table `name`, with all columns or only `columns`."""
        return self.table(name, columns).to_pylist()


def _matching(table: pa.Table, where: Mapping[str, pa.Array]) -> pa.Table:
    for column, values in where.items():
        table = table.filter(pc.is_in(table[column], values))
    return table
