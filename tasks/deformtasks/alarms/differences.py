"""The zero of a `difference` limit: it restarts when both its points are re-zeroed.

If it followed each point's own zero, re-zeroing one of them would make it jump.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from deformcore.series.result import Result
from deformcore.series.rules import MM
from deformtasks.site.config import Limit

from .limits import pair_key, pair_of


def restart_differences(
    zeros: dict[str, float | None],
    limits: Sequence[Limit],
    rezeroed: Collection[str],
    result: Result,
) -> set[str]:
    """Update `SeriesMemory.difference_zeros`, and return the keys that restart now."""
    restarted = set()
    for limit in limits:
        if limit.quantity != "difference" or limit.derived:
            continue
        key, rows = pair_key(limit), pair_of(limit, result.names)
        if set(limit.points) <= set(rezeroed):
            zeros[key] = None
        if rows and zeros.get(key, 0.0) is None and result.measured[rows, 2].all():
            first, second = MM * result.cumulative[rows, 2]
            zeros[key] = float(first - second)
            restarted.add(key)
    return restarted
