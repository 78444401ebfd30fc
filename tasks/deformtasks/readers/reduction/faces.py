"""Bring face II readings to face I, and average each with its partner.

Here a quantity is one kind of reading of one sight, such as the direction from S1 to P7
in one set. Its nth reading in face I is the partner of its nth reading in face II.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from deformcore.network import ANGLES, Array, Kind
from deformcore.observation_models import group_medians, wrap
from deformtasks.errors import InputError
from deformtasks.readers.survey import Survey

from .repeats import (
    AVERAGED_KINDS,
    SIGHT_COLUMNS,
    discordant,
    group_numbers,
    not_averaged_notes,
    repeat_numbers,
)

# A direction this near to half a turn from another is of the other face, in radians.
_NEAR_HALF_A_TURN = 0.05
# Two readings of one quantity never differ by more, in radians or metres.
_LARGEST_GAP = 0.01


@dataclass(frozen=True, eq=False)
class _Readings:
    """For each row: its quantity's number, its face, and its value in face I."""

    quantity: Array
    second_face: Array
    value: Array


def reduce_faces(survey: Survey, declared: Array | None = None) -> Survey:
    """Replace each pair of face I and face II readings by its mean.

    A reading is of face II if its zenith angle is over half a turn, if the file
    declares so, or if it is half a turn from the set's first reading of that target.

    Parameters
    ----------
    survey : Survey
        The readings as they were recorded.
    declared : array of bool, optional
        For each row, whether a face column says that it is of face II.

    Returns
    -------
    Survey
        The survey with all values in face I. A mean takes the row of its face I
        reading. Partners that disagree both stay, with a note.

    Raises
    ------
    InputError
        If one set reads most of its targets again on a shifted circle.
    """
    observations = survey.observations
    if declared is None and not _may_have_two_faces(observations):
        return survey
    readings = _in_face_one(observations, declared)
    one, two = _partners(survey, readings)

    kind = observations["kind"].to_numpy()[one]
    gap = readings.value[two] - readings.value[one]
    gap = np.where(np.isin(kind, ANGLES), wrap(gap), gap)
    # Collimation and index errors are the same for a whole set-up.
    set_up = group_numbers(observations, ["epoch", "from", "kind"])[one]
    usual_gap = group_medians(gap, set_up)
    apart = discordant(gap - usual_gap, kind) | (np.abs(gap) > _LARGEST_GAP)

    value = readings.value.copy()
    value[one[~apart]] += gap[~apart] / 2
    absorbed = observations.index[two[~apart]]
    problem = "disagrees between its two faces"
    return replace(
        survey,
        observations=observations.assign(value=value).drop(index=absorbed),
        notes=survey.notes + not_averaged_notes(observations, two[apart], problem),
    )


def _may_have_two_faces(observations: pd.DataFrame) -> bool:
    kind = observations["kind"].to_numpy()
    if ((kind == Kind.ZENITH) & (observations["value"].to_numpy() > np.pi)).any():
        return True
    directions = observations[kind == Kind.DIRECTION]
    return directions.duplicated(["epoch", "set", "from", "to"]).any()


def _in_face_one(observations: pd.DataFrame, declared: Array | None) -> _Readings:
    kind = observations["kind"].to_numpy()
    value = observations["value"].to_numpy().copy()
    is_direction = kind == Kind.DIRECTION
    is_zenith = kind == Kind.ZENITH
    sight = group_numbers(observations, SIGHT_COLUMNS)
    quantity = sight * len(Kind) + kind

    # A sight's nth direction and nth distance share the face of its nth zenith angle.
    pointing = sight * len(observations) + repeat_numbers(quantity)
    over_half_a_turn = is_zenith & (value > np.pi)
    second_face = np.isin(pointing, pointing[over_half_a_turn])
    if declared is not None:
        second_face |= declared & ~is_zenith
    value[over_half_a_turn] = 2 * np.pi - value[over_half_a_turn]
    turned = is_direction & second_face
    value[turned] -= np.pi

    # Some files show no face, and some programs export face II already reduced. So
    # what counts in the end is the agreement with the quantity's first reading.
    first = _first_rows(quantity, second_face)
    from_half_a_turn = np.abs(wrap(value - value[first] - np.pi))
    opposite = is_direction & (from_half_a_turn < _NEAR_HALF_A_TURN)
    value[opposite] -= np.pi
    value[turned | opposite] %= 2 * np.pi

    changed = is_direction & (np.abs(wrap(value - value[first])) > _LARGEST_GAP)
    _refuse_shifted_circle(observations[changed], observations[is_direction])
    return _Readings(quantity, second_face | opposite, value)


def _first_rows(quantity: Array, second_face: Array) -> Array:
    """For each row, the first row of its quantity: in face I, if there is one."""
    order = np.lexsort((second_face, quantity))
    return order[np.searchsorted(quantity[order], quantity)]


def _refuse_shifted_circle(changed: pd.DataFrame, directions: pd.DataFrame) -> None:
    """If most targets come again at other directions, a second set is undeclared."""
    if changed.empty:
        return
    columns = ["epoch", "set", "from"]
    targets = directions.groupby(columns)["to"].nunique()
    for (epoch, label, station), rows in changed.groupby(columns):
        if rows["to"].nunique() > max(2, targets[epoch, label, station] / 2):
            raise InputError(
                f"station {station} reads its targets again on a shifted circle. "
                "Tell the sets apart in a column set",
                int(rows["line"].iloc[0]),
            )


def _partners(survey: Survey, readings: _Readings) -> tuple[Array, Array]:
    """The rows in face I, and the rows of their partners in face II."""
    observations = survey.observations
    correlated = [row for pair in survey.correlations for row in pair[:2]]
    eligible = np.isin(observations["kind"].to_numpy(), AVERAGED_KINDS)
    eligible &= ~observations.index.isin(correlated)

    repeat = repeat_numbers(2 * readings.quantity + readings.second_face)
    pair = readings.quantity * len(observations) + repeat
    ones = np.flatnonzero(eligible & ~readings.second_face)
    twos = np.flatnonzero(eligible & readings.second_face)
    _, in_ones, in_twos = np.intersect1d(pair[ones], pair[twos], return_indices=True)
    return ones[in_ones], twos[in_twos]
