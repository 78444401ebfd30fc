"""The store: immutable units of work, each a few files and a record that vouches for them.

A unit's id is its kind and a hash of all that went into it. Its record is written last, so a
unit exists whole or not at all, and a killed run leaves nothing that the next one would trust.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Record = dict[str, Any]
# Raise a number when the results of that kind of unit change, and every store computes them anew.
ALGORITHMS = {"ingest": 1, "epoch": 1, "pairs": 1, "prior": 1, "series": 1}


def digest(*parts: Any) -> str:
    return hashlib.sha256(
        json.dumps(parts, sort_keys=True, default=str).encode()
    ).hexdigest()[:24]


def unit_id(kind: str, *inputs: object) -> str:
    return f"{kind}/{digest(ALGORITHMS[kind], *inputs)}"


def _sync(path: Path) -> None:
    if (
        path.is_dir() and os.name == "nt"
    ):  # Windows cannot open a folder, and journals renames itself
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that becomes `path`, on disk and in one step, if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        yield scratch
        _sync(scratch)
        for attempt in range(20):
            try:
                scratch.replace(path)
                break
            except PermissionError:  # Windows refuses while a reader has the file open
                if os.name != "nt" or attempt == 19:
                    raise
                time.sleep(0.25)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_json(path: Path, content: Record) -> None:
    """With a checksum, so that `read_json` notices damage."""
    plain = json.loads(json.dumps(content, default=str))
    with replacing(path) as scratch:
        scratch.write_text(
            json.dumps(plain | {"checksum": digest(plain)}), encoding="utf-8"
        )
    _sync(
        path.parent
    )  # this also settles the names of a unit's parts, which lie beside its record


def read_json(path: Path) -> Record | None:
    """None if the file is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return (
        content
        if isinstance(content, dict)
        and content.pop("checksum", None) == digest(content)
        else None
    )


def signature(path: Path) -> list[int]:
    """Changes whenever the file does."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Store:
    """With `thorough`, every file is hashed; else only those whose size or times have changed."""

    def __init__(
        self, root: Path, writable: bool = True, thorough: bool = False
    ) -> None:
        self.root, self.writable, self.thorough = root, writable, thorough
        self.damaged: set[str] = set()

    @staticmethod
    def relative(unit: str, part: str) -> str:
        return f"store/{unit}.{part}"

    def path(self, unit: str, part: str) -> Path:
        return self.root / self.relative(unit, part)

    def record(self, unit: str) -> Record | None:
        """The record of a unit whose files are all sound, else None."""
        path = self.path(unit, "json")
        record = read_json(path)
        if record is None:
            if path.exists():
                self.damaged.add(unit)
            return None
        touched = False
        for part, entry in record["parts"].items():
            try:
                now = signature(self.path(unit, part))
                sound = (now == entry["signature"] and not self.thorough) or _checksum(
                    self.path(unit, part)
                ) == entry["sha256"]
            except FileNotFoundError:
                sound = False
            if not sound:
                self.damaged.add(unit)
                return None
            touched |= now != entry["signature"]
            entry["signature"] = now
        if (
            touched and self.writable
        ):  # the folder was copied: spare the next run the hashing
            write_json(path, record)
        return record

    def commit(self, unit: str, parts: Iterable[str], record: Record) -> None:
        """Vouch for the parts that have been written to `path(unit, part)`."""
        entries = {
            p: {
                "sha256": _checksum(self.path(unit, p)),
                "signature": signature(self.path(unit, p)),
            }
            for p in parts
        }
        write_json(self.path(unit, "json"), record | {"parts": entries})

    def put_bytes(self, unit: str, part: str, data: bytes) -> None:
        with replacing(self.path(unit, part)) as scratch:
            scratch.write_bytes(data)

    def sweep(self, keep: set[str]) -> None:
        """Delete scratch files, and every computed unit that is not in `keep`. Input files stay for ever."""
        for folder in (
            self.root,
            self.root / "runs",
            self.root / "feed",
            *(self.root / "store").glob("*"),
        ):
            computed = folder.parent == self.root / "store" and folder.name != "raw"
            for path in folder.iterdir() if folder.is_dir() else ():
                scratch = path.name.startswith(".") and path.suffix == ".tmp"
                if scratch or (
                    computed
                    and f"{folder.name}/{path.name.partition('.')[0]}" not in keep
                ):
                    with contextlib.suppress(OSError):
                        path.unlink()
