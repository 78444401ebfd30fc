"""Which epochs the files make, and in which order."""

from __future__ import annotations

import datetime as dt
import math
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from deformtasks.dates import natural, twice_warning
from deformtasks.errors import located
from deformtasks.site.config import Config
from deformtasks.store.files import digest
from deformtasks.store.manifest import Version
from deformtasks.store.records import IngestRecord

from .files import File, Home, Source, exclusions_of, home_of
from .future import FUTURE, latest_possible
from .idle_settings import idle_settings, require_baseline
from .logs.cycles import Cycle, Loader, cycles_of
from .versions import InForce, in_force

_MOST_OF_A_CYCLE = 0.7
_MOST_TWINS = 3
_MOST_REMARKS = 3
_SURELY_WHOLE = 100  # a sketch this short holds every reading of its file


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
    """What the inbox comes to.

    Attributes
    ----------
    files, epochs
        Every version of every file, and the epochs in order.
    baseline
        The id of the epoch that the series is to start from, if not the first.
    warnings
        Sentences on them.
    review
        When the cycle that waits will count, in seconds since 1970, if one waits.
    """

    files: list[File]
    epochs: list[Epoch]
    baseline: str | None
    warnings: list[str]
    review: float | None


def catalogue(
    readings: Sequence[tuple[Version, IngestRecord]],
    config: Config,
    load: Loader,
    present: Collection[str],
) -> Catalog:
    """Sort the files into epochs.

    Parameters
    ----------
    readings
        Every version of every file, in the ledger's order, with its reading's record.
    config
        The site's settings.
    load
        Opens a log, which is cut by the times of its readings.
    present
        The names of the files in the inbox. A refused file that has left is withdrawn.

    Returns
    -------
    Catalog
        The files with their statuses, and the epochs.

    Raises
    ------
    ConfigError
        If the baseline or a key of `[precision]` names nothing, likely by a slip.
    """
    now = time.time()
    files, chosen, epochs = _surveys(readings, config, now)
    cycles = cycles_of(chosen.logs, chosen.spacing, load, config.input, now)
    _add_cycles(cycles.ended, epochs, config)
    _set_aside_undated(epochs, config)
    for epoch in epochs.values():
        epoch.excluded = _reason_to_exclude(epoch, config)
    for file in files:
        _close(file, present)
    files.sort(key=lambda file: natural(file.name))

    warnings = idle_settings(config, files, epochs.keys())
    require_baseline(config, [e.id for e in epochs.values() if not e.excluded])
    warnings += chosen.warnings + _twins(epochs.values()) + _twice(epochs.values())
    warnings += _remarks_on_logs(chosen.logs) + cycles.warnings
    ordered = _ordered(epochs.values())
    baseline = config.baseline or _first_whole_cycle(ordered)
    return Catalog(files, ordered, baseline, warnings, cycles.review)


def _first_whole_cycle(epochs: Sequence[Epoch]) -> str | None:
    """A log may begin amid a cycle, and such a scrap is no baseline."""
    wanted = (epoch for epoch in epochs if not epoch.excluded)
    first_two = list(islice(wanted, 2))
    if len(first_two) < 2 or first_two[0].sources[0].rows is None:
        return None
    scrap, whole = (
        len({name for source in epoch.sources for name in source.part.points})
        for epoch in first_two
    )
    return first_two[1].id if scrap < _MOST_OF_A_CYCLE * whole else None


def _surveys(
    readings: Sequence[tuple[Version, IngestRecord]], config: Config, now: float
) -> tuple[list[File], InForce, dict[str, Epoch]]:
    """The epochs of the files that are no logs.

    A refused file is often renamed. Its new name must not count as a copy of the old.
    """
    unfit: set[Version] = set()
    while True:
        files = [File(version, record) for version, record in readings]
        chosen = in_force(files, config, unfit)
        epochs = _gather(chosen.surveys, config, now)
        _set_aside_undated(epochs, config)
        refused = {f.version for f in chosen.originals if f.status == "rejected"}
        if not refused:
            return files, chosen, epochs
        unfit |= refused


def _gather(files: list[File], config: Config, now: float) -> dict[str, Epoch]:
    """The epochs of the files in force, by their ids."""
    epochs: dict[str, Epoch] = {}
    id_by_time: dict[dt.datetime | None, str] = {}
    for file in files:
        homes = {}
        for label, home in _homes_so_far(file, config, now).items():
            if home.dated:  # one date may be written in several ways
                home = home._replace(id=id_by_time.setdefault(home.time, home.id))
            homes[label] = home
        if file.status == "ingested":
            _add_file(file, homes, epochs, config)
    for epoch in epochs.values():
        epoch.sources.sort(key=lambda source: natural(source.file.name))
    return epochs


