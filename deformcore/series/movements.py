"""Each point's reports: its first movement, and the later changes of its course."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from deformcore.network import Array

from .detection import Finding, Trial, examine, likeliest
from .history import History
from .noise.model import Courses
from .verdicts import Evidence, Reports, State

# The shares of the threshold at which a first epoch stays in doubt, and at which a
# movement stays confirmed.
_KEEP_DOUBT = 0.6
_KEEP_CONFIRMED = 0.4
# A jump is part of a later, larger one if this is the least cosine of the angle between
# them, and the least ratio of their lengths.
_SAME_WAY, _LEAST_PART = 0.7, 0.15


@dataclass(frozen=True, eq=False)
class Findings:
    """What one epoch's tests show.

    Attributes
    ----------
    first : Finding
        For all points, against no movement at all.
    moved : array of int
        The points whose first movement is confirmed.
    later : Finding or None
        For those, against the course that they are known to follow.
    """

    first: Finding
    moved: Array
    later: Finding | None

    @property
    def surprise(self) -> Array:
        """The χ² of each coordinate in the latest epoch, against its known course."""
        surprise = self.first.surprise.copy()
        if self.later:
            surprise[self.moved] = self.later.surprise
        return surprise


@dataclass(eq=False)
class Movements:
    """The reports of all points.

    Attributes
    ----------
    first : Reports
        Of the first movement.
    change : Reports
        Of a departure from the known course, until it is confirmed.
    changed : Reports
        Of the latest such departure that was confirmed.
    largest : Reports
        Of the confirmed departure with the largest jump.
    earlier : Reports
        Of the movement before that one. The known course runs from its onset.
    """

    first: Reports
    change: Reports
    changed: Reports
    largest: Reports
    earlier: Reports

    @property
    def breaks(self) -> Array:
        """The times after which each point first moved and last changed, or NaN."""
        parts = (self.first, self.changed)
        return np.column_stack([np.where(p.open, p.start, np.nan) for p in parts])

    @property
    def latest_onset(self) -> Array:
        """The first epoch of each moved point's present course."""
        return np.where(self.changed.open, self.changed.onset, self.first.onset)

    def course(self, courses: Courses, history: History) -> tuple[list[Array], Array]:
        """Describe the course that each point is known to follow.

        A point with no confirmed movement stands still. One that has moved follows a
        straight line of its own from its latest onset, and another before that.

        Parameters
        ----------
        courses, history : Courses, History
            The courses of all points, and their slots.

        Returns
        -------
        terms : list of array, shape (points, axes, slots)
            The step and the creep at the latest onset, and the trend before it.
        outdated : array of bool, shape (points, slots)
            The slots from before the earlier of the two lines.
        """
        again = self.changed.open
        start = np.where(again, self.changed.start, self.first.start) - history.end[-1]
        moved = self.first.confirmed[:, None, None]
        terms = [
            courses.step_term(start) * moved,
            courses.creep_term(start) * moved,
            courses.time * again[:, None, None],
        ]
        outdated = again[:, None] & (history.first_epoch < self.earlier.onset[:, None])
        return terms, outdated

    def test(self, trial: Trial, history: History, trust_first: bool) -> Findings:
        """Run the tests of the latest epoch, without changing any report.

        Parameters
        ----------
        trial, history : Trial, History
            The courses of all points, and their slots.
        trust_first : bool
            Whether a point's first epoch is never doubted.

        Returns
        -------
        Findings
            The evidence.
        """
        moved = np.flatnonzero(self.first.confirmed)
        spoilt = np.zeros(history.testable.T.shape, bool)
        later = None
        if len(moved):
            terms, outdated = self.course(trial.courses, history)
            later = examine(
                trial.only(moved),
                [term[moved] for term in terms],
                outdated[moved],
                earliest=history.slot_of(self.latest_onset[moved]) + 1,
            )
            spoilt[moved] = later.spoilt & ~outdated[moved]
        first_bar = np.where(self.first.open | history.doubted, _KEEP_DOUBT, 1.0)
        first_bar[trust_first | (self.first.confirmed & ~history.doubted)] = np.inf
        first = examine(trial, (), spoilt, first_bar)
        return Findings(first, moved, later)

    def update(
        self, findings: Findings, history: History, heard: Array, may_confirm: bool
    ) -> None:
        """Let the evidence of the latest epoch change the reports.

        Parameters
        ----------
        findings, history : Findings, History
            The evidence, and the slots that it comes from.
        heard : array of bool, shape (points,)
            The points whose evidence counts. The others' reports stay as they are.
        may_confirm : bool
            Whether the datum is sound enough to confirm anything.
        """
        most = Evidence.PROVEN if may_confirm else Evidence.FOUND

        def admitted(evidence: Array) -> Array:
            return np.where(heard, np.minimum(evidence, most), Evidence.UNSEEN)

        if findings.later:
            evidence = np.full(len(heard), Evidence.UNSEEN)
            evidence[findings.moved] = findings.later.evidence
            _raise_anew(self.change, findings.moved, findings.later, history)
            self.change.advance(admitted(evidence), history.epoch)
            _date(self.change, findings.moved, findings.later, history)
        evidence = findings.first.evidence
        # What has been confirmed must not come and go as the learned noise settles.
        lingering = self.first.confirmed & (findings.first.strength > _KEEP_CONFIRMED)
        evidence = np.where(
            lingering & (evidence == Evidence.NONE), Evidence.FAINT, evidence
        )
        everyone = np.arange(len(heard))
        _raise_anew(self.first, everyone, findings.first, history)
        self.first.advance(admitted(evidence), history.epoch)
        # A later change must not rewrite the story of the first.
        settled = self.change.open | self.changed.open
        _date(self.first, everyone, findings.first, history, settled)

        for reports in (self.change, self.changed, self.largest):
            reports.state[~self.first.confirmed] = State.QUIET
        done = self.change.confirmed
        self.earlier.onset[done] = self.latest_onset[done]
        larger = ~self.largest.open | (
            self.change.jump_length > self.largest.jump_length
        )
        self.largest.copy_from(self.change, done & larger)
        self.changed.copy_from(self.change, done)
        self.change.state[done] = State.QUIET


