"""Choose the reference points that define the datum, and give the datum a status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from deformcore.comparison.stable_set.search import StableSet
from deformcore.network import Array
from deformcore.series.state.history import Tie

from .doubt import contested_by_rivals, departures, within_reach
from .fit import DatumFit, DatumState
from .search import DatumSearch

DOUBTFUL = ("ambiguous", "none")


def choose_datum(
    fit: DatumFit, datum: DatumState, trusted: Array, level: float, every_bin: bool
) -> DatumState:
    """Find the stable reference points, and transform the history to their datum.

    Parameters
    ----------
    fit, datum : DatumFit, DatumState
        The latest epoch's fit, and the current datum.
    trusted : array of bool, shape (points,)
        The reference points that are not suspected of moving.
    level : float
        Each point's share of the false-alarm rate in this epoch.
    every_bin : bool
        Whether the earlier bins are searched again too.
    """
    geometry, history = fit.geometry, fit.history
    if history.tie[-1] == Tie.NONE:
        return replace(datum, status="none")
    if not (geometry.rules.criteria.search and geometry.defect and len(history) > 1):
        return replace(fit.move_to(datum, geometry.references), status="untested")

    candidates = trusted if geometry.are_enough(trusted) else geometry.references
    search = DatumSearch(fit, datum, candidates)
    latest = len(history) - 1
    found = _search_all(search) if every_bin else _search_from(search, latest)
    found[latest] = _as_before(found[latest], datum.points)
    datum = fit.move_to(datum, found[latest].points)
    for number, stable in found.items():
        history.set_testable(number, ~_contested(fit, datum, number, stable, level))
    return replace(datum, status=found[latest].status)


def _as_before(stable: StableSet, before: Array) -> StableSet:
    """Among sets that the data cannot tell apart, keep the one in use."""
    others = [rival for rival in stable.rivals if not np.array_equal(rival, before)]
    if len(others) == len(stable.rivals):
        return stable
    return StableSet(before.copy(), stable.status, rivals=(stable.points, *others))


def _search_from(search: DatumSearch, first: int) -> dict[int, StableSet]:
    """Search each bin from `first` on, and record its tie to the datum."""
    history, found = search.fit.history, {}
    for number in range(first, len(history)):
        if history.tie[number] != Tie.NONE:
            stable = found[number] = search.in_bin(number)
            tie = Tie.DOUBTFUL if stable.status in DOUBTFUL else Tie.FIRM
            history.set_tie(number, tie, stable.points | ~search.candidates)
    return found


def _search_all(search: DatumSearch) -> dict[int, StableSet]:
    """Search every bin. Doubt the first if the later ones agree only without it."""
    history = search.fit.history
    history.set_tie(0, Tie.FIRM)
    found = _search_from(search, 1)
    all_doubtful = all(stable.status in DOUBTFUL for stable in found.values())
    if search.fit.geometry.rules.trust_baseline or not all_doubtful or len(found) < 2:
        return found
    history.set_tie(0, Tie.DOUBTFUL)
    found = _search_from(search, 1)
    if all(stable.status == "verified" for stable in list(found.values())[1:]):
        return found
    history.set_tie(0, Tie.FIRM)
    return _search_from(search, 1)


def _contested(
    fit: DatumFit, datum: DatumState, number: int, stable: StableSet, level: float
) -> Array:
    """The points of a bin whose verdict would depend on the choice of datum."""
    noise = fit.noise
    if stable.status == "none":
        departure, _ = departures(fit.history, number)
        return within_reach(departure, stable.points, datum.gain_along(noise.turn))
    if not stable.rivals:
        return np.zeros(len(stable.points), bool)
    return contested_by_rivals(
        fit.history,
        number,
        [stable.points, *stable.rivals],
        fit.geometry.basis,
        noise.variances @ fit.processes.scatter,
        noise.turn,
        level,
    )
