"""The verdicts and the noise of a series, in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from deformcore.network import listing
from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus, Reason
from deformtasks.alarms.limits import Moment
from deformtasks.store.records import SeriesMemory

_FEW_EPOCHS = 8

_UNDECIDED = {
    Reason.RETIRED: "No movement had been found by then.",
    Reason.MISSING: "No movement had been found by then, and nothing is known since.",
    Reason.NO_CONDITIONS: "Not tested: its last epoch has no date or no conditions. "
    "It is at {size:.1f} mm.",
    Reason.CONTESTED: "Whether it moved depends on which reference points are "
    "trusted, and the data cannot say.",
    Reason.DOUBTED_BASELINE: "Only its first epoch disagrees, by {size:.1f} mm: either "
    "that survey was faulty, or the point moved right after it. Set baseline, or "
    "series.trust_baseline.",
    Reason.RESTLESS: "It is at {size:.1f} mm, and ranges far more widely than the rest "
    "of the site, but no step or creep is proven. It may be moving, follow a season or "
    "a condition that is not fitted, or be a poor mark.",
    Reason.HELD: "Not tested: the datum holds it fixed.",
    Reason.TOO_FEW_EPOCHS: "Not tested yet: too few epochs.",
    Reason.LEFT_OUT: "Left out of the datum, at {size:.1f} mm from its baseline, but "
    "not proven to have moved.",
}


def reason_of(row: int, moment: Moment, memory: SeriesMemory) -> str:
    """Explain one point's verdict, after saying if it is no longer measured.

    Parameters
    ----------
    row
        The point's place among the monitor's.
    moment, memory
        The series after its latest epoch, and the ids of the epochs that it names.

    Returns
    -------
    str
        A few sentences.
    """
    status = moment.status
    if status.present[row] and not status.missed[row]:
        return _verdict(row, moment, memory.ids)
    last = memory.ids[status.last_epoch[row]]
    absence = f"Last measured in {last}."
    if status.retired[row]:
        why = memory.retired[moment.names[row]].rstrip(".")
        absence = f"Retired: {why}. {absence}"
    elif status.missed[row]:
        seen = status.last_seen[row]
        oldest = memory.ids[int(np.nanmin(seen))]
        part = (
            "Not measured"
            if np.nanmin(seen) == np.nanmax(seen)
            else "Not measured in full"
        )
        absence = f"{part} since {oldest}."
    return f"{absence} {_verdict(row, moment, memory.ids)}"


def _verdict(row: int, moment: Moment, ids: Mapping[int, str]) -> str:
    monitor, status, dated = moment.monitor, moment.status, moment.dated
    size = 1e3 * status.size[row]
    reason = Reason(status.reason[row])
    if reason in _UNDECIDED:
        return _UNDECIDED[reason].format(size=size)
    if reason == Reason.MOVED:
        how = _how_it_moved(row, ids, status, dated)
        when = "then" if status.missed[row] else "now"
        text = f"{how}; {when} {size:.1f} mm from its baseline."
        if status.accelerating[row]:
            text += f" It accelerates, and moves {moment.speed(row):.3g} mm a day."
        if not status.confirmed[row]:
            text += " Unconfirmed until another epoch agrees."
    else:
        unseen = 1e3 * status.mdd[row]
        text = (
            f"No movement found; a step of up to {unseen:.1f} mm "
            "could have gone unseen."
        )
    if not monitor.noise.is_learned:
        text += " Its noise is assumed, since there are too few epochs to learn it."
    return text


def _how_it_moved(
    row: int, ids: Mapping[int, str], status: PointStatus, dated: bool
) -> str:
    onset = ids[status.onset[row]]
    if status.changed[row] >= 0:
        change = ids[status.changed[row]]
        if status.changed_most[row] not in (-1, status.changed[row]):
            most = ids[status.changed_most[row]]
            change = f"{most} most of all, and last in {change}"
        return f"Moved in {onset}, and changed its course in {change}"
    if not status.creeping[row]:
        return f"Stepped in {onset}"
    if not dated:
        return f"Creeping since {onset}"
    speed = 1e3 * np.sqrt(np.nansum(status.velocity.value[row] ** 2))
    return f"Creeping since {onset}, at {speed:.1f} mm a year"


def noise_sentence(monitor: Monitor, status: PointStatus) -> str:
    """Say what a `monitor` and its `status` have learned of the noise, or assume."""
    if not monitor.noise.is_learned:
        floor, guess = 1e3 * monitor.rules.noise, np.sqrt(monitor.noise.guess)
        beyond = f", plus {floor:g} mm" if floor else ""
        if guess > floor:
            beyond = f", plus the {guess:.1f} mm by which nearly all points scatter"
        return (
            "Noise: assumed, since there are too few epochs to learn it. Each epoch "
            f"is taken to err as its adjustment says{beyond}."
        )
    epochs = monitor.history.epoch + 1
    source = f"{epochs} epochs"
    if epochs < _FEW_EPOCHS:
        source = f"only {source}, and so mostly from the site as a whole"
    scatter = 1e3 * status.noise[status.noise > 0]
    text = f"Noise: learned from {source}."
    if len(scatter):
        text += (
            f" A coordinate scatters by {np.median(scatter):.1f} mm in one epoch, "
            f"and by {scatter.max():.1f} mm at most."
        )
    errors = {estimate.error.name.lower(): None for estimate in status.shared_errors}
    if errors:
        text += f" Shared errors taken out: {listing(list(errors))}."
    return text
