"""One epoch's adjustment, for a checking engineer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from deformtasks.presentation.views.plan import (
    ELLIPSE_COLUMNS,
    Ellipses,
    extent,
    rounded_down,
)
from deformtasks.presentation.views.quality import most_telling
from deformtasks.presentation.views.reading import Reader, vectors
from deformtasks.presentation.views.recomputed import place_of
from deformtasks.site.sections import ReportSettings
from deformtasks.store.records import Row
from deformtasks.survey.result_tables import MODEL_TEST_LEVEL, model_test_bounds
from deformtasks.units import AXES, SMALL_UNIT

from .blocks import (
    Block,
    Document,
    Grid,
    Text,
    Together,
    minute,
    number,
    spaced,
    statistic,
)
from .figures import numbers_note
from .front import document_of, place_to_sign
from .method import adjustment_in_words, corrections_in_words
from .plans import PlanDrawing, plan_picture

_MOST_SIGHTS = 3000  # more would only blacken the plan


def epoch_report(reader: Reader, epoch: str, names: ReportSettings) -> Document:
    """Return the report on an epoch. Raises ConfigError if there is none of that id."""
    place_of(reader, epoch)
    (row,) = reader.of_epochs("epochs", [epoch]).to_pylist()
    when = f", of {minute(row['time'], reader.timezone)}" if row["time"] else ""
    blocks: list[Block] = [Text("Result", "heading")]
    if row["dof"] is None:
        blocks += [Text("This epoch is not adjusted.", "lead"), Text(row["message"])]
    else:
        observations = reader.of_epochs("observations", [epoch])
        coordinates = reader.of_epochs("coordinates", [epoch])
        blocks += [
            *_result(reader, row),
            *adjustments([row]),
            *variance_components(reader, [epoch]),
            place_to_sign(names),
            *_plan(coordinates, observations),
            *_coordinates(reader, coordinates),
            *_observations(reader, observations),
        ]
    facts = {"Epoch": epoch + when}
    return document_of("Adjustment of one epoch", reader, names, facts, blocks)


def _result(reader: Reader, row: Row) -> Iterator[Block]:
    fit = "Nothing checks the observations"
    if row["model_test_passed"]:
        fit = "The observations fit their stated precisions"
    elif row["dof"]:
        better = "better" if row["variance_factor"] < 1 else "worse"
        fit = f"The observations are {better} than their stated precisions"
    yield Text(f"{fit}. Rejected as outliers: {row['rejected']}.", "lead")
    if row["message"]:
        yield Text(row["message"])
    settings = reader.manifest.settings
    yield Text(f"{adjustment_in_words(settings)} {corrections_in_words(settings)}")


def adjustments(epochs: Sequence[Row]) -> Iterator[Block]:
    """Give the size and the model test of some rows of the table `epochs`."""
    titles = ["Epoch", ">Points", ">Observed", ">Rejected", ">Defect", ">f", ">vᵀPv"]
    titles += [">Variance factor", ">Critical values", "Model test"]
    rows = []
    for row in epochs:
        counts = ("points", "observations", "rejected", "defect", "dof")
        test = ["–", "–", "not possible"]
        if row["dof"]:
            bounds = " to ".join(map(statistic, model_test_bounds(row["dof"])))
            outcome = "passed" if row["model_test_passed"] else "failed"
            test = [f"{row['variance_factor']:.6g}", bounds, outcome]
        sizes = [str(row[name]) for name in counts]
        rows.append([row["epoch"], *sizes, f"{round(row['vtpv'], 9):.6g}", *test])
    yield Text("Adjustment and model test", "label")
    yield Text(
        "f is the degrees of freedom. The variance factor is vᵀPv / f, with the stated "
        "precisions. It is tested against χ²(f) / f, two-sided at "
        f"{MODEL_TEST_LEVEL:.0%}. An epoch that fails is still used.",
        "note",
    )
    yield Grid(titles, rows)


def variance_components(reader: Reader, epochs: Sequence[str]) -> Iterator[Block]:
    """Give the variance factor of each group of observations in some epochs."""
    rows = [
        [
            row["epoch"],
            spaced(row["group"]),
            str(row["observations"]),
            number(row["redundancy"]),
            f"{row['factor']:#.4g}",
            "–" if row["factor_sigma"] is None else f"{row['factor_sigma']:#.3g}",
            row["status"],
        ]
        for row in reader.of_epochs("variance_components", epochs).to_pylist()
    ]
    yield Text("Variance components", "label")
    if not rows:
        yield Text("None are estimated: the stated precisions give the weights.")
        return
    yield Text(
        "Each group's final variance is its stated one times the factor. The group's "
        "redundancy is its degrees of freedom (Nowel & Kamiński 24–28).",
        "note",
    )
    titles = ["Epoch", "Group", ">Used", ">Redundancy", ">Factor", ">Its σ", "Status"]
    yield Grid(titles, rows)


def _plan(coordinates: pa.Table, observations: pa.Table) -> Iterator[Block]:
    places = vectors(coordinates, "*")[:, :2]
    if not np.isfinite(places).any():
        return
    names = coordinates["point"].to_pylist()
    row_of = {name: row for row, name in enumerate(names)}
    used = observations.filter(observations["used"])
    pairs = set(zip(used["from"].to_pylist(), used["to"].to_pylist()))
    sights = [(row_of[a], row_of[b]) for a, b in pairs if a in row_of and b in row_of]
    shapes = np.column_stack([coordinates[c].to_numpy() for c in ELLIPSE_COLUMNS])
    ellipses, largest = Ellipses("", "", shapes), np.nanmax(shapes[:, 0])
    size = np.nanmax(extent(places))
    # The largest ellipse gets a radius of about a quarter of the points' spacing.
    reach = max(size, 1e-3) / (4 * np.sqrt(max(len(names), 25)))
    exaggeration = rounded_down(1e3 * reach / (largest or 1.0))
    drawing = PlanDrawing(
        places=places,
        names=names,
        marks=["point"] * len(names),
        ringed=np.array(coordinates["role"].to_pylist()) == "reference",
        exaggeration=exaggeration,
        key_mm=rounded_down(2 * largest or 1.0),
        arrows=np.full(places.shape, np.nan),
        ellipses=ellipses.outlines(corners=40),
        sights=sorted(sights) if len(sights) <= _MOST_SIGHTS else (),
    )
    caption = (
        f"The sights in use, and the standard ellipses drawn {exaggeration:g} times "
        f"too large.{numbers_note(names, 'list of coordinates')}"
    )
    title = Text("The network", "heading")
    yield Together([title, plan_picture(drawing), Text(caption, "note")])


def _coordinates(reader: Reader, table: pa.Table) -> Iterator[Block]:
    axes = [axis for axis in AXES if table[axis].null_count < len(table)]
    has_plan = "east" in axes
    titles = [">No.", "Point", *(f">{axis.capitalize()}, m" for axis in axes)]
    titles += [f">σ {axis}" for axis in axes] + [">a", ">b", ">Azimuth"] * has_plan
    roles = {"reference": " (R)", "auxiliary": " (A)", "object": ""}
    rows = [
        [
            str(place),
            row["point"] + roles[row["role"]],
            *(number(row[axis], 5) for axis in axes),
            *(number(row[f"sigma_{axis}_mm"]) for axis in axes),
            *(_ellipse_cells(row) if has_plan else []),
        ]
        for place, row in enumerate(table.to_pylist(), start=1)
    ]
    is_scaled = reader.manifest.settings["tests"]["variance"] == "aposteriori"
    note = (
        "They are in this epoch's own datum. The standard deviations are in mm, with "
        f"the {'estimated' if is_scaled else 'stated'} variance of unit weight. "
    )
    if has_plan:
        note += (
            "So are the semi-axes a and b of the standard ellipse, whose azimuth is in "
            "degrees from north. "
        )
    yield Text("Adjusted coordinates", "heading")
    yield Text(f"{note}(R) marks a reference point, and (A) an auxiliary one.", "note")
    yield Grid(titles, rows)


def _ellipse_cells(row: Row) -> list[str]:
    """Format the semi-axes and the azimuth of a row's ellipse."""
    major, minor, azimuth = (row[name] for name in ELLIPSE_COLUMNS)
    return [number(major), number(minor), number(azimuth, 1)]


