"""Observations that need a coordinate which the file neither fixes nor adjusts.

Gama leaves them out of the adjustment, but finds its starting coordinates with them.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from deformcore.approximation.coordinates import approximate
from deformcore.network import NetworkError, Observations, listing
from deformcore.observation_models import AXES
from deformtasks.errors import InputError
from deformtasks.readers.survey import Listed, Survey

from .points import PointList

_ENDS = ("from", "to", "back")


def without_undeclared(survey: Survey, points: PointList) -> Survey:
    """Leave out the observations of undeclared coordinates, and add a note."""
    observations = survey.observations
    left_out = np.zeros(len(observations), bool)
    lacking: dict[str, set[str]] = {"x": set(), "z": set()}
    ends = [pd.factorize(observations[end].to_numpy()) for end in _ENDS]
    for axis, letter in ((0, "x"), (2, "z")):
        needs_axis = AXES[observations["kind"].to_numpy(), axis]
        declared = {"", *points.fixed_or_adjusted(letter)}  # only angles have a back
        for codes, names in ends:
            is_declared = np.array([name in declared for name in names])
            undeclared = needs_axis & ~is_declared[codes]
            left_out |= undeclared
            lacking[letter].update(names[codes[undeclared]])
    if not left_out.any():
        return survey
    line = int(observations["line"][left_out].iloc[0])
    declared_somehow = {*points.fixed_or_adjusted("x"), *points.fixed_or_adjusted("z")}
    kinds = {
        "neither fixed nor adjusted": (lacking["x"] | lacking["z"]) - declared_somehow,
        "no xy in their fix or adj": lacking["x"] & declared_somehow,
        "no z in their fix or adj": lacking["z"] & declared_somehow,
    }
    cause = " And ".join(
        f"observations to {listing(sorted(names))} are left out: {kind}."
        for kind, names in kinds.items()
        if names
    )
    if left_out.all():
        raise InputError(cause + " List the points", line)
    return replace(
        survey,
        observations=observations[~left_out],
        points=_with_starts(survey.points, observations),
        notes=[*survey.notes, (line, cause)],
    )


def _with_starts(points: dict[str, Listed], table: pd.DataFrame) -> dict[str, Listed]:
    """Compute starting coordinates for points with none, from all the observations."""
    names = sorted({name for end in _ENDS for name in table[end]} - {""})
    given = np.array([points.get(name, Listed()).coordinates for name in names])
    if np.isnan(given).all():
        return points
    station, target, back = (pd.Index(names).get_indexer(table[end]) for end in _ENDS)
    observations = Observations(
        table["kind"].to_numpy(),
        station,
        target,
        table["value"].to_numpy(),
        np.ones(len(table)),
        back=back,
        orientation=table.groupby(["set", "from"]).ngroup().to_numpy(),
    )
    starts = dict(points)
    with contextlib.suppress(NetworkError):  # the adjustment will report it
        for name, known, found in zip(names, given, approximate(observations, given)):
            if name in points and np.isnan(known).all() and not any(points[name].held):
                starts[name] = replace(points[name], coordinates=tuple(found.tolist()))
    return starts
