"""Add versions of files to the ledger, and their bytes to the store."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence

from deformtasks.store.files import sha256_of_bytes
from deformtasks.store.legacy import with_growth
from deformtasks.store.raw import (
    Chunk,
    Version,
    contents_of,
    keep_growth,
    keep_whole,
)
from deformtasks.store.results import Store


class Keeper:
    """The versions of some files, to which one scan adds. The last is current."""

    def __init__(self, versions: Sequence[Version], store: Store) -> None:
        self._store = store
        self._arrival = 1 + max((version.arrival for version in versions), default=0)
        self._histories: dict[str, list[Version]] = {}
        for version in versions:
            history = self._histories.setdefault(version.file, [])
            history.append(with_growth(store, version, history))

    @property
    def versions(self) -> list[Version]:
        """All versions, in the order of their arrival."""
        versions = (each for history in self._histories.values() for each in history)
        return sorted(versions, key=lambda version: version.arrival)

    def current_hash(self, name: str) -> str:
        """Return the SHA-256 of a file's current version, or an empty string."""
        history = self._histories.get(name)
        return history[-1].sha256 if history else ""

    def has(self, name: str) -> bool:
        """Return whether the stored bytes of a file's current version are intact."""
        if not self.current_hash(name):
            return False
        (content,) = contents_of(self._histories[name][-1:]).values()
        return all(map(self._store.has, content.units))

    def note_failure(self, name: str, problem: str) -> None:
        """Record why a file could not be fetched."""
        history = self._histories.setdefault(name, [])
        if not history or history[-1].problem != problem:
            failure = Version(
                file=name, sha256="", arrival=self._arrival, problem=problem, extends=""
            )
            history[:] = [*(version for version in history if version.sha256), failure]

    def keep(self, name: str, data: bytes, written: float | None = None) -> None:
        """Make `data` the file's current version, unless it is that already.

        `written` is when the file was last modified, in seconds since 1970.
        """
        sha256 = sha256_of_bytes(data)
        history = self._histories.setdefault(name, [])
        if sha256 == self.current_hash(name):
            if not self.has(name):
                keep_whole(self._store, data)
                history[-1] = _changed(history[-1], chunks=())
            return
        # An earlier failure to fetch the file is dropped. If an earlier version had
        # this content, the new version replaces it.
        history[:] = [version for version in history if version.sha256]
        last = history[-1] if history else None
        grew = last is not None and last.is_start_of(data)
        new = Version(
            file=name,
            sha256=sha256,
            arrival=self._arrival,
            seen=time.time(),
            written=written,
            extends=last.sha256 if last and grew else "",
            born=last.first_arrival if last and grew else None,
            size=len(data),
            chunks=self._stored(name, data, grew),
        )
        if grew:
            history[-1] = _changed(history[-1], chunks=(), within=sha256)
        history[:] = [
            *(version for version in history if version.sha256 != sha256),
            new,
        ]

    def _stored(self, name: str, data: bytes, grew: bool) -> tuple[Chunk, ...]:
        history = self._histories[name]
        if grew and history[-1].size and self.has(name):
            return keep_growth(self._store, data, history[-1])
        keep_whole(self._store, data)
        return ()

    def forget_extended(self, sound: Collection[str]) -> None:
        """Drop the versions that a version with a SHA-256 in `sound` merely extends.

        Versions after that one stay, since the latest may turn out to be broken.
        """
        for history in self._histories.values():
            for place in reversed(range(len(history) - 1)):
                earlier, later = history[place : place + 2]
                if earlier.within == later.sha256 and later.sha256 in sound:
                    replaces = earlier.replaces or later.replaces
                    joined = _changed(later, extends=earlier.extends, replaces=replaces)
                    history[place : place + 2] = [joined]
                    history[:] = [
                        _changed(v, within=later.sha256)
                        if v.within == earlier.sha256
                        else v
                        for v in history
                    ]


def _changed(version: Version, **fields: object) -> Version:
    return version.model_copy(update=fields)
