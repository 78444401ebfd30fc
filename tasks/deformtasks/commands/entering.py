"""The commands that add to the journal: ack, veto, rezero, note and undo.

Each checks all that it is given before it enters anything. A mistake raises
ConfigError. Each returns sentences for the user.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, NoReturn

import pyarrow as pa

from deformtasks.alarms.sensors.readings import reading_id
from deformtasks.dates import required_time, time_of
from deformtasks.errors import ConfigError, quoted
from deformtasks.site.loading import Site, nearest
from deformtasks.store import journal, manifest
from deformtasks.store.journal import Entry
from deformtasks.store.lock import holding
from deformtasks.store.records import Row
from deformtasks.tables.publication import Period, Publication, whole_table

_SHORTEST_ID = 4
_LONGEST_NAME, _LONGEST_TEXT = 200, 10_000
_WAIT = 60  # seconds, for other commands that are entering something
_NEXT_RUN = "It takes effect in the next run."


class Author:
    """Someone who makes entries in a site's journal, under the name `by`."""

    def __init__(self, site: Site, by: str) -> None:
        self._root, self._config = site.output, site.config
        self._by = _as_text(by)
        if not 0 < len(self._by) <= _LONGEST_NAME:
            raise ConfigError(f"--by needs a name, of up to {_LONGEST_NAME} characters")
        self._publication = Publication(site.output, manifest.published(site.output))

    def acknowledge(self, ids: Sequence[str], note: str | None) -> list[str]:
        """Record having seen some events. An id may be shortened to its start."""
        text = _checked_text(note or "", "--note", may_be_empty=True)
        events = {change.id: change.model_dump() for change in self._publication.log}
        events |= {row["id"]: row for row in self._publication.rows("alarms")}
        chosen = [_event(each, events.values()) for each in ids]
        drafts = {
            row["id"]: self._about(row["epoch"], row["point"])
            | {"event": row["id"], "message": row["message"]}
            for row in chosen
        }
        entries = self._enter("ack", text, list(drafts.values()))
        return [f"Acknowledged {entry.event}: {entry.message}" for entry in entries]

    def veto(self, epoch: str, point: str | None, reason: str) -> list[str]:
        """Leave an epoch, or a point's readings in it, out of the results."""
        text = _checked_text(reason, "--reason")
        if point in self._sensors:
            (entry,) = self._enter("veto", text, [self._reading(epoch, point or "")])
            return [_announced(entry)]
        epoch = self._epoch(epoch)
        if point is not None:
            self._require_readings(point, epoch)
        elif epoch == self._config.baseline:
            _refuse(f"{epoch} is the config's baseline", "Name another one there first")
        (entry,) = self._enter("veto", text, [self._about(epoch, point)])
        said = [_announced(entry)]
        if epoch == self._publication.manifest.baseline:
            what = "this point" if point else "every point"
            said.append(
                f"That is the baseline, so {what} will count from its next epoch."
            )
        return said

    def rezero(self, points: Sequence[str], epoch: str, reason: str) -> list[str]:
        """Let the displacements of some points, or sensors, count from an epoch."""
        text = _checked_text(reason, "--reason")
        drafts = [
            self._reading(epoch, name, or_next=True)
            if name in self._sensors
            else self._in_series(epoch, name)
            for name in dict.fromkeys(points)
        ]
        entries = self._enter("rezero", text, drafts)
        return [*map(_announced, entries), *self._not_restarted(set(points))]

    def note(self, text: str, time: str | None, point: str | None) -> list[str]:
        """Add to the diary. Without a `time`, the note is about the present."""
        words, when = _checked_text(text, "--text"), dt.datetime.now(dt.UTC)
        if time is not None:
            timezone = self._config.input.timezone
            when = self._times.get(time) or required_time(time, timezone, "--time")
        if point is not None:
            derived = [entry.name for entry in self._config.derived]
            self._require_known(point, [*self._points, *self._sensors, *derived])
        (entry,) = self._enter("note", words, [{"point": point, "time": when}])
        return [f"Entry {entry.entry} is a note for {when:%Y-%m-%d %H:%M} UTC."]

    def undo(self, numbers: Sequence[int], reason: str) -> list[str]:
        """Revoke vetoes or re-zeroings."""
        text = _checked_text(reason, "--reason")
        with holding(self._root, _WAIT, "journal"):
            in_force = {entry.entry: entry for entry in journal.in_force(self._root)}
            for number in set(numbers) - in_force.keys():
                _refuse(
                    f"entry {number} is no veto or re-zeroing that is in force",
                    "`deform table CONFIG journal` lists the entries",
                )
            revoked = [in_force[number] for number in dict.fromkeys(numbers)]
            drafts = [
                old.model_dump(include={"point", "epoch", "time"})
                | {"undoes": old.entry}
                for old in revoked
            ]
            entries = self._enter("undo", text, drafts)
        return [
            f"Entry {entry.entry} undoes {old.subject}. {_NEXT_RUN}"
            for entry, old in zip(entries, revoked)
        ]

    def _enter(
        self, action: str, text: str | None, drafts: list[dict[str, Any]]
    ) -> list[Entry]:
        with holding(self._root, _WAIT, "journal"):
            now = dt.datetime.now(dt.UTC)
            made = {"at": now, "by": self._by, "action": action, "text": text}
            new = [Entry.model_validate(draft | made) for draft in drafts]
            # With two alike, undoing one would seem to do nothing.
            wanted = {(entry.action, entry.point, entry.epoch) for entry in new}
            for old in journal.in_force(self._root):
                if (old.action, old.point, old.epoch) in wanted:
                    _refuse(f"{old.subject} is entry {old.entry} already")
            return journal.add(self._root, new)

    @cached_property
    def _times(self) -> dict[str, dt.datetime | None]:
        return self._publication.times_by_epoch()

    @cached_property
    def _points(self) -> list[str]:
        return self._publication.table("points", ["point"])["point"].to_pylist()

    @cached_property
    def _sensors(self) -> list[str]:
        return self._publication.table("sensors", ["sensor"])["sensor"].to_pylist()

    def _about(self, epoch: str, point: str | None) -> dict[str, Any]:
        time = self._times.get(epoch)
        if point in self._sensors:
            time = time_of(epoch, self._config.input.timezone)
        return {"point": point, "epoch": epoch, "time": time}

    def _in_series(self, text: str, point: str) -> dict[str, Any]:
        self._require_known(point, [*self._points, *self._sensors])
        epoch = self._epoch(text)
        if point not in self._rows_in("series", epoch, ["point"])["point"].to_pylist():
            _refuse(
                f"the series has no reading of {quoted(point)} in {epoch}",
                "Give an epoch that has one",
            )
        return self._about(epoch, point)

    def _reading(self, text: str, sensor: str, or_next: bool = False) -> dict[str, Any]:
        """The reading at a time or, with `or_next`, the first from then on."""
        timezone = self._config.input.timezone
        time = required_time(text, timezone, "the reading's time")
        period = (
            Period(time) if or_next else Period(time, time + dt.timedelta(seconds=1))
        )
        where = {"sensor": pa.array([sensor])}
        pieces = self._publication.pieces("readings", ["time"], where, period)
        found = next((piece["time"][0].as_py() for piece in pieces if len(piece)), None)
        if found is None:
            _refuse(
                f"{sensor} has no reading {'since' if or_next else 'at'} "
                f"{quoted(text)}",
                "`deform table CONFIG readings` lists them. A new one needs a run "
                "first",
            )
        has_clock = found != time or len(text.strip()) > len("YYYY-MM-DD")
        epoch = reading_id(found.timestamp(), has_clock, timezone)
        return {"point": sensor, "epoch": epoch, "time": found}

    def _epoch(self, text: str) -> str:
        """The id of an epoch, given as that or as its time."""
        if text in self._times:
            return text
        time = time_of(text, self._config.input.timezone)
        at_that_time = [epoch for epoch, own in self._times.items() if own == time]
        if not (time and at_that_time):
            _refuse(
                f"there is no epoch {quoted(text)}",
                "`deform table CONFIG epochs` lists them. A new one needs a run first",
            )
        return at_that_time[0]

    def _rows_in(self, name: str, epoch: str, columns: list[str]) -> pa.Table:
        time = self._times[epoch]
        period = Period(time, time + dt.timedelta(microseconds=1)) if time else None
        where = {"epoch": pa.array([epoch])}
        pieces = self._publication.pieces(name, columns, where, period)
        return whole_table(name, columns, pieces)

    def _require_known(self, point: str, known: Collection[str]) -> None:
        if point not in known:
            meant = nearest(point, known, 0.5)
            advice = f"Did you mean {meant}?" if meant else ""
            _refuse(f"there is no point {quoted(point)}", advice)

    def _require_readings(self, point: str, epoch: str) -> None:
        table = self._rows_in("observations", epoch, ["from", "to", "back"])
        sights = list(zip(*table.to_pydict().values()))
        if not sights:  # a failed epoch has no rows, and a veto may mend it
            self._require_known(point, self._points)
        elif not any(point in sight for sight in sights):
            self._require_known(point, self._points)
            _refuse(f"{epoch} has no reading of {quoted(point)}")
        elif all(point in sight for sight in sights):
            _refuse(
                f"every reading of {epoch} has {quoted(point)}",
                "To veto the whole epoch, leave out --point",
            )

    def _not_restarted(self, points: set[str]) -> Iterator[str]:
        for entry in self._config.derived:
            if points.intersection(entry.points):
                yield f"The derived entry {entry.name} goes on from its first epoch."
        for limit in self._config.limits:
            is_pair = limit.quantity == "difference" and not limit.derived
            if is_pair and len(points.intersection(limit.points)) == 1:
                yield (
                    f"The difference of {' and '.join(limit.points)} restarts only if "
                    "both are re-zeroed in one epoch."
                )


