"""Tell which run a report's file shows, without reading all of it."""

from __future__ import annotations

from pathlib import Path

from deformtasks.store.manifest import Manifest

REPORT = "report.html"
_HEAD = 2000  # bytes


def stamp_of(manifest: Manifest) -> str:
    """Return the text that identifies a run in its report."""
    return f"run {manifest.run} of {manifest.created}"


def is_of_run(path: Path, manifest: Manifest) -> bool:
    """Return whether the report at `path` shows this run."""
    try:
        with path.open("rb") as file:
            return stamp_of(manifest).encode() in file.read(_HEAD)
    except OSError:
        return False
