"""What every reader returns."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from deformcore.network import Kind
from deformtasks.errors import InputError

# Values and sigmas are in metres and radians, with angles clockwise; `unit` is the one to publish in.
# A `turn` above 0 says which visit to a turning point this is; below 0, that the point is unknown.
DEFAULTS: dict[str, Any] = {
    "line": 0,
    "kind": 0,
    "from": "",
    "to": "",
    "back": "",
    "value": np.nan,
    "sigma": np.nan,
    "unit": "m",
    "group": "",
    "set": "",
    "from_height": 0.0,
    "to_height": 0.0,
    "length": np.nan,
    "epoch": "",
    "from_turn": 0,
    "to_turn": 0,
}
TYPE_OF_KIND = np.array(
    [kind.name.lower() for kind in Kind][:7] + ["vector"] * 3 + ["coordinates"] * 3
)
Note = tuple[int | None, str]


@dataclass
class Listed:
    """A point as a file lists it. `held` and `datum` are for east, north and height."""

    coordinates: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    role: str = ""
    held: tuple[bool, bool, bool] = (False, False, False)
    datum: tuple[bool, bool, bool] = (False, False, False)


@dataclass
class Survey:
    """One file's observations, with the columns of DEFAULTS.

    `correlations` are (row, row, coefficient), by the table's index. The coordinates in `points`
    are mere hints if an instrument recorded them. `times` go by the `epoch` column, whose label
    is empty if the file names no epoch. `axes` and `variance` are a .gkf's own.
    """

    observations: pd.DataFrame
    correlations: list[tuple[int, int, float]] = field(default_factory=list)
    points: dict[str, Listed] = field(default_factory=dict)
    from_instrument: bool = False
    times: dict[str, dt.datetime] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    axes: str | None = None
    variance: str | None = None


def table(rows: list[dict[str, Any]] | dict[str, Any]) -> pd.DataFrame:
    """The observation table from rows or from columns, with what they leave out at its default."""
    if isinstance(rows, list):
        present = set().union(*rows)
        rows = {
            name: [row.get(name, default) for row in rows]
            for name, default in DEFAULTS.items()
            if name in present
        }
    if not len(rows.get("line", ())):
        raise InputError(
            "the file holds no observations. Export the measurements, not only the coordinates"
        )
    size = len(rows["line"])

    def column(name: str, default: Any) -> pa.Array:
        kind = pa.scalar(default).type
        return pa.array(rows[name], kind) if name in rows else pa.repeat(default, size)

    return pa.table(
        {name: column(name, default) for name, default in DEFAULTS.items()}
    ).to_pandas(use_threads=False)


def refuse_impossible(frame: pd.DataFrame, planned: bool = False) -> None:
    """The checks that hold whatever the format."""
    kind, value, sigma = (frame[name].to_numpy() for name in ("kind", "value", "sigma"))
    station, target, back = (frame[name] for name in ("from", "to", "back"))
    sight, angle = kind < Kind.EAST, kind == Kind.ANGLE
    itself = (station == target) & (frame["from_turn"] == frame["to_turn"])
    faults = [
        (
            (station == "") | (target == ""),
            "{type} lacks the name of a point. Fill it in",
        ),
        (
            angle & (back == ""),
            "the angle at {from} has no back point. Fill in the column back",
        ),
        (sight & itself, "{type} from {from} to itself. Correct one of the names"),
        (
            angle & ((back == station) | (back == target)),
            "the angle at {from} names {back} twice. Correct one",
        ),
        (
            sigma <= 0,
            "the sigma of {type} {from} to {to} is zero or negative. Give its precision, or leave it empty",
        ),
        (
            (sigma < 1e-13) | (sigma > 1e6),
            "the sigma of {type} {from} to {to} is out of all range. Correct it",
        ),
        (
            frame["length"] < 0,
            "the length of the line {from} to {to} is negative. Correct it",
        ),
        (
            ~np.isfinite(value) & (not planned),
            "{type} {from} to {to} has no value. Fill it in, or remove the line",
        ),
        (
            np.isin(kind, (Kind.DISTANCE, Kind.SLOPE_DISTANCE)) & (value <= 0),
            "{type} {from} to {to} is zero or negative. Correct it, or remove the line",
        ),
        (
            (kind == Kind.ZENITH) & (value < 0),
            "the zenith angle {from} to {to} is negative. Is it an elevation angle? Convert it",
        ),
    ]
    for wrong, cause in faults:
        if wrong.any():
            row = frame[np.asarray(wrong)].iloc[0]
            raise InputError(
                cause.format(type=TYPE_OF_KIND[row["kind"]], **row), int(row["line"])
            )
