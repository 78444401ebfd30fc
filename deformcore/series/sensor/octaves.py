"""A sensor's own noise, from how its readings go to and fro at each scale of time.

A sensor has no reference points, and what its conditions leave unexplained may be many
times its stated sigma. But it has many readings. In octave j, neighbouring blocks of
2**j readings are compared: that is the Haar wavelet, or the Allan variance. White noise
and autoregressions are then fitted to the octaves that have several such pairs. A
movement does not repeat, so it adds little to those.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.noise.processes import of_bin_means
from deformcore.series.state.history import History

_OCTAVES = 24
# The τ of each autoregression, in readings. The first is white noise.
_DURATIONS = np.append(1e-9, 2.0 ** np.arange(_OCTAVES + 2))
_ROUNDS = 3  # of weighting the octaves by their fitted variances


class OwnNoise(NamedTuple):
    """The variance of each autoregression, and their degrees of freedom.

    `shown` has those that were fitted. `plausible` adds slower noise, which the series
    is too short to rule out.
    """

    shown: Array
    plausible: Array
    dof: int

    def covariances(self, history: History) -> Array:
        """Return the covariance of the bins' means under each: (2, bins, bins).

        Time counts in readings, and a gap as those that would usually fill it.
        """
        sizes = history.sizes
        usual = (history.end[-1] - history.start[0]) / history.epoch
        lengths = np.maximum(sizes - 1, (history.end - history.start) / usual)
        gaps = np.maximum(1, (history.start[1:] - history.end[:-1]) / usual)
        start = np.append(0, np.cumsum(lengths[:-1] + gaps))
        spacing = np.maximum(lengths / np.maximum(sizes - 1, 1), 1)
        used = self.plausible > 0
        of_each = of_bin_means(_DURATIONS[used], start, spacing, sizes)
        return np.tensordot([self.shown[used], self.plausible[used]], of_each, 1)


@dataclass(eq=False)
class Octaves:
    """What the readings so far show in each octave. A row is as in `Bins.means`.

    Attributes
    ----------
    readings : int
        How many readings have been added.
    unpaired : array, shape (octaves, 1 + row)
        The count and the sums of the last block, while it waits for its neighbour.
    pairs : array of int, shape (octaves,)
        How many pairs of blocks have been compared.
    products : array, shape (octaves, row, row)
        The sums of the products of their differences, each scaled to the variance that
        one reading has under white noise.
    """

    readings: int
    unpaired: Array
    pairs: Array
    products: Array

    @classmethod
    def empty(cls, conditions: int) -> Octaves:
        """Return an instance with no readings."""
        row = 2 + conditions
        return cls(
            readings=0,
            unpaired=np.zeros((_OCTAVES, 1 + row)),
            pairs=np.zeros(_OCTAVES, int),
            products=np.zeros((_OCTAVES, row, row)),
        )

    def add(self, rows: Array, count: Array, onsets: Array) -> None:
        """Add readings, with a `count` of 0 for an outlier and of 1 otherwise.

        A pair of blocks that runs across one of the `onsets` is not compared.
        """
        blocks = np.column_stack([count, count[:, None] * rows])
        for octave in range(_OCTAVES):
            before = self.readings >> octave
            if not len(blocks):
                break
            if before % 2:
                blocks = np.concatenate([self.unpaired[octave, None], blocks])
            self.unpaired[octave] = blocks[-1]
            older, newer = blocks[:-1:2], blocks[1::2]
            blocks = older + newer

            worth = older[:, 0] * newer[:, 0] / blocks[:, 0].clip(1)
            pair, place = np.divmod(onsets, 2 << octave)
            pair -= before // 2
            worth[pair[(place > 0) & (pair >= 0) & (pair < len(worth))]] = 0.0
            difference = _means(newer) - _means(older)
            self.products[octave] += (difference.T * worth) @ difference
            self.pairs[octave] += np.count_nonzero(worth)
        self.readings += len(rows)

    def noise(self) -> OwnNoise | None:
        """Fit the noise, which is at least the stated. None if it is too early."""
        total, terms = self.products.sum(axis=0), self.products.shape[1] - 1
        dof = int(self.pairs.sum()) - terms
        if dof < tuning.ENOUGH_EPOCHS + tuning.READINGS_A_TERM * (terms - 1):
            return None
        scale = np.sqrt(np.diagonal(total)[:-1]).clip(1e-100)
        normal = total[:-1, :-1] / np.outer(scale, scale)
        inverse = np.linalg.pinv(normal, 1e-12, hermitian=True) / np.outer(scale, scale)
        residual = np.append(-inverse @ total[:-1, -1], 1.0)
        # Each octave loses the degrees of freedom that the terms take from it.
        free = self.pairs - (self.products[:, :-1, :-1] * inverse).sum(axis=(1, 2))
        shown = np.flatnonzero(free >= min(tuning.OCTAVE_PAIRS, free.max()))
        variance = (self.products[shown] @ residual @ residual / free[shown]).clip(1)

        slowest = 2.0 ** (shown.max() + 2)  # all slower ones look like a random walk
        spectra = _spectra()[shown] * (slowest >= _DURATIONS)
        say = np.sqrt(np.minimum(free[shown], tuning.OCTAVE_SAY))
        fitted = variance
        for _ in range(_ROUNDS):
            weight = say / fitted
            variances = nnls(spectra * weight[:, None], (variance - 1) * weight)[0]
            fitted = 1 + spectra @ variances
        variances[0] += 1
        # Slower noise is taken to go on as flicker does.
        plausible = variances.copy()
        slower = shown.max() + 2 + np.arange(tuning.SLOWER_OCTAVES)
        plausible[slower] += fitted[-1] / 2 ** shown.max()
        # The readings are worth as many independent ones as the slowest octave shows.
        worth = self.readings * min(plausible.sum() / fitted[-1], 1)
        return OwnNoise(
            variances, plausible, int(np.clip(worth, tuning.ENOUGH_EPOCHS, dof))
        )


def _means(blocks: Array) -> Array:
    return blocks[:, 1:] / blocks[:, :1].clip(1)


@cache
def _spectra() -> Array:
    """The variance in each octave under each autoregression: (octaves, τ)."""
    spectra = []
    for size in 2.0 ** np.arange(_OCTAVES):
        start, sizes = np.array([0, size]), np.full(2, size)
        covariance = of_bin_means(_DURATIONS, start, np.ones(2), sizes)
        spectra.append(size * (covariance[:, 0, 0] - covariance[:, 0, 1]))
    return np.array(spectra)
