"""A series of any length, in a bounded number of bins.

The first epoch and the latest ones have a bin each. Older epochs are merged into means,
over spans that grow with their age. Everything else about a series is computed from
these bins. So a new datum or noise applies to the whole series without reading any old
epoch, and one more epoch costs the same after ten years as after two months.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from statistics import median

import numpy as np

from deformcore.network import Array
from deformcore.series.rules import DAYS, Visit

from .growing import Growing, per_point
from .roster import Placed

BINS = 40
SINGLES = 14  # the latest epochs, which are never merged


class Tie(IntEnum):
    """How well a bin is tied to the datum."""

    FIRM = 0
    DOUBTFUL = 1  # the reference points disagree, or it is unclear which of them held
    NONE = 2  # too few of them were measured


@dataclass(eq=False)
class History(Growing):
    """The bins, oldest first.

    Attributes
    ----------
    first_epoch, last_epoch, start, end : array, shape (bins,)
        The numbers and the times of each bin's first and last epoch.
    tie : array of Tie, shape (bins,)
        How well it is tied to the datum.
    explained, calibrating : array of bool, shape (bins,)
        Whether its conditions are known, and whether it is in the calibration period.
    factor : array, shape (bins,)
        The variance of unit weight that is in `covariance`.
    amounts : array, shape (bins, errors)
        How much of each shared error has been taken out of `offset`.
    offset : array, shape (bins, points, axes)
        The mean position in the datum, in mm from the origin. It is 0 where absent.
    covariance : array, shape (bins, points, axes, axes)
        Its covariance by the adjustments, in mm².
    count : array, shape (bins, points, axes)
        Its effective number of epochs. It is 0 where the coordinate is absent.
    own_first : array of int, shape (bins, points)
        The number of the first of the point's own epochs in it.
    terms : array, shape (bins, points, axes, 1 + conditions)
        The mean time and the mean conditions of those epochs.
    responses : array, shape (bins, points, axes, errors)
        The mean displacement for one unit of each shared error.
    testable : array of bool, shape (bins, points)
        Whether the position may decide a verdict.
    anchoring : array of bool, shape (bins, points)
        Whether it may count towards the point's mean position in the datum.
    outlier : array of bool, shape (bins, points)
        Whether the latest tests took it for an outlier.
    within : array, shape (points, axes, 1 + conditions, 2 + conditions)
        The normal equations for a drift and the conditions, from the differences
        between the calibration's bins that were merged. The last column is the
        right-hand side.
    """

    first_epoch: Array
    last_epoch: Array
    start: Array
    end: Array
    tie: Array
    explained: Array
    calibrating: Array
    factor: Array
    amounts: Array
    offset: Array = per_point(0.0, axis=1)
    covariance: Array = per_point(0.0, axis=1)
    count: Array = per_point(0.0, axis=1)
    own_first: Array = per_point(-1, axis=1)
    terms: Array = per_point(0.0, axis=1)
    responses: Array = per_point(0.0, axis=1)
    testable: Array = per_point(False, axis=1)
    anchoring: Array = per_point(False, axis=1)
    outlier: Array = per_point(False, axis=1)
    within: Array = per_point(0.0)

    @classmethod
    def empty(cls, axes: int, conditions: int) -> History:
        """Return an instance with no epochs."""
        return cls(
            first_epoch=np.zeros(0, int),
            last_epoch=np.zeros(0, int),
            start=np.zeros(0),
            end=np.zeros(0),
            tie=np.zeros(0, int),
            explained=np.zeros(0, bool),
            calibrating=np.zeros(0, bool),
            factor=np.zeros(0),
            amounts=np.zeros((0, 0)),
            offset=np.zeros((0, 0, axes)),
            covariance=np.zeros((0, 0, axes, axes)),
            count=np.zeros((0, 0, axes)),
            own_first=np.zeros((0, 0), int),
            terms=np.zeros((0, 0, axes, 1 + conditions)),
            responses=np.zeros((0, 0, axes, 0)),
            testable=np.zeros((0, 0), bool),
            anchoring=np.zeros((0, 0), bool),
            outlier=np.zeros((0, 0), bool),
            within=np.zeros((0, axes, 1 + conditions, 2 + conditions)),
        )

    def __len__(self) -> int:
        return len(self.start)

    @property
    def epoch(self) -> int:
        """The number of the latest epoch, from 0. It is -1 before the first."""
        return int(self.last_epoch[-1]) if len(self) else -1

    @property
    def sizes(self) -> Array:
        """How many epochs each bin spans."""
        return self.last_epoch - self.first_epoch + 1

    @property
    def is_firm(self) -> Array:
        """A mask of the bins that are firmly tied to the datum."""
        return self.tie == Tie.FIRM

    @property
    def variance(self) -> Array:
        """The diagonals of `covariance`."""
        return np.diagonal(self.covariance, axis1=2, axis2=3)

    @property
    def interval(self) -> float:
        """The median time between successive epochs that have a bin each."""
        single = self.sizes == 1
        gaps = np.diff(self.start)[single[1:] & single[:-1]]
        return median(gaps[gaps > 0].tolist() or [1.0])

    @property
    def is_automatic(self) -> bool:
        """Whether epochs come several times a day, or have come daily for weeks."""
        return bool(DAYS * self.interval < (1.5 if self.epoch + 1 >= BINS else 0.75))

    def bin_of(self, epochs: Array) -> Array:
        """Return the bin that holds each of the numbered `epochs`."""
        return np.searchsorted(self.last_epoch, epochs)

    def append(self, visit: Visit, placed: Placed, factors: Array) -> None:
        """Give a new epoch its bin. Its covariance is set once its datum is known.

        `factors` are the variance factors of the latest epochs, ending with this one.
        The covariances of their unmerged bins are rescaled to them.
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
        new = {
            "first_epoch": epoch,
            "last_epoch": epoch,
            "start": visit.time,
            "end": visit.time,
            "tie": Tie.FIRM,
            "explained": visit.conditions is not None,
            "calibrating": visit.calibrating,
            "factor": factors[-1],
            "amounts": np.zeros(errors),
            "offset": np.nan_to_num(placed.offset),
            "covariance": np.zeros(placed.blocks.shape),
            "count": present.astype(float),
            "own_first": np.full(len(present), epoch),
            "terms": terms,
            "responses": _widened(placed.responses, errors),
            "testable": present.any(axis=1),
            "anchoring": present.any(axis=1),
            "outlier": np.zeros(len(present), bool),
        }
        for name, value in new.items():
            longer = np.concatenate([getattr(self, name), np.asarray(value)[None]])
            setattr(self, name, longer)

        age = epoch - self.last_epoch
        bins = np.flatnonzero((self.sizes == 1) & (age < len(factors)))
        factor = factors[len(factors) - 1 - age[bins]]
        self.covariance[bins] *= (factor / self.factor[bins])[:, None, None, None]
        self.factor[bins] = factor

    def shift(self, correction: Array, amounts: Array) -> None:
        """Add a correction to `offset`, and record the shared errors now taken out."""
        self.offset += correction * (self.count > 0)
        self.amounts = amounts

    def set_covariance(self, number: int, blocks: Array) -> None:
        """Set the covariance of one bin."""
        self.covariance[number] = blocks

    def follow_datum(self, latest: Array) -> None:
        """Update the earlier bins' covariances to a new datum.

        Their cofactors are not kept. So each gets `latest`, the last bin's covariance
        in the new datum, scaled by its old size relative to the last bin.
        """
        both = (self.count[:-1] > 0) & (self.count[-1] > 0)
        theirs = (self.variance[:-1] * both).sum(axis=2)
        of_last = (self.variance[-1] * both).sum(axis=2)
        slack = 1e-3 * np.trace(latest, axis1=1, axis2=2) + 1e-12
        count = np.maximum(self.count[:-1].max(axis=2), 1.0)
        ratio = (theirs + slack / count) / (of_last + slack)
        replaced = both[..., :, None] & both[..., None, :]
        untouched = ~both[..., :, None] & ~both[..., None, :]
        self.covariance[:-1] *= untouched
        self.covariance[:-1] += replaced * ratio[..., None, None] * latest

    def set_tie(self, number: int, tie: Tie, anchoring: Array | None = None) -> None:
        """Set one bin's tie to the datum and, if given, its anchoring points."""
        self.tie[number] = tie
        if anchoring is not None:
            self.anchoring[number] = anchoring

    def set_testable(self, number: int, points: Array | bool) -> None:
        """Set which of the points in one bin may be tested."""
        self.testable[number] = self.count[number].any(axis=1) & points

    def set_outliers(self, outlier: Array) -> None:
        """Record the outliers that the latest tests found."""
        self.outlier = outlier.copy()

    def discount_latest(self, roughness: float) -> None:
        """Take the latest epoch to have `roughness` times its usual variance."""
        self.count[-1] /= roughness
        self.covariance[-1] *= roughness

    def make_room(self, breaks: Array, noise: Array) -> None:
        """Merge the two bins that are shortest for their age, without their outliers.

        Parameters
        ----------
        breaks : array of int, shape (points, 2)
            The epochs in which each point first moved and last changed its course, or
            -1. No mean may run across one.
        noise : array, shape (points,)
            The variance of one epoch beyond its adjustment's, in mm².
        """
        candidates = np.arange(1, BINS - SINGLES - 1)
        joined = self.sizes[candidates] + self.sizes[candidates + 1]
        age = self.epoch - self.last_epoch[candidates + 1]
        are_alike = self.calibrating[candidates] == self.calibrating[candidates + 1]
        older = int(candidates[np.where(are_alike, joined / age, np.inf).argmin()])
        pair = slice(older, older + 2)
        kept = self.testable[pair] & ~self.outlier[pair] & self.explained[pair, None]
        kept &= _on_one_side(self.own_first[pair], kept, breaks)
        self._merge(older, self.count[pair] * kept[:, :, None], noise)
        others = np.delete(np.arange(len(self)), older + 1)
        for name in vars(self).keys() - {"within"}:
            setattr(self, name, getattr(self, name).take(others, axis=0))

    def _merge(self, older: int, count: Array, noise: Array) -> None:
        """Put the weighted mean of two bins in the place of the older one."""
        pair = slice(older, older + 2)
        present = count > 0
        share = np.divide(1.0, count, out=np.zeros(count.shape), where=present)
        variance = self.variance[pair] * present + noise[:, None] * share
        if self.calibrating[older]:
            self._note_difference(pair, present[0] & present[1], variance.sum(axis=0))

        # All axes of a point get one weight, so that they keep one mean time.
        typical = variance.sum(axis=2) / np.maximum(present.sum(axis=2), 1)
        weight = present / np.maximum(typical, 1e-12)[:, :, None]
        weight /= np.maximum(weight.sum(axis=0), 1e-300)
        total_share = (weight**2 * share).sum(axis=0)
        both = weight[..., :, None] * weight[..., None, :]
        sizes = self.sizes[pair]

        self.count[older] = present.any(axis=0) / np.maximum(total_share, 1e-300)
        self.own_first[older] = np.where(present[0].any(axis=1), *self.own_first[pair])
        self.offset[older] = (weight * self.offset[pair]).sum(axis=0)
        self.covariance[older] = (both * self.covariance[pair]).sum(axis=0)
        for values in (self.terms, self.responses):
            values[older] = (weight[..., None] * values[pair]).sum(axis=0)
        self.amounts[older] = sizes @ self.amounts[pair] / sizes.sum()
        self.testable[older] = present.any(axis=(0, 2))
        self.anchoring[older] = (self.anchoring[pair] & present.any(axis=2)).any(axis=0)
        self.tie[older] = self.tie[pair].min()
        self.explained[older] = True
        self.outlier[older] = False
        self.last_epoch[older] = self.last_epoch[older + 1]
        self.end[older] = self.end[older + 1]

    def _note_difference(self, pair: slice, both: Array, variance: Array) -> None:
        """Keep what the difference of two bins says about the conditions."""
        terms = np.diff(self.terms[pair], axis=0)[0]
        offset = np.diff(self.offset[pair], axis=0)[0]
        weight = (both & (variance > 1e-8)) / np.maximum(variance, 1e-8)
        row = np.concatenate([terms, offset[..., None]], axis=-1)
        self.within += (weight[..., None] * terms)[..., None] * row[..., None, :]


def _on_one_side(epochs: Array, present: Array, breaks: Array) -> Array:
    """Mask what to keep when two bins merge. The arrays are (2, points).

    If a break lies between them, only the side that has fewer data is kept: the bin
    before a first movement, or the bin after a later change.
    """
    across = (epochs[0, :, None] < breaks) & (breaks <= epochs[1, :, None])
    first, later = across.T & present.all(axis=0)
    return np.array([first | ~later, ~first])


def _widened(array: Array, columns: int) -> Array:
    """Pad the last axis with zeros, to a length of `columns`."""
    missing = columns - array.shape[-1]
    if not missing:
        return array
    return np.concatenate([array, np.zeros((*array.shape[:-1], missing))], axis=-1)
