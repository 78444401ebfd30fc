"""Each observation's stated sigma."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from deformcore.network import ANGLES, HORIZONTAL_ANGLES, LENGTHS, Array, Kind
from deformtasks.errors import InputError
from deformtasks.readers.survey import TYPE_OF_KIND
from deformtasks.units import FALLBACKS, UNMEASURED_LINE, parse_precision

from .columns import Columns

# The two types of distance stand in for each other.
_STAND_IN = {"distance": "slope_distance", "slope_distance": "distance"}


@dataclass(frozen=True, eq=False)
class Sigmas:
    """The precisions of an epoch's observations, before any variance component.

    Attributes
    ----------
    values : array of float
        Each observation's sigma, in metres or radians.
    notes : list of str
        A warning for each fall-back that was used.
    """

    values: Array
    notes: list[str]


def stated_sigmas(
    table: Columns, sight: Array, precisions: Mapping[str, str]
) -> Sigmas:
    """Take a row's own sigma, else its group's, else its type's, else the fall-back.

    `sight` is the length of each sight or levelling line in metres, or NaN.
    `precisions` is the config's `[precision]`, whose centring error is included. Raises
    InputError if a precision needs a length that is unknown.
    """
    sigma = table["sigma"].copy()
    lacking = np.flatnonzero(np.isnan(sigma))
    numbers = table.groups("kind", "group")[lacking]
    groups = [lacking[numbers == number] for number in np.unique(numbers)]
    notes = []
    for rows in sorted(groups, key=lambda rows: table["kind"][rows[0]]):
        kind, group = table["kind"][rows[0]], table["group"][rows[0]]
        text = _configured(kind, group, precisions)
        if text is None:
            name = TYPE_OF_KIND[kind]
            text = _fallback(name, sight[rows])
            notes.append(
                f'No precision is stated for {name}, so "{text}" is used. '
                f"Set precision.{name}."
            )
        sigma[rows] = _evaluated(text, table, rows, sight[rows])
    if "centring" in precisions:
        centring = parse_precision(precisions["centring"]).constant
        effect = _centring_effect(table["kind"], sight) * ~table["centred"]
        # There is one centring error at each end of the sight.
        sigma = np.hypot(sigma, np.sqrt(2) * centring * effect)
    return Sigmas(sigma, list(dict.fromkeys(notes)))


def _configured(kind: int, group: str, precisions: Mapping[str, str]) -> str | None:
    """The precision set for a row's group or type, if its unit suits the kind.

    The check is needed because a group may mix angles and lengths.
    """
    name = TYPE_OF_KIND[kind]
    for key in (group, name, _STAND_IN.get(name, name)):
        if key == "centring" or key not in precisions:
            continue
        if parse_precision(precisions[key]).angular == (kind in ANGLES):
            return precisions[key]
    return None


def _fallback(name: str, sight: Array) -> str:
    if name == "height_difference" and not (sight > 0).all():
        return UNMEASURED_LINE
    return FALLBACKS[name]


def _evaluated(text: str, table: Columns, rows: Array, sight: Array) -> Array:
    """Evaluate a precision for the given rows, whose lengths are `sight`."""
    precision = parse_precision(text)
    length = np.nan_to_num(sight)
    sigma = (
        precision.constant
        + precision.per_metre * length
        + precision.per_root_km * np.sqrt(length / 1e3)
    )
    needs_length = sigma <= 0
    if precision.per_root_km > 0:
        needs_length |= np.isnan(sight)
    if needs_length.any():
        row = table.row(rows[np.argmax(needs_length)])
        raise InputError(
            f'the precision "{text}" needs the length of the line. Fill it in',
            row["line"],
            row["file"],
        )
    return sigma


def _centring_effect(kind: Array, sight: Array) -> Array:
    """What one metre of centring error does to each observation."""
    # It acts across the sight for a horizontal angle, and along it for a length.
    across = np.divide(1.0, sight, out=np.zeros(len(sight)), where=sight > 0)
    effect = np.where(np.isin(kind, HORIZONTAL_ANGLES), across, 0.0)
    effect[kind == Kind.ANGLE] *= np.sqrt(2)  # an angle has two sights
    effect[np.isin(kind, (*LENGTHS, Kind.VECTOR_EAST, Kind.VECTOR_NORTH))] = 1.0
    return effect
