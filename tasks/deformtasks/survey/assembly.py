"""From an epoch's files, the points file and the config to the core's network."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from deformcore import Kind, Network, Observations
from deformcore.approximation.coordinates import approximate
from deformcore.network import Array
from deformcore.observation_models import involved
from deformtasks.dates import natural
from deformtasks.errors import InputError, located
from deformtasks.readers.survey import TYPE_OF_KIND, Listed, Survey
from deformtasks.site.config import Config

from .coordinates import known_coordinates
from .corrections import corrected
from .exclusions import apply_exclusions
from .merging import Merged, merge
from .precisions import stated_sigmas
from .roles import assign_roles
from .sights import sight_lengths

# East, north and height, in metres.
Place = tuple[float, float, float]
_T = TypeVar("_T")

# The kinds that depend on the heights of the instrument and the target.
_WITH_HEIGHTS = (Kind.SLOPE_DISTANCE, Kind.ZENITH, Kind.VECTOR_HEIGHT)


@dataclass(frozen=True)
class Points:
    """What is known of the points before an epoch is read.

    Attributes
    ----------
    listed : mapping of str to Listed, or None
        The points file, or None if the site has none.
    baseline : mapping of str to Place, or None
        The baseline's adjusted coordinates, for what the points file leaves out.
    """

    listed: Mapping[str, Listed] | None = None
    baseline: Mapping[str, Place] | None = None

    def only(self, names: Iterable[str]) -> Points:
        """Keep what one epoch depends on, so that other edits do not recompute it.

        Parameters
        ----------
        names : iterable of str
            The points of the epoch. Leading zeros are disregarded.

        Returns
        -------
        Points
            The entries for those points.
        """
        bare = {name.lstrip("0") for name in names}

        def narrowed(known: Mapping[str, _T]) -> dict[str, _T]:
            return {name: known[name] for name in known if name.lstrip("0") in bare}

        # An empty points file is not the same as none: it makes every point auxiliary.
        listed = None if self.listed is None else narrowed(self.listed)
        baseline = narrowed(self.baseline or {})
        return Points(listed, baseline or None)


@dataclass(frozen=True, eq=False)
class Assembly:
    """An epoch that is ready to be adjusted.

    Attributes
    ----------
    network : Network
        The points, and the corrected observations that are not excluded.
    table : pandas.DataFrame
        Every observation as it was read, with its file, stated sigma and group.
    rows : array of int
        The row in `table` of each observation in `network`.
    groups : list of str
        The names of the variance groups, by their numbers in `network`.
    notes : list of str
        Warnings for the user.
    """

    network: Network
    table: pd.DataFrame
    rows: Array
    groups: list[str]
    notes: list[str]


def assemble(
    epoch: str,
    sources: Sequence[tuple[str, Survey]],
    points: Points,
    config: Config,
    own_datum: bool = False,
) -> Assembly:
    """Build the network of one epoch.

    Parameters
    ----------
    epoch : str
        The id of the epoch, by which exclusions name it.
    sources : sequence of (str, Survey)
        The name and the content of each of its files.
    points : Points
        The points file and the baseline's coordinates.
    config : Config
        Gives the datum, the precisions, the corrections and the exclusions.
    own_datum : bool
        Whether the points that the files fix or constrain define the datum, in place
        of `adjustment.datum`.

    Returns
    -------
    Assembly
        The network, and the way back from it to the lines of the files.

    Raises
    ------
    InputError
        If a fixed datum lacks coordinates, or a precision lacks a line's length.
    """
    merged = merge(sources, points.listed or {})
    table = merged.table
    group_names = table["group"].mask(table["group"] == "", TYPE_OF_KIND[table["kind"]])
    group, groups = pd.factorize(group_names, sort=True)
    ends = _number_ends(table)
    observations = _observations(merged, ends, group)

    declared = _declared_points(sources)
    roles = assign_roles(ends.names, _turning(table, ends), points.listed, declared)
    coordinates = known_coordinates(
        ends.names,
        observations,
        listed=points.listed or {},
        baseline=points.baseline or {},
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

    sight = _sight_lengths(table, network, config)
    sigmas = stated_sigmas(table, sight, config.precision)
    value = corrected(observations.kind, observations.value, sight, config.corrections)
    observations = replace(observations, sigma=sigmas.values, value=value)
    kept = apply_exclusions(table, epoch, config.exclude)
    return Assembly(
        network=replace(network, observations=observations.take(kept.rows)),
        table=table.assign(sigma=sigmas.values, group=groups[group]),
        rows=kept.rows,
        groups=groups.tolist(),
        notes=[*_readers_notes(sources), *roles.notes, *sigmas.notes, *kept.notes],
    )


@dataclass(frozen=True, eq=False)
class _Ends:
    """The points in natural order, and each row's points by number (-1 for none)."""

    names: list[str]
    station: Array
    target: Array
    back: Array


def _number_ends(table: pd.DataFrame) -> _Ends:
    every_end = pd.concat([table[end] for end in ("from", "to", "back")])
    codes, distinct = pd.factorize(every_end)
    found = distinct.tolist()
    names = sorted(set(found) - {""}, key=natural)
    number = {name: row for row, name in enumerate(names)}
    number_of_code = np.array([number.get(name, -1) for name in found])
    station, target, back = number_of_code[codes].reshape(3, -1)
    return _Ends(names, station, target, back)


def _turning(table: pd.DataFrame, ends: _Ends) -> Array:
    """Whether each point is a turning point or an unnamed station."""
    turning = np.zeros(len(ends.names), bool)
    turning[ends.station[table["from_turn"] != 0]] = True
    turning[ends.target[table["to_turn"] != 0]] = True
    return turning


def _observations(merged: Merged, ends: _Ends, group: Array) -> Observations:
    """The table as the core takes it. The sigmas are still to be filled in."""
    table = merged.table
    kind = table["kind"].to_numpy()
    rise = (table["to_height"] - table["from_height"]).to_numpy()
    orientation = table.groupby(["file", "set", "from"], sort=False).ngroup()
    return Observations(
        kind,
        ends.station,
        ends.target,
        table["value"].to_numpy(),
        np.ones(len(table)),
        back=ends.back,
        orientation=orientation.to_numpy(),
        group=group,
        rise=np.where(np.isin(kind, _WITH_HEIGHTS), rise, 0),
        correlation=merged.correlation,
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


def _readers_notes(sources: Sequence[tuple[str, Survey]]) -> list[str]:
    return [
        located(cause, line, file)
        for file, survey in sources
        for line, cause in survey.notes
    ]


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


def _sight_lengths(table: pd.DataFrame, network: Network, config: Config) -> Array:
    coordinates = network.coordinates
    # Only these two settings need the length of an angle's sight, and so every point.
    if "centring" in config.precision or config.corrections.curvature:
        coordinates = approximate(network.observations, coordinates)
    return sight_lengths(table, network.observations, coordinates)
