"""Each point's rate over its latest hours or days."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from deformcore.network import Array
from deformcore.series.noise.processes import Processes
from deformcore.series.state.history import History, Tie

_SLACK = 1.02  # a cycle that starts a little early is still within the window


class Rates:
    """The slope of the straight line through each coordinate's latest positions.

    The line takes the epochs within a window, without the outliers. If they span less
    than half of it, the epoch before the window is taken too.

    Parameters
    ----------
    history, processes : History, Processes
        The bins, and the covariances of the processes over them.
    variances : array, shape (points, axes, processes)
        Each process's variance beyond the adjustments', along the site's axes.
    years : float
        The length of the window, which ends at each coordinate's latest epoch.
    with_untied : bool
        Whether epochs with too few reference points count. Only the differences
        between points' rates then have a meaning.

    Attributes
    ----------
    value : array, shape (points, axes)
        The rates in mm a year, or NaN where there are not two epochs.
    """

    def __init__(
        self,
        history: History,
        processes: Processes,
        variances: Array,
        years: float,
        with_untied: bool,
    ) -> None:
        self._history = history
        self._processes = processes
        self._variances = variances
        placed = (history.tie != Tie.NONE) | with_untied
        usable = ~history.outlier & placed[:, None]
        # Only the next epoch can show whether the latest one is an outlier.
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
        history = self._history
        shares, count = (np.moveaxis(a, 0, 2) for a in (self._shares, history.count))
        variance = (self._shares**2 * history.variance).sum(axis=0)
        of_processes = self._processes.of_contrast(shares, count)
        variance += (self._variances * of_processes).sum(axis=2)
        return np.where(self._known, np.sqrt(variance.clip(0)), np.nan)
