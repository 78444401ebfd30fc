"""Read sensors' readings: with a row for each, or with a column for each sensor.

Any such file is taken for a log. It may still be growing, and a faulty line or cell is
set aside without the rest.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from deformcore.network import Array, listing
from deformtasks.errors import InputError, NoReadings, quoted
from deformtasks.readers.clock import wrongly_timed
from deformtasks.readers.growing import whole_lines
from deformtasks.readers.spreadsheet.delimited import text_rows, text_sheets
from deformtasks.readers.spreadsheet.finding import OBSERVATIONS
from deformtasks.readers.spreadsheet.header import HEADER_LINES, Layout, NoHeader
from deformtasks.readers.spreadsheet.sheet import Sheet
from deformtasks.readers.spreadsheet.times import read_times, time_cells
from deformtasks.readers.spreadsheet.toa5 import is_toa5, toa5_sheets
from deformtasks.readers.spreadsheet.values import ERROR_CODES, Values
from deformtasks.readers.spreadsheet.vocabulary import READING_COLUMNS, unit_of
from deformtasks.readers.spreadsheet.workbook import (
    is_workbook,
    table_in,
    worksheets_of,
)
from deformtasks.readers.survey import Note
from deformtasks.site.config import InputSettings
from deformtasks.text import plain_name

_OF_A_SENSOR = "sensor "
_COLUMNS = {"time": "int64", "sensor": "int16", "value": float, "line": int}


@dataclass(eq=False)
class SensorLog:
    """The readings of one file.

    Attributes
    ----------
    table : DataFrame
        `time` in whole seconds since 1970, `sensor` as its position in the site's list,
        `value`, `line` and `has_clock`. It is sorted by time, and has each reading
        once.
    notes, refusals, left_out : list
        As in `Survey`.
    header_lines : int
        How many lines come before the readings, or 0 if later lines cannot be read with
        those alone.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[Note] = field(default_factory=list)
    refusals: list[Note] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)
    header_lines: int = 0


@dataclass(frozen=True)
class _Layout(Layout):
    """A layout in which each of the site's sensors is a known column too."""

    units: Mapping[str, str] = field(default_factory=dict)

    def listed(self, name: str) -> str:
        """Return the sensor of this name or, in another case, the only one, or ""."""
        return name if name in self.units else self._caseless.get(name.casefold(), "")

    @cached_property
    def _caseless(self) -> dict[str, str]:
        counts = Counter(name.casefold() for name in self.units)
        return {n.casefold(): n for n in self.units if counts[n.casefold()] == 1}

    @cached_property
    def number_of(self) -> dict[str, int]:
        """Each sensor's position in the site's list, by its name."""
        return {name: number for number, name in enumerate(self.units)}

    def sensor_in(self, title: str) -> tuple[str, str]:
        """Return the sensor that a title names, or "", and the unit in its brackets."""
        name, unit = title.strip(), ""
        if not self.listed(name) and name.endswith(("]", ")")):
            name, _, unit = name[:-1].rpartition("[" if name[-1] == "]" else "(")
        return self.listed(name.strip()), unit.strip()

    def names_in(self, cells: Sequence[str]) -> set[str]:
        """Return the known columns, or none if the row is the header of a survey."""
        if OBSERVATIONS.is_header(OBSERVATIONS.names_in(cells)):
            return set()
        sensors = filter(None, (self.sensor_in(cell)[0] for cell in cells))
        return super().names_in(cells) | {_OF_A_SENSOR + name for name in sensors}


class _Values(Values):
    """Any column may hold numbers, and `1,020` between commas is in doubt."""

    @cached_property
    def _numeric_columns(self) -> list[Sequence[str]]:
        return self.sheet.cells

    @cached_property
    def _decimal_marks(self) -> set[str]:
        by_delimiter = {"."} if self.sheet.delimiter == "," else set()
        return super()._decimal_marks or by_delimiter


def _is_header(names: set[str]) -> bool:
    has_a_sensor = any(name.startswith(_OF_A_SENSOR) for name in names)
    return "time" in names and (has_a_sensor or {"sensor", "value"} <= names)