def _homes_so_far(file: File, config: Config, now: float) -> dict[str, Home]:
    """The epoch of each of a file's labels, without those of the future."""
    excluded = {
        exclusion.epoch for exclusion in config.exclude if not exclusion.of_observations
    }
    homes = {}
    future = []
    for label in file.labels:
        home = home_of(file, label, config)
        is_future = home.time and home.time.timestamp() > latest_possible(file, now)
        if is_future and home.id not in excluded:
            future.append(home.id)
        else:
            homes[label] = home
    if future:
        more = f", like {len(future) - 1} more," if len(future) > 1 else ""
        cause = f"its epoch {future[0]}{more} {FUTURE}"
        if homes:
            file.refusals.append(located(cause, None, file.name))
        else:
            file.set_aside("rejected", cause)
    return homes


def _add_file(
    file: File, homes: dict[str, Home], epochs: dict[str, Epoch], config: Config
) -> None:
    """Add each part of a file to its epoch, unless the file repeats another."""
    reasons = {e.epoch: e.reason for e in exclusions_of(file, config)}
    sources = {label: Source(file, label, file.record.epochs[label]) for label in homes}
    wanted = {label: home for label, home in homes.items() if home.id not in reasons}
    for label, home in wanted.items():
        if twin := _repeated(sources[label], epochs.get(home.id)):
            file.set_aside(
                "rejected",
                f"it repeats most of the readings of {twin}, so the two are not "
                "merged. To make it the replacement, add to the config: [[exclude]] "
                f'file = "{twin}", reason = "replaced by {file.name}"',
            )
            return
    file.message = _notes_of(file)
    for label, home in homes.items():
        _add_source(sources[label], home, epochs, reasons.get(home.id))
    if homes and not wanted:
        file.status = "excluded"


def _add_cycles(cycles: list[Cycle], epochs: dict[str, Epoch], config: Config) -> None:
    reasons: dict[File, dict[str | None, str]] = {}
    for cycle in cycles:
        home = Home(cycle.id, cycle.time, dated=True)
        for source in cycle.sources:
            file = source.file
            if file not in reasons:
                reasons[file] = {e.epoch: e.reason for e in exclusions_of(file, config)}
                file.message = _notes_of(file)
            _add_source(source, home, epochs, reasons[file].get(cycle.id))


def _add_source(
    source: Source, home: Home, epochs: dict[str, Epoch], reason_against: str | None
) -> None:
    file = source.file
    epoch = epochs.setdefault(home.id, Epoch(home.id, home.time, home.dated))
    if reason_against is not None:
        cause = f"its epoch {home.id} is excluded: {reason_against}"
        file.message = f"{file.message} {located(cause, None, file.name)}".strip()
        file.excluded_epochs.append(home.id)
        return
    if not epoch.sources:  # excluded rows may have dated it so far
        epoch.time, epoch.dated = home.time, home.dated
    epoch.sources.append(source)
    epoch.time = min(filter(None, (epoch.time, home.time)), default=None)
    file.epochs.append(home.id)


def _notes_of(file: File) -> str:
    return " ".join(
        located(cause, line, file.name) for line, cause in file.record.notes
    )


def _remarks_on_logs(logs: list[list[File]]) -> list[str]:
    """A cycle has no notes of its own, so those on the newest logs are told."""
    latest = [versions[-1] for versions in logs]
    remarks = [_notes_of(file) for file in latest if file.status == "ingested"]
    return list(filter(None, remarks))[-_MOST_REMARKS:]


def _close(file: File, present: Collection[str]) -> None:
    """Complete a file's message. One that has left the inbox asks for no attention."""
    file.message = " ".join(filter(None, [*file.refusals, file.message]))
    if file.name not in present and (file.status == "rejected" or file.refusals):
        file.withdrawn = True
        file.refusals = []
        if file.status == "rejected":
            file.status = "withdrawn"


def _repeated(new: Source, epoch: Epoch | None) -> str | None:
    """The name of a file in the epoch with which `new` shares most readings."""
    if epoch is None:
        return None
    for old in epoch.sources:
        if old.file.name != new.file.name and _overlap(
            new.part.sketch, old.part.sketch
        ):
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
    if len(warnings) > _MOST_TWINS:
        more = f"So have {len(warnings) - _MOST_TWINS} more epochs."
        return [*warnings[:_MOST_TWINS], more]
    return warnings


def _twice(epochs: Iterable[Epoch]) -> list[str]:
    """Two surveys in the hour that the clocks repeat would pass for one."""
    warnings = []
    for epoch in epochs:
        for file, label, _, rows in epoch.sources[:1]:
            if not label and rows is None and file.stamp and file.stamp.later:
                warnings.append(located(twice_warning(file.stamp), None, file.name))
    return warnings


def _ordered(epochs: Collection[Epoch]) -> list[Epoch]:
    """By time. If some have none, those without a date in their name come first."""
    all_timed = all(epoch.time for epoch in epochs)

    def position(epoch: Epoch) -> tuple:
        if epoch.time and (all_timed or epoch.dated):
            return epoch.time.timestamp(), natural(epoch.id)
        return -math.inf, natural(epoch.id)

    return sorted(epochs, key=position)
