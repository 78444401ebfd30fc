"""Which readings count, when logs are rewritten, started afresh and copied."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.readers.hashing import mixed

from .readings import Readings, among, joined


class Conflict(NamedTuple):
    """The file `loser` has so many `readings` that `winner` gives otherwise."""

    loser: int
    winner: int
    readings: int


def counted_once(
    histories: Sequence[Sequence[Readings]], arrivals: Array
) -> tuple[Readings, list[Conflict]]:
    """Choose the readings that count.

    Parameters
    ----------
    histories
        For each path, the readings of its versions, oldest first and none empty. The
        first path to have a reading gives it, so that a later copy changes nothing.
    arrivals
        For each file's number, its rank in arriving. Of two files that differ about a
        reading, the later one holds.

    Returns
    -------
    readings : Readings
        In the order of their times.
    conflicts : list of Conflict
        The disagreements between files.
    """
    standing = []
    retracted = []
    for versions in histories:
        kept = _standing(versions, arrivals)
        standing.append(kept)
        retracted += [v.content[~among(v.content, kept.content)] for v in versions[:-1]]
    readings = joined(standing)
    # What a correction took out of one file must not come back through a copy.
    if retracted:
        readings = readings[~among(readings.content, np.concatenate(retracted))]

    readings, conflicts = _without_conflicts(readings, arrivals)
    readings = readings[~pd.Series(readings.content).duplicated().to_numpy()]
    return readings[np.argsort(readings.time, kind="stable")], conflicts


def _standing(versions: Sequence[Readings], arrivals: Array) -> Readings:
    """Of one path: the latest version, and what the earlier ones have beyond it."""
    kept: list[Readings] = []
    for newer in versions:
        remains = (older[~_replaced(older, newer)] for older in kept)
        kept = [newer, *filter(len, remains)]
    if len(kept) == 1:
        return kept[0]
    return _without_conflicts(joined(kept), arrivals)[0]


def _replaced(older: Readings, newer: Readings) -> Array:
    """Which of a version's readings a later version rewrites, or has deleted."""
    first, last = newer.time.min(), newer.time.max()
    if _is_retimed(older, newer):
        return np.ones(len(older), bool)
    # A file may begin or end amid the rows that share one time.
    after_start = older.time > first if first > older.time.min() else True
    before_end = older.time < last if last < older.time.max() else True
    within = np.ones(len(older), bool) & after_start & before_end
    again = among(older.key, newer.key)
    if first == older.time.min():
        again |= among(older.value, newer.value)
    is_rewrite = 2 * again[within].sum() > within.sum() or _is_renamed(older, newer)
    return within if is_rewrite else np.zeros(len(older), bool)


def _is_retimed(older: Readings, newer: Readings) -> bool:
    """Whether a version has the same values in the same order, at corrected times."""
    first = newer.time.min()
    later_times = older.time[older.time > older.time.min()]
    has_moved_on = first > older.time.max() or first in later_times
    return not has_moved_on and np.array_equal(older.value, newer.value[: len(older)])


def _is_renamed(older: Readings, newer: Readings) -> bool:
    """Whether a version has the same times in the same order, whatever its names."""
    has_several_times = older.time.min() < older.time.max()
    return has_several_times and np.array_equal(older.time, newer.time[: len(older)])


def _without_conflicts(
    readings: Readings, arrivals: Array
) -> tuple[Readings, list[Conflict]]:
    """Keep what the latest file to have each key says, and the copies of that."""
    rank = pd.Series(arrivals[readings.file])
    latest = rank.groupby(readings.key).transform("max").to_numpy()
    holds = among(readings.content, readings.content[rank.to_numpy() == latest])
    said = mixed(readings.key, readings.value)
    differs = ~holds & ~among(said, said[holds])
    winner = np.argsort(arrivals)[latest[differs]]
    counts = pd.DataFrame({"loser": readings.file[differs], "winner": winner})
    conflicts = [
        Conflict(int(loser), int(other), int(count))
        for (loser, other), count in counts.value_counts(sort=False).items()
    ]
    return readings[holds], conflicts
