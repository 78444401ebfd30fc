"""The verdicts and the noise of a series, in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from deformcore.network import listing
from deformcore.series.result import Reason, Result
from deformcore.series.rules import DAYS
from deformtasks.alarms.limits import Moment
from deformtasks.alarms.memory import SeriesMemory
from deformtasks.site.config import Config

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
    Reason.SUSPECT: "It is at {size:.1f} mm, and its series does not fit within the "
    "noise that has been shown. It may be moving, or the noise may be larger than "
    "stated. More epochs or more reference points will tell.",
    Reason.HELD: "Not tested: the datum holds it fixed.",
    Reason.TOO_FEW_EPOCHS: "Not tested yet: too few epochs.",
}


def reason_of(row: int, moment: Moment, memory: SeriesMemory, config: Config) -> str:
    """Explain the verdict on the point at `row`, and say if it is not measured."""
    result = moment.result
    if result.present[row] and not result.missed[row]:
        return _verdict(row, moment, memory.ids, config)
    last = memory.ids[result.last_epoch[row]]
    absence = f"Last measured in {last}."
    if result.retired[row]:
        why = memory.retired[moment.names[row]].rstrip(".")
        absence = f"Retired: {why}. {absence}"
    elif result.missed[row]:
        seen = result.last_seen[row]
        oldest = memory.ids[int(np.nanmin(seen))]
        part = (
            "Not measured"
            if np.nanmin(seen) == np.nanmax(seen)
            else "Not measured in full"
        )
        absence = f"{part} since {oldest}."
    return f"{absence} {_verdict(row, moment, memory.ids, config)}"


def _verdict(row: int, moment: Moment, ids: Mapping[int, str], config: Config) -> str:
    result = moment.result
    size = 1e3 * result.cumulative_size[row]
    reason = Reason(result.reason[row])
    if reason in (Reason.RETIRED, Reason.MISSING) and result.is_in_doubt[row]:
        return f"It was at {size:.1f} mm then, and may have been moving."
    if reason in _UNDECIDED:
        return _UNDECIDED[reason].format(size=size)
    if reason == Reason.MOVED:
        sentences = list(_movement(row, moment, ids, config))
    else:
        sentences = [
            f"No movement found; a step of up to {1e3 * result.mdd[row]:.1f} mm "
            "could have gone unseen."
        ]
    sentences += _offsets(row, result, ids)
    if result.noise_is_assumed[row]:
        sentences.append(
            "Its noise is assumed, since there are too few epochs to tell."
        )
    return " ".join(sentences)


def _movement(
    row: int, moment: Moment, ids: Mapping[int, str], config: Config
) -> Iterator[str]:
    result, name = moment.result, moment.names[row]
    when = "then" if result.missed[row] else "now"
    size = 1e3 * result.cumulative_size[row]
    yield f"{_how(row, moment, ids)}; {when} {size:.1f} mm from its baseline."
    if result.zero_epoch[row] > result.first_epoch[row]:
        yield (
            f"It was re-zeroed in {ids[result.zero_epoch[row]]}, and is "
            f"{1e3 * result.size[row]:.1f} mm from there."
        )
    if result.accelerating[row]:
        yield f"It accelerates, and moves {moment.speed(row):.3g} mm a day."
    final, sigma = (1e3 * part[row] for part in result.final)
    if np.isfinite(final):
        yield f"By extrapolation it comes to rest at {final:.1f} ± {sigma:.1f} mm."
    onset = ids[result.onset[row]]
    if any(
        (o.point, o.epoch, o.estimate) == (name, onset, False) for o in config.offsets
    ):
        yield f"That may be due to its offset in {onset}: check the value."
    if not result.confirmed[row]:
        yield "Unconfirmed until another epoch agrees."


def _how(row: int, moment: Moment, ids: Mapping[int, str]) -> str:
    result = moment.result
    onset, shape = ids[result.onset[row]], result.movement[row]
    speed = f"{DAYS * moment.speed(row):.1f} mm a year"
    has_speed = moment.dated and np.isfinite(moment.speed(row))
    if changes := result.changes(row):
        change = ids[changes[-1].onset]
        if 0 <= result.changed_most[row] < changes[-1].onset:
            change = (
                f"{ids[result.changed_most[row]]} most of all, and last in {change}"
            )
        how = f"Moved in {onset}, and changed its course in {change}"
    elif shape == "step":
        return f"Stepped in {onset}"
    elif shape == "creep":
        return f"Creeping since {onset}" + (f", at {speed}" if has_speed else "")
    else:
        how = (
            f"Moving since {onset}" if shape == "slowing" else f"Moved from {onset} on"
        )
    if result.has_returned[row]:
        return f"{how}, and came back"
    if shape == "slowing":
        return f"{how}, and slowing" + (f" to {speed}" if has_speed else "")
    return how


def _offsets(row: int, result: Result, ids: Mapping[int, str]) -> list[str]:
    return [
        f"In {ids[epoch]} it jumped {1e3 * length:.1f} mm off its course. That is put "
        "down to the offset declared there: check its value."
        for epoch, length in result.unexplained_offsets(row).items()
    ]


def offset_notes(moment: Moment, ids: Mapping[int, str]) -> list[str]:
    """Return a note on each declared offset that left a jump in the series."""
    return [
        f"{name}: {sentence}"
        for row, name in enumerate(moment.names)
        for sentence in _offsets(row, moment.result, ids)
    ]


def noise_sentence(result: Result) -> str:
    """Describe the noise that the series has learned or assumes."""
    scatter = 1e3 * result.noise[result.noise > 0]
    epochs = int(result.epochs.max())
    text = f"Noise: learned from {epochs} epochs."
    if result.noise_is_assumed.all():
        text = (
            "Noise: assumed, since there are too few epochs to learn it. It is what "
            "the adjustments say, unless the reference points plainly show more."
        )
    elif result.is_short:
        text = (
            f"Noise: learned from only {epochs} epochs, and so mostly from the stated "
            "precisions and the reference points."
        )
    if len(scatter):
        text += (
            f" A coordinate scatters by {np.median(scatter):.1f} mm in one epoch, "
            f"and by {scatter.max():.1f} mm at most."
        )
    errors = {estimate.error.name.lower(): None for estimate in result.shared_errors}
    if errors:
        text += f" Shared errors taken out: {listing(list(errors))}."
    return text
