"""What a sheet says about its epochs: their labels, or the time of each row."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from deformcore.network import Array
from deformtasks.dates import date_order_of, find_date, twice_warning
from deformtasks.errors import InputError, quoted
from deformtasks.readers.survey import Note

from .cells import is_date
from .sheet import Sheet
from .times import (
    RowTimes,
    column_of_dates,
    read_times,
    refuse_wrong_dates,
    time_cells,
    times_from_parts,
)
from .values import Values

# How often a survey usually measures one sight or one position, and how often at most.
_USUAL_SIGHTS, _MOST_SIGHTS = 12, 24
_USUAL_POSITIONS, _MOST_POSITIONS = 1, 4


@dataclass(frozen=True, eq=False)
class Epochs:
    """The epochs of a sheet's rows.

    Attributes
    ----------
    labels : list of str
        Each row's epoch. All are empty if the sheet names no epoch.
    seconds : array of float
        Each row's time in seconds since 1970. All are NaN if the sheet gives none.
    times : dict of str to datetime
        The time of each label that has one, in UTC.
    has_clock : bool
        Whether the rows have times of day.
    unread : set of int
        The positions of the rows of a log whose times cannot be read.
    notes : list of Note
        Warnings for the user.
    refusals : list of Note
        Why some of a log's rows are set aside.
    """

    labels: list[str]
    seconds: Array
    times: dict[str, dt.datetime] = field(default_factory=dict)
    has_clock: bool = False
    unread: set[int] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)
    refusals: list[Note] = field(default_factory=list)


def read_epochs(values: Values, is_log: bool) -> Epochs:
    """Read the columns `epoch` and `time`.

    An epoch's time is the date in its label, or else the earliest time of its rows. If
    there are no labels, a row with no time takes that of the row above. In a log,
    labels that are dates are treated as row times.
    """
    sheet = values.sheet
    labels = list(sheet.text("epoch"))
    cells = time_cells(sheet)
    if not any(map(is_date, cells[:1])):
        cells = times_from_parts(sheet, values.settings.year) or cells
    if is_log and _are_dates(labels):
        cells = time_cells(sheet, labels) if "time" in sheet else labels
        labels = [""] * len(labels)
    named, times, notes = _named_epochs(values, labels)
    if not any(cells) and not any(named):
        cells = _adopted_dates(values, is_log) or cells
    untimed = np.full(len(named), np.nan)
    if not any(cells):
        return Epochs(named, untimed, times, notes=notes)

    read = read_times(sheet, cells, values.settings)
    untimed_rows = np.flatnonzero(np.isnan(read.seconds)).tolist()
    unread = [row for row in untimed_rows if cells[row]]
    if unread and not (is_log and _can_do_without(read)):
        # A column that was only guessed to hold dates must not refuse a survey.
        is_guess = cells is not sheet.text("time")
        if is_log or not is_guess:
            refuse_wrong_dates(read, sheet)
        if not any(named):
            notes += _unread_times(values, cells, unread[0], is_log)
        if is_guess:
            return Epochs(named, untimed, times, notes=notes)
        unread = []
    seconds = pd.Series(read.seconds)
    earliest = seconds.groupby(np.array(named, object)).min().dropna()
    first_times = {
        str(label): dt.datetime.fromtimestamp(time, dt.UTC)
        for label, time in earliest.items()
    }
    if not any(named):
        seconds = seconds.ffill().bfill()
    return Epochs(
        named,
        seconds.to_numpy(),
        first_times | times,
        read.has_clock,
        set(unread),
        notes if any(named) else notes + read.notes,
        _skipped_hours(read, sheet),
    )


def _are_dates(labels: list[str]) -> bool:
    return bool(labels[0]) and is_date(labels[0]) and is_date(labels[len(labels) // 2])


def _named_epochs(
    values: Values, cells: list[str]
) -> tuple[list[str], dict[str, dt.datetime], list[Note]]:
    """Each row's label, the times of the labels that hold one, and warnings."""
    if not any(cells):
        return cells, {}, []
    values.refuse(
        np.array(cells) == "",
        values.all_rows,
        "the epoch is empty. Fill it in on every row",
    )
    order = date_order_of(set(cells)) or values.settings.date_order
    labels = {}
    times = {}
    notes: list[Note] = []
    for cell in dict.fromkeys(cells):
        try:
            stamp = find_date(cell, values.settings.timezone, order)
        except InputError as error:
            raise values.error(error.cause, cells.index(cell)) from None
        # A cell that is only a date gets the date's id, however it is spelled.
        labels[cell] = stamp.id if stamp and stamp.whole else cell
        if stamp:
            times[labels[cell]] = stamp.time
        if stamp and stamp.later:
            notes.append((values.sheet.lines[cells.index(cell)], twice_warning(stamp)))
    return [labels[cell] for cell in cells], times, notes


def _counts(values: Values) -> pd.Series:
    """How often each quantity is measured in one set and face."""
    names = ("type", "from", "to", "point", "back", "set", "face")
    sheet = values.sheet
    columns = {name: sheet.text(name) for name in names if name in sheet}
    return pd.DataFrame(columns).value_counts()


def _adopted_dates(values: Values, is_log: bool) -> Sequence[str] | None:
    """Dates under an unknown title, if they could divide the rows into epochs."""
    cells = column_of_dates(values.sheet)
    if cells is None or is_log:
        return cells
    return cells if len(set(cells)) > 1 and _counts(values).median() > 1 else None


def _can_do_without(read: RowTimes) -> bool:
    """Whether some times are valid, and the order of day and month is not in doubt."""
    lacks_order = any("input.date_order" in cause for cause in read.errors.values())
    return bool(np.isfinite(read.seconds).any()) and not lacks_order


def _skipped_hours(read: RowTimes, sheet: Sheet) -> list[Note]:
    """Report the first time that does not exist in the site's time zone.

    Such a time shows that the logger's clock is in another zone.
    """
    rows = [row for row, cause in read.errors.items() if "input.timezone" in cause]
    return [(sheet.lines[row], read.errors[row]) for row in rows[:1]]


def _unread_times(
    values: Values, cells: Sequence[str], row: int, is_log: bool
) -> list[Note]:
    """Report times that cannot be read, if the file may hold several epochs."""
    usual, most = _USUAL_POSITIONS, _MOST_POSITIONS
    if "from" in values.sheet:
        usual, most = _USUAL_SIGHTS, _MOST_SIGHTS
    repeats = _counts(values).median()
    if values.settings.cycle == "none" or (repeats <= usual and not is_log):
        return []
    cause = (
        f"the time {quoted(cells[row])} is not read, so the rows cannot be cut into "
        "epochs. Write it with its date, as in 2024-01-31 06:30:00; or, if the file is "
        'one survey, set input.cycle = "none"'
    )
    if is_log or repeats > most:
        raise values.error(cause, row)
    return [(values.sheet.lines[row], f"{cause}.")]
