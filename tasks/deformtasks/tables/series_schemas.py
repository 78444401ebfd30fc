"""The tables that follow the points through all epochs: their series and verdicts."""

from .columns import EPOCH, POINT, ROLE, TIME, Column, Table, per_axis

_RATE = (
    "The rate, in mm a day, is the slope of a line through the latest epochs. They are "
    "those within the shortest `window` of the `[[limits]]`, or else 24 hours, and at "
    "least two. It is null unless all epochs have times."
)

_ZERO_EPOCH = Column(
    "zero_epoch",
    "text",
    "The point's displacement counts from this epoch: its first, or that of its last "
    "[re-zeroing](record.md#re-zeroing).",
)
_CUMULATIVE = per_axis(
    "cumulative_*_mm",
    "The displacement since the point's first epoch is in mm. A re-zeroing does not "
    "restart it.",
)
_ON_OWN_AXES = (
    Column(
        "d_along_mm",
        "number",
        "This part of the displacement, in mm, is along the point's `axis_deg`.",
    ),
    Column("d_across_mm", "number", "This part is across it, positive to the right."),
)


def _interval(time: str) -> list[Column]:
    meaning = f"These are the ends of the 95% interval of `{time}`."
    return [Column(f"{time}_{end}", "time", meaning) for end in ("earliest", "latest")]


SERIES = Table(
    purpose="This table has each point's history in one datum, ready to plot. A later "
    "epoch adds rows, and never changes an earlier one.",
    row="epoch and point",
    columns=(
        EPOCH,
        TIME,
        POINT,
        *per_axis(
            "*",
            "The coordinates are in m, in the datum of the stable points, with any "
            "`[[offsets]]` and the `shared_errors` taken out.",
        ),
        *per_axis("d_*_mm", "The displacement since `zero_epoch` is in mm."),
        *per_axis(
            "sigma_*_mm",
            "The displacement's components have these standard deviations, in mm. "
            "They include the noise as it was known in that epoch.",
        ),
        Column(
            "verdict",
            "text",
            "The point was `stable`, `moved` or `undecided` on what was known in that "
            "epoch.",
        ),
        *per_axis("rate_*_mm_per_day", _RATE),
        *_CUMULATIVE,
        _ZERO_EPOCH,
        *_ON_OWN_AXES,
    ),
)

