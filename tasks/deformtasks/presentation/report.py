"""The dashboard: one HTML page with its data, style and script inside it."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.alarms.limits import selected
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.publication import Period, Publication
from deformtasks.units import AXES

_PARTS = Path(__file__).parent / "page"
_SCRIPTS = ("drawing.js", "plan.js", "series.js", "matrix.js", "page.js")
MOST_EPOCHS = 1000  # the latest, in the charts and the matrix

# The codes in the matrix of pairs, which matrix.js colours. 0 is "not compared".
_CONGRUENT = 1
_NOT_CONGRUENT = 2
_FAR_FROM_CONGRUENT = 3
_DATUM_IN_DOUBT = 4  # added to one of the above
_FAR_P = 1e-6

_ELLIPSE = ["ellipse_a_mm", "ellipse_b_mm", "ellipse_azimuth_deg"]


class _Chart(TypedDict):
    """One axis's displacements and sigmas in mm, as packed (points, epochs) floats."""

    d: str
    sigma: str


class _PageData(TypedDict):
    """What the page's script is given, as JSON. It reads these keys by name."""

    name: str
    stamp: str
    alpha: float
    basis: str  # what the verdicts rest on, and how often they erred in trials
    datum: dict[str, Any]
    baseline: str | None
    followed: int  # how many epochs the series has
    shown: list[str]  # the epochs in the charts and the matrix
    times: list[float | None]  # of those epochs, in seconds since 1970
    series: dict[str, _Chart]  # by axis
    ellipses: str | None  # the pair of epochs that they are from
    matrix: str
    points: list[Row]
    epochs: list[Row]
    alarms: list[Row]
    files: list[Row]
    warnings: list[str]
    limits: list[Row]


@dataclass(frozen=True, eq=False)
class _Series:
    """The table `series` as arrays, with NaN where it has no value.

    Attributes
    ----------
    displacement_mm, sigma_mm
        These have the shape (3, points, epochs).
    coordinates
        Each point's latest, in metres, with the shape (points, 3).
    """

    displacement_mm: np.ndarray
    sigma_mm: np.ndarray
    coordinates: np.ndarray


@dataclass(frozen=True)
class _Ellipses:
    """The `pair` of epochs in words, and each point's semi-axes and azimuth in it."""

    pair: str
    by_point: dict[str, list[float | None]]


