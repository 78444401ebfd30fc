"""Find how a new publication changes the events, and why: its part of the event log."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

from deformtasks.dates import time_of
from deformtasks.errors import DeformError
from deformtasks.store import event_log
from deformtasks.store.event_log import Cause, Change
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.publication import Publication

from .causes import Difference, Grounds, in_words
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
        row = last.model_dump()
        differences = self._bearing_on(row)
        cause = differences[0].cause if differences else "data"
        message = self._old_messages.get(
            last.id, last.message.partition(f" {CAUSE}")[0]
        )
        published = self._previous or self._manifest
        return row | {
            # Only a wrong reading shows that an event was not borne out.
            "state": "withdrawn" if cause in ("data", "veto") else "cleared",
            "cause": cause,
            "message": f"{message} {CAUSE} {in_words(differences)}.",
            "end_epoch": published.epochs[-1] if published.epochs else None,
        }

    def of_changed(self, row: Row, last: Change | None) -> Row:
        """Add the cause to an event that is new, or has another state than `last`."""
        if row["message"].endswith(ENDINGS):
            return row | {"cause": "settings"}
        differences = self._bearing_on(row)
        cause: Cause = "data"
        words = in_words(differences)
        has_ended = last is not None and last.state in OPEN and row["state"] not in OPEN
        if differences and self._is_of_old_data(row, last):
            cause = differences[0].cause
        elif differences and has_ended:
            words = f"a new reading, after {words}"
        else:
            return row | {"cause": cause}
        return row | {"cause": cause, "message": f"{row['message']} {CAUSE} {words}."}

    def _bearing_on(self, event: Row) -> list[Difference]:
        """The differences that can have changed an event, the likeliest first.

        A re-zeroing affects its own point's limits alone. A veto of other readings may
        affect anything, through the adjustment or the datum.
        """
        own, general, remote = [], [], []
        for each in self._differences:
            if each.entry is None:
                general.append(each)
            elif each.entry.action == "rezero":
                if event["kind"] == "limit" and each.entry.point == event["point"]:
                    own.append(each)
            elif each.entry.epoch == event["epoch"] and (
                each.entry.point in (None, event["point"])
            ):
                own.insert(0, each)
            else:
                remote.append(each)
        return own + general + remote

    def _is_of_old_data(self, row: Row, last: Change | None) -> bool:
        """Whether the previous run had the epoch or the reading that brought a change.

        That of a confirmation is not kept, so the latest stands in.
        """
        assert self._previous
        epoch = row.get("end_epoch") if last and last.state in OPEN else row["epoch"]
        if row["point"] not in self._old_sensors:
            latest = self._manifest.epochs[-1] if self._manifest.epochs else None
            return (epoch or latest) in self._old_epochs
        if epoch is None:
            return self._previous.sensors.files == self._manifest.sensors.files
        time = time_of(epoch, self._manifest.settings["input"]["timezone"])
        known = self._old_sensors[row["point"]]
        return bool(time and known and time <= known)

    @cached_property
    def _old_sensors(self) -> dict[str, dt.datetime | None]:
        """The time of each sensor's latest reading in the previous publication."""
        assert self._previous
        with contextlib.suppress(DeformError):
            rows = Publication(self._root, self._previous).rows("sensors")
            return {row["sensor"]: row["last_time"] for row in rows}
        return {}

    @cached_property
    def _old_epochs(self) -> Collection[str]:
        assert self._previous
        try:
            return Publication(self._root, self._previous).times_by_epoch()
        except DeformError:  # a damaged old table must not stop the new publication
            return self._previous.epochs

    @cached_property
    def _old_messages(self) -> dict[str, str]:
        """Those of the previous publication, which have later values than the log's."""
        rows = []
        if self._previous:
            with contextlib.suppress(DeformError):
                rows = Publication(self._root, self._previous).rows("alarms")
        return {row["id"]: row["message"] for row in rows}
