"""What a surveyor should know about an adjustment before trusting it."""

from __future__ import annotations

import numpy as np

from deformcore import Adjustment
from deformcore.network import POSITIONS
from deformtasks.errors import located
from deformtasks.readers.survey import sight_name

from .assembly import Assembly

_MOST_OUTLIERS_NAMED = 6
# A variance component that rests on less redundancy than this is uncertain.
_LITTLE_REDUNDANCY = 15
# At residuals of 20 times their sigmas, a unit or a name is probably wrong.
_ABSURD_VARIANCE_FACTOR = 400


def quality_notes(assembly: Assembly, adjustment: Adjustment) -> list[str]:
    """Return warnings of outliers, unchecked observations and doubtful precisions."""
    notes = []
    if adjustment.outlier.any():
        notes.append(_outlier_note(assembly, adjustment))

    # Observed coordinates are never checked within their epoch, so they do not count.
    is_sight = ~assembly.network.observations.of(*POSITIONS)
    unchecked = adjustment.used & np.isnan(adjustment.statistic) & is_sight
    if unchecked.any() and not adjustment.dof:
        notes.append(
            "No observation is checked, so a blunder would look like movement."
        )
    elif unchecked.any():
        notes.append(
            "Unchecked observations, in which a blunder would look like movement: "
            f"{unchecked.sum()}."
        )

    if _has_weak_components(adjustment):
        notes.append(
            "The variance components rest on little redundancy, "
            "so this epoch's pairs reject too often."
        )

    if adjustment.dof and adjustment.vtpv > _ABSURD_VARIANCE_FACTOR * adjustment.dof:
        ratio = np.sqrt(adjustment.vtpv / adjustment.dof)
        worst = _located_sight(assembly, int(np.nanargmax(adjustment.statistic)))
        notes.append(
            f"The residuals are {ratio:,.0f} times the stated precisions. "
            f"Check the units and the names; the worst is {worst}."
        )
    return notes


def _outlier_note(assembly: Assembly, adjustment: Adjustment) -> str:
    outliers = np.flatnonzero(adjustment.outlier)
    fate = "Outliers, kept" if adjustment.used[outliers].all() else "Rejected"
    size = np.nan_to_num(adjustment.statistic[outliers])
    worst = outliers[np.argsort(-size, kind="stable")[:_MOST_OUTLIERS_NAMED]]
    parts = [_located_sight(assembly, number) for number in sorted(worst)]
    if len(outliers) > len(worst):
        parts.append(f"and {len(outliers) - len(worst)} more")
    return f"{fate}: {'; '.join(parts)}."


def _has_weak_components(adjustment: Adjustment) -> bool:
    components = adjustment.components
    if not components or "estimated" not in components.status:
        return False
    estimated = np.array(components.status) == "estimated"
    return components.redundancy[estimated].min() < _LITTLE_REDUNDANCY


def _located_sight(assembly: Assembly, number: int) -> str:
    """Name an observation of the network, with its file and its line."""
    row = assembly.table.row(assembly.rows[number])
    return located(sight_name(row), int(row["line"]), row["file"])
