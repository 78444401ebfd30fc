"""Set aside the readings of a log that were taken while its clock was wrong.

A logger writes its rows in the order in which it measures them. A row whose time
contradicts that order could become the baseline, or stay the latest epoch and hide all
later ones.
"""

from __future__ import annotations

from bisect import bisect, insort
from dataclasses import replace

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.units import TIME_ZONES

from .hashing import hashed
from .survey import Note, Survey

# If a larger share of the time steps is backward, the rows are not sorted by time.
_SHUFFLED = 0.4
_CAUSE = (
    "the logger's clock was wrong from here on: its times go back, or ran ahead of "
    "those that follow. Such readings are set aside. Set the clock, and correct or "
    "remove these lines"
)


def without_wrong_times(survey: Survey, spacing: float) -> Survey:
    """Set aside the readings of a log whose times contradict the order of its rows.

    `spacing` is the usual time between cycles, in seconds. The result has a refusal at
    the first line of each run of wrong rows.
    """
    table = survey.observations
    quantity = hashed(table, "kind", "from", "to", "back")
    times, values, lines = (table[c].to_numpy() for c in ("time", "value", "line"))
    wrong, refusals = wrongly_timed(quantity, times, values, lines, spacing)
    if not refusals:
        return survey
    return replace(
        survey, observations=table[~wrong], refusals=survey.refusals + refusals
    )


def wrongly_timed(
    quantity: Array, times: Array, values: Array, lines: Array, spacing: float
) -> tuple[Array, list[Note]]:
    """Return a mask of the wrongly timed readings, and the refusals.

    The arrays have an entry for each reading, in the order of the file. `quantity` is a
    number that is the same for readings of the same thing.
    """
    wrong = np.zeros(len(times), bool)
    steps = pd.Series(times).groupby(quantity).diff().to_numpy()
    back, forward = steps < -spacing / 2, steps > spacing / 2
    is_shuffled = back.sum() > _SHUFFLED * (back | forward).sum()
    is_often = back.sum() > 2 * len(np.unique(quantity[back]))
    if not back.any() or back.sum() > forward.sum() or (is_shuffled and is_often):
        return wrong, []  # the newest rows may be at the top

    places = pd.Series(quantity).groupby(quantity).indices
    for key in np.unique(quantity[back]):
        rows = places[key]
        wrong[rows[_out_of_order(times[rows], values[rows], spacing)]] = True
    wrong = np.isin(lines, lines[wrong])
    return wrong, [(int(line), _CAUSE) for line in lines[_starts(wrong, quantity)]]


def _starts(wrong: Array, quantity: Array) -> Array:
    """Mark the first row of each run of wrong rows.

    A row starts no run if the previous reading of its quantity was wrong too.
    """
    was_wrong = pd.Series(wrong).groupby(quantity).shift(fill_value=False).to_numpy()
    return wrong & ~was_wrong & ~np.append(False, wrong[:-1])


def _out_of_order(times: Array, values: Array, spacing: float) -> list[int]:
    """Return the positions of the wrongly timed readings of one quantity."""
    near = spacing / 2
    sound: list[tuple[float, int]] = []  # accepted (time, position), sorted by time
    behind, early = [], []
    ahead: list[tuple[float, int]] = []
    seen = set()
    for place, (time, value) in enumerate(zip(times.tolist(), values.tolist())):
        is_sent_again = (time, value) in seen
        seen.add((time, value))
        if is_sent_again and _has(sound, time, 0):
            continue
        later = bisect(sound, (time + near, place))
        if later == len(sound):
            insort(sound, (time, place))
        elif later == 0:
            early.append(place)
        elif _has(sound, time, near) and not _follows(sound, later, place):
            if not _undoes_a_jump(sound, time, spacing):
                behind.append(place)
                continue
            later = bisect(sound, (time - near, place))
            ahead += sound[later:]
            sound[later:] = [(time, place)]
        else:
            # The time lies in a gap between accepted ones. Either this row was written
            # late, or the clock jumped ahead at the gap.
            lasted = sound[-1][0] - sound[later][0]
            if lasted < time - sound[later - 1][0] + near:
                ahead += sound[later:]
                del sound[later:]
            insort(sound, (time, place))

    # Accept a cycle that seemed ahead if the log has since passed its time without
    # measuring it again: it was only written early.
    ahead = [
        (time, place)
        for time, place in ahead
        if time > sound[-1][0] or _has(sound, time, near)
    ]
    # Accept older cycles that were pasted below newer ones, if no long gap is left.
    if early and not behind and np.ptp(times[early]) > TIME_ZONES:
        gaps = np.diff([*np.sort(times[early]), sound[0][0]])
        early = early if gaps.max() > TIME_ZONES + spacing else []
    return [*behind, *early, *(place for _, place in ahead)]


def _undoes_a_jump(sound: list[tuple[float, int]], time: float, spacing: float) -> bool:
    """Whether the step back to `time` equals the clock's last jump forward."""
    back = sound[-1][0] + spacing - time
    if not 2.5 * spacing < back < TIME_ZONES:
        return False
    times = np.array([each for each, _ in sound if each < time + spacing / 2])
    leaps = np.diff(times) - spacing
    leaps = leaps[leaps > 2.5 * spacing]
    return len(leaps) > 0 and abs(leaps[-1] - back) < spacing / 2


def _has(sound: list[tuple[float, int]], time: float, near: float) -> bool:
    """Whether an accepted reading is within `near` seconds of `time`."""
    at = bisect(sound, (time - near, -1))
    return at < len(sound) and sound[at][0] <= time + near


def _follows(sound: list[tuple[float, int]], later: int, place: int) -> bool:
    """Whether a reading is another face or set of the one just before it."""
    return sound[later - 1][1] == place - 1
