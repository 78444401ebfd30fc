"""Choose the reference points that carry the datum, and say how firmly they do."""

from __future__ import annotations

import numpy as np

from deformcore.comparison.stable_set.search import StableSet
from deformcore.network import Array
from deformcore.series.history import Footing

from .doubt import contested_by_rivals, departures, within_reach
from .fitter import DatumFitter
from .search import DatumSearch
from .shared_errors import (
    ordinary_variances,
)

DOUBTFUL = ("ambiguous", "none")


def choose_datum(fitter: DatumFitter, level: float, every_slot: bool) -> None:
    """Find the reference points that held, and bring the history into their datum.

    Parameters
    ----------
    fitter : DatumFitter
        The latest epoch's. Its state and its history are changed.
    level : float
        Each point's share of the false-alarm rate in this epoch.
    every_slot : bool
        Whether the earlier slots are judged again too, as they are while the noise is
        little known.
    """
    state, history = fitter.state, fitter.history
    if history.footing[-1] == Footing.BLIND:
        state.status = "none"
        return
    if not state.searched:
        state.status = "untested"
        fitter.settle_on(fitter.references)
        return

    candidates = fitter.references
    if fitter.can_do_without(state.barred):
        candidates = candidates & ~state.barred
    search = DatumSearch(
        history=history,
        epoch=fitter.epoch,
        candidates=candidates,
        basis=fitter.basis,
        places=fitter.roster.origin[:, :2],
        noise=fitter.noise,
        processes=fitter.processes,
        gain=state.gain,
        shared=ordinary_variances(len(state.scatter)) + state.scatter,
        dof=state.dof,
        criteria=fitter.rules.criteria,
    )
    latest = len(history) - 1
    if every_slot:
        found = _search_all(search, fitter.rules.trust_baseline)
    else:
        found = _search_from(search, latest)
    found[latest] = _as_before(found[latest], state.points)
    state.status = found[latest].status
    fitter.settle_on(found[latest].points)
    for slot, stable in found.items():
        measured = history.count[slot].any(axis=1)
        history.testable[slot] = measured & ~_contested(fitter, slot, stable, level)


def _as_before(stable: StableSet, before: Array) -> StableSet:
    """Among sets that the data cannot tell apart, keep the one in use."""
    others = [rival for rival in stable.rivals if not np.array_equal(rival, before)]
    if len(others) == len(stable.rivals):
        return stable
    return StableSet(before.copy(), stable.status, rivals=(stable.points, *others))


def _search_from(search: DatumSearch, first: int) -> dict[int, StableSet]:
    """Search each slot from `first` on, and note how it stands."""
    history, found = search.history, {}
    for slot in range(first, len(history)):
        if history.footing[slot] != Footing.BLIND:
            stable = found[slot] = search.in_slot(slot)
            doubtful = stable.status in DOUBTFUL
            history.footing[slot] = Footing.DOUBTFUL if doubtful else Footing.FIRM
            history.anchoring[slot] = stable.points | ~search.candidates
    return found


def _search_all(search: DatumSearch, trust_first: bool) -> dict[int, StableSet]:
    """If the later slots agree only with each other, the first is the faulty one."""
    footing = search.history.footing
    footing[0] = Footing.FIRM
    found = _search_from(search, 1)
    all_doubtful = all(stable.status in DOUBTFUL for stable in found.values())
    if trust_first or not all_doubtful or len(found) < 2:
        return found
    footing[0] = Footing.DOUBTFUL
    found = _search_from(search, 1)
    if all(stable.status == "verified" for stable in list(found.values())[1:]):
        return found
    footing[0] = Footing.FIRM
    return _search_from(search, 1)


def _contested(
    fitter: DatumFitter, slot: int, stable: StableSet, level: float
) -> Array:
    """The points of a slot whose verdict would depend on the choice of datum."""
    history = fitter.history
    if stable.status == "none":
        departure, _ = departures(history, slot)
        return within_reach(departure, stable.points, fitter.state.gain)
    if not stable.rivals:
        return np.zeros(len(stable.points), bool)
    datums = [stable.points, *stable.rivals]
    return contested_by_rivals(
        history, slot, datums, fitter.basis, fitter.scatter, fitter.noise, level
    )