def read_sensor_log(
    data: bytes, settings: InputSettings, units: Mapping[str, str]
) -> SensorLog | None:
    """Read a file of readings, or return None if it is another kind of file.

    `units` has the unit of each of the site's sensors, in the order of their list.
    """
    layout = _Layout(READING_COLUMNS, _is_header, "time, sensor and value", units=units)
    log = SensorLog()
    try:
        sheets = _sheets(data, settings, layout, log)
    except NoHeader:
        return None
    except NoReadings:
        sheets, log.notes = [], [(None, "it holds no readings yet.")]
    parts = [
        part for sheet in sheets for part in _readings(sheet, settings, layout, log)
    ]
    empty = pd.DataFrame({name: np.zeros(0, kind) for name, kind in _COLUMNS.items()})
    table = pd.concat([empty.assign(has_clock=False), *parts], ignore_index=True)
    log.table = _in_order(table, log)
    return log


def _sheets(
    data: bytes, settings: InputSettings, layout: _Layout, log: SensorLog
) -> list[Sheet]:
    if is_workbook(data):
        tables = (table_in(w.rows_for(layout), layout) for w in worksheets_of(data))
        if sheets := list(filter(None, tables)):
            return sheets
        raise NoHeader("")
    try:
        lines = whole_lines(data, settings.encoding)
    except InputError:  # the surveys' readers take it, or say what is wrong
        raise NoHeader("") from None
    if is_toa5(lines.text[:4000]):
        sheets = toa5_sheets(text_rows(lines.text), layout, is_log=True)
    else:
        sheets = text_sheets(lines.text, layout, is_log=True)
    log.notes += lines.notes
    log.left_out += lines.damaged
    if len(sheets) == 1 and sheets[0].lines[0] <= HEADER_LINES:
        log.header_lines = sheets[0].lines[0] - 1
    return sheets


def _readings(
    sheet: Sheet, settings: InputSettings, layout: _Layout, log: SensorLog
) -> Iterator[pd.DataFrame]:
    is_long = "sensor" in sheet and "value" in sheet
    lines = np.array(sheet.lines)
    # When summer time ends, each sensor has its repeated hour, as each station does.
    by_sensor = sheet.with_column("from", sheet.text("sensor"))
    times = read_times(by_sensor, time_cells(sheet), settings)
    log.notes += times.notes
    log.left_out += sheet.spoilt
    if np.isnan(times.seconds).all():
        unread = f"the time {quoted(sheet.text('time')[0])} is not read"
        cause = times.errors.get(0, f"{unread}. Write it as YYYY-MM-DD HH:MM")
        raise InputError(cause, sheet.lines[0])
    log.refusals += [(sheet.lines[r], cause) for r, cause in times.errors.items()][:1]
    log.left_out += lines[np.isnan(times.seconds)].tolist()

    if is_long:
        columns = [(_sensors_of_rows(sheet, layout, log), sheet.text("value"))]
    else:
        columns = list(_sensors_of_columns(sheet, layout, log))
    values = _Values(sheet, settings)
    for sensors, cells in columns:
        numbers = _numbers(values, cells, log)
        kept = np.isfinite(numbers) & np.isfinite(times.seconds) & (sensors >= 0)
        yield pd.DataFrame(
            {
                "time": times.seconds[kept].round().astype("int64"),
                "sensor": sensors[kept].astype("int16"),
                "value": numbers[kept],
                "line": lines[kept],
                "has_clock": times.has_clock,
            }
        )


def _sensors_of_rows(sheet: Sheet, layout: _Layout, log: SensorLog) -> Array:
    """Each row's sensor, or -1 if it is not listed."""
    codes, written = pd.factorize(np.array(sheet.text("sensor"), object))
    first_rows = np.unique(codes, return_index=True)[1]
    names = [plain_name(w, sheet.lines[row]) for w, row in zip(written, first_rows)]
    names = [layout.listed(name) or name for name in names]
    if strangers := [name for name in names if name not in layout.number_of]:
        cause = (
            f"paths.sensors does not list {listing(list(map(quoted, strangers)))}, so "
            "those readings are set aside. List them, or correct their names"
        )
        log.refusals.append((sheet.lines[first_rows[names.index(strangers[0])]], cause))
    of_column = sheet.units["value"]
    pairs = zip(codes.tolist(), sheet.text("unit"))
    for (code, unit), line in dict(zip(pairs, sheet.lines)).items():
        _require_unit(names[code], unit or of_column, layout, line)
    return np.array([layout.number_of.get(name, -1) for name in names])[codes]


