"""A series of any length in a bounded number of slots.

The first epoch and the latest ones have a slot each. Older epochs are merged into
means, over spans that grow with their age. Everything else about a series is worked out
from these slots, so a change of datum or of noise reaches back without reading any old
epoch, and one more epoch costs the same after ten years as after two months.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from deformcore.network import Array

from .growing import Growing, per_point
from .roster import Placed
from .rules import Visit

SLOTS = 40
_SINGLES = 14  # the latest epochs, which are never merged

_BY_SLOT = (
    "first_epoch",
    "last_epoch",
    "start",
    "end",
    "footing",
    "explained",
    "factor",
    "amounts",
    "offset",
    "covariance",
    "plain",
    "count",
    "terms",
    "responses",
    "testable",
    "anchoring",
    "spoilt",
)


class Footing(IntEnum):
    """How well a slot stands in the datum."""

    FIRM = 0
    DOUBTFUL = 1  # the reference points disagree, or it is unclear which of them held
    BLIND = 2  # too few of them were measured


@dataclass(eq=False)
class History(Growing):
    """The slots, oldest first.

    Attributes
    ----------
    first_epoch, last_epoch, start, end : array, shape (slots,)
        The numbers and the times of each slot's first and last epoch.
    footing : array of Footing, shape (slots,)
        How well it stands in the datum.
    explained : array of bool, shape (slots,)
        Whether its conditions are known.
    factor : array, shape (slots,)
        The variance of unit weight that is in `covariance`.
    amounts : array, shape (slots, errors)
        How much of each shared error has been taken out of `offset`.
    offset : array, shape (slots, points, axes)
        The mean position in the datum, in mm from the origin. It is 0 where absent.
    covariance : array, shape (slots, points, axes, axes)
        Its covariance by the adjustments, in mm².
    plain : array, shape (slots, points, axes, axes)
        What that would be if no shared error were taken out.
    count : array, shape (slots, points, axes)
        How many epochs it is worth. It is 0 where the coordinate is absent.
    terms : array, shape (slots, points, axes, 1 + conditions)
        The mean time and the mean conditions of those epochs.
    responses : array, shape (slots, points, axes, errors)
        The mean displacement for one unit of each shared error.
    testable : array of bool, shape (slots, points)
        Whether the position may decide a verdict.
    anchoring : array of bool, shape (slots, points)
        Whether it may count towards the point's place in the datum.
    spoilt : array of bool, shape (slots, points)
        Whether the latest tests took it for an outlier.
    leak : array, shape (points, axes, axes)
        What taking the shared errors out adds to one epoch's covariance, for a
        variance of unit weight of 1.
    doubted : array of bool, shape (points,)
        Whether they took the point's first epoch for one.
    within : array, shape (points, axes, conditions, conditions + 1)
        The normal equations for the conditions, from the differences that merging gave
        up. The last column is the right-hand side.
    first, latest : array, shape (points, axes)
        The offset in each coordinate's first and latest epoch, or NaN.
    first_variance, latest_variance : array, shape (points, axes)
        Their variances by the adjustments.
    first_seen, last_seen : array of int, shape (points, axes)
        The numbers of those epochs, or -1.
    kept_epochs, kept : array, shape (kept,) and (kept, points, axes)
        Other epochs whose own offsets are needed after they have been merged.
    """

    first_epoch: Array
    last_epoch: Array
    start: Array
    end: Array
    footing: Array
    explained: Array
    factor: Array
    amounts: Array
    kept_epochs: Array
    offset: Array = per_point(0.0, axis=1)
    covariance: Array = per_point(0.0, axis=1)
    plain: Array = per_point(0.0, axis=1)
    count: Array = per_point(0.0, axis=1)
    terms: Array = per_point(0.0, axis=1)
    responses: Array = per_point(0.0, axis=1)
    testable: Array = per_point(False, axis=1)
    anchoring: Array = per_point(False, axis=1)
    spoilt: Array = per_point(False, axis=1)
    leak: Array = per_point(0.0)
    doubted: Array = per_point(False)
    within: Array = per_point(0.0)
    first: Array = per_point(np.nan)
    latest: Array = per_point(np.nan)
    first_variance: Array = per_point(0.0)
    latest_variance: Array = per_point(0.0)
    first_seen: Array = per_point(-1)
    last_seen: Array = per_point(-1)
    kept: Array = per_point(np.nan, axis=1)

    @classmethod
    def empty(cls, axes: int, conditions: int) -> History:
        """Make the history of no epochs, for so many `axes` and `conditions`."""
        return cls(
            first_epoch=np.zeros(0, int),
            last_epoch=np.zeros(0, int),
            start=np.zeros(0),
            end=np.zeros(0),
            footing=np.zeros(0, int),
            explained=np.zeros(0, bool),
            factor=np.zeros(0),
            amounts=np.zeros((0, 0)),
            offset=np.zeros((0, 0, axes)),
            covariance=np.zeros((0, 0, axes, axes)),
            plain=np.zeros((0, 0, axes, axes)),
            count=np.zeros((0, 0, axes)),
            terms=np.zeros((0, 0, axes, 1 + conditions)),
            responses=np.zeros((0, 0, axes, 0)),
            testable=np.zeros((0, 0), bool),
            anchoring=np.zeros((0, 0), bool),
            spoilt=np.zeros((0, 0), bool),
            leak=np.zeros((0, axes, axes)),
            doubted=np.zeros(0, bool),
            within=np.zeros((0, axes, conditions, conditions + 1)),
            first=np.zeros((0, axes)),
            latest=np.zeros((0, axes)),
            first_variance=np.zeros((0, axes)),
            latest_variance=np.zeros((0, axes)),
            first_seen=np.zeros((0, axes), int),
            last_seen=np.zeros((0, axes), int),
            kept_epochs=np.zeros(0, int),
            kept=np.zeros((0, 0, axes)),
        )

    def __len__(self) -> int:
        return len(self.start)

    @property
    def epoch(self) -> int:
        """The number of the latest epoch, from 0. It is -1 before the first."""
        return int(self.last_epoch[-1]) if len(self) else -1

    @property
    def is_full(self) -> bool:
        """Whether `make_room` has to come before the next `append`."""
        return len(self) >= SLOTS

    @property
    def has_many_outliers(self) -> bool:
        """Whether outliers are ten times as common as under normal errors, or more."""
        single = self.sizes == 1
        outliers = self.spoilt[single][1:].sum()
        return bool(outliers >= max(3, 2e-3 * self.testable[single].sum()))

    @property
    def has_doubts(self) -> bool:
        """Whether any slot's datum is in doubt, or has left a point out."""
        left_out = self.count.any(axis=2) & ~self.anchoring
        return bool(left_out.any() or (self.footing == Footing.DOUBTFUL).any())

    @property
    def sizes(self) -> Array:
        """How many epochs each slot spans."""
        return self.last_epoch - self.first_epoch + 1

    @property
    def creep_starts(self) -> Array:
        """When a creep that first shows in each slot begins, from the latest epoch."""
        return np.append(self.start[0], self.end[:-1]) - self.end[-1]

    def slot_of(self, epochs: Array) -> Array:
        """Return the slot that holds each of the numbered `epochs`."""
        return np.searchsorted(self.last_epoch, epochs)

    def append(self, visit: Visit, placed: Placed, factor: float) -> None:
        """Give a new epoch its slot. Its covariance is set once its datum is known.

        Parameters
        ----------
        visit, placed : Visit, Placed
            The epoch, and its coordinates among those of the series.
        factor : float
            Its variance of unit weight.
        """
        epoch = self.epoch + 1
        present = np.isfinite(placed.offset)
        errors = max(self.amounts.shape[1], placed.responses.shape[2])
        self.amounts = _widened(self.amounts, errors)
        self.responses = _widened(self.responses, errors)
        terms = np.zeros(self.terms.shape[1:])
        terms[..., 0] = visit.time
        if visit.conditions is not None:
            terms[..., 1:] = visit.conditions
        slot = {
            "first_epoch": epoch,
            "last_epoch": epoch,
            "start": visit.time,
            "end": visit.time,
            "footing": Footing.FIRM,
            "explained": visit.conditions is not None,
            "factor": factor,
            "amounts": np.zeros(errors),
            "offset": np.nan_to_num(placed.offset),
            "covariance": np.zeros(placed.blocks.shape),
            "plain": np.zeros(placed.blocks.shape),
            "count": present.astype(float),
            "terms": terms,
            "responses": _widened(placed.responses, errors),
            "testable": present.any(axis=1),
            "anchoring": present.any(axis=1),
            "spoilt": np.zeros(len(present), bool),
        }
        for name in _BY_SLOT:
            new = np.asarray(slot[name])[None]
            setattr(self, name, np.concatenate([getattr(self, name), new]))
        fresh = present & (self.first_seen < 0)
        self.first_seen[fresh] = self.last_seen[present] = epoch
        self.first[fresh] = placed.offset[fresh]
        self.latest[present] = placed.offset[present]

    def shift(self, correction: Array) -> None:
        """Add `correction`, shaped like `offset`, to every position that is present."""
        self.offset += correction * (self.count > 0)
        self.first += self._at(correction, self.first_seen)
        self.latest += self._at(correction, self.last_seen)
        self.kept += correction[self.slot_of(self.kept_epochs)]

    def keep_latest(self) -> None:
        """Keep the latest epoch's own offsets for good. They follow the datum."""
        if self.epoch not in self.kept_epochs:
            offset = np.where(self.last_seen == self.epoch, self.latest, np.nan)
            self.kept_epochs = np.append(self.kept_epochs, self.epoch)
            self.kept = np.concatenate([self.kept, offset[None]])

    def kept_at(self, epoch: int) -> Array:
        """Return the offsets of an `epoch` that was kept, with NaN where absent."""
        return self.kept[np.searchsorted(self.kept_epochs, epoch)]

    def _at(self, values: Array, epochs: Array) -> Array:
        """Each coordinate's entry of `values`, in the slot of its own epoch."""
        return np.take_along_axis(values, self.slot_of(epochs)[None], axis=0)[0]

    def note_variances(self) -> None:
        """Copy the variances of the first and latest epochs that still have a slot."""
        variance = np.diagonal(self.covariance, axis1=2, axis2=3)
        for kept, epochs in (
            (self.first_variance, self.first_seen),
            (self.latest_variance, self.last_seen),
        ):
            single = (self.sizes[self.slot_of(epochs)] == 1) & (epochs >= 0)
            kept[single] = self._at(variance, epochs)[single]

    def set_factors(self, factors: Array) -> None:
        """Give the single slots of the latest epochs these variances of unit weight."""
        age = self.epoch - self.last_epoch
        slots = np.flatnonzero((self.sizes == 1) & (age < len(factors)))
        new = factors[len(factors) - 1 - age[slots]]
        for blocks in (self.covariance, self.plain):
            blocks[slots] *= (new / self.factor[slots])[:, None, None, None]
        self.factor[slots] = new

    def make_room(self, breaks: Array, scatter: Array) -> None:
        """Merge the two slots that are shortest for their age, without their outliers.

        Parameters
        ----------
        breaks : array, shape (points, 2)
            The times after which each point first moved and last changed its course,
            or NaN. No mean may run across one.
        scatter : array, shape (points,)
            The variance of one epoch beyond its adjustment's, in mm².
        """
        candidates = np.arange(1, SLOTS - _SINGLES - 1)
        joined = self.sizes[candidates] + self.sizes[candidates + 1]
        age = self.epoch - self.last_epoch[candidates + 1]
        older = int(candidates[np.argmin(joined / age)])
        pair = slice(older, older + 2)
        kept = self.testable[pair] & ~self.spoilt[pair] & self.explained[pair, None]
        count = self.count[pair] * kept[:, :, None]
        count *= _on_one_side(self.terms[pair, :, :, 0], count > 0, breaks)
        self._merge(older, count, scatter)
        for name in _BY_SLOT:
            setattr(self, name, np.delete(getattr(self, name), older + 1, axis=0))

    def _merge(self, older: int, count: Array, scatter: Array) -> None:
        """Put the weighted mean of two slots in the place of the older one."""
        pair = slice(older, older + 2)
        present = count > 0
        share = np.divide(1.0, count, out=np.zeros(count.shape), where=present)
        variance = np.diagonal(self.covariance[pair], axis1=2, axis2=3) * present
        variance = variance + scatter[:, None] * share
        self._note_difference(pair, present[0] & present[1], variance.sum(axis=0))

        # All axes of a point get one weight, so that they keep one mean time.
        typical = variance.sum(axis=2) / np.maximum(present.sum(axis=2), 1)
        weight = present / np.maximum(typical, 1e-12)[:, :, None]
        weight /= np.maximum(weight.sum(axis=0), 1e-300)
        total_share = (weight**2 * share).sum(axis=0)
        both = weight[..., :, None] * weight[..., None, :]
        sizes = self.sizes[pair]

        self.count[older] = present.any(axis=0) / np.maximum(total_share, 1e-300)
        self.offset[older] = (weight * self.offset[pair]).sum(axis=0)
        for blocks in (self.covariance, self.plain):
            blocks[older] = (both * blocks[pair]).sum(axis=0)
        for values in (self.terms, self.responses):
            values[older] = (weight[..., None] * values[pair]).sum(axis=0)
        self.amounts[older] = sizes @ self.amounts[pair] / sizes.sum()
        self.testable[older] = present.any(axis=(0, 2))
        self.anchoring[older] = (self.anchoring[pair] & present.any(axis=2)).any(axis=0)
        self.footing[older] = self.footing[pair].min()
        self.explained[older] = True
        self.spoilt[older] = False
        self.last_epoch[older] = self.last_epoch[older + 1]
        self.end[older] = self.end[older + 1]

    def _note_difference(self, pair: slice, both: Array, variance: Array) -> None:
        """Keep what the difference of two slots says about the conditions."""
        conditions = np.diff(self.terms[pair, ..., 1:], axis=0)[0]
        offset = np.diff(self.offset[pair], axis=0)[0]
        weight = (both & (variance > 1e-8)) / np.maximum(variance, 1e-8)
        row = np.concatenate([conditions, offset[..., None]], axis=-1)
        self.within += (weight[..., None] * conditions)[..., None] * row[..., None, :]


def _on_one_side(times: Array, present: Array, breaks: Array) -> Array:
    """Mask what to keep of two slots, whose arrays are (2, points, axes).

    With a break between them, only the side that is scarcer stays. That is the time
    before a first movement, and the time after a later change.
    """

    def is_across(start: Array) -> Array:
        after = times > start[:, None] + 1e-12
        return present[0] & present[1] & ~after[0] & after[1]

    first, later = is_across(breaks[:, 0]), is_across(breaks[:, 1])
    return np.array([first | ~later, ~first])


def _widened(array: Array, columns: int) -> Array:
    """With zeros after its last axis, up to so many columns."""
    missing = columns - array.shape[-1]
    if not missing:
        return array
    return np.concatenate([array, np.zeros((*array.shape[:-1], missing))], axis=-1)
