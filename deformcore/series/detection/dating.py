"""Update each point's report from its evidence, and date the onset of its movement."""

from __future__ import annotations

import numpy as np

from deformcore.network import Array
from deformcore.series import tuning
from deformcore.series.least_squares import TrajectoryFit, ratio
from deformcore.series.state.history import History
from deformcore.series.trajectories import Trajectories

from .reports import Evidence, Reports
from .shapes import Movement, Shape, Shapes


def advance_reports(
    reports: Reports,
    rows: Array,
    trajectories: Trajectories,
    fitted: TrajectoryFit,
    shapes: Shapes,
    evidence: Array,
    history: History,
    fixed: Array | bool = False,
) -> Movement:
    """Update the reports of the points `rows`, and date those that are not `fixed`.

    The arguments from `trajectories` to `evidence`, and `fixed`, follow those rows.

    An onset is never later than the epoch that raised its report. So if a later
    movement in another direction now fits best, an unconfirmed report is dropped and
    raised again. Returns the movements that were used for dating.
    """
    points = np.arange(len(rows))

    def jump_of(movement: Movement) -> Array:
        reach = fitted.size(movement.term) * np.abs(movement.term).max(axis=2)
        return np.einsum("nab,nb->na", trajectories.turn, reach)

    is_waiting = reports.unconfirmed[rows] & (evidence >= Evidence.FOUND)
    if is_waiting.any():
        best = shapes.best(np.full(len(rows), len(history)))
        old, new = reports.jump[rows], jump_of(best)
        lengths = np.linalg.norm(old, axis=1) * np.linalg.norm(new, axis=1)
        is_other = ratio((old * new).sum(axis=1), lengths) < tuning.SAME_WAY
        is_later = trajectories.epoch[points, best.onset] > reports.raised[rows]
        reports.drop(rows[is_waiting & is_later & is_other])
    reports.advance(rows, evidence, history.epoch)

    best = shapes.best(history.bin_of(reports.raised[rows]))
    dated = reports.open[rows] & (evidence > Evidence.UNSEEN) & ~np.asarray(fixed)
    dated &= (best.gain > 0) | (reports.raised[rows] == history.epoch)
    # The onset is an epoch that measured the axis along which the point moved most.
    jump = jump_of(best)
    along_own_axes = np.einsum("nab,na->nb", trajectories.turn, jump)
    can_show = trajectories.count[points, np.abs(along_own_axes).argmax(axis=1)] > 0
    onset = (can_show & (np.arange(len(history)) >= best.onset[:, None])).argmax(axis=1)
    reports.date(
        rows[dated],
        trajectories.epoch[points, np.maximum(onset, best.onset)][dated],
        history.end[-1] + trajectories.starts[points, best.onset][dated],
        ((best.shape == Shape.CREEP) | (best.shape == Shape.SETTLEMENT))[dated],
        jump[dated],
    )
    return best
