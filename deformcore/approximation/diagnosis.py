"""Starting values for an adjustment, and the diagnosis of mistakes in its input."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deformcore.datum import Datum, free_motions
from deformcore.network import (
    ANGLES,
    HORIZONTAL_ANGLES,
    Array,
    Kind,
    Network,
    NetworkError,
)
from deformcore.observation_models import (
    AXES,
    involved,
    levers,
    misclosures,
    touching,
    wrap,
)

from .coordinates import approximate

GROSS = 5.0  # m: a larger misfit cannot be explained by rough coordinates
_ASKEW = 0.01  # rad: a larger misclosure of an angle starts the diagnosis


@dataclass(frozen=True, eq=False)
class StartingNetwork:
    """A network from which Gauss-Newton can start.

    Attributes
    ----------
    network : Network
        The network with approximate coordinates, and with any direction that was read
        in face II turned by half a circle.
    usable : array of bool, shape (observations,)
        The observations whose points all have approximate coordinates.
    gross : array of bool, shape (observations,)
        The observations that contradict those coordinates by more than `GROSS`.
    notes : tuple of str
        Sentences that say what was left out or corrected.
    """

    network: Network
    usable: Array
    gross: Array
    notes: tuple[str, ...]


class Swaps(NamedTuple):
    """The points that were not found where they are listed.

    Attributes
    ----------
    swapped : array of bool, shape (points, 3)
        All coordinates of the points that were measured at each other's listed places.
    notes : list of str
        A sentence on each such pair, and on other points that are far off.
    """

    swapped: Array
    notes: list[str]


def _misfit(network: Network) -> Array:
    """Each observation's absolute misclosure, as a length in metres at its target."""
    observations = network.observations
    misclosure = misclosures(observations, network.coordinates)
    return np.abs(misclosure) * levers(observations, network.coordinates)


def _completed(network: Network) -> Network:
    return replace(
        network, coordinates=approximate(network.observations, network.coordinates)
    )


def _with_values(network: Network, value: Array) -> Network:
    return replace(network, observations=replace(network.observations, value=value))


def _mirrored(listed: Network) -> Network:
    """Swap the listed east and north, and then compute the missing coordinates."""
    return _completed(replace(listed, coordinates=listed.coordinates[:, [1, 0, 2]]))


def starting_point(listed: Network) -> StartingNetwork:
    """Compute missing coordinates, and correct what would prevent convergence.

    The listed coordinates may be rough, wrong or missing. Raises NetworkError if a held
    point has no coordinates, two points of a sight are listed at one position, east and
    north look swapped, or the angles seem to be in another unit.
    """
    observations = listed.observations
    active = involved(observations, len(listed.names))
    _refuse_held_without_coordinates(listed, active)
    _refuse_shared_positions(listed)
    network = _completed(listed)
    misclosure = misclosures(observations, network.coordinates)
    tolerance = np.where(observations.of(*ANGLES), _ASKEW, 1.0)
    if (np.abs(misclosure) < tolerance).all():
        return StartingNetwork(
            network=network,
            usable=np.ones(len(observations), bool),
            gross=np.zeros(len(observations), bool),
            notes=(),
        )

    _refuse_misread_angles(listed, network)
    _refuse_swapped_vectors(listed, network)
    notes = []
    half_turn_off = np.abs(wrap(misclosure - np.pi)) < 0.05
    face_two = observations.of(Kind.DIRECTION) & half_turn_off
    if face_two.any():
        turned = np.where(face_two, observations.value - np.pi, observations.value)
        network = _completed(_with_values(listed, turned))
        notes.append(_face_two_note(listed, face_two))
    if (_misfit(network) > GROSS).any():
        network = _repaired(network)

    missing = active & np.isnan(network.coordinates)
    if missing.any():
        named = listed.listing(np.flatnonzero(missing.any(axis=1)))
        notes.append(
            f"The observations do not determine {named}, or do not connect them to "
            "the rest: left out. Add a sight, or give approximate coordinates."
        )
    return StartingNetwork(
        network=network,
        usable=~touching(observations, missing),
        gross=_misfit(network) > GROSS,
        notes=tuple(notes),
    )


def _face_two_note(network: Network, face_two: Array) -> str:
    observations, names = network.observations, network.names
    sights = ", ".join(
        f"{names[observations.station[row]]} to {names[observations.target[row]]}"
        for row in np.flatnonzero(face_two)[:5]
    )
    return f"Read as face II, half a turn from the rest of their sets: {sights}."


def _refuse_held_without_coordinates(network: Network, active: Array) -> None:
    lacking = (network.held & active & np.isnan(network.coordinates)).any(axis=1)
    if lacking.any():
        named = network.listing(np.flatnonzero(lacking))
        raise NetworkError(f"{named} cannot be held fixed without coordinates")


def _refuse_shared_positions(network: Network) -> None:
    observations = network.observations
    delta = (
        network.coordinates[observations.target]
        - network.coordinates[observations.station]
    )
    same = ((delta == 0) | ~AXES[observations.kind]).all(axis=1)
    rows = np.flatnonzero(
        same & observations.of(*ANGLES, Kind.DISTANCE, Kind.SLOPE_DISTANCE)
    )
    if len(rows):
        ends = np.array([observations.station[rows[0]], observations.target[rows[0]]])
        raise NetworkError(
            f"points {network.listing(ends)} are listed at the same position, but one "
            "is sighted from the other. Correct their coordinates, or give one mark "
            "one name",
            rows.tolist(),
        )


