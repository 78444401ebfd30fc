"""The first and latest positions, between which displacements are counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .growing import Growing, per_point
from .history import History


@dataclass(eq=False, kw_only=True)
class Ends(Growing):
    """Each coordinate's first, zero and latest epoch, kept when its bin is merged.

    The zero epoch is the first, unless the point has been re-zeroed.

    Attributes
    ----------
    first, zero, latest : array, shape (points, axes)
        The offset in each, in mm, or NaN.
    first_variance, zero_variance, latest_variance : array, shape (points, axes)
        Their variances by the adjustments.
    first_seen, zero_seen, last_seen : array of int, shape (points, axes)
        Their numbers, or -1.
    zero_conditions : array, shape (points, axes, conditions)
        The conditions of the zero epoch, or NaN if it has none.
    latest_conditions : array, shape (points, axes, conditions)
        Likewise, of the latest epoch.
    awaits_zero : array of bool, shape (points,)
        The points that are to be re-zeroed when they are next measured.
    zero_epoch : array of int, shape (points,)
        The number of the epoch in which each point was last re-zeroed, or first seen.
    epochs : array of int, shape (points,)
        How many epochs have measured each point.
    kept_epochs, kept : array, shape (kept,) and (kept, points, axes)
        The zero epochs of the derived quantities, and their offsets.
    """

    first: Array = per_point(np.nan)
    zero: Array = per_point(np.nan)
    latest: Array = per_point(np.nan)
    first_variance: Array = per_point(0.0)
    zero_variance: Array = per_point(0.0)
    latest_variance: Array = per_point(0.0)
    first_seen: Array = per_point(-1)
    zero_seen: Array = per_point(-1)
    last_seen: Array = per_point(-1)
    zero_conditions: Array = per_point(np.nan)
    latest_conditions: Array = per_point(np.nan)
    awaits_zero: Array = per_point(False)
    zero_epoch: Array = per_point(-1)
    epochs: Array = per_point(0)
    kept_epochs: Array
    kept: Array = per_point(np.nan, axis=1)

    @classmethod
    def empty(cls, axes: int, conditions: int) -> Ends:
        """Return an instance with no points."""
        return cls(
            first=np.zeros((0, axes)),
            zero=np.zeros((0, axes)),
            latest=np.zeros((0, axes)),
            first_variance=np.zeros((0, axes)),
            zero_variance=np.zeros((0, axes)),
            latest_variance=np.zeros((0, axes)),
            first_seen=np.zeros((0, axes), int),
            zero_seen=np.zeros((0, axes), int),
            last_seen=np.zeros((0, axes), int),
            zero_conditions=np.zeros((0, axes, conditions)),
            latest_conditions=np.zeros((0, axes, conditions)),
            awaits_zero=np.zeros(0, bool),
            zero_epoch=np.zeros(0, int),
            epochs=np.zeros(0, int),
            kept_epochs=np.zeros(0, int),
            kept=np.zeros((0, 0, axes)),
        )

    def take(
        self, offset: Array, epoch: int, rezeroed: Array, conditions: Array | None
    ) -> None:
        """Record a new epoch's offsets, which are NaN where it has no coordinate.

        `rezeroed` is a mask of points. A coordinate that such a point lacks in this
        epoch counts from its latest value.
        """
        present = np.isfinite(offset)
        fresh = present & (self.first_seen < 0)
        self.first_seen[fresh] = self.last_seen[present] = epoch
        self.first[fresh] = offset[fresh]
        self.latest[present] = offset[present]
        self.latest_conditions[present] = np.nan if conditions is None else conditions
        self.epochs += present.any(axis=1)

        self.awaits_zero |= rezeroed
        restarts = (self.awaits_zero | (self.zero_epoch < 0)) & present.any(axis=1)
        self.awaits_zero &= ~restarts
        self.zero_epoch[restarts] = epoch
        anew = fresh | restarts[:, None]
        self.zero[anew] = self.latest[anew]
        self.zero_variance[anew] = self.latest_variance[anew]
        self.zero_seen[anew] = self.last_seen[anew]
        self.zero_conditions[anew] = self.latest_conditions[anew]

    def shift(self, correction: Array, history: History) -> None:
        """Apply the same correction as `History.shift` applies to the bins."""
        self.first += _at(correction, history.bin_of(self.first_seen))
        self.zero += _at(correction, history.bin_of(self.zero_seen))
        self.latest += _at(correction, history.bin_of(self.last_seen))
        self.kept += correction[history.bin_of(self.kept_epochs)]

    def note_variances(self, history: History) -> None:
        """Copy the variances of the ends that still have a bin of their own."""
        for variance, epochs in (
            (self.first_variance, self.first_seen),
            (self.zero_variance, self.zero_seen),
            (self.latest_variance, self.last_seen),
        ):
            bins = history.bin_of(epochs)
            single = (history.sizes[bins] == 1) & (epochs >= 0)
            variance[single] = _at(history.variance, bins)[single]

    def keep(self, epoch: int) -> None:
        """Keep the latest epoch's offsets permanently. They follow changes of datum."""
        if epoch not in self.kept_epochs:
            offset = np.where(self.last_seen == epoch, self.latest, np.nan)
            self.kept_epochs = np.append(self.kept_epochs, epoch)
            self.kept = np.concatenate([self.kept, offset[None]])

    def kept_at(self, epoch: int) -> Array:
        """Return the offsets of an `epoch` that was kept, with NaN where absent."""
        return self.kept[np.searchsorted(self.kept_epochs, epoch)]


def _at(values: Array, bins: Array) -> Array:
    """Each coordinate's entry of `values`, in the bin that `bins` gives for it."""
    return np.take_along_axis(values, bins[None], axis=0)[0]
