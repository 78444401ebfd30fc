"""The step that compares pairs of epochs, and localizes the points that moved."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from deformcore import Comparison, NetworkError
from deformcore.adjustment.solution import Solution
from deformcore.comparison.congruence import Criteria, compare_all
from deformtasks.site.config import ComparisonSettings
from deformtasks.steps.adjust.stored_solution import Adjusted, Solutions
from deformtasks.steps.job import Message
from deformtasks.store.packs import Index, Item, ItemKind
from deformtasks.store.records import PairsRecord
from deformtasks.store.results import Store
from deformtasks.tables import arrow
from deformtasks.tables.packing import PackWriter, Rows, rows_of_item, writing_pack

from .tables import pair_tables


class ReusablePairs(NamedTuple):
    """An outdated segment, and the earlier epochs whose pairs in it are valid."""

    item: Item
    epochs: tuple[str, ...]


@dataclass(frozen=True)
class Segment:
    """The pairs of one epoch with some earlier ones.

    Attributes
    ----------
    key
        The key of the item.
    later, earlier
        The epochs.
    points
        How many points the later epoch has.
    reusable
        Where some of the pairs can be copied from.
    """

    key: str
    later: Adjusted
    earlier: tuple[Adjusted, ...]
    points: int
    reusable: tuple[ReusablePairs, ...] = ()

    @property
    def missing(self) -> list[Adjusted]:
        """The earlier epochs whose pair has to be computed."""
        given = {epoch for pairs in self.reusable for epoch in pairs.epochs}
        return [epoch for epoch in self.earlier if epoch.id not in given]


def criteria_of(settings: ComparisonSettings) -> Criteria:
    """Convert the config's table `[tests]` to the core's criteria."""
    return Criteria(
        search=settings.search if settings.datum == "stable" else None,
        alpha=settings.alpha,
        beta=settings.beta,
        threshold=settings.threshold,
        known_variance=settings.variance == "apriori",
        free_scale=settings.scale == "free",
    )


def compare_segments(
    store: Store, packs: Mapping[str, Sequence[Segment]], settings: ComparisonSettings
) -> list[Message]:
    """Compute some packs, given the segments of each by its unit."""
    messages = []
    reader = Solutions(store)
    index_of = lru_cache(4)(partial(Index.of, store))
    solutions: dict[Item, Solution] = {}

    def add(pack: PackWriter, segment: Segment) -> Message:
        missing = segment.missing
        _hold_only([*missing, segment.later], solutions, reader)
        comparisons = compare_all(
            [solutions[epoch.item] for epoch in missing],
            # A copy, so that its large factorisation is freed afterwards.
            replace(solutions[segment.later.item]),
            criteria_of(settings),
        )
        results = dict(zip((epoch.id for epoch in missing), comparisons))
        tables = pair_tables(segment.later.id, results, settings)
        if segment.reusable:
            tables = _with_reused(store, index_of, segment, tables)
        earlier = [epoch.key for epoch in segment.earlier]
        record = PairsRecord(later=segment.later.key, earlier=earlier)
        pack.add(segment.key, segment.later.time, tables, record)
        return _report(segment.later.id, results)

    for unit, segments in packs.items():
        with writing_pack(store, ItemKind.PAIRS, unit) as pack:
            messages += [add(pack, segment) for segment in segments]
    return messages


def _hold_only(
    epochs: Sequence[Adjusted], solutions: dict[Item, Solution], reader: Solutions
) -> None:
    """Keep just these epochs in `solutions`. Those that stay keep their caches."""
    wanted = {epoch.item for epoch in epochs}
    for item in solutions.keys() - wanted:
        del solutions[item]
    for item in sorted(wanted - solutions.keys()):
        solutions[item] = reader.load(item)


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


def _with_reused(
    store: Store,
    index_of: Callable[[str], Index],
    segment: Segment,
    tables: Mapping[str, Rows],
) -> dict[str, Rows]:
    order = pa.array([epoch.id for epoch in segment.earlier])
    whole: dict[str, Rows] = {}
    for name, rows in tables.items():
        pieces = [arrow.from_rows(name, rows) if isinstance(rows, list) else rows]
        for item, epochs in segment.reusable:
            old = rows_of_item(store, item, name, index_of(item.pack))
            pieces.append(old.filter(pc.is_in(old["epoch_a"], pa.array(epochs))))
        table = pa.concat_tables(pieces)
        whole[name] = table.take(pc.sort_indices(pc.index_in(table["epoch_a"], order)))
    return whole
