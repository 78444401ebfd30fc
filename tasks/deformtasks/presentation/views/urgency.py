"""The order in which a site's events are shown: the worst first."""

from __future__ import annotations

from collections.abc import Sequence

from deformtasks.alarms.events import OPEN
from deformtasks.alarms.levels import has_raised
from deformtasks.site.limits import LIMIT_LEVELS, Limit
from deformtasks.store.records import Row

_FIRST_KINDS = ("accelerating", "limit", "reference_moved", "moved")


def worst_first(events: Sequence[Row], limits: Sequence[Limit]) -> list[Row]:
    """Sort the open events by level, kind and size. The others follow in their order.

    The size of a limit's event is its share of that limit, so that units do not matter.
    """

    def rank(event: Row) -> tuple[int, int, float]:
        kind = event["kind"]
        place = _FIRST_KINDS.index(kind) if kind in _FIRST_KINDS else len(_FIRST_KINDS)
        return -LIMIT_LEVELS.index(event["level"]), place, -_size(event, limits)

    opened = sorted((event for event in events if event["state"] in OPEN), key=rank)
    return opened + [event for event in events if event["state"] not in OPEN]


def _size(event: Row, limits: Sequence[Limit]) -> float:
    size = abs(event["latest_value"] or 0.0)
    for limit in limits:
        if has_raised(limit, event):
            share = size / limit.bounds[event["level"]]
            return 1 / max(share, 1e-9) if limit.quantity == "rigid_p" else share
    return size
