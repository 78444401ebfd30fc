"""Follow a whole sequence of adjusted epochs in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from deformcore.adjustment.epoch import Adjustment
from deformcore.network import Array, NetworkError
from deformcore.printing import Columns, Printed, by_axis

from .monitor import Monitor
from .rules import DAYS, Rules, Visit


@dataclass(frozen=True, eq=False, repr=False)
class Series(Printed):
    """What `monitor` finds. The arrays follow `names`.

    Attributes
    ----------
    names : tuple of str
        The reference and object points, in the order in which they appeared.
    verdicts : dict of str to str
        Each one's verdict after the last epoch: "moved", "stable" or "undecided".
    confirmed : array of bool, shape (points,)
        Whether a later epoch has confirmed its movement.
    displacements, sigmas : array, shape (epochs, points, 3)
        East, north and height in metres from each point's first epoch, in the datum of
        the stable reference points, and their standard deviations. Later epochs do not
        revise them. They are NaN where an epoch lacks the coordinate.
    """

    names: tuple[str, ...]
    verdicts: dict[str, str]
    confirmed: Array
    displacements: Array
    sigmas: Array

    @property
    def latest(self) -> tuple[Array, Array]:
        """Each coordinate's latest displacement, and its sigma: both (points, 3)."""
        from_end = np.isfinite(self.displacements[::-1]).argmax(axis=0)[None]
        return (
            np.take_along_axis(self.displacements[::-1], from_end, axis=0)[0],
            np.take_along_axis(self.sigmas[::-1], from_end, axis=0)[0],
        )

    def _summary(self) -> tuple[str, Columns]:
        kinds, verdicts = ["moved", "undecided", "stable"], list(self.verdicts.values())
        counts = ", ".join(f"{verdicts.count(kind)} {kind}" for kind in kinds)
        order = np.argsort([kinds.index(each) for each in verdicts], kind="stable")
        columns = {
            "point": [self.names[row] for row in order],
            "verdict": [verdicts[row] for row in order],
            **by_axis("d_{}_mm", 1e3 * self.latest[0][order], 2),
        }
        return f"Series of {len(self.displacements)} epochs: {counts}.", columns


def monitor(
    adjustments: Sequence[Adjustment],
    times: Sequence[Any] | Array | None = None,
    *,
    false_alarm_rate: float = 0.05,
    trust_baseline: bool = False,
    noise: float = 0.0,
    ignore_below: float = 0.0,
) -> Series:
    """Tell which points moved in a series of epochs.

    The noise is estimated from the series, and movement of any shape is found. The
    model is in docs/series.md.

    Parameters
    ----------
    adjustments : sequence of Adjustment
        The epochs in order, as `adjust` returns them. Points are matched by name.
    times : sequence, optional
        The time of each: dates, datetimes or `numpy.datetime64`, or numbers of years.
        Without them, the epochs are taken to be evenly spaced campaigns.
    false_alarm_rate : float
        The target probability of ever confirming a movement where nothing moves.
    trust_baseline : bool
        Whether a point has moved if only its first epoch disagrees. If not, it is
        undecided, since a faulty first survey would look the same.
    noise : float
        The least sigma, in metres, that a coordinate has beyond its adjustment's.
    ignore_below : float
        The least movement, in metres, that counts.

    Returns
    -------
    Series
        The verdicts, and each point's displacements.

    Raises
    ------
    ValueError
        If there is no epoch, the times do not fit the epochs, or an option is out of
        its range.
    NetworkError
        If no epoch has a reference or an object point.

    Examples
    --------
    P3 settles by 5 mm, ever more slowly:

    >>> from deformcore import adjust, simulate_epoch, simulate_network
    >>> network = simulate_network(10, 5, survey="levelling")
    >>> random, movement = np.random.default_rng(0), np.zeros((5, 10, 3))
    >>> movement[:, 7, 2] = [0, -0.003, -0.004, -0.0047, -0.005]
    >>> series = monitor([adjust(simulate_epoch(network, random, d)) for d in movement])
    >>> [name for name, verdict in series.verdicts.items() if verdict != "stable"]
    ['P3']
    >>> error = series.displacements - movement
    >>> bool(abs(error[-1, 7, 2]) < 2 * series.sigmas[-1, 7, 2])
    True
    """
    if not 0 < false_alarm_rate < 0.5:
        raise ValueError("false_alarm_rate must be between 0 and 0.5")
    if not (0 <= noise < np.inf and 0 <= ignore_below < np.inf):
        raise ValueError("noise and ignore_below must be lengths of 0 or more")
    solutions = [adjustment.cautious_solution for adjustment in adjustments]
    if not solutions:
        raise ValueError("a series needs at least one epoch")
    years = _years(times, len(solutions))
    followed = np.array(
        [each.active[~each.auxiliary].any(axis=0) for each in solutions]
    )
    if not followed.any():
        raise NetworkError("no epoch has a reference or an object point")

    state = Monitor(
        Rules(
            axes=tuple(np.flatnonzero(followed.any(axis=0)).tolist()),
            rate=false_alarm_rate,
            trust_baseline=trust_baseline,
            noise=noise,
            ignore_below=ignore_below,
            dated=times is not None,
        )
    )
    of_epochs = {}
    for epoch in np.flatnonzero(followed.any(axis=1)).tolist():
        result = state.advance(Visit(solutions[epoch], years[epoch], np.zeros(0)))
        both = (result.displacement, result.sigma)
        of_epochs[epoch] = np.where(result.measured, both, np.nan)
    values = np.full((2, len(solutions), len(result.names), 3), np.nan)
    for epoch, known in of_epochs.items():
        values[:, epoch, : known.shape[1]] = known
    return Series(
        names=result.names,
        verdicts=dict(zip(result.names, result.verdict.tolist())),
        confirmed=result.confirmed,
        displacements=values[0],
        sigmas=values[1],
    )


def _years(times: Sequence[Any] | Array | None, epochs: int) -> Array:
    """The years from the first epoch to each."""
    if times is None:
        return np.arange(float(epochs))
    if len(times) != epochs:
        raise ValueError(f"there are {epochs} epochs, but {len(times)} times")
    given = [np.datetime64(time) if isinstance(time, str) else time for time in times]
    years = np.array([_years_between(given[0], time) for time in given])
    if not (np.isfinite(years).all() and (np.diff(years) >= 0).all()):
        raise ValueError("the times must all be given, and in order")
    return years


def _years_between(first: Any, later: Any) -> float:
    if first is None or later is None:
        return np.nan
    if isinstance(first, Real):
        return float(later - first)
    return float(np.timedelta64(later - first) / np.timedelta64(1, "D")) / DAYS
