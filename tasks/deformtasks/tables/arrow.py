"""Typed Arrow tables from columns or rows, and their Parquet files."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore.network import Array
from deformtasks.store.files import Signature, replacing, signature
from deformtasks.units import AXES

from .schemas import TABLES

_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "flag": pa.bool_(),
    "time": pa.timestamp("us", "UTC"),
    "names": pa.list_(pa.field("element", pa.string())),
}
_GROUPS_IN_MEMORY = 16
_READINGS_IN_A_GROUP = 16_384
_REPEATING_NUMBERS = ("critical", "t_critical")


@cache
def schema(name: str) -> pa.Schema:
    """Return the Arrow schema of the published table `name`."""
    return pa.schema(
        [(column.name, _TYPES[column.kind]) for column in TABLES[name].columns]
    )


def by_axis(pattern: str, values: Array) -> dict[str, Array]:
    """Split vectors into three columns.

    Parameters
    ----------
    pattern
        The columns' name, in which ``*`` becomes east, north and height.
    values
        The vectors, with shape (rows, 3).

    Returns
    -------
    dict
        Each column by its name.
    """
    return {
        pattern.replace("*", axis): values[:, number]
        for number, axis in enumerate(AXES)
    }


def picked(words: Sequence[str], index: Array) -> pa.Array:
    """Return `words[index]` as a column, without a Python string for each row."""
    return pa.array(words, pa.string()).take(index)


def from_columns(name: str, columns: Mapping[str, Any], rows: int) -> pa.Table:
    """Build a published table from its columns.

    Parameters
    ----------
    name
        The table's name.
    columns
        An array or a list for each column, or a scalar that fills it. NaN becomes
        null, and so does a column that is left out.
    rows
        The number of rows.

    Returns
    -------
    pyarrow.Table
        All the table's columns, in their published order and types.

    Raises
    ------
    KeyError
        If the table has no column of a given name.
    """
    layout = schema(name)
    if unknown := columns.keys() - set(layout.names):
        raise KeyError(f"{name} has no column {unknown}")
    arrays = [_column(columns.get(field.name), field.type, rows) for field in layout]
    return pa.table(arrays, layout)


def _column(values: Any, kind: pa.DataType, rows: int) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values.cast(kind)
    if isinstance(values, np.ndarray | list):
        return pa.array(values, kind, from_pandas=True)
    return pa.repeat(pa.scalar(values, kind, from_pandas=True), rows)


def from_rows(name: str, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
    """Return the published table `name` with these `rows`. A missing key is null."""
    rows = list(rows)
    keys = {key for row in rows for key in row}
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return from_columns(name, columns, len(rows))


def _parquet() -> ModuleType:
    """Import the Parquet module late, since `deform adjust` stores nothing."""
    return importlib.import_module("pyarrow.parquet")


def parquet_writer(
    where: Path | BinaryIO, layout: pa.Schema, compact: bool = False
) -> Any:
    """Open a Parquet file for writing, with the encodings that suit our tables.

    Parameters
    ----------
    where
        A path, or a binary stream.
    layout
        The table's schema.
    compact
        Whether to use encodings that save room, but that older programs cannot read.

    Returns
    -------
    pyarrow.parquet.ParquetWriter
        The writer, which the caller must close.
    """
    # Measured numbers do not repeat, but their leading bytes do.
    noisy = [
        field.name
        for field in layout
        if pa.types.is_floating(field.type) and field.name not in _REPEATING_NUMBERS
    ]
    tame = [name for name in layout.names if name not in noisy]
    return _parquet().ParquetWriter(
        where,
        layout,
        use_dictionary=tame,
        write_statistics=tame,
        use_byte_stream_split=noisy if compact else False,
        compression="zstd" if compact else dict.fromkeys(tame, "snappy"),
        write_batch_size=16384,
    )


@contextlib.contextmanager
def writing(path: Path, layout: pa.Schema) -> Iterator[Callable[..., None]]:
    """Write a Parquet file piece by piece. It appears whole when the block ends.

    Parameters
    ----------
    path
        The file to make or replace.
    layout
        The schema of every piece.

    Yields
    ------
    callable
        A function that appends one piece. It may be told how many rows make a group.
    """
    with replacing(path) as scratch, parquet_writer(scratch, layout, True) as writer:
        yield writer.write_table


def write(path: Path, table: pa.Table) -> None:
    """Make or replace the Parquet file `path` with `table`, in one step."""
    with writing(path, table.schema) as put:
        put(table)


def read(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Return the table in the Parquet file `path`, or only its `columns`."""
    with _parquet().ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def write_readings(path: Path, table: pa.Table) -> None:
    """Write a `table` of readings to `path`, so that `read_between` is quick."""
    with replacing(path) as scratch:
        _parquet().write_table(
            table,
            scratch,
            row_group_size=_READINGS_IN_A_GROUP,
            compression="zstd",
            write_statistics=["row", "line", "time"],
            use_dictionary=[n for n in table.schema.names if n not in ("row", "value")],
            column_encoding={"row": "DELTA_BINARY_PACKED", "value": "PLAIN"},
        )


