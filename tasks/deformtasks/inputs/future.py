"""Times that cannot be right, given when their file arrived.

An epoch dated in the future would stay the latest for years, and hide all later
surveys. An epoch from a clock that was reset would become the baseline.
"""

from __future__ import annotations

from deformtasks.units import TIME_ZONES

from .files import File

FUTURE = "lies in the future. Correct the date, or the clock that gave it"
PAST = (
    "lies before the first cycle, which had come already. Correct the clock, or "
    "input.year; or, if it is right, name the epoch to start from in baseline"
)


def latest_possible(file: File, now: float) -> float:
    """Return the latest plausible time in a file, in seconds since 1970."""
    return (file.version.seen or now) + TIME_ZONES
