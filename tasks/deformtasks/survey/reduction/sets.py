"""Average the repeated sets of each set-up.

Repeats share their centring and their weather. Treated as independent observations,
they would overstate the precision.
"""

from __future__ import annotations

import numpy as np

from deformcore.network import Array, Kind
from deformcore.observation_models import circular_medians, group_medians, wrap
from deformtasks.survey.columns import Columns

from .repeats import (
    ANGLE_TOLERANCE,
    AVERAGED_KINDS,
    SIGHT_COLUMNS,
    Reduced,
    discordant,
    not_averaged_notes,
    repeat_numbers,
)


def reduce_sets(readings: Columns, set_up: Array, is_cycle: bool) -> Reduced:
    """Replace the repeats of each reading within a set-up by their mean.

    The readings are in face I. `set_up` labels each row's set-up, and becomes the `set`
    column of the result. A mean takes the row of its first reading. A reading that
    disagrees with the others stays, with a note; for an automatic station (`is_cycle`)
    it is also excluded.
    """
    set_number = readings.groups("set", "from")
    observations = readings.assign(set=set_up)
    kind = observations["kind"]
    is_direction = kind == Kind.DIRECTION
    value = _on_one_circle(observations, set_number)

    quantity = _quantities(observations)
    median = np.where(
        is_direction, circular_medians(value, quantity), group_medians(value, quantity)
    )
    deviation = np.where(is_direction, wrap(value - median), value - median)
    _, group, group_size = np.unique(quantity, return_inverse=True, return_counts=True)
    repeated = group_size[group] > 1
    apart = np.zeros(len(observations), bool)
    apart[repeated] = discordant(deviation[repeated], kind[repeated])

    def mean(values: Array) -> Array:
        """Average each row's quantity over the readings that agree."""
        return (np.bincount(group, values * ~apart) / np.bincount(group, ~apart))[group]

    value = np.where(apart, value, median + mean(deviation))
    value[is_direction] %= 2 * np.pi
    correction = observations["correction"]
    correction = np.where(apart, correction, mean(correction))
    first_of_its_mean = repeat_numbers(2 * group + apart) == 0

    excluded = observations["excluded"] | (apart & is_cycle)
    reduced = observations.assign(value=value, correction=correction, excluded=excluded)
    notes = not_averaged_notes(
        observations, np.flatnonzero(apart), "disagrees with the other sets", is_cycle
    )
    return Reduced(reduced.take(apart | first_of_its_mean), notes)


def _quantities(observations: Columns) -> Array:
    """Number the rows so that those to be averaged together share a number."""
    averaged = np.isin(observations["kind"], AVERAGED_KINDS)
    shared = observations.groups(*SIGHT_COLUMNS, "kind", "excluded")
    alone = -1 - np.arange(len(observations))
    return np.where(averaged, shared, alone)


def _on_one_circle(observations: Columns, set_number: Array) -> Array:
    """The values, with each set's directions rotated to match the earlier sets."""
    value = observations["value"].copy()
    is_direction = observations["kind"] == Kind.DIRECTION
    target = observations.groups("set", "from", "to")
    counts = ~observations["excluded"]
    first_direction = np.full(target.max() + 1, np.nan)
    for number in np.unique(set_number[is_direction]):
        rows = np.flatnonzero(is_direction & (set_number == number))
        used = rows[counts[rows]]
        earlier = first_direction[target[used]]
        seen = ~np.isnan(earlier)
        if seen.any():
            value[rows] -= _common_shift((value[used] - earlier)[seen])
        first_direction[target[used]] = np.where(seen, earlier, value[used])
    return value


def _common_shift(shifts: Array) -> float:
    """The mean of the shifts near their median, which ignores outliers."""
    median = circular_medians(shifts, np.zeros(len(shifts)))
    offset = wrap(shifts - median)
    return median[0] + offset[np.abs(offset) < ANGLE_TOLERANCE].mean()
