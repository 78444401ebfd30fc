"""The published tables, each declared once. docs/tables.md is made from this."""

from __future__ import annotations

from dataclasses import dataclass

from deformtasks.units import AXES


@dataclass(frozen=True)
class Column:
    """`kind` is text, number, integer, flag, time or names (a list of text)."""

    name: str
    kind: str
    meaning: str


@dataclass(frozen=True)
class Table:
    row: str
    columns: tuple[Column, ...]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def _table(row: str, *groups: tuple[str, str, str]) -> Table:
    """Each group is its names, their kind and their meaning. A `*` stands for east, north and height."""
    columns = [
        Column(name.replace("*", axis), kind, meaning)
        for names, kind, meaning in groups
        for name in names.split()
        for axis in (AXES if "*" in name else AXES[:1])
    ]
    return Table(row, tuple(columns))


_EPOCH = ("epoch", "text", "The epoch's id.")
_TIME = (
    "time",
    "time",
    "In UTC; null if neither the file's name nor the file gives one.",
)
_POINT = ("point", "text", "The point's name.")
_ROLE = ("role", "text", "`reference`, `object` or `auxiliary`.")
_PAIR = ("epoch_a epoch_b", "text", "The earlier and the later epoch.")
_ELLIPSE = "ellipse_a_mm ellipse_b_mm ellipse_azimuth_deg"

