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
    """The means, each in the row of its first reading, and warnings for the user."""

    table: Columns
    notes: list[str]


def repeat_numbers(groups: Array) -> Array:
    """Return, for each row, how many earlier rows are in the same group."""
    order = np.argsort(groups, kind="stable")
    ordered = groups[order]
    numbers = np.empty(len(groups), int)
    numbers[order] = np.arange(len(groups)) - np.searchsorted(ordered, ordered)
    return numbers


def discordant(deviation: Array, kind: Array) -> Array:
    """Return a mask of the readings that deviate too far to be averaged.

    Deviations are in metres or radians. One must exceed both a multiple of the median
    for its kind and a fixed tolerance.
    """
    size = np.abs(deviation)
    tolerance = np.where(np.isin(kind, ANGLES), ANGLE_TOLERANCE, _LENGTH_TOLERANCE)
    return size > np.maximum(_TIMES_THE_MEDIAN * group_medians(size, kind), tolerance)


def not_averaged_notes(
    observations: Columns, rows: Array, problem: str, left_out: bool
) -> list[str]:
    """Return a warning for each of the first 20 `rows` that are not excluded.

    `problem` is a phrase such as "disagrees with the other sets". `left_out` says that
    the readings are not used at all.
    """
    rows = rows[~observations["excluded"][rows]]
    fate = "left out" if left_out else "not averaged"
    notes = []
    for row in map(observations.row, rows[:_MOST_NOTES]):
        cause = f"{sight_name(row)} {problem}, so it is {fate}. Check it."
        notes.append(located(cause, int(row["line"]), row["file"]))
    return notes
