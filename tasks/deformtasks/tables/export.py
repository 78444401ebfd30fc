"""Tables as CSV, JSON, Parquet or aligned text.

Users' text is escaped where it could be taken for a formula or a control character.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.errors import printable
from deformtasks.store.records import Row

_BATCH = 20_000  # rows
_COORDINATES_AND_READINGS = ("east", "north", "height", "x", "y", "z", "value")
_PROBABILITIES = ("p", "global_p", "ratio_risk")


def _batches(pieces: Iterable[pa.Table]) -> Iterator[pa.RecordBatch]:
    """Join small pieces and split large ones, into batches of about _BATCH rows."""
    pending: list[pa.Table] = []
    for piece in pieces:
        pending.append(piece)
        if sum(map(len, pending)) >= _BATCH:
            yield from pa.concat_tables(pending).combine_chunks().to_batches(2 * _BATCH)
            pending = []
    if sum(map(len, pending)):
        yield from pa.concat_tables(pending).combine_chunks().to_batches()


def _iso(column: pa.Array) -> pa.Array:
    """Write times in ISO 8601, to the whole second."""
    seconds = (
        column.cast(pa.timestamp("us"))
        .cast(pa.timestamp("s"), safe=False)
        .cast(pa.string())
    )
    return pc.binary_join_element_wise(pc.replace_substring(seconds, " ", "T"), "Z", "")


def _json_text(column: pa.Array) -> pa.Array:
    """Write each value as JSON. A null or a number that is not finite gives null."""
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


def _json_objects(batch: pa.RecordBatch) -> pa.Buffer:
    """Write rows as comma-separated JSON objects. Working by column is faster."""
    parts: list[str | pa.Array] = []
    for name, column in zip(batch.schema.names, batch.columns):
        opening = "," if parts else "\n{"
        parts.append(f"{opening}{json.dumps(name)}:")
        parts.append(_json_text(column).fill_null("null"))
    objects = pc.binary_join_element_wise(*parts, "}", "")
    one_list = pa.ListArray.from_arrays([0, len(batch)], objects)
    return pc.binary_join(one_list, ",")[0].as_buffer()


def write_json(pieces: Iterable[pa.Table], sink: BinaryIO) -> None:
    """Write a table as a JSON array, with an object for each row."""
    sink.write(b"[")
    for number, batch in enumerate(_batches(pieces)):
        if number > 0:
            sink.write(b",")
        sink.write(_json_objects(batch))
    sink.write(b"\n]")


def _csv_column(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type):
        return _json_text(column)
    if pa.types.is_timestamp(column.type):
        return _iso(column)
    if pa.types.is_string(column.type):
        # A spreadsheet takes these for the start of a formula, unless an apostrophe
        # comes first.
        risky = pc.match_substring_regex(column, r"^(\s*[=+\-@]|[\t\r])")
        return pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
    return column


def write_csv(pieces: Iterable[pa.Table], schema: pa.Schema, sink: BinaryIO) -> None:
    """Write a table as CSV, with a header."""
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
    """Write a table as Parquet."""
    from .arrow import parquet_writer

    with parquet_writer(sink, schema) as writer:
        for batch in _batches(pieces):
            writer.write_batch(batch)


def _number(name: str, value: float, decimals: int) -> str:
    if name in _COORDINATES_AND_READINGS:
        return f"{value:z.5f}"
    is_small_factor = "factor" in name and value < 0.1
    if name in _PROBABILITIES or is_small_factor:
        return f"{value:.3g}"
    return f"{value:z.{decimals}f}"


def _cell(name: str, value: Any, decimals: int) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return _number(name, value, decimals)
    if isinstance(value, list):
        value = ", ".join(value)
    return printable(" ".join(str(value).split()))


def aligned(rows: Sequence[Row], indent: str = "", decimals: int = 3) -> str:
    """Lay rows out as text under a header, omitting the columns that are empty.

    The first row's keys name the columns. Whatever `decimals` says, coordinates and
    readings get five decimals, and probabilities three significant digits.
    """
    if not rows:
        return ""
    columns = []
    for name in rows[0]:
        cells = [_cell(name, row[name], decimals) for row in rows]
        if not any(cells):
            continue
        cells.insert(0, name)
        width = max(map(len, cells))
        # isinstance would take a flag for a number.
        if any(type(row[name]) in (int, float) for row in rows):
            columns.append([cell.rjust(width) for cell in cells])
        else:
            columns.append([cell.ljust(width) for cell in cells])
    return "\n".join(indent + "  ".join(line).rstrip() for line in zip(*columns))


def write_text(pieces: Iterable[pa.Table], sink: BinaryIO) -> None:
    """Write a table as aligned text, in several blocks if it is long."""
    blocks = (aligned(batch.to_pylist()) for batch in _batches(pieces))
    sink.write((next(blocks, "(no rows)") + "\n").encode())
    for block in blocks:
        sink.write(("\n" + block + "\n").encode())


def write(
    pieces: Iterable[pa.Table], schema: pa.Schema, form: str, sink: BinaryIO
) -> None:
    """Write a table as `json`, `text`, `csv` or `parquet`. The sink is left open."""
    if form == "json":
        write_json(pieces, sink)
        sink.write(b"\n")
    elif form == "text":
        write_text(pieces, sink)
    elif form == "csv":
        write_csv(pieces, schema, sink)
    else:
        write_parquet(pieces, schema, sink)
