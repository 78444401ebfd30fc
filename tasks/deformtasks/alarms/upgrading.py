"""Keep an open limit event the same event, when an upgrade dates it anew.

Its id holds the epoch that raised it. A better method may move a value that was near
its limit, and so that epoch. People have quoted and acknowledged the old id.
"""

from __future__ import annotations

from deformtasks.store.records import Row

from .events import OPEN, event
from .memory import SeriesMemory


def inherited_ids(memory: SeriesMemory, before: list[Row]) -> dict[str, str]:
    """Return the old id of each such event in `memory`, from the alarms `before`."""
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
