"""Dates in file names and cells, and the natural order of names."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

from .errors import ConfigError, InputError, quoted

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
    r"(?<![a-z])(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?"
    r"|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_OFFSET_HOURS = r"(?:\+(?:0\d|1[0-4])|-(?:0\d|1[0-2]))"
# In a file's name, a dash may separate the seconds, or come before a serial number. In
# a time that has a colon, it can only start an offset.
_ZONE = (
    rf"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|Z|UTC|GMT|{_OFFSET_HOURS}:?\d\d"
    rf"|(?(colon){_OFFSET_HOURS}|\+\d\d)"
)
_OPTIONAL_TIME = (
    r"(?:(?:[T_-]|,? )?(?P<hour>\d\d|\d(?=:))(?:(?P<colon>:)|[-._h]?)(?P<minute>\d\d)"
    r"(?:(?:[:._m]?|(?(colon)(?!)|-(?!\d\d:)))(?P<second>\d\d)(?:\.\d+)?)?"
    r"(?: ?(?P<half>[ap])m)?"
    rf"(?: ?(?P<zone>{_ZONE}))?)?"
)


def _with_time(date: str) -> str:
    return rf"(?<!\d){date}{_OPTIONAL_TIME}(?!\d)"


_EITHER_ORDER = _with_time(
    rf"(?P<first>\d\d?)(?P<mark>[-_/])(?P<other>\d\d?)(?P=mark){_YEAR}"
)
# The first pattern that fits is used. They are compiled on first use, which keeps the
# start of the command line quick.
_PATTERNS = (
    # 2024-01-31
    _with_time(rf"{_YEAR}(?P<mark>[-_./])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)"),
    # 20240131
    _with_time(rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])"),
    # 31.1.2024
    _with_time(rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}"),
    # 31/01/2024 or 01/31/2024
    _EITHER_ORDER,
    # 31 Jan 2024
    _with_time(rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-_ ]?{_MONTH}[-_ ,]*{_YEAR}"),
    # Jan 31, 2024
    _with_time(rf"{_MONTH}[-_ ]?(?P<day>\d\d?)(?:st|nd|rd|th)?[-_ ,]+{_YEAR}"),
    # 2024 Jan 31
    _with_time(rf"{_YEAR}[-_ ]{_MONTH}[-_ ](?P<day>\d\d?)"),
    # 2024-01
    rf"(?<!\d){_YEAR}-(?P<month>0[1-9]|1[0-2])(?![-_.]?\d)",
    # Jan 2024
    rf"{_MONTH}[-_ ]?{_YEAR}(?!\d)",
)
_SHORT_YEAR = re.compile(
    rf"\d\d?[./]\d\d?[./]\d\d|\d\d?[- ]{_MONTH}[- ]\d\d", re.IGNORECASE
)


@dataclass(frozen=True)
class Stamp:
    """A date that was found in a text.

    Attributes
    ----------
    id : str
        The id of an epoch of that date, such as `2024-01-31`.
    time : datetime
        The time in UTC. A date alone means its local midnight.
    whole : bool
        Whether the text held nothing but the date.
    has_clock : bool
        Whether it has a time of day.
    later : datetime or None
        The later of two possible times, in the hour that repeats when summer time ends.
    """

    id: str
    time: dt.datetime
    whole: bool
    has_clock: bool = False
    later: dt.datetime | None = None


def date_order_of(texts: Iterable[str]) -> str | None:
    """Infer `dmy` or `mdy` from dates such as 31/01/2024.

    Returns None if no date proves an order, or if both orders occur.
    """
    orders = set()
    for text in texts:
        match = re.search(_EITHER_ORDER, text)
        if match and int(match["first"]) > 12:
            orders.add("dmy")
        if match and int(match["other"]) > 12:
            orders.add("mdy")
    return orders.pop() if len(orders) == 1 else None


@lru_cache(maxsize=1024)
def time_of(text: str, timezone: str) -> dt.datetime | None:
    """Return the time of a text that is a date or a timestamp alone, or else None."""
    try:
        stamp = find_date(text, timezone)
    except InputError:
        return None
    return stamp.time if stamp and stamp.whole else None


def required_time(text: str, timezone: str, name: str) -> dt.datetime:
    """Return `time_of` the setting or option `name`, or raise ConfigError."""
    if time := time_of(text, timezone):
        return time
    raise ConfigError(
        f"{name} {quoted(text)} is no time in {timezone}. Write it as 2025-03-10 or "
        "2025-03-10T14:00"
    )


def find_date(text: str, timezone: str, order: str | None = None) -> Stamp | None:
    """Find the date or timestamp in a file's name or a cell, or return None.

    `timezone` applies to a time that names no zone. `order` (`dmy` or `mdy`) applies to
    a date such as 01/02/2024. Raises InputError if the date is ambiguous or impossible,
    its year has only two digits, or the clocks skipped its time.
    """
    match = _search(text)
    if match is None:
        if _SHORT_YEAR.fullmatch(text.split(" ")[0]) or _SHORT_YEAR.fullmatch(text):
            raise InputError(
                f"the date {text} has a two-digit year. Write it as YYYY-MM-DD"
            )
        return None

    parts = {name: value for name, value in match.groupdict().items() if value}
    if "first" in parts:
        parts |= _day_and_month(match, order)
    clock = _clock(parts)
    try:
        date = dt.date(int(parts["year"]), _month(parts), int(parts.get("day", 1)))
        local = dt.datetime.combine(date, clock or dt.time())
        zone = _zone(parts.get("zone") if clock else None, timezone)
        time = local.replace(tzinfo=zone).astimezone(dt.UTC)
        other = local.replace(tzinfo=zone, fold=1).astimezone(dt.UTC)
    except ValueError:
        raise InputError(
            f"{match[0]} is no date in the calendar. Write it as YYYY-MM-DD"
        ) from None
    if clock and other < time:
        raise InputError(
            f"{match[0]} never was in {timezone}: the clocks skipped that hour. If the "
            "times know no summer time, set input.timezone to a fixed offset, such as "
            '"Etc/GMT-1" for an hour ahead of UTC'
        )

    if clock and match[0].startswith(parts["year"]):
        label = match[0]
    elif local.time() != dt.time():
        label = local.isoformat()
    elif "day" in parts:
        label = date.isoformat()
    else:
        label = f"{date:%Y-%m}"
    return Stamp(
        label,
        time,
        whole=match[0] == text.strip(),
        has_clock=clock is not None,
        later=other if clock and other > time else None,
    )


def year_in(path: str) -> int | None:
    """Return the year in a file's name, or else in the nearest folder's name."""
    for name in reversed(path.split("/")):
        if match := _search(name) or re.search(rf"(?<!\d){_YEAR}(?!\d)", name):
            return int(match["year"])
    return None


def year_after(year: int, month: int | None, next_month: int) -> int:
    """Infer a row's year from its month and the previous row's year and month.

    The year that puts the two rows closest together is chosen.
    """
    return year + round(((month or next_month) - next_month) / 12)


def twice_warning(stamp: Stamp) -> str:
    """Return the warning for a time in the hour that repeats when summer time ends."""
    return (
        f"{stamp.id} came twice, since the clocks went back, and is taken as the "
        "first. To tell two surveys apart, write the offset from UTC, as in +01:00."
    )


def _search(text: str) -> re.Match[str] | None:
    if not re.search(_YEAR, text):  # this saves trying every pattern
        return None
    for pattern in _PATTERNS:
        match = re.search(pattern, text, re.IGNORECASE)
        if match:
            return match
    return None


def _day_and_month(match: re.Match[str], order: str | None) -> dict[str, str]:
    """Decide which number is the day. A number over 12 overrides `order`."""
    first, other = match["first"], match["other"]
    order = date_order_of([match[0]]) or order
    if not order and int(first) != int(other):
        raise InputError(
            f"{match[0]} could have the day or the month first. "
            'Set input.date_order to "dmy" or "mdy"'
        )
    if order == "dmy":
        return {"day": first, "month": other}
    return {"day": other, "month": first}


def _month(parts: dict[str, str]) -> int:
    if "name" in parts:
        return _MONTHS.index(parts["name"][:3].lower()) + 1
    return int(parts["month"])


def _clock(parts: dict[str, str]) -> dt.time | None:
    """The time of day, or None if the date has none."""
    if "hour" not in parts:
        return None
    hour = int(parts["hour"])
    minute = int(parts["minute"])
    second = int(parts.get("second", 0))
    if "half" in parts:
        hour %= 12
        if parts["half"].lower() == "p":
            hour += 12
    if hour > 23 or minute > 59 or second > 59:
        return None  # the digits after the date are a serial number
    return dt.time(hour, minute, second)


def _zone(written: str | None, default: str) -> dt.tzinfo:
    if written is None:
        return ZoneInfo(default)
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", written)
    if match is None:
        return dt.UTC
    offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return dt.timezone(-offset if match[1] == "-" else offset)


@lru_cache(maxsize=100_000)
def natural(name: str) -> tuple[tuple[str | int, ...], str]:
    """Make a sort key that puts epoch-2 before epoch-10.

    Case is ignored, except to break ties.
    """
    # Splitting puts the runs of digits at the odd places.
    runs = re.split(r"([0-9]{1,18})", name.casefold())
    key = tuple(int(run) if place % 2 else run for place, run in enumerate(runs))
    return key, name
