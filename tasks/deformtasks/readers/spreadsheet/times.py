"""Read the times of a sheet's rows."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.dates import Stamp, date_order_of, find_date, twice_warning, year_after
from deformtasks.errors import InputError
from deformtasks.readers.survey import Note
from deformtasks.site.config import InputSettings

from .cells import is_date, serial_date
from .repeated_hour import in_second_hour
from .sheet import Sheet
from .values import Values
from .vocabulary import CONDITION_COLUMNS, meaning_of, squeezed

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?")
# Seconds or milliseconds since 1970, for the years 2001 to 2033.
_UNIX_TIME = re.compile(r"(?P<seconds>1\d{9})(\d{3}|\.\d+)?")
# The titles of the columns that a time may be spread over, from the year on.
_PARTS = (
    ("year", "yr", "yyyy"),
    ("month", "mon"),
    ("day",),
    ("hour", "hr", "hours"),
    ("minute", "min", "minutes"),
    ("second", "sec", "seconds"),
)
_CELLS_SAMPLED = 20


@dataclass(frozen=True, eq=False)
class RowTimes:
    """When each row of a sheet was measured.

    Attributes
    ----------
    seconds : array of float
        Since 1970 in UTC. NaN for a cell that is blank, or is not a time.
    has_clock : bool
        Whether any has a time of day.
    errors : dict of int to str
        Why a date is ambiguous or impossible, by the position of its row.
    notes : list of Note
        Warnings for the user.
    """

    seconds: Array
    has_clock: bool = False
    errors: dict[int, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def time_cells(sheet: Sheet, dates: Sequence[str] | None = None) -> Sequence[str]:
    """Return the column `time`, joined with the dates if it has only times of day.

    Without `dates`, a column of dates is searched for.
    """
    cells = sheet.text("time")
    sample = _sample(cells)
    clock_only = bool(sample) and all(map(_CLOCK.fullmatch, sample))
    if not clock_only:
        return cells
    dates = dates or column_of_dates(sheet)
    if dates is None:
        return cells
    joined = []
    date = ""
    for written, clock in zip(dates, cells):
        date = written or date
        if serial := serial_date(date):
            date = serial[:10]
        joined.append(f"{date} {clock}" if clock else written)
    return joined


def times_from_parts(sheet: Sheet, year: int | None) -> list[str] | None:
    """Join columns such as `Day`, `Month` and `Hour` into times, or return None.

    If there is no column of years, `year` is the year of the first row.
    """
    by_title = dict(zip(map(squeezed, sheet.header), sheet.cells))
    blank = [""] * len(sheet.lines)
    parts = [
        next((by_title[t] for t in titles if t in by_title), blank) for titles in _PARTS
    ]
    if not (any(parts[1]) and any(parts[2]) and (year or any(parts[0]))):
        return None
    times, month_before = [], None
    for *cells, clock in zip(*parts, sheet.text("time")):
        wholes = (re.sub(r"[.,]0+$", "", cell) for cell in cells)
        own_year, month, day, hour, minute, second = wholes
        if year and not own_year and month.isdecimal():
            year, month_before = year_after(year, month_before, int(month)), int(month)
        if hour:
            clock = f"{hour:0>2}:{minute:0>2}:{second:0>2}"
        century = "20" if len(own_year) == 2 else ""
        date = f"{century}{own_year or year}-{month:0>2}-{day:0>2}"
        times.append(f"{date} {clock}".strip() if day else "")
    return times


def column_of_dates(sheet: Sheet) -> Sequence[str] | None:
    """Return a column of dates from among the sheet's unknown columns, or None."""
    places = sheet.filled_places() - set(sheet.places.values())

    def is_titled_so(place: int) -> bool:
        return meaning_of(sheet.header[place], CONDITION_COLUMNS).name == "time"

    for place in sorted(places, key=lambda place: (not is_titled_so(place), place)):
        sample = _sample(sheet.cells[place])
        dates = sum(map(is_date, sample))
        if is_titled_so(place):
            dates += sum(bool(serial_date(cell)) for cell in sample)
        if sheet.header[place] and 2 * dates > len(sample):
            return sheet.cells[place]
    return None


def _sample(cells: Sequence[str]) -> list[str]:
    return list(islice(filter(None, cells), _CELLS_SAMPLED))


def read_times(sheet: Sheet, cells: Sequence[str], settings: InputSettings) -> RowTimes:
    """Read a column of times, and record why any could not be read.

    If one date shows the order of day and month, that order applies to all.
    """
    codes, distinct = pd.factorize(np.array(cells, object))
    texts = distinct.tolist()
    first = _plain_iso(texts, settings.timezone)
    has_clock = bool(np.isfinite(first).any())
    second = np.full(len(texts), np.nan)

    others = np.flatnonzero(np.isnan(first)).tolist()
    order = date_order_of(texts[code] for code in others) or settings.date_order
    causes = {}
    twice: Stamp | None = None
    for code in others:
        try:
            stamp = _stamp(texts[code], settings.timezone, order)
        except InputError as error:
            causes[code] = error.cause
            continue
        if stamp:
            first[code] = stamp.time.timestamp()
            has_clock |= stamp.has_clock
        if stamp and stamp.later:
            second[code] = stamp.later.timestamp()
            twice = twice or stamp

    seconds = first[codes]
    notes: list[Note] = []
    if twice:
        ambiguous = np.isfinite(second[codes])
        later = in_second_hour(seconds, ambiguous, sheet.text("from"))
        seconds = np.where(later, second[codes], seconds)
        if not later.any():
            notes.append((sheet.lines[int(ambiguous.argmax())], twice_warning(twice)))
    wrong = np.flatnonzero(np.isin(codes, list(causes))).tolist()
    return RowTimes(
        seconds, has_clock, {row: causes[codes[row]] for row in wrong}, notes
    )


def _plain_iso(texts: list[str], timezone: str) -> Array:
    """Parse plain ISO times into seconds since 1970, with NaN for other texts.

    Most logs need nothing more, and this is a hundred times faster than `_stamp`.
    """
    plain = [text if _ISO.fullmatch(text) else None for text in texts]
    if not any(plain):
        return np.full(len(texts), np.nan)
    local = pd.to_datetime(plain, format="ISO8601", errors="coerce")
    times = local.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    return (times - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy(copy=True)


def _stamp(text: str, timezone: str, order: str | None) -> Stamp | None:
    if match := _UNIX_TIME.fullmatch(text):
        text = dt.datetime.fromtimestamp(int(match["seconds"]), dt.UTC).isoformat()
    return find_date(serial_date(text) or text, timezone, order)


def refuse_wrong_dates(times: RowTimes, sheet: Sheet) -> None:
    """Raise InputError at the first row whose date is ambiguous or impossible."""
    for row, cause in times.errors.items():
        raise InputError(cause, sheet.lines[row])


def required_seconds(values: Values) -> Array:
    """Read the column `time` as seconds since 1970. Every row must have a time."""
    cells = time_cells(values.sheet)
    times = read_times(values.sheet, cells, values.settings)
    refuse_wrong_dates(times, values.sheet)
    values.refuse(
        np.isnan(times.seconds),
        values.all_rows,
        "the time '{}' is not read. Write it as YYYY-MM-DD",
        cells,
    )
    return times.seconds
