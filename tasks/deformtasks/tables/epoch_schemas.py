"""The tables about the input files, and about the adjustment of each single epoch."""

from .columns import EPOCH, POINT, TIME, Column, Table, ellipse, per_axis

FILES = Table(
    purpose="This table says what became of each file that was put in the inbox.",
    row="version of an input file",
    columns=(
        Column("file", "text", "The file has this path within the inbox."),
        Column("sha256", "text", "This hash of its bytes identifies the version."),
        Column(
            "epoch",
            "text",
            "The file's readings belong to this epoch. Several are joined by commas. "
            "For a log, only the first and the last are given.",
        ),
        Column(
            "status",
            "text",
            "The file is in use (`ingested`), is a copy of another (`duplicate`), was "
            "set aside for a fault (`rejected`), has a later version (`superseded`), "
            "is left out by the config (`excluded`), or was set aside and has since "
            "left the inbox (`withdrawn`). An earlier version of a log stays "
            "`ingested` while it has readings that later versions lack.",
        ),
        Column(
            "message",
            "text",
            "This says why the file is not in use, or gives its reader's warnings.",
        ),
    ),
)

EPOCHS = Table(
    purpose="This table shows how well each survey fits together in itself.",
    row="epoch",
    columns=(
        EPOCH,
        TIME,
        Column(
            "status",
            "text",
            "The epoch is in use (`adjusted`), could not be adjusted (`failed`), or "
            "is left out by the config, by a veto or for lack of a compared point "
            "(`excluded`).",
        ),
        Column(
            "message",
            "text",
            "This says why the epoch failed, or what was left out or put right in it.",
        ),
        Column("points", "integer", "This many points were adjusted or held."),
        Column(
            "observations",
            "integer",
            "The epoch has this many observations, whether or not they were used.",
        ),
        Column(
            "rejected", "integer", "This many observations were left out as outliers."
        ),
        Column(
            "dof",
            "integer",
            "The adjustment has this many degrees of freedom: the observations in use "
            "beyond those needed to determine the network.",
        ),
        Column(
            "defect",
            "integer",
            "The datum defect counts the shifts, turns and changes of scale of the "
            "whole network that the observations leave open.",
        ),
        Column(
            "vtpv",
            "number",
            "The squared residuals, weighted by the stated precisions, add up to "
            "this. It is taken after the rejection of outliers and before variance "
            "components.",
        ),
        Column(
            "variance_factor",
            "number",
            "This is `vtpv` divided by `dof`. It is near 1 if the stated precisions "
            "are right, and near 4 if the errors are twice as large.",
        ),
        Column(
            "model_test_passed",
            "flag",
            "It is true if `vtpv` agrees with the stated precisions, by a two-sided "
            "χ² test at 5%. An epoch that fails is still used.",
        ),
    ),
)

_IN_OWN_AXES = (
    "These repeat the coordinates, in m, in the axes of a `.gkf` file or those of "
    "`input.x_axis`. They are null if neither defines such axes."
)
_SIGMA_IN_OWN_AXES = "These are the standard deviations of `x`, `y` and `z`, in mm."

COORDINATES = Table(
    purpose="This table has the adjusted coordinates. Each epoch has its own datum, "
    "so **subtracting two epochs does not give displacements**: read those from "
    "`series` or `displacements`.",
    row="epoch and point",
    columns=(
        EPOCH,
        POINT,
        Column(
            "role",
            "text",
            "A `reference` point is believed to be stable, an `object` point is "
            "watched for movement, and an `auxiliary` point is never compared.",
        ),
        *per_axis("*", "The adjusted coordinates are in m, in the epoch's own datum."),
        *per_axis(
            "sigma_*_mm",
            "The coordinates have these standard deviations, in mm, scaled as "
            "`tests.variance` says.",
        ),
        *ellipse("point's standard ellipse"),
        Column("x", "number", _IN_OWN_AXES),
        Column("y", "number", _IN_OWN_AXES),
        Column("z", "number", _IN_OWN_AXES),
        Column("sigma_x_mm", "number", _SIGMA_IN_OWN_AXES),
        Column("sigma_y_mm", "number", _SIGMA_IN_OWN_AXES),
        Column("sigma_z_mm", "number", _SIGMA_IN_OWN_AXES),
    ),
)

