"""Which versions of the inbox's files are in force, and why the others are not."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

from deformtasks.dates import Stamp, date_order_of, find_date, natural
from deformtasks.errors import InputError, located
from deformtasks.site.config import Config, Exclusion
from deformtasks.site.patterns import matches
from deformtasks.store.manifest import Version
from deformtasks.store.records import IngestRecord

Status = Literal["ingested", "rejected", "superseded", "excluded", "duplicate"]


@dataclass(eq=False)
class File:
    """One version of a file, and what became of it.

    Attributes
    ----------
    version, record
        Its entry in the ledger, and the record of its reading.
    status, message
        As in the table `files`.
    epochs
        The ids of the epochs that it gives readings to.
    stamp
        The date in its name or in a folder's, if there is one.
    """

    version: Version
    record: IngestRecord
    status: Status = "ingested"
    message: str = ""
    epochs: list[str] = field(default_factory=list)
    stamp: Stamp | None = None

    @property
    def name(self) -> str:
        """Its path within the inbox."""
        return self.version.file

    def set_aside(self, status: Status, cause: str, line: int | None = None) -> None:
        """Take it out of force with this `status`, for a `cause` found at `line`."""
        self.status = status
        self.message = located(cause, line, self.name)


class Home(NamedTuple):
    """The epoch that some rows of a file belong to.

    Attributes
    ----------
    id, time
        The epoch's id, and its time if that is known.
    dated
        Whether the id is the date in the file's name.
    """

    id: str
    time: dt.datetime | None
    dated: bool = False


def home_of(file: File, label: str, config: Config) -> Home:
    """Find the epoch of a file's rows.

    It is given by their `epoch` column, else by the config's table `[epochs]`, else by
    the date in the file's name, else by that name.

    Parameters
    ----------
    file
        The file.
    label
        What the rows have in their `epoch` column. It may be empty.
    config
        The site's settings.

    Returns
    -------
    Home
        The epoch.
    """
    part = file.record.epochs.get(label)
    written = dt.datetime.fromisoformat(part.time) if part and part.time else None
    if label:
        return Home(label, written)
    if (name := _configured_epoch(file, config)) is not None:
        time = file.stamp.time if file.stamp else written
        return Home(name, time or _time_in(name, config))
    if file.stamp:
        return Home(file.stamp.id, file.stamp.time, dated=True)
    return Home(str(PurePosixPath(file.name).with_suffix("")), written)


def _configured_epoch(file: File, config: Config) -> str | None:
    for name, patterns in config.epochs.items():
        if any(matches(file.name, pattern) for pattern in patterns):
            return name
    return None


def _time_in(name: str, config: Config) -> dt.datetime | None:
    try:
        stamp = find_date(name, config.input.timezone, config.input.date_order)
    except InputError:
        return None
    return stamp.time if stamp else None


def exclusions_of(file: File, config: Config) -> list[Exclusion]:
    """Return what `config` excludes of `file`: all of it, or some of its epochs."""
    return [
        exclusion
        for exclusion in config.exclude
        if exclusion.file
        and not exclusion.of_observations
        and matches(file.name, exclusion.file)
    ]


def in_force(files: Sequence[File], config: Config) -> list[File]:
    """Date the files, and set aside those that do not count.

    Parameters
    ----------
    files
        Every version of every file, in the ledger's order. Their stamps, statuses and
        messages are set.
    config
        The site's settings.

    Returns
    -------
    list of File
        Each path's latest readable version, unless it is excluded or a copy. The first
        to arrive come first.
    """
    order = config.input.date_order or date_order_of(file.name for file in files)
    histories: dict[str, list[File]] = {}
    for file in files:
        _date(file, config, order)
        if file.record.error:
            line, cause = file.record.error
            file.set_aside("rejected", cause, line)
        histories.setdefault(file.name, []).append(file)

    def seniority(file: File) -> tuple:
        arrival = min(other.version.arrival for other in histories[file.name])
        time = file.stamp.time.timestamp() if file.stamp else math.inf
        return arrival, time, len(file.name), natural(file.name)

    chosen = (_choose_version(history, config) for history in histories.values())
    live = sorted(filter(None, chosen), key=seniority)
    _set_aside_copies(live, files)
    return [file for file in live if file.status == "ingested"]


def _date(file: File, config: Config, order: str | None) -> None:
    """Take the date from the file's name, else from the nearest folder's."""
    try:
        for part in reversed(PurePosixPath(file.name).parts):
            file.stamp = find_date(part, config.input.timezone, order)
            if file.stamp:
                return
    except InputError as error:
        if "" in file.record.epochs and _configured_epoch(file, config) is None:
            file.set_aside("rejected", f"in its name, {error.cause}")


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


def _excluded_whole(file: File, config: Config) -> Exclusion | None:
    """The exclusion that names this file alone, or with its only epoch."""
    for exclusion in exclusions_of(file, config):
        labels = file.record.epochs or [""]
        epochs = {home_of(file, label, config).id for label in labels}
        if not exclusion.epoch or epochs == {exclusion.epoch}:
            return exclusion
    return None


def _set_aside_copies(live: list[File], files: Sequence[File]) -> None:
    """A copy has the bytes of an earlier file, or of another's superseded version."""
    originals: dict[str, File] = {}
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
        if original is not file:
            file.set_aside(
                "duplicate",
                f"it is a copy of {original.name}. "
                "If that one is misnamed, exclude it in the config",
            )
