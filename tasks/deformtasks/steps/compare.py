"""The step that compares pairs of epochs, and localizes the points that moved."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from deformcore import Comparison, NetworkError
from deformcore.adjustment.solution import Solution
from deformcore.comparison.congruence import Criteria, compare_all
from deformtasks.site.config import ComparisonSettings
from deformtasks.store.records import EpochRecord, PairsRecord
from deformtasks.store.units import RecordCache, Store
from deformtasks.tables import arrow

from .job import Job, Message, Step
from .pair_batches import Segment, batches, partners, segments_of
from .pair_tables import pair_tables
from .stored_solution import Adjusted, load_solution


@dataclass(frozen=True)
class PairsPlan:
    """The `jobs` to do, and for each epoch's unit the units of its `segments`."""

    jobs: list[Job]
    segments: dict[str, list[str]]


def plan_pairs(
    epochs: Sequence[Adjusted],
    baseline: int,
    published: Mapping[str, list[str]],
    settings: ComparisonSettings,
    records: RecordCache,
    workers: int,
) -> PairsPlan:
    """Plan to compare the pairs that the store does not hold yet.

    Parameters
    ----------
    epochs
        The adjusted epochs, in order.
    baseline
        The baseline's place among them.
    published
        The segments of the last publication, as in its manifest.
    settings
        Which pairs are compared, and how.
    records
        The store's records.
    workers
        How many processes share the jobs.

    Returns
    -------
    PairsPlan
        The jobs, and where all pairs will be.
    """
    units = {}
    missing = []
    for place, later in enumerate(epochs):
        wanted = [epochs[other] for other in partners(place, baseline, settings)]
        held = {}
        for unit in published.get(later.unit, []):
            if record := records.find(unit, PairsRecord):
                held[unit] = record.earlier
        points = records.get(later.unit, EpochRecord).points
        segments = segments_of(later, wanted, held, points, settings)
        units[later.unit] = [segment.unit for segment in segments]
        missing += [segment for segment in segments if not records.has(segment.unit)]
    jobs = [_job(batch, settings, records.store) for batch in batches(missing, workers)]
    return PairsPlan(jobs, units)


def _job(batch: list[Segment], settings: ComparisonSettings, store: Store) -> Job:
    epochs = {epoch for segment in batch for epoch in (segment.later, *segment.earlier)}
    return Job(
        Step.COMPARE,
        [segment.later.id for segment in reversed(batch)],
        partial(compare_segments, store, batch, settings),
        needs=sorted(epoch.unit for epoch in epochs),
        makes=[segment.unit for segment in batch],
        seconds=sum(segment.seconds for segment in batch),
        count=sum(len(segment.missing) for segment in batch),
    )


def criteria_of(settings: ComparisonSettings) -> Criteria:
    """Return the config's table `[tests]`, `settings`, as the core takes it."""
    return Criteria(
        search=settings.search if settings.datum == "stable" else None,
        alpha=settings.alpha,
        beta=settings.beta,
        threshold=settings.threshold,
        known_variance=settings.variance == "apriori",
        free_scale=settings.scale == "free",
    )


def compare_segments(
    store: Store, segments: Sequence[Segment], settings: ComparisonSettings
) -> list[Message]:
    """Compute and store segments.

    Parameters
    ----------
    store
        The store.
    segments
        What to compute.
    settings
        How pairs are compared.

    Returns
    -------
    list of Message
        One for each segment.
    """
    messages = []
    solutions: dict[str, Solution] = {}
    written: Future[None] | None = None
    # Writing partly waits for the disk, so it goes on while the next one is computed.
    with ThreadPoolExecutor(1) as writer:
        for segment in segments:
            missing = segment.missing
            _hold_only([*missing, segment.later], solutions, store)
            comparisons = compare_all(
                [solutions[epoch.unit] for epoch in missing],
                # A copy, so that its large factorisation is not kept with it.
                replace(solutions[segment.later.unit]),
                criteria_of(settings),
            )
            results = dict(zip((epoch.id for epoch in missing), comparisons))
            tables = pair_tables(segment.later.id, results, settings)
            messages.append(_report(segment.later.id, results))
            if written:
                written.result()
            written = writer.submit(_store_segment, store, segment, tables)
        if written:
            written.result()
    return messages


def _hold_only(
    epochs: Sequence[Adjusted], solutions: dict[str, Solution], store: Store
) -> None:
    """Make `solutions` those of `epochs`. One that stays keeps what it worked out."""
    wanted = {epoch.unit for epoch in epochs}
    for unit in solutions.keys() - wanted:
        del solutions[unit]
    for unit in wanted - solutions.keys():
        solutions[unit] = load_solution(store, unit)


def _report(later: str, results: Mapping[str, Comparison | NetworkError]) -> Message:
    compared = [result for result in results.values() if isinstance(result, Comparison)]
    congruent = sum(bool(result.congruence.passed) for result in compared)
    verified = sum(result.datum_status == "verified" for result in compared)
    text = (
        f"Compared {later} with earlier epochs. Pairs: {len(compared)}, "
        f"congruent: {congruent}, with a verified datum: {verified}."
    )
    if failed := len(results) - len(compared):
        return Message(f"{text} Not compared: {failed}.", logging.WARNING)
    return Message(text)


def _store_segment(store: Store, segment: Segment, tables: dict[str, pa.Table]) -> None:
    parts = {f"{name}.parquet": table for name, table in tables.items()}
    for part, table in parts.items():
        pieces = [table]
        for donor in segment.donors:
            old = arrow.read(store.path(donor.unit, part))
            pieces.append(old.filter(pc.is_in(old["epoch_a"], pa.array(donor.epochs))))
        arrow.write(store.path(segment.unit, part), pa.concat_tables(pieces))
    earlier = [epoch.unit for epoch in segment.earlier]
    store.commit(segment.unit, parts, PairsRecord(earlier=earlier))