def _announced(decision: Entry) -> str:
    return f"Entry {decision.entry} is {decision.subject}. {_NEXT_RUN}"


def _refuse(cause: str, advice: str = "") -> NoReturn:
    raise ConfigError(f"{cause}, so nothing was recorded. {advice}".strip(". "))


def _as_text(argument: str) -> str:
    """Replace the undecodable bytes that a terminal in another encoding may pass."""
    return argument.encode("utf-8", "replace").decode().strip()


def _checked_text(argument: str, option: str, may_be_empty: bool = False) -> str | None:
    text = _as_text(argument)
    if len(text) > _LONGEST_TEXT:
        raise ConfigError(f"{option} may have up to {_LONGEST_TEXT:,} characters")
    if not (text or may_be_empty):
        raise ConfigError(f"{option} needs some words")
    return text or None


def _event(text: str, events: Collection[Row]) -> Row:
    start = text.strip().lower()
    matches = [row for row in events if row["id"].startswith(start)]
    advice = "`deform table CONFIG alarms` lists the ids"
    if not matches:
        _refuse(f"no alarm has the id {quoted(text)}", advice)
    if len(matches) > 1 or len(start) < _SHORTEST_ID:
        _refuse(f"{quoted(text)} is too little of an alarm's id", advice)
    return matches[0]
