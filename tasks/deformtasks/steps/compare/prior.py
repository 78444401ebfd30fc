"""The step that takes displacements as random parameters with a prior covariance."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from deformcore import NetworkError, Prior, prior_displacements
from deformcore.comparison.prior import PriorDisplacements
from deformtasks.site.config import PriorSettings
from deformtasks.steps.adjust.stored_solution import Adjusted, Solutions
from deformtasks.steps.job import Job, Message, Step, in_batches
from deformtasks.store.files import digest
from deformtasks.store.pack_list import PackList
from deformtasks.store.packs import ItemKind
from deformtasks.store.records import PriorRecord
from deformtasks.store.results import Store, unit_id
from deformtasks.tables import arrow
from deformtasks.tables.packing import PackWriter, writing_pack

_SECONDS_AN_EPOCH = 0.03
_EPOCHS_IN_A_JOB = 16


class Case(NamedTuple):
    """An epoch with its prior, which is from a file or is the previous epoch."""

    key: str
    epoch: Adjusted
    prior: Prior | Adjusted


class PriorPlanner:
    """Plans the prior model for each epoch that has a prior.

    `listed` is the prior from the config's file. Without it, an epoch's prior is the
    previous epoch. Without `settings`, the table `[prior]`, nothing is planned.
    """

    def __init__(
        self,
        pack_list: PackList,
        store: Store,
        listed: Prior | None,
        settings: PriorSettings | None,
    ) -> None:
        self._pack_list = pack_list
        self._store = store
        self._listed = listed
        self._settings = settings
        self._keys: list[str] = []

    def plan(self, epochs: Mapping[int, Adjusted], places: Sequence[int]) -> list[Job]:
        """Return the jobs for the adjusted epochs with the indices `places`."""
        if self._settings is None:
            return []
        confidence = self._settings.confidence
        cases = self._cases(epochs, places, confidence)
        for case in cases:
            self._pack_list.want(case.key)
            self._keys.append(case.key)
        missing = [case for case in cases if case.key not in self._pack_list]
        return [
            Job(
                Step.PRIOR,
                [case.epoch.id for case in batch],
                partial(apply_priors, self._store, pack, batch, confidence),
                needs=sorted({case.epoch.item.pack for case in batch}),
                makes=[pack],
                seconds=_SECONDS_AN_EPOCH * len(batch),
            )
            for batch in in_batches(missing, _EPOCHS_IN_A_JOB)
            if (pack := self._pack_list.expect([case.key for case in batch]))
        ]

    def _cases(
        self, epochs: Mapping[int, Adjusted], places: Sequence[int], confidence: float
    ) -> list[Case]:
        def case(place: int, prior: Prior | Adjusted, prior_key: str) -> Case:
            key = unit_id("prior", epochs[place].key, prior_key, confidence)
            return Case(key, epochs[place], prior)

        if listed := self._listed:
            key = digest(
                listed.names, listed.coordinates.tolist(), listed.covariance.tolist()
            )
            return [case(place, listed, key) for place in places]
        return [case(n, epochs[n - 1], epochs[n - 1].key) for n in places if n]

    def notes(self) -> list[str]:
        """Return the notes of the planned results, once they are computed."""
        records = (
            self._pack_list.record(self._pack_list[key], PriorRecord)
            for key in self._keys
        )
        return [note for record in records for note in record.notes]


def apply_priors(
    store: Store, unit: str, cases: Sequence[Case], confidence: float
) -> list[Message]:
    """Compute displacements under the prior model, into the pack `unit`.

    `confidence` is that of the limits against which each displacement is tested.
    """
    solutions = Solutions(store)
    with writing_pack(store, ItemKind.PRIOR, unit) as pack:
        return [_apply(pack, solutions, case, confidence) for case in cases]


def _apply(
    pack: PackWriter, solutions: Solutions, case: Case, confidence: float
) -> Message:
    key, epoch, prior = case
    before = solutions.load(prior.item) if isinstance(prior, Adjusted) else prior
    try:
        result = prior_displacements(before, solutions.load(epoch.item), confidence)
    except (NetworkError, np.linalg.LinAlgError) as error:
        note = f"Epoch {epoch.id} has no prior displacements: {error}."
        pack.add(key, epoch.time, {}, PriorRecord(notes=[note]))
        return Message(note, logging.WARNING)
    tables = {"prior_displacements": _table(epoch.id, result)}
    pack.add(key, epoch.time, tables, PriorRecord(notes=[]))
    exceeding = np.count_nonzero(result.exceeds)
    return Message(f"Points past their prior limits in {epoch.id}: {exceeding}.")


def _table(epoch: str, result: PriorDisplacements) -> pa.Table:
    columns = {
        "epoch": epoch,
        "point": list(result.names),
        **arrow.by_axis("d_*_mm", 1e3 * result.displacement),
        **arrow.by_axis("sigma_*_mm", 1e3 * result.sigma),
        **arrow.by_axis("limit_*_mm", 1e3 * result.limit),
        "variance": result.variance,
        "dof": result.dof,
        "exceeds": pa.array(result.exceeds, mask=np.isnan(result.limit).all(axis=1)),
    }
    return arrow.from_columns("prior_displacements", columns, len(result.names))
