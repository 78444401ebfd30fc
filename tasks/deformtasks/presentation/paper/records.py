"""The report's lists: the coordinates, what was left out, and the inputs."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence

import pyarrow.compute as pc
from reportlab.platypus import Flowable

from deformcore.network import listing
from deformtasks.presentation.views.catalogue import Views, standing
from deformtasks.presentation.views.payloads import SiteOverview
from deformtasks.presentation.views.reading import RECENT_EPOCHS, Reader
from deformtasks.store.records import Row
from deformtasks.units import AXES, SMALL_UNIT

from .typesetting import grid, heading, number, text

_MOST_ROWS = 500
_OF_AN_OBSERVATION = [
    *("epoch", "file", "line", "type", "from", "to", "unit"),
    *("residual", "statistic", "outlier", "used"),
]
_DECLARED = {"exclude": "Excluded", "offsets": "New mark", "retired": "Retired"}


def coordinates(site: SiteOverview) -> Iterator[Flowable]:
    """List the points' latest coordinates and displacements."""
    points = site["points"]
    axes = [axis for axis in AXES if any(point[axis] is not None for point in points)]
    titles = {">No.": 2.2, "Point": 6.0}
    titles |= {
        f">{axis.capitalize()}, m": 4.5 if axis == "height" else 6.0 for axis in axes
    }
    titles |= {f">Δ {axis}, mm": 3.7 for axis in axes} | {"Verdict": 4.6}
    rows = [
        [
            str(row),
            point["point"] + (" (R)" if point["role"] == "reference" else ""),
            *(number(point[axis], 4) for axis in axes),
            *(number(point[f"d_{axis}_mm"]) for axis in axes),
            standing(point),
        ]
        for row, point in enumerate(points, start=1)
    ]
    yield from heading("Coordinates")
    yield text(
        "These are each point's latest coordinates, and its displacement since its "
        "first epoch. (R) marks a reference point.",
        "note",
    )
    yield from grid(titles, rows)


def left_out(views: Views) -> Iterator[Flowable]:
    """List everything that was rejected or excluded, and why."""
    reader = views.reader
    files = [
        [row["file"], row["status"], row["message"] or ""]
        for row in views.site["files"]
        if row["status"] not in ("ingested", "superseded")
    ]
    table = reader.publication.table("epochs", ["epoch", "status", "message"])
    is_in_use = pc.field("status") == "adjusted"
    epochs = [list(row.values()) for row in table.filter(~is_in_use).to_pylist()]
    alike = defaultdict(list)
    for row in table.filter(is_in_use & (pc.field("message") != "")).to_pylist():
        alike[row["message"]].append(row["epoch"])
    notes = [[listing(ids, 2), message] for message, ids in alike.items()]
    observations, total = _observations(reader)

    yield from heading("Rejected and excluded")
    parts = [
        *_list("Files", {"File": 5, "Status": 2, "Why": 10}, files, "files"),
        *_list("Epochs", {"Epoch": 3, "Status": 2, "Why": 12}, epochs, "epochs"),
        *_list(
            "Observations",
            {"Epoch": 4, "Observation": 6, "Source": 6, "Why": 7},
            observations,
            "observations",
            total,
        ),
        *_list(
            "By the site's settings",
            {"What": 2, "Which": 8, "Why": 7},
            _declared(reader),
        ),
    ]
    yield from parts or [text("No file, epoch or observation was left out.")]
    if reader.recent:
        yield text(
            f"Single observations are listed for the latest {RECENT_EPOCHS:,} epochs. "
            "The table observations has them all.",
            "note",
        )
    titles = {"Epochs": 1, "Notes": 3}
    yield from _list("Notes on the epochs in use", titles, notes, "epochs")


def _list(
    title: str,
    titles: Mapping[str, float],
    rows: Sequence[Sequence[str]],
    table: str = "",
    total: int = 0,
) -> Iterator[Flowable]:
    """A titled table. If a published `table` has all rows, only the last are shown."""
    if not rows:
        return
    total = max(total, len(rows))
    if title:
        yield from heading(title, "label")
    if table and total > _MOST_ROWS:
        rows = rows[-_MOST_ROWS:]
        note = f"{len(rows):,} of {total:,} are shown. The table {table} has them all."
        yield text(note, "note")
    yield from grid(titles, rows)


def _observations(reader: Reader) -> tuple[list[list[str]], int]:
    """The latest outliers and unused observations, and their total number."""
    latest: deque[Row] = deque(maxlen=_MOST_ROWS)
    total = 0
    publication = reader.publication
    for piece in publication.pieces(
        "observations", _OF_AN_OBSERVATION, period=reader.recent
    ):
        piece = piece.filter(pc.field("outlier") | ~pc.field("used"))
        total += len(piece)
        latest.extend(piece.slice(max(len(piece) - _MOST_ROWS, 0)).to_pylist())
    rows = [
        [
            row["epoch"],
            f"{row['type']} {' → '.join(filter(None, [row['from'], row['to']]))}",
            f"{row['file']}, line {row['line']}",
            _why(row),
        ]
        for row in latest
    ]
    return rows, total


def _why(observation: Row) -> str:
    if not observation["outlier"]:
        return "Not used: see the epoch's notes."
    fate = "An outlier, but kept" if observation["used"] else "Rejected as an outlier"
    if observation["residual"] is None:
        return f"{fate}."
    unit = SMALL_UNIT[observation["unit"]]
    return f"{fate}: its residual is {number(observation['residual'])} {unit}."


def _declared(reader: Reader) -> list[list[str]]:
    rows = []
    for key, what in _DECLARED.items():
        for entry in reader.manifest.settings.get(key, []):
            which = (
                f"{k} {value}" for k, value in entry.items() if value and k != "reason"
            )
            rows.append([what, ", ".join(which), entry.get("reason", "")])
    return rows


def inputs(reader: Reader) -> Iterator[Flowable]:
    """List the hashes of the run's input files."""
    files = reader.publication.rows("files")
    used = [
        [row["file"], row["sha256"]] for row in files if row["status"] == "ingested"
    ]
    beside = [list(entry) for entry in reader.manifest.side_inputs.items()]
    yield from heading("Inputs")
    yield text(
        "Each file that is in use is identified by the hash of its bytes.", "note"
    )
    yield from _list("", {"File": 1, "SHA-256": 2.4}, used, "files")
    yield from _list("", {"The file in the setting": 1, "SHA-256": 2.4}, beside)
