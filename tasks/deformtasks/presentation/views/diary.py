"""The journal's entries, in words."""

from __future__ import annotations

import pyarrow.compute as pc

from deformtasks.store.journal import Entry

from .reading import Reader


def action_of(entry: Entry) -> str:
    """Say what a note, a veto, a re-zeroing or an undoing does."""
    if entry.action == "note":
        return f"Note on {entry.point}" if entry.point else "Note"
    if entry.action == "undo":
        return f"Undoing of entry {entry.undoes}"
    subject = entry.subject.removeprefix("the ")
    return subject[0].upper() + subject[1:]


def drawn_entries(reader: Reader, name: str) -> list[tuple[Entry, str]]:
    """Return the notes and the decisions in force for a chart, each with its text."""
    notes = [entry for entry in reader.entries if entry.action == "note"]
    return [
        (entry, f"{action_of(entry)}, by {entry.by}: {entry.text}")
        for entry in sorted(notes + reader.manifest.decisions, key=lambda e: e.entry)
        if entry.point in (None, name)
    ]


def awaiting_a_run(reader: Reader) -> list[Entry]:
    """Return the decisions that were entered or undone after this run began."""
    applied = {entry.entry for entry in reader.manifest.decisions}
    undone = {entry.undoes for entry in reader.entries}
    return [
        entry
        for entry in reader.entries
        if entry.action in ("veto", "rezero")
        and (entry.entry in applied) == (entry.entry in undone)
    ]


def not_yet_applied(reader: Reader) -> list[str]:
    """Return a sentence for each decision that this run's results do not reflect."""
    undone = {entry.undoes for entry in reader.entries}
    lapsed = [
        f"There is no longer an epoch {entry.epoch}, so {entry.subject} has no effect."
        for entry in reader.manifest.decisions
        if entry.action == "veto"
        and entry.point not in reader.sensors
        and pc.index(reader.epochs["epoch"], entry.epoch).as_py() < 0
    ]
    return lapsed + [
        f"These results are from before {entry.subject} was "
        f"{'undone' if entry.entry in undone else 'entered'}. A later run changes them."
        for entry in awaiting_a_run(reader)
    ]
