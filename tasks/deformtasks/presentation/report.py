"""The dashboard: one HTML page with its data, style and script inside it."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from pathlib import Path
from string import Template

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deformtasks.alarms.limits import selected
from deformtasks.store.records import Row
from deformtasks.tables.publication import Publication
from deformtasks.units import AXES

_PARTS = Path(__file__).parent / "page"
_SCRIPTS = ("drawing.js", "plan.js", "series.js", "matrix.js", "page.js")
MOST_EPOCHS = 1000  # the latest, in the charts and the matrix


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _places(table: pa.Table, column: str, names: list[str]) -> np.ndarray:
    return (
        pc.index_in(table[column], pa.array(names, pa.string()))
        .fill_null(-1)
        .to_numpy()
    )


def _series(publication: Publication, points: list[Row], epochs: list[str]) -> Row:
    """Each axis's displacements and sigmas as (points, epochs) floats. Each point is given its place too."""
    names = [row["point"] for row in points]
    values = np.full((2, 3, len(names), len(epochs)), np.nan, np.float32)
    places = np.full((len(names), 3), np.nan)
    for piece in publication.pieces("series"):
        point, epoch = _places(piece, "point", names), _places(piece, "epoch", epochs)
        for number, axis in enumerate(AXES):
            places[point, number] = piece[axis].to_numpy()
            for kind, column in enumerate((f"d_{axis}_mm", f"sigma_{axis}_mm")):
                values[kind, number, point[epoch >= 0], epoch[epoch >= 0]] = piece[
                    column
                ].to_numpy()[epoch >= 0]
    for row, place in zip(points, places.tolist()):
        row |= {axis: value for axis, value in zip(AXES, place) if np.isfinite(value)}
    return {
        axis: {
            "d": _packed(values[0, number], "<f4"),
            "sigma": _packed(values[1, number], "<f4"),
        }
        for number, axis in enumerate(AXES)
        if np.isfinite(values[0, number]).any()
    }


def _matrix(publication: Publication, epochs: list[str]) -> str:
    """For each pair: 0 not compared, 1 congruent, 2 not congruent, 3 far from it; plus 4 if the datum is in doubt."""
    cells = np.zeros((len(epochs), len(epochs)), np.uint8)
    for piece in publication.pieces(
        "pairs", ["epoch_a", "epoch_b", "congruent", "global_p", "datum_status"]
    ):
        a, b, p = (
            _places(piece, "epoch_a", epochs),
            _places(piece, "epoch_b", epochs),
            piece["global_p"].to_numpy(),
        )
        doubt = pc.is_in(
            piece["datum_status"], pa.array(["ambiguous", "none"])
        ).to_numpy()
        code = (
            np.where(piece["congruent"].fill_null(False).to_numpy(), 1, 2 + (p < 1e-6))
            + 4 * doubt
        )
        shown = (a >= 0) & (b >= 0) & ~np.isnan(p)
        cells[b[shown], a[shown]] = code[shown]
    return _packed(cells, "u1")


def _add_ellipses(
    publication: Publication, points: list[Row], baseline: str
) -> str | None:
    """From the last epoch's pair with the baseline, else with the earliest epoch that it was compared to."""
    columns = [
        "epoch_a",
        "epoch_b",
        "point",
        "ellipse_a_mm",
        "ellipse_b_mm",
        "ellipse_azimuth_deg",
    ]
    table = publication.read_group(publication.groups("displacements")[-1], columns)
    if not len(table):
        return None
    earlier = (
        baseline
        if pc.any(pc.equal(table["epoch_a"], baseline)).as_py()
        else table["epoch_a"][0].as_py()
    )
    ellipses = {
        row["point"]: [row[c] for c in columns[3:]]
        for row in table.filter(pc.field("epoch_a") == earlier).to_pylist()
    }
    for row in points:
        row["ellipse"] = ellipses.get(row["point"])
    return f"{earlier} to {table['epoch_b'][0].as_py()}"


def page(publication: Publication) -> str:
    manifest, settings = publication.manifest, publication.manifest.settings
    points, epochs = publication.rows("points"), publication.rows("epochs")
    adjusted = [row for row in epochs if row["status"] == "adjusted"]
    followed = adjusted[len(adjusted) - manifest.series.epochs :]
    shown = [row["epoch"] for row in followed[-MOST_EPOCHS:]]
    names = tuple(row["point"] for row in points)
    data = {
        "name": settings["name"],
        "stamp": f"Run {manifest.run}, {manifest.created[:16]}Z, deform {manifest.software}",
        "alpha": settings["tests"]["alpha"],
        "rate": settings["series"]["false_alarm_rate"],
        "datum": manifest.datum.model_dump(),
        "baseline": followed[0]["epoch"] if followed else None,
        "followed": len(followed),
        "shown": shown,
        "times": [
            row["time"] and row["time"].timestamp() for row in followed[-MOST_EPOCHS:]
        ],
        "series": _series(publication, points, shown),
        "ellipses": _add_ellipses(publication, points, followed[0]["epoch"])
        if followed
        else None,
        "matrix": _matrix(publication, shown),
        "points": points,
        "epochs": epochs[-MOST_EPOCHS:],
        "alarms": publication.rows("alarms"),
        "files": [
            row
            for row in publication.rows("files")
            if row["status"] not in ("ingested", "superseded")
        ],
        "warnings": manifest.warnings,
        "limits": [
            limit
            | {
                "rows": selected(
                    names,
                    tuple(
                        limit["points"][
                            : 1 if limit["quantity"] == "difference" else None
                        ]
                    ),
                )
            }
            for limit in settings["limits"]
        ],
    }
    script = "\n".join((_PARTS / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    return Template((_PARTS / "page.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(settings["name"]),
        style=(_PARTS / "page.css").read_text(encoding="utf-8"),
        # With no "<" in it, no name can end the element that holds the data.
        data=json.dumps(data, default=str, separators=(",", ":")).replace(
            "<", "\\u003c"
        ),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
