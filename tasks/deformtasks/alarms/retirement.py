"""Decide when the config's `[[retired]]` entries take effect."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection

from deformtasks.dates import time_of
from deformtasks.site.config import Config

from .limits import Moment


def retired_by(epoch: str, time: dt.datetime | None, config: Config) -> dict[str, str]:
    """Return the points whose retirement is due in this epoch, with the reasons."""
    due = {}
    for entry in config.retired:
        start = time_of(entry.epoch, config.input.timezone)
        if entry.epoch == epoch or (start and time and start <= time):
            due[entry.point] = entry.reason
    return due


def retirement_notes(
    moment: Moment, retired: Collection[str], config: Config
) -> list[str]:
    """Report retirements that are not yet due, or whose point is still measured."""
    notes = []
    for entry in config.retired:
        if entry.point not in moment.names:
            continue
        if entry.point not in retired:
            notes.append(
                f"[[retired]] gives up {entry.point} from {entry.epoch}, but no such "
                "epoch has come yet. Until it does, the point is expected."
            )
        elif not moment.result.retired[moment.names.index(entry.point)]:
            notes.append(
                f"[[retired]] names {entry.point}, which is still measured, and so is "
                "still watched. [[exclude]] leaves its readings out."
            )
    return notes
