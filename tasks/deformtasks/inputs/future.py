"""Times that cannot be right, because they had not come when their file did.

An epoch from the future would be the latest for years, and hide all that follows.
"""

from __future__ import annotations

from deformtasks.units import TIME_ZONES

from .files import File

FUTURE = "lies in the future. Correct the date, or the clock that gave it"


def latest_possible(file: File, now: float) -> float:
    """Return the latest time that `file` can hold. Both count seconds since 1970."""
    return (file.version.seen or now) + TIME_ZONES
