"""The epoch and the time of a sheet's rows."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np

from deformtasks.dates import Stamp, date_order_of, find_date
from deformtasks.errors import InputError

from .values import Values

# One sight on dates further apart than this is of two epochs.
_LONGEST_EPOCH = dt.timedelta(days=6)


@dataclass(frozen=True)
class Epochs:
    """The epochs that a sheet names.

    Attributes
    ----------
    labels : list of str
        Each row's epoch. All are empty if the sheet names no epoch.
    times : dict of str to datetime
        The time of each label that has one, in UTC.
    """

    labels: list[str]
    times: dict[str, dt.datetime]


def read_stamps(values: Values, column: str) -> dict[str, Stamp | None]:
    """Read the dates in a column. One that shows its order of day and month sets all.

    Parameters
    ----------
    values : Values
        The sheet.
    column : str
        The name of the column.

    Returns
    -------
    dict of str to Stamp or None
        For each distinct cell, its date, or None if it holds no date.

    Raises
    ------
    InputError
        If a date is ambiguous or impossible.
    """
    cells = values.sheet.text(column)
    order = date_order_of(set(cells)) or values.settings.date_order
    stamps = {}
    for cell in dict.fromkeys(cells):
        try:
            stamps[cell] = find_date(cell, values.settings.timezone, order)
        except InputError as error:
            raise values.error(error.cause, cells.index(cell)) from None
    return stamps


def read_epochs(values: Values) -> Epochs:
    """Read the columns `epoch` and `time`.

    Parameters
    ----------
    values : Values
        The sheet.

    Returns
    -------
    Epochs
        An epoch's time is the date in its label, or else the earliest of its rows.

    Raises
    ------
    InputError
        If only some rows name an epoch, a date is wrong, or a sheet that names no
        epochs repeats a sight on a distant date.
    """
    epochs = _named_epochs(values)
    if "time" not in values.sheet:
        return epochs
    stamps = read_stamps(values, "time")
    row_stamps = [stamps[cell] for cell in values.sheet.text("time")]
    if not any(epochs.labels):
        _refuse_distant_repeats(values, row_stamps)
    earliest: dict[str, dt.datetime] = {}
    for label, stamp in zip(epochs.labels, row_stamps):
        if stamp:
            earliest[label] = min(earliest.get(label, stamp.time), stamp.time)
    return Epochs(epochs.labels, earliest | epochs.times)


def _named_epochs(values: Values) -> Epochs:
    cells = list(values.sheet.text("epoch"))
    if not any(cells):
        return Epochs(cells, {})
    values.refuse(
        np.array(cells) == "",
        values.all_rows,
        "the epoch is empty. Fill it in on every row",
    )
    labels = {}
    times = {}
    for cell, stamp in read_stamps(values, "epoch").items():
        # A cell that is only a date gets the date's id, however it is spelled.
        labels[cell] = stamp.id if stamp and stamp.whole else cell
        if stamp:
            times[labels[cell]] = stamp.time
    return Epochs([labels[cell] for cell in cells], times)


def _refuse_distant_repeats(values: Values, row_stamps: list[Stamp | None]) -> None:
    columns = (values.sheet.text(name) for name in ("type", "from", "to", "point"))
    first_times: dict[tuple[str, ...], dt.datetime] = {}
    for row, (sight, stamp) in enumerate(zip(zip(*columns), row_stamps)):
        if stamp is None:
            continue
        first_time = first_times.setdefault(sight, stamp.time)
        if abs(first_time - stamp.time) > _LONGEST_EPOCH:
            raise values.error(
                "this repeats a sight of another date. "
                "If so, name the date column epoch",
                row,
            )
