"""Atomic writing of files, and checksums to detect damage."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

_RENAME_TRIES = 20
_RENAME_PAUSE = 0.25  # seconds


class Signature(NamedTuple):
    """The size and the times of a file. They change whenever the file does."""

    size: int
    modified_ns: int
    changed_ns: int


def signature(path: Path) -> Signature:
    """Return the size and the times of a file."""
    status = path.stat()
    return Signature(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def sha256_of(path: Path) -> str:
    """Return the SHA-256 of the file at `path`, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256_of_bytes(data: bytes | memoryview) -> str:
    """Return the SHA-256 of `data`, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def digest(*parts: Any) -> str:
    """Hash values by their JSON form, to 24 hexadecimal digits.

    The order of a dict's keys does not matter, and a tuple counts as a list. A value
    that JSON cannot hold is converted with `str`.
    """
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which atomically replaces `path` if the block succeeds.

    The folder is created if it is missing.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        yield scratch
        _sync(scratch)
        _rename(scratch, path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    """Create or replace a file atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def is_scratch(name: str) -> bool:
    """Return whether `name` is that of a scratch file of `replacing`."""
    return name.startswith(".") and name.endswith(".tmp")


def _rename(scratch: Path, path: Path) -> None:
    for tries_left in reversed(range(_RENAME_TRIES)):
        try:
            scratch.replace(path)
            return
        except PermissionError:  # Windows refuses while a reader has the file open
            if os.name != "nt" or not tries_left:
                raise
            time.sleep(_RENAME_PAUSE)


def _sync(path: Path) -> None:
    if path.is_dir() and os.name == "nt":
        return  # Windows cannot open a folder, and journals its renames itself
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a JSON object with a checksum, so that `read_json` detects damage.

    A value that JSON cannot hold is converted with `str`.
    """
    plain = json.loads(json.dumps(content, default=str))
    text = json.dumps(plain | {"checksum": digest(plain)})
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
    # This also makes the renames of a unit's other files durable, since they are in the
    # same folder as its record.
    _sync(path.parent)


def read_json(path: Path) -> dict[str, Any] | None:
    """Read what `write_json` wrote, or return None if it is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(content, dict):
        return None
    checksum = content.pop("checksum", None)
    return content if checksum == digest(content) else None
