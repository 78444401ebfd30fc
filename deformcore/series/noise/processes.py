"""The random processes that a point's noise is made of, and their means over slots.

Each process is a sum of first-order autoregressions. All are scaled alike: half the
variance of the difference between two successive epochs is 1.
"""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache

import numpy as np

from deformcore.network import Array
from deformcore.series.history import History

WEATHER = 6 / (24 * 365.25)  # years in which the air over a site changes


class Process(IntEnum):
    """The processes.

    WHITE is new in each epoch, as re-centring is. QUICK, SLOW, LAZY and DRIFT have a
    correlation of 0.5, 0.8, 0.95 and 0.995 with the epoch before. WEATHER lasts some
    hours, however many epochs that is. FLICKER has as much variance in each octave of
    time, as GNSS positions do.
    """

    WHITE = 0
    QUICK = 1
    SLOW = 2
    LAZY = 3
    DRIFT = 4
    WEATHER = 5
    FLICKER = 6


# The process of each autoregression, and how long it lasts in intervals between epochs.
# The weather's duration does not depend on the interval, and is filled in.
_FLICKER_DURATIONS = 0.5 * 4.0 ** np.arange(10)
_OWNERS = np.array([*Process, *[Process.FLICKER] * (len(_FLICKER_DURATIONS) - 1)])
_DURATIONS = np.array(
    [1e-9, *(-1 / np.log([0.5, 0.8, 0.95, 0.995])), 0, *_FLICKER_DURATIONS]
)


def slot_covariances(history: History) -> Array:
    """Compute the covariances of each process's means over the slots.

    A slot's epochs are taken to be evenly spread from its start to its end.

    Parameters
    ----------
    history : History
        The slots.

    Returns
    -------
    array, shape (processes, slots, slots)
        The covariances. They are cached, so do not write to them.
    """
    # One epoch asks for these three times, and the slots' times decide them.
    times = (history.first_epoch, history.sizes, history.start, history.end)
    return _covariances(np.array(times, float).tobytes(), _usual_interval(history))


@lru_cache(maxsize=2)
def _covariances(times: bytes, interval: float) -> Array:
    first_epoch, sizes, start, end = np.frombuffer(times).reshape(4, -1)
    duration = _DURATIONS.copy()
    duration[Process.WEATHER] = WEATHER / interval
    start = start / interval
    # Epochs of one date must not count as one reading.
    nudge = 0.01 * first_epoch
    spacing = (end / interval - start) / np.maximum(sizes - 1, 1) + 0.01
    start = start + nudge
    end = start + spacing * (sizes - 1)

    # With q the correlation of neighbours in a slot of n, `reach` is the mean of q**i.
    decay = spacing / duration[:, None]
    gap = -np.expm1(-decay)  # 1 - q
    reach = -np.expm1(-decay * sizes) / (sizes * gap)
    own = (2 - gap) / (sizes * gap) - 2 * (1 - gap) * reach / (sizes * gap)
    # That difference cancels where a slot is much shorter than the process.
    short = decay * sizes < 1e-3
    own = np.where(short, 1 - decay * (sizes**2 - 1) / (3 * sizes), own)

    apart = np.maximum(start[:, None] - end, start - end[:, None]).clip(0)
    covariance = np.exp(-apart / duration[:, None, None])
    covariance *= reach[:, :, None] * reach[:, None, :]
    slots = np.arange(len(sizes))
    covariance[:, slots, slots] = own

    membership = (np.arange(len(Process))[:, None] == _OWNERS).astype(float)
    membership /= (membership @ -np.expm1(-1 / duration))[:, None]
    return np.tensordot(membership, covariance, 1)


def weather_variance(history: History) -> float:
    """Return the variance of `Process.WEATHER` in one epoch of `history`."""
    return float(-1 / np.expm1(-_usual_interval(history) / WEATHER))


def _usual_interval(history: History) -> float:
    """The median time between successive slots that hold one epoch each."""
    single = history.sizes == 1
    gaps = np.diff(history.start)[single[1:] & single[:-1]]
    gaps = gaps[gaps > 0]
    return float(np.median(gaps)) if len(gaps) else 1.0
