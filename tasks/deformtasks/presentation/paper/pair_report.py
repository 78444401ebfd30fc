"""The comparison of two epochs, step by step, for a checking engineer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from deformcore import Comparison
from deformcore.comparison.stable_set.search import SearchStep
from deformcore.network import Array, listing
from deformcore.stats.distributions import critical, tail
from deformtasks.presentation.views.quality import datum_sentence
from deformtasks.presentation.views.reading import Reader
from deformtasks.presentation.views.recomputed import RecomputedPair, recomputed
from deformtasks.site.sections import ReportSettings
from deformtasks.units import AXES

from .blocks import MOST_NAMES, Block, Document, Grid, Text, number, statistic
from .epoch_report import adjustments, variance_components
from .front import document_of, place_to_sign
from .pair_pictures import pair_pictures

_SEARCHES = {
    "largest": "Among the sets that pass, the one with the least misfit is taken, "
    "after a penalty for each point that it leaves out. Any set after it is a rival.",
    "stepwise": "The point with the largest share of the misfit is dropped, until the "
    "rest pass.",
    "iwst": "The points that pass their own test in the datum of the iterative "
    "weighted similarity transformation are tested together.",
    None: "The settings trust all reference points, so there is no search.",
}
_ZONES = ("not tested", "not significant", "significant", "significant, over MDD")


def pair_report(
    reader: Reader, one: str, other: str, names: ReportSettings
) -> Document:
    """Return the report on a pair. Raises DeformError if it cannot be compared."""
    pair = recomputed(reader, one, other)
    epochs = reader.of_epochs("epochs", pair.epochs).to_pylist()
    blocks = [
        *_result(pair),
        place_to_sign(names),
        Text("1. The two epochs", "heading"),
        *adjustments(epochs),
        *variance_components(reader, pair.epochs),
        *_global_tests(pair, [row["dof"] for row in epochs]),
        *_search(pair),
        *_displacements(pair),
        *pair_pictures(pair),
        *_point_tests(pair),
        *_in_all_references(pair),
    ]
    facts = {"Epochs": " and ".join(pair.epochs)}
    return document_of("Comparison of two epochs", reader, names, facts, blocks)


def _named(result: Comparison, mask: Array) -> list[str]:
    return [result.names[row] for row in np.flatnonzero(mask)]


def _dof(rank: int, result: Comparison) -> str:
    return f"{rank}, {result.dof or '∞'}" if rank else "–"


def _result(pair: RecomputedPair) -> Iterator[Block]:
    result, alpha = pair.result, pair.criteria.alpha
    headline = {
        True: "The epochs are congruent: the network has kept its shape.",
        False: "The epochs are not congruent: the network has changed its shape.",
        None: "The common points are too few for a test of congruence.",
    }
    yield Text("Result", "heading")
    yield Text(headline[result.congruence.passed], "lead")
    if pair.unpaired:
        unpaired = listing(pair.unpaired, MOST_NAMES)
        yield Text(f"Not in both epochs, and so not compared: {unpaired}.")
    yield Text(datum_sentence(result.datum_status, _named(result, result.in_datum)))
    significant = listing(_named(result, result.points.significant), MOST_NAMES)
    yield Text(
        f"Of {len(result.names)} common points, those with a significant displacement: "
        f"{significant or 'none'}."
    )
    yield from map(Text, result.notes)
    yield Text(
        f"Each test stands alone at α = {100 * alpha:g}%, so about that share of still "
        "points is significant. These tests know only the errors that the two "
        "adjustments show. The site's verdicts use all epochs, and may differ.",
        "note",
    )


def _global_tests(pair: RecomputedPair, dofs: list[int]) -> Iterator[Block]:
    result = pair.result
    homogeneity, congruence = result.homogeneity, result.congruence
    tests = {
        "Homogeneity": (
            homogeneity,
            f"{homogeneity.rank}, {sum(dofs) - homogeneity.rank}",
        ),
        "Global congruence": (congruence, _dof(congruence.rank, result)),
    }
    outcomes = {True: "passed", False: "failed", None: "not possible"}
    rows = [
        [
            name,
            statistic(test.statistic),
            statistic(test.critical),
            "–" if test.passed is None else dof,
            _probability(test.p),
            outcomes[test.passed],
        ]
        for name, (test, dof) in tests.items()
    ]
    variance = "The variance of unit weight is taken as known, and is 1."
    if result.dof:
        variance = (
            f"The pooled variance of unit weight is s² = {result.variance:.6g}, with "
            f"{result.dof} degrees of freedom and the final weights."
        )
    if scale := result.scale:
        variance += (
            f" The distances' scale changed by {1e6 * scale.value:z.2f} ± "
            f"{1e6 * scale.sigma:.2f} ppm."
        )
        square = (scale.value / scale.sigma) ** 2
        of_scale = [
            "Equal scale",
            statistic(square),
            statistic(critical(1, result.dof, pair.criteria.alpha)),
            _dof(1, result),
            _probability(float(tail(square, 1, result.dof))),
            outcomes[not scale.significant],
        ]
        rows.append(of_scale)
    yield Text("2. Homogeneity and the global test", "heading")
    yield Text(variance)
    yield Text(
        "Homogeneity is the ratio of the variance factors, tested two-sided (Radu & "
        "Coșarcă 7–11). If it fails, the comparison goes on. The global test is "
        "F = dᵀQ⁺d / (h s²) over all common points, where h is the rank of Q (34–38).",
        "note",
    )
    yield Grid(
        ["Test", ">F", ">Critical", ">Degrees of freedom", ">p", "Outcome"], rows
    )


def _probability(value: float) -> str:
    return "< 0.0001" if value < 1e-4 else number(value, 4)


def _search(pair: RecomputedPair) -> Iterator[Block]:
    yield Text("3. The search for the stable points", "heading")
    if not pair.result.steps:
        yield Text("The datum's points are held fixed, or are too few to be tested.")
        return
    method = _SEARCHES[pair.criteria.search]
    yield Text(f"Each set of reference points gets the same test. {method}", "note")
    yield _steps(pair.result)
    if pair.stepwise:
        ours, theirs = (_named(r, r.in_datum) for r in (pair.result, pair.stepwise))
        agrees = (
            ours == theirs and pair.stepwise.datum_status == pair.result.datum_status
        )
        yield Text("As a check, the textbook's stepwise search", "label")
        yield Text(
            f"{_SEARCHES['stepwise']} It comes to "
            f"{'the same result' if agrees else 'another result, which is not used'}.",
            "note",
        )
        yield _steps(pair.stepwise)


def _steps(result: Comparison) -> Grid:
    def outcome(step: SearchStep) -> str:
        if step.accepted:
            return "passed: the datum"
        return "passed, not chosen" if step.statistic <= step.critical else "failed"

    everything = result.steps[0].points
    rows = [
        [
            str(place),
            listing(_named(result, step.points), MOST_NAMES),
            listing(_named(result, everything & ~step.points), MOST_NAMES) or "none",
            statistic(step.statistic),
            statistic(step.critical),
            _dof(step.rank, result),
            outcome(step),
        ]
        for place, step in enumerate(result.steps)
    ]
    titles = [">Step", "Points tested", "Left out", ">F", ">Critical"]
    return Grid([*titles, ">Degrees of freedom", "Outcome"], rows)


def _axes(result: Comparison) -> list[int]:
    return np.flatnonzero(np.isfinite(result.displacement).any(axis=0)).tolist()


def _name(result: Comparison, row: int) -> str:
    return result.names[row] + (" (D)" if result.in_datum[row] else "")


def _displacements(pair: RecomputedPair) -> Iterator[Block]:
    result, tests, axes = pair.result, pair.result.points, _axes(pair.result)
    has_plan = 0 in axes
    titles = [">No.", "Point", *(f">Δ {AXES[axis]}" for axis in axes)]
    titles += [f">σ {AXES[axis]}" for axis in axes]
    titles += [">a", ">b", ">Azimuth"] * has_plan
    rows = []
    for row in range(len(result.names)):
        lengths = [*result.displacement[row, axes], *tests.sigma[row, axes]]
        lengths += [tests.ellipse_a[row], tests.ellipse_b[row]] * has_plan
        azimuth = [number(np.degrees(tests.ellipse_azimuth[row]), 1)] * has_plan
        in_mm = [number(1e3 * length, 3) for length in lengths]
        rows.append([str(row + 1), _name(result, row), *in_mm, *azimuth])
    note = "They are the later position minus the earlier, in mm. (D) marks the datum."
    if has_plan:
        note += (
            f" a and b are the semi-axes of the {100 * (1 - pair.criteria.alpha):g}% "
            "confidence ellipse, whose azimuth is in degrees from north."
        )
    yield Text("4. The displacements", "heading")
    yield from (Text(note, "note"), Grid(titles, rows))


def _point_tests(pair: RecomputedPair) -> Iterator[Block]:
    result, tests, axes = pair.result, pair.result.points, _axes(pair.result)
    rows = range(len(result.names))
    note = (
        "F weighs a point's displacement against its covariance (Nowel & Kamiński 3), "
        "and decides. The minimal detectable displacement, MDD, is found with a "
        f"probability of {100 * (1 - pair.criteria.beta):g}%, in the best and in the "
        "worst direction (Prószyński & Łapiński 13, 23–26)."
    )
    if pair.criteria.threshold != "classic":
        note += f" The critical value is their {pair.criteria.threshold} threshold."
    yield from (Text("5. The tests of each point", "heading"), Text(note, "note"))
    titles = ["Point", ">F", ">Critical", ">Degrees of freedom", ">p"]
    yield Grid(
        [*titles, ">Least MDD, mm", ">Largest MDD, mm", "Outcome"],
        [
            [
                _name(result, row),
                *_f_cells(result, row),
                _probability(tests.p[row]),
                *(number(1e3 * mdd[row]) for mdd in (tests.mdd_min, tests.mdd_max)),
                _ZONES[tests.zone[row]],
            ]
            for row in rows
        ],
    )
    yield Text("Each component, and the length", "label")
    yield Text(
        "t is a component over its standard deviation, tested two-sided (Radu & "
        "Coșarcă 52–54). The ratio is the length d over its own (Savšek-Safić and "
        "others), with the exact critical value for the point's covariance. The "
        f"variance in both has {result.dof or 'infinitely many'} degrees of freedom.",
        "note",
    )
    titles = ["Point", *(f">t {AXES[axis]}" for axis in axes), ">Critical t"]
    yield Grid(
        [*titles, ">d, mm", ">σ of d, mm", ">Ratio", ">Critical ratio", ">Risk"],
        [
            [
                _name(result, row),
                *(number(t, 3) for t in (*tests.t[row, axes], tests.t_critical[row])),
                *_ratio_cells(result, row),
                _probability(tests.ratio_risk[row]),
            ]
            for row in rows
        ],
    )


def _f_cells(result: Comparison, row: int) -> list[str]:
    tests = result.points
    figures = tests.statistic[row], tests.critical[row]
    return [*map(statistic, figures), _dof(tests.rank[row], result)]


def _ratio_cells(result: Comparison, row: int) -> list[str]:
    tests = result.points
    length, ratio = 1e3 * tests.length[row], tests.ratio[row]
    sigma = length / ratio if ratio else None
    return [number(x, 3) for x in (length, sigma, ratio, tests.ratio_critical[row])]


def _in_all_references(pair: RecomputedPair) -> Iterator[Block]:
    if not (result := pair.in_all):
        return
    yield Text("Annex: with all reference points in the datum", "heading")
    yield Text(
        "This is what a comparison gives that makes no search. The reference points "
        "that moved distort it, so it is for checking against other programs alone.",
        "note",
    )
    titles = ["Point", ">d, mm", ">σ of d, mm", ">Ratio", ">Critical ratio", ">F"]
    yield Grid(
        [*titles, ">Critical F", ">Degrees of freedom"],
        [
            [name, *_ratio_cells(result, row), *_f_cells(result, row)]
            for row, name in enumerate(result.names)
        ],
    )
