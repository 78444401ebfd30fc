"""What a surveyor wants to know at the end of a run."""

from __future__ import annotations

from collections import Counter

import pyarrow.compute as pc

from deformcore.network import listing
from deformtasks.alarms.events import OPEN
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Row
from deformtasks.tables.export import aligned
from deformtasks.tables.publication import Publication

_MOST_ROWS = 25
_MOST_NOTES = 8


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def _names(points: list[Row]) -> str:
    return listing([row["point"] for row in points], 20)


def _capped(lines: list[str], most: int, table: str) -> list[str]:
    return lines[:most] + [
        f"  ... and {len(lines) - most} more in the table {table}"
    ] * (len(lines) > most)


def summary(publication: Publication) -> str:
    manifest = publication.manifest
    epochs, points = publication.rows("epochs"), publication.rows("points")
    adjusted = [row for row in epochs if row["status"] == "adjusted"]
    span = (
        f", {adjusted[0]['epoch']} to {adjusted[-1]['epoch']}"
        if len(adjusted) > 1
        else ""
    )
    lines = [
        f"{manifest.settings['name']}: {counted(len(adjusted), 'epoch')}{span}",
        "",
    ]
    if manifest.series.epochs > 1:
        lines += [
            *_pillars(manifest, points),
            "",
            *_movements(points),
            *_single_tests(publication, adjusted, points),
            "",
        ]
    else:
        lines += ["Nothing to compare yet: that takes two epochs.", ""]
    alarms = [
        row
        for row in publication.rows("alarms")
        if row["state"] in OPEN and "moved" not in row["kind"]
    ]
    if alarms:
        alarms.sort(key=lambda row: row["level"] != "alarm")
        texts = [
            f"  {row['level']} ({row['state']}) since {row['epoch']}: {row['message']}"
            for row in alarms
        ]
        lines += ["Open alarms:", *_capped(texts, _MOST_NOTES, "alarms"), ""]
    lines.append(
        f"Rejected as outliers: {counted(sum(row['rejected'] for row in adjusted), 'observation')}"
    )
    repeats = Counter(row["message"] for row in adjusted if row["message"])
    first = {row["message"]: row["epoch"] for row in reversed(adjusted)}
    notes = [
        f"  {first[text]}{f' and {n - 1} more' * (n > 1)}: {text}"
        for text, n in reversed(repeats.items())
    ]
    lines += _capped(notes, _MOST_NOTES, "epochs")
    lines += [
        "",
        f"Run {manifest.run} is published in {publication.root}. Read it with `deform table` or `deform report`.",
    ]
    return "\n".join(lines)


def _single_tests(
    publication: Publication, adjusted: list[Row], points: list[Row]
) -> list[str]:
    """The points that the last epoch's own test finds, but the verdict for the whole site does not."""
    baseline, last = publication.manifest.baseline, adjusted[-1]["epoch"]
    table = publication.read_group(
        publication.groups("displacements")[-1],
        ["epoch_a", "epoch_b", "point", "significant"],
    )
    table = table.filter(
        (pc.field("epoch_a") == baseline)
        & (pc.field("epoch_b") == last)
        & pc.field("significant")
    )
    moved = {row["point"] for row in points if row["verdict"] == "moved"}
    if names := [name for name in table["point"].to_pylist() if name not in moved]:
        alpha = publication.manifest.settings["tests"]["alpha"]
        test = f"Significant at {alpha:.3g} from {baseline} to {last}"
        return [f"{test}, but not proven among so many tests: {listing(names, 20)}"]
    return []


def _pillars(manifest: Manifest, points: list[Row]) -> list[str]:
    pillars = {
        verdict: [
            row["point"]
            for row in points
            if row["role"] == "reference" and row["verdict"] == verdict
        ]
        for verdict in ("stable", "moved", "undecided")
    }
    lines = [f"Datum: {manifest.datum.status}"]
    for verdict, words in (
        ("stable", "that held"),
        ("moved", "that moved"),
        ("undecided", "undecided"),
    ):
        if pillars[verdict]:
            lines.append(f"Reference points {words}: {listing(pillars[verdict], 30)}")
    return lines


def _movements(points: list[Row]) -> list[str]:
    moved = sorted(
        (row for row in points if row["verdict"] == "moved"),
        key=lambda row: -row["d_mm"],
    )
    lines = [
        f"Moved: {len(moved)} of {counted(len(points), 'point')}"
        + " (mm from the baseline)" * bool(moved)
    ]
    rows = [
        {"point": row["point"], "role": row["role"]}
        | {
            name: row[f"d_{axis}mm"]
            for name, axis in (
                ("d_east", "east_"),
                ("d_north", "north_"),
                ("d_height", "height_"),
                ("length", ""),
            )
        }
        | {
            "since": row["onset_epoch"],
            "how": row["movement"] + ("" if row["confirmed"] else ", unconfirmed"),
        }
        for row in moved
    ]
    lines += _capped(
        aligned(rows, "  ", decimals=2).splitlines(), _MOST_ROWS + 1, "points"
    )
    if stable := [row for row in points if row["verdict"] == "stable"]:
        unseen = max(row["mdd_max_mm"] or 0.0 for row in stable)
        lines.append(
            f"Stable: {_names(stable)}. A step of up to {unseen:.1f} mm could have gone unseen."
        )
    if undecided := [row for row in points if row["verdict"] == "undecided"]:
        lines.append(
            f"Undecided: {_names(undecided)}. {undecided[0]['point']}: {undecided[0]['reason']}"
        )
    return lines
