"""The store: immutable units of work, each a few files and a record.

A unit's id is its kind and a hash of its inputs. Its record is written last, and has
the hashes of its files. So a unit exists completely or not at all, and the next run
ignores whatever a killed run left half written.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from .files import digest, is_scratch, read_json, sha256_of, signature, write_json
from .records import Record

# Raise a number when the results of that kind of unit change. Every store then computes
# them again.
ALGORITHMS = {
    "ingest": 7,
    "epoch": 7,
    "pairs": 2,
    "prior": 2,
    "series": 11,
    "sensors": 3,
}

R = TypeVar("R", bound=Record)


def unit_id(kind: str, *inputs: object) -> str:
    """Return the id of a unit or an item, such as `epoch/6a3bbba9bb0226dfe1e54f46`.

    `kind` is a key of `ALGORITHMS`. `inputs` must include everything that the results
    depend on.
    """
    return f"{kind}/{digest(ALGORITHMS[kind], *inputs)}"


class Store:
    """The units in an output folder.

    Parameters
    ----------
    root
        The output folder.
    writable
        Whether a check may update the file signatures in a unit's record.
    thorough
        Whether a check hashes every file, or only those whose size or times changed.

    Attributes
    ----------
    damaged
        The units in which a check has found damage.
    """

    def __init__(
        self, root: Path, writable: bool = True, thorough: bool = False
    ) -> None:
        self.root = root
        self.writable = writable
        self.thorough = thorough
        self.damaged: set[str] = set()

    @staticmethod
    def relative(unit: str, part: str) -> str:
        """Return the path of one of a unit's files, within the output folder."""
        return f"store/{unit}.{part}"

    @staticmethod
    def unit_of(relative: str) -> str:
        """Return the unit of a file, given its path within the output folder."""
        return relative.removeprefix("store/").partition(".")[0]

    def path(self, unit: str, part: str) -> Path:
        """Return the full path of one of a unit's files."""
        return self.root / self.relative(unit, part)

    def has(self, unit: str) -> bool:
        """Return whether a unit exists, with all its files intact."""
        return self._checked(unit) is not None

    def record(self, unit: str, kind: type[R]) -> R | None:
        """Check a unit and return its record, or None if it is absent or damaged."""
        content = self._checked(unit)
        return None if content is None else kind.model_validate(content)

    def _checked(self, unit: str) -> dict[str, Any] | None:
        path = self.path(unit, "json")
        content = read_json(path)
        if content is None:
            if path.exists():
                self.damaged.add(unit)
            return None
        recorded = content["parts"]
        found = {
            part: self._describe(self.path(unit, part), recorded[part])
            for part in recorded
        }
        if any(found[part]["sha256"] != recorded[part]["sha256"] for part in found):
            self.damaged.add(unit)
            return None
        if found != recorded and self.writable:
            # The folder was copied. With new signatures, the next run need not hash.
            write_json(path, content | {"parts": found})
        return content

    def _describe(self, path: Path, recorded: dict[str, Any]) -> dict[str, Any]:
        """The current hash and signature of a file, as a unit's record lists them."""
        try:
            now = list(signature(path))
            if now == recorded["signature"] and not self.thorough:
                return recorded
            return {"sha256": sha256_of(path), "signature": now}
        except FileNotFoundError:
            return {"sha256": None}

    def commit(
        self, unit: str, parts: Iterable[str], record: Record | None = None
    ) -> None:
        """Finish a unit by writing its record, with the hashes of its files.

        Each of `parts` must have been written to `path(unit, part)`.
        """
        entries = {}
        for part in parts:
            path = self.path(unit, part)
            entries[part] = {"sha256": sha256_of(path), "signature": signature(path)}
        content = record.model_dump(by_alias=True) if record else {}
        write_json(self.path(unit, "json"), content | {"parts": entries})

    def sweep(self, keep: set[str]) -> None:
        """Delete scratch files, and every computed unit whose id is not in `keep`."""
        kinds = list((self.root / "store").glob("*"))
        for folder in (self.root, self.root / "runs", self.root / "feed", *kinds):
            if not folder.is_dir():
                continue
            computed = folder in kinds and folder.name != "raw"
            for name in os.listdir(folder):  # noqa: PTH208 (paths are slow to make)
                unit = self.unit_of(f"{folder.name}/{name}")
                if is_scratch(name) or (computed and unit not in keep):
                    with contextlib.suppress(OSError):
                        (folder / name).unlink()


class RecordCache:
    """The records of a store, each checked and read only once in a run.

    Units never change, so a cached record stays valid. Absence is not cached.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._sound: set[str] = set()
        self._records: dict[str, Record] = {}

    def has(self, unit: str) -> bool:
        """Return whether a unit exists, with all its files intact."""
        if unit not in self._sound and self.store.has(unit):
            self._sound.add(unit)
        return unit in self._sound

    def forget(self, unit: str) -> None:
        """Drop a unit from the cache, after it was written again."""
        self._sound.discard(unit)
        self._records.pop(unit, None)

    def find(self, unit: str, kind: type[R]) -> R | None:
        """Return the record of a unit, or None if it is absent or damaged."""
        record = self._records.get(unit)
        if isinstance(record, kind):
            return record
        record = self.store.record(unit, kind)
        if record is not None:
            self._records[unit] = record
            self._sound.add(unit)
        return record

    def get(self, unit: str, kind: type[R]) -> R:
        """Return the record of a unit. Raises OSError if it is absent or damaged."""
        record = self.find(unit, kind)
        if record is None:
            raise OSError(f"{self.store.path(unit, 'json')} is damaged or missing")
        return record
