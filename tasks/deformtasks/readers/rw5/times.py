"""When each record of an RW5 job was written.

The time is in the notes `--DT` and `--TM`. SurvCE writes them after their shot, and
other programs before it. The record `JB` has the time at which the job was made, which
may be years earlier, so it counts only for records that have no note.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import re
from bisect import bisect_left

from deformtasks.errors import quoted
from deformtasks.readers.fields import seconds_of
from deformtasks.readers.remarks import Remarks

_JOB = re.compile(r"(?:--)?JB,.*,DT *([^,]*),TM *([^,]*)")
_MEASURED = re.compile(r"(SS|TR|[BF][DR]|R[BFS]|SK|(--)?GS),")
_PROGRAM_OF_LATE_NOTES = re.compile(r"--Surv(CE|PC) ")
_DATE_FORMS = ("%m-%d-%Y", "%m/%d/%Y", "%Y-%m-%d")


class Clock:
    """Reads the notes in a job's `lines`, in a time `zone`, and adds to `remarks`."""

    def __init__(self, lines: list[str], zone: str, remarks: Remarks) -> None:
        self._job_time = math.nan
        self._note_lines: list[int] = []
        self._times: list[float] = []
        self._set_ups: list[int] = []
        date, last_measured, is_known_late = "", 0, False
        for line, content in enumerate(lines, 1):
            if job := _JOB.match(content):
                date = job[1].strip()
                self._job_time = _seconds(date, job[2], zone)
            elif content.startswith("--DT"):
                date = content[4:].strip()
            elif content.startswith("--TM"):
                time = _seconds(date, content[4:], zone)
                if math.isnan(time):
                    text = quoted(f"{date} {content[4:]}")
                    remarks.add(line, "a time is not read", text)
                else:
                    self._note_lines.append(line)
                    self._times.append(time)
            elif content.startswith("OC,"):
                self._set_ups.append(line)
            elif _MEASURED.match(content):
                last_measured = line
            elif _PROGRAM_OF_LATE_NOTES.match(content):
                is_known_late = True
        ends_in_a_note = max(self._note_lines, default=0) > last_measured
        self._notes_follow = is_known_late or ends_in_a_note

    def at(self, line: int) -> float:
        """Return the time of a `line` in seconds since 1970, or NaN."""
        later = bisect_left(self._note_lines, line)
        if self._notes_follow and later < len(self._times):
            own = self._set_up_of(line)
            next_is_foreign = self._set_up_of(self._note_lines[later]) != own
            last_is_own = later and self._set_up_of(self._note_lines[later - 1]) == own
            if not (next_is_foreign and last_is_own):
                return self._times[later]
        return self._times[later - 1] if later else self._job_time

    def _set_up_of(self, line: int) -> int:
        return bisect_left(self._set_ups, line + 1)


def _seconds(date: str, clock: str, zone: str) -> float:
    for form in _DATE_FORMS:
        with contextlib.suppress(ValueError):
            local = dt.datetime.strptime(f"{date} {clock.strip()}", f"{form} %H:%M:%S")
            return seconds_of(local, zone)
    return math.nan
