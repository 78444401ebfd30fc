"""Fixed-name copies of the tables that dashboards poll."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from deformtasks.store.files import Signature, replacing, signature
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Record
from deformtasks.tables.schemas import FEED

# With `input.cycle`, the tables that grow hold only so many of the latest epochs.
EPOCHS_OF_A_LOG = 1000
_GROWING = ("series", "epochs", "pairs")


class FeedState(Record):
    """What the feed's folder holds.

    Attributes
    ----------
    run
        The number of the run whose tables these are.
    files
        The signature of each file by its name, which shows if it has been touched.
    """

    run: int
    files: dict[str, Signature]


def refresh(root: Path, manifest: Manifest) -> None:
    """Write the feed, unless it is already this run's and untouched.

    Parameters
    ----------
    root
        The output folder. The feed is its folder `feed`.
    manifest
        The publication to copy.
    """
    folder = root / "feed"
    state_file = folder / ".state.json"
    if FeedState.load(state_file) == _state_now(folder, manifest.run):
        return
    _write_tables(folder, root, manifest)
    _state_now(folder, manifest.run).save(state_file)


def _state_now(folder: Path, run: int) -> FeedState:
    paths = (folder / f"{name}.{form}" for name in FEED for form in ("parquet", "csv"))
    files = {path.name: signature(path) for path in paths if path.exists()}
    return FeedState(run=run, files=files)


def _write_tables(folder: Path, root: Path, manifest: Manifest) -> None:
    # An idle run loads this module too, and must not pay for pyarrow.
    import pyarrow as pa

    from deformtasks.tables import arrow, export
    from deformtasks.tables.publication import Publication

    run_column = pa.field("run", pa.int64())
    run = pa.scalar(manifest.run)

    publication = Publication(root, manifest)
    has_cycle = manifest.settings["input"].get("cycle") not in (None, "none")
    recent = publication.period_of_latest(EPOCHS_OF_A_LOG) if has_cycle else None

    def pieces(name: str) -> Iterator[pa.Table]:
        for piece in publication.pieces(
            name, period=recent if name in _GROWING else None
        ):
            yield piece.append_column(run_column, pa.repeat(run, len(piece)))

    for name in FEED:
        parquet = folder / f"{name}.parquet"
        schema = arrow.schema(name).append(run_column)
        with replacing(parquet) as scratch, scratch.open("wb") as sink:
            export.write_parquet(pieces(name), schema, sink)
        with replacing(folder / f"{name}.csv") as scratch, scratch.open("wb") as sink:
            export.write_csv(arrow.row_groups(parquet), schema, sink)
