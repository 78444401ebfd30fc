"""Positions in the history of a log from which a run can resume planning."""

from __future__ import annotations

import math
from collections.abc import Mapping

from deformtasks.inputs.catalog import Catalog
from deformtasks.inputs.hashing import digest_around
from deformtasks.inputs.logs.cutting import SETTLED_AFTER
from deformtasks.inputs.logs.waiting import CYCLES_COMPARED
from deformtasks.inputs.site_files import SiteFiles
from deformtasks.site.config import ComparisonSettings
from deformtasks.steps.compare.plan import EPOCHS_WITH_ALL_PAIRS
from deformtasks.store.files import digest
from deformtasks.store.manifest import Manifest
from deformtasks.store.pack_list import PackList, sound_items
from deformtasks.store.packs import ItemKind
from deformtasks.store.results import RecordCache, Store
from deformtasks.store.resumption import Bookmark

from .planner_state import PlannerState


def bookmarks_that_hold(
    previous: Manifest | None,
    inputs_hash: str,
    catalog: Catalog,
    site_files: SiteFiles,
    records: RecordCache,
) -> list[Bookmark]:
    """Return the bookmarks before which nothing has changed, oldest first.

    `inputs_hash` covers all inputs except the logs, the weather and the conditions,
    which are compared here. A bookmark is valid only if all packs before it are intact.
    """
    if (
        previous is None
        or previous.tally is None
        or previous.resumption.inputs_hash != inputs_hash
    ):
        return []
    if records.store.thorough:  # reprocessing checks every epoch again
        return []
    change = catalog.logs.earliest_change(previous.resumption.logs)
    sound = {
        kind: sound_items(packs, records) for kind, packs in previous.packs.items()
    }
    # The last few cycles are planned again, because they are needed to judge whether
    # the last one has ended.
    sound[ItemKind.EPOCH] = min(
        sound[ItemKind.EPOCH], previous.tally.epochs - CYCLES_COMPARED - 1
    )

    def holds(mark: Bookmark) -> bool:
        return (
            mark.time + SETTLED_AFTER * catalog.spacing < change
            and all(count <= sound[kind] for kind, count in mark.items.items())
            and all(records.has(unit) for unit in (mark.unit, mark.state) if unit)
        )

    marks = list(filter(holds, previous.resumption.bookmarks))
    while marks and marks[-1].outside != _weather_and_conditions(
        site_files, marks[-1].time
    ):
        marks.pop()
    return marks


def make_bookmark(
    store: Store,
    state: PlannerState,
    time: float,
    pack_lists: Mapping[ItemKind, PackList],
    site_files: SiteFiles,
    tests: ComparisonSettings,
) -> Bookmark:
    """Store the state of planning, and return its bookmark for the manifest.

    `time` is the start of the next cycle, in seconds since 1970. Of the adjusted
    epochs, only those that later pairs need are stored.
    """
    count = state.tally.adjusted
    recent = range(max(count - max(tests.window, EPOCHS_WITH_ALL_PAIRS), 0), count)
    known = {n: state.known[n] for n in (state.baseline, *recent) if n is not None}
    record = state.model_copy(update={"known": known})
    unit = f"bookmark/{digest(record.model_dump(by_alias=True))}"
    if not store.has(unit):
        store.commit(unit, [], record)
    return Bookmark(
        unit=unit,
        time=time,
        items={kind: pack_list.count for kind, pack_list in pack_lists.items()},
        state=state.following.state,
        outside=_weather_and_conditions(site_files, time),
    )


def _weather_and_conditions(site_files: SiteFiles, time: float) -> str:
    """A hash of their readings up to `time`."""
    tables = (site_files.setting.weather, site_files.conditions)
    return digest([digest_around(t.readings, -math.inf, time) for t in tables if t])
