"""The step that takes displacements as random parameters with a prior covariance."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from deformcore import NetworkError, Prior, prior_displacements
from deformcore.comparison.prior import PriorDisplacements
from deformtasks.site.config import PriorSettings
from deformtasks.store.files import digest
from deformtasks.store.records import PriorRecord
from deformtasks.store.units import RecordCache, Store, unit_id
from deformtasks.tables import arrow

from .job import Job, Message, Step
from .stored_solution import Adjusted, load_solution

_SECONDS_AN_EPOCH = 0.03


@dataclass(frozen=True)
class PriorPlan:
    """The `jobs` to do, and the `units` of all epochs under the prior model."""

    jobs: list[Job]
    units: list[str]


def plan_priors(
    epochs: Sequence[Adjusted],
    listed: Prior | None,
    settings: PriorSettings | None,
    records: RecordCache,
) -> PriorPlan:
    """Plan the prior model for each epoch that has a prior.

    Parameters
    ----------
    epochs
        The adjusted epochs, in order.
    listed
        The prior from the config's file. Without one, it is the epoch before.
    settings
        The table `[prior]`. Without it, there is nothing to do.
    records
        The store's records.

    Returns
    -------
    PriorPlan
        The jobs, and where all results will be.
    """
    plan = PriorPlan([], [])
    if settings is None:
        return plan
    cases: list[tuple[Adjusted, Prior | Adjusted, str]]
    if listed:
        key = digest(
            listed.names, listed.coordinates.tolist(), listed.covariance.tolist()
        )
        cases = [(epoch, listed, key) for epoch in epochs]
    else:
        cases = [(epoch, before, before.unit) for before, epoch in pairwise(epochs)]
    for epoch, prior, key in cases:
        unit = unit_id("prior", epoch.unit, key, settings.confidence)
        plan.units.append(unit)
        if not records.has(unit):
            plan.jobs.append(_job(unit, epoch, prior, settings, records.store))
    return plan


def _job(
    unit: str,
    epoch: Adjusted,
    prior: Prior | Adjusted,
    settings: PriorSettings,
    store: Store,
) -> Job:
    return Job(
        Step.PRIOR,
        [epoch.id],
        partial(apply_prior, store, unit, epoch, prior, settings.confidence),
        needs=[epoch.unit, prior.unit] if isinstance(prior, Adjusted) else [epoch.unit],
        makes=[unit],
        seconds=_SECONDS_AN_EPOCH,
    )


def apply_prior(
    store: Store, unit: str, epoch: Adjusted, prior: Prior | Adjusted, confidence: float
) -> list[Message]:
    """Compute one epoch's displacements under the prior model.

    Parameters
    ----------
    store, unit
        Where the table `prior_displacements` goes.
    epoch
        The epoch.
    prior
        The prior from the config's file, or the epoch before.
    confidence
        That of the limits which each displacement is held against.

    Returns
    -------
    list of Message
        How many points exceed their limits, or why there is no result.
    """
    before = load_solution(store, prior.unit) if isinstance(prior, Adjusted) else prior
    notes = []
    try:
        result = prior_displacements(
            before, load_solution(store, epoch.unit), confidence
        )
    except (NetworkError, np.linalg.LinAlgError) as error:
        table = arrow.from_rows("prior_displacements", [])
        notes.append(f"Epoch {epoch.id} has no prior displacements: {error}.")
        message = Message(notes[0], logging.WARNING)
    else:
        table = _table(epoch.id, result)
        exceeding = np.count_nonzero(result.exceeds)
        message = Message(f"Points past their prior limits in {epoch.id}: {exceeding}.")
    arrow.write(store.path(unit, "prior_displacements.parquet"), table)
    store.commit(unit, ["prior_displacements.parquet"], PriorRecord(notes=notes))
    return [message]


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
