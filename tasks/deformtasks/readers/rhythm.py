"""Decide whether a file is one survey, or a log of many cycles.

One survey also reads a target several times, in faces and sets, so a repeated reading
alone does not show a log.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from deformcore.network import POSITIONS, VECTORS, Array, Kind
from deformtasks.site.config import InputSettings
from deformtasks.store.records import Repeats
from deformtasks.units import DAY, HOUR, MINUTE

from .hashing import hashed
from .survey import Survey

_WORKING_DAY = 16 * HOUR
_LONGEST_SURVEY = 6 * DAY
# A pause of this length, in seconds, ends a visit to a station.
_REST = 20 * MINUTE
_MOST_SETS = 4  # in one survey, if only clear pauses and no labels mark them
_MOST_UNTIMED_ROUNDS = 2
_MOST_READINGS = 24  # of one quantity: 12 sets in two faces


def is_timed(survey: Survey) -> bool:
    """Return whether every row has a time, and none has an epoch label."""
    table = survey.observations
    return bool(table["time"].notna().all() and (table["epoch"] == "").all())


def logged_spacing(survey: Survey, settings: InputSettings) -> float | None:
    """Return the seconds between a log's cycles, or None.

    Without `input.cycle`, the spacing is estimated only if the rows are out of time
    order, and only if there are clearly several cycles a day.
    """
    if not is_timed(survey):
        return None
    if settings.cycle is not None:
        return settings.cycle_seconds
    is_in_order = survey.observations["time"].is_monotonic_increasing
    return None if is_in_order else plain_spacing(survey)


def plain_spacing(survey: Survey) -> float | None:
    """Return the seconds between cycles, if there are clearly several a day."""
    repeats = find_repeats(survey) if survey.has_clock else None
    return repeats.spacing if repeats and (repeats.spacing or DAY) < DAY else None


def untimed_repeats(survey: Survey) -> Repeats | None:
    """Describe the repeats in a file with no times, if it has as many as a log."""
    table = survey.observations
    past_the_nadir = (table["kind"] == Kind.ZENITH) & (table["value"] > np.pi)
    face = table["second_face"] | table["line"].isin(table["line"][past_the_nadir])
    own_sets = [] if survey.from_instrument else ["set"]
    quantity = hashed(table, "kind", "from", "to", "back", "epoch", *own_sets)
    readings = table.groupby([quantity, face])
    if readings.size().median() <= _MOST_UNTIMED_ROUNDS:
        return None
    return Repeats(
        line=int(table["line"][readings.cumcount() > 0].iloc[0]), is_log=True
    )


def find_repeats(survey: Survey) -> Repeats | None:
    """Describe how a file with times repeats its readings.

    Returns None if it is clearly one survey.
    """
    table = survey.observations.sort_values("time", kind="stable")
    if table["time"].iloc[0] == table["time"].iloc[-1]:
        return None
    quantity = hashed(table, "kind", "from", "to", "back")
    times = table["time"].groupby(quantity)
    spans = times.max() - times.min()
    visit = _visits(table)
    visits = visit.groupby(quantity).nunique().median()

    starts = _plain_starts(table["time"].to_numpy(), quantity)
    rounds = _rounds(table, quantity, starts)

    is_log = (
        spans.median() > _WORKING_DAY
        or spans.max() > _LONGEST_SURVEY
        or times.nunique().median() > _MOST_READINGS
        or rounds > _MOST_SETS
        or _has_visits(table, quantity, visit)
    )
    if not is_log and visits < 2 and rounds < 3:
        return None
    again = table["time"] - times.transform("min")
    return Repeats(
        line=int(table["line"][again >= min(_REST, spans.max() / 2)].iloc[0]),
        is_log=is_log,
        spacing=float(np.diff(starts).min()) if is_log and len(starts) else None,
        is_brief=len(starts) == 2
        and spans.max() <= _LONGEST_SURVEY
        and not table["kind"].isin(POSITIONS).all(),
    )


def _rounds(table: pd.DataFrame, quantity: Array, starts: Array) -> int:
    """The median number of bursts in which a quantity is read under one set label."""
    burst = pd.Series(np.searchsorted(starts, table["time"], "right"))
    return int(burst.groupby([quantity, hashed(table, "set")]).nunique().median())


def _visits(table: pd.DataFrame) -> pd.Series:
    """Number the visits to each station. A long pause starts a new visit."""
    station = table["from"]
    rested = table["time"].groupby(station).diff() >= _REST
    return rested.groupby(station).cumsum()


def _has_visits(table: pd.DataFrame, quantity: Array, visit: pd.Series) -> bool:
    """Whether the points are revisited more often than a crew would in one survey."""
    kind = table["kind"].to_numpy()
    if np.isin(kind, VECTORS).all():
        return False  # a GNSS campaign has several sessions
    if np.isin(kind, POSITIONS).all():
        # Several shots of a point in a row are one occupation.
        arrivals = table[table["to"] != table["to"].shift()]
        rounds = arrivals["time"].groupby(arrivals["to"]).nunique().median()
        # If points share their times, they are computed solutions, not occupations.
        are_solutions = table["to"].groupby(table["time"]).nunique().median() > 1
        return rounds >= (2 if are_solutions else 3)
    return visit.groupby([quantity, hashed(table, "set")]).nunique().median() >= 3


def _plain_starts(times: Array, quantity: Array) -> Array:
    """Split the readings into bursts, and return their start times, if any.

    The finest split is taken in which every pause is over twice as long as any burst,
    and a typical burst reads more than half of the quantities.
    """
    gaps = np.diff(times)
    sizes = np.unique(np.append(gaps, 0.0))
    half = len(np.unique(quantity)) / 2
    for longest_inside in sizes[:-1][sizes[1:] > 2 * sizes[:-1]]:
        is_pause = gaps > longest_inside
        starts = times[np.append(True, is_pause)]
        ends = times[np.append(is_pause, True)]
        if gaps[is_pause].min() <= 2 * (ends - starts).max():
            continue
        burst = np.append(0, is_pause.cumsum())
        counts = pd.Series(quantity).groupby(burst).nunique()
        # The last burst may be unfinished.
        if counts.iloc[:-1].median() > half:
            return starts
    return np.zeros(0)
