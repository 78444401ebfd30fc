"""Dates in file names and cells, and the natural order of names."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

from .errors import InputError

_MONTHS = (
    "jan",
    "feb",
    "mar",
    "apr",
    "may",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct",
    "nov",
    "dec",
)
_MONTH = (
    r"(?<![a-z])(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_TIME = (
    r"(?:(?:[T_-]|,? )?(?P<hour>\d\d|\d(?=:))[-:._h]?(?P<minute>\d\d)(?:[-:._m]?(?P<second>\d\d)(?:\.\d+)?)?"
    r"(?: ?(?P<half>[ap])m)?(?: ?(?P<zone>Z|UTC|[+-]\d\d:?\d\d|\+\d\d))?)?"
)
_PATTERNS = [
    rf"(?<!\d){date}{_TIME}(?!\d)"
    for date in (
        rf"{_YEAR}(?P<mark>[-_./])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])",
        rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-_/])(?P<other>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-_ ]?{_MONTH}[-_ ,]*{_YEAR}",
        rf"{_MONTH}[-_ ]?(?P<day>\d\d?)(?:st|nd|rd|th)?[-_ ,]+{_YEAR}",
        rf"{_YEAR}[-_ ]{_MONTH}[-_ ](?P<day>\d\d?)",
    )
] + [
    rf"(?<!\d){_YEAR}-(?P<month>0[1-9]|1[0-2])(?![-_.]?\d)",
    rf"{_MONTH}[-_ ]?{_YEAR}(?!\d)",
]
_SHORT_YEAR = re.compile(
    rf"\d\d?[./]\d\d?[./]\d\d|\d\d?[- ]{_MONTH}[- ]\d\d", re.IGNORECASE
)


@dataclass(frozen=True)
class Stamp:
    """An epoch's id as the date gives it, and its time in UTC. `whole` if the text held nothing else."""

    id: str
    time: dt.datetime
    whole: bool


def date_order_of(texts: Iterable[str]) -> str | None:
    """The order of day and month that some of these dates prove, if they agree."""
    matches = [match for text in texts if (match := re.search(_PATTERNS[3], text))]
    orders = {
        order
        for m in matches
        for order, day in (("dmy", "first"), ("mdy", "other"))
        if int(m[day]) > 12
    }
    return orders.pop() if len(orders) == 1 else None


def find_date(text: str, timezone: str, order: str | None = None) -> Stamp | None:
    """The date or timestamp in `text`. Raises InputError if it is ambiguous or impossible."""
    patterns = _PATTERNS if re.search(_YEAR, text) else ()
    match = next(
        filter(None, (re.search(pattern, text, re.IGNORECASE) for pattern in patterns)),
        None,
    )
    if match is None:
        if _SHORT_YEAR.fullmatch(text.split(" ")[0]) or _SHORT_YEAR.fullmatch(text):
            raise InputError(
                f"the date {text} has a two-digit year. Write it as YYYY-MM-DD"
            )
        return None
    parts = {name: value for name, value in match.groupdict().items() if value}
    if "first" in parts:
        first, other = parts["first"], parts["other"]
        order = (
            date_order_of([match[0]])
            or order
            or ("dmy" if int(first) == int(other) else None)
        )
        if order is None:
            raise InputError(
                f'{match[0]} could have the day or the month first. Set input.date_order to "dmy" or "mdy"'
            )
        parts["day"], parts["month"] = (
            (first, other) if order == "dmy" else (other, first)
        )
    month = (
        _MONTHS.index(parts["name"][:3].lower()) + 1
        if "name" in parts
        else int(parts["month"])
    )
    hour, minute, second = (
        int(parts.get(name, 0)) for name in ("hour", "minute", "second")
    )
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    if hour > 23 or minute > 59 or second > 59:  # a serial number after the date
        hour = minute = second = 0
        parts = {
            name: value for name, value in parts.items() if name not in ("hour", "zone")
        }
    try:
        local = dt.datetime(
            int(parts["year"]), month, int(parts.get("day", 1)), hour, minute, second
        )
        time = local.replace(tzinfo=_zone(parts.get("zone"), timezone)).astimezone(
            dt.UTC
        )
    except ValueError:
        raise InputError(
            f"{match[0]} is no date in the calendar. Write it as YYYY-MM-DD"
        ) from None
    if "hour" in parts and text[match.start() :].startswith(parts["year"]):
        label = match[0]
    elif hour or minute or second:
        label = local.isoformat()
    else:
        label = local.date().isoformat()[: 10 if "day" in parts else 7]
    return Stamp(label, time, match[0] == text.strip())


def _zone(written: str | None, default: str) -> dt.tzinfo:
    if written is None:
        return ZoneInfo(default)
    digits = written.replace(":", "")[1:] if written[0] in "+-" else ""
    offset = dt.timedelta(hours=int(digits[:2] or 0), minutes=int(digits[2:] or 0))
    return dt.timezone(-offset if written[0] == "-" else offset)


@lru_cache(maxsize=100_000)
def natural(name: str) -> tuple[tuple[str | int, ...], str]:
    """A sort key that puts epoch-2 before epoch-10."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return tuple(
        int(part) if index % 2 else part for index, part in enumerate(parts)
    ), name
