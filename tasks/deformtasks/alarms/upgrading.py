"""Keep the id of an open limit event when an upgrade changes its first epoch.

The id depends on the epoch that raised the event. A new version may compute slightly
different values, and so pass the limit in another epoch. But people have already quoted
and acknowledged the old id.
"""

from __future__ import annotations

from deformtasks.store.records import Row

from .events import OPEN, event
from .memory import SeriesMemory


def inherited_ids(memory: SeriesMemory, before: list[Row]) -> dict[str, str]:
    """Map the new id of each such event to its id in the earlier alarms."""
    present = {row["id"] for row in memory.events}
    gone = [row for row in before if row["state"] in OPEN and row["id"] not in present]
    inherited = {}
    for topic, by_subject in memory.open.items():
        for opened in by_subject.values():
            new = memory.events[opened.place]
            for old in gone if new["kind"] == "limit" else []:
                as_then = event(
                    old["epoch"], new["point"], "limit", new["level"], "", "", topic
                )
                if as_then["id"] == old["id"]:
                    inherited[new["id"]] = old["id"]
    return inherited
