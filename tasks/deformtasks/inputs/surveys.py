"""The epochs of the files that are one survey, or name their epochs."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median

from deformtasks.dates import natural, twice_warning
from deformtasks.errors import located
from deformtasks.site.config import Config
from deformtasks.store.raw import Version
from deformtasks.store.records import EpochPart, IngestRecord
from deformtasks.units import DAY

from .files import Epoch, EpochOfRows, EpochRows, File, epoch_of_rows, reasons_against
from .future import FUTURE, PAST, latest_possible
from .versions import InForce, in_force

_SURELY_WHOLE = 100  # a list of min-hashes this short covers all its readings
_RESET = 365 * DAY  # a clock that is reset goes back by more
_RECENT_JOBS = 8  # earlier jobs that each job is compared with


def surveys_of(
    readings: Sequence[tuple[Version, IngestRecord]], config: Config, now: float
) -> tuple[list[File], InForce, dict[str, Epoch]]:
    """Sort the files that are not logs into epochs.

    `readings` has every version of every file in the ledger's order, with its ingest
    record. `now` is in seconds since 1970. Returns a File for each version, those that
    are in force, and the epochs by id.
    """
    # A refused file is often renamed. Its new name must not count as a copy of the old.
    unfit: set[Version] = set()
    while True:
        files = [File(version, record) for version, record in readings]
        chosen = in_force(files, config, unfit)
        epochs = _gather(chosen.surveys, config, now)
        set_aside_undated(epochs, config)
        _set_aside_resets(epochs, config)
        refused = {f.version for f in chosen.originals if f.status == "rejected"}
        if not refused:
            return files, chosen, epochs
        unfit |= refused


def _gather(files: list[File], config: Config, now: float) -> dict[str, Epoch]:
    """The epochs of the files in force, by their ids."""
    epochs: dict[str, Epoch] = {}
    id_by_time: dict[dt.datetime | None, str] = {}
    _set_aside_grown_jobs(files, config)
    for file in files:
        targets = {}
        for label, target in _targets_so_far(file, config, now).items():
            if target.dated:  # one date may be written in several ways
                target = target._replace(
                    id=id_by_time.setdefault(target.time, target.id)
                )
            targets[label] = target
        if file.status == "ingested":
            _add_file(file, targets, epochs, config)
    for epoch in epochs.values():
        epoch.sources.sort(key=lambda source: natural(source.file.name))
    return epochs


def _targets_so_far(file: File, config: Config, now: float) -> dict[str, EpochOfRows]:
    """The epoch of each of a file's labels. Epochs in the future are refused."""
    excluded = {
        exclusion.epoch for exclusion in config.exclude if not exclusion.of_observations
    }
    targets = {}
    future = []
    for label in file.labels:
        target = epoch_of_rows(file, label, config)
        is_future = target.time and target.time.timestamp() > latest_possible(file, now)
        if is_future and target.id not in excluded:
            future.append(target.id)
        else:
            targets[label] = target
    if future:
        more = f", like {len(future) - 1} more," if len(future) > 1 else ""
        cause = f"its epoch {future[0]}{more} {FUTURE}"
        if targets:
            file.refusals.append(located(cause, None, file.name))
        else:
            file.set_aside("rejected", cause)
    return targets


def _set_aside_grown_jobs(files: list[File], config: Config) -> None:
    """Refuse an instrument's job that still holds an earlier survey's readings.

    The two surveys would otherwise be averaged.
    """
    targets = {
        file: epoch_of_rows(file, "", config)
        for file in files
        if file.record.is_untimed_job
        and file.status == "ingested"
        and "" in file.labels
    }

    def order(file: File) -> tuple:
        time = targets[file].time
        return time.timestamp() if time else -math.inf, natural(file.name)

    jobs = sorted(targets, key=order)
    for place, job in enumerate(jobs):
        for earlier in jobs[max(place - _RECENT_JOBS, 0) : place]:
            new, old = job.record.epochs[""], earlier.record.epochs[""]
            if targets[job].id != targets[earlier].id and _has_grown(old, new):
                job.set_aside(
                    "rejected",
                    f"it holds all the readings of {earlier.name} again, and has no "
                    "times to tell the surveys apart. Remove the older records from "
                    "it, and start a new job for each survey",
                )
                break


def _has_grown(old: EpochPart, new: EpochPart) -> bool:
    if new.size <= old.size:
        return False
    before, after = _comparable(old.min_hashes, new.min_hashes)
    return len(before) > 2 and before <= after


