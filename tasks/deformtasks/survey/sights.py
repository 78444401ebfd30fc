"""The length of each sight, on which its precision and its corrections depend."""

from __future__ import annotations

import numpy as np

from deformcore import Kind, Observations
from deformcore.network import LENGTHS, VECTORS, Array

from .columns import Columns


def sight_lengths(
    table: Columns, observations: Observations, coordinates: Array
) -> Array:
    """Take each length as it was measured, or else from the coordinates.

    Parameters
    ----------
    table : Columns
        The epoch's observations, with their `file`.
    observations : Observations
        The same rows, as the core takes them.
    coordinates : array of float, shape (points, 3)
        The approximate coordinates in metres, with NaN for those that are unknown.

    Returns
    -------
    array of float
        The length of each sight, vector or levelling line in metres. It is NaN where
        nothing gives it.
    """
    length = _measured(table, observations)
    # A levelling line is longer than the straight way between its ends. Only a planned
    # one, which has no value, makes do with that.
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
