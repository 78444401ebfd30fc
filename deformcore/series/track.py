"""What a monitor is told, and what it remembers of the points and the latest epoch."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from deformcore.adjustment.solution import Solution
from deformcore.comparison.congruence import Criteria
from deformcore.comparison.stable_set.search import Status
from deformcore.network import Array

MM = 1e3  # a series' sums are in millimetres, the scale that their ridge is set for


@dataclass(frozen=True)
class Rules:
    """The settings of a monitor.

    `axes` are the axes that are followed, and `conditions` is how many conditions each
    epoch brings. `rate` is the false-alarm rate over all points and epochs. With
    `trust_baseline`, the first epoch is never set aside. `noise` is a sigma in metres
    that every coordinate has beyond that of its adjustment.
    """

    axes: tuple[int, ...]
    conditions: int = 0
    rate: float = 0.05
    criteria: Criteria = Criteria()  # noqa: RUF009 - it is frozen
    trust_baseline: bool = False
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Visit:
    """An epoch. Without its `conditions` it is placed in the series, but not tested."""

    solution: Solution
    time: float
    conditions: Array | None


@dataclass(eq=False)
class Track:
    """What is remembered of each point.

    The first and the latest position and covariance are kept axis by axis, since an
    epoch may measure only some of the axes.
    """

    first: Array
    first_covariance: Array
    latest: Array
    latest_covariance: Array
    current: Array  # (points, 3): in the latest epoch
    second_epoch: Array
    latest_epoch: Array
    changed: Array  # the onset of the last confirmed change after the first movement,
    change_raised: Array  # and the epoch that reported it
    reference: Array
    steady: Array  # in the latest datum
    was_steady: Array  # in the datum before that
    carried: Array  # in any datum that the sums refer to
    contested: Array  # its latest verdict depends on the choice of datum
    shaky: Array  # it disagreed with a baseline that has been set aside

    @classmethod
    def blank(cls, count: int) -> Track:
        """Make the track of `count` points that have not been measured yet."""
        places = [np.full((count, 3), np.nan), np.zeros((count, 3, 3))]
        epochs, flags = np.full((4, count), -1), np.zeros((6, count), bool)
        return cls(
            *(
                array.copy()
                for array in [
                    *places,
                    *places,
                    np.zeros((count, 3), bool),
                    *epochs,
                    *flags,
                ]
            )
        )

    def extend(self, count: int) -> None:
        """Add `count` blank points at the end."""
        more = Track.blank(count)
        for field in fields(self):
            setattr(
                self,
                field.name,
                np.concatenate([getattr(self, field.name), getattr(more, field.name)]),
            )

    def record(self, epoch: int, position: Array, covariance: Array) -> None:
        """Note an epoch's positions, which are NaN where it has none."""
        self.current = np.isfinite(position)
        fresh = self.current & np.isnan(self.first)
        self.first = np.where(fresh, position, self.first)
        self.first_covariance = self.first_covariance + covariance * (
            fresh[:, :, None] & fresh[:, None, :]
        )
        self.second_epoch[
            (self.current & ~fresh).any(axis=1) & (self.second_epoch < 0)
        ] = epoch
        self.latest = np.where(self.current, position, self.latest)
        renewed = self.current[:, :, None] | self.current[:, None, :]
        self.latest_covariance = np.where(
            renewed, covariance * ~fresh[:, :, None], self.latest_covariance
        )
        self.latest_epoch[self.current.any(axis=1)] = epoch


@dataclass(eq=False)
class EpochState:
    """The number and time of the latest epoch, and how its datum was found."""

    epoch: int = -1
    time: float = 0.0
    dof: int = 0
    level: float = 0.05
    status: Status = "untested"
    unverified: int = 0  # epochs after the second
    searched: bool = False  # whether the datum was open to a search
    pillared: bool = (
        False  # whether the reference points alone have ever carried the datum
    )
    blind: bool = False  # whether they are too few to do so now
    tested: bool = True  # whether the epoch had its conditions
    # Whether the series runs from the second epoch, because the first was faulty.
    rebased: bool = False
