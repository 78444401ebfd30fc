"""The input of an adjustment: points and observations, in metres and radians."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deformcore.printing import Columns, Printed, by_axis

Array = NDArray[Any]


class Kind(IntEnum):
    """The types of observation. Lengths are in metres and angles in radians.

    A GNSS vector or an observed position is one observation for each component.

    Attributes
    ----------
    HEIGHT_DIFFERENCE
        The height of the target minus that of the station.
    DISTANCE
        The horizontal distance.
    SLOPE_DISTANCE
        The distance in space, from the instrument to the target.
    DIRECTION
        A clockwise reading of the horizontal circle, whose zero is unknown.
    ANGLE
        The clockwise angle at the station, from the point `back` to the target.
    AZIMUTH
        The clockwise angle from north to the target.
    ZENITH
        The angle from the zenith down to the target.
    VECTOR_EAST, VECTOR_NORTH, VECTOR_HEIGHT
        One coordinate of the target minus the same coordinate of the station.
    EAST, NORTH, HEIGHT
        One coordinate of a point, observed directly.

    Examples
    --------
    >>> Kind(3).name
    'DIRECTION'
    """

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
    """A network cannot be adjusted, or two epochs cannot be compared.

    Parameters
    ----------
    message : str
        What is wrong, and what to do about it.
    rows : sequence of int
        The indices of the observations that may have caused the error, if any.

    Attributes
    ----------
    rows : tuple of int
        The same indices.

    Examples
    --------
    >>> from deformcore import adjust, simulate_network
    >>> network = simulate_network(points=8, reference=4)
    >>> network.observations.sigma[5] = 0
    >>> try:
    ...     adjust(network)
    ... except NetworkError as error:
    ...     print(error, error.rows)
    every observation needs a value and a positive sigma (5,)
    """

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = tuple(rows)


def _unset() -> Array:
    """The empty array that stands for an argument that was not given."""
    return np.empty(0)


def _store_as_array(
    record: object, name: str, dtype: type, default: Any = None
) -> None:
    """Convert a field of a frozen dataclass to an array, using `default` if unset."""
    given = np.asarray(getattr(record, name))
    value = default if given.size == 0 and default is not None else given
    object.__setattr__(record, name, np.asarray(value, dtype=dtype))


@dataclass(frozen=True, eq=False)
class Observations:
    """The observations of one epoch, as arrays with one entry for each observation.

    Points are given by their indices in the network. Lists are converted to arrays.

    Parameters
    ----------
    kind : array of Kind
        The type of each observation.
    station, target : array of int
        The points at the two ends. An observed position names its point as both.
    value : array of float
        The observed values, in metres or radians.
    sigma : array of float
        The stated standard deviations, in the unit of `value`.
    back : array of int, optional
        The first target of an angle. It is -1, the default, for every other kind.
    orientation : array of int, optional
        Directions with the same label form a set, and share one orientation unknown.
        By default each station has one set.
    group : array of int, optional
        Observations with the same label share a variance component. By default each
        kind is a group.
    rise : array of float, optional
        The target height minus the instrument height, in metres. The default is 0.
    correlation : sparse matrix, shape (observations, observations), optional
        The correlations: a symmetric matrix with a unit diagonal. By default the
        observations are independent.

    Raises
    ------
    ValueError
        If the arrays differ in length.

    Examples
    --------
    >>> sights = Observations(
    ...     kind=[Kind.DIRECTION, Kind.DISTANCE],
    ...     station=[0, 0],
    ...     target=[1, 1],
    ...     value=[1.5708, 100.002],
    ...     sigma=[5e-6, 0.001],
    ... )
    >>> len(sights), sights.of(Kind.DISTANCE).tolist()
    (2, [False, True])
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
            _store_as_array(self, name, np.intp)
        for name in ("value", "sigma"):
            _store_as_array(self, name, float)
        _store_as_array(self, "back", np.intp, np.full(count, -1))
        _store_as_array(self, "orientation", np.intp, self.station)
        _store_as_array(self, "group", np.intp, self.kind)
        _store_as_array(self, "rise", float, np.zeros(count))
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
        """Select some of the observations.

        Parameters
        ----------
        rows : array of int
            The indices of the observations to keep.

        Returns
        -------
        Observations
            Those observations in the order of `rows`, with their correlations.
        """
        correlation = None
        if self.correlation is not None:
            correlation = self.correlation.tocsr()[rows][:, rows]
        arrays = {name: array[rows] for name, array in self._arrays().items()}
        return replace(self, correlation=correlation, **arrays)

    def of(self, *kinds: Kind) -> Array:
        """Find the observations of some kinds.

        Parameters
        ----------
        *kinds : Kind
            The kinds to look for.

        Returns
        -------
        array of bool, shape (observations,)
            True for each observation of one of these kinds.
        """
        wanted = np.zeros(len(Kind), bool)
        wanted[list(kinds)] = True
        return wanted[self.kind]


