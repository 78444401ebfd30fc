"""The random processes that a point's noise is made of, and their means over bins.

Each is a sum of first-order autoregressions, whose correlation falls as exp(-Δt / τ).
The daily swing has a complex τ, so that its correlation is a damped cosine.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.series.rules import DAYS
from deformcore.series.state.history import History

WEATHER = 0.25 / DAYS  # years in which the air over a site changes
_SUNNY_SPELL = 4 / DAYS  # years for which the daily swing keeps its amplitude


class Process(IntEnum):
    """The processes. Each has a variance of 1.

    WHITE is new in each epoch, as re-centring is. QUICK and WANDER have a
    correlation of 0.5 and 0.8 with the epoch before. WEATHER lasts some hours,
    however many epochs that is. DAILY follows the sun, as refraction does. FLICKER has
    as much variance in each octave of time, as GNSS positions do. Its variance of 1 is
    that within some 30 epochs.
    """

    WHITE = 0
    QUICK = 1
    WANDER = 2
    WEATHER = 3
    DAILY = 4
    FLICKER = 5


# The τ of each real autoregression, in intervals between epochs, and its process.
# That of WEATHER does not depend on the interval, and is filled in.
_OF_FLICKER = 0.5 * 4.0 ** np.arange(10)
_DURATIONS = np.array([1e-9, *(-1 / np.log([0.5, 0.8])), 0, *_OF_FLICKER])
_OWNERS = np.array([*range(Process.DAILY), *[Process.FLICKER] * len(_OF_FLICKER)])
_SHARES = (np.arange(len(Process))[:, None] == _OWNERS) * 1.0
_SHARES[Process.FLICKER] /= 3


def of_bin_means(duration: Array, start: Array, spacing: Array, sizes: Array) -> Array:
    """Return the covariances of bins' means under autoregressions: (τ, bins, bins).

    `duration` has their τ. A bin has `sizes` epochs, `spacing` apart from `start` on.
    """
    end = start + spacing * (sizes - 1)
    # With q the correlation of neighbours in a bin, `reach` is the mean of q**i.
    decay = spacing / duration[:, None]
    gap = -np.expm1(-decay)  # 1 - q
    reach = -np.expm1(-decay * sizes) / (sizes * gap)
    own = (2 - gap) / (sizes * gap) - 2 * (1 - gap) * reach / (sizes * gap)
    # That difference loses its precision where a bin is much shorter than τ.
    short = np.abs(decay) * sizes < 1e-3
    own = np.where(short, 1 - decay * (sizes**2 - 1) / (3 * sizes), own)

    apart = np.maximum(start[:, None] - end, start - end[:, None]).clip(0)
    # A correlation under exp(-100) is nothing, and an underflow would be slow.
    apart = np.minimum(apart, 100 / np.real(1 / duration)[:, None, None])
    covariance = np.exp(apart * (-1 / duration[:, None, None]))
    covariance *= reach[:, :, None] * reach[:, None, :]
    bins = np.arange(len(sizes))
    covariance[:, bins, bins] = own
    return np.real(covariance)


@dataclass(frozen=True, eq=False)
class Processes:
    """The covariances of the processes over a history's bins.

    Attributes
    ----------
    between : array, shape (processes, bins, bins)
        The covariances of the bins' means, for a point that is in every epoch.
    sizes : array, shape (bins,)
        How many epochs each bin spans.
    """

    between: Array
    sizes: Array

    @classmethod
    def of(cls, history: History) -> Processes:
        """Compute the covariances, taking each bin's epochs as evenly spaced."""
        sizes, interval = history.sizes, history.interval
        duration = _DURATIONS.copy()
        duration[Process.WEATHER] = WEATHER / interval
        daily = np.array([1 / (1 / _SUNNY_SPELL + 2j * np.pi * DAYS) / interval])
        # The 0.01 keeps epochs with the same time from being perfectly correlated.
        start = history.start / interval + 0.01 * history.first_epoch
        length = (history.end - history.start) / interval
        spacing = length / np.maximum(sizes - 1, 1) + 0.01
        between = np.tensordot(
            _SHARES, of_bin_means(duration, start, spacing, sizes), 1
        )
        between[Process.DAILY] = of_bin_means(daily, start, spacing, sizes)[0]
        return cls(between, sizes)

    @cached_property
    def scatter(self) -> Array:
        """The variance of each process within the series."""
        bins = len(self.sizes)
        if bins < 2:
            return np.ones(len(Process))
        pairs = self.between.sum(axis=(1, 2)) - np.trace(self.between, 0, 1, 2)
        return self.between[:, -1, -1] - pairs / (bins * (bins - 1))

    @cached_property
    def _within(self) -> Array:
        """The variance of each process within each bin: (processes, bins)."""
        of_mean = np.diagonal(self.between, axis1=1, axis2=2)
        spread = self.between[:, -1, -1, None] - of_mean
        spread *= self.sizes / np.maximum(self.sizes - 1, 1)
        return np.where(self.sizes > 1, spread, self.scatter[:, None])

    def _shortfall(self, count: Array) -> Array:
        """The share of `_within` that a bin's missing epochs add to its variance."""
        share = np.divide(1.0, count, out=np.zeros(count.shape), where=count > 0)
        return (share - 1 / self.sizes).clip(0)

    def covariance(self, variances: Array, count: Array) -> Array:
        """Return the covariance matrices of some series: (..., bins, bins).

        `variances` is (..., processes). `count` (..., bins) is each bin's effective
        number of epochs.
        """
        covariance = np.tensordot(variances, self.between, 1)
        bins = np.arange(len(self.sizes))
        covariance[..., bins, bins] += variances @ self._within * self._shortfall(count)
        return covariance

    def of_contrast(self, weights: Array, count: Array) -> Array:
        """Return a weighted sum's variance under each process: (..., processes).

        `weights` and `count`, each bin's effective number of epochs, are (..., bins).
        """
        weighted = np.tensordot(weights, self.between, (-1, 1))
        variance = (weighted * weights[..., None, :]).sum(axis=-1)
        return variance + (weights**2 * self._shortfall(count)) @ self._within.T
