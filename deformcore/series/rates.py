"""Each point's rate over its latest hours or days."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from deformcore.network import Array

from .history import Footing, History
from .noise.model import Noise
from .noise.processes import slot_covariances

_SLACK = 1.02  # a cycle that starts a little early is still within the window


class Rates:
    """The slope of the straight line through each coordinate's latest positions.

    The line takes the epochs within a window, without the outliers. If they span less
    than half of it, the epoch before the window is taken too.

    Parameters
    ----------
    history, noise : History, Noise
        The slots, and what has been learned of their noise.
    years : float
        The length of the window, which ends at each coordinate's latest epoch.
    with_blind : bool
        Whether epochs with too few reference points count. Only the differences
        between points' rates then have a meaning.

    Attributes
    ----------
    value : array, shape (points, axes)
        The rates in mm a year, or NaN where there are not two epochs.
    """

    def __init__(
        self, history: History, noise: Noise, years: float, with_blind: bool = False
    ) -> None:
        self._history = history
        self._noise = noise
        placed = (history.footing != Footing.BLIND) | with_blind
        usable = ~history.spoilt & placed[:, None]
        # Whether the latest epoch is an outlier, only the next one can say.
        usable[-1] = placed[-1]
        count = history.count * usable[:, :, None]
        time = history.terms[..., 0]
        age = np.where(count > 0, (time * (count > 0)).max(axis=0) - time, np.inf)
        inside = age <= _SLACK * years
        too_short = np.where(inside, age, 0.0).max(axis=0) < years / 2
        next_older = age == np.where(inside, np.inf, age).min(axis=0)
        count = count * (inside | (too_short & next_older))

        mean_time = (count * time).sum(axis=0) / np.maximum(count.sum(axis=0), 1e-300)
        lever = count * (time - mean_time)
        spread = (lever * (time - mean_time)).sum(axis=0)
        self._known = spread > 1e-16
        self._shares = lever / np.where(self._known, spread, np.inf)
        slope = (self._shares * history.offset).sum(axis=0)
        self.value = np.where(self._known, slope, np.nan)

    @cached_property
    def sigma(self) -> Array:
        """The sigmas of `value`, with the learned noise."""
        history, noise = self._history, self._noise
        slots = np.flatnonzero(self._shares.any(axis=(1, 2)))
        shares = np.moveaxis(self._shares[slots], 0, 2)
        stated = np.diagonal(history.covariance[slots], axis1=2, axis2=3)
        variance = (shares**2 * np.moveaxis(stated, 0, 2)).sum(axis=2)
        amounts = noise.turn**2 @ noise.variances
        for number, process in enumerate(slot_covariances(history)):
            of_one = (shares @ process[np.ix_(slots, slots)] * shares).sum(axis=2)
            variance += amounts[..., number] * of_one
        return np.where(self._known, np.sqrt(variance.clip(0)), np.nan)
