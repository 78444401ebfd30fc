"""What a series remembers of its datum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.comparison.stable_set.search import Status
from deformcore.network import Array
from deformcore.series.growing import Growing, per_point


@dataclass(eq=False, kw_only=True)
class DatumState(Growing):
    """The datum after the latest epoch.

    Attributes
    ----------
    points : array of bool, shape (points,)
        The reference points that carry it.
    barred : array of bool, shape (points,)
        Those whose own series shows or suggests that they moved.
    contested : array of bool, shape (points,)
        The points whose latest verdict would depend on the choice of datum.
    gain : array, shape (points,)
        A point's variance in this datum, over its own.
    fitted, scatter : array, shape (errors,)
        As in `SharedVariances`.
    covariance : array, shape (errors, errors)
        That of one epoch's estimates of the shared errors.
    stations : array of str
        The latest epoch's stations that have errors of their own.
    status : {"verified", "ambiguous", "untested", "none"}
        How far the latest epoch's datum can be trusted.
    searched : bool
        Whether that datum was open to a search.
    dof, excess : int, float
        As in `Pooled`.
    """

    points: Array = per_point(False)
    barred: Array = per_point(False)
    contested: Array = per_point(False)
    gain: Array = per_point(1.0)
    fitted: Array
    scatter: Array
    covariance: Array
    stations: Array
    status: Status
    searched: bool
    dof: int
    excess: float

    @classmethod
    def empty(cls) -> DatumState:
        """Make the datum of no points."""
        return cls(
            points=np.zeros(0, bool),
            barred=np.zeros(0, bool),
            contested=np.zeros(0, bool),
            gain=np.zeros(0),
            fitted=np.zeros(0),
            scatter=np.zeros(0),
            covariance=np.zeros((0, 0)),
            stations=np.zeros(0, str),
            status="untested",
            searched=False,
            dof=0,
            excess=1.0,
        )

    def take_errors(self, errors: int, solution: Solution) -> None:
        """Make room for so many shared `errors`, with the stations of `solution`."""
        self.stations = np.array(
            [solution.names[row] for row in solution.stations], str
        )
        new = np.zeros(errors - len(self.fitted))
        self.fitted = np.append(self.fitted, new)
        self.scatter = np.append(self.scatter, new)
        self.covariance = np.pad(self.covariance, (0, len(new)))
