"""What an adjustment is given: points and observations as arrays, in metres and radians."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Kind(IntEnum):
    """Observation types. A GNSS vector or a position is one observation for each component."""

    HEIGHT_DIFFERENCE = 0
    DISTANCE = 1
    SLOPE_DISTANCE = 2
    DIRECTION = 3
    ANGLE = 4
    AZIMUTH = 5
    ZENITH = 6
    VECTOR_EAST = 7
    VECTOR_NORTH = 8
    VECTOR_HEIGHT = 9
    EAST = 10
    NORTH = 11
    HEIGHT = 12


HORIZONTAL_ANGLES = (Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH)
ANGLES = (*HORIZONTAL_ANGLES, Kind.ZENITH)
LENGTHS = (Kind.DISTANCE, Kind.SLOPE_DISTANCE)
VECTORS = (Kind.VECTOR_EAST, Kind.VECTOR_NORTH, Kind.VECTOR_HEIGHT)
POSITIONS = (Kind.EAST, Kind.NORTH, Kind.HEIGHT)


class NetworkError(ValueError):
    """The network cannot be solved. `rows` are the observations to look at first."""

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = tuple(rows)


def _unset() -> Array:
    return np.empty(0)


def _settle(record: object, name: str, dtype: type, default: Any = None) -> None:
    given = np.asarray(getattr(record, name))
    value = default if given.size == 0 and default is not None else given
    object.__setattr__(record, name, np.asarray(value, dtype=dtype))


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry for each observation in every array. Points are indices into the network.

    `back` is an angle's first target. Directions with one `orientation` label share an
    unknown (default: one for each station). `group` labels the variance component
    (default: the kind). `rise` is target height minus instrument height. `correlation` is
    a sparse symmetric matrix with a unit diagonal. A position names its point as both
    `station` and `target`.
    """

    kind: Array
    station: Array
    target: Array
    value: Array
    sigma: Array
    back: Array = field(default_factory=_unset)
    orientation: Array = field(default_factory=_unset)
    group: Array = field(default_factory=_unset)
    rise: Array = field(default_factory=_unset)
    correlation: Any = None

    def __post_init__(self) -> None:
        count = len(self.kind)
        for name in ("kind", "station", "target"):
            _settle(self, name, np.intp)
        for name in ("value", "sigma"):
            _settle(self, name, float)
        _settle(self, "back", np.intp, np.full(count, -1))
        _settle(self, "orientation", np.intp, self.station)
        _settle(self, "group", np.intp, self.kind)
        _settle(self, "rise", float, np.zeros(count))
        if any(array.shape != (count,) for array in self._arrays().values()):
            raise ValueError("every array needs one entry for each observation")

    def _arrays(self) -> dict[str, Array]:
        return {
            f.name: getattr(self, f.name)
            for f in fields(self)
            if f.name != "correlation"
        }

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Array) -> Observations:
        """The observations at the indices `rows`."""
        correlation = (
            None
            if self.correlation is None
            else self.correlation.tocsr()[rows][:, rows]
        )
        return replace(
            self,
            correlation=correlation,
            **{k: v[rows] for k, v in self._arrays().items()},
        )

    def of(self, *kinds: Kind) -> Array:
        """A mask of the observations of these kinds."""
        wanted = np.zeros(len(Kind), bool)
        wanted[list(kinds)] = True
        return wanted[self.kind]


@dataclass(frozen=True, eq=False)
class Network:
    """One epoch. `coordinates` is (points, 3): east, north and height, approximate, NaN if unknown.

    `reference` marks the points believed stable (default: all but the `auxiliary` ones, which
    are adjusted and never compared). `held` (points, 3) marks fixed coordinates, and `datum`
    those over which the trace is least (default: the reference points').
    """

    names: Sequence[str]
    coordinates: Array
    observations: Observations
    reference: Array = field(default_factory=_unset)
    auxiliary: Array = field(default_factory=_unset)
    held: Array = field(default_factory=_unset)
    datum: Array = field(default_factory=_unset)

    def __post_init__(self) -> None:
        count = len(self.names)
        object.__setattr__(self, "names", tuple(self.names))
        _settle(self, "coordinates", float)
        _settle(self, "auxiliary", bool, np.zeros(count))
        _settle(self, "reference", bool, ~self.auxiliary)
        _settle(self, "held", bool, np.zeros((count, 3)))
        _settle(self, "datum", bool, np.repeat(self.reference[:, None], 3, axis=1))
        if self.coordinates.shape != (count, 3) or len(set(self.names)) != count:
            raise ValueError(
                "every point needs its own name and a row of east, north and height"
            )

    def listing(self, points: Array, most: int = 8) -> str:
        """The names of the points at these indices, for a message. A crowd of auxiliary ones is only counted."""
        spare: Array | list[bool] = (
            self.auxiliary[points]
            if len(points) > most and not self.auxiliary[points].all()
            else []
        )
        named = np.delete(points, np.flatnonzero(spare))
        rest = (
            f" and {len(points) - len(named)} auxiliary points"
            if len(named) < len(points)
            else ""
        )
        return listing([self.names[point] for point in named], most) + rest


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names joined for a message, cut short after `most`."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
