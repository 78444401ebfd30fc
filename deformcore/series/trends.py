"""Each point's positions over time, as running sums that can be scanned for a change.

The sums are those of least squares. A position is a constant, plus any conditions, plus
perhaps a step or a creep from some epoch on. Every sum keeps the points on its last
axis. Old candidate onsets are thinned out, so that their spacing stays a fraction of
their age and the state hardly grows with the series.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from deformcore.network import Array

# A prior so wide that it only keeps an undetermined term from dividing by zero.
_RIDGE = 1e-8
_RECENT = 16  # epochs in which every onset is a candidate
_LATE_CREEP = (
    3.0  # how much better a creep with an onset must fit than one that was always there
)
FIRST, PREVIOUS, LATEST, TRIGGER = range(4)


def _quadratic(matrix: Array, vector: Array) -> Array:
    """Compute v' M⁻¹ v, in which a null axis counts for nothing.

    The shapes are (..., axes, axes, points) and (..., axes, points).
    """
    total = np.zeros(vector[..., 0, :].shape)
    for _ in range(vector.shape[-2]):
        pivot = matrix[..., 0, 0, :]
        inverse = np.divide(
            1.0, pivot, out=np.zeros_like(pivot), where=pivot > 100 * _RIDGE
        )
        total += vector[..., 0, :] ** 2 * inverse
        gain = matrix[..., 1:, 0, :] * inverse[..., None, :]
        vector = vector[..., 1:, :] - gain * vector[..., :1, :]
        matrix = matrix[..., 1:, 1:, :] - gain[..., None, :] * matrix[..., :1, 1:, :]
    return total


@dataclass(frozen=True, eq=False)
class Scan:
    """How far each possible change would lower the weighted sum of squares.

    `step` and `creep` have a row for each candidate onset, and `spike` for each held
    epoch. `marked_step` is for a step at each point's marked onset.
    """

    step: Array
    creep: Array
    spike: Array
    marked_step: Array

    def best(self, allowed: Array | bool = True) -> tuple[Array, Array, Array]:
        """The largest drop, its candidate, and whether it is a creep.

        Of equal steps, the latest is taken.
        """
        order = np.arange(len(self.step))[:, None]
        step = np.where(allowed, self.step * (1 + 1e-6 + 1e-9 * order), -1.0)
        creep = np.where(allowed, self.creep - _LATE_CREEP * (order > 0), -1.0)
        creeping = creep.max(axis=0) > step.max(axis=0)
        candidate = np.where(creeping, creep.argmax(axis=0), step.argmax(axis=0))
        points = np.arange(len(candidate))
        return (
            np.where(
                creeping, self.creep[candidate, points], self.step[candidate, points]
            ),
            candidate,
            creeping,
        )


@dataclass(eq=False)
class Trends:
    """The running sums of all points.

    The columns of a sum are the constant, the time and the conditions, each axis by
    axis, and then the position.
    """

    total: Array  # (columns, columns, points)
    # (onsets, 2 * axes, columns, points): the rows of the constant and the time, summed
    # up to each onset.
    before: Array
    onsets: Array  # the first epoch that each candidate affects
    starts: Array  # the time of the epoch before it
    # (4, columns, columns, points): the shares of single epochs, which may be taken
    # out again.
    held: Array
    held_epoch: Array  # (4, points), or -1
    count: Array
    marked: (
        Array  # as `before`, at each point's own onset, which thinning must not lose
    )
    marked_onset: Array
    marked_start: Array

    @classmethod
    def empty(cls, axes: int, conditions: int) -> Trends:
        """Make the sums for so many axes and conditions, with no points yet."""
        size = axes * (2 + conditions) + 1
        return cls(
            np.zeros((size, size, 0)),
            np.zeros((0, 2 * axes, size, 0)),
            np.zeros(0, int),
            np.zeros(0),
            np.zeros((4, size, size, 0)),
            np.zeros((4, 0), int),
            np.zeros(0, int),
            np.zeros((2 * axes, size, 0)),
            np.zeros(0, int),
            np.zeros(0),
        )

    @property
    def axes(self) -> int:
        """The number of axes that are followed."""
        return self.before.shape[1] // 2

    @property
    def _nuisance(self) -> Array:
        return np.r_[: self.axes, 2 * self.axes : len(self.total) - 1]

    def extend(self, points: int) -> None:
        """Add so many new points at the end."""
        for name in (
            "total",
            "before",
            "held",
            "held_epoch",
            "count",
            "marked",
            "marked_onset",
            "marked_start",
        ):
            array = getattr(self, name)
            padding = [(0, 0)] * (array.ndim - 1) + [(0, points)]
            setattr(
                self,
                name,
                np.pad(array, padding, constant_values=-(name == "held_epoch")),
            )

    def forget(self, points: Array) -> None:
        """Clear the sums of the masked points."""
        if points.any():
            for sums in (self.total, self.before, self.held, self.count, self.marked):
                sums[..., points] = 0
            self.held_epoch[:, points] = -1

    def of(self, points: Array) -> Trends:
        """A copy for these points."""
        shared = ("onsets", "starts")
        return Trends(
            **{
                f.name: getattr(self, f.name)[
                    ..., slice(None) if f.name in shared else points
                ]
                for f in fields(self)
            }
        )

    def open_onset(self, epoch: int, previous_time: float) -> None:
        """Make `epoch` a candidate onset, and thin out the old candidates."""
        age = np.maximum(epoch - self.onsets, _RECENT)
        keep = (self.onsets - 1) % 2 ** np.ceil(np.log2(age / _RECENT)).astype(int) == 0
        self.before = np.concatenate(
            [self.before[keep], self.total[None, : 2 * self.axes]]
        )
        self.onsets, self.starts = (
            np.append(self.onsets[keep], epoch),
            np.append(self.starts[keep], previous_time),
        )

    def add(
        self, epoch: int, time: float, conditions: Array, position: Array, weight: Array
    ) -> Array:
        """Take in an epoch, and return a mask of the points that had any weight.

        The positions are shaped (points, axes), and their weights (points, axes, axes).
        """
        seen = np.count_nonzero(weight, axis=(1, 2)) > 0
        terms = np.kron(np.concatenate([[1.0, time], conditions]), np.eye(self.axes))
        design = np.concatenate(
            [np.broadcast_to(terms, (len(seen), *terms.shape)), position[:, :, None]],
            axis=2,
        )
        share = (design.transpose(0, 2, 1) @ weight @ design).transpose(1, 2, 0)
        self.total += share
        self.hold(PREVIOUS, LATEST, seen)
        self.held[LATEST][..., seen], self.held_epoch[LATEST, seen] = (
            share[..., seen],
            epoch,
        )
        self.hold(FIRST, LATEST, seen & (self.count == 0))
        self.count += seen
        return seen

    def mark(self, onset: Array) -> None:
        """Remember each point's sums at this onset, where that is still a candidate."""
        points = np.flatnonzero(np.isin(onset, self.onsets))
        candidate = np.searchsorted(self.onsets, onset[points])
        self.marked[..., points] = self.before[candidate, :, :, points].transpose(
            1, 2, 0
        )
        self.marked_onset[points], self.marked_start[points] = (
            onset[points],
            self.starts[candidate],
        )

    def hold(self, slot: int, source: int, points: Array) -> None:
        """Copy the masked points' held epoch from the slot `source` to `slot`."""
        self.held[slot][..., points] = self.held[source][..., points]
        self.held_epoch[slot, points] = self.held_epoch[source, points]

    def remove(self, slot: int, points: Array) -> None:
        """Take a held epoch out of the masked points' sums."""
        epoch = np.where(points, self.held_epoch[slot], -1)
        share = self.held[slot] * (epoch >= 0)
        self.total -= share
        self.before -= (
            share[: 2 * self.axes] * (self.onsets[:, None] > epoch)[:, None, None, :]
        )
        self.marked -= share[: 2 * self.axes] * (self.marked_onset > epoch)
        self.count -= epoch >= 0
        same = (self.held_epoch == epoch) & (epoch >= 0)
        self.held *= ~same[:, None, None, :]
        self.held_epoch[same] = -1

    def _whitener(self) -> Array:
        normal = self.total[np.ix_(self._nuisance, self._nuisance)].transpose(2, 0, 1)
        ridge = _RIDGE + 1e-13 * np.trace(normal, axis1=1, axis2=2)[:, None, None]
        return (
            np.linalg.inv(np.linalg.cholesky(normal + ridge * np.eye(normal.shape[1])))
            .transpose(1, 2, 0)
            .copy()
        )

    def _reduced(self, whitener: Array, rows: Array, own: Array) -> tuple[Array, Array]:
        """The normal equations of some terms, once the nuisance is eliminated.

        `rows` are the terms' rows of the sums, and `own` is their own block.
        """
        cross = np.einsum("ijn,kajn->kain", whitener, rows[:, :, self._nuisance])
        fitted = np.einsum("ijn,jn->in", whitener, self.total[self._nuisance, -1])
        return own - np.einsum("kain,kbin->kabn", cross, cross), rows[
            :, :, -1
        ] - np.einsum("kain,in->kan", cross, fitted)

    def scan(self) -> Scan:
        """Try a step and a creep at every onset, and a spike in every held epoch."""
        followed = self.count > 0
        if (
            0 < 2 * followed.sum() < len(followed)
        ):  # as when only the moved points are watched for a change
            part, whole = self.of(followed).scan(), {}
            for name, values in vars(part).items():
                whole[name] = np.zeros((*values.shape[:-1], len(followed)))
                whole[name][..., followed] = values
            return Scan(**whole)
        axes, whitener = self.axes, self._whitener()
        after, start = (
            self.total[: 2 * axes] - self.before,
            self.starts[:, None, None, None],
        )
        step, ramp = after[:, :axes], after[:, axes:] - start * after[:, :axes]
        spike, marked = (
            self.held[:, :axes],
            (self.total[:axes] - self.marked[:axes])[None],
        )
        return Scan(
            _quadratic(*self._reduced(whitener, step, step[:, :, :axes])),
            _quadratic(
                *self._reduced(
                    whitener,
                    ramp,
                    ramp[:, :, axes : 2 * axes] - start * ramp[:, :, :axes],
                )
            ),
            _quadratic(*self._reduced(whitener, spike, spike[:, :, :axes])),
            _quadratic(*self._reduced(whitener, marked, marked[:, :, :axes]))[0],
        )

    def predict(self, conditions: Array) -> Array:
        """Where each point would be if it had not moved, (points, axes)."""
        whitener = self._whitener()
        terms = np.einsum(
            "ijn,ikn,kn->nj", whitener, whitener, self.total[self._nuisance, -1]
        )
        return terms @ np.kron(np.append(1.0, conditions), np.eye(self.axes)).T

    def step_weight(self) -> Array:
        """The weight (points, axes, axes) of a step at each point's latest epoch."""
        latest = self.held[LATEST : LATEST + 1, : self.axes]
        return self._reduced(self._whitener(), latest, latest[:, :, : self.axes])[0][
            0
        ].transpose(2, 0, 1)

    def velocity(self, step: Array, ramp: Array, trend: Array) -> tuple[Array, Array]:
        """The latest rate and its cofactor, (points, axes), with the masked terms.

        The step and the ramp start at each point's marked onset. The trend runs through
        all epochs.
        """
        axes = self.axes
        after = self.total[: 2 * axes] - self.marked
        start, time = self.marked_start, slice(axes, 2 * axes)
        terms = np.array(
            [
                after[:axes] * step,
                (after[axes:] - start * after[:axes]) * ramp,
                self.total[time] * trend,
            ]
        )
        # The product of two terms is summed over the epochs of the later one, so it is
        # read from that term's rows.
        with_step, with_time = terms[:, :, :axes] * step, terms[:, :, time] * trend
        with_ramp = (terms[:, :, time] - start * terms[:, :, :axes]) * ramp
        with_step[2], with_ramp[2] = with_time[0], with_time[1]
        own = np.concatenate([with_step, with_ramp, with_time], axis=2).reshape(
            1, 3 * axes, 3 * axes, -1
        )
        rows = terms.reshape(1, 3 * axes, -1, len(step))
        normal, right = (part[0] for part in self._reduced(self._whitener(), rows, own))
        scale = np.sqrt(np.abs(own[0].diagonal()) + 1e-30)
        scaled = normal.transpose(2, 0, 1) / scale[:, :, None] / scale[:, None, :]
        inverse = (
            np.linalg.inv(scaled + 1e-12 * np.eye(3 * axes))
            / scale[:, :, None]
            / scale[:, None, :]
        )
        pick = np.kron(np.column_stack([0 * ramp, ramp, trend])[:, None], np.eye(axes))
        rate, cofactor = (
            np.einsum("nai,nij,jn->na", pick, inverse, right),
            np.einsum("nai,nij,naj->na", pick, inverse, pick),
        )
        known = (cofactor * np.einsum("nai,ni->na", pick, scale**2) < 1e7) & (
            self.total.diagonal()[:, :axes] > 0
        )
        return np.where(known, rate, np.nan), np.where(known, np.abs(cofactor), np.nan)
