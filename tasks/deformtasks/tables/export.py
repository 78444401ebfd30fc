"""Tables as CSV, JSON, Parquet or aligned text. Users' text stays text in each."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.errors import printable

_BATCH = 20_000


def _batches(pieces: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    """Many small pieces joined, and large ones split."""
    pending: list[pa.Table] = []
    for piece in pieces:
        pending.append(piece)
        if sum(map(len, pending)) >= _BATCH:
            yield from pa.concat_tables(pending).combine_chunks().to_batches(2 * _BATCH)
            pending = []
    if sum(map(len, pending)):
        yield from pa.concat_tables(pending).combine_chunks().to_batches()


def _iso(column: pa.Array) -> pa.Array:
    seconds = (
        column.cast(pa.timestamp("us"))
        .cast(pa.timestamp("s"), safe=False)
        .cast(pa.string())
    )
    return pc.binary_join_element_wise(pc.replace_substring(seconds, " ", "T"), "Z", "")


def _json_text(column: pa.Array) -> pa.Array:
    """Each value as JSON, or null."""
    if pa.types.is_list(column.type):
        lists = pa.ListArray.from_arrays(
            column.offsets, _json_text(column.values), mask=column.is_null()
        )
        return pc.binary_join_element_wise("[", pc.binary_join(lists, ","), "]", "")
    if pa.types.is_timestamp(column.type):
        column = _iso(column)
    if pa.types.is_string(column.type):
        coded = column.dictionary_encode()
        words = [
            json.dumps(word, ensure_ascii=False)
            for word in coded.dictionary.to_pylist()
        ]
        return pa.array(words, pa.string()).take(coded.indices)
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_finite(column), column, None)
    return column.cast(pa.string())


def write_json(pieces: Iterable[pa.Table], sink: BinaryIO) -> None:
    """An array of row objects, built column by column."""
    sink.write(b"[")
    for number, batch in enumerate(_batches(pieces)):
        parts: list[Any] = []
        for name, column in zip(batch.schema.names, batch.columns):
            parts += [
                ("," if parts else "\n{") + json.dumps(name) + ":",
                _json_text(column).fill_null("null"),
            ]
        rows = pa.ListArray.from_arrays(
            [0, len(batch)], pc.binary_join_element_wise(*parts, "}", "")
        )
        sink.write(b"," * bool(number))
        sink.write(pc.binary_join(rows, ",")[0].as_buffer())
    sink.write(b"\n]")


def _csv_column(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type):
        return _json_text(column)
    if pa.types.is_timestamp(column.type):
        return _iso(column)
    if pa.types.is_string(column.type):
        # A spreadsheet takes these for the start of a formula, unless an apostrophe comes first.
        risky = pc.match_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])")
        return pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
    return column


def write_csv(pieces: Iterable[pa.Table], schema: pa.Schema, sink: BinaryIO) -> None:
    from pyarrow import csv

    sink.write(",".join(schema.names).encode() + b"\n")
    for batch in _batches(pieces):
        buffer = pa.BufferOutputStream()
        plain = pa.record_batch(
            [_csv_column(column) for column in batch.columns], schema.names
        )
        csv.write_csv(plain, buffer, csv.WriteOptions(include_header=False))
        sink.write(buffer.getvalue())


def write_parquet(
    pieces: Iterable[pa.Table], schema: pa.Schema, sink: BinaryIO
) -> None:
    from .arrow import parquet_writer

    with parquet_writer(sink, schema) as writer:
        for batch in _batches(pieces):
            writer.write_batch(batch)


def _cell(name: str, value: Any, decimals: int) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if name in ("east", "north", "height", "x", "y", "z", "value"):
            return f"{value:z.5f}"
        return (
            f"{value:.3g}"
            if name in ("p", "global_p", "ratio_risk")
            or ("factor" in name and value < 0.1)
            else f"{value:z.{decimals}f}"
        )
    if isinstance(value, list):
        value = ", ".join(value)
    return printable(" ".join(str(value).split()))


def aligned(rows: Sequence[dict[str, Any]], indent: str = "", decimals: int = 3) -> str:
    """Rows as text, without the columns that are empty throughout."""
    columns = []
    for name in rows[0] if rows else ():
        cells = [_cell(name, row[name], decimals) for row in rows]
        if any(cells):
            width = max(len(name), *map(len, cells))
            numeric = any(type(row[name]) in (int, float) for row in rows)
            columns.append(
                [
                    cell.rjust(width) if numeric else cell.ljust(width)
                    for cell in (name, *cells)
                ]
            )
    return "\n".join(indent + "  ".join(line).rstrip() for line in zip(*columns))


def write_text(pieces: Iterable[pa.Table], sink: BinaryIO) -> None:
    blocks = (aligned(batch.to_pylist()) for batch in _batches(pieces))
    sink.write((next(blocks, "(no rows)") + "\n").encode())
    for block in blocks:
        sink.write(("\n" + block + "\n").encode())


def write(
    pieces: Iterable[pa.Table], schema: pa.Schema, form: str, sink: BinaryIO
) -> None:
    if form == "json":
        write_json(pieces, sink)
        sink.write(b"\n")
    elif form == "text":
        write_text(pieces, sink)
    else:
        (write_csv if form == "csv" else write_parquet)(pieces, schema, sink)
