"""The tables that an engineer acts on: alarms, derived quantities and forecasts."""

from .columns import EPOCH, POINT, TIME, Column, Table, per_axis

ALARMS = Table(
    purpose="This table lists all that calls for attention under the present "
    "settings, whether it is still open or not. [Alarms](alarms.md#events) says when "
    "each kind is raised. `event_log` also has the events of earlier settings.",
    row="event",
    columns=(
        Column("id", "text", "The event keeps this id in every run."),
        Column(
            "epoch",
            "text",
            "The event was raised in this epoch. For a sensor it is a reading's time, "
            "written as an epoch's id is.",
        ),
        Column(
            "point",
            "text",
            "The event concerns the point, sensor or `[[derived]]` entry of this name. "
            "If it is null, it concerns the whole site.",
        ),
        Column(
            "kind",
            "text",
            "A point moved (`moved`, `reference_moved`), moves ever faster "
            "(`accelerating`), passed a limit (`limit`) or is missing "
            "(`not_observed`); the datum is in doubt (`datum`); or an epoch failed "
            "(`failed_epoch`), or is late or lacks its conditions (`overdue`).",
        ),
        Column(
            "level",
            "text",
            "A `limit` event has the level that was passed: `notice`, `warning` or "
            "`alarm`. Every other event is a `warning`.",
        ),
        Column(
            "state",
            "text",
            "The event awaits another epoch (`unconfirmed`), is established "
            "(`confirmed`), was not borne out (`withdrawn`), or was real and has "
            "ended (`cleared`).",
        ),
        Column(
            "message",
            "text",
            "This says what was seen when the event was raised, and its latest value.",
        ),
        Column(
            "value",
            "number",
            "This was the value when the event was raised: the limit's quantity, the "
            "length of the displacement or of its irreversible part, the speed, or the "
            "number of missed epochs.",
        ),
        Column(
            "latest_value",
            "number",
            "This is that value in the latest epoch that measured it. It stays as it "
            "was when the event closed.",
        ),
        Column("unit", "text", "Both values are in this unit."),
        Column(
            "acknowledged_by",
            "text",
            "This is who last said, with `deform ack`, that they had seen the event.",
        ),
        Column("acknowledged_at", "time", "They did so at this time, in UTC."),
        Column(
            "note",
            "text",
            "They left this note. `journal` has every acknowledgement.",
        ),
        Column(
            "end_epoch",
            "text",
            "The event was withdrawn or cleared in this epoch.",
        ),
    ),
)

DERIVED = Table(
    purpose="This table has the history of each `[[derived]]` entry. An epoch that "
    "lacks the points for a quantity has no row for it. [Derived quantities]"
    "(derived.md) defines them.",
    row="epoch, entry and quantity",
    columns=(
        EPOCH,
        TIME,
        Column("name", "text", "The row belongs to the entry with this name."),
        Column("quantity", "text", "This is what it gives, such as `change`."),
        Column(
            "value",
            "number",
            "This is the change since the first epoch that had all the entry's points.",
        ),
        Column(
            "sigma",
            "number",
            "The value has this standard deviation, with the covariance between the "
            "points and the learned noise. `rigid_p` has none.",
        ),
        Column("unit", "text", "Both are in this unit."),
        Column(
            "missing",
            "names",
            "A tilt, a block, a strain or a track was taken without these of its "
            "points.",
        ),
        Column(
            "rate_per_day",
            "number",
            "The value grows by this much in a day. It follows from the points' rates "
            "in `series`, and has their window.",
        ),
    ),
)

FORECASTS = Table(
    purpose="This table extrapolates the points that are clearly moving, ready to "
    "plot. It holds only if each keeps to its present course.",
    row="such point and time to come",
    columns=(
        POINT,
        Column("time", "time", "The row is for this time, in UTC."),
        *per_axis("d_*_mm", "This is the likeliest displacement, in mm."),
        *per_axis("low_*_mm", "Its 95% interval starts here."),
        *per_axis("high_*_mm", "Its 95% interval ends here."),
    ),
)

RATES = Table(
    purpose="This table has the rates that the limits watch, each over its own window. "
    "They are the values of their events, and the curves of their charts.",
    row="such rate and reading",
    columns=(
        Column("epoch", "text", "The row is for this epoch. A sensor has none."),
        TIME,
        Column("name", "text", "It belongs to this point, derived entry or sensor."),
        Column("of", "text", "It is the rate of this quantity, or a sensor's `value`."),
        Column("azimuth", "number", "The limit gives this azimuth, if any."),
        Column("window", "text", "It is fitted over this time, such as `24h`."),
        Column("value", "number", "This is the rate."),
        Column("unit", "text", "It is in this unit, such as `mm a day`."),
    ),
)
