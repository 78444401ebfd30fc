"""The step that copies items into new packs, to keep the packs few and in order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from deformtasks.store.pack_list import PackCopy, PackList
from deformtasks.store.packs import ItemKind
from deformtasks.store.results import Store
from deformtasks.tables.packing import writing_pack

from .job import Job, Message, Step, in_batches

_PACKS_IN_A_JOB = 2
_BYTES_A_SECOND = 5e7


def plan_compaction(pack_list: PackList, store: Store) -> tuple[list[str], list[Job]]:
    """Return a publication's packs in order, and the jobs for the missing ones.

    All the items must have been computed.
    """
    units, copies = pack_list.arrange()
    jobs = []
    for batch in in_batches(copies, _PACKS_IN_A_JOB):
        sources = {part.pack for copy in batch for part in copy.slices}
        job = Job(
            Step.COMPACT,
            [pack_list.kind.value],
            partial(copy_packs, store, pack_list.kind, batch),
            needs=sorted(sources),
            makes=[copy.unit for copy in batch],
            seconds=sum(pack_list.pack(unit).size for unit in sources)
            / _BYTES_A_SECOND,
        )
        jobs.append(job)
    return units, jobs


def copy_packs(
    store: Store, kind: ItemKind, copies: Sequence[PackCopy]
) -> list[Message]:
    """Write new packs from slices of old ones, which stay unchanged."""
    for copy in copies:
        with writing_pack(store, kind, copy.unit) as pack:
            for part in copy.slices:
                pack.copy(store, part)
    slices = sum(len(copy.slices) for copy in copies)
    return [Message(f"Joined {slices} slices of results into {len(copies)}.")]
