"""Observations from a sheet, read one column and one kind at a time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from deformcore.network import Array, Kind
from deformtasks.readers.survey import Correlation


@dataclass(frozen=True, eq=False)
class Batch:
    """Observations of one kind and one unit.

    Attributes
    ----------
    kind : Kind
        What they measure.
    rows : array of int
        The position in the sheet of the row that each comes from.
    value, sigma : array of float
        In metres or radians, with NaN where the sheet gives none.
    unit : str
        The unit in which to publish them: `m`, `gon` or `deg`.
    geocentric : bool
        Whether they are components of geocentric vectors, rotated to the site's axes.
    """

    kind: Kind
    rows: Array
    value: Array
    sigma: Array
    unit: str = "m"
    geocentric: bool = False


@dataclass
class Batches:
    """All the observations that have been read from a sheet.

    They are numbered in the order in which they are added, and `correlations` refers to
    them by those numbers.
    """

    members: list[Batch] = field(default_factory=list)
    correlations: list[Correlation] = field(default_factory=list)
    size: int = 0

    def add(self, batch: Batch) -> Array:
        """Append a batch, and return the numbers of its observations."""
        first = self.size
        self.members.append(batch)
        self.size += len(batch.rows)
        return np.arange(first, self.size)

    def rows(self) -> Array:
        """Give the sheet's row of every observation, in the order of their numbers."""
        return np.concatenate([batch.rows for batch in self.members])

    def columns(self) -> dict[str, Array]:
        """Give the other columns of the batches, in the same order."""
        sizes = [len(batch.rows) for batch in self.members]
        units = np.array([batch.unit for batch in self.members], object)
        return {
            "kind": np.repeat([batch.kind for batch in self.members], sizes),
            "value": np.concatenate([batch.value for batch in self.members]),
            "sigma": np.concatenate([batch.sigma for batch in self.members]),
            "unit": np.repeat(units, sizes),
            "geocentric": np.repeat([b.geocentric for b in self.members], sizes),
        }
