"""Typed Arrow tables from columns or rows, and their Parquet files."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from deformcore.network import Array
from deformtasks.store.files import replacing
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


def parquet_writer(where: Path | BinaryIO, layout: pa.Schema) -> Any:
    """Open a Parquet file for writing, with the encodings that suit our tables.

    Parameters
    ----------
    where
        A path, or a binary stream.
    layout
        The table's schema.

    Returns
    -------
    pyarrow.parquet.ParquetWriter
        The writer, which the caller must close.
    """
    # Measured numbers neither repeat nor compress, and trying costs most of the time.
    noisy = {
        field.name
        for field in layout
        if pa.types.is_floating(field.type) and field.name not in _REPEATING_NUMBERS
    }
    tame = [name for name in layout.names if name not in noisy]
    compression = {name: "none" if name in noisy else "snappy" for name in layout.names}
    return _parquet().ParquetWriter(
        where,
        layout,
        use_dictionary=tame,
        write_statistics=tame,
        compression=compression,
        write_batch_size=16384,
    )


@contextlib.contextmanager
def writing(path: Path, layout: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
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
        A function that appends one piece.
    """
    with replacing(path) as scratch, parquet_writer(scratch, layout) as writer:
        yield writer.write_table


def write(path: Path, table: pa.Table) -> None:
    """Make or replace the Parquet file `path` with `table`, in one step."""
    with writing(path, table.schema) as put:
        put(table)


def read(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Return the table in the Parquet file `path`, or only its `columns`."""
    with _parquet().ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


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
