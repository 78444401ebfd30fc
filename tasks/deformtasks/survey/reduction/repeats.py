"""Find the readings that repeat one another, and those among them that disagree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from deformcore.network import ANGLES, Array, Kind
from deformcore.observation_models import group_medians
from deformtasks.errors import located
from deformtasks.readers.survey import sight_name
from deformtasks.survey.columns import Columns
from deformtasks.units import ARCSECOND

# Readings that agree in these columns are of the same sight.
SIGHT_COLUMNS = ("set", "from", "to", "from_height", "to_height", "group")
AVERAGED_KINDS = (Kind.DIRECTION, Kind.ZENITH, Kind.DISTANCE, Kind.SLOPE_DISTANCE)

# Any instrument may show deviations of this size, in radians and metres.
ANGLE_TOLERANCE = 20 * ARCSECOND
_LENGTH_TOLERANCE = 0.003
_TIMES_THE_MEDIAN = 12
_MOST_NOTES = 20


class Reduced(NamedTuple):
    """The `table` of the means, which keep their first rows' places, and `notes`."""

    table: Columns
    notes: list[str]


def repeat_numbers(groups: Array) -> Array:
    """Number the members within each group.

    Parameters
    ----------
    groups : array of int
        Each row's group.

    Returns
    -------
    array of int
        For each row, how many rows before it are of its group.
    """
    order = np.argsort(groups, kind="stable")
    ordered = groups[order]
    numbers = np.empty(len(groups), int)
    numbers[order] = np.arange(len(groups)) - np.searchsorted(ordered, ordered)
    return numbers


def discordant(deviation: Array, kind: Array) -> Array:
    """Find the deviations that are too large to be averaged away.

    Parameters
    ----------
    deviation : array of float
        Each reading's deviation from its repeats, in metres or radians.
    kind : array of int
        Each reading's kind.

    Returns
    -------
    array of bool
        True where a deviation is far beyond the scatter of its kind, and also beyond
        what any instrument may show.
    """
    size = np.abs(deviation)
    tolerance = np.where(np.isin(kind, ANGLES), ANGLE_TOLERANCE, _LENGTH_TOLERANCE)
    return size > np.maximum(_TIMES_THE_MEDIAN * group_medians(size, kind), tolerance)


def not_averaged_notes(
    observations: Columns, rows: Array, problem: str, left_out: bool
) -> list[str]:
    """Tell the user about readings that were kept apart.

    Parameters
    ----------
    observations : Columns
        A table of observations.
    rows : array of int
        The positions of those readings in the table.
    problem : str
        What is wrong with each, such as `disagrees with the other sets`.
    left_out : bool
        Whether they are not used at all.

    Returns
    -------
    list of str
        One note for each of the first twenty that are not excluded.
    """
    rows = rows[~observations["excluded"][rows]]
    fate = "left out" if left_out else "not averaged"
    notes = []
    for row in map(observations.row, rows[:_MOST_NOTES]):
        cause = f"{sight_name(row)} {problem}, so it is {fate}. Check it."
        notes.append(located(cause, int(row["line"]), row["file"]))
    return notes
