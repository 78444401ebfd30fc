"""The bytes of the input files. Each is kept for ever, though not always in one place.

A file is kept whole under its SHA-256. If it then grows, only the new bytes are added,
as a chunk. The version before it needs no bytes of its own any more.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from typing import Annotated

from .compaction import joined_with_last
from .files import sha256_of_bytes, write_bytes
from .records import Record, stored_as
from .results import Store

_CHUNK = "raw/piece-"
_LARGEST_CHUNK = 4 * 2**20  # bytes


class Chunk(Record):
    """The `unit` that holds so many bytes (`size`) of a file."""

    unit: str
    size: int


class Version(Record):
    """One content of one file of the inbox.

    Attributes
    ----------
    file
        Its path within the inbox.
    sha256
        The hash of its bytes. It is empty if they could not be fetched.
    arrival
        The number of the scan that found it, among the scans that found anything.
    problem
        Why its bytes could not be fetched, if so.
    seen, written
        When it was fetched, and when it had last been written to, in seconds since
        1970. Version 0.1 did not record them.
    extends
        The SHA-256 of the path's version before it, if it begins with all of that
        version's bytes. It is empty if it does not, and None if nobody has looked.
    born
        The arrival of the first of the versions that it extends, if it extends any.
    size
        How many bytes it has, if that was recorded.
    chunks
        Where its bytes are, unless it is kept whole or `within` another.
    within
        The SHA-256 of a later version of the path, whose first bytes are its own.
    replaces
        Whether nothing of the path's earlier versions counts beside it. Version 0.1
        published each file so, and an upgrade must not bring the rest back.
    """

    file: str
    sha256: str
    arrival: int
    problem: str = ""
    seen: float | None = None
    written: float | None = None
    extends: str | None = None
    born: int | None = None
    size: int | None = None
    chunks: Annotated[tuple[Chunk, ...], stored_as("pieces")] = ()
    within: str = ""
    replaces: bool = False

    @property
    def first_arrival(self) -> int:
        """When the file came that has grown into this version."""
        return self.born or self.arrival

    @property
    def log_id(self) -> str:
        """A name that a file keeps while it only grows."""
        return f"{self.file}@{self.first_arrival}"

    def is_start_of(self, data: bytes) -> bool:
        """Return whether `data` begins with this version's bytes, and has more."""
        if self.size is None or self.size >= len(data):
            return False
        return sha256_of_bytes(memoryview(data)[: self.size]) == self.sha256


class Content(Record):
    """Where a version's bytes are: the first `size`, or all, of the `units`'."""

    units: tuple[str, ...]
    size: int | None

    def read(self, store: Store) -> bytes:
        """Return the bytes from `store`, without checking them for damage."""
        parts = [store.path(unit, "bin").read_bytes() for unit in self.units]
        return b"".join(parts)[: self.size]


def contents_of(versions: Sequence[Version]) -> dict[Version, Content]:
    """Return where the bytes are of each of the ledger's `versions` that has any."""
    by_name = {(version.file, version.sha256): version for version in versions}
    owners: dict[Version, Version] = {}
    for version in reversed(versions):
        owner = version
        while owner.within and owner not in owners:
            owner = by_name[owner.file, owner.within]
        owners[version] = owners.get(owner, owner)
    return {
        version: Content(
            units=tuple(chunk.unit for chunk in owner.chunks) or (whole(owner.sha256),),
            size=version.size,
        )
        for version, owner in owners.items()
        if version.sha256
    }


def whole(sha256: str) -> str:
    """Return the id of the unit that keeps a whole file with this SHA-256."""
    return f"raw/{sha256}"


def keep_whole(store: Store, data: bytes) -> None:
    """Keep the bytes `data` of a file in `store`, under their SHA-256."""
    _keep(store, whole(sha256_of_bytes(data)), data)


def keep_growth(store: Store, data: bytes, earlier: Version) -> tuple[Chunk, ...]:
    """Keep what a file has gained.

    Parameters
    ----------
    store
        The store.
    data
        The whole file.
    earlier
        The version whose bytes it begins with. They are sound in the store.

    Returns
    -------
    tuple of Chunk
        All the chunks of the file.
    """
    size = earlier.size or 0
    first, *chunks = earlier.chunks or [Chunk(unit=whole(earlier.sha256), size=size)]
    sizes = [*(chunk.size for chunk in chunks), len(data) - size]
    start = joined_with_last([each / _LARGEST_CHUNK for each in sizes])
    tail = data[len(data) - sum(sizes[start:]) :]
    unit = f"{_CHUNK}{sha256_of_bytes(tail)[:24]}"
    _keep(store, unit, tail)
    return (first, *chunks[:start], Chunk(unit=unit, size=len(tail)))


def drop_chunks(store: Store, units: Iterable[str]) -> None:
    """Delete from `store` the chunks among `units`, whose bytes others now hold."""
    for unit in units:
        for part in ("json", "bin") if unit.startswith(_CHUNK) else ():
            with contextlib.suppress(OSError):
                store.path(unit, part).unlink()


def _keep(store: Store, unit: str, data: bytes) -> None:
    if not store.has(unit):
        write_bytes(store.path(unit, "bin"), data)
        store.commit(unit, ["bin"])