TABLES = {
    "files": _table(
        "version of an input file",
        ("file", "text", "Its path within the inbox."),
        ("sha256", "text", "Of its bytes."),
        ("epoch", "text", "The epoch that it feeds; several are joined by commas."),
        (
            "status",
            "text",
            "`ingested`, `duplicate`, `rejected`, `superseded` or `excluded`.",
        ),
        ("message", "text", "Why, and any warnings."),
    ),
    "epochs": _table(
        "epoch",
        _EPOCH,
        _TIME,
        ("status", "text", "`adjusted`, `failed` or `excluded`."),
        ("message", "text", "Why it failed, or what was left out or put right."),
        ("points", "integer", "Adjusted or held."),
        ("observations", "integer", "All of them, used or not."),
        ("rejected", "integer", "Outliers that were left out."),
        ("dof defect", "integer", "Degrees of freedom, and the datum defect."),
        (
            "vtpv variance_factor",
            "number",
            "With the stated precisions: after rejection, before variance components.",
        ),
        (
            "model_test_passed",
            "flag",
            "Whether `vtpv` fits the stated precisions: χ², two-sided at 5%.",
        ),
    ),
    "coordinates": _table(
        "epoch and point",
        _EPOCH,
        _POINT,
        _ROLE,
        (
            "*",
            "number",
            "In m, in the epoch's own datum. **Subtracting two epochs does not give displacements.**",
        ),
        ("sigma_*_mm", "number", "These follow `tests.variance`."),
        (_ELLIPSE, "number", "The standard ellipse."),
        (
            "x y z sigma_x_mm sigma_y_mm sigma_z_mm",
            "number",
            "The same in a `.gkf`'s own axes, or by `input.x_axis`.",
        ),
    ),
    "observations": _table(
        "observation, after faces and an instrument's sets are averaged",
        _EPOCH,
        ("file", "text", "Its path within the inbox."),
        ("line", "integer", "Of the first reading."),
        ("type", "text", "As in the input."),
        (
            "component",
            "text",
            "`east`, `north` or `height` for a vector or coordinates.",
        ),
        ("from to back", "text", "The points. A turning point is `name@file:line`."),
        ("group", "text", "Of the variance component."),
        ("value", "number", "As read, clockwise and in face I, before corrections."),
        (
            "unit",
            "text",
            "Of `value`: `m`, `gon` or `deg`. The next three are in mm, mgon or arcsec accordingly.",
        ),
        ("sigma", "number", "The stated precision, before variance components."),
        ("residual", "number", "Adjusted minus observed."),
        (
            "mdb",
            "number",
            "The smallest blunder that a test at 0.1% finds with 80% power.",
        ),
        ("redundancy", "number", "From 0 (unchecked) to 1."),
        (
            "statistic",
            "number",
            "The residual over its sigma (Pope's τ, by group). Null if unchecked.",
        ),
        ("outlier", "flag", "Whether the outlier test named it."),
        (
            "used",
            "flag",
            "False if it was rejected or excluded, or its point is not determined.",
        ),
    ),
    "variance_components": _table(
        "epoch and group",
        _EPOCH,
        ("group", "text", "The rows' `group`, else their `type`."),
        ("observations", "integer", "Those used."),
        ("redundancy", "number", "The group's share of the degrees of freedom."),
        (
            "factor factor_sigma",
            "number",
            "Final variance over stated variance, and its standard deviation.",
        ),
        ("iterations", "integer", "Of the estimator."),
        (
            "status",
            "text",
            "`estimated`; or `common: ...` or `stated: ...` with the reason for the fall-back.",
        ),
    ),
    "pairs": _table(
        "pair of epochs",
        _PAIR,
        ("common_points", "integer", "Reference and object points in both."),
        (
            "variance_ratio variance_ratio_critical",
            "number",
            "Larger variance factor over smaller; F at α/2.",
        ),
        ("homogeneous", "flag", "A failure does not stop the comparison."),
        (
            "variance",
            "number",
            "The pooled variance of unit weight; 1 if it is taken as known.",
        ),
        ("dof", "integer", "Of that variance; 0 if it is taken as known."),
        (
            "global_statistic global_critical global_p",
            "number",
            "The congruence test over all common points.",
        ),
        ("global_rank", "integer", "Its rank."),
        ("congruent", "flag", "Whether it passed."),
        ("datum_status", "text", "`verified`, `ambiguous`, `untested` or `none`."),
        ("datum_points", "names", "The points that carry the datum."),
        ("moved_points", "integer", "How many point tests are significant."),
        (
            "scale_ppm scale_sigma_ppm",
            "number",
            "The change of distance scale, on the stable points.",
        ),
        ("scale_significant", "flag", "At α."),
        ("message", "text", "What a reader of this pair should know."),
    ),
    "localization": _table(
        "step or candidate of the search",
        _PAIR,
        (
            "step",
            "integer",
            "From 0, the whole set. Rows after the accepted one are its rivals.",
        ),
        ("points", "names", "The set that was tested."),
        ("statistic critical", "number", "Its congruence test."),
        ("accepted", "flag", "True for the set that became the datum."),
    ),
    "displacements": _table(
        "pair and common point",
        _PAIR,
        _POINT,
        _ROLE,
        ("in_datum", "flag", "Whether it carries the datum."),
        (
            "d_*_mm d_mm",
            "number",
            "Later minus earlier, in the stable datum; and its length.",
        ),
        ("sigma_*_mm", "number", "Of the displacement."),
        (
            "statistic critical p",
            "number",
            "The point's F test. Null for a point that the datum fixes.",
        ),
        (
            "significant",
            "flag",
            "At the nominal level, so 5% of still points are. Use `points` for verdicts.",
        ),
        ("t_* t_critical", "number", "Each component over its sigma; two-sided."),
        (
            "ratio ratio_critical ratio_risk",
            "number",
            "Length over its sigma, with the exact critical value and risk.",
        ),
        (_ELLIPSE, "number", "The confidence ellipse at α."),
        (
            "mdd_min_mm mdd_max_mm",
            "number",
            "The smallest detectable displacement, in the best and worst direction.",
        ),
        (
            "zone",
            "integer",
            "1 not significant; 2 significant, under the detectability threshold; 3 over both.",
        ),
    ),
    "prior_displacements": _table(
        "epoch and point, with `[prior]`",
        _EPOCH,
        _POINT,
        ("d_*_mm", "number", "From the prior's coordinates, shrunk toward zero."),
        (
            "sigma_*_mm limit_*_mm",
            "number",
            "The sigma, and its upper bound at `prior.confidence`.",
        ),
        ("variance", "number", "Of unit weight."),
        ("dof", "integer", "Of that variance."),
        ("exceeds", "flag", "Whether some component is over its limit."),
    ),
    "series": _table(
        "epoch and point",
        _EPOCH,
        _TIME,
        _POINT,
        ("*", "number", "In m, in the stable datum, less any declared offset."),
        ("d_*_mm sigma_*_mm", "number", "From the point's first epoch."),
        (
            "verdict",
            "text",
            "As it stood in that epoch. A later epoch never changes a row.",
        ),
    ),
    "points": _table(
        "point",
        _POINT,
        _ROLE,
        (
            "verdict",
            "text",
            "`stable`, `moved` or `undecided`, with false alarms controlled over the whole site.",
        ),
        ("reason", "text", "In words."),
        ("movement", "text", "`step` or `creep`, if it moved."),
        ("confirmed", "flag", "Whether a later epoch has borne the movement out."),
        (
            "onset_epoch last_epoch",
            "text",
            "The first epoch with the movement, and the last with the point.",
        ),
        (
            "d_*_mm d_mm sigma_*_mm",
            "number",
            "In the last epoch, from the point's first.",
        ),
        (
            "velocity_*_mm_per_year velocity_sigma_*_mm_per_year",
            "number",
            "Since the last change of course or a creep's onset, else over the whole series. Null without dates.",
        ),
        (
            "mdd_max_mm",
            "number",
            "A step in the last epoch that would have been reported with power 1 − β.",
        ),
        (
            "level",
            "text",
            "`ok`, `warning` or `alarm`, by the engineering limits alone.",
        ),
    ),
    "alarms": _table(
        "event",
        ("id", "text", "The same in every run."),
        ("epoch", "text", "In which it was raised."),
        ("point", "text", "Null if it concerns the site."),
        (
            "kind",
            "text",
            "`moved`, `reference_moved`, `limit`, `datum`, `failed_epoch`, `not_observed` or `overdue`.",
        ),
        ("level", "text", "`warning` or `alarm`."),
        ("state", "text", "`unconfirmed`, `confirmed`, `withdrawn` or `cleared`."),
        ("message", "text", "What was seen when it was raised."),
    ),
}
FEED = ("points", "series", "alarms", "epochs", "pairs")
