"""Recognise a CSV file or a workbook, and read the observations in its table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from deformcore.network import POSITIONS, VECTORS, Array, Kind
from deformtasks.errors import MOST_FAULTS, InputError, joined, quoted
from deformtasks.readers.checks import refuse_impossible
from deformtasks.readers.source import Source
from deformtasks.readers.survey import (
    Correlation,
    Note,
    Survey,
    in_turn,
    table_from_columns,
)

from .batches import Batches
from .delimited import text_sheets
from .dialects import in_plain_terms, recorded_points
from .epochs import Epochs, read_epochs
from .fieldbook import read_fieldbook, spelled_out
from .finding import OBSERVATIONS, observations_in_text, observations_in_workbook
from .long_form import is_long_form, read_long_form
from .sheet import Sheet
from .spoilt import spoilt_rows
from .truncation import refuse_cut_number
from .values import Values
from .vocabulary import SECOND_FACE_WORDS
from .weather import WEATHER_LASTS, read_weather, weather_places
from .workbook import is_workbook

# A smaller sigma of a vector or a position was probably meant in metres, not in mm.
_SMALLEST_LIKELY_SIGMA = 1.5e-5
_MOST_ROWS_READ_AGAIN = 100_000
_NO_RESULT = {"nan", "-nan", "#n/a"}


def recognise_workbook(source: Source) -> bool:
    """Return whether the file is an .xlsx. Refuse an .xls or a locked workbook."""
    return is_workbook(source.data)


def read_workbook(source: Source) -> Survey:
    """Read the observations in a workbook."""
    return _read_naming_faults(observations_in_workbook(source), source)


def recognise_text(source: Source) -> bool:
    """Accept any text, because `read_text` gives the best explanation of a failure."""
    return True


def read_text(source: Source) -> Survey:
    """Read the observations in a CSV file, whatever its delimiter."""
    sheets = observations_in_text(source)
    return in_turn([_read_naming_faults(sheet, source) for sheet in sheets])


def holds_a_table(text: str) -> bool:
    """Return whether a text has a header of observations, and rows that fit it."""
    try:
        text_sheets(text, OBSERVATIONS)
    except InputError:
        return False
    return True


def _read_naming_faults(sheet: Sheet, source: Source) -> Survey:
    """Read a table. After a fault, retry without its row to report further faults."""
    try:
        return _read_table(sheet, source)
    except InputError as error:
        errors = [error]
    while not _is_enough(errors) and 1 < len(sheet.lines) <= _MOST_ROWS_READ_AGAIN:
        rows = {row for row, line in enumerate(sheet.lines) if line in errors[-1].lines}
        if not 0 < len(rows) < len(sheet.lines):
            break
        sheet = replace(sheet.without(rows), open_column=None)
        try:
            _read_table(sheet, source)
            break
        except InputError as error:
            if error.line not in sheet.lines:
                break
            errors.append(error)
    raise joined(errors, may_be_more=len(errors) > 1 and _is_enough(errors))


def _is_enough(errors: list[InputError]) -> bool:
    return sum(len(error.lines) for error in errors) >= MOST_FAULTS


def _read_table(sheet: Sheet, source: Source) -> Survey:
    refuse_cut_number(sheet, sheet.text("type"))
    sheet = _without_humidity_as_height(sheet)
    epochs = read_epochs(Values(sheet, source.settings), source.is_log)
    by_row = {"time": epochs.seconds, "epoch": np.array(epochs.labels, object)}
    weather = _weather(sheet, epochs)
    by_row |= weather
    if source.is_log:
        spoilt = spoilt_rows(sheet) | epochs.unread
        if len(spoilt) == len(sheet.lines):
            raise InputError("no row has both a time and a reading that can be used")
        sheet = sheet.without(spoilt)
        by_row = {name: np.delete(each, list(spoilt)) for name, each in by_row.items()}

    sheet = in_plain_terms(sheet, source.settings)
    if is_long_form(sheet):
        values = Values(sheet, source.settings)
        batches = read_long_form(values, source.planned)
    else:
        values = Values(spelled_out(sheet), source.settings)
        batches = read_fieldbook(values)
    _refuse_lost_sigmas(values)
    by_row |= _lengths(values)
    by_row["line"] = np.array(sheet.lines)
    by_row["second_face"] = np.isin(sheet.text("face"), SECOND_FACE_WORDS)

    # The batches are grouped by kind, but the survey keeps the order of the file.
    order = np.argsort(batches.rows(), kind="stable")
    rows = batches.rows()[order]
    columns = {name: column[order] for name, column in batches.columns().items()}
    columns |= _names(values.sheet, rows, columns["kind"])
    columns |= {name: column[rows] for name, column in by_row.items()}
    observations = table_from_columns(columns)
    refuse_impossible(observations, source.planned)

    empty_rows = np.delete(values.all_rows, rows)
    left_out = []
    if source.is_log:
        left_out = sorted([*sheet.spoilt, *(sheet.lines[row] for row in empty_rows)])
        empty_rows = empty_rows[:0]
    return Survey(
        observations,
        _renumbered(batches.correlations, order),
        points=recorded_points(values),
        times=epochs.times,
        refusals=epochs.refusals,
        notes=epochs.notes
        + _notes(values, batches, empty_rows)
        + _unused_heights(observations),
        left_out=left_out,
        averaging="none" if source.planned else "faces",
        has_clock=epochs.has_clock,
        has_weather="temperature" in weather or "pressure" in weather,
    )


def _without_humidity_as_height(sheet: Sheet) -> Sheet:
    place, _ = weather_places(sheet).get("humidity", (-1, ""))
    if place != sheet.places.get("to_height"):
        return sheet
    return sheet.without_columns("to_height")


def _weather(sheet: Sheet, epochs: Epochs) -> dict[str, Array]:
    """Read the weather. A blank repeats the station's last reading, if recent."""
    columns = read_weather(sheet)
    with_gaps = {name: each for name, each in columns.items() if np.isnan(each).any()}
    if not with_gaps:
        return columns
    stations = pd.Series(sheet.text("from")).replace("", None).ffill().fillna("")
    for name, column in with_gaps.items():
        read = pd.DataFrame({"value": column, "time": epochs.seconds})
        read = read.where(read["value"].notna(), axis=0)
        last = read.groupby([stations, pd.Series(epochs.labels)]).ffill()
        is_stale = np.abs(epochs.seconds - last["time"]) > WEATHER_LASTS
        columns[name] = last["value"].mask(is_stale).to_numpy()
    return columns


