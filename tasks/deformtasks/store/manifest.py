"""The manifest, which lists one publication, and its copies for earlier runs."""

from __future__ import annotations

import contextlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from deformtasks.errors import ConfigError, DeformError

from .event_log import Change
from .files import read_json, signature
from .journal import Entry
from .packs import ItemKind, Pack
from .raw import Version
from .records import Finding, Progress, Record
from .results import Store
from .resumption import Resumption

FORMAT_VERSION = 3


class SetAside(Record):
    """A refused file or a failed epoch.

    Attributes
    ----------
    key
        Stays the same from run to run, so that only the first run reports it as new.
    file
        The file's path within the inbox, or None for an epoch.
    message
        What is wrong, for the user.
    """

    key: str
    file: str | None
    message: str


class SeriesDatum(Record):
    """The datum of the series: how well it is verified, and its points."""

    status: str | None = None
    points: list[str] = []


class Computed(Record):
    """How many files a run read, epochs it adjusted and pairs it compared."""

    files: int
    epochs: int
    pairs: int


class SeriesUnits(Record):
    """Where the series is stored.

    Attributes
    ----------
    state
        The unit with the state after the latest epoch, if there is an epoch.
    epochs
        How many epochs the series has, from the baseline on.
    """

    state: str | None = None
    epochs: int = 0


class SensorPack(Pack):
    """A unit with the sensors' rows of some days. `items` is the number of readings.

    Attributes
    ----------
    end
        The day since 1970 before which it ends. It begins where the one before ends.
    key
        A hash of all that the sensors' state depends on, up to `end`.
    """

    end: int
    key: str


class SensorUnits(Record):
    """Where the sensors' results are stored.

    Attributes
    ----------
    packs
        Their units, in order. All but the last also hold the state at their end.
    files
        The SHA-256 of each version of a file whose readings count.
    """

    packs: list[SensorPack] = []
    files: list[str] = []


class Tally(Progress):
    """Counts of the epochs.

    Attributes
    ----------
    epochs, adjusted, rejected
        How many there are, how many were adjusted, and how many outliers those had.
    first, last
        The ids of the first and the last that were adjusted.
    """

    epochs: int = 0
    adjusted: int = 0
    rejected: int = 0
    first: str | None = None
    last: str | None = None


class Provenance(Record):
    """All that a publication was made from.

    Attributes
    ----------
    software
        The version of deform.
    settings
        The config in force, as JSON and without secrets. It stays untyped, since an
        earlier release may have written it.
    inputs
        Every version of every file of the inbox.
    side_inputs
        The SHA-256 of each file beside the inbox, by the setting that names it.
    decisions
        The journal's vetoes and re-zeroings that were in force.
    """

    software: str
    settings: dict[str, Any]
    inputs: list[Version]
    side_inputs: dict[str, str]
    decisions: list[Entry] = []


class Manifest(Provenance):
    """One publication: what it was made from, and where its results are.

    Attributes
    ----------
    format_version
        The format of the store.
    run, created, command
        The run's number, its time in ISO 8601, and the command that made it.
    fingerprint
        A hash of the part of the provenance that affects results. A run with the same
        fingerprint has nothing to do.
    tables
        Each table's Parquet files, by their paths within the output folder.
    epochs
        The ids of the latest 100 epochs, in order. Format 1 has all of them.
    tally
        Counts of the epochs. Format 1 has none.
    datum, baseline
        The datum of the series, and the epoch that it starts from.
    noise
        What the series has learned of its noise, or assumes, in words. It is empty in
        the runs of version 0.1.
    set_aside
        The refused files and the failed epochs.
    withdrawn
        The names of the refused files that have left the inbox.
    duplicates, warnings
        Sentences about copied files, and about settings that have no effect.
    findings
        The parts of the site's state that follow from its tables. Versions before 0.4
        have none.
    due
        When the next epoch or reading will be overdue, in ISO 8601, if an alarm watches
        that.
    review
        When the results change even if nothing arrives, in seconds since 1970: an
        unfinished cycle is used anyway, or data become overdue.
    computed
        How much of the work was new.
    packs
        The packs of each kind, in the order of their tables' files. Format 1 has none.
    segments
        Only in format 1: for each epoch's unit, those of its pairs with earlier epochs.
    resumption
        What the next run needs to resume near the latest epoch.
    inherited_ids
        Events keep their ids through an upgrade. This maps each new id to the old one.
    changes
        The run's rows of the table `event_log`. Formats 1 and 2 have None.
    series, sensors
        The units of the series, and of the sensors.
    units
        Every unit that the publication needs.
    """

    format_version: int = FORMAT_VERSION
    run: int
    created: str
    command: Literal["run", "reprocess"]
    fingerprint: str
    tables: dict[str, list[str]]
    epochs: list[str]
    tally: Tally | None = None
    datum: SeriesDatum
    baseline: str | None
    noise: str = ""
    set_aside: list[SetAside]
    withdrawn: list[str] = []
    duplicates: list[str]
    warnings: list[str]
    findings: list[Finding] | None = None
    due: str | None
    review: float | None = None
    computed: Computed
    packs: dict[ItemKind, list[Pack]] = {}
    segments: dict[str, list[str]] = {}
    resumption: Resumption = Resumption()
    inherited_ids: dict[str, str] = {}
    changes: list[Change] | None = None
    series: SeriesUnits
    sensors: SensorUnits = SensorUnits()
    units: list[str]

    @property
    def is_of_a_log(self) -> bool:
        """Whether the site sets `input.cycle`."""
        return self.settings["input"].get("cycle") not in (None, "none")