POINTS = Table(
    purpose="This is the table to act on. It has the present verdict on each point, "
    "with false alarms controlled over the whole site.",
    row="reference or object point",
    columns=(
        POINT,
        ROLE,
        Column(
            "verdict",
            "text",
            "A movement was found (`moved`), the series fits within its noise "
            "(`stable`), or the data cannot say (`undecided`). A point that is not "
            "`current` is never `stable`.",
        ),
        Column("reason", "text", "This explains the verdict in words."),
        Column(
            "movement",
            "text",
            "The point moved at once (`step`), steadily or ever faster (`creep`), ever "
            "more slowly (`slowing`), or in no simple shape (`other`). It is null "
            "unless the verdict is `moved`.",
        ),
        Column(
            "confirmed",
            "flag",
            "It is true once a later epoch has borne the movement out, and null "
            "unless the verdict is `moved`.",
        ),
        Column(
            "onset_epoch",
            "text",
            "The movement is estimated to show first in this epoch. It is null unless "
            "the verdict is `moved`.",
        ),
        Column("last_epoch", "text", "The point was last observed in this epoch."),
        *per_axis(
            "d_*_mm",
            "The displacement from `zero_epoch` to `last_epoch` is in mm.",
        ),
        Column("d_mm", "number", "The displacement has this length, in mm."),
        *per_axis(
            "sigma_*_mm",
            "The displacement's components have these standard deviations, in mm.",
        ),
        *per_axis(
            "velocity_*_mm_per_year",
            "The velocity, in mm a year, is fitted since the point's last change of "
            "course, or since the onset of its creep, or else to its whole series. "
            "For an `accelerating` or a `slowing` point it is the present velocity of "
            "its curve. It is null unless all epochs have times.",
        ),
        *per_axis(
            "velocity_sigma_*_mm_per_year",
            "The velocity's components have these standard deviations, in mm a year.",
        ),
        Column(
            "mdd_max_mm",
            "number",
            "A step of this many mm in the last epoch, in the worst-measured "
            "direction, would have been reported with probability 1 − β.",
        ),
        Column(
            "level",
            "text",
            "The point is within its `[[limits]]` or has none (`ok`), or it has passed "
            "a `notice`, a `warning` or an `alarm` limit and is not clearly back. The "
            "verdict has no bearing on this.",
        ),
        *per_axis("*", "The point's latest coordinates are in m, as in `series`."),
        *per_axis(
            "noise_*_mm",
            "The point's coordinates scatter by these standard deviations in one "
            "epoch, in mm: its adjustment's, with the noise beyond that.",
        ),
        Column(
            "current",
            "flag",
            "It is false if the point is missing from the latest epoch that should "
            "have had it. Its other columns are then those of `last_epoch`. It is "
            "null for a point that is `[[retired]]`.",
        ),
        *per_axis("rate_*_mm_per_day", _RATE),
        *per_axis(
            "rate_sigma_*_mm_per_day",
            "The rate's components have these standard deviations, in mm a day.",
        ),
        Column(
            "accelerating",
            "flag",
            "It is true while the point is found to move ever faster. It is null "
            "unless all epochs have times.",
        ),
        Column(
            "failure_time",
            "time",
            "An accelerating point's inverse velocity would reach zero at this time. "
            "It is an extrapolation, and is null if the data set no latest time.",
        ),
        *_interval("failure_time"),
        Column(
            "limit_time",
            "time",
            "If the point keeps to its course, it reaches its next limit on a "
            "displacement at this time. It is null unless the point is clearly "
            "moving, and gets there within 100 years.",
        ),
        *_interval("limit_time"),
        Column("next_limit", "text", "This names the limit of `limit_time`."),
        Column(
            "final_mm",
            "number",
            "A `slowing` point comes to rest at a displacement of this length, in mm. "
            "It is an extrapolation, and is null if the data set no end.",
        ),
        Column("final_sigma_mm", "number", "That has this standard deviation, in mm."),
        _ZERO_EPOCH,
        *_CUMULATIVE,
        Column(
            "axis_deg",
            "number",
            "The structure runs this way at the point, in degrees clockwise from "
            "north, if the points file says.",
        ),
        *_ON_OWN_AXES,
        *per_axis(
            "irreversible_*_mm",
            "If cycles or conditions are fitted, they do not explain this much of the "
            "displacement in the latest epoch, in mm. See `behaviour`.",
        ),
    ),
)

TERMS = Table(
    purpose="This table has the cycles and the conditions that were fitted to each "
    "point. It is empty unless `series.annual`, `series.daily` or `series.conditions` "
    "is set.",
    row="point, term and axis",
    columns=(
        POINT,
        Column(
            "term",
            "text",
            "This is a condition's name, one of its running means (`air mean 7d`), a "
            "power of its change since the first epoch (`level^2`), or `annual_` or "
            "`daily_` followed by `sin`, `cos` or `amplitude`. A year's phase counts "
            "from 1970-01-01 in years of 365.25 days, and a day's from midnight UTC.",
        ),
        Column("axis", "text", "It displaces `east`, `north` or `height`."),
        Column("value", "number", "This is the estimate, in `unit`."),
        Column("sigma", "number", "The estimate has this standard deviation."),
        Column(
            "unit",
            "text",
            "The unit is `mm` for a cycle. For a condition it is `mm/unit`: "
            "millimetres for each of the condition's own units, or of a power of it.",
        ),
    ),
)

SHARED_ERRORS = Table(
    purpose="This table has the errors that an epoch's sights were found to share, "
    "and that were taken out of `series`. An error has rows only while the reference "
    "points show that the site has it.",
    row="epoch, error and station",
    columns=(
        EPOCH,
        TIME,
        Column(
            "error",
            "text",
            "The distances were too long in proportion (`scale`) or by a `constant`, "
            "or the coefficient of `refraction` was larger.",
        ),
        Column(
            "station",
            "text",
            "The sights from this station have the error. If it is null, all do.",
        ),
        Column("value", "number", "This is the change since the baseline, in `unit`."),
        Column("sigma", "number", "The change has this standard deviation."),
        Column("unit", "text", "The unit is `ppm`, `mm`, or `k` for refraction."),
    ),
)

CONDITIONS = Table(
    purpose="This table has the readings of `series.conditions`, such as the water "
    "level, as they were interpolated to the epochs.",
    row="epoch and condition",
    columns=(
        EPOCH,
        TIME,
        Column("name", "text", "The condition's column has this title."),
        Column("value", "number", "This is its value, in the file's own unit."),
    ),
)