def _names(sheet: Sheet, rows: Array, kind: Array) -> dict[str, Array]:
    """The columns of text, for observations that come from these rows."""

    def text(name: str) -> Array:
        return np.array(sheet.text(name), object)[rows]

    station = text("from")
    target = text("to")
    target = np.where(target == "", text("point"), target)
    # A position has one point, which may stand in any of the three columns.
    is_position = np.isin(kind, POSITIONS)
    target = np.where(is_position & (target == ""), station, target)
    return {
        "from": np.where(is_position, target, station),
        "to": target,
        "back": np.where(kind == Kind.ANGLE, text("back"), ""),
        "group": text("group"),
        "set": text("set"),
    }


def _lengths(values: Values) -> dict[str, Array]:
    """Each row's length of line, and its two heights. A blank height is zero."""
    columns = {"length": values.lengths("length", values.all_rows)}
    for name in ("from_height", "to_height"):
        columns[name] = np.nan_to_num(values.lengths(name, values.all_rows))
    return columns


def _refuse_lost_sigmas(values: Values) -> None:
    """Refuse a sigma of `nan`, a failed computation. A blank takes the config's."""
    for name, cells in values.sheet.columns.items():
        if name.startswith("sigma") and (lost := _has_no_result(cells)).any():
            cause = f"{name} is '{{}}'. Give the precision, or leave it empty"
            values.refuse(lost, values.all_rows, cause, name)


def _has_no_result(cells: Sequence[str]) -> Array:
    found = [cell for cell in set(cells) if cell.lower() in _NO_RESULT]
    return np.isin(cells, found) if found else np.zeros(len(cells), bool)


def _unused_heights(table: pd.DataFrame) -> list[Note]:
    kind, from_height, to_height, line = (
        table[name].to_numpy() for name in ("kind", "from_height", "to_height", "line")
    )
    between_marks = np.isin(kind, [Kind.HEIGHT_DIFFERENCE, Kind.HEIGHT])
    lines = line[between_marks & (from_height != to_height)]
    cause = (
        "the heights of instrument and target are not applied to a height or a height "
        f"difference, which is taken as the marks' own (rows like it: {len(lines)})."
    )
    return [(int(lines[0]), cause)] if len(lines) else []


def _renumbered(correlations: list[Correlation], order: Array) -> list[Correlation]:
    if not correlations:
        return []
    place = np.argsort(order).tolist()
    return [(place[first], place[second], rho) for first, second, rho in correlations]


def _notes(values: Values, batches: Batches, empty_rows: Array) -> list[Note]:
    """Warn of rows and columns that were left out or look wrong."""
    sheet = values.sheet
    notes: list[Note] = []
    if len(empty_rows):
        cause = f"this row has no measurement (rows like it: {len(empty_rows)})."
        notes.append((sheet.lines[empty_rows[0]], cause))

    too_precise = [
        row
        for batch in batches.members
        if batch.kind in (*VECTORS, *POSITIONS)
        for row in batch.rows[batch.sigma < _SMALLEST_LIKELY_SIGMA]
    ]
    if too_precise:
        cause = "a sigma is under 0.015 mm. If it is in m, name it so: sigma [m]."
        notes.append((sheet.lines[min(too_precise)], cause))

    for line in sheet.totals:
        notes.append((line, "this row is a total of the others, and is left out."))
    for name in ("from_height", "to_height"):
        if (lost := _has_no_result(sheet.text(name))).any():
            cause = f"{name} is no number, and counts as blank ({lost.sum()} like it)."
            notes.append((sheet.lines[lost.argmax()], cause))
    for title in sheet.doubtful:
        cause = f"the column {quoted(title)} is ignored. Rename it if it should count."
        notes.append((None, cause))
    return notes
