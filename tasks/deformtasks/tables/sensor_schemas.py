"""The tables of the sensors, and the behaviour that they share with the points."""

from .columns import Column, Table, per_axis

_SENSOR = Column("sensor", "text", "The row belongs to the sensor with this name.")

SENSORS = Table(
    purpose="This table has the present state of each [sensor](sensors.md).",
    row="sensor in the file `paths.sensors`",
    columns=(
        _SENSOR,
        Column("kind", "text", "The file gives it this kind."),
        Column("unit", "text", "Its values are in this unit."),
        Column(
            "verdict",
            "text",
            "Beyond what the conditions explain, it has `moved`, is `stable`, or is "
            "`undecided`.",
        ),
        Column(
            "level",
            "text",
            "This is the highest level that it is past, or `ok`.",
        ),
        Column(
            "current",
            "flag",
            "This is false if it has fallen silent or has no reading, and null if it "
            "is retired.",
        ),
        Column("last_time", "time", "Its latest reading has this time, in UTC."),
        Column("value", "number", "That reading has this value."),
        Column(
            "change",
            "number",
            "This is its change since the first reading, or since a re-zeroing.",
        ),
        Column(
            "irreversible",
            "number",
            "The conditions do not explain this much of the change.",
        ),
        Column("reason", "text", "This says why it has its verdict."),
        Column("confirmed", "flag", "A later reading has confirmed its movement."),
        Column("onset_time", "time", "Its movement first showed at about this time."),
        *per_axis("*", "The file gives it this place, in metres."),
    ),
)

READINGS = Table(
    purpose="This table has the sensors' readings, without those that were vetoed, "
    "excluded or set aside.",
    row="time and sensor",
    columns=(
        Column("time", "time", "The sensor was read at this time, in UTC."),
        _SENSOR,
        Column("value", "number", "It gave this value."),
        Column("unit", "text", "The value is in this unit."),
    ),
)

BEHAVIOUR = Table(
    purpose="This table splits each reading into what the conditions explain and what "
    "they do not. [Behaviour](behaviour.md) has the method. The points come first, and "
    "have rows only if a cycle or a condition is fitted, or a limit needs them. A "
    "fitted value is null until the earlier readings determine it.",
    row="time, point or sensor, and axis",
    columns=(
        Column("time", "time", "The epoch or the reading has this time, in UTC."),
        Column("name", "text", "The row belongs to this point or sensor."),
        Column(
            "axis",
            "text",
            "A point has `east`, `north` and `height`, and with an `axis_deg` also "
            "`along` and `across`. A sensor has `value`.",
        ),
        Column(
            "observed",
            "number",
            "This is the point's displacement, as in `series`, or the sensor's value.",
        ),
        Column("expected", "number", "Earlier readings foretold this."),
        Column(
            "low", "number", "The band that should hold 95% of readings starts here."
        ),
        Column("high", "number", "It ends here."),
        Column(
            "reversible",
            "number",
            "The fitted terms have changed by this much since the first reading, or "
            "since a re-zeroing.",
        ),
        Column(
            "irreversible",
            "number",
            "This is the change of `observed` since then, less `reversible`.",
        ),
        Column(
            "irreversible_sigma",
            "number",
            "That has about this standard deviation, from the noise of both readings "
            "and from the fit.",
        ),
        Column("unit", "text", "All these are in this unit."),
        Column(
            "outside",
            "text",
            "These conditions lie beyond all that the calibration had seen, so the "
            "fitted values are extrapolated.",
        ),
    ),
)
