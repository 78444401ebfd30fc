"""When each record of an RW5 job was written.

The time is in the notes `--DT` and `--TM`. SurvCE writes them after their shot, and
other programs before it. The record `JB` has the time at which the job was made, which
may be years earlier, so it is used only for records that have no note.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import re
from bisect import bisect_left, bisect_right

from deformtasks.errors import quoted
from deformtasks.readers.fields import seconds_of
from deformtasks.readers.remarks import Remarks

_JOB = re.compile(r"(?:--)?JB,.*,DT *([^,]*),TM *([^,]*)")
_SET_UP = re.compile("OC,")
_SHOT = re.compile(r"(SS|TR|(--)?GS),")
_MEASURED = re.compile(r"(SS|TR|[BF][DR]|R[BFS]|SK|(--)?GS),")
_PROGRAM_OF_LATE_NOTES = re.compile(r"--Surv(CE|PC) ")
_DATE_FORMS = ("%m-%d-%Y", "%m/%d/%Y", "%Y-%m-%d")


class Clock:
    """The time of each line of a job. A time that cannot be read gives a warning."""

    def __init__(self, lines: list[str], zone: str, remarks: Remarks) -> None:
        self._times: dict[int, float] = {0: math.nan}  # by the line of a job or a note
        notes: list[int] = []
        date = ""
        for line, content in enumerate(lines, 1):
            if job := _JOB.match(content):
                date = job[1].strip()
                self._times[line] = _seconds(date, job[2], zone)
            elif content.startswith("--DT"):
                date = content[4:].strip()
            elif content.startswith("--TM"):
                time = _seconds(date, content[4:], zone)
                if math.isnan(time):
                    text = quoted(f"{date} {content[4:]}")
                    remarks.add(line, "a time is not read", text)
                else:
                    self._times[line] = time
                    notes.append(line)
        self._stamps = list(self._times)
        self._set_ups = _lines_with(_SET_UP, lines)
        self._late_notes = set(notes if _notes_follow(notes, lines) else [])

    def at(self, line: int) -> float:
        """Return the time of a `line` in seconds since 1970, or NaN."""
        place = bisect_left(self._stamps, line)
        last = self._stamps[place - 1]
        following = self._stamps[min(place, len(self._stamps) - 1)]
        if following not in self._late_notes:
            return self._times[last]
        # The last shots of a set-up may have no note. They stay with their set-up.
        before, own, after = (
            bisect_right(self._set_ups, each) for each in (last, line, following)
        )
        stays = last in self._late_notes and before == own != after
        return self._times[last if stays else following]


def _notes_follow(notes: list[int], lines: list[str]) -> bool:
    """Whether the time notes come after the records to which they apply."""
    measured, shots = _lines_with(_MEASURED, lines), _lines_with(_SHOT, lines)
    if not (notes and measured):
        return False
    if any(map(_PROGRAM_OF_LATE_NOTES.match, lines)) and 0 < len(shots) <= 2 * len(
        notes
    ):
        return True
    return notes[0] > measured[0] and notes[-1] > measured[-1]


def _lines_with(start: re.Pattern[str], lines: list[str]) -> list[int]:
    return [line for line, content in enumerate(lines, 1) if start.match(content)]


def _seconds(date: str, clock: str, zone: str) -> float:
    for form in _DATE_FORMS:
        with contextlib.suppress(ValueError):
            local = dt.datetime.strptime(f"{date} {clock.strip()}", f"{form} %H:%M:%S")
            return seconds_of(local, zone)
    return math.nan
