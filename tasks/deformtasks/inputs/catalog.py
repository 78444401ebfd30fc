"""Which file versions count, and which epochs they make, in which order."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from deformtasks.dates import Stamp, date_order_of, find_date, natural
from deformtasks.errors import ConfigError, InputError, located
from deformtasks.site.config import Config
from deformtasks.site.loading import nearest
from deformtasks.site.patterns import matches
from deformtasks.store.units import Record, digest
from deformtasks.units import TYPES

from .inbox import Version


@dataclass(eq=False)
class File:
    """A version, the record of its reading, and what became of it."""

    version: Version
    record: Record
    status: str = "ingested"
    message: str = ""
    epochs: list[str] = field(default_factory=list)
    stamp: Stamp | None = None

    @property
    def name(self) -> str:
        return self.version.file

    def set_aside(self, status: str, cause: str, line: int | None = None) -> None:
        self.status, self.message = status, located(cause, line, self.name)


@dataclass(eq=False)
class Epoch:
    """`sources` are files, each with the label of the rows that belong here. `excluded` is the reason."""

    id: str
    time: dt.datetime | None = None
    dated: bool = False
    sources: list[tuple[File, str]] = field(default_factory=list)
    excluded: str = ""


@dataclass
class Catalog:
    files: list[File]
    epochs: list[Epoch]
    warnings: list[str]


def catalogue(
    versions: list[Version], record_of: Callable[[Version], Record], config: Config
) -> Catalog:
    files = [File(version, record_of(version)) for version in versions]
    _date(files, config)
    live = _in_force(files, config)
    epochs: dict[str, Epoch] = {}
    by_time: dict[dt.datetime, str] = {}
    for file in live:
        homes = {
            label: _home(file, label, config, by_time)
            for label in file.record["epochs"]
        }
        if twin := next(
            filter(
                None,
                (
                    _repeated(file, label, epochs.get(home.id))
                    for label, home in homes.items()
                ),
            ),
            None,
        ):
            file.set_aside(
                "rejected",
                f"it repeats most of the readings of {twin}, so the two are not merged. To make it the replacement, "
                f'add to the config: [[exclude]] file = "{twin}", reason = "replaced by {file.name}"',
            )
            continue
        for label, home in homes.items():
            epoch = epochs.setdefault(home.id, home)
            epoch.sources.append((file, label))
            epoch.time = min(filter(None, (epoch.time, home.time)), default=None)
            file.epochs.append(home.id)
        file.message = " ".join(
            located(cause, line, file.name) for line, cause in file.record["notes"]
        )
    _set_aside_undated(epochs, config)
    for epoch in epochs.values():
        epoch.sources.sort(key=lambda source: natural(source[0].name))
        reasons = (
            e.reason
            for e in config.exclude
            if e.epoch == epoch.id and not e.of_observations and not e.file
        )
        epoch.excluded = next(reasons, "")
    files.sort(key=lambda file: natural(file.name))
    return Catalog(
        files,
        _ordered(list(epochs.values())),
        _idle_settings(config, files, epochs) + _twins(epochs),
    )


def _date(files: list[File], config: Config) -> None:
    order = config.input.date_order or date_order_of(file.name for file in files)
    for file in files:
        path = PurePosixPath(file.name)
        try:
            parts = (path.name, *reversed(path.parts[:-1]))
            file.stamp = next(
                filter(
                    None,
                    (find_date(part, config.input.timezone, order) for part in parts),
                ),
                None,
            )
        except InputError as error:
            named = any(
                matches(file.name, pattern)
                for patterns in config.epochs.values()
                for pattern in patterns
            )
            if not named and "" in file.record.get("epochs", ()):
                file.set_aside("rejected", f"in its name, {error.cause}")
        if "error" in file.record:
            line, cause = file.record["error"]
            file.set_aside("rejected", cause, line)


def _in_force(files: list[File], config: Config) -> list[File]:
    """Each path's latest readable version, unless it is excluded or a copy. The first to arrive come first."""
    paths: dict[str, list[File]] = {}
    for file in files:
        paths.setdefault(file.name, []).append(file)
    live = []
    for name, history in paths.items():
        good = next(
            (file for file in reversed(history) if file.status == "ingested"), None
        )
        for file in history[:-1]:
            if file is not good:
                file.set_aside("superseded", "a later version has taken its place")
        whole = (
            e
            for e in config.exclude
            if e.file and not e.of_observations and matches(name, e.file)
        )
        if exclusion := next(whole, None):
            for file in {good or history[-1], history[-1]}:
                file.set_aside("excluded", exclusion.reason)
        elif good:
            live.append(good)
            if good is not history[-1]:
                history[-1].message += ". The version before it stays in force"

    def seniority(file: File) -> tuple:
        time = file.stamp.time.timestamp() if file.stamp else float("inf")
        return (
            min(other.version.arrival for other in paths[file.name]),
            time,
            len(file.name),
            natural(file.name),
        )

    live.sort(key=seniority)
    originals: dict[str, File] = {}
    former = {
        file.version.sha256: file for file in files if file.status == "superseded"
    }
    for file in sorted(live, key=lambda file: file.version.arrival):
        original = originals.setdefault(file.version.sha256, file)
        stale = former.get(file.version.sha256)
        if (
            original is file
            and stale
            and stale.name != file.name
            and file.stamp in (None, stale.stamp)
        ):
            original = stale
        if original is not file:
            file.set_aside(
                "duplicate",
                f"it is a copy of {original.name}. If that one is misnamed, exclude it in the config",
            )
    return [file for file in live if file.status == "ingested"]


