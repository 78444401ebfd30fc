"""A sound starting point for an adjustment, and the diagnosis of what stands in its way."""

from __future__ import annotations

from dataclasses import dataclass, replace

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

GROSS = 5.0  # m: a larger misfit is more than rough coordinates explain
_ASKEW = 0.01  # rad: angles that fit worse are worth a diagnosis


@dataclass(frozen=True, eq=False)
class Start:
    """A network with approximate coordinates. `usable` rows have them; `gross` rows contradict them."""

    network: Network
    usable: Array
    gross: Array
    notes: tuple[str, ...]


def _misfit(network: Network) -> Array:
    """Each observation's misclosure in metres at its target."""
    observations = network.observations
    return np.abs(misclosures(observations, network.coordinates)) * levers(
        observations, network.coordinates
    )


def _completed(network: Network) -> Network:
    return replace(
        network, coordinates=approximate(network.observations, network.coordinates)
    )


def _with_values(network: Network, value: Array) -> Network:
    return replace(network, observations=replace(network.observations, value=value))


def starting_point(listed: Network) -> Start:
    """Complete the coordinates, and put right what would keep Gauss-Newton from converging."""
    observations = listed.observations
    active = involved(observations, len(listed.names))
    if (
        unknown := (listed.held & active & np.isnan(listed.coordinates)).any(axis=1)
    ).any():
        raise NetworkError(
            f"{listed.listing(np.flatnonzero(unknown))} cannot be held fixed without coordinates"
        )
    _refuse_shared_positions(listed)
    network, notes = _completed(listed), []
    misclosure = misclosures(observations, network.coordinates)
    if (np.abs(misclosure) < np.where(observations.of(*ANGLES), _ASKEW, 1.0)).all():
        return Start(
            network,
            np.ones(len(observations), bool),
            np.zeros(len(observations), bool),
            (),
        )
    _refuse_wrong_conventions(listed, network)
    face_two = observations.of(Kind.DIRECTION) & (
        np.abs(wrap(misclosure - np.pi)) < 0.05
    )
    if face_two.any():
        network = _completed(
            _with_values(listed, observations.value - np.pi * face_two)
        )
        ends = zip(observations.station[face_two][:5], observations.target[face_two])
        sights = ", ".join(f"{listed.names[a]} to {listed.names[b]}" for a, b in ends)
        notes.append(
            f"Read as face II, half a turn from the rest of their sets: {sights}."
        )
    if (_misfit(network) > GROSS).any():
        network = _repaired(network)

    missing = active & np.isnan(network.coordinates)
    if missing.any():
        notes.append(
            f"The observations do not determine {listed.listing(np.flatnonzero(missing.any(axis=1)))}, or do not "
            "connect them to the rest: left out. Add a sight, or give approximate coordinates."
        )
    return Start(
        network,
        ~touching(observations, missing),
        _misfit(network) > GROSS,
        tuple(notes),
    )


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
            f"points {network.listing(ends)} are listed at the same position, but one is sighted from the other. "
            "Correct their coordinates, or give one mark one name",
            rows.tolist(),
        )


