"""Decide which points are reference points, object points and auxiliary points."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from deformcore.network import Array, listing
from deformtasks.dates import natural
from deformtasks.readers.survey import NO_NAME, NO_STATION, Listed


@dataclass(frozen=True, eq=False)
class Roles:
    """The roles of an epoch's points. Those with neither flag are object points.

    Attributes
    ----------
    reference, auxiliary : array of bool
        Whether each point has that role.
    notes : list of str
        Warnings about points that became auxiliary without the user saying so.
    """

    reference: Array
    auxiliary: Array
    notes: list[str]


def assign_roles(
    names: list[str],
    turning: Array,
    listed: Mapping[str, Listed] | None,
    declared: Mapping[str, Listed],
    instruments: Collection[str] = (),
) -> Roles:
    """Take each role from the points file, else from the files, else `reference`.

    Turning points and unnamed stations (the mask `turning`) are auxiliary. So is any
    point that an existing points file omits. That gives a warning, except for the
    automatic stations in `instruments`, where it would repeat in every cycle.
    """
    roles = np.array([_stated_role(name, listed, declared) for name in names], object)
    roles[turning] = "auxiliary"
    in_lines = {names[row].partition("@")[0] for row in np.flatnonzero(turning)}
    in_lines -= {NO_STATION, NO_NAME}
    notes = []
    if listed is not None:
        unlisted = np.array([name not in listed for name in names]) & ~turning
        roles[unlisted] = "auxiliary"
        strangers = [names[row] for row in np.flatnonzero(unlisted)]
        strangers = [name for name in strangers if name not in instruments]
        if strangers:
            notes.append(
                "Not in the points file, so auxiliary and never compared: "
                f"{listing(strangers)}."
            )
    elif in_lines:
        notes.append(
            f"Taken for turning points: {listing(sorted(in_lines, key=natural))}. "
            "To watch one, list it in a points file."
        )
    if both := sorted(in_lines.intersection(names), key=natural):
        notes.append(
            "A turning point inside a levelling line has the name of a point "
            f"elsewhere: {listing(both)}. If it is the same mark, list it in the "
            "points file as an object or a reference."
        )
    return Roles(roles == "reference", roles == "auxiliary", notes)


def _stated_role(
    name: str, listed: Mapping[str, Listed] | None, declared: Mapping[str, Listed]
) -> str:
    for points in (listed or {}, declared):
        if name in points and points[name].role:
            return points[name].role
    return "reference"
