"""Which pairs of epochs are wanted, and how they are split for storing and for jobs.

A segment is one item: the pairs of one later epoch with some earlier ones.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

from deformtasks.errors import DeformError
from deformtasks.site.config import ComparisonSettings
from deformtasks.steps.adjust.stored_solution import Adjusted
from deformtasks.steps.job import Job, Step, in_batches
from deformtasks.store.files import digest
from deformtasks.store.pack_list import PackList
from deformtasks.store.packs import Item
from deformtasks.store.records import PairsRecord
from deformtasks.store.results import Store, unit_id

from .work import ReusablePairs, Segment, compare_segments

EPOCHS_WITH_ALL_PAIRS = 20
_ROWS_IN_A_SEGMENT = 100_000  # bounds a worker's memory
_ROWS_IN_A_PACK = 400_000
_LEAST_SECONDS_IN_A_JOB = 0.5
_SHARES = 1.5  # a job takes one of so many shares for each worker, of the work left
_SECONDS_A_SEGMENT = 0.005
_SECONDS_A_PAIR = 3e-4
_SECONDS_A_POINT = 2e-6
_BYTES_A_PAIR = 1000  # with its part of the feed
_BYTES_A_POINT = 130
_MANY_PAIRS = 20_000
_MANY_BYTES = 5e8


def partners(later: int, baseline: int, tests: ComparisonSettings) -> Sequence[int]:
    """Return the earlier epochs that one is compared with.

    All epochs are given by their index among the adjusted epochs.
    """
    if tests.pairs == "auto":
        if later < EPOCHS_WITH_ALL_PAIRS:
            return range(later)
        return sorted({min(baseline, later - 1), later - 1})
    if tests.pairs == "all" or (tests.pairs == "baseline" and later == baseline):
        return range(later)
    if tests.pairs == "baseline":
        return range(baseline, baseline + 1) if later > baseline else range(0)
    reach = tests.window if tests.pairs == "window" else 1
    return range(max(later - reach, 0), later)


def size_warnings(epochs: int, points: int, tests: ComparisonSettings) -> list[str]:
    """Warn if the config asks for all pairs, and they are too many or too large."""
    pairs = epochs * (epochs - 1) // 2
    size = _bytes_of(pairs, points)
    if tests.pairs != "all" or (pairs < _MANY_PAIRS and size < _MANY_BYTES):
        return []
    return [
        f"All {pairs:,} pairs of {epochs:,} epochs take about {size / 1e6:,.0f} MB, "
        'and twice the epochs will take four times that. Set tests.pairs = "auto": the '
        "verdicts do not depend on it."
    ]


def _bytes_of(pairs: int, points: int) -> int:
    return pairs * (_BYTES_A_PAIR + _BYTES_A_POINT * points)


class PairPlanner:
    """Plans to compare the pairs that the store does not hold yet."""

    def __init__(
        self, pack_list: PackList, store: Store, tests: ComparisonSettings, workers: int
    ) -> None:
        self._pack_list = pack_list
        self._store = store
        self._tests = tests
        self._workers = workers
        self._settings = digest(tests.model_dump(exclude={"pairs", "window"}))

    def plan(
        self, epochs: Mapping[int, Adjusted], points: Mapping[int, int], baseline: int
    ) -> list[Job]:
        """Return the jobs of the next round, the longest first.

        Epochs are given by their index among the adjusted epochs. `epochs` has those of
        the round and all their partners. `points` has the number of points in each
        epoch of the round. Raises DeformError if the pairs would not fit on the disk.
        """
        missing = []
        for place, count in points.items():
            later = epochs[place]
            wanted = [epochs[other] for other in partners(place, baseline, self._tests)]
            for earlier in in_batches(wanted, max(_ROWS_IN_A_SEGMENT // count, 1)):
                key = self._key(later.key, [epoch.key for epoch in earlier])
                self._pack_list.want(key)
                if key not in self._pack_list:
                    reusable = self._reusable(later, earlier)
                    missing.append(Segment(key, later, tuple(earlier), count, reusable))
        self._require_room(missing)
        jobs = []
        for batch in _batches(missing, self._workers):
            packs = {
                pack: segments
                for segments in _in_packs(batch)
                if (pack := self._pack_list.expect([each.key for each in segments]))
            }
            if packs:
                jobs.append(self._job(packs))
        return jobs

    def _key(self, later: str, earlier: list[str]) -> str:
        return unit_id("pairs", later, earlier, self._settings)

    @cached_property
    def _published(self) -> dict[str, list[tuple[Item, PairsRecord]]]:
        found: dict[str, list[tuple[Item, PairsRecord]]] = {}
        for item, record in self._pack_list.published(PairsRecord):
            found.setdefault(record.later, []).append((item, record))
        return found

    def _reusable(
        self, later: Adjusted, earlier: Sequence[Adjusted]
    ) -> tuple[ReusablePairs, ...]:
        """Find the wanted pairs that can be copied from published segments."""
        reusable = []
        for item, record in self._published.get(later.key, []):
            held = set(record.earlier)
            epochs = tuple(epoch.id for epoch in earlier if epoch.key in held)
            # The key matches only if the segment was made with the same settings.
            if epochs and self._key(record.later, record.earlier) in self._pack_list:
                reusable.append(ReusablePairs(item, epochs))
        return tuple(reusable)

    def _require_room(self, segments: Sequence[Segment]) -> None:
        size = sum(_bytes_of(len(each.earlier), each.points) for each in segments)
        if size > _MANY_BYTES and size > (
            free := shutil.disk_usage(self._store.root).free
        ):
            raise DeformError(
                f"the next pairs need about {size / 1e6:,.0f} MB, and the disk has "
                f'{free / 1e6:,.0f} MB free. Set tests.pairs = "auto", or make room'
            )

    def _job(self, packs: Mapping[str, list[Segment]]) -> Job:
        batch = [segment for segments in packs.values() for segment in segments]
        epochs = (each for s in batch for each in (s.later, *s.earlier))
        return Job(
            Step.COMPARE,
            [segment.later.id for segment in batch],
            partial(compare_segments, self._store, packs, self._tests),
            needs=sorted({epoch.item.pack for epoch in epochs}),
            makes=list(packs),
            seconds=sum(map(_seconds, batch)),
            count=sum(len(segment.missing) for segment in batch),
        )


def _seconds(segment: Segment) -> float:
    """A rough guess of the time that it takes."""
    each = _SECONDS_A_PAIR + _SECONDS_A_POINT * segment.points
    return _SECONDS_A_SEGMENT + each * len(segment.missing)


def _batches(segments: Sequence[Segment], workers: int) -> Iterator[list[Segment]]:
    """Group neighbouring segments into jobs, from the last segment back.

    Each job takes a fixed fraction of the remaining work. The first jobs are thus long,
    which saves loading epochs, and the last are short, so the workers finish together.
    """
    batch: list[Segment] = []
    seconds = 0.0
    remaining = sum(map(_seconds, segments))
    for segment in reversed(segments):
        batch.append(segment)
        seconds += _seconds(segment)
        if seconds > max(remaining / (_SHARES * workers), _LEAST_SECONDS_IN_A_JOB):
            yield batch[::-1]
            remaining -= seconds
            batch, seconds = [], 0.0
    if batch:
        yield batch[::-1]


def _in_packs(segments: Sequence[Segment]) -> Iterator[list[Segment]]:
    """Split a job's segments, so that no pack is too large to read whole."""
    pack: list[Segment] = []
    rows = 0
    for segment in segments:
        pack.append(segment)
        rows += segment.points * len(segment.earlier)
        if rows > _ROWS_IN_A_PACK:
            yield pack
            pack, rows = [], 0
    if pack:
        yield pack
