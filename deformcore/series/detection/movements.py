"""Each point's reports: its first movement, and the later changes of its course.

A point that has moved is modelled as a straight line from its latest change, and is
tested for a departure from that line. A curved course gives many such changes. Only a
change that starts a new movement is announced.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import TrajectoryFit, ratio
from deformcore.series.state.growing import Growing, per_point
from deformcore.series.state.history import History
from deformcore.series.trajectories import Trajectories
from deformcore.series.weighted import Weighted

from .dating import advance_reports
from .evidence import Examination, examine
from .reports import Evidence, Reports
from .shapes import Movement


class Tests(NamedTuple):
    """What one epoch's tests show.

    Attributes
    ----------
    series : Weighted
        The trajectories of all points.
    first : Examination
        The test of all points against no movement.
    moved : array of int
        The points whose first movement is confirmed.
    later : Examination or None
        The test of the `moved` points against their known course.
    outliers : array of bool, shape (points, bins)
        The positions that disagree with each point's course.
    """

    series: Weighted
    first: Examination
    moved: Array
    later: Examination | None
    outliers: Array


class Change(NamedTuple):
    """A new movement of a point that had moved. `raised` and `onset` are epochs."""

    raised: int
    onset: int
    confirmed: bool


@dataclass(eq=False, kw_only=True)
class Doubts(Growing):
    """Why each point was not stable in its latest test, apart from any report.

    Attributes
    ----------
    suspect : array of bool, shape (points,)
        It varies more than the estimated noise explains.
    onset : array of int, shape (points,)
        The first epoch of the suspected movement, or -1.
    baseline : array of bool, shape (points,)
        Its first epoch is an outlier.
    """

    suspect: Array = per_point(False)
    onset: Array = per_point(-1)
    baseline: Array = per_point(False)


@dataclass(eq=False, kw_only=True)
class Lasted(Growing):
    """Each point's latest course that lasted for its `lag_of`, before it changed.

    Attributes
    ----------
    since, until : array of int, shape (points,)
        Its onset and that of the next, or -1 if only the time before the first
        movement is such a course.
    creeping : array of bool, shape (points,)
        It was a creep.
    """

    since: Array = per_point(-1)
    until: Array = per_point(-1)
    creeping: Array = per_point(False)


def lag_of(epochs: Array | int) -> Array:
    """Return how many of so many epochs are too recent to foretell the next from."""
    return np.maximum(tuning.PERSISTENCE, tuning.LAG * epochs)


@dataclass(eq=False)
class Movements:
    """The reports of all points.

    Attributes
    ----------
    first : Reports
        Of the first movement.
    pending : Reports
        Of a departure from the known course, until it is confirmed.
    latest, earlier : Reports
        Of the latest confirmed change, and of the confirmed change before it.
    announced, largest : Reports
        Of the latest change that was a new movement, and of the one that jumped most.
    doubts : Doubts
        What else the tests have shown.
    lasted : Lasted
        The course that is expected while the present one is young.
    """

    first: Reports
    pending: Reports
    latest: Reports
    earlier: Reports
    announced: Reports
    largest: Reports
    doubts: Doubts
    lasted: Lasted

    @classmethod
    def empty(cls, axes: int) -> Movements:
        """Return an instance with no points."""
        suspect, baseline, creeping = np.zeros((3, 0), bool)
        onset, since, until = np.zeros((3, 0), int)
        return cls(
            first=Reports.empty(axes),
            pending=Reports.empty(axes),
            latest=Reports.empty(axes),
            earlier=Reports.empty(axes),
            announced=Reports.empty(axes),
            largest=Reports.empty(axes),
            doubts=Doubts(suspect=suspect, onset=onset, baseline=baseline),
            lasted=Lasted(since=since, until=until, creeping=creeping),
        )

    @property
    def onsets(self) -> Array:
        """The onsets of all open reports, or -1: (points, reports)."""
        return np.column_stack([part.open_onset for part in self._reports])

    @property
    def raised(self) -> Array:
        """The epochs that raised the reports: (points, reports)."""
        return np.column_stack([part.raised for part in self._reports])

    @property
    def _reports(self) -> list[Reports]:
        return [part for part in vars(self).values() if isinstance(part, Reports)]

    @property
    def breaks(self) -> Array:
        """The epochs in which each point first moved and last changed, or -1."""
        return np.column_stack([self.first.open_onset, self.latest.open_onset])

    @property
    def unsettled(self) -> Array:
        """A mask of the points that have a report, or a doubt."""
        return self.first.open | self.doubts.suspect | self.doubts.baseline

    @property
    def _present_course(self) -> tuple[Array, Array]:
        """The onset of each point's latest known course or -1, and if it creeps."""
        creeps = np.where(self.latest.open, self.latest.creeping, self.first.creeping)
        return self.breaks.max(axis=1), creeps & self.first.open

    def settled_course(self, last_old: Array) -> tuple[Array, Array, Array]:
        """Return the epochs at which a course begins and ends, and whether it creeps.

        It is each point's present course if that began by the epoch `last_old`, and
        otherwise the latest that lasted. So a movement that has come back is not
        expected again.
        """
        (onset, creeping), lasted = self._present_course, self.lasted
        is_old = onset <= last_old
        ended = np.where(lasted.until < 0, self.first.onset, lasted.until)
        return (
            np.where(is_old, onset, lasted.since),
            np.where(is_old, np.inf, ended),
            np.where(is_old, creeping, lasted.creeping),
        )

    def steps(self, history: History, reported: Array, suspected: Array) -> Array:
        """Mask the bins at which each point is known to step: (points, bins).

        The reports count for the points in the mask `reported`, and a mere suspicion
        for those in `suspected`.
        """
        onsets = np.where(reported[:, None], self.onsets, -1)
        onsets = np.column_stack([onsets, np.where(suspected, self.doubts.onset, -1)])
        rows, reports = np.nonzero(onsets >= 0)
        steps = np.zeros((len(onsets), len(history)), bool)
        steps[rows, history.bin_of(onsets[rows, reports])] = True
        return steps

    def changes(self, row: int) -> list[Change]:
        """Return the latest new movements of the moved point `row`, the newest last."""
        reports = [self.announced]
        reports += [self.pending] if self.pending.is_new[row] else []
        return [
            Change(
                int(each.raised[row]), int(each.onset[row]), bool(each.confirmed[row])
            )
            for each in reports
            if each.open[row]
        ]

    def course(
        self, trajectories: Trajectories, now: float, with_pending: bool = False
    ) -> tuple[list[Array], Array, Array]:
        """Describe the course that each point is known to follow.

        `now` is the time of the latest epoch. With `with_pending`, an unconfirmed
        change counts too.

        Returns
        -------
        terms : list of array, shape (points, axes, bins)
            The step and the creep at the latest onset, and the trend before it.
        start : array, shape (points,)
            When that creep begins, in years from the latest epoch.
        outdated : array of bool, shape (points, bins)
            The bins that are older than the previous onset.
        """
        reports = [self.pending, self.latest, self.first][not with_pending :]
        opened = [part.open for part in reports]
        onset = np.select(opened, [part.onset for part in reports], -1)
        start = np.select(opened, [part.start for part in reports]) - now
        earlier = np.column_stack([self.earlier.open_onset, self.breaks])
        since = np.where(earlier < onset[:, None], earlier, -1).max(axis=1)
        moved, again = (onset >= 0)[:, None, None], (since >= 0)[:, None, None]
        terms = [
            trajectories.step(onset) * moved,
            trajectories.creep(start) * moved,
            trajectories.time * again,
        ]
        return terms, start, trajectories.epoch < since[:, None]

    def test(
        self, series: Weighted, now: float, level: Array, trust_first: bool
    ) -> Tests:
        """Run the tests of the latest epoch, at time `now`, without changing a report.

        `level` (points,) is each point's share of the false-alarm rate. With
        `trust_first`, a point's first epoch is never taken for an outlier.
        """
        trajectories = series.trajectories
        moved = np.flatnonzero(self.first.confirmed)
        may_doubt = (~self.first.confirmed | self.doubts.baseline) & (not trust_first)
        first = examine(series, level, may_doubt, self.first.unconfirmed)
        outliers, later = first.outliers.copy(), None
        if len(moved):
            terms, _, outdated = self.course(trajectories, now)
            is_first = np.arange(outliers.shape[1]) == trajectories.first[:, None]
            doubted = is_first & first.doubted[:, None]
            later = examine(
                series.only(moved),
                level[moved],
                np.zeros(len(moved), bool),
                self.pending.unconfirmed[moved],
                [term[moved] for term in terms],
                allowed=trajectories.epoch[moved] > self.breaks[moved].max(1)[:, None],
                outliers=(outdated | doubted)[moved],
            )
            outliers[moved] = later.outliers & ~outdated[moved] | doubted[moved]
        return Tests(series, first, moved, later, outliers)

    def update(
        self,
        tests: Tests,
        history: History,
        size: Array,
        heard: Array,
        may_confirm: bool,
    ) -> None:
        """Update the reports with the evidence of the latest epoch.

        Parameters
        ----------
        tests, history : Tests, History
            The evidence, and the bins that it comes from.
        size : array, shape (points,)
            The length of each point's displacement, in mm.
        heard : array of bool, shape (points,)
            The points whose evidence counts. The others' reports stay as they are.
        may_confirm : bool
            Whether the datum is sound enough to confirm anything.
        """
        most = Evidence.PROVEN if may_confirm else Evidence.FOUND
        trajectories, first = tests.series.trajectories, tests.first
        everyone = np.arange(len(heard))
        heard = heard & (first.evidence != Evidence.UNSEEN)
        if tests.later:
            evidence = np.minimum(tests.later.evidence, most) * heard[tests.moved]
            self._update_changes(tests.later, tests, evidence, heard, history)

        evidence = np.minimum(first.evidence, most)
        # SUSPECT keeps a report open only if the displacement has not shrunk.
        has_shrunk = size < self.first.jump_length
        evidence[(evidence == Evidence.SUSPECT) & has_shrunk] = Evidence.FAINT
        # Merged bins can hide a movement that came back, so an old report is kept.
        is_old = history.sizes[history.bin_of(self.first.onset)] > 1
        evidence[self.first.confirmed & is_old] = Evidence.UNSEEN
        fixed = self.pending.open | self.latest.open | (self.first.confirmed & is_old)
        evidence *= heard
        least_that_matters = np.where(self.first.open, Evidence.NONE, Evidence.FOUND)
        if len(rows := np.flatnonzero(evidence >= least_that_matters)):
            advance_reports(
                self.first,
                rows,
                trajectories.only(rows),
                first.fitted.only(rows),
                first.shapes.only(rows),
                evidence[rows],
                history,
                fixed[rows],
            )

        suspect = (first.evidence >= Evidence.SUSPECT) | first.unexcused
        merged = trajectories.epochs[everyone, trajectories.first] > 1.5
        merged |= history.sizes[trajectories.first] > 1
        is_unproven = tests.series.noise.unproven
        self.doubts.suspect[heard] = (suspect | is_unproven)[heard]
        onset = trajectories.epoch[everyone, first.best.onset]
        onset[~suspect | self.first.open] = -1
        self.doubts.onset[heard] = onset[heard]
        baseline = first.doubted | (self.doubts.baseline & merged)
        self.doubts.baseline[heard] = baseline[heard]
        self._file_confirmed_changes()

    def _update_changes(
        self,
        later: Examination,
        tests: Tests,
        evidence: Array,
        heard: Array,
        history: History,
    ) -> None:
        """Update the moved points' pending changes. `evidence` follows those points."""
        chosen = self.pending.open[tests.moved] | (evidence >= Evidence.FOUND)
        if not chosen.any():
            return
        rows, fitted = tests.moved[chosen], later.fitted.only(chosen)
        these, shapes = tests.series.trajectories.only(rows), later.shapes.only(chosen)
        change = advance_reports(
            self.pending, rows, these, fitted, shapes, evidence[chosen], history
        )
        is_new = self._is_new(rows, these, fitted, change, history.end[-1])
        self.pending.is_new[rows] |= is_new & heard[rows]

    def _is_new(
        self,
        rows: Array,
        trajectories: Trajectories,
        fitted: TrajectoryFit,
        change: Movement,
        now: float,
    ) -> Array:
        """Whether each change starts a new movement, or only continues the last one.

        A new movement is faster than the course before it. Also, either the last
        movement began `ENOUGH_EPOCHS` earlier, or the jump is far larger than any so
        far.
        """
        size = fitted.size(change.term)
        before = fitted.values - size[..., None] * fitted.absorbed(change.term)
        rate = before[..., -2:].sum(axis=2)
        years = -trajectories.starts[np.arange(len(rows)), change.onset]
        gone = np.linalg.norm(
            rate * years[:, None] + size * change.term[..., -1], axis=1
        )
        speed = np.linalg.norm(rate, axis=1)
        variance = fitted.covariance[..., -2:, -2:].sum(axis=(2, 3))
        was_moving = (rate**2 > tuning.CLEAR**2 * variance).any(axis=1)
        so_far = np.linalg.norm(
            trajectories.offset[np.arange(len(rows)), :, change.onset], axis=1
        )
        mean_speed = ratio(so_far, now - years - self.first.start[rows]) * was_moving
        is_faster = gone > np.maximum(tuning.FASTER * speed, mean_speed) * years

        since = np.maximum(self.first.open_onset, self.announced.open_onset)[rows]
        until = self.pending.onset[rows]
        between = (trajectories.epoch >= since[:, None]) & (
            trajectories.epoch < until[:, None]
        )
        has_lasted = (trajectories.epochs * between).sum(axis=1) >= tuning.ENOUGH_EPOCHS
        largest = np.maximum(self.first.jump_length, self.largest.jump_length)[rows]
        outdoes = self.pending.jump_length[rows] > tuning.FASTER * largest
        return is_faster & (has_lasted | outdoes)

    def _file_confirmed_changes(self) -> None:
        unmoved = ~self.first.confirmed
        for part in self._reports[1:]:
            part.drop(unmoved)
        done = self.pending.confirmed
        self._note_what_lasted(done)
        self.earlier.copy_from(self.latest, done)
        self.latest.copy_from(self.pending, done)
        self.announced.copy_from(self.pending, done & self.pending.is_new)
        is_larger = self.pending.jump_length > self.largest.jump_length
        self.largest.copy_from(self.pending, done & is_larger)
        self.pending.drop(done)
        self.pending.is_new &= self.pending.open

    def _note_what_lasted(self, changed: Array) -> None:
        (since, creeping), until = self._present_course, self.pending.onset
        rows = changed & (until - since >= lag_of(until))
        lasted, unmoved = self.lasted, ~self.first.confirmed
        lasted.since[rows], lasted.until[rows] = since[rows], until[rows]
        lasted.creeping[rows] = creeping[rows]
        lasted.since[unmoved] = lasted.until[unmoved] = -1
        lasted.creeping[unmoved] = False
