"""The step that copies items into new packs, to keep the packs few and in order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from deformtasks.store.pack_list import Copy, Shelf
from deformtasks.store.packs import Kind
from deformtasks.store.results import Store
from deformtasks.tables.packing import writing_pack

from .job import Job, Message, Step, in_batches

_PACKS_IN_A_JOB = 8
_BYTES_A_SECOND = 5e7


def plan_compaction(shelf: Shelf, store: Store) -> tuple[list[str], list[Job]]:
    """Plan the packs of a publication, once all its items are made.

    Parameters
    ----------
    shelf, store
        The items of one kind, and the store.

    Returns
    -------
    units : list of str
        The packs, in order.
    jobs : list of Job
        The work of making those that do not exist yet.
    """
    units, copies = shelf.arrange()
    jobs = []
    for batch in in_batches(copies, _PACKS_IN_A_JOB):
        sources = {run.pack for copy in batch for run in copy.runs}
        job = Job(
            Step.COMPACT,
            [shelf.kind.value],
            partial(copy_packs, store, shelf.kind, batch),
            needs=sorted(sources),
            makes=[copy.unit for copy in batch],
            seconds=sum(shelf.pack(unit).size for unit in sources) / _BYTES_A_SECOND,
        )
        jobs.append(job)
    return units, jobs


def copy_packs(store: Store, kind: Kind, copies: Sequence[Copy]) -> list[Message]:
    """Make the `copies` of this `kind` in `store`. The old packs stay as they are."""
    for copy in copies:
        with writing_pack(store, kind, copy.unit) as pack:
            for run in copy.runs:
                pack.copy(store, run)
    runs = sum(len(copy.runs) for copy in copies)
    return [Message(f"Packed {runs} stretches of results into {len(copies)}.")]