def _refuse_wrong_conventions(listed: Network, network: Network) -> None:
    """Stop if the angles fit far better with the axes swapped, or in another unit."""
    observations = listed.observations
    angular = observations.of(*ANGLES)

    def angle_misfit(candidate: Network, kinds: Array) -> float:
        misclosure = np.abs(misclosures(candidate.observations, candidate.coordinates))[
            kinds
        ]
        misclosure = misclosure[np.isfinite(misclosure)]
        return (
            float(np.quantile(misclosure, 0.8, method="higher"))
            if len(misclosure)
            else 0.0
        )

    horizontal = observations.of(*HORIZONTAL_ANGLES)
    if max(angle_misfit(network, angular), angle_misfit(network, horizontal)) > _ASKEW:
        mirrored = _completed(
            replace(listed, coordinates=listed.coordinates[:, [1, 0, 2]])
        )
        if angle_misfit(mirrored, horizontal) < 0.2 * angle_misfit(network, horizontal):
            raise NetworkError(
                "east and north look swapped in the listed coordinates: the angles fit their mirror image. "
                "Swap the two columns, or check that the angles run clockwise"
            )
        for factor, mistake in (
            (0.9, "gon read as degrees"),
            (1 / 0.9, "degrees read as gon"),
        ):
            other = _completed(
                _with_values(
                    listed, np.where(angular, factor, 1.0) * observations.value
                )
            )
            if angle_misfit(other, angular) < 0.3 * angle_misfit(network, angular):
                raise NetworkError(
                    f"the angles look like {mistake}. Is input.angle_unit right?",
                    np.flatnonzero(angular)[:1].tolist(),
                )
    vectors = observations.of(
        Kind.VECTOR_EAST, Kind.VECTOR_NORTH, Kind.EAST, Kind.NORTH
    )
    if (
        vectors.any()
        and (misfit := np.nan_to_num(_misfit(network)[vectors]).mean()) > GROSS
    ):
        mirrored = _completed(
            replace(listed, coordinates=listed.coordinates[:, [1, 0, 2]])
        )
        if np.nan_to_num(_misfit(mirrored)[vectors]).mean() < 0.2 * misfit:
            raise NetworkError(
                "east and north look swapped, here or in the listed coordinates. Swap the two columns"
            )


def _repaired(network: Network) -> Network:
    """Compute anew the points that most of their own observations contradict."""
    observations, count = network.observations, len(network.names)
    best, gross = network, _misfit(network) > GROSS
    ends = np.concatenate(
        [observations.station, observations.target, observations.back]
    ) % (count + 1)
    share = np.zeros((count, 3))
    for axis in range(3):
        reads = AXES[observations.kind, axis]
        totals = [
            np.bincount(ends, np.tile(rows, 3), count + 1)[:count]
            for rows in (gross & reads, reads)
        ]
        share[:, axis] = totals[0] / np.maximum(totals[1], 1)
    for least in (0.7, 0.4, 0.0):
        doubted = (share > least) & ~network.held
        fresh = approximate(
            observations, np.where(doubted, np.nan, network.coordinates)
        )
        candidate = replace(
            network, coordinates=np.where(np.isnan(fresh), network.coordinates, fresh)
        )
        if (_misfit(candidate) > GROSS).sum() < (_misfit(best) > GROSS).sum():
            best = candidate
    return best


def swapped_names(
    network: Network, listed: Array, adjusted: Array
) -> tuple[Array, list[str]]:
    """Points that stand at each other's listed places, as a (points, 3) mask, and notes on all far points."""
    known = np.isfinite(listed + adjusted) & ~network.auxiliary[:, None]
    swapped = np.zeros_like(known)
    if not known.any() or np.abs(adjusted - listed)[known].max() < 0.2:
        return swapped, []
    active = np.isfinite(adjusted)
    datum = Datum.of(
        free_motions(network.observations, active),
        adjusted,
        known,
        network.held & active,
    )
    linear, shift = datum.fit_robustly(adjusted, listed, known)
    adjusted = np.nan_to_num(adjusted) @ linear.T + shift

    def gaps(point: int, others: Array) -> Array:
        return np.linalg.norm(
            np.where(known[point] & known[others], adjusted[point] - listed[others], 0),
            axis=1,
        )

    gap = np.linalg.norm(np.where(known, adjusted - listed, 0.0), axis=1)
    usual = 4 * np.median(gap[known.any(axis=1)])
    far = np.flatnonzero(gap > max(0.2, usual))[:200]
    notes = []
    for a in far:
        for b in far[
            (far > a)
            & (gaps(a, far) < 0.2 * gap[a])
            & (known[far] == known[a]).all(axis=1)
        ]:
            if gaps(b, np.array([a]))[0] < 0.2 * gap[b]:
                swapped[[a, b]] = True
                notes.append(
                    f"The names {network.names[a]} and {network.names[b]} look swapped: each was measured at "
                    "the other's place. Both are left out until the file is corrected."
                )
    notes += [
        f"Point {network.names[point]} is {gap[point]:.1f} m from where it is listed or was first measured. "
        "If the name was reused for another mark, rename it."
        for point in np.flatnonzero(
            (gap > np.clip(usual, 1.0, GROSS)) & ~swapped.any(axis=1)
        )[:8]
    ]
    return swapped, notes
