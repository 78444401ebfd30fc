"""Which pairs are wanted, and how they are split into stored segments and into jobs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from deformtasks.site.config import ComparisonSettings
from deformtasks.store.units import unit_id

Adjusted = tuple[str, str]  # an epoch's id, and its unit
_ROWS_IN_A_SEGMENT = 100_000  # bounds a worker's memory
_SECONDS_IN_A_JOB = 2.0


@dataclass(frozen=True)
class Segment:
    """The pairs of `later` with each of `earlier`. `donors` are outdated segments that hold some of them."""

    unit: str
    later: Adjusted
    earlier: tuple[Adjusted, ...]
    points: int
    start: int = 0  # how many new pairs of `later` come before these
    donors: tuple[
        tuple[str, tuple[str, ...]], ...
    ] = ()  # each a unit, and the earlier epochs to take from it

    @property
    def missing(self) -> list[Adjusted]:
        given = {epoch for _, epochs in self.donors for epoch in epochs}
        return [epoch for epoch in self.earlier if epoch[0] not in given]

    @property
    def seconds(self) -> float:
        return 0.02 + len(self.missing) * (1e-3 + 4e-6 * self.points)


def partners(later: int, baseline: int, tests: ComparisonSettings) -> range:
    """The places of the earlier epochs that this one is compared with."""
    if tests.pairs == "baseline":
        return (
            range(later)
            if later == baseline
            else range(baseline, baseline + (later > baseline))
        )
    return range(
        max(
            later
            - {"all": later, "consecutive": 1, "window": tests.window}[tests.pairs],
            0,
        ),
        later,
    )


def segments_of(
    later: Adjusted,
    wanted: Sequence[Adjusted],
    published: Mapping[str, list[str]],
    points: int,
    tests: ComparisonSettings,
) -> list[Segment]:
    """A published segment stays while all its pairs are wanted, so history is not rewritten.

    `published` gives each such segment's earlier epochs, by their units.
    """
    settings = tests.model_dump(exclude={"pairs", "window"})
    lacking = {epoch[1]: epoch for epoch in wanted}
    segments, donors = [], []
    for unit, earlier in published.items():
        if unit == unit_id("pairs", later[1], earlier, settings):
            if lacking.keys() >= set(earlier):
                segments.append(
                    Segment(unit, later, tuple(map(lacking.pop, earlier)), points)
                )
            else:
                donors.append((unit, set(earlier)))
    size, rest = max(_ROWS_IN_A_SEGMENT // points, 1), list(lacking.values())
    for start in range(0, len(rest), size):
        part = tuple(rest[start : start + size])
        gifts = [
            (donor, tuple(epoch for epoch, unit in part if unit in held))
            for donor, held in donors
        ]
        unit = unit_id("pairs", later[1], [unit for _, unit in part], settings)
        segments.append(
            Segment(
                unit,
                later,
                part,
                points,
                start,
                tuple(gift for gift in gifts if gift[1]),
            )
        )
    return segments


def batches(segments: Sequence[Segment]) -> Iterator[list[Segment]]:
    """Segments with the same earlier epochs follow each other, and the smallest come last."""
    batch: list[Segment] = []
    for segment in sorted(segments, key=lambda segment: segment.start)[::-1]:
        batch.append(segment)
        if sum(member.seconds for member in batch) > _SECONDS_IN_A_JOB:
            yield batch
            batch = []
    if batch:
        yield batch
