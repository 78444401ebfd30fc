"""From an epoch's files, the points file and the config to the core's network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from deformcore import Kind, Network, Observations
from deformcore.approximation.coordinates import approximate
from deformcore.network import Array
from deformcore.observation_models import involved
from deformtasks.dates import natural
from deformtasks.errors import InputError
from deformtasks.readers.survey import TYPE_OF_KIND, Listed, Survey
from deformtasks.site.config import Config, Exclusion

from .columns import Columns
from .coordinates import known_coordinates
from .corrections.earth import mean_height, reduced_to_plane
from .precisions import stated_sigmas
from .preparation import Prepared, prepare
from .roles import assign_roles
from .setting import Setting
from .sights import sight_lengths

# The kinds that depend on the heights of the instrument and the target.
_WITH_HEIGHTS = (Kind.SLOPE_DISTANCE, Kind.ZENITH, Kind.VECTOR_HEIGHT)


@dataclass(frozen=True, eq=False)
class Assembly:
    """An epoch that is ready to be adjusted.

    Attributes
    ----------
    network : Network
        The points, and the corrected observations that are not excluded.
    table : Columns
        Every observation before its `correction`, with its file, stated sigma and
        group.
    rows : array of int
        The row in `table` of each observation in `network`.
    groups : list of str
        The names of the variance groups, by their numbers in `network`.
    notes : list of str
        Warnings for the user.
    exclusions : list of Exclusion
        The config's exclusions that matched some reading.
    level : float or None
        The height that `corrections.curvature` reduces the sights to, if there is one.
    """

    network: Network
    table: Columns
    rows: Array
    groups: list[str]
    notes: list[str]
    exclusions: list[Exclusion]
    level: float | None


def assemble(
    epoch: str,
    sources: Sequence[tuple[str, Survey]],
    setting: Setting,
    config: Config,
    own_datum: bool = False,
) -> Assembly:
    """Build the network of one epoch.

    `epoch` is its id, and `sources` has the name and content of each file. With
    `own_datum`, the points that the files fix or constrain define the datum, in place
    of `adjustment.datum`.

    Raises InputError if a fixed datum lacks coordinates, or a precision or a correction
    lacks its data.
    """
    prepared = prepare(epoch, sources, setting, config)
    table = prepared.table
    group_names = np.where(
        table["group"] == "", TYPE_OF_KIND[table["kind"]], table["group"]
    )
    group, groups = pd.factorize(group_names, sort=True)
    ends = _number_ends(table)
    observations = _observations(prepared, ends, group)

    declared = _declared_points(sources)
    is_cycle = all(survey.is_cycle for _, survey in sources)
    instruments = set(table["from"]) - set(table["to"]) if is_cycle else set()
    roles = assign_roles(
        ends.names, _turning(table, ends), setting.listed, declared, instruments
    )
    coordinates = known_coordinates(
        ends.names,
        observations,
        listed=setting.listed or {},
        baseline=setting.baseline or {},
        declared=declared,
        recorded=_recorded_points(sources),
    )
    network = Network(
        ends.names, coordinates, observations, roles.reference, roles.auxiliary
    )
    if own_datum and declared:
        network = _with_declared_datum(network, declared)
    elif config.adjustment.datum == "fixed":
        network = _with_fixed_references(network)

    places = _places(network, config)
    sight = sight_lengths(table, observations, places)
    sigmas = stated_sigmas(table, sight, config.precision)
    level = setting.level
    if level is None and config.corrections.curvature:
        level = mean_height(places)
    measured = replace(observations, value=observations.value + table["correction"])
    plane = reduced_to_plane(measured, table, network, places, level, config)

    kept = np.flatnonzero(~table["excluded"])
    final = replace(observations, sigma=sigmas.values, value=plane.value)
    correction = plane.value - observations.value
    return Assembly(
        network=replace(network, observations=final.take(kept)),
        table=table.assign(
            sigma=sigmas.values, group=groups[group], correction=correction
        ),
        rows=kept,
        groups=groups.tolist(),
        notes=[*prepared.notes, *roles.notes, *sigmas.notes, *plane.notes],
        exclusions=prepared.exclusions,
        level=level,
    )


@dataclass(frozen=True, eq=False)
class _EndPoints:
    """The points in natural order, and each row's points by number (-1 for none)."""

    names: list[str]
    station: Array
    target: Array
    back: Array


def _number_ends(table: Columns) -> _EndPoints:
    every_end = np.concatenate([table[end] for end in ("from", "to", "back")])
    codes, distinct = pd.factorize(every_end)
    found = distinct.tolist()
    names = sorted(set(found) - {""}, key=natural)
    number = {name: row for row, name in enumerate(names)}
    number_of_code = np.array([number.get(name, -1) for name in found])
    station, target, back = number_of_code[codes].reshape(3, -1)
    return _EndPoints(names, station, target, back)


def _turning(table: Columns, ends: _EndPoints) -> Array:
    """Whether each point is a turning point or an unnamed station."""
    turning = np.zeros(len(ends.names), bool)
    turning[ends.station[table["from_turn"] != 0]] = True
    turning[ends.target[table["to_turn"] != 0]] = True
    return turning


def _observations(prepared: Prepared, ends: _EndPoints, group: Array) -> Observations:
    """Convert the table to the core's observations, with placeholder sigmas."""
    table = prepared.table
    kind = table["kind"]
    rise = table["to_height"] - table["from_height"]
    return Observations(
        kind,
        ends.station,
        ends.target,
        table["value"],
        np.ones(len(table)),
        back=ends.back,
        orientation=table.groups("book", "set", "from"),
        group=group,
        rise=np.where(np.isin(kind, _WITH_HEIGHTS), rise, 0),
        correlation=prepared.correlation,
    )


def _declared_points(sources: Sequence[tuple[str, Survey]]) -> dict[str, Listed]:
    """The points that the files declare. The first file to name a point wins."""
    points: dict[str, Listed] = {}
    for _, survey in reversed(sources):
        if survey.declares_points:
            points |= survey.points
    return points


def _recorded_points(sources: Sequence[tuple[str, Survey]]) -> dict[str, Listed]:
    """The points that instruments recorded. The last file to name a point wins."""
    points: dict[str, Listed] = {}
    for _, survey in sources:
        if survey.coordinates_may_be_stale:
            points |= survey.points
    return points


def _with_declared_datum(network: Network, declared: Mapping[str, Listed]) -> Network:
    points = [declared.get(name, Listed()) for name in network.names]
    return replace(
        network,
        held=np.array([point.held for point in points]),
        datum=np.array([point.datum for point in points]),
    )


def _with_fixed_references(network: Network) -> Network:
    held = network.reference[:, None] & np.isfinite(network.coordinates)
    observed = involved(network.observations, len(held))
    loose = network.reference & ~(held & observed).any(axis=1)
    if loose.any() or not held.any():
        lacking = network.listing(np.flatnonzero(loose)) or "any reference point"
        raise InputError(
            f'adjustment.datum = "fixed" needs coordinates for {lacking}. '
            "List them in the points file"
        )
    return replace(network, held=held)


def _places(network: Network, config: Config) -> Array:
    """The coordinates, completed by approximation (slow) only if a setting needs it."""
    if "centring" in config.precision or config.corrections.curvature or config.crs:
        return approximate(network.observations, network.coordinates)
    return network.coordinates
