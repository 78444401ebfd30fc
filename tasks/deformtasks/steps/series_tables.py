"""The state of the series, laid out as the tables `series` and `points`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from deformcore.series.monitor import Monitor
from deformcore.series.point_status import PointStatus
from deformcore.series.verdicts import State
from deformtasks.alarms.events import AlarmBook
from deformtasks.dates import natural
from deformtasks.tables import arrow

from .timeline import Entry


def _in_order(monitor: Monitor, mask: np.ndarray) -> np.ndarray:
    names = monitor.names
    return np.array(
        sorted(np.flatnonzero(mask).tolist(), key=lambda row: natural(names[row])), int
    )


def series_rows(entry: Entry, monitor: Monitor, point_status: PointStatus) -> pa.Table:
    """Return the table `series` for `entry`, the latest epoch that `monitor` took."""
    rows = _in_order(monitor, point_status.present)
    measured = np.where(monitor.track.current[rows], 1.0, np.nan)
    columns = {
        "epoch": entry.epoch,
        "time": entry.time,
        "point": arrow.picked(monitor.names, rows),
        **arrow.by_axis("*", measured * monitor.track.latest[rows]),
        **arrow.by_axis("d_*_mm", 1e3 * measured * point_status.displacement[rows]),
        **arrow.by_axis("sigma_*_mm", 1e3 * measured * point_status.sigma[rows]),
        "verdict": point_status.verdict[rows].tolist(),
    }
    return arrow.from_columns("series", columns, len(rows))


def points_table(
    entries: Sequence[Entry], monitor: Monitor, book: AlarmBook, dated: bool
) -> pa.Table:
    """Return the table `points`, once `monitor` and `book` have taken all `entries`."""
    point_status, track, verdicts, names = (
        PointStatus(monitor),
        monitor.track,
        monitor.verdicts,
        monitor.names,
    )
    rows = _in_order(monitor, track.latest_epoch >= 0)
    size = 1e3 * point_status.size
    rate, rate_sigma = (
        1e3 * part * (1.0 if dated else np.nan) for part in point_status.velocity
    )
    levels = book.levels()

    def reason(row: int) -> str:
        if point_status.moved[row]:
            onset = entries[point_status.onset[row]].epoch
            speed = (
                f", at {np.sqrt(np.nansum(rate[row] ** 2)):.1f} mm a year"
                if dated
                else ""
            )
            how = (
                f"Creeping since {onset}{speed}"
                if verdicts.creeping[row]
                else f"Stepped in {onset}"
            )
            if point_status.changed[row] >= 0:
                how = f"Moved in {onset}, and changed its course in {entries[point_status.changed[row]].epoch}"
            state = (
                ""
                if verdicts.state[row] == State.CONFIRMED
                else " Unconfirmed until another epoch agrees."
            )
            return f"{how}; now {size[row]:.1f} mm from its baseline.{state}"
        if point_status.waiting[row]:
            return f"Not tested: its last epoch has no date or no conditions. It is at {size[row]:.1f} mm."
        if point_status.contested[row]:
            return "Whether it moved depends on which reference points are trusted, and the data cannot say."
        if point_status.doubted[row]:
            return (
                f"Only its first epoch disagrees, by {size[row]:.1f} mm: either that survey was faulty, or the point "
                "moved right after it. Set baseline, or series.trust_baseline."
            )
        if not point_status.tested[row]:
            fixed = track.second_epoch[row] >= 0 and not monitor.trends.count[row]
            return (
                "Not tested: the datum holds it fixed."
                if fixed
                else "Not tested yet: too few epochs."
            )
        if point_status.dropped[row]:
            return f"Left out of the datum, at {size[row]:.1f} mm from its baseline, but not proven to have moved."
        return f"No movement found; a step of up to {1e3 * point_status.mdd[row]:.1f} mm could have gone unseen."

    def if_moved(values: Sequence) -> list:
        return [
            value if point_status.moved[row] else None
            for row, value in zip(rows, values)
        ]

    columns = {
        "point": arrow.picked(names, rows),
        "role": np.where(track.reference[rows], "reference", "object").tolist(),
        "verdict": point_status.verdict[rows].tolist(),
        "reason": [reason(row) for row in rows],
        "movement": if_moved(
            np.where(verdicts.creeping[rows], "creep", "step").tolist()
        ),
        "confirmed": if_moved((verdicts.state[rows] == State.CONFIRMED).tolist()),
        "onset_epoch": if_moved(
            [entries[number].epoch for number in point_status.onset[rows]]
        ),
        "last_epoch": [entries[number].epoch for number in track.latest_epoch[rows]],
        **arrow.by_axis("d_*_mm", 1e3 * point_status.displacement[rows]),
        "d_mm": size[rows],
        **arrow.by_axis("sigma_*_mm", 1e3 * point_status.sigma[rows]),
        **arrow.by_axis("velocity_*_mm_per_year", rate[rows]),
        **arrow.by_axis("velocity_sigma_*_mm_per_year", rate_sigma[rows]),
        "mdd_max_mm": 1e3 * point_status.mdd[rows],
        "level": [levels.get(names[row], "ok") for row in rows],
    }
    return arrow.from_columns("points", columns, len(rows))