def _angle_misfit(network: Network, rows: Array) -> float:
    """The 80th percentile of the masked angles' absolute misclosures, in radians."""
    misclosure = np.abs(misclosures(network.observations, network.coordinates))[rows]
    misclosure = misclosure[np.isfinite(misclosure)]
    if not len(misclosure):
        return 0.0
    return float(np.quantile(misclosure, 0.8, method="higher"))


def _refuse_misread_angles(listed: Network, completed: Network) -> None:
    """Raise if the angles fit far better with the axes swapped, or in another unit."""
    observations = listed.observations
    angular = observations.of(*ANGLES)
    horizontal = observations.of(*HORIZONTAL_ANGLES)
    misfit = _angle_misfit(completed, angular)
    horizontal_misfit = _angle_misfit(completed, horizontal)
    if max(misfit, horizontal_misfit) <= _ASKEW:
        return
    if _angle_misfit(_mirrored(listed), horizontal) < 0.2 * horizontal_misfit:
        raise NetworkError(
            "east and north look swapped in the listed coordinates: the angles fit "
            "their mirror image. Swap the two columns, or check that the angles run "
            "clockwise"
        )
    corrections = {"gon read as degrees": 0.9, "degrees read as gon": 1 / 0.9}
    for mistake, factor in corrections.items():
        corrected = np.where(angular, factor, 1.0) * observations.value
        other = _completed(_with_values(listed, corrected))
        if _angle_misfit(other, angular) < 0.3 * misfit:
            raise NetworkError(
                f"the angles look like {mistake}. Is input.angle_unit right?",
                np.flatnonzero(angular)[:1].tolist(),
            )


def _refuse_swapped_vectors(listed: Network, completed: Network) -> None:
    """Raise if the vectors and positions fit far better with the axes swapped."""
    rows = listed.observations.of(
        Kind.VECTOR_EAST, Kind.VECTOR_NORTH, Kind.EAST, Kind.NORTH
    )
    if not rows.any():
        return

    def mean_misfit(network: Network) -> float:
        return np.nan_to_num(_misfit(network)[rows]).mean()

    misfit = mean_misfit(completed)
    if misfit > GROSS and mean_misfit(_mirrored(listed)) < 0.2 * misfit:
        raise NetworkError(
            "east and north look swapped, here or in the listed coordinates. "
            "Swap the two columns"
        )


def _contradicted_share(network: Network) -> Array:
    """For each coordinate, the share of its observations with a gross misfit."""
    observations = network.observations
    count = len(network.names)
    gross = _misfit(network) > GROSS
    ends = np.concatenate(
        [observations.station, observations.target, observations.back]
    )
    ends %= count + 1  # the extra bin is for back = -1

    def at_each_point(rows: Array) -> Array:
        return np.bincount(ends, np.tile(rows, 3), count + 1)[:count]

    share = np.zeros((count, 3))
    for axis in range(3):
        reads = AXES[observations.kind, axis]
        total = np.maximum(at_each_point(reads), 1)
        share[:, axis] = at_each_point(gross & reads) / total
    return share


def _repaired(network: Network) -> Network:
    """Recompute the coordinates that their own observations contradict."""
    share = _contradicted_share(network)
    best = network
    for least in (0.7, 0.4, 0.0):
        doubted = (share > least) & ~network.held
        trusted = np.where(doubted, np.nan, network.coordinates)
        fresh = approximate(network.observations, trusted)
        candidate = replace(
            network, coordinates=np.where(np.isnan(fresh), network.coordinates, fresh)
        )
        if (_misfit(candidate) > GROSS).sum() < (_misfit(best) > GROSS).sum():
            best = candidate
    return best


def swapped_names(network: Network, listed: Array, adjusted: Array) -> Swaps:
    """Find swapped names, and other points measured far from their listed places.

    `listed` and `adjusted` are in metres, shaped (points, 3), with NaN where unknown.
    The adjusted coordinates are first fitted robustly onto the listed ones. Auxiliary
    points are not checked.
    """
    known = np.isfinite(listed + adjusted) & ~network.auxiliary[:, None]
    swapped = np.zeros_like(known)
    if not known.any() or np.abs(adjusted - listed)[known].max() < 0.2:
        return Swaps(swapped, [])
    active = np.isfinite(adjusted)
    motions = free_motions(network.observations, active)
    datum = Datum.of(motions, adjusted, known, network.held & active)
    linear, shift = datum.fit_robustly(adjusted, listed, known)
    adjusted = np.nan_to_num(adjusted) @ linear.T + shift

    gap = np.linalg.norm(np.where(known, adjusted - listed, 0.0), axis=1)
    usual = 4 * np.median(gap[known.any(axis=1)])
    far = np.flatnonzero(gap > max(0.2, usual))[:200]

    def found_at(point: int, others: Array) -> Array:
        """Whether `point` is much nearer to the others' listed places than its own."""
        both = known[point] & known[others]
        offsets = np.where(both, adjusted[point] - listed[others], 0)
        return np.linalg.norm(offsets, axis=1) < 0.2 * gap[point]

    notes = []
    for first in far:
        same_axes = (known[far] == known[first]).all(axis=1)
        for second in far[(far > first) & found_at(first, far) & same_axes]:
            if found_at(second, np.array([first]))[0]:
                swapped[[first, second]] = True
                notes.append(
                    f"The names {network.names[first]} and {network.names[second]} "
                    "look swapped: each was measured at the other's place. Both are "
                    "left out until the file is corrected."
                )
    strayed = (gap > np.clip(usual, 1.0, GROSS)) & ~swapped.any(axis=1)
    for point in np.flatnonzero(strayed)[:8]:
        notes.append(
            f"Point {network.names[point]} is {gap[point]:.1f} m from where it is "
            "listed or was first measured. If the name was reused for another mark, "
            "rename it."
        )
    return Swaps(swapped, notes)
