"""The reports' lists of events, of who has seen them, and of the diary."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from deformtasks.alarms.events import OPEN
from deformtasks.presentation.views.diary import action_of
from deformtasks.presentation.views.reading import Reader
from deformtasks.site.limits import LIMIT_LEVELS
from deformtasks.store.journal import Entry
from deformtasks.store.records import Row

from .blocks import Block, Grid, Text, minute, titled_list


def urgency(event: Row) -> tuple[bool, int]:
    """Return a key that sorts limits before other events, and the highest first."""
    return event["kind"] != "limit", -LIMIT_LEVELS.index(event["level"])


def seen_by(reader: Reader, event: Row) -> str:
    """Name everyone who has acknowledged an event, each with their own note."""
    return "; ".join(
        f"{entry.by}, {minute(entry.at, reader.timezone)}"
        + (f": {entry.text}" if entry.text else "")
        for entry in reader.acknowledgements(event["id"])
    )


def open_alarms(reader: Reader) -> Iterator[Block]:
    """List the open events, the most urgent first."""
    events = sorted((e for e in reader.alarms if e["state"] in OPEN), key=urgency)
    rows = [
        [
            e["level"],
            e["state"],
            e["epoch"],
            e["message"],
            seen_by(reader, e) or "nobody",
        ]
        for e in events
    ]
    if rows:
        yield Text("Open alarms", "heading")
        yield Grid(["Level", "State", "Since", "What was seen", "Seen by"], rows)


def ended_alarms(reader: Reader) -> Iterator[Block]:
    """List the ended events that passed a limit, or that someone has acknowledged."""
    rows = [
        [
            e["level"],
            e["state"],
            e["epoch"],
            e["message"],
            seen_by(reader, e) or "nobody",
        ]
        for e in reader.former_alarms + reader.alarms
        if e["state"] not in OPEN and (e["kind"] == "limit" or e["acknowledged_by"])
    ]
    if rows:
        yield Text("Alarms that have ended", "heading")
        titles = ["Level", "State", "Raised in", "What was seen", "Seen by"]
        yield from titled_list("", titles, rows, "event_log")


def diary(reader: Reader, entries: Sequence[Entry]) -> Iterator[Block]:
    """List some notes and decisions, if there are any."""
    undone = {entry.undoes: entry.entry for entry in reader.entries}
    rows = [
        [
            str(entry.entry),
            minute(entry.time, reader.timezone) if entry.time else entry.epoch or "",
            action_of(entry)
            + (
                f", undone by entry {undone[entry.entry]}"
                if entry.entry in undone
                else ""
            ),
            entry.text or "",
            f"{entry.by}, {minute(entry.at, reader.timezone)}",
        ]
        for entry in entries
    ]
    if rows:
        yield Text("Diary", "heading")
        titles = [">Entry", "Concerns", "What", "Text or reason", "Entered by"]
        yield from titled_list("", titles, rows, "journal")
