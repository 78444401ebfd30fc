"""Compare two published epochs again, for a report that shows every step.

The run need not have compared this pair. If it has, the results are the published ones,
since they come from the same stored adjustments by the same functions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import pyarrow.compute as pc

from deformcore import Comparison, NetworkError
from deformcore.adjustment.solution import Solution
from deformcore.comparison.congruence import Criteria, compare_all
from deformtasks import __version__
from deformtasks.errors import ConfigError, DeformError, quoted
from deformtasks.site.config import ComparisonSettings
from deformtasks.steps.adjust.stored_solution import Solutions
from deformtasks.steps.compare.work import criteria_of
from deformtasks.store.packs import Item, ItemKind
from deformtasks.store.results import Store

from .reading import Reader


@dataclass(frozen=True, eq=False)
class RecomputedPair:
    """One pair's comparison.

    Attributes
    ----------
    epochs, criteria
        The ids of the earlier and the later epoch, and the site's options.
    later
        The later epoch's solution.
    unpaired
        The reference and object points that only one of the epochs determines.
    result
        The comparison under those options.
    stepwise, in_all
        The same by the textbook's stepwise search, and with every reference point in
        the datum. Each is None if it has nothing to add.
    """

    epochs: tuple[str, str]
    criteria: Criteria
    later: Solution
    unpaired: list[str]
    result: Comparison
    stepwise: Comparison | None
    in_all: Comparison | None


def place_of(reader: Reader, epoch: str) -> int:
    """Return an epoch's row in the table `epochs`, or raise ConfigError."""
    place = pc.index(reader.epochs["epoch"], epoch).as_py()
    if place < 0:
        raise ConfigError(
            f"there is no epoch {quoted(epoch)}. `deform table CONFIG epochs` lists "
            "them"
        )
    return place


def recomputed(reader: Reader, one: str, other: str) -> RecomputedPair:
    """Compare two adjusted epochs, in the order of time."""
    manifest = reader.manifest
    first, second = sorted((one, other), key=lambda epoch: place_of(reader, epoch))
    if first == second:
        raise ConfigError("--pair needs two different epochs")
    if manifest.software != __version__:
        raise DeformError(
            f"run {manifest.run} is from deform {manifest.software}, and a pair's "
            "report needs a run of this version. Run `deform run` first"
        )
    earlier, later = _solution(reader, first), _solution(reader, second)
    criteria = criteria_of(
        ComparisonSettings.model_validate(manifest.settings["tests"])
    )

    def compared(criteria: Criteria) -> Comparison:
        (result,) = compare_all([earlier], later, criteria)
        if isinstance(result, NetworkError):
            raise DeformError(f"{first} and {second} cannot be compared: {result}")
        return result

    result, stepwise, in_all = compared(criteria), None, None
    has_searched = criteria.search and result.steps and not result.steps[0].accepted
    if has_searched and criteria.search != "stepwise":
        stepwise = compared(replace(criteria, search="stepwise"))
    if has_searched and (result.reference & ~result.in_datum).any():
        in_all = compared(replace(criteria, search=None))
    watched = {
        name: None
        for epoch in (earlier, later)
        for name, is_auxiliary in zip(epoch.names, epoch.auxiliary)
        if not is_auxiliary
    }
    unpaired = [name for name in watched if name not in result.names]
    return RecomputedPair(
        (first, second), criteria, later, unpaired, result, stepwise, in_all
    )


def _solution(reader: Reader, epoch: str) -> Solution:
    place = place_of(reader, epoch)
    status = reader.epochs["status"][place].as_py()
    if status != "adjusted":
        raise ConfigError(
            f"the epoch {epoch} has the status {status}, so it cannot be compared. "
            "`deform table CONFIG epochs` says why"
        )
    # The packs have an item for each row of that table, which has been checked.
    for pack in reader.manifest.packs[ItemKind.EPOCH]:
        if place < pack.items:
            break
        place -= pack.items
    store = Store(reader.publication.root, writable=False)
    return Solutions(store).load(Item(pack.unit, place))
