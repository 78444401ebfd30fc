"""What every reader returns: the raw readings of a file."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from deformcore.network import POSITIONS, VECTORS, Array, Kind
from deformtasks.errors import NoReadings
from deformtasks.text import plain_name

from .axes import geodetic

# The store keeps these two as JSON arrays, so they are read by position.
# A note is a line (None for the whole file) and a sentence about it.
Note = tuple[int | None, str]
# A correlation is the indices of two observations, and their correlation coefficient.
Correlation = tuple[int, int, float]


def _type_of(kind: Kind) -> str:
    if kind in VECTORS:
        return "vector"
    if kind in POSITIONS:
        return "coordinates"
    return kind.name.lower()


# The type that users write and see, indexed by the core's kind.
TYPE_OF_KIND = np.array([_type_of(kind) for kind in Kind])


@dataclass(slots=True)
class Observation:
    """One row of the table of observations, whose columns are these fields.

    Attributes
    ----------
    line : int
        The line of the file, counted from 1.
    kind : int
        A `Kind` of the core.
    station, target : str
        The names of the two ends. Their columns are called `from` and `to`.
    back : str
        The name of an angle's back point.
    value, sigma : float
        In metres or radians, with angles clockwise. NaN if the file gives none.
    unit : str
        The unit in which to publish the value: `m`, `gon` or `deg`.
    group : str
        The variance group, if the file names one.
    set : str
        A label that the directions with one orientation share.
    from_height, to_height : float
        The heights of the instrument and the target above their marks, in metres.
    length : float
        The length of a levelling line, in metres.
    epoch : str
        The epoch's label, if the file names one.
    from_turn, to_turn : int
        Zero for an ordinary point. For a turning point, whose name may repeat, it is
        the line of this visit. For a point that its name does not identify, such as an
        unnamed station, it is minus the line.
    time : float
        When it was measured, in seconds since 1970 in UTC, or NaN.
    second_face : bool
        Whether the file says that it was read in face II. Its value may show that too.
    temperature, pressure, humidity : float
        The weather at that time, in °C, hPa and percent, or NaN.
    weather_applied : bool
        Whether the instrument has corrected the distance for that weather.
    ppm : float
        The correction for the weather that the file gives but has not applied, or NaN.
    prism : float
        The prism's constant that the file gives, in metres, or NaN.
    prism_applied : bool
        Whether the distance includes that constant.
    geocentric : bool
        For a vector, whether it was rotated from geocentric axes to east, north and up
        at the site's latitude and longitude. For a position, whether its three values
        are still X, Y and Z.
    centred : bool
        Whether its sigma includes the error of centring.
    """

    line: int = 0
    kind: int = 0
    station: str = ""
    target: str = ""
    back: str = ""
    value: float = np.nan
    sigma: float = np.nan
    unit: str = "m"
    group: str = ""
    set: str = ""
    from_height: float = 0.0
    to_height: float = 0.0
    length: float = np.nan
    epoch: str = ""
    from_turn: int = 0
    to_turn: int = 0
    time: float = np.nan
    second_face: bool = False
    temperature: float = np.nan
    pressure: float = np.nan
    humidity: float = np.nan
    weather_applied: bool = False
    ppm: float = np.nan
    prism: float = np.nan
    prism_applied: bool = True
    geocentric: bool = False
    centred: bool = False


# The names given to an unnamed station and to an unnamed levelling point.
NO_STATION, NO_NAME = "station", "unnamed"
WEATHER_COLUMNS = ("temperature", "pressure", "humidity")
_NAMES = ("from", "to", "back", "group", "set", "epoch")
# `from` is a keyword, so it cannot be the name of a field.
_RENAMED = {"station": "from", "target": "to"}
_COLUMNS = {_RENAMED.get(each.name, each.name): each for each in fields(Observation)}


@dataclass
class Listed:
    """A point as a file lists it.

    Attributes
    ----------
    coordinates : tuple of float
        East, north and height in metres, with NaN for those that are not given.
    role : str
        `reference`, `object` or `auxiliary`, or empty if the file does not say.
    held : tuple of bool
        Whether the file holds east, north and height fixed.
    datum : tuple of bool
        Whether east, north and height take part in the datum of a free network.
    prism : float
        The constant of its prism in metres, or NaN if it has none of its own.
    """

    coordinates: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    role: str = ""
    held: tuple[bool, bool, bool] = (False, False, False)
    datum: tuple[bool, bool, bool] = (False, False, False)
    prism: float = np.nan


@dataclass
class Survey:
    """All that was read from one file.

    Attributes
    ----------
    observations : pandas.DataFrame
        One row for each observation, with the columns that `Observation` describes.
    correlations : list of Correlation
        Each pair of correlated rows, once.
    points : dict of str to Listed
        The points for which the file gives coordinates or a role.
    from_instrument : bool
        Whether an instrument recorded the file. See `has_raw_names`.
    times : dict of str to datetime
        The time of each label in the `epoch` column, in UTC. The label is empty if
        the file names no epoch.
    notes : list of Note
        Warnings for the user.
    axes : str or None
        The directions of x and y in a .gkf, such as `ne` for north and east.
    variance : str or None
        The variance that a .gkf asks for: `apriori` or `aposteriori`.
    averaging : str
        Which readings are repeats that make one observation: `none`, the two `faces`
        of a sight, or its faces and the `sets` of its set-up. With `sets`, the column
        `set` holds `set-up/set`.
    has_clock : bool
        Whether the rows' times include a time of day.
    has_weather : bool
        Whether the file has columns for the weather, even if they are blank.
    left_out : list of int
        The lines of a log that hold no reading which can be used.
    refusals : list of Note
        Why some of a log's readings are set aside, while the rest are used.
    is_cycle : bool
        Whether these readings were cut from a log, as one cycle or a part of one.
    """

    observations: pd.DataFrame
    correlations: list[Correlation] = field(default_factory=list)
    points: dict[str, Listed] = field(default_factory=dict)
    from_instrument: bool = False
    times: dict[str, dt.datetime] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    axes: str | None = None
    variance: str | None = None
    averaging: Literal["none", "faces", "sets"] = "none"
    has_clock: bool = False
    has_weather: bool = False
    left_out: list[int] = field(default_factory=list)
    refusals: list[Note] = field(default_factory=list)
    is_cycle: bool = False

    @property
    def declares_points(self) -> bool:
        """Whether `points` states roles and coordinates, as a points file does."""
        return self.axes is not None

    @property
    def has_raw_names(self) -> bool:
        """Whether names may have lost leading zeros, or repeat as turning points."""
        return self.from_instrument

    @property
    def coordinates_may_be_stale(self) -> bool:
        """Whether the coordinates in `points` serve only to locate the network."""
        return not self.declares_points

    @property
    def is_geocentric(self) -> bool:
        """Whether its observations are positions that are still X, Y and Z."""
        table = self.observations
        return bool(table["geocentric"].iloc[0] and table["kind"].iloc[0] in POSITIONS)

    def middle(self) -> tuple[float, float] | None:
        """Return the latitude and longitude of the most central geocentric position.

        That is the station with the least total distance to the others, so remote
        stations have little effect. Returns None if the survey is not geocentric.
        """
        if not self.is_geocentric:
            return None
        positions = self.observations["value"].to_numpy().reshape(-1, 3)
        gaps = np.linalg.norm(positions - positions[:, None], axis=2).sum(axis=1)
        return geodetic(positions[gaps.argmin()])


def in_turn(surveys: Sequence[Survey]) -> Survey:
    """Concatenate the surveys that were read from the tables of one file."""
    whole, *others = surveys
    for survey in others:
        size = len(whole.observations)
        tables = [whole.observations, survey.observations]
        whole = replace(
            whole,
            observations=pd.concat(tables, ignore_index=True),
            correlations=whole.correlations
            + [(a + size, b + size, rho) for a, b, rho in survey.correlations],
            points=survey.points | whole.points,
            times=survey.times | whole.times,
            notes=whole.notes + survey.notes,
            has_clock=whole.has_clock or survey.has_clock,
            has_weather=whole.has_weather or survey.has_weather,
            left_out=whole.left_out + survey.left_out,
            refusals=whole.refusals + survey.refusals,
        )
    return whole


def table_from_rows(rows: Sequence[Observation]) -> pd.DataFrame:
    """Make the table of observations from its rows. Raise NoReadings if empty."""
    columns = {
        name: list(map(attrgetter(column.name), rows))
        for name, column in _COLUMNS.items()
    }
    return table_from_columns(columns)


def table_from_columns(columns: Mapping[str, Array | list]) -> pd.DataFrame:
    """Make the table of observations from columns. Raise NoReadings if empty.

    `line` is required. Missing columns take the defaults of `Observation`.
    """
    size = len(columns["line"])
    if size == 0:
        raise NoReadings(
            "the file holds no observations. "
            "Export the measurements, not only the coordinates"
        )
    arrays = {}
    for name, column in _COLUMNS.items():
        if name in columns:
            arrays[name] = pa.array(columns[name], pa.scalar(column.default).type)
        else:
            arrays[name] = pa.repeat(column.default, size)
    for name in _NAMES:
        arrays[name] = _plain_names(arrays[name], columns["line"])
    return pa.table(arrays).to_pandas(use_threads=False)


def _plain_names(names: pa.Array, lines: Array | list) -> pa.Array:
    coded = names.dictionary_encode()
    first_rows = np.unique(coded.indices.to_numpy(), return_index=True)[1]
    plain = [
        plain_name(name, int(lines[row]))
        for name, row in zip(coded.dictionary.to_pylist(), first_rows.tolist())
    ]
    return pa.array(plain, pa.string()).take(coded.indices)


def sight_name(row: Mapping[str, Any]) -> str:
    """Name an observation for a message, as in `direction S1 to P7`."""
    return f"{TYPE_OF_KIND[row['kind']]} {row['from']} to {row['to']}"
