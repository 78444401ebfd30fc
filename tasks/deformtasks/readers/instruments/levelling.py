"""Turn a digital level's staff readings into one height difference for each set-up.

A file does not mark where a set-up ends. The book keeps one set-up open, and closes it
when a record cannot belong to it: a reading of another point, a fifth reading, the
instrument's height of the fore point, or the end of the line.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Literal

from deformcore.network import Kind
from deformtasks.readers.checks import refuse_impossible
from deformtasks.readers.remarks import Remarks
from deformtasks.readers.survey import NO_NAME, Observation, Survey, table_from_rows

_TURNING_POINT = re.compile(r"(TP|CP|WP|T)?[-_ ]?[0-9]*", re.IGNORECASE)
# Rounding and the level's own line adjustment cause no larger jump, in metres.
_LARGEST_JUMP = 0.003
# The two height differences of one set-up may differ by this much, in metres.
_LARGEST_STATION_DIFFERENCE = 0.002

SightKind = Literal["back", "fore", "side"]


@dataclass(frozen=True)
class StaffReading:
    """One staff reading and its sight distance, in metres.

    The distance is NaN if it was not recorded.
    """

    point: str
    staff: float
    distance: float
    line: int


@dataclass
class _OpenSetUp:
    """The readings so far of the current set-up."""

    backs: list[StaffReading] = field(default_factory=list)
    fores: list[StaffReading] = field(default_factory=list)
    sides: list[StaffReading] = field(default_factory=list)


@dataclass(frozen=True)
class _ClosedSetUp:
    """What a side shot needs: the mean back reading, and the set-up's own row."""

    back: StaffReading
    row: Observation


