"""The bytes of the input files, which are kept for ever.

A file is stored whole under its SHA-256. If it then grows, only the new bytes are
added, as a chunk. The earlier version is then read as the start of the later one.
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
    """A part of a file: the unit that holds it, and its size in bytes."""

    unit: str
    size: int


class Version(Record):
    """One version of a file of the inbox.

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
        The SHA-256 of the file's previous version, if this one begins with all of its
        bytes. It is empty if it does not, and None if that was not checked.
    born
        If it extends earlier versions, the arrival of the first of them.
    size
        How many bytes it has, if that was recorded.
    chunks
        Where its bytes are, unless it is kept whole or `within` another.
    within
        The SHA-256 of a later version of the file that begins with this one's bytes.
    replaces
        Whether the file's earlier versions are ignored entirely. Version 0.1 treated
        every file that way, and an upgrade must not bring their readings back.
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
        """The arrival of the first version that grew into this one, or its own."""
        return self.born or self.arrival

    @property
    def log_id(self) -> str:
        """An id that stays the same as long as the file is only appended to."""
        return f"{self.file}@{self.first_arrival}"

    def is_start_of(self, data: bytes) -> bool:
        """Return whether `data` begins with this version's bytes, and has more."""
        if self.size is None or self.size >= len(data):
            return False
        return sha256_of_bytes(memoryview(data)[: self.size]) == self.sha256


class Content(Record):
    """A version's bytes: the first `size` of the joined units, or all if None."""

    units: tuple[str, ...]
    size: int | None

    def read(self, store: Store) -> bytes:
        """Return the bytes from `store`, without checking them for damage."""
        parts = [store.path(unit, "bin").read_bytes() for unit in self.units]
        return b"".join(parts)[: self.size]


def contents_of(versions: Sequence[Version]) -> dict[Version, Content]:
    """Return where each version's bytes are stored. Unfetched ones are omitted."""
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
    """Store a whole file under its SHA-256."""
    _keep(store, whole(sha256_of_bytes(data)), data)


def keep_growth(store: Store, data: bytes, earlier: Version) -> tuple[Chunk, ...]:
    """Store the bytes that were appended to a file, and return all its chunks.

    `data` is the whole file. It begins with the bytes of `earlier`, which must be
    intact in the store.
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
    """Delete the chunks among `units`. Their bytes must be in other units by now."""
    for unit in units:
        for part in ("json", "bin") if unit.startswith(_CHUNK) else ():
            with contextlib.suppress(OSError):
                store.path(unit, part).unlink()


def _keep(store: Store, unit: str, data: bytes) -> None:
    if not store.has(unit):
        write_bytes(store.path(unit, "bin"), data)
        store.commit(unit, ["bin"])
