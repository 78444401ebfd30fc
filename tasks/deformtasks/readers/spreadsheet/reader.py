"""Recognise a CSV file or a workbook, and read the observations in its table."""

from __future__ import annotations

import numpy as np

from deformcore.network import POSITIONS, VECTORS, Array, Kind
from deformtasks.errors import InputError, quoted
from deformtasks.readers.checks import refuse_impossible
from deformtasks.readers.reduction.faces import reduce_faces
from deformtasks.readers.source import Source
from deformtasks.readers.survey import Correlation, Note, Survey, table_from_columns

from .batches import Batches
from .delimited import text_sheet
from .fieldbook import read_fieldbook, spelled_out
from .header import Layout
from .long_form import is_long_form, read_long_form
from .sheet import Sheet
from .times import read_epochs
from .truncation import refuse_cut_number
from .values import Values
from .vocabulary import MEASURED_COLUMNS, OBSERVATION_COLUMNS, SECOND_FACE_WORDS
from .workbook import is_workbook, workbook_sheet

# A smaller sigma of a vector or a position was probably meant in metres, not in mm.
_SMALLEST_LIKELY_SIGMA = 1.5e-5


def _is_header(names: set[str]) -> bool:
    has_two_ends = "from" in names and ("to" in names or "point" in names)
    has_measurements = not names.isdisjoint(
        {"type", *MEASURED_COLUMNS, "d_east", "d_x"}
    )
    has_a_name = not names.isdisjoint({"point", "from", "to"})
    has_plan_coordinates = {"east", "north"} <= names or {"x", "y"} <= names
    return (
        (has_two_ends and has_measurements)
        or (has_a_name and has_plan_coordinates)
        or {"point", "height"} <= names
    )


_LAYOUT = Layout(
    OBSERVATION_COLUMNS,
    _is_header,
    "type, from, to and value, or a field book's station, target and hz",
)


def recognise_workbook(source: Source) -> bool:
    """Say whether a file is a workbook.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    bool
        Whether it starts as an .xlsx file does.

    Raises
    ------
    InputError
        If it is an old .xls or a locked workbook.
    """
    return is_workbook(source.data)


def read_workbook(source: Source) -> Survey:
    """Read the observations in a workbook.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    Survey
        The observations, in metres and radians.

    Raises
    ------
    InputError
        If the workbook does not hold exactly one table, or a cell is wrong.
    """
    return _read_table(workbook_sheet(source.data, _LAYOUT), source)


def recognise_text(source: Source) -> bool:
    """Accept any text, since `read_text` says best what a table lacks.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    bool
        Always True.
    """
    return True


def read_text(source: Source) -> Survey:
    """Read the observations in a CSV file, whatever its delimiter.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    Survey
        The observations, in metres and radians.

    Raises
    ------
    InputError
        If the file holds no table, or a cell is wrong.
    """
    return _read_table(text_sheet(source.text, _LAYOUT), source)


def holds_a_table(text: str) -> bool:
    """Say whether a text is a table of observations, without reading its values.

    Parameters
    ----------
    text : str
        The whole file.

    Returns
    -------
    bool
        Whether it has a header, and rows that fit it.
    """
    try:
        text_sheet(text, _LAYOUT)
    except InputError:
        return False
    return True


def _read_table(sheet: Sheet, source: Source) -> Survey:
    refuse_cut_number(sheet, sheet.text("type"))
    if is_long_form(sheet):
        values = Values(sheet, source.settings)
        batches = read_long_form(values, source.planned)
    else:
        values = Values(spelled_out(sheet), source.settings)
        batches = read_fieldbook(values)
    epochs = read_epochs(values)

    # The batches go kind by kind, and the survey goes in the order of the file.
    order = np.argsort(batches.rows(), kind="stable")
    rows = batches.rows()[order]
    columns = {name: column[order] for name, column in batches.columns().items()}
    columns |= _names(values.sheet, rows, columns["kind"])
    columns |= _lengths(values, rows)
    columns["line"] = np.array(sheet.lines)[rows]
    columns["epoch"] = np.array(epochs.labels, object)[rows]
    observations = table_from_columns(columns)
    refuse_impossible(observations, source.planned)

    survey = Survey(
        observations,
        _renumbered(batches.correlations, order),
        times=epochs.times,
        notes=_notes(values, batches),
    )
    if source.planned:
        return survey
    if "face" in sheet:
        return reduce_faces(
            survey, np.isin(sheet.text("face"), SECOND_FACE_WORDS)[rows]
        )
    return reduce_faces(survey)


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


def _lengths(values: Values, rows: Array) -> dict[str, Array]:
    """The line's length and the two heights. A blank height is zero."""
    columns = {"length": values.lengths("length", values.all_rows)[rows]}
    for name in ("from_height", "to_height"):
        columns[name] = np.nan_to_num(values.lengths(name, values.all_rows))[rows]
    return columns


def _renumbered(correlations: list[Correlation], order: Array) -> list[Correlation]:
    if not correlations:
        return []
    place = np.argsort(order).tolist()
    return [(place[first], place[second], rho) for first, second, rho in correlations]


def _notes(values: Values, batches: Batches) -> list[Note]:
    """Name what was left out or looks wrong, though the sheet could be read."""
    sheet = values.sheet
    notes: list[Note] = []
    empty_rows = np.setdiff1d(values.all_rows, batches.rows())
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

    for title in sheet.doubtful:
        cause = f"the column {quoted(title)} is ignored. Rename it if it should count."
        notes.append((None, cause))
    return notes