def page(publication: Publication) -> str:
    """Make the dashboard of a run.

    Parameters
    ----------
    publication
        The run's tables.

    Returns
    -------
    str
        An HTML page that needs no other file and no network.
    """
    data = _page_data(publication)
    data_json = json.dumps(data, default=str, separators=(",", ":"))
    script = "\n".join(_part(name) for name in _SCRIPTS)
    return Template(_part("page.html")).substitute(
        title=html.escape(data["name"]),
        style=_part("page.css"),
        # With no "<" in it, no name can end the element that holds the data.
        data=data_json.replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _part(name: str) -> str:
    return (_PARTS / name).read_text(encoding="utf-8")


def _page_data(publication: Publication) -> _PageData:
    manifest = publication.manifest
    settings = manifest.settings
    points = publication.rows("points")
    period = publication.period_of_latest(MOST_EPOCHS)
    epochs = publication.rows("epochs", period=period)
    names = [row["point"] for row in points]

    adjusted = [row for row in epochs if row["status"] == "adjusted"]
    followed = adjusted[max(len(adjusted) - manifest.series.epochs, 0) :]
    baseline = manifest.baseline
    latest = followed[-MOST_EPOCHS:]
    shown = [row["epoch"] for row in latest]

    series = _read_series(publication, names, shown, period)
    ellipses = None if baseline is None else _read_ellipses(publication, baseline)
    minute = manifest.created[:16]
    return _PageData(
        name=settings["name"],
        stamp=f"Run {manifest.run}, {minute}Z, deform {manifest.software}",
        alpha=settings["tests"]["alpha"],
        basis=_basis(manifest),
        datum=manifest.datum.model_dump(),
        baseline=baseline,
        followed=manifest.series.epochs,
        shown=shown,
        times=[row["time"].timestamp() if row["time"] else None for row in latest],
        series=_charts(series),
        ellipses=ellipses.pair if ellipses else None,
        matrix=_matrix(publication, shown, period),
        points=_placed(points, series.coordinates, ellipses),
        epochs=epochs[-MOST_EPOCHS:],
        alarms=publication.rows("alarms"),
        files=_unused_files(publication),
        warnings=manifest.warnings,
        limits=[_with_rows(limit, names) for limit in settings["limits"]],
    )


def _basis(manifest: Manifest) -> str:
    """The figures are those of docs/validation.md."""
    rate = manifest.settings["series"]["false_alarm_rate"]
    aim = (
        f"If nothing moved, the tests aim at a chance of {100 * rate:.3g}% that any "
        "point is ever called moved."
    )
    if not manifest.noise:  # a run from before the noise was learned
        return f"{aim} That holds only if epochs err as their adjustments say."
    measured = (
        "With the default of 5%, on simulated still sites with re-centring, wander, "
        "heavy tails, scale errors, weather or flicker noise, at most 10% of each kind "
        "ever had a movement confirmed. A report that is not yet confirmed is wrong "
        "far more often."
    )
    return f"{manifest.noise} {aim} {measured}"


def _packed(values: np.ndarray, kind: str) -> str:
    """Encode an array's bytes as base64, which is much smaller than JSON numbers."""
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _places(column: pa.ChunkedArray, names: list[str]) -> np.ndarray:
    """Find each of a column's values among `names`. One that is not there gets -1."""
    return pc.index_in(column, pa.array(names, pa.string())).fill_null(-1).to_numpy()


def _read_series(
    publication: Publication, names: list[str], epochs: list[str], period: Period | None
) -> _Series:
    shape = (3, len(names), len(epochs))
    displacement_mm = np.full(shape, np.nan, np.float32)
    sigma_mm = np.full(shape, np.nan, np.float32)
    coordinates = np.full((len(names), 3), np.nan)
    for piece in publication.pieces("series", period=period):
        point = _places(piece["point"], names)
        epoch = _places(piece["epoch"], epochs)
        shown = epoch >= 0
        for number, axis in enumerate(AXES):
            coordinates[point, number] = piece[axis].to_numpy()
            cells = (number, point[shown], epoch[shown])
            displacement_mm[cells] = piece[f"d_{axis}_mm"].to_numpy()[shown]
            sigma_mm[cells] = piece[f"sigma_{axis}_mm"].to_numpy()[shown]
    return _Series(displacement_mm, sigma_mm, coordinates)


def _charts(series: _Series) -> dict[str, _Chart]:
    """Pack the series of each axis that was measured."""
    return {
        axis: _Chart(d=_packed(displacement, "<f4"), sigma=_packed(sigma, "<f4"))
        for axis, displacement, sigma in zip(
            AXES, series.displacement_mm, series.sigma_mm
        )
        if np.isfinite(displacement).any()
    }


def _read_ellipses(publication: Publication, baseline: str) -> _Ellipses | None:
    """Read the ellipses of the last epoch's pair with the baseline.

    If those two were not compared, the last epoch's earliest pair stands in.
    """
    table = publication.last_pairs(
        "displacements",
        ["epoch_a", "epoch_b", "point", *_ELLIPSE],
    )
    if not len(table):
        return None
    has_baseline = pc.any(pc.equal(table["epoch_a"], baseline)).as_py()
    earlier = baseline if has_baseline else table["epoch_a"][0].as_py()
    later = table["epoch_b"][0].as_py()
    rows = table.filter(pc.field("epoch_a") == earlier).to_pylist()
    return _Ellipses(
        pair=f"{earlier} to {later}",
        by_point={row["point"]: [row[column] for column in _ELLIPSE] for row in rows},
    )


def _placed(
    points: list[Row], coordinates: np.ndarray, ellipses: _Ellipses | None
) -> list[Row]:
    """Copy the rows of `points`, adding each one's known coordinates and ellipse."""
    placed = []
    for point, place in zip(points, coordinates.tolist()):
        # A point that is long gone is in none of the epochs that were read.
        known = {axis: point[axis] for axis in AXES if point[axis] is not None}
        known |= {axis: value for axis, value in zip(AXES, place) if np.isfinite(value)}
        # The page draws a point on the plan only if it has an `east` at all.
        row = {key: value for key, value in point.items() if key not in AXES} | known
        if ellipses:
            row["ellipse"] = ellipses.by_point.get(point["point"])
        placed.append(row)
    return placed


def _matrix(publication: Publication, epochs: list[str], period: Period | None) -> str:
    """Pack a code for each pair, with a row for each later epoch."""
    cells = np.zeros((len(epochs), len(epochs)), np.uint8)
    columns = ["epoch_a", "epoch_b", "congruent", "global_p", "datum_status"]
    doubtful = pa.array(["ambiguous", "none"])
    for piece in publication.pieces("pairs", columns, period=period):
        earlier = _places(piece["epoch_a"], epochs)
        later = _places(piece["epoch_b"], epochs)
        global_p = piece["global_p"].to_numpy()

        code = np.where(global_p < _FAR_P, _FAR_FROM_CONGRUENT, _NOT_CONGRUENT)
        code[piece["congruent"].fill_null(False).to_numpy()] = _CONGRUENT
        code[pc.is_in(piece["datum_status"], doubtful).to_numpy()] += _DATUM_IN_DOUBT

        shown = (earlier >= 0) & (later >= 0) & ~np.isnan(global_p)
        cells[later[shown], earlier[shown]] = code[shown]
    return _packed(cells, "u1")


def _unused_files(publication: Publication) -> list[Row]:
    files = publication.rows("files")
    return [row for row in files if row["status"] not in ("ingested", "superseded")]


def _with_rows(limit: Row, names: list[str]) -> Row:
    """Copy a limit's settings, adding the places in `names` of its points."""
    patterns = limit["points"]
    if limit["quantity"] == "difference":
        patterns = patterns[:1]  # a difference is booked under its first point
    return limit | {"rows": selected(tuple(names), tuple(patterns))}
