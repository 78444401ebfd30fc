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
    """Split vectors of shape (rows, 3) into three named columns.

    The `*` in `pattern` becomes east, north and height.
    """
    return {
        pattern.replace("*", axis): values[:, number]
        for number, axis in enumerate(AXES)
    }


def picked(words: Sequence[str], index: Array) -> pa.Array:
    """Return `words[index]` as a column, without a Python string for each row."""
    return pa.array(words, pa.string()).take(index)


def from_columns(name: str, columns: Mapping[str, Any], rows: int) -> pa.Table:
    """Build a published table, with all its columns in their order and types.

    A column is an array, a list, or a scalar that fills it. NaN becomes null, and so
    does a column that is left out. An unknown column raises KeyError.
    """
    layout = schema(name)
    if unknown := columns.keys() - set(layout.names):
        raise KeyError(f"{name} has no column {unknown}")
    arrays = [_column(columns.get(field.name), field.type, rows) for field in layout]
    return pa.table(arrays, layout)


def _column(values: Any, kind: pa.DataType, rows: int) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values.cast(kind)
    if (
        isinstance(values, np.ndarray)
        and values.dtype == float
        and kind == pa.float64()
    ):
        # pyarrow's own search for NaN takes six times as long.
        is_valid = np.packbits(~np.isnan(values), bitorder="little")
        buffers = map(pa.py_buffer, (is_valid, np.ascontiguousarray(values)))
        return pa.Array.from_buffers(kind, len(values), list(buffers))
    if isinstance(values, np.ndarray | list):
        return pa.array(values, kind, from_pandas=True)
    return pa.repeat(pa.scalar(values, kind, from_pandas=True), rows)


def from_rows(name: str, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
    """Build a published table from its rows. A missing key gives null."""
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
    """Open a Parquet writer, which the caller must close.

    `compact` selects encodings that save space, but that older programs cannot read.
    """
    # Measured numbers do not repeat, so a dictionary is useless for them. Their leading
    # bytes do repeat, so splitting the bytes helps compression.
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
    """Write a Parquet file in parts. It appears atomically when the block ends.

    Yields a function that appends a table, and takes an optional row group size.
    """
    with replacing(path) as scratch, parquet_writer(scratch, layout, True) as writer:
        yield writer.write_table


def write(path: Path, table: pa.Table) -> None:
    """Write a Parquet file atomically."""
    with writing(path, table.schema) as put:
        put(table)


def read(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Read a Parquet file, or only some of its columns."""
    with _parquet().ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def write_readings(path: Path, table: pa.Table) -> None:
    """Write a table of readings in small row groups, so `read_between` is quick."""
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
    """Read the rows of a Parquet file with `start <= column < end`.

    Only the row groups that may have such rows are read. `columns`, if given, must
    include `column`. With `remember`, the last few row groups are cached with all their
    columns, because a dashboard asks for the same weeks of one point after another.
    """
    with _parquet().ParquetFile(path) as file:
        place = file.schema_arrow.get_field_index(column)
        groups = range(file.num_row_groups)
        known = [file.metadata.row_group(n).column(place).statistics for n in groups]
        wanted = [
            number
            for number, values in enumerate(known)
            if values
            and values.has_min_max
            and start <= values.max
            and values.min < end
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

    A column that the file lacks is null.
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
