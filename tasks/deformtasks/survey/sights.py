"""The length of each sight, on which its precision and its corrections depend."""

from __future__ import annotations

import numpy as np

from deformcore import Kind, Observations
from deformcore.network import LENGTHS, VECTORS, Array

from .columns import Columns


def sight_lengths(
    table: Columns, observations: Observations, coordinates: Array
) -> Array:
    """Return the length of each sight, vector or levelling line, in metres.

    It is the measured length, else that from the approximate `coordinates` (points, 3),
    else NaN. `table` and `observations` have the same rows.
    """
    length = _measured(table, observations)
    # A levelling line is longer than the straight line between its ends. So the
    # straight length is used only for a planned line, which has no value.
    levelled = observations.of(Kind.HEIGHT_DIFFERENCE) & ~np.isnan(observations.value)
    computed = np.isnan(length) & ~levelled
    return np.where(computed, _between_ends(observations, coordinates), length)


def _measured(table: Columns, observations: Observations) -> Array:
    value = observations.value
    length = np.where(observations.of(*LENGTHS), value, table["length"])
    is_vector = observations.of(*VECTORS)
    if is_vector.any():
        # The components of one vector come from one line of a file.
        lines = table.groups("file", "line")
        sums = np.bincount(lines, np.nan_to_num(value * is_vector) ** 2)
        length = np.where(is_vector, np.sqrt(sums[lines]), length)
    return length


def _between_ends(observations: Observations, coordinates: Array) -> Array:
    """The slope distance for a zenith angle, and the horizontal one for the rest."""
    delta = coordinates[observations.target] - coordinates[observations.station]
    rise = np.where(observations.of(Kind.ZENITH), np.nan_to_num(delta[:, 2]), 0.0)
    return np.hypot(np.hypot(delta[:, 0], delta[:, 1]), rise)
