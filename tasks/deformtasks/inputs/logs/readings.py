"""A log's readings, reduced to what tells them apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from deformcore.network import POSITIONS, Array, Kind
from deformtasks.readers.hashing import hashed, mixed
from deformtasks.readers.survey import Survey


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings as parallel arrays, with one entry for each reading.

    Attributes
    ----------
    file, row
        The number of its file among the logs, and its position in that file's table.
    time
        When it was measured, in seconds since 1970.
    station
        A hash of its station. It is 0 for all observed coordinates.
    pointing
        A hash of its station, its target and its face.
    key
        A hash of its pointing, its kind and its time. A correction keeps the key.
    value
        A hash of its kind and its value.
    content
        A hash of all that its line says. A copy has the same content.
    """

    file: Array
    row: Array
    time: Array
    station: Array
    pointing: Array
    key: Array
    value: Array
    content: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, chosen: Array | slice) -> Readings:
        return Readings(*(getattr(self, field.name)[chosen] for field in fields(self)))


def readings_of(survey: Survey, file: int) -> Readings:
    """Reduce a log to its readings, in the file's order. `file` is its number."""
    table = survey.observations
    kind = table["kind"].to_numpy()
    line = pd.factorize(table["line"])[0]
    past_the_nadir = (kind == Kind.ZENITH) & (table["value"].to_numpy() > np.pi)
    second_face = np.isin(line, line[past_the_nadir]) | table["second_face"].to_numpy()
    pointing = mixed(hashed(table, "from", "to", "back"), second_face)

    # An instrument's labels of sets and turning points are local to one file, so they
    # are not hashed.
    own = (
        {"line", "set", "from_turn", "to_turn"} if survey.from_instrument else {"line"}
    )
    cells = hashed(table, *(name for name in table.columns if name not in own))
    of_lines = np.zeros(line.max() + 1, np.uint64)
    np.add.at(of_lines, line, cells)
    return Readings(
        file=np.full(len(table), file),
        row=np.arange(len(table)),
        time=table["time"].to_numpy(),
        station=np.where(np.isin(kind, POSITIONS), np.uint64(0), hashed(table, "from")),
        pointing=pointing,
        key=mixed(pointing, hashed(table, "kind", "time")),
        value=hashed(table, "kind", "value"),
        content=mixed(of_lines[line], cells),
    )


def joined(parts: Sequence[Readings]) -> Readings:
    """Concatenate readings."""
    names = [field.name for field in fields(Readings)]
    columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in names
    )
    return Readings(*columns)


def among(hashes: Array, others: Array) -> Array:
    """Like `np.isin`, but faster because it does not sort."""
    return pd.Series(hashes).isin(others).to_numpy(copy=True)
