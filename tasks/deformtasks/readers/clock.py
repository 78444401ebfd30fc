"""The readings of a log that its clock has put out of order.

A logger writes its rows in the order in which it measures them. A row whose time says
otherwise could become the baseline, or stay the latest epoch and hide all that follow.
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

# With a larger share of steps back in time, the order of the rows says nothing.
_SHUFFLED = 0.4
_CAUSE = (
    "the logger's clock was wrong from here on: its times go back, or ran ahead of "
    "those that follow. Such readings are set aside. Set the clock, and correct or "
    "remove these lines"
)


def without_wrong_times(survey: Survey, spacing: float) -> Survey:
    """Set aside the readings of a log whose times contradict the order of its rows.

    Parameters
    ----------
    survey : Survey
        A log whose rows are timed.
    spacing : float
        The usual time between its cycles, in seconds.

    Returns
    -------
    Survey
        The rest, with a refusal for the first line of each such stretch.
    """
    table = survey.observations
    quantity = hashed(table, "kind", "from", "to", "back")
    steps = table["time"].groupby(quantity).diff().to_numpy()
    back, forward = steps < -spacing / 2, steps > spacing / 2
    is_shuffled = back.sum() > _SHUFFLED * (back | forward).sum()
    is_often = back.sum() > 2 * len(np.unique(quantity[back]))
    if back.sum() > forward.sum() or (is_shuffled and is_often):
        return survey  # the newest rows may be at the top

    times, values = table["time"].to_numpy(), table["value"].to_numpy()
    wrong = np.zeros(len(table), bool)
    places = pd.Series(quantity).groupby(quantity).indices
    for key in np.unique(quantity[back]):
        rows = places[key]
        wrong[rows[_out_of_order(times[rows], values[rows], spacing)]] = True
    if not wrong.any():
        return survey
    wrong = table["line"].isin(table["line"][wrong]).to_numpy()
    refusals: list[Note] = [
        (int(line), _CAUSE) for line in table["line"][_starts(wrong, quantity)]
    ]
    return replace(
        survey, observations=table[~wrong], refusals=survey.refusals + refusals
    )


def _starts(wrong: Array, quantity: Array) -> Array:
    """Where a run of wrong rows begins, unless it only goes on from an earlier one."""
    was_wrong = pd.Series(wrong).groupby(quantity).shift(fill_value=False).to_numpy()
    return wrong & ~was_wrong & ~np.append(False, wrong[:-1])


def _out_of_order(times: Array, values: Array, spacing: float) -> list[int]:
    """The places of the wrong ones among the readings of one quantity."""
    near = spacing / 2
    sound: list[tuple[float, int]] = []  # times and places, in the order of the times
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
            # It falls into a gap. Either it comes late, or the gap was a jump ahead.
            lasted = sound[-1][0] - sound[later][0]
            if lasted < time - sound[later - 1][0] + near:
                ahead += sound[later:]
                del sound[later:]
            insort(sound, (time, place))

    # A cycle that the log has reached since, and not measured again, was merely early.
    ahead = [
        (time, place)
        for time, place in ahead
        if time > sound[-1][0] or _has(sound, time, near)
    ]
    # Older cycles may be pasted below newer ones, if they lead up to them.
    if early and not behind and np.ptp(times[early]) > TIME_ZONES:
        gaps = np.diff([*np.sort(times[early]), sound[0][0]])
        early = early if gaps.max() > TIME_ZONES + spacing else []
    return [*behind, *early, *(place for _, place in ahead)]


def _undoes_a_jump(sound: list[tuple[float, int]], time: float, spacing: float) -> bool:
    """Whether a clock is put back to this `time` by as much as it last leapt ahead."""
    back = sound[-1][0] + spacing - time
    if not 2.5 * spacing < back < TIME_ZONES:
        return False
    times = np.array([each for each, _ in sound if each < time + spacing / 2])
    leaps = np.diff(times) - spacing
    leaps = leaps[leaps > 2.5 * spacing]
    return len(leaps) > 0 and abs(leaps[-1] - back) < spacing / 2


def _has(sound: list[tuple[float, int]], time: float, near: float) -> bool:
    """Whether one of the `sound` readings is so `near` to a `time`."""
    at = bisect(sound, (time - near, -1))
    return at < len(sound) and sound[at][0] <= time + near


def _follows(sound: list[tuple[float, int]], later: int, place: int) -> bool:
    """Whether a reading is another face or set of the one just before it."""
    return sound[later - 1][1] == place - 1
