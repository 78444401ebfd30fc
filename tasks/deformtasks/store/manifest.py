"""The manifest, which names one whole publication, and its copies for earlier runs."""

from __future__ import annotations

import json
from pathlib import Path

from deformtasks.errors import ConfigError, DeformError

from .units import Record, read_json, write_json

FORMAT_VERSION = 1


def refuse_newer(root: Path) -> None:
    try:
        version = json.loads((root / "manifest.json").read_bytes())["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise DeformError(
            f"the store in {root} has format version {version}, and this deform reads up to {FORMAT_VERSION}. "
            "It is untouched. Upgrade deform"
        )


def run_numbers(root: Path) -> list[int]:
    return sorted(
        int(path.stem)
        for path in (root / "runs").glob("*.json")
        if path.stem.isdecimal()
    )


def _run_path(root: Path, run: int) -> Path:
    return root / "runs" / f"{run:06d}.json"


def latest(root: Path) -> Record | None:
    """The current manifest. If it is damaged, the newest sound copy stands in."""
    refuse_newer(root)
    if manifest := read_json(root / "manifest.json"):
        return manifest
    return next(
        filter(
            None,
            (read_json(_run_path(root, run)) for run in reversed(run_numbers(root))),
        ),
        None,
    )


def published(root: Path, run: int | None = None) -> Record:
    """The manifest of a run; by default, of the latest."""
    current = latest(root)
    if current is None:
        raise DeformError(f"nothing is published in {root} yet. Run `deform run` first")
    if run in (None, current["run"]):
        return current
    if run is None or not (manifest := read_json(_run_path(root, run))):
        raise ConfigError(f"run {run} is not kept. `deform runs` lists those that are")
    return manifest


def history(root: Path) -> list[Record]:
    """The kept runs, oldest first."""
    current = published(root)
    earlier = (
        read_json(_run_path(root, run))
        for run in run_numbers(root)
        if run < current["run"]
    )
    return [*filter(None, earlier), current]


def swap_in(root: Path, manifest: Record) -> None:
    """Publish. Replacing manifest.json is the one step that readers can see."""
    write_json(root / "manifest.json", manifest)


def settle(root: Path, manifest: Record) -> None:
    """See that the current manifest and its copy are both there and sound."""
    for path in (root / "manifest.json", _run_path(root, manifest["run"])):
        if read_json(path) != manifest:
            write_json(path, manifest)


def retire(root: Path, keep: int) -> set[str]:
    """Forget all but the latest `keep` runs, and return the units that those need."""
    for run in run_numbers(root)[:-keep]:
        _run_path(root, run).unlink()
    manifests = (read_json(_run_path(root, run)) for run in run_numbers(root))
    return {unit for manifest in manifests if manifest for unit in manifest["units"]}
