"""Tell which run a report's file shows, without reading all of it."""

from __future__ import annotations

from pathlib import Path

from deformtasks.store.manifest import Manifest

REPORT = "report.html"
_HEAD = 2000  # bytes


def stamp_of(manifest: Manifest) -> str:
    """Return the text that marks a page of the run with this `manifest`."""
    return f"run {manifest.run} of {manifest.created}"


def is_of_run(path: Path, manifest: Manifest) -> bool:
    """Return whether the page at `path` shows the run with this `manifest`."""
    try:
        with path.open("rb") as file:
            return stamp_of(manifest).encode() in file.read(_HEAD)
    except OSError:
        return False