def _sensors_of_columns(
    sheet: Sheet, layout: _Layout, log: SensorLog
) -> Iterator[tuple[Array, Sequence[str]]]:
    found, strangers = set(), []
    units_row = dict(enumerate(_units_row(sheet, layout)))
    for place, title in enumerate(sheet.header):
        name, unit = layout.sensor_in(title)
        if name in found:
            cause = f"two columns have the sensor {name}. Remove or rename one"
            raise InputError(cause, sheet.header_line)
        if name:
            found.add(name)
            unit = unit or units_row.get(place, "").strip(" []()")
            _require_unit(name, unit, layout, sheet.header_line)
            yield np.full(len(sheet.lines), layout.number_of[name]), sheet.cells[place]
        elif title and place != sheet.places["time"] and any(sheet.cells[place]):
            strangers.append(quoted(title))
    if strangers:
        cause = f"paths.sensors does not list {listing(strangers)}, which are not read."
        log.notes.append((sheet.header_line, cause))


def _units_row(sheet: Sheet, layout: _Layout) -> list[str]:
    """The units under the titles, if any. A survey's reader knows only some of them."""
    first = [column[0] for column in sheet.cells]
    has_a_unit = any(unit_of(cell) or cell in layout.units.values() for cell in first)
    has_a_number = any(cell[:1].isdigit() for cell in first)
    return sheet.units_row or (first if has_a_unit and not has_a_number else [])


def _require_unit(name: str, unit: str, layout: _Layout, line: int) -> None:
    listed = layout.units.get(name, unit)
    is_same = unit.casefold() == listed.casefold() and {unit[:1], listed[:1]} != {*"mM"}
    is_same |= bool(unit_of(unit)) and unit_of(unit) == unit_of(listed)
    if unit and not is_same:
        raise InputError(
            f"{name} is in {quoted(unit)} here, and in {quoted(listed)} in "
            "paths.sensors. Convert the readings, or write the unit alike",
            line,
        )


def _numbers(values: Values, cells: Sequence[str], log: SensorLog) -> Array:
    """Read a column. A cell that is no number, or is an error code, gives NaN."""
    lines = values.sheet.lines
    try:
        numbers = values.numbers(cells, values.all_rows, "the reading")
    except InputError:
        numbers, faults = np.full(len(cells), np.nan), {}
        for row in range(len(cells)):
            try:
                numbers[row] = values.numbers(cells, np.array([row]), "the reading")[0]
            except InputError as error:
                faults[row] = error.cause
        log.left_out += [lines[row] for row in faults]
        # A word stands for a missing reading. A cell with digits may be a real one.
        lost = [
            (lines[row], cause)
            for row, cause in faults.items()
            if any(map(str.isdigit, cells[row]))
        ]
        if not lost and np.isnan(numbers).all():
            lost = [(lines[row], cause) for row, cause in faults.items()]
        log.refusals += lost[:1]
    is_code = np.isin(numbers, ERROR_CODES)
    log.left_out += [lines[row] for row in np.flatnonzero(is_code).tolist()]
    return np.where(is_code, np.nan, numbers)


def _in_order(table: pd.DataFrame, log: SensorLog) -> pd.DataFrame:
    """Set wrongly timed lines aside, and sort. A repeated time keeps its last value."""
    log.left_out = sorted(set(log.left_out))
    steps = table["time"].groupby(table["sensor"]).diff()
    if (steps < 0).any():
        table = table.sort_values("line", kind="stable")
        columns = (table[c].to_numpy() for c in ("sensor", "time", "value", "line"))
        sensors, times, values, lines = columns
        spacing = float(steps[steps != 0].abs().median())
        wrong, refusals = wrongly_timed(sensors, times, values, lines, spacing)
        log.refusals += refusals
        table = table[~wrong]
    if (steps <= 0).any():
        table = table.drop_duplicates(["time", "sensor", "value"], keep="last")
        replaced = table.duplicated(["time", "sensor"], keep="last")
        if replaced.any():
            cause = (
                "a later line gives this sensor another value at the same time, so "
                f"this one is set aside (such readings: {replaced.sum()}). Give each "
                "its time of day, or remove the wrong one"
            )
            log.refusals.append((int(table["line"][replaced].min()), cause))
        table = table[~replaced]
    return table.sort_values("time", kind="stable", ignore_index=True)
