"""Which of a site's files are logs, and how far apart their cycles are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deformtasks.errors import located
from deformtasks.inputs.files import File, configured_epoch
from deformtasks.site.config import Config

SET_THE_CYCLE = (
    'Set input.cycle to the spacing of the cycles, such as "4h"; or to "none" if the '
    "file is one survey"
)
_UNTIMED = (
    "the file repeats its readings, and has no times to cut it into cycles. Give each "
    "row a time, and set input.year if that has no year; or, if the file is one "
    "survey, name it in the table [epochs]"
)


class Choice(NamedTuple):
    """The names of the logs, the spacing of their cycles in seconds, and warnings."""

    names: set[str]
    spacing: float
    warnings: list[str]


def choose_logs(histories: Mapping[str, Sequence[File]], config: Config) -> Choice:
    """Tell the logs from the files that are one survey, or name their epochs.

    `histories` has the versions of each path, oldest first and with their stamps set. A
    version that repeats its readings at irregular times is set aside, unless the config
    gives the cycle.
    """
    timed = {}
    for name, history in histories.items():
        read = [file for file in history if not file.record.error]
        if not read or configured_epoch(read[-1], config) is not None:
            continue
        if read[-1].record.timed:
            timed[name] = [file for file in read if file.record.timed]
        elif repeats := read[-1].record.repeats:
            read[-1].set_aside("rejected", _UNTIMED, repeats.line)
    if config.input.cycle == "none":
        return Choice(set(), 0.0, [])
    if config.input.cycle_seconds:
        return Choice(set(timed), config.input.cycle_seconds, [])
    return _by_their_rhythm(timed)


def _by_their_rhythm(timed: Mapping[str, Sequence[File]]) -> Choice:
    names = set()
    spacings = []
    for name, versions in timed.items():
        for file in versions:
            repeats = file.record.repeats
            if repeats and repeats.is_unclear:
                cause = "the file repeats its readings over time, in no plain rhythm"
                file.set_aside("rejected", f"{cause}. {SET_THE_CYCLE}", repeats.line)
            elif repeats and repeats.spacing and not (repeats.is_brief and file.stamp):
                names.add(name)
                spacings.append(repeats.spacing)

    spacing = min(spacings, default=0.0)
    warnings = []
    for name, (*_, latest) in timed.items():
        # A log's newest file may have only its first cycle or two so far.
        first, last = latest.record.epochs[""].span or (0.0, 0.0)
        repeats = latest.record.repeats
        keeps_step = repeats and last - first < 2 * spacing
        if 2 * (last - first) < spacing or keeps_step:
            names.add(name)
        if (
            repeats
            and not repeats.is_unclear
            and (repeats.is_brief or name not in names)
        ):
            epoch = "a new" if name in names else "the same"
            cause = f"this is measured again after a pause, and taken as {epoch} epoch"
            warnings.append(located(f"{cause}. {SET_THE_CYCLE}.", repeats.line, name))
    return Choice(names, spacing, warnings)
