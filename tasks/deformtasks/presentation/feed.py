"""Fixed-name copies of the tables that dashboards poll."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from deformtasks.store.files import read_json, replacing, signature, write_json
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.schemas import FEED

if TYPE_CHECKING:
    import pyarrow as pa


def _state(folder: Path, run: int) -> Row:
    paths = (folder / f"{name}.{form}" for name in FEED for form in ("parquet", "csv"))
    return {
        "run": run,
        "files": {path.name: list(signature(path)) for path in paths if path.exists()},
    }


def refresh(root: Path, manifest: Manifest) -> None:
    """Write the feed, unless it is already this run's and untouched."""
    folder, run = root / "feed", manifest.run
    if read_json(folder / ".state.json") == _state(folder, run):
        return
    import pyarrow as pa

    from deformtasks.tables import arrow, export
    from deformtasks.tables.publication import Publication

    column = pa.field("run", pa.int64())

    def pieces(name: str) -> Iterator[pa.Table]:
        for piece in Publication(root, manifest).pieces(name):
            yield piece.append_column(column, pa.repeat(pa.scalar(run), len(piece)))

    for name in FEED:
        parquet, schema = folder / f"{name}.parquet", arrow.schema(name).append(column)
        with replacing(parquet) as scratch, scratch.open("wb") as sink:
            export.write_parquet(pieces(name), schema, sink)
        with replacing(folder / f"{name}.csv") as scratch, scratch.open("wb") as sink:
            export.write_csv(arrow.row_groups(parquet), schema, sink)
    write_json(folder / ".state.json", _state(folder, run))
