"""The tables of what people did and what they were told. No run recomputes them."""

from .columns import Column, Table

JOURNAL = Table(
    purpose="This table has all that people have [entered](record.md#the-journal), in "
    "the order of entry. It is the same for every run. A range of times applies to "
    "`time`.",
    row="entry",
    columns=(
        Column("entry", "integer", "The entry has this number, from 1."),
        Column("at", "time", "It was made at this time, in UTC."),
        Column("by", "text", "This is who made it."),
        Column(
            "action",
            "text",
            "It is an `ack`, a `veto`, a `rezero`, a `note` or an `undo`.",
        ),
        Column(
            "point",
            "text",
            "It concerns this point or derived entry. If it is null, it concerns a "
            "whole epoch or the site.",
        ),
        Column("epoch", "text", "It concerns this epoch. A note names none."),
        Column(
            "time",
            "time",
            "It concerns this time, in UTC: that of its epoch, or of its note.",
        ),
        Column("text", "text", "This is the reason or the note."),
        Column("event", "text", "An `ack` is of the event with this id."),
        Column("undoes", "integer", "An `undo` revokes the entry with this number."),
    ),
)

EVENT_LOG = Table(
    purpose="This table has [all that was ever raised](record.md#the-event-log), as "
    "the runs published it. Rows are only ever added. A range of times applies to "
    "`at`.",
    row="change of an event's state",
    columns=(
        Column("at", "time", "The change was published at this time, in UTC."),
        Column("run", "integer", "This run published it."),
        Column("id", "text", "The event has this id, as in `alarms`."),
        Column("point", "text", "This is as in `alarms`."),
        Column("kind", "text", "This is as in `alarms`."),
        Column("level", "text", "This is as in `alarms`."),
        Column("state", "text", "The event's state became this."),
        Column(
            "cause",
            "text",
            "The change came from readings (`data`), from the config, the end of a "
            "limit or a re-zeroing (`settings`), from a veto or its undoing (`veto`), "
            "or from a new version of deform (`upgrade`).",
        ),
        Column(
            "message",
            "text",
            "This was the event's message then, with the cause in words if it was not "
            "a new reading.",
        ),
        Column("epoch", "text", "The event was raised in this epoch."),
    ),
)
