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


@cache
def schema(name: str) -> pa.Schema:
    return pa.schema(
        [(column.name, _TYPES[column.kind]) for column in TABLES[name].columns]
    )


def by_axis(pattern: str, values: Array) -> dict[str, Array]:
    """A (rows, 3) array as three columns. The `*` in `pattern` becomes east, north and height."""
    return {
        pattern.replace("*", axis): values[:, number]
        for number, axis in enumerate(AXES)
    }


def picked(words: Sequence[str], index: Array) -> pa.Array:
    """`words[index]`, without making a Python string for each row."""
    return pa.array(words, pa.string()).take(index)


def from_columns(name: str, columns: Mapping[str, Any], rows: int) -> pa.Table:
    """A scalar fills its column. NaN, and any column that is left out, become null."""
    if unknown := columns.keys() - set(schema(name).names):
        raise KeyError(f"{name} has no column {unknown}")

    def array(values: Any, kind: pa.DataType) -> pa.Array:
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return values.cast(kind)
        if isinstance(values, np.ndarray | list):
            return pa.array(values, kind, from_pandas=True)
        return pa.repeat(pa.scalar(values, kind, from_pandas=True), rows)

    return pa.table(
        [array(columns.get(field.name), field.type) for field in schema(name)],
        schema(name),
    )


def from_rows(name: str, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
    rows = list(rows)
    return from_columns(
        name,
        {key: [row.get(key) for row in rows] for key in set().union(*rows)},
        len(rows),
    )


def _parquet() -> ModuleType:
    """Imported late, since `deform adjust` stores nothing."""
    return importlib.import_module("pyarrow.parquet")


def parquet_writer(where: Path | BinaryIO, layout: pa.Schema) -> Any:
    # Measured numbers neither repeat nor compress, and trying costs most of the time.
    noisy = {
        f.name
        for f in layout
        if pa.types.is_floating(f.type) and f.name not in ("critical", "t_critical")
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
    """Write a Parquet file piece by piece. It appears whole when the block ends."""
    with replacing(path) as scratch, parquet_writer(scratch, layout) as writer:
        yield writer.write_table


def write(path: Path, table: pa.Table) -> None:
    with writing(path, table.schema) as put:
        put(table)


def read(path: Path, columns: list[str] | None = None) -> pa.Table:
    with _parquet().ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def row_groups(path: Path) -> Iterator[pa.Table]:
    with _parquet().ParquetFile(path) as file:
        for number in range(file.num_row_groups):
            yield file.read_row_group(number, use_threads=False)
