"""The first and latest positions, between which displacements are counted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .growing import Growing, per_point
from .history import History


@dataclass(eq=False, kw_only=True)
class Ends(Growing):
    """Each coordinate's first and latest epoch, kept even after its bin is merged.

    Attributes
    ----------
    first, latest : array, shape (points, axes)
        The offset in each, in mm, or NaN.
    first_variance, latest_variance : array, shape (points, axes)
        Their variances by the adjustments.
    first_seen, last_seen : array of int, shape (points, axes)
        Their numbers, or -1.
    epochs : array of int, shape (points,)
        How many epochs have measured each point.
    kept_epochs, kept : array, shape (kept,) and (kept, points, axes)
        The zero epochs of the derived quantities, and their offsets.
    """

    first: Array = per_point(np.nan)
    latest: Array = per_point(np.nan)
    first_variance: Array = per_point(0.0)
    latest_variance: Array = per_point(0.0)
    first_seen: Array = per_point(-1)
    last_seen: Array = per_point(-1)
    epochs: Array = per_point(0)
    kept_epochs: Array
    kept: Array = per_point(np.nan, axis=1)

    @classmethod
    def empty(cls, axes: int) -> Ends:
        """Return an instance with no points."""
        return cls(
            first=np.zeros((0, axes)),
            latest=np.zeros((0, axes)),
            first_variance=np.zeros((0, axes)),
            latest_variance=np.zeros((0, axes)),
            first_seen=np.zeros((0, axes), int),
            last_seen=np.zeros((0, axes), int),
            epochs=np.zeros(0, int),
            kept_epochs=np.zeros(0, int),
            kept=np.zeros((0, 0, axes)),
        )

    def take(self, offset: Array, epoch: int) -> None:
        """Record a new epoch's offsets, which are NaN where it has no coordinate."""
        present = np.isfinite(offset)
        fresh = present & (self.first_seen < 0)
        self.first_seen[fresh] = self.last_seen[present] = epoch
        self.first[fresh] = offset[fresh]
        self.latest[present] = offset[present]
        self.epochs += present.any(axis=1)

    def shift(self, correction: Array, history: History) -> None:
        """Apply the same correction as `History.shift` applies to the bins."""
        self.first += _at(correction, history.bin_of(self.first_seen))
        self.latest += _at(correction, history.bin_of(self.last_seen))
        self.kept += correction[history.bin_of(self.kept_epochs)]

    def note_variances(self, history: History) -> None:
        """Copy the variances of the ends that still have a bin of their own."""
        for variance, epochs in (
            (self.first_variance, self.first_seen),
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