OBSERVATIONS = Table(
    purpose="This table traces each observation from its line in a file to its "
    "residual. Look here for the cause of an outlier.",
    row="observation, after faces and an instrument's sets are averaged",
    columns=(
        EPOCH,
        Column("file", "text", "The observation is from this file of the inbox."),
        Column("line", "integer", "Its first reading is on this line of the file."),
        Column(
            "type",
            "text",
            "The observation is of this [type](formats.md), such as `direction`.",
        ),
        Column(
            "component",
            "text",
            "A vector or a set of coordinates has a row for each of `east`, `north` "
            "and `height`. For other types this is null.",
        ),
        Column(
            "from",
            "text",
            "The observation starts at this point. A turning point of a levelling "
            "line is named `name@file:line`.",
        ),
        Column("to", "text", "The observation ends at this point."),
        Column("back", "text", "An `angle` is counted from the sight to this point."),
        Column(
            "group",
            "text",
            "The observation shares a variance component with the rest of this group.",
        ),
        Column(
            "value",
            "number",
            "This is the reading before any correction, in `unit`. Angles are "
            "clockwise and in face I.",
        ),
        Column(
            "unit",
            "text",
            "`value` is in `m`, `gon` or `deg`. `sigma`, `residual` and `mdb` are "
            "then in mm, mgon or arcsec respectively.",
        ),
        Column(
            "sigma",
            "number",
            "This is the stated standard deviation, before variance components, in "
            "mm, mgon or arcsec.",
        ),
        Column(
            "residual",
            "number",
            "The residual is the adjusted value minus the observed one, in mm, mgon "
            "or arcsec.",
        ),
        Column(
            "mdb",
            "number",
            "The minimal detectable blunder is the error that a test at 0.1% would "
            "find four times in five, in mm, mgon or arcsec.",
        ),
        Column(
            "redundancy",
            "number",
            "This share of an error shows in the observation's own residual: from 0 "
            "if nothing checks it, to 1 if the others determine it fully.",
        ),
        Column(
            "statistic",
            "number",
            "The size of the residual is divided by its sigma, as estimated from its "
            "group (Pope's τ). It is null if nothing checks the observation.",
        ),
        Column("outlier", "flag", "It is true if the outlier test named this row."),
        Column(
            "used",
            "flag",
            "It is false if the observation was rejected or excluded, or if one of "
            "its points could not be determined.",
        ),
        Column(
            "correction",
            "number",
            "All corrections together added this much to `value`, in mm, mgon or "
            "arcsec.",
        ),
        Column(
            "time",
            "time",
            "Its first reading was taken at this time, in UTC, if the file says.",
        ),
        Column(
            "critical",
            "number",
            "`statistic` is tested against this value, with `adjustment.outlier_alpha` "
            "shared among the epoch's observations.",
        ),
        Column(
            "dof",
            "integer",
            "The variance in `statistic` has this many degrees of freedom.",
        ),
    ),
)

VARIANCE_COMPONENTS = Table(
    purpose="This table compares the precision that each group of observations "
    "achieved with the one that was stated for it.",
    row="epoch and group",
    columns=(
        EPOCH,
        Column(
            "group",
            "text",
            "A group is named by the input's `group` column, or else by the type of "
            "its observations.",
        ),
        Column("observations", "integer", "This many of its observations were used."),
        Column(
            "redundancy",
            "number",
            "The group has this many of the epoch's degrees of freedom.",
        ),
        Column(
            "factor",
            "number",
            "The group's final variance is this many times its stated one, so a "
            "factor of 4 doubles its sigmas.",
        ),
        Column("factor_sigma", "number", "The factor has this standard deviation."),
        Column("iterations", "integer", "The estimator took this many iterations."),
        Column(
            "status",
            "text",
            "The group has a factor of its own (`estimated`), takes the whole epoch's "
            "(`common: ...`), or keeps its stated precision (`stated: ...`). The "
            "reason follows the colon.",
        ),
    ),
)
