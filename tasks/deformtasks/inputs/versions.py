"""Which versions of the inbox's files are in force, and why the others are not."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from deformtasks.dates import date_order_of, find_date, natural
from deformtasks.errors import InputError, located
from deformtasks.site.config import Config, Exclusion
from deformtasks.store.raw import Version

from .afresh import earlier_versions_in_force
from .files import File, configured_epoch, epoch_of_rows, exclusions_of
from .logs.choice import choose_logs

_MOST_REFUSALS = 3  # only a file's latest refusals are shown


@dataclass(frozen=True)
class InForce:
    """The files that count. In both lists, the first to arrive come first.

    Attributes
    ----------
    surveys
        The files that are one survey, or name their epochs.
    logs
        The readable versions of each log, oldest first.
    spacing
        The usual time between the logs' cycles, in seconds.
    originals
        The files of which a copy was set aside.
    warnings
        Sentences for the user.
    """

    surveys: list[File]
    logs: list[list[File]]
    spacing: float
    originals: list[File]
    warnings: list[str]


def in_force(
    files: Sequence[File], config: Config, unfit: Collection[Version]
) -> InForce:
    """Choose the versions that count, and set the files' stamps and statuses.

    They are each path's latest readable version, unless it is excluded or a copy, and
    earlier versions that hold more of its history. `files` has every version in the
    ledger's order. `unfit` versions will be refused, so they do not make another file a
    duplicate.
    """
    histories: dict[str, list[File]] = {}
    for file in files:
        histories.setdefault(file.name, []).append(file)
        if file.record.error:
            line, cause = file.record.error
            file.set_aside("rejected", cause, line)
    order = config.input.date_order or date_order_of(histories)
    wrong_dates = {file: _date(file, config, order) for file in files}
    logs = choose_logs(histories, config)
    for file, cause in wrong_dates.items():
        file.is_log = file.name in logs.names
        if file.is_log:
            file.stamp = None
        elif cause:
            file.set_aside("rejected", f"in its name, {cause}")

    def seniority(file: File) -> tuple:
        arrival = min(other.version.first_arrival for other in histories[file.name])
        time = file.stamp.time.timestamp() if file.stamp else math.inf
        return arrival, time, len(file.name), natural(file.name)

    readable = {
        name: [file for file in history if file.status == "ingested"]
        for name, history in histories.items()
    }
    chosen = (_choose_version(history, config) for history in histories.values())
    live = sorted(filter(None, chosen), key=seniority)
    for file in live:
        refusals = file.record.refusals[-_MOST_REFUSALS:]
        file.refusals += [located(cause, line, file.name) for line, cause in refusals]
    latest = [file for file in live if not file.is_log]
    originals = _set_aside_copies([f for f in latest if f.version not in unfit], files)
    surveys = [
        version
        for file in latest
        if file.status == "ingested"
        for version in _with_history(readable[file.name])
    ]
    return InForce(
        surveys=surveys,
        logs=[
            [version for version in readable[file.name] if version.record.timed]
            for file in live
            if file.is_log
        ],
        spacing=logs.spacing,
        originals=originals,
        warnings=logs.warnings,
    )


def _date(file: File, config: Config, order: str | None) -> str:
    """Set the stamp from the file's or a folder's name. Returns the error, if any."""
    try:
        for part in reversed(PurePosixPath(file.name).parts):
            file.stamp = find_date(part, config.input.timezone, order)
            if file.stamp:
                break
    except InputError as error:
        if "" in file.record.epochs and configured_epoch(file, config) is None:
            return error.cause
    return ""


def _choose_version(history: list[File], config: Config) -> File | None:
    """The version in force among those of one path, which come oldest first."""
    latest = history[-1]
    readable = next((f for f in reversed(history) if f.status == "ingested"), None)
    for file in history[:-1]:
        if file is not readable:
            file.set_aside("superseded", "a later version has taken its place")
    if exclusion := _excluded_whole(readable or latest, config):
        for file in (readable or latest, latest):
            file.set_aside("excluded", exclusion.reason)
        return None
    if readable and readable is not latest:
        latest.message += ". The version before it stays in force"
    return readable


def _with_history(readable: list[File]) -> list[File]:
    """The versions of a path that supply epochs. An empty one replaces nothing."""
    filled = [file for file in readable if file.record.epochs]
    if not filled:
        return readable[-1:]
    filled[-1].status = "ingested"
    empty = [file for file in readable[-1:] if not file.record.epochs]
    return [*reversed(earlier_versions_in_force(filled)), filled[-1], *empty]


def _excluded_whole(file: File, config: Config) -> Exclusion | None:
    """The exclusion that names this file alone, or with its only epoch."""
    for exclusion in exclusions_of(file, config):
        if not exclusion.epoch:
            return exclusion
        labels = file.record.epochs or [""]
        epochs = {epoch_of_rows(file, label, config).id for label in labels}
        if not file.is_log and epochs == {exclusion.epoch}:
            return exclusion
    return None


def _set_aside_copies(live: list[File], files: Sequence[File]) -> list[File]:
    """A copy has the bytes of an earlier file, or of another's superseded version."""
    originals: dict[str, File] = {}
    copied = []
    superseded = {f.version.sha256: f for f in files if f.status == "superseded"}
    for file in sorted(live, key=lambda file: file.version.arrival):
        original = originals.setdefault(file.version.sha256, file)
        stale = superseded.get(file.version.sha256)
        backs_up_stale = (
            stale is not None
            and stale.name != file.name
            and file.stamp in (None, stale.stamp)
        )
        if original is file and stale and backs_up_stale:
            original = stale
        if original is not file and file.record.epochs:
            copied.append(original)
            file.set_aside(
                "duplicate",
                f"it is a copy of {original.name}. "
                "If that one is misnamed, exclude it in the config",
            )
    return copied
