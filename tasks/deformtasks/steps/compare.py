"""The unit of work that compares one epoch with earlier ones."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformcore import Comparison, NetworkError
from deformcore.adjustment.solution import Solution
from deformcore.comparison.congruence import Criteria, compare_all
from deformcore.stats.point_tests import significance
from deformtasks.site.config import ComparisonSettings
from deformtasks.store.units import Store
from deformtasks.tables import arrow

from .adjust import load_solution
from .pair_batches import Segment

PAIR_TABLES = ("pairs", "localization", "displacements")


def criteria_of(tests: ComparisonSettings) -> Criteria:
    search = tests.search if tests.datum == "stable" else None
    return Criteria(
        search,
        tests.alpha,
        tests.beta,
        tests.threshold,
        tests.variance == "apriori",
        tests.scale == "free",
    )


# What this process's last segment used. The next mostly wants the same epochs, with all they have worked out.
_in_hand: dict[Path, Solution] = {}


def _solutions(store: Store, units: Sequence[str]) -> list[Solution]:
    global _in_hand
    paths = {store.path(unit, "arrays"): unit for unit in units}
    _in_hand = held = {
        path: solution for path, solution in _in_hand.items() if path in paths
    }
    _in_hand = held = {
        path: held.get(path) or load_solution(store, unit)
        for path, unit in paths.items()
    }
    return list(held.values())


def compare_units(
    store: Store, segments: Sequence[Segment], tests: ComparisonSettings
) -> None:
    """One segment is written, which is partly waiting for the disk, while the next is computed."""
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(lambda: None)
        for segment in segments:
            missing = segment.missing
            *earlier, later = _solutions(
                store, [unit for _, unit in (*missing, segment.later)]
            )
            # A copy, so that its factorisation is not kept with it.
            results = compare_all(earlier, replace(later), criteria_of(tests))
            tables = pair_tables(
                segment.later[0],
                dict(zip((epoch for epoch, _ in missing), results)),
                tests,
            )
            written.result()
            written = writer.submit(_store_segment, store, segment, tables)
        written.result()


def _store_segment(store: Store, segment: Segment, tables: dict[str, pa.Table]) -> None:
    for name, table in tables.items():
        parts = [table]
        for donor, epochs in segment.donors:
            old = arrow.read(store.path(donor, f"{name}.parquet"))
            parts.append(old.filter(pc.is_in(old["epoch_a"], pa.array(epochs))))
        arrow.write(
            store.path(segment.unit, f"{name}.parquet"), pa.concat_tables(parts)
        )
    record = {"earlier": [unit for _, unit in segment.earlier]}
    store.commit(segment.unit, [f"{name}.parquet" for name in PAIR_TABLES], record)


def pair_tables(
    later: str, results: dict[str, Comparison | NetworkError], tests: ComparisonSettings
) -> dict[str, pa.Table]:
    """The three tables for one later epoch."""
    done = [
        (earlier, result)
        for earlier, result in results.items()
        if isinstance(result, Comparison)
    ]
    # Point tests of the same degrees of freedom share their critical values, so they are done together.
    batches = [
        list(batch)
        for _, batch in groupby(
            sorted(done, key=lambda e: e[1].dof), key=lambda e: e[1].dof
        )
    ]
    displacements = [arrow.schema("displacements").empty_table()]
    moved: dict[str, int] = {}
    for batch in batches:
        displacements.append(_displacements(later, batch, tests))
        starts = np.cumsum([0] + [len(result.names) for _, result in batch[:-1]])
        counts = np.add.reduceat(
            displacements[-1]["significant"].fill_null(False).to_numpy().astype(int),
            starts,
        )
        moved |= dict(zip((earlier for earlier, _ in batch), counts.tolist()))
    table = pa.concat_tables(displacements)
    if len(batches) > 1:
        table = table.take(
            pc.sort_indices(pc.index_in(table["epoch_a"], pa.array(list(results))))
        )
    rows = [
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
        }
        | {
            "statistic": step.statistic,
            "critical": step.critical,
            "accepted": bool(step.accepted),
        }
        for earlier, result in done
        for number, step in enumerate(result.steps)
    ]
    return dict(
        zip(
            PAIR_TABLES,
            (
                arrow.from_rows("pairs", rows),
                arrow.from_rows("localization", steps),
                table,
            ),
        )
    )


def _named(result: Comparison, mask: np.ndarray) -> list[str]:
    return [result.names[row] for row in np.flatnonzero(mask).tolist()]


def _pair_row(result: Comparison | NetworkError) -> dict[str, Any]:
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
    if scale := result.scale:
        row |= {
            "scale_ppm": 1e6 * scale.value,
            "scale_sigma_ppm": 1e6 * scale.sigma,
            "scale_significant": scale.significant,
        }
    return row


def _displacements(
    later: str, batch: list[tuple[str, Comparison]], settings: ComparisonSettings
) -> pa.Table:
    earlier, results = zip(*batch)
    displacement, covariance, reference, in_datum = (
        np.concatenate([getattr(result, part) for result in results])
        for part in ("displacement", "covariance", "reference", "in_datum")
    )
    tests = significance(
        displacement,
        covariance,
        results[0].dof,
        settings.alpha,
        settings.beta,
        settings.threshold,
    )
    names = {
        key: pa.array(key, pa.string()) for key in {result.names for result in results}
    }
    untested = tests.rank == 0
    columns = {
        "epoch_a": arrow.picked(
            earlier, np.repeat(np.arange(len(results)), [len(r.names) for r in results])
        ),
        "epoch_b": later,
        "point": pa.concat_arrays([names[result.names] for result in results]),
        "role": arrow.picked(["object", "reference"], reference.astype(np.int8)),
        "in_datum": in_datum,
        **arrow.by_axis("d_*_mm", 1e3 * displacement),
        "d_mm": 1e3 * tests.length,
        **arrow.by_axis("sigma_*_mm", 1e3 * tests.sigma),
        **arrow.by_axis("t_*", tests.t),
        **{
            n: getattr(tests, n)
            for n in (
                "statistic",
                "critical",
                "p",
                "t_critical",
                "ratio",
                "ratio_critical",
                "ratio_risk",
            )
        },
        **{
            f"{n}_mm": 1e3 * getattr(tests, n)
            for n in ("ellipse_a", "ellipse_b", "mdd_min", "mdd_max")
        },
        "ellipse_azimuth_deg": np.degrees(tests.ellipse_azimuth),
        "significant": pa.array(tests.significant, mask=untested),
        "zone": pa.array(tests.zone, mask=untested),
    }
    return arrow.from_columns("displacements", columns, len(displacement))
