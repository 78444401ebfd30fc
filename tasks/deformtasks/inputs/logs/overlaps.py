"""Which readings count, when logs are rewritten, started afresh and copied."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.readers.hashing import mixed

from .readings import Readings, among, joined

_RUN = 6  # this many consecutive values do not recur by chance


class Conflict(NamedTuple):
    """Two files that disagree from `time` on. The readings of `winner` are used."""

    loser: int
    winner: int
    time: float


def counted_once(
    histories: Sequence[Sequence[Readings]],
) -> tuple[Readings, list[Conflict]]:
    """Return the readings that count, sorted by time, and the files' conflicts.

    `histories` has the readings of each path's versions, oldest first and none empty. A
    reading is taken from the first path that has it, so a later copy changes nothing.
    Files are numbered in the order of their arrival, and if two disagree about a
    reading, the later one wins.
    """
    standing = [_standing(versions) for versions in histories]
    readings = joined(standing)
    for versions, kept in zip(histories, standing):
        if len(versions) > 1:
            readings = readings[~_stale(readings, joined(versions[:-1]), kept)]

    readings, conflicts = _without_conflicts(readings)
    readings = readings[~pd.Series(readings.content).duplicated().to_numpy()]
    return readings[np.argsort(readings.time, kind="stable")], conflicts


def _stale(readings: Readings, earlier: Readings, kept: Readings) -> Array:
    """Mark the readings that a correction removed, where a copy still has them.

    A file that shares no reading with the corrected one is not a copy: the rows were
    moved there, and they stay.
    """
    retracted = earlier.content[~among(earlier.content, kept.content)]
    copies = np.unique(readings.file[among(readings.content, kept.content)])
    return among(readings.content, retracted) & np.isin(readings.file, copies)


def _standing(versions: Sequence[Readings]) -> Readings:
    """The readings of a path's latest version, and older ones not replaced by it."""
    kept: list[Readings] = []
    for newer in versions:
        remains = (older[~_replaced(older, newer)] for older in kept)
        kept = [newer, *filter(len, remains)]
    if len(kept) == 1:
        return kept[0]
    return _without_conflicts(joined(kept))[0]


def _replaced(older: Readings, newer: Readings) -> Array:
    """Which of a version's readings a later version rewrites, or has deleted."""
    first, last = newer.time.min(), newer.time.max()
    if _is_retimed(older, newer):
        return np.ones(len(older), bool)
    # A file may begin or end in the middle of the rows that share one time.
    after_start = older.time > first if first > older.time.min() else True
    before_end = older.time < last if last < older.time.max() else True
    within = np.ones(len(older), bool) & after_start & before_end
    # A reading keeps its key if its value is corrected, and its time and value if a
    # name is corrected.
    again = among(older.key, newer.key)
    again |= among(*(mixed(each.time, each.value) for each in (older, newer)))
    is_rewrite = 2 * again[within].sum() > within.sum()
    return within if is_rewrite else np.zeros(len(older), bool)


def _is_retimed(older: Readings, newer: Readings) -> bool:
    """Whether a version has the same values, at corrected times."""
    first = newer.time.min()
    if first > older.time.max():
        return False  # the file was started afresh, so the older readings stay
    is_rolled_on = first in older.time[older.time > older.time.min()]
    if not is_rolled_on and np.array_equal(older.value, newer.value[: len(older)]):
        return True
    runs = _runs(older)
    is_unique = ~pd.Series(runs).duplicated(keep=False).to_numpy()
    is_in_place = among(older.content, newer.content)[: len(runs)]
    has_moved = is_unique & among(runs, _runs(newer)) & ~is_in_place
    return bool(2 * has_moved.sum() > len(older))


def _runs(readings: Readings) -> Array:
    """A hash of each value together with the next few."""
    count = max(len(readings) - _RUN + 1, 0)
    return mixed(*(readings.value[start:][:count] for start in range(_RUN)))


def _without_conflicts(readings: Readings) -> tuple[Readings, list[Conflict]]:
    """For each key, keep the readings of the latest file, and copies of them."""
    rank = pd.Series(readings.file)
    latest = rank.groupby(readings.key).transform("max").to_numpy()
    holds = among(readings.content, readings.content[rank.to_numpy() == latest])
    said = mixed(readings.key, readings.value)
    differs = ~holds & ~among(said, said[holds])
    times = pd.Series(readings.time[differs])
    first = times.groupby([readings.file[differs], latest[differs]]).min()
    conflicts = [Conflict(int(a), int(b), time) for (a, b), time in first.items()]
    return readings[holds], conflicts
