"""Bring face II readings to face I, and average each with its partner.

Here a quantity is one kind of reading of one sight, such as the direction from S1 to P7
in one set. Its nth reading in face I is the partner of its nth reading in face II.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import ANGLES, Array, Kind
from deformcore.observation_models import group_medians, wrap
from deformtasks.errors import InputError
from deformtasks.survey.columns import Columns

from .repeats import (
    AVERAGED_KINDS,
    SIGHT_COLUMNS,
    Reduced,
    discordant,
    not_averaged_notes,
    repeat_numbers,
)

# Two directions are of opposite faces if they differ by π within this many radians.
_NEAR_HALF_A_TURN = 0.05
# Two readings of one quantity never differ by more, in radians or metres.
_LARGEST_GAP = 0.01
# The fewest pairs from which a set-up's collimation or index error is estimated.
_LEAST_PAIRS = 2


@dataclass(frozen=True, eq=False)
class _Faces:
    """For each row: its quantity's number, its face, and its value in face I."""

    quantity: Array
    second_face: Array
    value: Array


def reduce_faces(readings: Columns, is_cycle: bool = False) -> Reduced:
    """Replace each pair of face I and face II readings by its mean.

    A reading is of face II if its zenith angle is over π, if the file says so, or if
    its direction differs by π from the set's first reading of that target. All results
    are in face I, and a mean takes the row of its face I reading. Partners that
    disagree both stay, with a note. An angle whose partner is excluded is corrected for
    the set-up's collimation or index error.

    For an automatic station (`is_cycle`), every angle read in one face only gets that
    correction. Partners that disagree are also excluded, since the outlier test may not
    be able to check them.

    Raises InputError if one set reads most of its targets again on a shifted circle.
    """
    if not _may_have_two_faces(readings):
        return Reduced(readings, [])
    faces = _in_face_one(readings)
    one, two = _partners(readings, faces)
    excluded = readings["excluded"]
    parted = excluded[one] != excluded[two]
    lone = np.zeros(len(readings), bool)
    if is_cycle:
        lone[:] = True
        lone[one] = lone[two] = False
    lone[one[parted]] = lone[two[parted]] = True
    one, two = one[~parted], two[~parted]

    kind = readings["kind"]
    gap = faces.value[two] - faces.value[one]
    gap = np.where(np.isin(kind[one], ANGLES), wrap(gap), gap)
    # Collimation and index errors are the same for a whole set-up.
    set_up = readings.groups("from", "kind")
    usual_gap = group_medians(gap, set_up[one])
    apart = discordant(gap - usual_gap, kind[one]) | (np.abs(gap) > _LARGEST_GAP)
    problem = "disagrees between its two faces"
    notes = not_averaged_notes(readings, two[apart], problem, left_out=is_cycle)
    if is_cycle:
        excluded = excluded.copy()
        excluded[one[apart]] = excluded[two[apart]] = True
    one, two, gap = one[~apart], two[~apart], gap[~apart]

    value = faces.value.copy()
    value[one] += gap / 2
    correction = readings["correction"].copy()
    correction[one] = (correction[one] + correction[two]) / 2
    sound = ~excluded[one]
    error = _half_gaps(gap[sound], set_up[one[sound]], set_up.max() + 1)[set_up]
    shift = np.where(faces.second_face, -error, error)
    shift *= lone & ~excluded & np.isin(kind, ANGLES)
    reduced = readings.assign(
        value=value + shift, correction=correction + shift, excluded=excluded
    )
    return Reduced(reduced.take(np.delete(np.arange(len(readings)), two)), notes)


def _half_gaps(gaps: Array, set_up: Array, set_ups: int) -> Array:
    """Each set-up's mean of (face II - face I) / 2, or 0 if it has too few pairs."""
    pairs = np.bincount(set_up, minlength=set_ups)
    mean_gap = np.bincount(set_up, gaps, set_ups) / pairs.clip(1)
    return np.where(pairs >= _LEAST_PAIRS, mean_gap / 2, 0.0)


def _may_have_two_faces(readings: Columns) -> bool:
    kind = readings["kind"]
    past_the_nadir = (kind == Kind.ZENITH) & (readings["value"] > np.pi)
    if past_the_nadir.any() or readings["second_face"].any():
        return True
    sights = readings.groups("set", "from", "to")[kind == Kind.DIRECTION]
    return bool((np.bincount(sights) > 1).any())


def _in_face_one(observations: Columns) -> _Faces:
    kind = observations["kind"]
    value = observations["value"].copy()
    is_direction = kind == Kind.DIRECTION
    is_zenith = kind == Kind.ZENITH
    sight = observations.groups(*SIGHT_COLUMNS)
    quantity = sight * len(Kind) + kind

    # A sight's nth direction and nth distance share the face of its nth zenith angle.
    pointing = sight * len(observations) + repeat_numbers(quantity)
    over_half_a_turn = is_zenith & (value > np.pi)
    second_face = np.isin(pointing, pointing[over_half_a_turn])
    second_face |= observations["second_face"] & ~is_zenith
    value[over_half_a_turn] = 2 * np.pi - value[over_half_a_turn]
    turned = is_direction & second_face
    value[turned] -= np.pi

    # Some files show no face, and some programs export face II already reduced. So
    # what counts in the end is the agreement with the quantity's first reading.
    excluded = observations["excluded"]
    first = _first_rows(quantity, second_face)
    from_half_a_turn = np.abs(wrap(value - value[first] - np.pi))
    opposite = is_direction & (from_half_a_turn < _NEAR_HALF_A_TURN)
    value[opposite] -= np.pi
    value[turned | opposite] %= 2 * np.pi

    changed = is_direction & (np.abs(wrap(value - value[first])) > _LARGEST_GAP)
    changed &= ~excluded & ~excluded[first]
    _refuse_shifted_circle(observations, changed)
    return _Faces(quantity, second_face | opposite, value)


def _first_rows(quantity: Array, second_face: Array) -> Array:
    """For each row, the first row of its quantity: in face I, if there is one."""
    order = np.lexsort((second_face, quantity))
    return order[np.searchsorted(quantity[order], quantity)]


def _refuse_shifted_circle(readings: Columns, changed: Array) -> None:
    """Refuse a set whose targets mostly recur at other directions: it is two sets."""
    if not changed.any():
        return
    sets = readings.groups("set", "from")
    is_direction = readings["kind"] == Kind.DIRECTION
    for number in np.unique(sets[changed]):
        targets = set(readings["to"][is_direction & (sets == number)])
        again = changed & (sets == number)
        if len(set(readings["to"][again])) > max(2, len(targets) / 2):
            row = readings.row(again.argmax())
            raise InputError(
                f"station {row['from']} reads its targets again on a shifted circle. "
                "Tell the sets apart in a column set",
                row["line"],
                row["file"],
            )


def _partners(readings: Columns, faces: _Faces) -> tuple[Array, Array]:
    """The rows in face I, and the rows of their partners in face II."""
    eligible = np.isin(readings["kind"], AVERAGED_KINDS)
    eligible &= ~readings["correlated"]

    repeat = repeat_numbers(2 * faces.quantity + faces.second_face)
    pair = faces.quantity * len(readings) + repeat
    ones = np.flatnonzero(eligible & ~faces.second_face)
    twos = np.flatnonzero(eligible & faces.second_face)
    _, in_ones, in_twos = np.intersect1d(pair[ones], pair[twos], return_indices=True)
    return ones[in_ones], twos[in_twos]