def refuse_newer(root: Path) -> None:
    """Raise DeformError if a later release wrote the output folder."""
    try:
        version = json.loads((root / "manifest.json").read_bytes())["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise DeformError(
            f"the store in {root} has format version {version}, and this deform reads "
            f"up to {FORMAT_VERSION}. It is untouched. Upgrade deform"
        )


def run_numbers(root: Path) -> list[int]:
    """Return the numbers of the kept runs, in order."""
    names = (path.stem for path in (root / "runs").glob("*.json"))
    return sorted(int(name) for name in names if name.isdecimal())


def _run_path(root: Path, run: int) -> Path:
    return root / "runs" / f"{run:06d}.json"


def latest(root: Path) -> Manifest | None:
    """Read the current manifest, or return None if nothing is published.

    If it is damaged, the newest intact copy is returned.
    """
    path = root / "manifest.json"
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if current := _read_once(path, signature(path), path.stat().st_ino):
            return current
    for run in reversed(run_numbers(root)):
        if copy := Manifest.load(_run_path(root, run)):
            return copy
    return None


@lru_cache(maxsize=1)
def _read_once(path: Path, *_identity: object) -> Manifest | None:
    """Cached, because the service reads the same manifest for many requests."""
    refuse_newer(path.parent)
    return Manifest.load(path)


def published(root: Path, run: int | None = None) -> Manifest:
    """Read the manifest of a run, by default the latest.

    Raises DeformError if nothing is published, or if that run is not kept.
    """
    current = latest(root)
    if current is None:
        raise DeformError(f"nothing is published in {root} yet. Run `deform run` first")
    if run is None or run == current.run:
        return current
    earlier = Manifest.load(_run_path(root, run))
    if earlier is None:
        raise ConfigError(f"run {run} is not kept. `deform runs` lists those that are")
    return earlier


def history(root: Path) -> list[Manifest]:
    """Return the manifests of the kept runs, oldest first."""
    current = published(root)
    numbers = [run for run in run_numbers(root) if run < current.run]
    earlier = [Manifest.load(_run_path(root, run)) for run in numbers]
    return [*filter(None, earlier), current]


def swap_in(root: Path, manifest: Manifest) -> None:
    """Publish a manifest. This is the only step of a run that readers can see."""
    _ensure(root / "manifest.json", manifest)


def keep_copy(root: Path, manifest: Manifest) -> None:
    """Make sure that the folder `runs` has an intact copy of the manifest."""
    _ensure(_run_path(root, manifest.run), manifest)


def _ensure(path: Path, manifest: Manifest) -> None:
    found = read_json(path) or {}
    if (found.get("run"), found.get("created")) != (manifest.run, manifest.created):
        manifest.save(path)


def retire(root: Path, keep: int) -> set[str]:
    """Keep only the latest `keep` runs, and return the units of their tables."""
    for run in run_numbers(root)[:-keep]:
        _run_path(root, run).unlink()
    needed: set[str] = set()
    for run in run_numbers(root):
        # Only the tables are needed, and validating the whole manifest is too slow.
        with contextlib.suppress(ValueError, KeyError, TypeError):
            tables = json.loads(_run_path(root, run).read_bytes())["tables"]
            needed.update(Store.unit_of(p) for paths in tables.values() for p in paths)
    return needed