class LevelBook:
    """Takes a file's records in order, and makes a survey of them.

    The back and fore readings of one set-up may come in any order.

    Attributes
    ----------
    reads_once : bool
        Whether each set-up is known to have only one back and one fore reading.
    remarks : Remarks
        The warnings for the user.
    """

    def __init__(self) -> None:
        self._rows: list[Observation] = []
        self.reads_once = False
        self.remarks = Remarks()
        self._open = _OpenSetUp()
        self._last_sight: SightKind | None = None
        # The next three describe the current levelling line, and are reset at its end.
        self._closed: _ClosedSetUp | None = None
        self._last_row: Observation | None = None  # from a back to a fore point
        self._expected_height = math.nan  # of the last fore point, NaN if unknown

    def add_reading(self, sight: SightKind, reading: StaffReading) -> None:
        """Enter a staff reading."""
        self._last_sight = sight
        reading = replace(reading, point=reading.point or NO_NAME)
        if sight == "back":
            self._add_back(reading)
        elif sight == "fore":
            self._add_fore(reading)
        else:
            self._add_side(reading)

    def check_height(self, point: str, height: float, line: int) -> None:
        """Compare the height that the level computed, in metres, with the readings.

        The height is not an observation. If it disagrees with the readings, a set-up is
        missing from the file, and the levelling line is broken there.
        """
        if self._last_sight == "side":
            return
        complete = bool(self._open.backs and self._open.fores)
        if self._open.fores:
            self._close()
        jump = abs(height - self._expected_height)
        if complete and self._last_row and jump > _LARGEST_JUMP:
            self._last_row.from_turn = -line
            self.remarks.add(
                line,
                f"the instrument's height of {point} jumps by {jump:.3f} m against the "
                f"readings, so a set-up is missing before line {self._last_row.line}. "
                "The levelling line is broken there",
            )
        self._expected_height = height

    def leave_out_lone_reading(self, point: str, line: int) -> None:
        """Warn that a staff reading belongs to no set-up."""
        cause = "a staff reading outside a levelling line is left out"
        self.remarks.add(line, cause, point)

    def end_line(self) -> None:
        """End the levelling line, so that the next set-up is not joined to it."""
        self._close()
        self._closed = None
        self._last_row = None
        self._expected_height = math.nan

    def finish(self) -> Survey:
        """Return a survey with one height difference for each set-up and side shot.

        Raises InputError if there is no height difference, or an impossible one.
        """
        self.end_line()
        for row in self._rows:  # the ends of lines, and side shots
            if row.station == NO_NAME:
                row.from_turn = row.from_turn or -row.line
            if row.target == NO_NAME:
                row.to_turn = row.to_turn or -row.line - 1
        observations = table_from_rows(self._rows)
        refuse_impossible(observations)
        return Survey(observations, notes=self.remarks.notes(), from_instrument=True)

    def _add_back(self, reading: StaffReading) -> None:
        backs = self._open.backs
        if backs and backs[-1].point != reading.point:
            if self._open.fores or self._open.sides:
                self._close()
            else:
                self._note_incomplete(backs[-1])
                backs.clear()
        elif self._is_full():
            self._close()
        self._open.backs.append(reading)

    def _add_fore(self, reading: StaffReading) -> None:
        fores = self._open.fores
        if (fores and fores[-1].point != reading.point) or self._is_full():
            self._close()
        self._open.fores.append(reading)

    def _add_side(self, reading: StaffReading) -> None:
        if self._closed and not self._open.backs:
            # There is no new back reading, so the level has not moved.
            self._add_side_shot(reading, self._closed)
        else:
            self._open.sides.append(reading)

    def _is_full(self) -> bool:
        backs, fores = self._open.backs, self._open.fores
        # If the back and fore points have the same name, or none, only the method of
        # the line tells a second reading from the start of the next set-up.
        if self.reads_once and backs and fores and backs[0].point == fores[0].point:
            return True
        return len(backs) == len(fores) == 2

    def _close(self) -> None:
        """Turn the open set-up into rows, and open an empty one."""
        set_up = self._open
        self._open = _OpenSetUp()
        if not set_up.backs:
            if set_up.fores:
                self._note_incomplete(set_up.fores[0])
                self._expected_height = math.nan
            elif set_up.sides:
                self._note_incomplete(set_up.sides[0])
            return

        back = _mean(set_up.backs)
        row = Observation(
            line=min(reading.line for reading in set_up.backs + set_up.fores),
            kind=Kind.HEIGHT_DIFFERENCE,
            station=back.point,
        )
        if self._last_row:
            self._join(self._last_row, row, back)
        self._closed = _ClosedSetUp(back, row)
        if set_up.fores:
            self._add_fore_shot(_mean(set_up.fores), self._closed)
            self._check_station_difference(set_up, row.line)
        elif not set_up.sides:
            self._note_incomplete(back)
        for side in set_up.sides:
            self._add_side_shot(side, self._closed)

    def _join(self, last: Observation, row: Observation, back: StaffReading) -> None:
        """Mark the turning point between the last set-up and the new one."""
        if back.point == last.target:
            row.from_turn = last.to_turn = _turn(back.point, row.line)
        elif back.point == last.station:
            # The set-up was repeated, or it reads a second fore point.
            row.from_turn = last.from_turn
            self._expected_height = math.nan
        else:
            last.to_turn = _turn(last.target, last.line)
            row.from_turn = _turn(row.station, row.line)
            self._expected_height = math.nan
            self.remarks.add(
                back.line,
                f"the back point {back.point} is not the last fore point, "
                f"{last.target}, so a set-up is missing. "
                "The levelling line is broken there",
            )

    def _add_fore_shot(self, fore: StaffReading, set_up: _ClosedSetUp) -> None:
        row = set_up.row
        row.target = fore.point
        row.value = set_up.back.staff - fore.staff
        row.length = _length(set_up.back, fore)
        self._rows.append(row)
        self._last_row = row
        self._expected_height += row.value

    def _add_side_shot(self, side: StaffReading, set_up: _ClosedSetUp) -> None:
        row = Observation(
            line=side.line,
            kind=Kind.HEIGHT_DIFFERENCE,
            station=set_up.row.station,
            target=side.point,
            value=set_up.back.staff - side.staff,
            length=_length(set_up.back, side),
            from_turn=set_up.row.from_turn,
        )
        self._rows.append(row)

    def _check_station_difference(self, set_up: _OpenSetUp, line: int) -> None:
        first = set_up.backs[0].staff - set_up.fores[0].staff
        second = set_up.backs[-1].staff - set_up.fores[-1].staff
        difference = abs(first - second)
        if difference > _LARGEST_STATION_DIFFERENCE:
            self.remarks.add(
                line, f"the set-up's two readings differ by {difference * 1e3:.1f} mm"
            )

    def _note_incomplete(self, reading: StaffReading) -> None:
        self.remarks.add(
            reading.line,
            f"the set-up that reads {reading.point} is incomplete, and left out",
        )


def _turn(point: str, line: int) -> int:
    """The `from_turn` or `to_turn` of a point inside a levelling line."""
    if point == NO_NAME:
        return -line
    return line if _TURNING_POINT.fullmatch(point) else 0


def _mean(readings: list[StaffReading]) -> StaffReading:
    return StaffReading(
        point=readings[0].point,
        staff=fmean(reading.staff for reading in readings),
        distance=fmean(reading.distance for reading in readings),
        line=readings[0].line,
    )


def _length(back: StaffReading, fore: StaffReading) -> float:
    """The length of a set-up in metres. Distances of zero were not measured."""
    length = back.distance + fore.distance
    return length if length != 0 else math.nan