def _observations(reader: Reader, table: pa.Table) -> Iterator[Block]:
    alpha = reader.manifest.settings["adjustment"]["outlier_alpha"]
    shown = most_telling(table)
    note = (
        "Faces and sets are averaged. The value is the reading, before its correction. "
        "σ is the stated standard deviation, v the residual (adjusted minus observed) "
        "and r the redundancy. τ is Pope's statistic, with a variance of f degrees of "
        f"freedom. Its critical value shares {100 * alpha:g}% among all the epoch's "
        "observations. A rejected one is tested against the rest, by Student's t. MDB "
        "is the smallest blunder that a test at 0.1% finds four times in five."
    )
    if len(shown) < len(table):
        note += (
            f" Of {len(table):,} observations, the {len(shown):,} that fit worst are "
            "listed. The table observations has them all."
        )
    yield from (Text("Observations", "heading"), Text(note, "note"))
    alike = defaultdict(list)
    for row in shown.to_pylist():
        alike[row["file"], row["type"], row["unit"]].append(row)
    for (file, kind, unit), rows in alike.items():
        title = f"{spaced(kind).capitalize()}, in {file}"
        yield Text(title, "label")
        yield _observation_grid(rows, unit)


def _observation_grid(rows: list[Row], unit: str) -> Grid:
    small = SMALL_UNIT[unit]
    corrected = any(row["correction"] for row in rows)
    titles = [">Line", "Sight", f">Value, {unit}", *[f">Corr., {small}"] * corrected]
    titles += [f">σ, {small}", f">v, {small}", ">r", ">τ", ">Critical", ">f"]
    titles += [f">MDB, {small}", "Test"]
    cells = [
        [
            str(row["line"]),
            _sight(row),
            number(row["value"], 5 if unit == "m" else 6),
            *[number(row["correction"])] * corrected,
            *(number(row[name]) for name in ("sigma", "residual", "redundancy")),
            *(number(row[name]) for name in ("statistic", "critical")),
            number(row["dof"], 0),
            number(row["mdb"]),
            _outcome(row),
        ]
        for row in rows
    ]
    return Grid(titles, cells)


def _sight(row: Row) -> str:
    sight = " → ".join(dict.fromkeys(filter(None, [row["from"], row["to"]])))
    back = f"from {row['back']}" if row["back"] else None
    return ", ".join(filter(None, [sight, back, row["component"]]))


def _outcome(row: Row) -> str:
    if row["outlier"]:
        return "outlier, kept" if row["used"] else "rejected"
    if not row["used"]:
        return "not used"
    return "unchecked" if row["statistic"] is None else "passed"
