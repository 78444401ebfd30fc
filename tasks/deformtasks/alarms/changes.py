"""Find how a new publication changes the events, and why: its part of the event log."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

from deformtasks.errors import DeformError
from deformtasks.store import event_log
from deformtasks.store.event_log import Cause, Change
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.publication import Publication

from .causes import Grounds, in_words
from .events import CAUSE, ENDINGS, OPEN


def changes_of(
    root: Path, manifest: Manifest, alarms: list[Row], previous: Manifest | None
) -> list[Change]:
    """Compare a new publication's `alarms` with the last state of each logged event."""
    logged = {change.id: change for change in event_log.before(root, manifest.run)}
    causes = _Causes(root, manifest, previous)
    present = {row["id"] for row in alarms}
    rows = [
        causes.of_vanished(change)
        for change in logged.values()
        if change.state in OPEN and change.id not in present
    ]
    for row in alarms:
        last = logged.get(row["id"])
        if last is None or last.state != row["state"]:
            rows.append(causes.of_changed(row, last))
    published = {"at": dt.datetime.fromisoformat(manifest.created), "run": manifest.run}
    return [Change.model_validate(row | published) for row in rows]


class _Causes:
    """Gives each change its cause, since one run may bring readings and settings."""

    def __init__(self, root: Path, manifest: Manifest, previous: Manifest | None):
        self._root = root
        self._manifest = manifest
        self._previous = previous
        self._differences = (
            Grounds.of(manifest).since(Grounds.of(previous)) if previous else []
        )

    def of_vanished(self, last: Change) -> Row:
        """End an open event that the new results do not have at all."""
        cause = self._cause(last.epoch)
        # Only a wrong reading shows that an event was not borne out.
        state = "withdrawn" if cause in ("data", "veto") else "cleared"
        before = last.message.partition(f" {CAUSE}")[0]
        message = f"{before} {CAUSE} {in_words(self._differences)}."
        return last.model_dump() | {"state": state, "cause": cause, "message": message}

    def of_changed(self, row: Row, last: Change | None) -> Row:
        """Add the cause to an event that is new, or has another state than `last`."""
        was_open = last is not None and last.state in OPEN
        if row["message"].endswith(ENDINGS):
            return row | {"cause": "settings"}
        if not self._differences:
            return row | {"cause": "data"}
        words = in_words(self._differences)
        if self._showed_in(row, last) in self._old_epochs:
            message = f"{row['message']} {CAUSE} {words}."
            return row | {"cause": self._cause(row["epoch"]), "message": message}
        if was_open and row["state"] not in OPEN:
            message = f"{row['message']} {CAUSE} a new reading, after {words}."
            return row | {"cause": "data", "message": message}
        return row | {"cause": "data"}

    def _showed_in(self, row: Row, last: Change | None) -> str | None:
        """The epoch that brought a change. That of a confirmation is not kept."""
        if last is not None and last.state in OPEN:
            return row.get("end_epoch") or self._manifest.epochs[-1]
        return row["epoch"]

    @cached_property
    def _old_epochs(self) -> Collection[str]:
        assert self._previous
        try:
            return Publication(self._root, self._previous).times_by_epoch()
        except DeformError:  # a damaged old table must not stop the new publication
            return self._previous.epochs

    def _cause(self, epoch: str) -> Cause:
        """A decision on the epoch that raised an event comes before other causes."""
        own = [each for each in self._differences if each.epoch == epoch]
        return next((each.cause for each in own + self._differences), "data")
