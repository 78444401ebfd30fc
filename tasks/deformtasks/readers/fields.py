"""Numbers, angles and times as instruments write them, and files that are cut off."""

from __future__ import annotations

import datetime as dt
import math
import re
from zoneinfo import ZoneInfo

from deformtasks.errors import InputError, quoted
from deformtasks.units import DEGREE

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?")
_DECIMALS = re.compile(r"[0-9]\.([0-9]*)")


def number(text: str, what: str, line: int, largest: float = 1e9) -> float:
    """Parse a number whose size is under `largest`. A blank is NaN.

    `what` names the value in an error message.
    """
    text = text.strip()
    if not text:
        return math.nan
    if len(text) < 40 and _NUMBER.fullmatch(text):
        value = float(text.replace(",", "."))
        if abs(value) < largest:
            return value
    raise InputError(f"{what} {quoted(text)} is not a number. Correct it", line)


def packed_angle(text: str, what: str, line: int) -> float:
    """Parse an angle written as DDD.MMSSs, such as 314.59586, into radians."""
    packed = number(text, what, line)
    if math.isnan(packed):
        return packed
    degrees, rest = divmod(round(abs(packed) * 1e9), 10**9)
    minutes, seconds = divmod(rest / 1e5, 100)
    if minutes >= 60 or seconds > 60:
        raise InputError(
            f"{what} {quoted(text.strip())} has minutes or seconds over 60. "
            "Correct it, or the unit that the file names",
            line,
        )
    return math.copysign(degrees + minutes / 60 + seconds / 3600, packed) * DEGREE


def seconds_of(local: dt.datetime, zone: str) -> float:
    """Return a local time as seconds since 1970, or NaN if its year is implausible."""
    if not 1970 < local.year < 2200:
        return math.nan
    return local.replace(tzinfo=ZoneInfo(zone)).timestamp()


def refuse_cut_off(text: str) -> None:
    """Raise InputError if the text ends in the middle of a record.

    A record's first two characters give its type. The last record is cut off if it has
    no line end, and fewer numbers or decimals than every other record of its type.
    """
    *lines, last = text.split("\n")
    alike = [_extent(line) for line in lines if line[:2] == last[:2]]
    if last.strip() and alike and _extent(last) < min(alike):
        raise InputError(
            "the file is cut off in this line. Copy it again", len(lines) + 1
        )


def _extent(line: str) -> tuple[int, int]:
    decimals = _DECIMALS.findall(line.partition("--")[0])
    return len(decimals), len(decimals[-1]) if decimals else 0