@dataclass(frozen=True, eq=False, repr=False)
class Network(Printed):
    """The points and the observations of one epoch.

    Parameters
    ----------
    names : sequence of str
        A distinct name for each point. Epochs are matched by these names.
    coordinates : array, shape (points, 3)
        Approximate east, north and height in metres, with NaN where unknown.
    observations : Observations
        What was measured between these points.
    reference : array of bool, shape (points,), optional
        The points that are believed to be stable. By default these are all the points
        that are not auxiliary.
    auxiliary : array of bool, shape (points,), optional
        Points, such as free stations, that are adjusted but never compared. By default
        there are none.
    held : array of bool, shape (points, 3), optional
        The coordinates that are held fixed. By default there are none.
    datum : array of bool, shape (points, 3), optional
        The coordinates over which a free adjustment minimises the trace of the
        cofactors. By default these are the coordinates of the reference points.

    Raises
    ------
    ValueError
        If a name is repeated, or `coordinates` has the wrong shape.

    Examples
    --------
    >>> line = Observations([Kind.HEIGHT_DIFFERENCE], [0], [1], [1.002], [0.001])
    >>> heights = [[np.nan, np.nan, 10.0], [np.nan, np.nan, 11.0]]
    >>> network = Network(["A", "B"], heights, line, reference=[True, False])
    >>> network.datum.tolist()
    [[True, True, True], [False, False, False]]
    """

    names: Sequence[str]
    coordinates: Array
    observations: Observations
    reference: Array = field(default_factory=_unset)
    auxiliary: Array = field(default_factory=_unset)
    held: Array = field(default_factory=_unset)
    datum: Array = field(default_factory=_unset)

    def _summary(self) -> tuple[str, Columns]:
        roles = np.select(
            [self.auxiliary, self.reference], ["auxiliary", "reference"], "object"
        )
        columns = {"point": self.names, "role": roles.tolist()}
        headline = f"Network of {len(self.observations.value)} observations."
        return headline, columns | by_axis("{}", self.coordinates, 3)

    def __post_init__(self) -> None:
        count = len(self.names)
        object.__setattr__(self, "names", tuple(self.names))
        _store_as_array(self, "coordinates", float)
        _store_as_array(self, "auxiliary", bool, np.zeros(count))
        _store_as_array(self, "reference", bool, ~self.auxiliary)
        _store_as_array(self, "held", bool, np.zeros((count, 3)))
        _store_as_array(
            self, "datum", bool, np.repeat(self.reference[:, None], 3, axis=1)
        )
        if self.coordinates.shape != (count, 3) or len(set(self.names)) != count:
            raise ValueError(
                "every point needs its own name and a row of east, north and height"
            )

    def listing(self, points: Array, most: int = 8) -> str:
        """Name some points for a message.

        Parameters
        ----------
        points : array of int
            The indices of the points.
        most : int
            How many names to spell out. If there are more points than this, the
            auxiliary ones are only counted, unless all of them are auxiliary.

        Returns
        -------
        str
            The names, separated by commas.
        """
        auxiliary = [point for point in points if self.auxiliary[point]]
        if len(points) <= most or len(auxiliary) in (0, len(points)):
            return listing([self.names[point] for point in points], most)
        names = [self.names[point] for point in points if not self.auxiliary[point]]
        return f"{listing(names, most)} and {len(auxiliary)} auxiliary points"


def listing(names: Sequence[str], most: int = 8) -> str:
    """Join at most `most` names for a message, as in "A, B and 3 more"."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def require_choice(option: str, value: object, choices: Sequence[str | None]) -> None:
    """Raise a ValueError that lists the choices, if `value` is not one of them."""
    if value not in choices:
        valid = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{option} must be one of {valid}, not {value!r}")
