"""The tables that compare two epochs."""

from .columns import EPOCH, POINT, ROLE, Column, Table, ellipse, per_axis

_PAIR = (
    Column("epoch_a", "text", "The pair's earlier epoch has this id."),
    Column("epoch_b", "text", "The pair's later epoch has this id."),
)

PAIRS = Table(
    purpose="This table says whether the network kept its shape between two epochs, "
    "and which reference points the displacements are measured against.",
    row="pair of epochs",
    columns=(
        *_PAIR,
        Column(
            "common_points",
            "integer",
            "This many reference and object points are in both epochs.",
        ),
        Column(
            "variance_ratio",
            "number",
            "The larger of the epochs' variance factors is this many times the "
            "smaller.",
        ),
        Column(
            "variance_ratio_critical",
            "number",
            "`variance_ratio` is tested against this value of F at α/2.",
        ),
        Column(
            "homogeneous",
            "flag",
            "It is true if the ratio passes, so that the epochs are about equally "
            "precise. A failure does not stop the comparison.",
        ),
        Column(
            "variance",
            "number",
            "The tests use this variance of unit weight, pooled from both epochs. It "
            "is 1 if the variance is taken as known.",
        ),
        Column(
            "dof",
            "integer",
            "The pooled variance has this many degrees of freedom, or 0 if it is "
            "taken as known.",
        ),
        Column(
            "global_statistic",
            "number",
            "This F statistic of the global congruence test measures the change of "
            "shape over all common points. It is near 1 if nothing moved.",
        ),
        Column(
            "global_critical",
            "number",
            "The global test fails if its statistic is above this value.",
        ),
        Column(
            "global_p",
            "number",
            "If nothing moved, a global statistic at least as large would arise with "
            "this probability.",
        ),
        Column(
            "global_rank",
            "integer",
            "The global test covers this many independent coordinate differences.",
        ),
        Column(
            "congruent",
            "flag",
            "It is true if the global test passes, and so finds no change of shape.",
        ),
        Column(
            "datum_status",
            "text",
            "One set of reference points clearly held (`verified`), another set fits "
            "about as well (`ambiguous`), the set was not or could not be checked "
            "(`untested`), or no set held (`none`).",
        ),
        Column(
            "datum_points",
            "names",
            "The pair's displacements are measured against these points.",
        ),
        Column(
            "moved_points",
            "integer",
            "This many of the pair's points are `significant` in `displacements`.",
        ),
        Column(
            "scale_ppm",
            "number",
            "Distances between the stable points are longer in the later epoch by "
            "this many parts per million.",
        ),
        Column(
            "scale_sigma_ppm",
            "number",
            "The change of scale has this standard deviation, in parts per million.",
        ),
        Column(
            "scale_significant",
            "flag",
            "It is true if the change of scale is significant at α.",
        ),
        Column(
            "message",
            "text",
            "This gives any warning about the pair, or says why it was not compared.",
        ),
    ),
)

LOCALIZATION = Table(
    purpose="This table records the search for the reference points that held in each "
    "pair, so that the choice of the datum can be checked.",
    row="set of reference points that the search reports",
    columns=(
        *_PAIR,
        Column(
            "step",
            "integer",
            "The sets are numbered from 0, which has all the reference points. Any "
            "rows after the accepted set are its rivals.",
        ),
        Column("points", "names", "These reference points were tested together."),
        Column(
            "statistic",
            "number",
            "This F statistic measures the change of shape within the set.",
        ),
        Column(
            "critical", "number", "The set fails if its statistic is above this value."
        ),
        Column(
            "accepted", "flag", "It is true if the set passed and became the datum."
        ),
    ),
)

DISPLACEMENTS = Table(
    purpose="This table has each point's displacement between two epochs, with the "
    "classical tests. Each test stands alone at the level α, so by default about 5% "
    "of still points are significant. Take verdicts from `points`.",
    row="pair and common point",
    columns=(
        *_PAIR,
        POINT,
        ROLE,
        Column(
            "in_datum", "flag", "It is true if the point is among the `datum_points`."
        ),
        *per_axis(
            "d_*_mm",
            "The displacement is the later position minus the earlier one, in mm, in "
            "the datum of the stable points.",
        ),
        Column("d_mm", "number", "The displacement has this length, in mm."),
        *per_axis(
            "sigma_*_mm",
            "The displacement's components have these standard deviations, in mm.",
        ),
        Column(
            "statistic",
            "number",
            "This F statistic weighs the displacement against its covariance. It is "
            "null for a point that the datum fixes, which cannot be tested.",
        ),
        Column(
            "critical",
            "number",
            "`statistic` is tested against this value, which follows `tests.alpha` "
            "and `tests.threshold`.",
        ),
        Column(
            "p",
            "number",
            "A still point would give a statistic at least as large with this "
            "probability.",
        ),
        Column("significant", "flag", "It is true if `statistic` is above `critical`."),
        *per_axis("t_*", "Each component is divided by its standard deviation."),
        Column(
            "t_critical",
            "number",
            "A single component is significant at α if its t, of either sign, is "
            "larger than this.",
        ),
        Column(
            "ratio",
            "number",
            "The displacement's length is divided by the standard deviation of that "
            "length.",
        ),
        Column(
            "ratio_critical",
            "number",
            "`ratio` is significant at α above this value, which is computed for the "
            "point's own covariance.",
        ),
        Column(
            "ratio_risk",
            "number",
            "A still point would give a ratio at least as large with this probability.",
        ),
        *ellipse("displacement's confidence ellipse at 1 − α"),
        Column(
            "mdd_min_mm",
            "number",
            "In the best-measured direction, the classic test finds a displacement of "
            "this many mm with probability 1 − β.",
        ),
        Column(
            "mdd_max_mm",
            "number",
            "In the worst-measured direction, the classic test finds a displacement "
            "of this many mm with probability 1 − β.",
        ),
        Column(
            "zone",
            "integer",
            "The displacement is not significant (1), is significant but under the "
            "smallest detectable one in its direction (2), or is over both (3).",
        ),
    ),
)

PRIOR_DISPLACEMENTS = Table(
    purpose="This table has the displacements as random parameters with a prior "
    "covariance. It is empty unless the config has `[prior]`, and no verdict depends "
    "on it.",
    row="epoch and point",
    columns=(
        EPOCH,
        POINT,
        *per_axis(
            "d_*_mm",
            "The displacement from the prior's coordinates is in mm. The prior "
            "shrinks it toward zero.",
        ),
        *per_axis(
            "sigma_*_mm",
            "The displacement's components have these standard deviations, in mm.",
        ),
        *per_axis(
            "limit_*_mm",
            "Each standard deviation has this upper bound, in mm, at "
            "`prior.confidence`.",
        ),
        Column("variance", "number", "The model has this variance of unit weight."),
        Column(
            "dof",
            "integer",
            "The variance of unit weight has this many degrees of freedom.",
        ),
        Column(
            "exceeds",
            "flag",
            "It is true if some component of the displacement is larger than its "
            "limit.",
        ),
    ),
)