def _raise_anew(
    reports: Reports, points: Array, finding: Finding, history: History
) -> None:
    """Drop each unconfirmed report that a later, unrelated movement has overtaken.

    That movement is then reported in its place. One that carries the first jump further
    is the same movement, as when an earthquake falls within an epoch.
    """
    best = likeliest(finding.scores)
    later = history.first_epoch[best.slot] > reports.raised[points]
    old, new = reports.jump[points], finding.jumps[np.arange(len(points)), best.slot]
    old_length, new_length = np.linalg.norm(old, axis=1), np.linalg.norm(new, axis=1)
    alike = (old * new).sum(axis=1) > _SAME_WAY * old_length * new_length
    carried_on = alike & (old_length > _LEAST_PART * new_length)
    waiting = reports.state[points] == State.UNCONFIRMED
    found = finding.evidence >= Evidence.FOUND
    reports.state[points[waiting & later & found & ~carried_on]] = State.QUIET


def _date(
    reports: Reports,
    points: Array,
    finding: Finding,
    history: History,
    settled: Array | bool = False,
) -> None:
    """Give each open report its best onset, up to the epoch that raised it."""
    raised = history.slot_of(reports.raised[points])
    slots = np.arange(len(history))
    in_time = (slots > 0) & (slots <= raised[:, None])
    possible = in_time & finding.possible
    best = likeliest(
        finding.scores,
        np.where(np.any(possible, axis=1, keepdims=True), possible, in_time),
    )
    open_to_change = reports.open[points] & ~np.asarray(settled)
    # An onset that has been merged into a slot is known better than that slot says.
    exact = history.sizes[history.slot_of(reports.onset[points])] == 1
    new = reports.raised[points] == history.epoch
    dated = open_to_change & (new | exact)
    reports.onset[points[dated]] = history.first_epoch[best.slot[dated]]
    reports.start[points[dated]] = history.end[best.slot[dated] - 1]
    reports.creeping[points[dated]] = best.creeping[dated]
    jumps = finding.jumps[np.arange(len(points)), best.slot]
    reports.jump[points[dated]] = jumps[dated]
    # What looked like a step can turn out to be the start of a creep.
    reports.creeping[
        points[open_to_change & ~dated & likeliest(finding.scores).creeping]
    ] = True
