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
    """Lay out one epoch's rows of the table `series`.

    Parameters
    ----------
    entry
        The latest epoch that `monitor` took.
    monitor
        The series.
    point_status
        The status of its points after that epoch.

    Returns
    -------
    pyarrow.Table
        A row for each point of the epoch, in the natural order of their names.
    """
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
    """Lay out the table `points`.

    Parameters
    ----------
    entries
        The epochs of the series, oldest first.
    monitor, book
        The series and its alarms, once they have taken all `entries`.
    dated
        Whether every epoch has a time, without which there is no velocity.

    Returns
    -------
    pyarrow.Table
        A row for each point that was ever observed, with its verdict and the reason.
    """
    point_status = PointStatus(monitor)
    track = monitor.track
    verdicts = monitor.verdicts
    names = monitor.names
    rows = _in_order(monitor, track.latest_epoch >= 0)
    size = 1e3 * point_status.size
    rate, rate_sigma = (1e3 * part for part in point_status.velocity)
    if not dated:
        rate = np.full_like(rate, np.nan)
        rate_sigma = np.full_like(rate_sigma, np.nan)
    levels = book.levels()

    def how_it_moved(row: int) -> str:
        onset = entries[point_status.onset[row]].epoch
        if point_status.changed[row] >= 0:
            change = entries[point_status.changed[row]].epoch
            return f"Moved in {onset}, and changed its course in {change}"
        if not verdicts.creeping[row]:
            return f"Stepped in {onset}"
        if not dated:
            return f"Creeping since {onset}"
        speed = np.sqrt(np.nansum(rate[row] ** 2))
        return f"Creeping since {onset}, at {speed:.1f} mm a year"

    def reason(row: int) -> str:
        if point_status.moved[row]:
            text = f"{how_it_moved(row)}; now {size[row]:.1f} mm from its baseline."
            if verdicts.state[row] != State.CONFIRMED:
                text += " Unconfirmed until another epoch agrees."
            return text
        if point_status.waiting[row]:
            return (
                "Not tested: its last epoch has no date or no conditions. "
                f"It is at {size[row]:.1f} mm."
            )
        if point_status.contested[row]:
            return (
                "Whether it moved depends on which reference points are trusted, "
                "and the data cannot say."
            )
        if point_status.doubted[row]:
            return (
                f"Only its first epoch disagrees, by {size[row]:.1f} mm: "
                "either that survey was faulty, or the point moved right after it. "
                "Set baseline, or series.trust_baseline."
            )
        if not point_status.tested[row]:
            if track.second_epoch[row] >= 0 and not monitor.trends.count[row]:
                return "Not tested: the datum holds it fixed."
            return "Not tested yet: too few epochs."
        if point_status.dropped[row]:
            return (
                f"Left out of the datum, at {size[row]:.1f} mm from its baseline, "
                "but not proven to have moved."
            )
        return (
            f"No movement found; a step of up to {1e3 * point_status.mdd[row]:.1f} mm "
            "could have gone unseen."
        )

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
