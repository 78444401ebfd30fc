"""What a surveyor wants to know at the end of a run."""

from __future__ import annotations

import math
import re

import pyarrow.compute as pc

from deformcore.network import listing
from deformtasks.alarms.events import OPEN, SHORT_ID
from deformtasks.alarms.state import site_state
from deformtasks.store.manifest import Manifest, Tally
from deformtasks.store.records import Row
from deformtasks.tables.export import aligned
from deformtasks.tables.publication import Publication
from deformtasks.text import counted
from deformtasks.units import AXES

_NOTED_EPOCHS = 1000  # the latest, whose messages are summed up
_MOST_ROWS = 25
_MOST_ALARMS = 15
_MOST_NOTES = 5
_MOST_NAMES = 20
_MOST_PILLARS = 30


def summary(publication: Publication) -> str:
    """Summarize a run for the terminal."""
    manifest = publication.manifest
    tally = publication.tally
    epochs = publication.rows(
        "epochs", period=publication.period_of_latest(_NOTED_EPOCHS)
    )
    points = publication.rows("points")
    sensors = publication.rows("sensors")
    adjusted = [row for row in epochs if row["status"] == "adjusted"]

    paragraphs = [
        [_heading(manifest, tally, len(sensors))],
        site_state(publication.root, manifest).lines(),
        _open_alarms(publication.rows("alarms")),
    ]
    if manifest.series.epochs > 1:
        paragraphs.append([*datum_lines(manifest, points), manifest.noise])
        paragraphs.append(_moved(points) + _not_moved(points))
        paragraphs.append(_forecasts(points))
        paragraphs.append(_derived(publication, tally.last))
    paragraphs.append(_sensors(sensors))
    if tally.epochs or not sensors:
        paragraphs.append(_adjustments(adjusted, tally.rejected))
    closing = (
        f"Run {manifest.run} is published in {publication.root}. "
        "Read it with `deform table` or `deform report`."
    )
    paragraphs.append([closing])
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _capped(lines: list[str], most: int, table: str) -> list[str]:
    """Keep the first `most` lines, and say which table has the rest."""
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"  ... and {len(lines) - most} more in the table {table}"]


def _table(rows: list[Row], name: str, decimals: int) -> list[str]:
    """Lay out the first rows, and say that the table `name` has the rest."""
    lines = aligned(rows, indent="  ", decimals=decimals).splitlines()
    return _capped(lines, _MOST_ROWS + 1, name)  # the header is a line too


def _with_verdict(points: list[Row], verdict: str) -> list[Row]:
    return [row for row in points if row["verdict"] == verdict]


def _names(points: list[Row], most: int = _MOST_NAMES) -> str:
    return listing([row["point"] for row in points], most)


def _heading(manifest: Manifest, tally: Tally, sensors: int) -> str:
    surveys = counted(tally.adjusted, "epoch")
    if tally.adjusted > 1:
        surveys += f", {tally.first} to {tally.last}"
    parts = [surveys] if tally.adjusted or not sensors else []
    parts += [counted(sensors, "sensor")] if sensors else []
    return f"{manifest.settings['name']}: {'; '.join(parts)}"


def _sensors(sensors: list[Row]) -> list[str]:
    """List the sensors, with those that need a look first."""
    columns = ("sensor", "verdict", "level", "change", "irreversible", "unit")
    sensors.sort(key=lambda row: (row["level"] == "ok", row["verdict"] == "stable"))
    rows = [
        {name: row[name] for name in columns}
        | {"last read": row["last_time"] and f"{row['last_time']:%Y-%m-%d %H:%M} UTC"}
        for row in sensors
    ]
    if not rows:
        return []
    return ["Sensors:", *_table(rows, "sensors", decimals=2)]


def datum_lines(manifest: Manifest, points: list[Row]) -> list[str]:
    """Give the datum's status, and list the reference points by verdict."""
    pillars = [
        r for r in points if r["role"] == "reference" and r["current"] is not None
    ]
    wording = {"stable": "that held", "moved": "that moved", "undecided": "undecided"}
    lines = [f"Datum: {manifest.datum.status}"]
    for verdict, words in wording.items():
        if these := _with_verdict(pillars, verdict):
            lines.append(f"Reference points {words}: {_names(these, _MOST_PILLARS)}")
    return lines


def _moved(points: list[Row]) -> list[str]:
    """List the points that moved, the farthest first."""
    points = [row for row in points if row["current"] is not None]
    moved = sorted(_with_verdict(points, "moved"), key=cumulative_mm, reverse=True)
    if not moved:
        return []
    heading = f"Moved: {len(moved)} of {counted(len(points), 'point')}"
    zero = "zero" if any(map(is_rezeroed, moved)) else "first"
    heading += f" (mm from each one's {zero} epoch)"
    return [heading, *_table([_movement(row) for row in moved], "points", decimals=2)]


def cumulative_mm(point: Row) -> float:
    """Return the length of a point's displacement since its first epoch."""
    return math.hypot(*(point[f"cumulative_{axis}_mm"] or 0.0 for axis in AXES))