def metadata(path: Path) -> dict[bytes, bytes]:
    """Return what the Parquet file `path` says of itself, beside its table."""
    return _parquet().read_schema(path).metadata


def read_rows(path: Path, start: int, stop: int) -> pa.Table:
    """Return the rows from `start` up to `stop` of the Parquet file `path`."""
    with _parquet().ParquetFile(path) as file:
        groups = range(file.num_row_groups)
        ends = np.cumsum([0, *(file.metadata.row_group(n).num_rows for n in groups)])
        wanted = [n for n in groups if ends[n] < stop and ends[n + 1] > start]
        table = file.read_row_groups(wanted, use_threads=False)
    return table.slice(start - ends[wanted[0]], stop - start) if wanted else table


def read_between(
    path: Path,
    column: str,
    start: Any,
    end: Any,
    columns: list[str] | None = None,
    remember: bool = False,
) -> pa.Table:
    """Read the rows of a Parquet file whose values in one column lie in a range.

    Parameters
    ----------
    path
        The file. Only the row groups that may have such rows are read.
    column, start, end
        The column, the least value that is wanted, and the least that is too large.
    columns
        The columns to read, with that one among them. The default is all.
    remember
        Whether to keep the last few row groups in memory, whole. A dashboard asks for
        the same weeks of one point after another.

    Returns
    -------
    pyarrow.Table
        The rows.
    """
    with _parquet().ParquetFile(path) as file:
        place = file.schema_arrow.get_field_index(column)
        groups = range(file.num_row_groups)
        known = [file.metadata.row_group(n).column(place).statistics for n in groups]
        wanted = [
            number
            for number, values in enumerate(known)
            if values.has_min_max and values.min < end and values.max >= start
        ]
        if remember and wanted:
            version = signature(path)
            table = pa.concat_tables(_row_group(path, version, n) for n in wanted)
        else:
            table = file.read_row_groups(wanted, columns, use_threads=False)
    values = table[column]
    return table.filter(pc.and_(pc.greater_equal(values, start), pc.less(values, end)))


@lru_cache(maxsize=_GROUPS_IN_MEMORY)
def _row_group(path: Path, _version: Signature, number: int) -> pa.Table:
    with _parquet().ParquetFile(path) as file:
        return file.read_row_group(number, use_threads=False)


def read_table(path: Path, name: str, columns: list[str] | None = None) -> pa.Table:
    """Read a file of a published table, which an earlier release may have written.

    Parameters
    ----------
    path
        The Parquet file.
    name
        The table's name.
    columns
        The columns to read. The default is all.

    Returns
    -------
    pyarrow.Table
        The rows. A column that was added since the file was written is null.
    """
    wanted = columns or TABLES[name].names
    table = read(path, wanted)  # it skips the columns that the file lacks
    if table.num_columns == len(wanted):
        return table
    present = dict(zip(table.column_names, table.columns))
    with _parquet().ParquetFile(path) as file:
        return from_columns(name, present, file.metadata.num_rows).select(wanted)


def row_groups(path: Path) -> Iterator[pa.Table]:
    """Yield the table in the Parquet file `path`, one row group at a time."""
    with _parquet().ParquetFile(path) as file:
        for number in range(file.num_row_groups):
            yield file.read_row_group(number, use_threads=False)
