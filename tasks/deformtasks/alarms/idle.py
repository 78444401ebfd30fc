"""Report limits and entries that have no effect, so that no user relies on them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from deformcore.network import Array, listing
from deformtasks.site.config import Config, Limit
from deformtasks.site.limits import OF_BEHAVIOUR

from .crossings import least_rate
from .events import amount
from .levels import described
from .limits import Moment, axes_of, pair_of, selected, subjects_of, values_of

_NEEDS = {
    "distance": "both points measured in plan",
    "difference": "both points' heights, and for a slope their places in plan",
    "lean": "both points measured in plan, at different heights",
    "tilt": "the points' heights, and places in plan that are not in one line",
    "profile": "the points' heights, and their places in plan",
    "block": "the points measured along that axis, and for rigid_p four or more",
    "strain": "the points measured in plan, and not in one line",
    "track": "the points' heights, and for twist their places over base_m or more",
}
_DULL = 1.2  # warn if noise raises a rate limit's threshold by more than this factor


class Measured(NamedTuple):
    """What a site's epochs have measured.

    Attributes
    ----------
    names
        The points of the series.
    measured
        For each, whether its east, north and height are measured: (points, 3).
    derived
        The (entry name, quantity) pairs that can be computed.
    dated
        Whether every epoch has a time. Rates need that.
    retired
        The retired points.
    time
        The time of the latest epoch, if it has one.
    with_axis
        The points that have an axis in the points file.
    """

    names: tuple[str, ...]
    measured: Array
    derived: Collection[tuple[str, str]]
    dated: bool
    retired: Collection[str]
    time: dt.datetime | None
    with_axis: Collection[str]


def idle_limits(config: Config, known: Measured) -> list[str]:
    """Return a sentence for each part of a limit in force that cannot be checked."""
    return [
        f"Limit {number} cannot be checked for {problem}."
        for number, limit in config.limits_on_points.items()
        if not known.dated or limit.is_in_force(known.time, config.input.timezone)
        for problem in _problems(limit, known) or _retired_in(limit, config, known)
    ]


def _of_other_stages(config: Config, known: Measured) -> list[str]:
    """Report later limits that lack their points, and points whose limits have ended.

    Neither need be a fault: marks are set for a stage, and works come to an end.
    """
    notes: list[str] = []
    watched: set[str] = set()
    formerly: dict[str, None] = {}
    when = known.time, config.input.timezone
    for number, limit in config.limits_on_points.items() if known.dated else ():
        subjects = subjects_of(limit, known.names)
        if limit.is_in_force(*when):
            watched.update(subjects)
        elif limit.has_ended(*when):
            formerly |= dict.fromkeys(subjects)
        else:
            notes += [
                f"Limit {number}, from {limit.since}, could not yet be checked for "
                f"{problem}."
                for problem in _problems(limit, known)
            ]
    if left := [name for name in formerly if name not in {*watched, *known.retired}]:
        notes.append(f"No limit is in force any longer for {listing(left)}.")
    return notes


def _retired_in(limit: Limit, config: Config, known: Measured) -> list[str]:
    """Report a limit on a group of points if one of them is retired."""
    points = limit.points if limit.quantity == "difference" else []
    if limit.derived:
        points = next(e.points for e in config.derived if e.name == limit.derived)
    lost = listing([name for name in points if name in known.retired])
    subject = limit.derived or listing(points)
    return [f"{subject}, which has the retired {lost} among its points"] if lost else []


def _problems(limit: Limit, known: Measured) -> list[str]:
    subjects = [limit.derived] if limit.derived else limit.points
    if limit.quantity in ("rate", "velocity") and not known.dated:
        return [f"{listing(subjects)}: a {limit.quantity} needs a time for each epoch"]
    if (limit.since or limit.until) and not known.dated:
        return [f"{listing(subjects)}: from and until need a time for each epoch"]
    if limit.derived:
        if (limit.derived, limit.measure) in known.derived:
            return []
        return [f"{limit.derived}: no epoch gives its {limit.measure}"]
    has_measure = known.measured[:, axes_of(limit.measure)]
    problems = []
    for pattern in subjects:
        rows = selected(known.names, (pattern,))
        if not has_measure[rows].any():
            problems.append(f"{pattern}: no such point has a {limit.measure}")
    if limit.needs_axes:
        watched = subjects_of(limit, known.names)
        if lacking := [name for name in watched if name not in known.with_axis]:
            problems.append(f"{listing(lacking)}: the points file gives no axis_deg")
    is_pair = limit.quantity == "difference"
    if is_pair and not problems and not pair_of(limit, known.names):
        problems.append(f"{listing(subjects)}: a difference needs two points by name")
    return problems


def idle_entries(config: Config, known: Measured) -> list[str]:
    """Report the entries of the config that cannot be applied, or no longer apply."""
    notes = _of_other_stages(config, known)
    watched = {(limit.derived, limit.measure) for limit in config.limits}
    for entry in config.derived:
        strangers = [name for name in entry.points if name not in known.names]
        gives_any = any(name == entry.name for name, _ in known.derived)
        lacking = [n for n, _ in watched.difference(known.derived) if n == entry.name]
        if strangers:
            notes.append(
                f"[[derived]] {entry.name} names {listing(strangers)}, which no epoch "
                "has as a reference or an object point."
            )
        elif lost := [name for name in entry.points if name in known.retired]:
            notes.append(f"[[derived]] {entry.name} names the retired {listing(lost)}.")
        elif lacking or not gives_any:
            notes.append(
                f"[[derived]] {entry.name} cannot be computed. It needs one epoch with "
                f"{_NEEDS[entry.kind]}. The points file can give what is not measured."
            )
    for table, entries in (("offsets", config.offsets), ("retired", config.retired)):
        notes += [
            f"[[{table}]] names {entry.point}, which is not compared."
            for entry in entries
            if entry.point not in known.names
        ]
    return notes


def unfitted(config: Config, moment: Moment) -> list[str]:
    """Return a sentence for each limit that lacks its part of the behaviour."""
    notes, present = [], moment.result.present
    for number, limit in config.limits_on_points.items():
        applies = limit.is_in_force(moment.time, config.input.timezone)
        if applies and limit.quantity in OF_BEHAVIOUR:
            rows = selected(moment.names, tuple(limit.points))
            measured = values_of(limit, moment)
            values = measured.value if measured else np.full(len(rows), np.nan)
            lacking = np.array(rows, int)[np.isnan(values) & present[rows]]
            notes += not_fitted(number, limit, [moment.names[row] for row in lacking])
    return notes


def not_fitted(number: int, limit: Limit, names: list[str]) -> list[str]:
    """Say that a limit lacks its part of the behaviour, if there are any `names`."""
    if not names:
        return []
    return [
        f"Limit {number} cannot be checked for {listing(names)}: the "
        f"{described(limit)} is not determined. That takes conditions for the zero "
        "and for the latest reading, and enough earlier readings under similar ones, "
        "before any series.calibrate_until."
    ]


def dull_limits(config: Config, moment: Moment) -> list[str]:
    """Report the rate limits that are too small for the present noise."""
    notes = []
    for number, limit in config.limits_on_points.items():
        is_rate = limit.quantity == "rate"
        applies = is_rate and limit.is_in_force(moment.time, config.input.timezone)
        measured = values_of(limit, moment) if applies else None
        if measured is None:
            continue
        least = dict(zip(measured.subjects, least_rate(limit, measured).tolist()))
        notes += too_dull(number, limit, least, measured.unit)
    return notes


def too_dull(
    number: int, limit: Limit, least: Mapping[str, float], unit: str
) -> list[str]:
    """Say if a limit is within some subjects' noise. `least` has what would fire it."""
    bound = _DULL * min(limit.bounds.values())
    dull = {name: rate for name, rate in least.items() if rate > bound}
    if not dull:
        return []
    return [
        f"Limit {number} is within the noise of {listing(list(dull))}: a rate of up to "
        f"{amount(max(dull.values()), unit)} would not fire it. More epochs or a "
        "longer window would help."
    ]
