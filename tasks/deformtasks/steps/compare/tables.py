"""The comparisons of one epoch, laid out as the three tables of pairs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore import Comparison, NetworkError
from deformcore.network import Array
from deformcore.stats.point_tests import PointTests, significance
from deformtasks.site.config import ComparisonSettings
from deformtasks.store.records import Row
from deformtasks.tables import arrow
from deformtasks.tables.packing import Rows


def pair_tables(
    later: str,
    results: Mapping[str, Comparison | NetworkError],
    settings: ComparisonSettings,
) -> dict[str, Rows]:
    """Return the rows of the three tables of pairs, for the epoch `later`.

    `results` has the comparison or its error by each earlier epoch's id, and gives the
    order of the rows.
    """
    compared = {
        earlier: result
        for earlier, result in results.items()
        if isinstance(result, Comparison)
    }
    displacements = _all_displacements(later, compared, settings)
    moved = _significant_counts(displacements, compared)
    pairs = [
        {"epoch_a": earlier, "epoch_b": later, "moved_points": moved.get(earlier)}
        | _pair_row(result)
        for earlier, result in results.items()
    ]
    steps = [
        {
            "epoch_a": earlier,
            "epoch_b": later,
            "step": number,
            "points": _named(result, step.points),
            "statistic": step.statistic,
            "critical": step.critical,
            "accepted": bool(step.accepted),
        }
        for earlier, result in compared.items()
        for number, step in enumerate(result.steps)
    ]
    return {
        "pairs": pairs,
        "localization": steps,
        "displacements": displacements,
    }


def _named(result: Comparison, mask: Array) -> list[str]:
    return [result.names[row] for row in mask.nonzero()[0].tolist()]


def _pair_row(result: Comparison | NetworkError) -> Row:
    if isinstance(result, NetworkError):
        return {
            "common_points": 0,
            "datum_status": "none",
            "datum_points": [],
            "message": f"Not compared: {result}.",
        }
    row = {
        "common_points": len(result.names),
        "variance_ratio": result.homogeneity.statistic,
        "variance_ratio_critical": result.homogeneity.critical,
        "homogeneous": result.homogeneity.passed,
        "variance": result.variance,
        "dof": result.dof,
        "global_statistic": result.congruence.statistic,
        "global_critical": result.congruence.critical,
        "global_p": result.congruence.p,
        "global_rank": result.congruence.rank,
        "congruent": result.congruence.passed,
        "datum_status": result.datum_status,
        "datum_points": _named(result, result.in_datum),
        "message": " ".join(result.notes),
    }
    if result.scale:
        row["scale_ppm"] = 1e6 * result.scale.value
        row["scale_sigma_ppm"] = 1e6 * result.scale.sigma
        row["scale_significant"] = result.scale.significant
    return row


def _significant_counts(
    displacements: pa.Table, compared: Mapping[str, Comparison]
) -> dict[str, int]:
    """How many points each pair found moved. The table has the pairs in order."""
    significant = displacements["significant"].fill_null(False).to_numpy()
    ends = np.cumsum([len(result.names) for result in compared.values()], dtype=int)
    counts = [int(part.sum()) for part in np.split(significant, ends[:-1])]
    return dict(zip(compared, counts))


def _all_displacements(
    later: str, compared: Mapping[str, Comparison], settings: ComparisonSettings
) -> pa.Table:
    """Test pairs of equal degrees of freedom together: they share critical values."""
    by_dof: dict[int, dict[str, Comparison]] = {}
    for earlier, result in compared.items():
        by_dof.setdefault(result.dof, {})[earlier] = result
    parts = [_displacements(later, batch, settings) for batch in by_dof.values()]
    if len(parts) == 1:
        return parts[0]
    table = pa.concat_tables([arrow.schema("displacements").empty_table(), *parts])
    place = pc.index_in(table["epoch_a"], pa.array(list(compared), pa.string()))
    return table.take(pc.sort_indices(place))


def _displacements(
    later: str, batch: Mapping[str, Comparison], settings: ComparisonSettings
) -> pa.Table:
    results = list(batch.values())
    displacement = np.concatenate([result.displacement for result in results])
    covariance = np.concatenate([result.covariance for result in results])
    tests = significance(
        displacement,
        covariance,
        results[0].dof,
        settings.alpha,
        settings.beta,
        settings.threshold,
    )
    return _laid_out(later, batch, displacement, tests)


def displacements_of(result: Comparison) -> pa.Table:
    """Return the rows of `displacements` for one comparison, with empty epoch ids."""
    return _laid_out("", {"": result}, result.displacement, result.points)


def _laid_out(
    later: str, batch: Mapping[str, Comparison], displacement: Array, tests: PointTests
) -> pa.Table:
    results = list(batch.values())
    reference = np.concatenate([result.reference for result in results])
    untested = tests.rank == 0
    pair = np.repeat(np.arange(len(results)), [len(r.names) for r in results])
    # Most pairs have the same points, so each list of names is converted once.
    lists = {result.names for result in results}
    converted = {names: pa.array(names, pa.string()) for names in lists}
    columns = {
        "epoch_a": arrow.picked(list(batch), pair),
        "epoch_b": later,
        "point": pa.concat_arrays([converted[result.names] for result in results]),
        "role": arrow.picked(["object", "reference"], reference.astype(np.int8)),
        "in_datum": np.concatenate([result.in_datum for result in results]),
        **arrow.by_axis("d_*_mm", 1e3 * displacement),
        "d_mm": 1e3 * tests.length,
        **arrow.by_axis("sigma_*_mm", 1e3 * tests.sigma),
        **arrow.by_axis("t_*", tests.t),
        "statistic": tests.statistic,
        "critical": tests.critical,
        "p": tests.p,
        "t_critical": tests.t_critical,
        "ratio": tests.ratio,
        "ratio_critical": tests.ratio_critical,
        "ratio_risk": tests.ratio_risk,
        "ellipse_a_mm": 1e3 * tests.ellipse_a,
        "ellipse_b_mm": 1e3 * tests.ellipse_b,
        "ellipse_azimuth_deg": np.degrees(tests.ellipse_azimuth),
        "mdd_min_mm": 1e3 * tests.mdd_min,
        "mdd_max_mm": 1e3 * tests.mdd_max,
        "significant": pa.array(tests.significant, mask=untested),
        "zone": pa.array(tests.zone, mask=untested),
    }
    return arrow.from_columns("displacements", columns, len(displacement))
