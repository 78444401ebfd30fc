"""Which epochs the files make, and in which order."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from deformtasks.dates import natural
from deformtasks.errors import located
from deformtasks.site.config import Config
from deformtasks.store.files import digest
from deformtasks.store.manifest import Version
from deformtasks.store.records import EpochPart, IngestRecord

from .files import File, Home, exclusions_of, home_of, in_force
from .idle_settings import idle_settings, require_baseline

_SURELY_WHOLE = 100  # a sketch this short holds every reading of its file


class Source(NamedTuple):
    """The rows of `file` that have `label`, which may be empty, as their epoch."""

    file: File
    label: str

    @property
    def part(self) -> EpochPart:
        """What the reading of the file recorded about these rows."""
        return self.file.record.epochs[self.label]


@dataclass(eq=False)
class Epoch:
    """One survey of the site.

    Attributes
    ----------
    id, time
        Its name, and its earliest known time.
    dated
        Whether the id is the date in a file's name.
    sources
        Its readings, in the natural order of their files.
    excluded
        The reason, if the config leaves the epoch out.
    """

    id: str
    time: dt.datetime | None = None
    dated: bool = False
    sources: list[Source] = field(default_factory=list)
    excluded: str = ""


@dataclass(frozen=True)
class Catalog:
    """Every version of the `files`, the `epochs` in order, and `warnings` on both."""

    files: list[File]
    epochs: list[Epoch]
    warnings: list[str]


def catalogue(
    readings: Iterable[tuple[Version, IngestRecord]], config: Config
) -> Catalog:
    """Sort the files into epochs.

    Parameters
    ----------
    readings
        Every version of every file, in the ledger's order, with its reading's record.
    config
        The site's settings.

    Returns
    -------
    Catalog
        The files with their statuses, and the epochs.

    Raises
    ------
    ConfigError
        If the baseline or a key of `[precision]` names nothing, likely by a slip.
    """
    files = [File(version, record) for version, record in readings]
    epochs = _gather(in_force(files, config), config)
    _set_aside_undated(epochs, config)
    for epoch in epochs.values():
        epoch.sources.sort(key=lambda source: natural(source.file.name))
        epoch.excluded = _reason_to_exclude(epoch, config)
    files.sort(key=lambda file: natural(file.name))
    warnings = idle_settings(config, files, epochs.keys())
    require_baseline(config, [e.id for e in epochs.values() if not e.excluded])
    warnings += _twins(epochs.values())
    return Catalog(files, _ordered(epochs.values()), warnings)


def _gather(files: list[File], config: Config) -> dict[str, Epoch]:
    """The epochs of the files in force, by their ids."""
    epochs: dict[str, Epoch] = {}
    id_by_time: dict[dt.datetime | None, str] = {}
    for file in files:
        homes = {}
        for label in file.record.epochs:
            home = home_of(file, label, config)
            if home.dated:  # one date may be written in several ways
                home = home._replace(id=id_by_time.setdefault(home.time, home.id))
            homes[label] = home
        _add_file(file, homes, epochs, config)
    return epochs


def _add_file(
    file: File, homes: dict[str, Home], epochs: dict[str, Epoch], config: Config
) -> None:
    """Add each part of a file to its epoch, unless the file repeats another."""
    reasons = {e.epoch: e.reason for e in exclusions_of(file, config)}
    wanted = {label: home for label, home in homes.items() if home.id not in reasons}
    for label, home in wanted.items():
        if twin := _repeated(Source(file, label), epochs.get(home.id)):
            file.set_aside(
                "rejected",
                f"it repeats most of the readings of {twin}, so the two are not "
                "merged. To make it the replacement, add to the config: [[exclude]] "
                f'file = "{twin}", reason = "replaced by {file.name}"',
            )
            return
    notes = list(file.record.notes)
    for label, home in homes.items():
        epoch = epochs.setdefault(home.id, Epoch(home.id, home.time, home.dated))
        if label in wanted:
            if not epoch.sources:  # excluded rows may have dated it so far
                epoch.time, epoch.dated = home.time, home.dated
            epoch.sources.append(Source(file, label))
            epoch.time = min(filter(None, (epoch.time, home.time)), default=None)
            file.epochs.append(home.id)
        else:
            notes.append((None, f"its epoch {home.id} is excluded: {reasons[home.id]}"))
    file.message = " ".join(located(cause, line, file.name) for line, cause in notes)
    if not wanted:
        file.status = "excluded"


def _repeated(new: Source, epoch: Epoch | None) -> str | None:
    """The name of a file in the epoch with which `new` shares most readings."""
    if epoch is None:
        return None
    for old in epoch.sources:
        if old.file is not new.file and _overlap(new.part.sketch, old.part.sketch):
            return old.file.name
    return None


def _overlap(first: list[int], second: list[int]) -> bool:
    """Whether over half of the smaller file's readings are in the other file too."""
    longest = max(len(first), len(second))
    cut_off = [s for s in (first, second) if len(s) == longest > _SURELY_WHOLE]
    # Up to this hash, each sketch holds all of its file's readings.
    reach = min((sketch[-1] for sketch in cut_off), default=math.inf)
    ours = {value for value in first if value <= reach}
    theirs = {value for value in second if value <= reach}
    return 2 * len(ours & theirs) > max(min(len(ours), len(theirs)), 2)


def _set_aside_undated(epochs: dict[str, Epoch], config: Config) -> None:
    """A stray file with no date would otherwise come first, and become the baseline."""
    undated = [epoch for epoch in epochs.values() if not epoch.time]
    if 2 * len(undated) >= len(epochs):
        return
    for epoch in undated:
        named = epoch.id in (config.baseline, *config.epochs)
        if named or not epoch.sources or any(s.label for s in epoch.sources):
            continue
        del epochs[epoch.id]
        for source in epoch.sources:
            source.file.epochs = []
            source.file.set_aside(
                "rejected",
                "it has no date, so its place among the dated epochs is unknown. "
                "Put the date in its name; or, if it is the first survey, set "
                f'baseline = "{epoch.id}"',
            )


def _reason_to_exclude(epoch: Epoch, config: Config) -> str:
    """An epoch is left out by its id alone, or by losing the last of its files."""
    for exclusion in config.exclude:
        named = exclusion.epoch == epoch.id and not exclusion.of_observations
        if named and not (exclusion.file and epoch.sources):
            return exclusion.reason
    return ""


def _twins(epochs: Iterable[Epoch]) -> list[str]:
    """One survey under two dates would confirm its own errors."""
    first_with: dict[str, str] = {}
    warnings = []
    for epoch in epochs:
        if epoch.excluded:
            continue
        readings = digest([source.part.sketch for source in epoch.sources])
        twin = first_with.setdefault(readings, epoch.id)
        if twin != epoch.id:
            warnings.append(
                f"The epochs {twin} and {epoch.id} have the same readings. "
                "If they are one survey, exclude one."
            )
    return warnings


def _ordered(epochs: Collection[Epoch]) -> list[Epoch]:
    """By time. If some have none, those without a date in their name come first."""
    all_timed = all(epoch.time for epoch in epochs)

    def position(epoch: Epoch) -> tuple:
        if epoch.time and (all_timed or epoch.dated):
            return epoch.time.timestamp(), natural(epoch.id)
        return -math.inf, natural(epoch.id)

    return sorted(epochs, key=position)