def _home(
    file: File, label: str, config: Config, by_time: dict[dt.datetime, str]
) -> Epoch:
    """The epoch of a file's rows with this label."""
    written = file.record["epochs"][label]["time"]
    own = dt.datetime.fromisoformat(written) if written else None
    if label:
        return Epoch(label, own)
    for name, patterns in config.epochs.items():
        if any(matches(file.name, pattern) for pattern in patterns):
            time = file.stamp.time if file.stamp else own
            try:
                stamp = (
                    None
                    if time
                    else find_date(name, config.input.timezone, config.input.date_order)
                )
            except InputError:
                stamp = None
            return Epoch(name, stamp.time if stamp else time)
    if file.stamp:
        return Epoch(
            by_time.setdefault(file.stamp.time, file.stamp.id),
            file.stamp.time,
            dated=True,
        )
    return Epoch(str(PurePosixPath(file.name).with_suffix("")), own)


def _repeated(file: File, label: str, epoch: Epoch | None) -> str | None:
    """The name of a file in the epoch with which this one shares most readings."""
    own = file.record["epochs"][label]["sketch"]
    for other, other_label in epoch.sources if epoch else ():
        sketches = own, other.record["epochs"][other_label]["sketch"]
        # Below this, each sketch holds all of its file's readings.
        reach = min(
            (
                sketch[-1]
                for sketch in sketches
                if len(sketch) == max(map(len, sketches)) > 100
            ),
            default=2**64,
        )
        first, second = (
            {value for value in sketch if value <= reach} for sketch in sketches
        )
        if other is not file and 2 * len(first & second) > max(
            min(len(first), len(second)), 2
        ):
            return other.name
    return None


def _set_aside_undated(epochs: dict[str, Epoch], config: Config) -> None:
    """A stray file with no date would otherwise come first, and become the baseline."""
    undated = [epoch for epoch in epochs.values() if not epoch.time]
    for epoch in undated if 2 * len(undated) < len(epochs) else ():
        if epoch.id not in (config.baseline, *config.epochs) and not any(
            label for _, label in epoch.sources
        ):
            for file, _ in epochs.pop(epoch.id).sources:
                file.epochs = []
                file.set_aside(
                    "rejected",
                    "it has no date, so its place among the dated epochs is unknown. Put the date in its name; "
                    f'or, if it is the first survey, set baseline = "{epoch.id}"',
                )


def _twins(epochs: dict[str, Epoch]) -> list[str]:
    """One survey under two dates would confirm its own errors."""
    first: dict[str, str] = {}
    return [
        f"The epochs {twin} and {epoch.id} have the same readings. If they are one survey, exclude one."
        for epoch in epochs.values()
        for key in [
            digest(
                [
                    file.record["epochs"][label]["sketch"]
                    for file, label in epoch.sources
                ]
            )
        ]
        if not epoch.excluded and (twin := first.setdefault(key, epoch.id)) != epoch.id
    ]


def _ordered(epochs: list[Epoch]) -> list[Epoch]:
    """By time. If some have none: those without a date in their name first, in natural order."""
    timed = all(epoch.time for epoch in epochs)
    return sorted(
        epochs,
        key=lambda e: (
            e.time.timestamp() if e.time and (timed or e.dated) else -1e18,
            natural(e.id),
        ),
    )


def _idle_settings(
    config: Config, files: list[File], epochs: dict[str, Epoch]
) -> list[str]:
    """Settings that name something which is not there. Likely slips are errors."""
    groups = {group for file in files for group in file.record.get("groups", ())}
    warnings = []
    for key in config.precision.keys() - {*TYPES, "centring", *groups}:
        if meant := nearest(key, (*TYPES, "centring"), 0.75):
            raise ConfigError(
                f"unknown key precision.{key}: no type or group has that name. Did you mean {meant}?"
            )
        warnings.append(
            f"precision.{key} is no observation type, and no file has such a group."
        )
    named = [("exclude", e.epoch) for e in config.exclude if e.epoch] + [
        ("offsets", o.epoch) for o in config.offsets
    ]
    warnings += [
        f"[[{key}]] names the epoch {name}, which does not exist."
        for key, name in named
        if name not in epochs
    ]
    warnings += [
        f"[[exclude]] names the file {e.file}, which has never been in the inbox."
        for e in config.exclude
        if e.file and not any(matches(file.name, e.file) for file in files)
    ]
    if config.baseline and (
        config.baseline not in epochs or epochs[config.baseline].excluded
    ):
        meant = nearest(
            config.baseline,
            (name for name, epoch in epochs.items() if not epoch.excluded),
        )
        raise ConfigError(
            f"baseline: there is no epoch {config.baseline}."
            + f" Did you mean {meant}?" * bool(meant)
        )
    return sorted(warnings)
