"""Refuse observations that are impossible, whatever the format of their file."""

from __future__ import annotations

import numpy as np
import pandas as pd

from deformcore.network import LENGTHS, POSITIONS, Array, Kind
from deformtasks.errors import MOST_FAULTS, InputError, joined

from .survey import TYPE_OF_KIND


def refuse_impossible(observations: pd.DataFrame, planned: bool = False) -> None:
    """Check the names, the precisions and the values, in that order.

    The InputError lists the first few lines that fail the first failing check. Planned
    sights need no values.
    """
    _check_names(observations)
    _check_precisions(observations)
    if not planned:
        _refuse(
            observations,
            ~np.isfinite(observations["value"].to_numpy()),
            "{type} {from} to {to} has no value. Fill it in, or remove the line",
        )
    _check_signs(observations)


def _refuse(observations: pd.DataFrame, wrong: Array | pd.Series, cause: str) -> None:
    """Raise InputError if any row is wrong. Its columns fill the braces in `cause`."""
    if wrong.any():
        rows = observations[np.asarray(wrong)].drop_duplicates("line")
        errors = [
            InputError(cause.format(type=TYPE_OF_KIND[row["kind"]], **row), row["line"])
            for row in rows[:MOST_FAULTS].to_dict("records")
        ]
        raise joined(errors, may_be_more=len(rows) > MOST_FAULTS)


def _check_names(observations: pd.DataFrame) -> None:
    kind = observations["kind"].to_numpy()
    station, target, back = (observations[end] for end in ("from", "to", "back"))
    is_angle = kind == Kind.ANGLE
    has_two_ends = ~np.isin(kind, POSITIONS)
    same_visit = observations["from_turn"] == observations["to_turn"]
    _refuse(
        observations,
        (station == "") | (target == ""),
        "{type} lacks the name of a point. Fill it in",
    )
    _refuse(
        observations,
        is_angle & (back == ""),
        "the angle at {from} has no back point. Fill in the column back",
    )
    _refuse(
        observations,
        has_two_ends & (station == target) & same_visit,
        "{type} from {from} to itself. Correct one of the names",
    )
    _refuse(
        observations,
        is_angle & ((back == station) | (back == target)),
        "the angle at {from} names {back} twice. Correct one",
    )


def _check_precisions(observations: pd.DataFrame) -> None:
    sigma = observations["sigma"].to_numpy()
    _refuse(
        observations,
        sigma <= 0,
        "the sigma of {type} {from} to {to} is zero or negative. "
        "Give its precision, or leave it empty",
    )
    _refuse(
        observations,
        (sigma < 1e-13) | (sigma > 1e6),
        "the sigma of {type} {from} to {to} is out of all range. Correct it",
    )
    _refuse(
        observations,
        observations["length"] < 0,
        "the length of the line {from} to {to} is negative. Correct it",
    )


def _check_signs(observations: pd.DataFrame) -> None:
    kind = observations["kind"].to_numpy()
    value = observations["value"].to_numpy()
    _refuse(
        observations,
        np.isin(kind, LENGTHS) & (value <= 0),
        "{type} {from} to {to} is zero or negative. Correct it, or remove the line",
    )
    _refuse(
        observations,
        (kind == Kind.ZENITH) & (value < 0),
        "the zenith angle {from} to {to} is negative. "
        "Is it an elevation angle? Convert it",
    )
