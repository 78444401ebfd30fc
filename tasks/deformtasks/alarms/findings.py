"""The findings of a publication, which make up the site's state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from deformcore.network import listing
from deformtasks.site.limits import LIMIT_LEVELS
from deformtasks.store.manifest import Manifest
from deformtasks.store.records import Finding, Row
from deformtasks.text import counted

from .events import OPEN
from .sensors.present import SensorsNow

_MOST_NAMES = 20
_MOST_DATES = 4


def findings_of(
    manifest: Manifest,
    points: list[Row],
    alarms: list[Row],
    unwatched: Sequence[str],
    sensors: SensorsNow | None = None,
) -> list[Finding]:
    """List what was not measured, read or tested, and then what was found.

    `unwatched` has a sentence for each limit that cannot be checked.
    """
    opened = [row for row in alarms if row["state"] in OPEN]
    active = [row for row in points if row["current"] is not None]
    gaps = [
        *_not_measured(manifest, active, opened),
        *_not_read(manifest, opened),
    ]
    has_sensors_alone = sensors and sensors.rows and not manifest.epochs
    gaps += [] if has_sensors_alone else _not_tested(manifest, active, opened)
    gaps += sensors.gaps() if sensors else []
    if unwatched:
        gaps.append(_idle_limits(unwatched))
    found = [*_limits(opened), *_accelerations(active), *_movements(active)]
    if manifest.series.epochs > 1 and not any(f.kind == "moved" for f in found):
        found.append(_stable(active))
    return [*gaps, *found, *(sensors.found() if sensors else ())]


def not_compared(sentences: Sequence[str], is_latest: bool) -> Finding:
    """Make the finding for files that have no compared point.

    The state is incomplete only if the latest file is one of them.
    """
    return Finding(
        level="incomplete" if is_latest else "ok",
        kind="not_compared",
        count=len(sentences),
        brief="the latest file has no compared point" if is_latest else "",
        text=" ".join(sentences),
    )


def unfinished_lines(files: Sequence[str]) -> Finding:
    """Make the finding for files of sensors whose last line has not been read."""
    return Finding(
        level="incomplete",
        kind="unfinished_lines",
        count=len(files),
        brief=f"the last line of {counted(len(files), 'file')} not read",
        text=f"The last line of {listing(files)} may be unfinished. If it is whole, "
        "add a line end.",
    )


def extrapolated(conditions: Sequence[str]) -> Finding:
    """Make the finding for latest readings under conditions that were never seen."""
    return Finding(
        level="ok",
        kind="outside",
        count=len(conditions),
        brief="",
        text=f"Outside the conditions that the calibration has seen: "
        f"{listing(conditions)}. "
        "What is expected of the latest readings is extrapolated.",
    )


def _names(rows: Sequence[Row]) -> str:
    return listing(list(dict.fromkeys(row["point"] for row in rows)), _MOST_NAMES)


def _not_measured(
    manifest: Manifest, points: list[Row], opened: list[Row]
) -> Iterator[Finding]:
    missing = [row for row in points if not row["current"]]
    if not missing:
        return
    by_epoch: dict[str, list[Row]] = defaultdict(list)
    for row in missing:
        by_epoch[row["last_epoch"]].append(row)
    parts = [f"Not measured since {e}: {_names(rows)}." for e, rows in by_epoch.items()]
    if len(parts) > _MOST_DATES:
        parts = [f"Not measured in the latest epoch: {_names(missing)}."]
    names = {row["point"] for row in missing}
    entries = manifest.settings.get("derived", [])
    if hit := [entry["name"] for entry in entries if names & set(entry["points"])]:
        parts.append(f"These lack a point: {listing(hit, _MOST_NAMES)}.")
    # An automatic station misses a few sights in most cycles. That is reported, but the
    # level stays "ok".
    is_lost = any(r["kind"] == "not_observed" and r["point"] in names for r in opened)
    is_usual = manifest.is_of_a_log and not is_lost and 5 * len(missing) <= len(points)
    yield Finding(
        level="ok" if is_usual else "incomplete",
        kind="not_measured",
        count=len(missing),
        brief=f"{len(missing)} of {counted(len(points), 'point')} not measured",
        text=" ".join(parts),
    )


def _not_read(manifest: Manifest, opened: list[Row]) -> Iterator[Finding]:
    refused = [entry for entry in manifest.set_aside if entry.file]
    if files := list(dict.fromkeys(entry.file or "" for entry in refused)):
        yield Finding(
            level="incomplete",
            kind="refused_files",
            count=len(files),
            brief=f"{counted(len(files), 'file')} refused",
            text=f"Refused, in whole or in part: {listing(files, _MOST_NAMES)}.",
        )
    if failed := [entry.message for entry in manifest.set_aside if not entry.file]:
        is_latest = any(row["kind"] == "failed_epoch" for row in opened)
        is_past = manifest.is_of_a_log and not is_latest
        which = "The last of them: " if len(failed) > 1 else "The "
        yield Finding(
            level="ok" if is_past else "incomplete",
            kind="failed_epochs",
            count=len(failed),
            brief=f"{counted(len(failed), 'epoch')} failed",
            text=f"{which}{failed[-1].rstrip('.')}.",
        )


def _not_tested(
    manifest: Manifest, points: list[Row], opened: list[Row]
) -> Iterator[Finding]:
    if manifest.series.epochs < 2:
        yield Finding(
            level="incomplete",
            kind="too_few_epochs",
            count=manifest.series.epochs,
            brief="no verdict yet",
            text="Nothing to compare yet: that takes two epochs.",
        )
        return
    if doubts := [row["message"] for row in opened if row["kind"] == "datum"]:
        yield Finding(
            level="warning",
            kind="datum",
            count=len(doubts),
            brief="datum in doubt",
            text=" ".join(doubts),
        )
    undecided = [r for r in points if r["verdict"] == "undecided" and r["current"]]
    if undecided:
        # Fixed reference points are never tested, and the user chose that.
        is_fixed = manifest.settings["adjustment"]["datum"] == "fixed"
        are_held = is_fixed and all(row["role"] == "reference" for row in undecided)
        first = undecided[0]
        yield Finding(
            level="ok" if are_held else "incomplete",
            kind="undecided",
            count=len(undecided),
            brief=f"{counted(len(undecided), 'point')} undecided",
            text=f"Undecided: {_names(undecided)}. {first['point']}: {first['reason']}",
        )


def _idle_limits(unwatched: Sequence[str]) -> Finding:
    return Finding(
        level="incomplete",
        kind="idle_limits",
        count=len(unwatched),
        brief="a limit cannot be checked",
        text=" ".join(unwatched),
    )


def _limits(opened: list[Row]) -> Iterator[Finding]:
    passed = [row for row in opened if row["kind"] == "limit"]
    said: set[str] = set()  # each point is named at its highest level alone
    for level in reversed(LIMIT_LEVELS):
        rows = [r for r in passed if r["level"] == level and r["point"] not in said]
        names = {row["point"] for row in rows}
        said |= names
        words = f"{'an' if level == 'alarm' else 'a'} {level} limit"
        if rows:
            yield Finding(
                level="alarm" if level == "alarm" else "warning",
                kind=f"{level}_limits",
                count=len(names),
                brief=f"{len(names)} past {words}",
                text=f"Past {words}: {_names(rows)}.",
            )


def _accelerations(points: list[Row]) -> Iterator[Finding]:
    faster = [row for row in points if row["accelerating"]]
    if not faster:
        return
    text = f"Accelerating: {_names(faster)}."
    if failing := [row for row in faster if row["failure_time"]]:
        first = min(failing, key=lambda row: row["failure_time_earliest"])
        likeliest, earliest, latest = (
            f"{first['failure_time' + end]:%Y-%m-%d %H:%M}"
            for end in ("", "_earliest", "_latest")
        )
        text += (
            f" By extrapolation, {first['point']} would fail at {likeliest} UTC "
            f"(95%: {earliest} to {latest})."
        )
    yield Finding(
        level="warning",
        kind="accelerating",
        count=len(faster),
        brief=f"{len(faster)} accelerating",
        text=text,
    )


def _movements(points: list[Row]) -> Iterator[Finding]:
    moved = [row for row in points if row["verdict"] == "moved"]
    if not moved:
        return
    moved.sort(key=lambda row: -row["d_mm"])
    text = f"Points that moved: {_names(moved)}."
    if fresh := [row for row in moved if not row["confirmed"]]:
        text += f" Not yet confirmed by a later epoch: {_names(fresh)}."
    yield Finding(
        level="warning",
        kind="moved",
        count=len(moved),
        brief=f"{len(moved)} of {counted(len(points), 'point')} moved",
        text=text,
    )


def _stable(points: list[Row]) -> Finding:
    stable = sum(row["verdict"] == "stable" and row["current"] for row in points)
    brief = f"{stable} of {counted(len(points), 'point')} stable" if stable else ""
    return Finding(
        level="ok" if stable else "incomplete",
        kind="stable",
        count=stable,
        brief=brief,
        text="",
    )
