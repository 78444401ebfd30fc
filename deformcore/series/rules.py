"""The inputs of a monitor: its settings, and each epoch."""

from __future__ import annotations

from dataclasses import dataclass, field

from deformcore.adjustment.solution import Solution
from deformcore.comparison.congruence import Criteria
from deformcore.network import Array

MM = 1e3  # millimetres in a metre
DAYS = 365.25  # in a year


@dataclass(frozen=True)
class Rules:
    """The settings of a monitor.

    Attributes
    ----------
    axes : tuple of int
        The axes that are followed, in order: 0 east, 1 north, 2 height.
    conditions : int
        How many conditions each epoch brings, such as a water level or a season's sine.
    periods : tuple of float
        The periods of the fitted cycles, in years. Their sines and cosines are the last
        of the conditions.
    rate : float
        The chance that a site where nothing moves ever confirms a movement.
    criteria : Criteria
        How the datum is searched, and the power of the smallest detectable step.
    trust_baseline : bool
        Whether a point's first epoch is never suspected of being faulty.
    noise : float
        The least sigma, in metres, that every coordinate has beyond its adjustment's.
    ignore_below : float
        The least movement, in metres, that is reported.
    dated : bool
        Whether the epochs have times. Without them nothing has a rate.
    watched : tuple of str
        The points of the derived quantities.
    """

    axes: tuple[int, ...]
    conditions: int = 0
    periods: tuple[float, ...] = ()
    rate: float = 0.05
    criteria: Criteria = field(default_factory=Criteria)
    trust_baseline: bool = False
    noise: float = 0.0
    ignore_below: float = 0.0
    dated: bool = True
    watched: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Visit:
    """One epoch of a series.

    Attributes
    ----------
    solution : Solution
        Its adjustment.
    time : float
        Years since the first epoch. If the epochs have no dates, it is their number.
    conditions : array, shape (conditions,), or None
        Their values. Without them, the epoch is placed in the series but not tested.
    phases : tuple of float
        The phase of each fitted cycle, in radians.
    knocked : tuple of str
        The points whose marks were knocked since the epoch before.
    replaced : tuple of str
        The points with a new mark since then, whose declared offset has been taken off.
    retired : tuple of str
        All points that are no longer monitored at this time.
    rezeroed : tuple of str
        The points whose displacements count from this epoch, or from their next one if
        this lacks them. Their tests are not affected.
    calibrating : bool
        Whether the epoch lies in the calibration period of the reversible part.
    """

    solution: Solution
    time: float
    conditions: Array | None
    phases: tuple[float, ...] = ()
    knocked: tuple[str, ...] = ()
    replaced: tuple[str, ...] = ()
    retired: tuple[str, ...] = ()
    rezeroed: tuple[str, ...] = ()
    calibrating: bool = True