def _add_file(
    file: File,
    targets: dict[str, EpochOfRows],
    epochs: dict[str, Epoch],
    config: Config,
) -> None:
    """Add each part of a file to its epoch, unless the file repeats another."""
    reasons = reasons_against(file, config)
    sources = {
        label: EpochRows(file, label, file.record.epochs[label]) for label in targets
    }
    wanted = {
        label: target for label, target in targets.items() if target.id not in reasons
    }
    for label, target in wanted.items():
        if twin := _repeated(sources[label], epochs.get(target.id)):
            file.set_aside(
                "rejected",
                f"it repeats most of the readings of {twin}, so the two are not "
                "merged. To make it the replacement, add to the config: [[exclude]] "
                f'file = "{twin}", reason = "replaced by {file.name}"',
            )
            return
    file.message = notes_of(file)
    for label, target in targets.items():
        _add_source(sources[label], target, epochs, reasons.get(target.id))
    if targets and not wanted:
        file.status = "excluded"


def _add_source(
    source: EpochRows,
    target: EpochOfRows,
    epochs: dict[str, Epoch],
    reason_against: str | None,
) -> None:
    file = source.file
    epoch = epochs.setdefault(target.id, Epoch(target.id, target.time, target.dated))
    if reason_against is not None:
        cause = f"its epoch {target.id} is excluded: {reason_against}"
        file.message = f"{file.message} {located(cause, None, file.name)}".strip()
        file.excluded_epochs.append(target.id)
        return
    if not epoch.sources:  # excluded rows may have dated it so far
        epoch.time, epoch.dated = target.time, target.dated
    epoch.sources.append(source)
    epoch.time = min(filter(None, (epoch.time, target.time)), default=None)
    file.epochs.append(target.id)


def notes_of(file: File) -> str:
    """Return the reader's remarks on a file, as one text."""
    remarks = file.record.remarks
    return " ".join(located(cause, line, file.name) for line, cause in remarks)


def _repeated(new: EpochRows, epoch: Epoch | None) -> str | None:
    """The name of a file in the epoch with which `new` shares most readings."""
    if epoch is None:
        return None
    for old in epoch.sources:
        if old.file.name != new.file.name and _overlap(
            new.part.min_hashes, old.part.min_hashes
        ):
            return old.file.name
    return None


def _overlap(first: list[int], second: list[int]) -> bool:
    """Whether over half of the smaller file's readings are in the other file too."""
    ours, theirs = _comparable(first, second)
    return 2 * len(ours & theirs) > max(min(len(ours), len(theirs)), 2)


def _comparable(first: list[int], second: list[int]) -> tuple[set[int], set[int]]:
    """Cut two lists of min-hashes to the range of hashes that both cover."""
    longest = max(len(first), len(second))
    cut_off = [s for s in (first, second) if len(s) == longest > _SURELY_WHOLE]
    # Up to this hash, both lists have all the readings of their files.
    reach = min((min_hashes[-1] for min_hashes in cut_off), default=math.inf)
    ours = {value for value in first if value <= reach}
    theirs = {value for value in second if value <= reach}
    return ours, theirs


def set_aside_undated(
    epochs: dict[str, Epoch], config: Config, are_few: bool = False
) -> None:
    """Refuse stray files with no date, which would come first and become the baseline.

    Their epochs are removed from `epochs`. Nothing is refused if half or more are
    undated, unless `are_few` says that the site has many more epochs, all dated.
    """
    undated = [epoch for epoch in epochs.values() if not epoch.time]
    if 2 * len(undated) >= len(epochs) and not are_few:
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


def _set_aside_resets(epochs: dict[str, Epoch], config: Config) -> None:
    """Refuse surveys dated over a year before the first to arrive: a clock reset.

    This applies only if surveys are usually less than a day apart, as when a station
    writes a file for each cycle.
    """
    timed = [
        (
            epoch.time.timestamp(),
            min(s.file.version.first_arrival for s in epoch.sources),
            name,
        )
        for name, epoch in epochs.items()
        if epoch.time and epoch.sources
    ]
    gaps = [later[0] - earlier[0] for earlier, later in pairwise(sorted(timed))]
    if config.baseline or len(gaps) < 3 or median(gaps) >= DAY:
        return
    start = min((arrival, time) for time, arrival, _ in timed)[1]
    for time, _, name in timed:
        sources = epochs[name].sources
        if time < start - _RESET and not any(source.label for source in sources):
            del epochs[name]
            for source in sources:
                source.file.epochs = []
                source.file.set_aside("rejected", f"its time {PAST}")


def twice_warnings(epochs: Iterable[Epoch]) -> list[str]:
    """Warn of epochs whose files are dated in the hour that repeats in autumn."""
    warnings = []
    for epoch in epochs:
        for file, label, _, _ in epoch.sources[:1]:
            if not label and file.stamp and file.stamp.later:
                warnings.append(located(twice_warning(file.stamp), None, file.name))
    return warnings
