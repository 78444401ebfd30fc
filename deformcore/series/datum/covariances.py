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
    """The latest epoch's covariance: the cofactors of `placed` times `factor`."""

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
        """Multiply the covariance by a matrix that is 0 outside a few rows.

        The mask `coordinates` (points, axes) selects those rows, and `values` (those
        rows, columns) holds them. Returns (points, axes, columns).
        """
        unknowns = self.placed.unknowns
        values = values[self.free[coordinates]]
        product = self.placed.solution.times(unknowns[coordinates & self.free], values)
        return self.factor * MM**2 * product[unknowns] * self.free[:, :, None]


@dataclass(frozen=True, eq=False)
class OwnCovariance:
    """A block-diagonal covariance, for errors that are independent between points."""

    blocks: Array
    free: Array

    def times(self, coordinates: Array, values: Array) -> Array:
        """Multiply by a matrix, as `EpochCovariance.times` does."""
        spread = np.zeros((*self.free.shape, values.shape[1]))
        spread[coordinates] = values
        free = self.free[:, :, None]
        return free * (self.blocks @ (free * spread))


@dataclass(eq=False)
class BaselineCovariance(Growing):
    """The part of the first epoch's covariance that a change of datum needs.

    It is scaled to a variance factor of 1.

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
        """Return an instance with no points."""
        no_mask = np.zeros((0, axes), bool)
        return cls(no_mask, np.zeros((0, axes, axes)), no_mask, np.zeros((0, axes, 0)))

    @classmethod
    def of(
        cls, epoch: EpochCovariance, reference: Array, watched: Array
    ) -> BaselineCovariance:
        """Keep the columns of the reference and watched points, if not too many."""
        for points in (reference | watched, reference, np.zeros_like(reference)):
            kept = epoch.free & points[:, None]
            if kept.sum() * kept.size <= _MOST_KEPT:
                break
        columns = epoch.times(kept, np.eye(kept.sum()))
        return cls(epoch.free, epoch.blocks, kept, columns)

    def covers(self, coordinates: Array) -> bool:
        """Return whether the columns of all these coordinates were kept."""
        return bool(self.kept[coordinates & self.free].all())

    def times(self, coordinates: Array, values: Array) -> Array:
        """Multiply by a matrix, as `EpochCovariance.times` does."""
        return (
            self.columns[:, :, coordinates[self.kept]] @ values[self.kept[coordinates]]
        )


Covariance = EpochCovariance | BaselineCovariance | OwnCovariance
