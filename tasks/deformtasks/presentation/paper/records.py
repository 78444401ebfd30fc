"""The report's lists: the coordinates, what was left out, and the inputs."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator

import pyarrow.compute as pc

from deformcore.network import listing
from deformtasks.presentation.views.catalogue import SOUND_FILES, Views, standing
from deformtasks.presentation.views.payloads import SiteOverview
from deformtasks.presentation.views.reading import RECENT_EPOCHS, Reader
from deformtasks.store.records import Row
from deformtasks.units import AXES, SMALL_UNIT

from .blocks import MOST_ROWS, Block, Grid, Text, number, spaced, titled_list

_OF_AN_OBSERVATION = [
    *("epoch", "file", "line", "type", "from", "to", "unit"),
    *("residual", "outlier", "used"),
]
_BESIDE_THE_INBOX = {
    "paths.points": "The list of points",
    "paths.sensors": "The list of sensors",
    "prior.covariance": "The prior covariance",
    "series.conditions": "The conditions",
    "corrections.weather": "The weather",
}


def coordinates(site: SiteOverview) -> Iterator[Block]:
    """List the points' latest coordinates and displacements."""
    points = site["points"]
    if not points:
        return
    axes = [axis for axis in AXES if any(point[axis] is not None for point in points)]
    titles = [">No.", "Point", *(f">{axis.capitalize()}, m" for axis in axes)]
    titles += [*(f">Δ {axis}, mm" for axis in axes), "Verdict"]
    rows = [
        [
            str(row),
            point["point"] + (" (R)" if point["role"] == "reference" else ""),
            *(number(point[axis], 4) for axis in axes),
            *(_with_sigma(point, axis) for axis in axes),
            standing(point),
        ]
        for row, point in enumerate(points, start=1)
    ]
    yield Text("Coordinates", "heading")
    yield Text(
        "These are each point's latest coordinates, and its displacement with one "
        f"standard deviation. {site['zeros']} (R) marks a reference point.",
        "note",
    )
    yield Grid(titles, rows)
    columns = ("axis_deg", "d_along_mm", "d_across_mm")
    yield from titled_list(
        "Along the structure, and across it to the right",
        ["Point", ">Axis, degrees from north", ">Δ along, mm", ">Δ across, mm"],
        [
            [point["point"], *(number(point[name]) for name in columns)]
            for point in points
            if point["d_along_mm"] is not None
        ],
    )


def _with_sigma(point: Row, axis: str) -> str:
    value, sigma = point[f"d_{axis}_mm"], point[f"sigma_{axis}_mm"]
    return number(value) + ("" if sigma is None else f" ± {number(sigma)}")


def left_out(views: Views) -> Iterator[Block]:
    """List everything that was rejected or excluded, and why."""
    reader = views.reader
    files = [
        [row["file"], row["status"], row["message"] or ""]
        for row in views.site["files"]
        if row["status"] not in SOUND_FILES
    ]
    table = reader.publication.table("epochs", ["epoch", "status", "message"])
    is_in_use = pc.field("status") == "adjusted"
    epochs = [list(row.values()) for row in table.filter(~is_in_use).to_pylist()]
    alike = defaultdict(list)
    for row in table.filter(is_in_use & (pc.field("message") != "")).to_pylist():
        alike[row["message"]].append(row["epoch"])
    notes = [[listing(ids, 2), message] for message, ids in alike.items()]
    observations, total = _observations(reader)

    yield Text("Rejected and excluded", "heading")
    parts = [
        *titled_list("Files", ["File", "Status", "Why"], files, "files"),
        *titled_list("Epochs", ["Epoch", "Status", "Why"], epochs, "epochs"),
        *titled_list(
            "Observations",
            ["Epoch", "Observation", "Source", "Why"],
            observations,
            "observations",
            total,
        ),
        *titled_list(
            "By the site's settings", ["What", "Which", "Why"], list(_declared(reader))
        ),
    ]
    yield from parts or [Text("No file, epoch or observation was left out.")]
    if reader.recent:
        yield Text(
            f"Single observations are listed for the latest {RECENT_EPOCHS:,} epochs. "
            "The table observations has them all.",
            "note",
        )
    yield from titled_list(
        "Notes on the epochs in use", ["Epochs", "Notes"], notes, "epochs"
    )


def _observations(reader: Reader) -> tuple[list[list[str]], int]:
    """The latest outliers and unused observations, and their total number."""
    latest: deque[Row] = deque(maxlen=MOST_ROWS)
    total = 0
    publication = reader.publication
    for piece in publication.pieces(
        "observations", _OF_AN_OBSERVATION, period=reader.recent
    ):
        piece = piece.filter(pc.field("outlier") | ~pc.field("used"))
        total += len(piece)
        latest.extend(piece.slice(max(len(piece) - MOST_ROWS, 0)).to_pylist())
    rows = [
        [
            row["epoch"],
            f"{spaced(row['type'])} "
            f"{' → '.join(filter(None, [row['from'], row['to']]))}",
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


def _declared(reader: Reader) -> Iterator[list[str]]:
    settings = reader.manifest.settings
    for entry in settings.get("exclude", []):
        keys = {k: v for k, v in entry.items() if v and k != "reason"}
        if "type" in keys:
            keys["type"] = spaced(keys["type"])
        which = ", ".join(f"{key} {value}" for key, value in keys.items())
        yield ["Excluded", which, entry["reason"]]
    for entry in settings.get("offsets", []):
        parts = [f"{entry[f'{a}_mm']:g} mm in {a}" for a in AXES if entry[f"{a}_mm"]]
        why = f"Its offset is {', '.join(parts) or 'nil'}."
        if entry.get("estimate"):
            why = "Its offset is estimated from its series."
        yield ["New mark", f"{entry['point']} from {entry['epoch']}", why]
    for entry in settings.get("retired", []):
        yield ["Retired", f"{entry['point']} from {entry['epoch']}", entry["reason"]]


def annex(reader: Reader) -> Iterator[Block]:
    """Give the run's notices, and the hashes of its input files."""
    files = reader.publication.rows("files")
    used = [
        [row["file"], row["sha256"]] for row in files if row["status"] == "ingested"
    ]
    used += [
        [_BESIDE_THE_INBOX[setting], sha256]
        for setting, sha256 in reader.manifest.side_inputs.items()
    ]
    yield Text("Annex", "heading")
    if reader.manifest.warnings:
        yield Text("Notices on the settings", "label")
        yield from map(Text, reader.manifest.warnings)
    yield Text("The files in use", "label")
    yield Text("Each is identified by a fingerprint of its bytes, the SHA-256.", "note")
    yield from titled_list("", ["File", "SHA-256"], used, "files")