def irreversible_mm(point: Row) -> float | None:
    """Return the length of a point's irreversible part, if that is known."""
    parts = [point[f"irreversible_{axis}_mm"] for axis in AXES]
    known = [part for part in parts if part is not None]
    return math.hypot(*known) if known else None


def is_rezeroed(point: Row) -> bool:
    """Return whether a point's displacement counts from a re-zeroing."""
    return any(point[f"cumulative_{a}_mm"] != point[f"d_{a}_mm"] for a in AXES)


def _movement(point: Row) -> Row:
    how = point["movement"]
    if not point["confirmed"]:
        how += ", unconfirmed"
    if point["accelerating"]:
        how += ", accelerating"
    if point["final_mm"] is not None:
        how += f", to rest at {point['final_mm']:.1f}"
    if is_rezeroed(point):
        how += (
            f", re-zeroed in {point['zero_epoch']}, {cumulative_mm(point):.1f} in all"
        )
    if not point["current"]:
        how += f", as of {point['last_epoch']}"
    return {
        "point": point["point"],
        "role": point["role"],
        "d_east": point["d_east_mm"],
        "d_north": point["d_north_mm"],
        "d_height": point["d_height_mm"],
        "length": point["d_mm"],
        "irreversible": irreversible_mm(point),
        "since": point["onset_epoch"],
        "how": how,
    }


def _not_moved(points: list[Row]) -> list[str]:
    lines = []
    if stable := _with_verdict(points, "stable"):
        lines.append(f"Stable: {_names(stable)}. {unseen_steps(stable)}")
    if retired := [row for row in points if row["current"] is None]:
        lines.append(f"Retired: {_names(retired)}.")
    return lines


def unseen_steps(stable: list[Row]) -> str:
    """Say how large a step could have gone undetected at the stable points."""
    least, most = (
        pick(stable, key=lambda row: row["mdd_max_mm"] or 0.0) for pick in (min, max)
    )
    low, high = (f"{row['mdd_max_mm'] or 0.0:.1f} mm" for row in (least, most))
    if low == high:
        return f"A step of up to {high} could have gone unseen."
    return (
        f"The step that could have gone unseen ranges from {low} at {least['point']} "
        f"to {high} at {most['point']}."
    )


def _forecasts(points: list[Row]) -> list[str]:
    """List the limits that points are heading for, the soonest first."""
    heading = [row for row in points if row["limit_time"]]
    lines = []
    for row in sorted(heading, key=lambda row: row["limit_time"]):
        likeliest, earliest, latest = (
            f"{time:%Y-%m-%d}" if time else "never"
            for time in (row[f"limit_time{e}"] for e in ("", "_earliest", "_latest"))
        )
        lines.append(
            f"  {row['point']} reaches its {row['next_limit']} about {likeliest} "
            f"(95%: {earliest} to {latest})."
        )
    if not lines:
        return []
    return ["If they keep to their courses:", *_capped(lines, _MOST_NOTES, "points")]


def _derived(publication: Publication, last: str | None) -> list[str]:
    columns = ["epoch", "name", "quantity", "value", "sigma", "unit"]
    recent = publication.table("derived", columns, publication.period_of_latest(50))
    latest = recent.filter(pc.field("epoch") == last).drop_columns("epoch")
    # The column `value` of other tables holds readings, which get five decimals.
    rows = latest.rename_columns({"value": "latest"}).to_pylist()
    if not rows:
        return []
    return [f"Derived, in {last}:", *_table(rows, "derived", decimals=3)]


def _open_alarms(events: list[Row]) -> list[str]:
    """List the open events: alarms, then accelerations and limits, then the rest."""
    shown = [row for row in events if row["state"] in OPEN]
    if not shown:
        return []
    shown.sort(
        key=lambda row: (
            row["level"] != "alarm",
            row["kind"] != "accelerating",
            row["kind"] != "limit",
            row["level"] == "notice",
        )
    )
    lines = []
    for row in shown:
        state = row["state"]
        if row["acknowledged_by"]:
            state += f", seen by {row['acknowledged_by']}"
        lines.append(
            f"  {row['id'][:SHORT_ID]} {row['level']} ({state}) since {row['epoch']}: "
            f"{row['message']}"
        )
    return ["Open alarms:", *_capped(lines, _MOST_ALARMS, "alarms")]


def _adjustments(adjusted: list[Row], rejected: int) -> list[str]:
    """Count the outliers, and give each kind of note once, newest first."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for row in reversed(adjusted):
        for note in re.split(r"(?<=\.) (?=[A-Z][a-z]+[ :,])", row["message"] or ""):
            if note:
                sort = re.sub(r"\d+\.$", "", note)  # ignore a count at the end
                alike.setdefault(sort, []).append((row["epoch"], note))
    notes = []
    for (epoch, note), *earlier in alike.values():
        when = f"{epoch} and earlier epochs" if earlier else epoch
        notes.append(f"  {when}: {note}")
    return [
        f"Rejected as outliers: {counted(rejected, 'observation')}",
        *_capped(notes, _MOST_NOTES, "epochs"),
    ]
