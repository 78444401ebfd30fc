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

_TITLES = ("Level", "State", "Raised in", "What was seen", "Seen by")


def urgency(event: Row) -> tuple[bool, int]:
    """Return a key that sorts limits before other events, and the highest first."""
    return event["kind"] != "limit", -LIMIT_LEVELS.index(event["level"])


def seen_by(reader: Reader, event: Row) -> str:
    """Name everyone who has acknowledged an event, each with their own note."""
    names = "; ".join(
        f"{entry.by}, {minute(entry.at, reader.timezone)}"
        + (f": {entry.text}" if entry.text else "")
        for entry in reader.acknowledgements(event["id"])
    )
    return names or "nobody"


def open_alarms(reader: Reader) -> Iterator[Block]:
    """List the open events, the most urgent first."""
    events = sorted((e for e in reader.alarms if e["state"] in OPEN), key=urgency)
    if events:
        yield Text("Open alarms", "heading")
        yield Grid(_TITLES, _rows(reader, events))


def ended_alarms(reader: Reader) -> Iterator[Block]:
    """List the ended events that passed a limit, or that someone has acknowledged."""
    events = [
        event
        for event in reader.former_alarms + reader.alarms
        if event["state"] not in OPEN
        and (event["kind"] == "limit" or event["acknowledged_by"])
    ]
    if events:
        yield Text("Alarms that have ended", "heading")
        yield from titled_list("", _TITLES, _rows(reader, events), "event_log")


def _rows(reader: Reader, events: Sequence[Row]) -> list[list[str]]:
    columns = ("level", "state", "epoch", "message")
    return [[*(e[name] for name in columns), seen_by(reader, e)] for e in events]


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
