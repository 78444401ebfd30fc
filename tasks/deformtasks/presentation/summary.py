"""What a surveyor wants to know at the end of a run."""

from __future__ import annotations

import pyarrow.compute as pc

from deformcore.network import listing
from deformtasks.alarms.events import OPEN
from deformtasks.store.manifest import Manifest, Tally
from deformtasks.store.records import Row
from deformtasks.tables.export import aligned
from deformtasks.tables.publication import Publication

_NOTED_EPOCHS = 1000  # the latest, whose messages are summed up
_MOST_ROWS = 25
_MOST_NOTES = 8
_MOST_NAMES = 20
_MOST_PILLARS = 30


def counted(number: int, noun: str) -> str:
    """Return `number` and `noun` as a phrase, such as "1 row" or "1,200 rows"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def summary(publication: Publication) -> str:
    """Sum up a run for the terminal.

    Parameters
    ----------
    publication
        The run's tables.

    Returns
    -------
    str
        Paragraphs on the datum, the movements, the open alarms and the adjustments.
    """
    manifest = publication.manifest
    tally = publication.tally
    epochs = publication.rows(
        "epochs", period=publication.period_of_latest(_NOTED_EPOCHS)
    )
    points = publication.rows("points")
    adjusted = [row for row in epochs if row["status"] == "adjusted"]

    paragraphs = [[_heading(manifest, tally)]]
    if manifest.series.epochs > 1:
        unproven = _single_tests(publication, tally.last, points)
        paragraphs.append([*_datum(manifest, points), manifest.noise])
        paragraphs.append(_moved(points) + _not_moved(points) + unproven)
    else:
        paragraphs.append(["Nothing to compare yet: that takes two epochs."])
    if alarms := _open_alarms(publication.rows("alarms")):
        paragraphs.append(alarms)
    paragraphs.append(_adjustments(adjusted, tally.rejected))
    closing = (
        f"Run {manifest.run} is published in {publication.root}. "
        "Read it with `deform table` or `deform report`."
    )
    paragraphs.append([closing])
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def _capped(lines: list[str], most: int, table: str) -> list[str]:
    """Keep the first `most` lines, and say which table has the rest."""
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"  ... and {len(lines) - most} more in the table {table}"]


def _with_verdict(points: list[Row], verdict: str) -> list[Row]:
    return [row for row in points if row["verdict"] == verdict]


def _names(points: list[Row], most: int = _MOST_NAMES) -> str:
    return listing([row["point"] for row in points], most)


def _heading(manifest: Manifest, tally: Tally) -> str:
    heading = f"{manifest.settings['name']}: {counted(tally.adjusted, 'epoch')}"
    if tally.adjusted > 1:
        heading += f", {tally.first} to {tally.last}"
    return heading


def _datum(manifest: Manifest, points: list[Row]) -> list[str]:
    pillars = [row for row in points if row["role"] == "reference"]
    wording = {"stable": "that held", "moved": "that moved", "undecided": "undecided"}
    lines = [f"Datum: {manifest.datum.status}"]
    for verdict, words in wording.items():
        if these := _with_verdict(pillars, verdict):
            lines.append(f"Reference points {words}: {_names(these, _MOST_PILLARS)}")
    return lines


def _moved(points: list[Row]) -> list[str]:
    """List the points that moved, the farthest first."""
    moved = sorted(_with_verdict(points, "moved"), key=lambda row: -row["d_mm"])
    heading = f"Moved: {len(moved)} of {counted(len(points), 'point')}"
    if moved:
        heading += " (mm from the baseline)"
    table = aligned([_movement(row) for row in moved], indent="  ", decimals=2)
    most_lines = _MOST_ROWS + 1  # the header is a line too
    return [heading, *_capped(table.splitlines(), most_lines, "points")]


def _movement(point: Row) -> Row:
    how = point["movement"]
    if not point["confirmed"]:
        how += ", unconfirmed"
    return {
        "point": point["point"],
        "role": point["role"],
        "d_east": point["d_east_mm"],
        "d_north": point["d_north_mm"],
        "d_height": point["d_height_mm"],
        "length": point["d_mm"],
        "since": point["onset_epoch"],
        "how": how,
    }


def _not_moved(points: list[Row]) -> list[str]:
    lines = []
    if stable := _with_verdict(points, "stable"):
        unseen_mm = max(row["mdd_max_mm"] or 0.0 for row in stable)
        lines.append(
            f"Stable: {_names(stable)}. "
            f"A step of up to {unseen_mm:.1f} mm could have gone unseen."
        )
    if undecided := _with_verdict(points, "undecided"):
        first = undecided[0]
        lines.append(
            f"Undecided: {_names(undecided)}. {first['point']}: {first['reason']}"
        )
    return lines


def _single_tests(
    publication: Publication, last: str | None, points: list[Row]
) -> list[str]:
    """Name the points that the `last` epoch's own test finds, but no verdict does."""
    baseline = publication.manifest.baseline
    latest_pairs = publication.last_pairs(
        "displacements",
        ["epoch_a", "epoch_b", "point", "significant"],
    )
    significant = latest_pairs.filter(
        (pc.field("epoch_a") == baseline)
        & (pc.field("epoch_b") == last)
        & pc.field("significant")
    )
    moved = {row["point"] for row in _with_verdict(points, "moved")}
    names = [name for name in significant["point"].to_pylist() if name not in moved]
    if not names:
        return []
    alpha = publication.manifest.settings["tests"]["alpha"]
    return [
        f"Significant at {alpha:.3g} from {baseline} to {last}, "
        f"but not beyond the noise of the whole series: {listing(names, _MOST_NAMES)}"
    ]


def _open_alarms(events: list[Row]) -> list[str]:
    """List the open events, alarms before warnings. Movements are listed elsewhere."""
    shown = [
        row for row in events if row["state"] in OPEN and "moved" not in row["kind"]
    ]
    if not shown:
        return []
    shown.sort(key=lambda row: row["level"] != "alarm")
    lines = [
        f"  {row['level']} ({row['state']}) since {row['epoch']}: {row['message']}"
        for row in shown
    ]
    return ["Open alarms:", *_capped(lines, _MOST_NOTES, "alarms")]


def _adjustments(adjusted: list[Row], rejected: int) -> list[str]:
    """Count the outliers, and give each of the epochs' messages once, newest first."""
    epochs_with: dict[str, list[str]] = {}
    for row in adjusted:
        if row["message"]:
            epochs_with.setdefault(row["message"], []).append(row["epoch"])
    notes = []
    for message, (first, *others) in reversed(epochs_with.items()):
        when = f"{first} and {len(others)} more" if others else first
        notes.append(f"  {when}: {message}")
    return [
        f"Rejected as outliers: {counted(rejected, 'observation')}",
        *_capped(notes, _MOST_NOTES, "epochs"),
    ]
