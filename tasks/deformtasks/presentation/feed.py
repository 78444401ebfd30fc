"""Fixed-name copies of the tables that dashboards poll."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from deformtasks.errors import DeformError
from deformtasks.store import journal
from deformtasks.store.files import Signature, replacing, signature
from deformtasks.store.lock import holding
from deformtasks.store.manifest import Manifest, published
from deformtasks.store.records import Record
from deformtasks.tables.schemas import FEED, OPTIONAL_FEED

# With `input.cycle`, the growing tables hold only this many of the latest epochs.
EPOCHS_OF_A_LOG = 1000
_GROWING = ("series", "epochs", "pairs", "derived", "behaviour")
# Of the sensors' readings, the feed holds about this many of the latest.
READINGS = 100_000
_WAIT = 300  # seconds, for another process that is writing the feed


class FeedState(Record):
    """What the feed's folder holds.

    Attributes
    ----------
    run
        The number of the run whose tables these are.
    files
        Each file's signature, by name, to detect that it was changed.
    acknowledged
        The version of the journal whose acknowledgements are in its alarms.
    """

    run: int
    files: dict[str, Signature]
    acknowledged: str = ""


def refresh(root: Path) -> None:
    """Bring the folder `feed` in the output folder `root` up to date.

    A run and a command such as `deform ack` may do so at once, so they take turns.
    """
    folder = root / "feed"
    if not _stale_tables(root, published(root)):
        return
    with holding(root, _WAIT, "feed"):
        manifest = published(root)
        acknowledged = journal.version(root)
        faults = _write_tables(root, manifest, _stale_tables(root, manifest))
        if faults:  # the state is not saved, so the next run writes them again
            raise faults[0]
        state = FeedState(
            run=manifest.run, files=_signatures(folder), acknowledged=acknowledged
        )
        state.save(folder / ".state.json")


def try_refresh(root: Path) -> OSError | DeformError | None:
    """Call `refresh`, and return its fault. What the feed is to show stands anyway."""
    try:
        refresh(root)
    except (OSError, DeformError) as error:
        return error
    return None


def _stale_tables(root: Path, manifest: Manifest) -> Sequence[str]:
    folder = root / "feed"
    state = FeedState.load(folder / ".state.json")
    if not state or (state.run, state.files) != (manifest.run, _signatures(folder)):
        return FEED + OPTIONAL_FEED
    return [] if state.acknowledged == journal.version(root) else ["alarms"]


def _signatures(folder: Path) -> dict[str, Signature]:
    names = FEED + OPTIONAL_FEED
    paths = (folder / f"{name}.{form}" for name in names for form in ("parquet", "csv"))
    return {path.name: signature(path) for path in paths if path.exists()}


def _write_tables(
    root: Path, manifest: Manifest, names: Sequence[str]
) -> list[OSError]:
    """Write the tables, and return the permission errors.

    On Windows, an open file cannot be replaced. The other files are still written.
    """
    # Imported late, so that a run with nothing to do does not load pyarrow.
    import pyarrow as pa

    from deformtasks.tables import arrow, export
    from deformtasks.tables.publication import Publication

    run_column = pa.field("run", pa.int64())
    run = pa.scalar(manifest.run)

    publication = Publication(root, manifest)
    is_log = manifest.is_of_a_log
    recent = publication.period_of_latest(EPOCHS_OF_A_LOG) if is_log else None

    def pieces(name: str) -> Iterator[pa.Table]:
        period = recent if name in _GROWING else None
        found = publication.part(of_sensors=False).pieces(name, period=period)
        if name in ("readings", "behaviour"):
            latest = publication.period_of_readings(READINGS)
            of_sensors = publication.part(of_sensors=True).pieces(name, period=latest)
            found = chain(found, of_sensors) if name == "behaviour" else of_sensors
        for piece in found:
            yield piece.append_column(run_column, pa.repeat(run, len(piece)))

    faults: list[OSError] = []
    for name in names:
        parquet = root / "feed" / f"{name}.parquet"
        if name not in (*FEED, *publication.optional_tables) and not parquet.exists():
            continue
        schema = arrow.schema(name).append(run_column)
        with _refusal_noted(faults), replacing(parquet) as fresh:
            with fresh.open("wb") as sink:
                export.write_parquet(pieces(name), schema, sink)
            with (
                _refusal_noted(faults),
                replacing(parquet.with_suffix(".csv")) as scratch,
                scratch.open("wb") as sink,
            ):
                export.write_csv(arrow.row_groups(fresh), schema, sink)
    return faults


@contextmanager
def _refusal_noted(faults: list[OSError]) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        faults.append(error)
