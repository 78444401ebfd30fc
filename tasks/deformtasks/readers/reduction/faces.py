"""Reduce two faces, and an instrument's repeated sets, to means. Readings that disagree stay apart."""

from __future__ import annotations

import numpy as np
import pandas as pd

from deformcore.network import ANGLES, Array, Kind
from deformcore.observation_models import circular_medians, group_medians, wrap
from deformtasks.errors import InputError
from deformtasks.units import ARCSECOND

from ..survey import TYPE_OF_KIND, Survey

_SIGHT = ["epoch", "set", "from", "to", "from_height", "to_height", "group"]
_REDUCED = (Kind.DIRECTION, Kind.ZENITH, Kind.DISTANCE, Kind.SLOPE_DISTANCE)


def _labels(frame: pd.DataFrame, columns: list[str]) -> Array:
    return frame.groupby(columns, sort=False).ngroup().to_numpy()


def _visits(labels: Array) -> Array:
    """For each entry, how many before it have its label."""
    return pd.Series(labels).groupby(labels).cumcount().to_numpy()


def _discordant(deviation: Array, kind: Array) -> Array:
    """Deviations far beyond both their kind's scatter and what any instrument may show."""
    floor = np.where(np.isin(kind, ANGLES), 20 * ARCSECOND, 0.003)
    return np.abs(deviation) > np.maximum(
        12 * group_medians(np.abs(deviation), kind), floor
    )


def _note(survey: Survey, rows: Array, problem: str) -> None:
    for _, row in survey.observations.iloc[rows[:20]].iterrows():
        sight = f"{TYPE_OF_KIND[row['kind']]} {row['from']} to {row['to']}"
        survey.notes.append(
            (int(row["line"]), f"{sight} {problem}, so it is not averaged. Check it.")
        )


def _refuse_shifted_circle(changed: pd.DataFrame, directions: pd.DataFrame) -> None:
    """Most of a set's targets read again, at other directions, are a second set that nobody declared."""
    keys = ["epoch", "set", "from"]
    targets = directions.groupby(keys)["to"].nunique() if len(changed) else {}
    for key, rows in changed.groupby(keys):
        if rows["to"].nunique() > max(2, targets[key] / 2):
            cause = f"station {key[2]} reads its targets again on a shifted circle. Tell the sets apart in a column set"
            raise InputError(cause, int(rows["line"].iloc[0]))


def reduce_faces(survey: Survey, declared: Array | None = None) -> None:
    """Bring face II readings to face I, and average each with its partner.

    A reading is of face II if its zenith angle is over half a turn, if a face column has
    `declared` so, or if it is half a turn from the set's first reading of that target.
    """
    frame = survey.observations
    kind, value = frame["kind"].to_numpy(), frame["value"].to_numpy().copy()
    direction, zenith = kind == Kind.DIRECTION, kind == Kind.ZENITH
    beyond = zenith & (value > np.pi)
    if (
        not beyond.any()
        and declared is None
        and not frame[direction].duplicated(["epoch", "set", "from", "to"]).any()
    ):
        return
    sight = _labels(frame, _SIGHT)
    quantity = sight * len(Kind) + kind
    sighting = sight * len(frame) + _visits(
        quantity
    )  # a sight's nth direction goes with its nth zenith angle
    second = np.isin(sighting, sighting[beyond])
    if declared is not None:
        second |= declared & ~zenith
    value[beyond] = 2 * np.pi - value[beyond]
    turned = direction & second
    # Some programs export face II directions already reduced, so what counts is the agreement with face I.
    order = np.lexsort((second, quantity))
    first = order[np.searchsorted(quantity[order], quantity)]
    value[turned] -= np.pi
    opposite = direction & (np.abs(wrap(value - value[first] - np.pi)) < 0.05)
    value[opposite] -= np.pi
    value[turned | opposite] %= 2 * np.pi
    second |= opposite
    _refuse_shifted_circle(
        frame[direction & (np.abs(wrap(value - value[first])) > 0.01)], frame[direction]
    )

    slot = quantity * len(frame) + _visits(2 * quantity + second)
    eligible = np.isin(kind, _REDUCED) & ~frame.index.isin(
        [row for pair in survey.correlations for row in pair[:2]]
    )
    ones, twos = np.flatnonzero(eligible & ~second), np.flatnonzero(eligible & second)
    _, in_ones, in_twos = np.intersect1d(slot[ones], slot[twos], return_indices=True)
    one, two = ones[in_ones], twos[in_twos]
    gap = np.where(
        np.isin(kind[one], ANGLES),
        wrap(value[two] - value[one]),
        value[two] - value[one],
    )
    # Collimation and index errors are the same for a whole set-up.
    usual = group_medians(gap, _labels(frame, ["epoch", "from", "kind"])[one])
    apart = _discordant(gap - usual, kind[one]) | (np.abs(gap) > 0.01)
    _note(survey, two[apart], "disagrees between its two faces")
    value[one[~apart]] += gap[~apart] / 2
    survey.observations = frame.assign(value=value).drop(index=frame.index[two[~apart]])


def reduce_sets(survey: Survey) -> None:
    """Average the repeated sets of each set-up. `set` holds `set-up/set` before, and the set-up after.

    Repeats share their centring and their weather, so as separate observations they would
    claim a precision that the set-up does not have.
    """
    frame = survey.observations
    rounds = _labels(frame, ["set", "from"])
    survey.observations = frame = frame.assign(set=frame["set"].str.split("/").str[0])
    kind, value = frame["kind"].to_numpy(), frame["value"].to_numpy().copy()
    reducible = np.isin(kind, _REDUCED)
    quantity = np.where(
        reducible, _labels(frame, [*_SIGHT, "kind"]), -1 - np.arange(len(frame))
    )

    # The circle may have been shifted between sets: turn each onto those before it.
    target, direction = _labels(frame, ["set", "from", "to"]), kind == Kind.DIRECTION
    setups, seen = (
        frame["set"].to_numpy().astype(object),
        np.full(target.max() + 1, np.nan),
    )
    for number in np.unique(rounds[direction]):
        rows = np.flatnonzero(direction & (rounds == number))
        shifts = (value[rows] - seen[target[rows]])[~np.isnan(seen[target[rows]])]
        if len(shifts):
            middle = circular_medians(shifts, np.zeros(len(shifts)))
            near = wrap(shifts - middle)
            value[rows] -= middle[0] + near[np.abs(near) < 20 * ARCSECOND].mean()
        seen[target[rows]] = np.where(
            np.isnan(seen[target[rows]]), value[rows], seen[target[rows]]
        )

    middle = np.where(
        direction, circular_medians(value, quantity), group_medians(value, quantity)
    )
    deviation = np.where(direction, wrap(value - middle), value - middle)
    _, member, repeats = np.unique(quantity, return_inverse=True, return_counts=True)
    apart, repeated = np.zeros(len(frame), bool), repeats[member] > 1
    apart[repeated] = _discordant(deviation[repeated], kind[repeated])
    _note(survey, np.flatnonzero(apart), "disagrees with the other sets")
    mean = (
        middle
        + (np.bincount(member, deviation * ~apart) / np.bincount(member, ~apart))[
            member
        ]
    )
    value = np.where(apart, value, mean)
    value[direction] %= 2 * np.pi
    keep = apart | (_visits(2 * member + apart) == 0)
    survey.observations = frame.assign(value=value, set=setups)[keep]
