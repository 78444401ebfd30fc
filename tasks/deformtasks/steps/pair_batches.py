"""Which pairs of epochs are wanted, and how they are split for storing and for jobs.

A segment is one unit: the pairs of one later epoch with some earlier ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from deformtasks.site.config import ComparisonSettings
from deformtasks.store.units import unit_id

from .job import in_batches
from .stored_solution import Adjusted

_EPOCHS_WITH_ALL_PAIRS = 20
_ROWS_IN_A_SEGMENT = 100_000  # bounds a worker's memory
_LEAST_SECONDS_IN_A_JOB = 2.0
_SECONDS_A_SEGMENT = 0.02
_SECONDS_A_PAIR = 1e-3
_SECONDS_A_POINT = 4e-6


class Donor(NamedTuple):
    """An outdated segment `unit`, whose pairs with the earlier `epochs` still hold."""

    unit: str
    epochs: tuple[str, ...]


@dataclass(frozen=True)
class Segment:
    """The pairs of one epoch with some earlier ones.

    Attributes
    ----------
    unit
        Where they are stored.
    later, earlier
        The epochs.
    points
        How many points the later epoch has.
    start
        How many new pairs of the later epoch come before these.
    donors
        Where some of the pairs can be copied from.
    """

    unit: str
    later: Adjusted
    earlier: tuple[Adjusted, ...]
    points: int
    start: int = 0
    donors: tuple[Donor, ...] = ()

    @property
    def missing(self) -> list[Adjusted]:
        """The earlier epochs whose pair has to be computed."""
        given = {epoch for donor in self.donors for epoch in donor.epochs}
        return [epoch for epoch in self.earlier if epoch.id not in given]

    @property
    def seconds(self) -> float:
        """A rough guess of the time that this takes."""
        each = _SECONDS_A_PAIR + _SECONDS_A_POINT * self.points
        return _SECONDS_A_SEGMENT + each * len(self.missing)


def partners(later: int, baseline: int, tests: ComparisonSettings) -> Sequence[int]:
    """Choose the earlier epochs that one is compared with.

    Parameters
    ----------
    later, baseline
        The places of that epoch and of the baseline among the adjusted epochs.
    tests
        The settings, of which `pairs` and `window` decide.

    Returns
    -------
    sequence of int
        The places of its partners.
    """
    if tests.pairs == "auto":
        if later < _EPOCHS_WITH_ALL_PAIRS:
            return range(later)
        return sorted({min(baseline, later - 1), later - 1})
    if tests.pairs == "all" or (tests.pairs == "baseline" and later == baseline):
        return range(later)
    if tests.pairs == "baseline":
        return range(baseline, baseline + 1) if later > baseline else range(0)
    reach = tests.window if tests.pairs == "window" else 1
    return range(max(later - reach, 0), later)


def segments_of(
    later: Adjusted,
    wanted: Sequence[Adjusted],
    published: Mapping[str, list[str]],
    points: int,
    tests: ComparisonSettings,
) -> list[Segment]:
    """Split one epoch's pairs into segments.

    A published segment stays while all its pairs are wanted, so that history is not
    rewritten. If only some are, it gives those to a new segment.

    Parameters
    ----------
    later, wanted
        The epoch, and the earlier ones to compare it with.
    published
        For each of its segments in the last publication, the earlier epochs' units.
    points
        How many points the epoch has.
    tests
        The settings of the comparison.

    Returns
    -------
    list of Segment
        The segments that stay, and then the new ones.
    """
    settings = tests.model_dump(exclude={"pairs", "window"})
    lacking = {epoch.unit: epoch for epoch in wanted}
    segments = []
    outdated: dict[str, set[str]] = {}
    for unit, earlier in published.items():
        if unit != unit_id("pairs", later.unit, earlier, settings):
            continue  # it was computed with other settings
        if lacking.keys() >= set(earlier):
            epochs = tuple(lacking.pop(epoch) for epoch in earlier)
            segments.append(Segment(unit, later, epochs, points))
        else:
            outdated[unit] = set(earlier)

    size = max(_ROWS_IN_A_SEGMENT // points, 1)
    for number, part in enumerate(in_batches(list(lacking.values()), size)):
        unit = unit_id("pairs", later.unit, [epoch.unit for epoch in part], settings)
        donors = _donors(part, outdated)
        segments.append(
            Segment(unit, later, tuple(part), points, number * size, donors)
        )
    return segments


def _donors(
    earlier: Sequence[Adjusted], outdated: Mapping[str, set[str]]
) -> tuple[Donor, ...]:
    offers = [
        Donor(unit, tuple(epoch.id for epoch in earlier if epoch.unit in held))
        for unit, held in outdated.items()
    ]
    return tuple(donor for donor in offers if donor.epochs)


def batches(segments: Sequence[Segment], workers: int) -> Iterator[list[Segment]]:
    """Group segments into jobs.

    A job has to load its epochs first, so the early jobs are long. Each takes a part of
    what remains, so the late ones are short and the workers finish together.

    Parameters
    ----------
    segments
        Those to compute, in the order of their later epochs.
    workers
        How many processes share the jobs.

    Yields
    ------
    list of Segment
        One job's. Segments with the same earlier epochs follow each other, so that
        those are loaded once. The smallest come last.
    """
    batch: list[Segment] = []
    seconds = 0.0
    remaining = sum(segment.seconds for segment in segments)
    ordered = sorted(segments, key=lambda segment: segment.start)
    for segment in reversed(ordered):
        batch.append(segment)
        seconds += segment.seconds
        if seconds > max(remaining / (3 * workers), _LEAST_SECONDS_IN_A_JOB):
            yield batch
            remaining -= seconds
            batch = []
            seconds = 0.0
    if batch:
        yield batch
