"""Covariances of an epoch's coordinates, in mm², before they are put in a datum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array
from deformcore.series.rules import MM
from deformcore.series.state.growing import Growing, per_point
from deformcore.series.state.roster import Placed

_MOST_KEPT = 2_000_000  # cofactors of the baseline


@dataclass(frozen=True, eq=False)
class EpochCovariance:
    """That of the latest epoch, `placed`, with its cofactors times `factor`."""

    placed: Placed
    factor: float

    @property
    def free(self) -> Array:
        """A mask, shaped (points, axes), of the coordinates that it estimates."""
        return self.placed.unknowns >= 0

    @property
    def blocks(self) -> Array:
        """Each point's own block, shaped (points, axes, axes)."""
        return self.factor * self.placed.blocks

    def times(self, coordinates: Array, values: Array) -> Array:
        """Multiply by a matrix that is 0 outside a few rows.

        Parameters
        ----------
        coordinates : array of bool, shape (points, axes)
            The rows that are not 0.
        values : array, shape (those rows, columns)
            What they hold.

        Returns
        -------
        array, shape (points, axes, columns)
            The product.
        """
        unknowns = self.placed.unknowns
        values = values[self.free[coordinates]]
        product = self.placed.solution.times(unknowns[coordinates & self.free], values)
        return self.factor * MM**2 * product[unknowns] * self.free[:, :, None]


@dataclass(frozen=True, eq=False)
class OwnCovariance:
    """Errors that points do not share: their `blocks`, on the `free` coordinates."""

    blocks: Array
    free: Array

    def times(self, coordinates: Array, values: Array) -> Array:
        """Do as `EpochCovariance.times` does with `coordinates` and `values`."""
        spread = np.zeros((*self.free.shape, values.shape[1]))
        spread[coordinates] = values
        free = self.free[:, :, None]
        return free * (self.blocks @ (free * spread))


@dataclass(eq=False)
class BaselineCovariance(Growing):
    """What is kept of the first epoch's, so that it can follow a change of datum.

    It is for a variance of unit weight of 1. The other epochs' is not kept.

    Attributes
    ----------
    free, blocks : array
        As in `EpochCovariance`.
    kept : array of bool, shape (points, axes)
        The reference and the watched points' coordinates, unless there are too many.
    columns : array, shape (points, axes, kept)
        Their covariances with all coordinates.
    """

    free: Array = per_point(False)
    blocks: Array = per_point(0.0)
    kept: Array = per_point(False)
    columns: Array = per_point(0.0)

    @classmethod
    def empty(cls, axes: int) -> BaselineCovariance:
        """Make that of no points, with so many `axes`."""
        no_mask = np.zeros((0, axes), bool)
        return cls(no_mask, np.zeros((0, axes, axes)), no_mask, np.zeros((0, axes, 0)))

    @classmethod
    def of(
        cls, epoch: EpochCovariance, reference: Array, watched: Array
    ) -> BaselineCovariance:
        """Keep what the masked `reference` and `watched` points need of `epoch`."""
        for points in (reference | watched, reference, np.zeros_like(reference)):
            kept = epoch.free & points[:, None]
            if kept.sum() * kept.size <= _MOST_KEPT:
                break
        columns = epoch.times(kept, np.eye(kept.sum()))
        return cls(epoch.free, epoch.blocks, kept, columns)

    def covers(self, coordinates: Array) -> bool:
        """Return whether `times` can be asked for these `coordinates`."""
        return bool(self.kept[coordinates & self.free].all())

    def times(self, coordinates: Array, values: Array) -> Array:
        """Do as `EpochCovariance.times` does with `coordinates` and `values`."""
        return (
            self.columns[:, :, coordinates[self.kept]] @ values[self.kept[coordinates]]
        )


Covariance = EpochCovariance | BaselineCovariance | OwnCovariance
