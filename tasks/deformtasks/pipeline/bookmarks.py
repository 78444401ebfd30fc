"""Places in the history of a log from which a run can go on planning."""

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
    """Find the bookmarks before which nothing has changed.

    Parameters
    ----------
    previous
        The current manifest.
    inputs_hash
        A hash of all inputs but the logs, the weather and the conditions.
    catalog, site_files
        Those three, as they are now.
    records
        The store's records. A bookmark holds only if all that lies before it is sound.

    Returns
    -------
    list of Bookmark
        Oldest first. The run can go on from the last.
    """
    if (
        previous is None
        or previous.tally is None
        or previous.resumption.inputs_hash != inputs_hash
    ):
        return []
    if records.store.thorough:  # a reprocessing takes nothing on trust
        return []
    change = catalog.logs.earliest_change(previous.resumption.logs)
    sound = {
        kind: sound_items(packs, records) for kind, packs in previous.packs.items()
    }
    # Whether the last cycle has ended is judged by those before it.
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
    while marks and marks[-1].outside != _outside(site_files, marks[-1].time):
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
    """Store how far planning has come.

    Parameters
    ----------
    store, state
        Where it goes, and the state of planning.
    time
        When the next cycle starts, in seconds since 1970.
    pack_lists
        The items so far.
    site_files
        Has the weather and the conditions.
    tests
        Say how many earlier epochs a later one is compared with.

    Returns
    -------
    Bookmark
        For the manifest.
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
        outside=_outside(site_files, time),
    )


def _outside(site_files: SiteFiles, time: float) -> str:
    tables = (site_files.setting.weather, site_files.conditions)
    return digest([digest_around(t.readings, -math.inf, time) for t in tables if t])
