"""The store: immutable units of work, each a few files and a record.

A unit's id is its kind and a hash of all that went into it. Its record is written last
and vouches for its files. So a unit exists whole or not at all, and a killed run leaves
nothing that the next one would trust.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from .files import digest, is_scratch, read_json, sha256_of, signature, write_json
from .records import Record

# Raise a number when the results of that kind of unit change, and every store computes
# them anew.
ALGORITHMS = {"ingest": 6, "epoch": 6, "pairs": 2, "prior": 2, "series": 6}

R = TypeVar("R", bound=Record)


def unit_id(kind: str, *inputs: object) -> str:
    """Name a computed unit, or an item in a pack.

    Parameters
    ----------
    kind
        A key of `ALGORITHMS`.
    *inputs
        Everything that the unit's results depend on.

    Returns
    -------
    str
        The id, such as `epoch/6a3bbba9bb0226dfe1e54f46`.
    """
    return f"{kind}/{digest(ALGORITHMS[kind], *inputs)}"


class Store:
    """The units in an output folder.

    Parameters
    ----------
    root
        The output folder.
    writable
        Whether a check of a unit may write down the new times of its copied files.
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
        """Return the path of the file `part` of `unit`, within the output folder."""
        return f"store/{unit}.{part}"

    @staticmethod
    def unit_of(relative: str) -> str:
        """Return the unit that the file at the path `relative` belongs to."""
        return relative.removeprefix("store/").partition(".")[0]

    def path(self, unit: str, part: str) -> Path:
        """Return the full path of the file `part` of `unit`."""
        return self.root / self.relative(unit, part)

    def has(self, unit: str) -> bool:
        """Return whether `unit` is there, with all its files sound."""
        return self._checked(unit) is not None

    def record(self, unit: str, kind: type[R]) -> R | None:
        """Check a unit, and read its record.

        Parameters
        ----------
        unit
            The unit's id.
        kind
            The class of its record.

        Returns
        -------
        Record or None
            The record, or None if the unit is absent or damaged.
        """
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
            # The folder was copied. New signatures spare the next run the hashing.
            write_json(path, content | {"parts": found})
        return content

    def _describe(self, path: Path, recorded: dict[str, Any]) -> dict[str, Any]:
        """A file's entry in its unit's record, as the file is now."""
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
        """Finish a unit, by writing the record that vouches for its files.

        Parameters
        ----------
        unit
            The unit's id.
        parts
            Its files, which have been written to `path(unit, part)`.
        record
            What planning needs to know of the unit, if anything.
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
    """The records of the store `store`, each checked and read once in a run.

    Units never change, so what was found stays true. What was absent is looked for
    again.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self._sound: set[str] = set()
        self._records: dict[str, Record] = {}

    def has(self, unit: str) -> bool:
        """Return whether `unit` is there, with all its files sound."""
        if unit not in self._sound and self.store.has(unit):
            self._sound.add(unit)
        return unit in self._sound

    def forget(self, unit: str) -> None:
        """Drop what is known of `unit`, which was just written again."""
        self._sound.discard(unit)
        self._records.pop(unit, None)

    def find(self, unit: str, kind: type[R]) -> R | None:
        """Return the record of `unit` as a `kind`; None if it is absent or damaged."""
        record = self._records.get(unit)
        if isinstance(record, kind):
            return record
        record = self.store.record(unit, kind)
        if record is not None:
            self._records[unit] = record
            self._sound.add(unit)
        return record

    def get(self, unit: str, kind: type[R]) -> R:
        """Return the record of `unit` as a `kind`, or raise OSError if it has gone."""
        record = self.find(unit, kind)
        if record is None:
            raise OSError(f"{self.store.path(unit, 'json')} is damaged or missing")
        return record
