"""A total station's records: Trimble's M3 and 3300, and Zeiss's Elta.

A stationing, which positions and orients the instrument, starts with a text such as `KN
STAT`. Its sights come before the station's own record, which has the code S. Their
directions do not yet include the orientation correction `Om`. The distances include the
recorded corrections for the weather and the prism.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace

from deformtasks.errors import Faults, InputError
from deformtasks.readers.fields import number, packed_angle
from deformtasks.readers.instruments.sight import InstrumentSettings, Place, Sight
from deformtasks.readers.instruments.stations import StationBook
from deformtasks.readers.survey import Survey
from deformtasks.units import DEGREE, GON, HECTOPASCALS, MIL

from .records import FLAGGED, M5Record

_ANGLE_UNITS = {
    "gon": GON,
    "grd": GON,
    "grad": GON,
    "deg": DEGREE,
    "DEG": DEGREE,
    "mil": MIL,
}
_PRESSURE_UNITS = HECTOPASCALS | {"Torr": HECTOPASCALS["mmHg"]}
_READINGS = {"Hz", "SD", "D", "HD", "V1", "V2", "V3", "V4"}
_STATIONING = re.compile(r"(KN|UN|BEK|UNB|FREE|FREI)[-. ]*STAT|OR\.COOR", re.IGNORECASE)
_STATION_CODE = "S"
# The prism stood in front of the point, behind it, to its right or to its left. Each
# pair is the direction from the prism to the point: (away from the instrument, right).
_OFFSETS = {"Tv": (1, 0), "Th": (-1, 0), "Tr": (0, -1), "Tl": (0, 1)}
_ALONG_THE_SIGHT = "Ts"
_NAME_WIDTH, _CODE_WIDTH = 12, 5


def read_total_station(records: list[M5Record]) -> Survey:
    """Return the set-ups and the sights in the `records`, or raise InputError."""
    job = _M5Parser(records)
    with Faults() as faults:
        for record in records:
            with faults.noted():
                job.enter(record)
    job.end_stationing()
    return job.book.finish()


@dataclass
class _Stationing:
    """A stationing, whose sights are kept until its station is fully known.

    They need the station's name, the orientation correction (`turn`) and the
    instrument's height, which is often entered only after the stationing is over.
    """

    line: int
    station: str = ""
    turn: float = math.nan
    height: float = math.nan
    sights: list[tuple[Sight, InstrumentSettings]] = field(default_factory=list)
    is_over: bool = False

    @property
    def takes_sights(self) -> bool:
        return not (self.station or self.is_over)


class _M5Parser:
    def __init__(self, records: list[M5Record]) -> None:
        self.book = StationBook()
        # An Elta writes the name first, and leaves the last characters blank.
        texts = [record.text for record in records if not record.is_text]
        is_elta = all(text[18:19].strip() and not text[26:].strip() for text in texts)
        self._code_at, self._name_at = (19, 7) if is_elta else (10, 15)
        self._x_is_east = False
        self._offset: M5Record | None = None
        self._stationing: _Stationing | None = None
        self._just_sighted = ("", "")  # its name and its code

    def enter(self, record: M5Record) -> None:
        if record.is_flagged:
            self.book.remarks.add(record.line, FLAGGED, self._name_and_code(record)[0])
            return
        if record.is_text and _STATIONING.search(record.text):
            self.end_stationing()
            self._stationing, self._just_sighted = _Stationing(record.line), ("", "")
        elif self._stationing and record.text.strip().upper() == "POLAR":
            self._stationing.is_over = True
        self._follow_settings(record)
        if not record.is_text:
            self._enter_point(record)

    def end_stationing(self) -> None:
        book, stationing, self._stationing = self.book, self._stationing, None
        if not stationing:
            return
        book.set_up(stationing.line, stationing.station)
        for sight, in_force in stationing.sights:
            if not sight.slope > 0:
                sight.zenith = math.nan  # its target height was not entered
            sight.direction += 0 if math.isnan(stationing.turn) else stationing.turn
            in_force.set(from_height=stationing.height)
            book.add_with(sight, in_force)
        if math.isnan(stationing.turn):
            book.orient(Sight(stationing.line + 1, "", "deg"), math.nan)

    def _follow_settings(self, record: M5Record) -> None:
        values, in_force = record.values, self.book.in_force
        in_force.set(from_height=record.length("ih"), to_height=record.length("th"))
        in_force.set(prism=record.length("PC"))
        if "T_" in values:
            degrees = record.measure("T_", {"C": 1.0, "F": 1.0}, "temperature")
            in_force.temperature = (
                degrees if values["T_"][1] == "C" else (degrees - 32) / 1.8
            )
            in_force.weather_applied = True
        if "P" in values:
            in_force.pressure = record.measure("P", _PRESSURE_UNITS, "pressure")
        if stationing := self._stationing:
            if "Om" in values and not stationing.is_over:
                stationing.turn = _angle(record, "Om")
            has_height = stationing.is_over and not math.isnan(stationing.height)
            if "ih" in values and not has_height:
                stationing.height = in_force.from_height
        self.book.note_scale(record.line, _setting(record, "m"))
        if "05" in values:
            self._x_is_east = _setting(record, "05") == 2
        if 1 <= _setting(record, "21") <= 27 and 1 <= _setting(record, "22") <= 27:
            self._code_at = int(_setting(record, "21")) - 1
            self._name_at = int(_setting(record, "22")) - 1

    def _name_and_code(self, record: M5Record) -> tuple[str, str]:
        text = record.text
        name = text[self._name_at : self._name_at + _NAME_WIDTH].strip()
        if not name and len(text.split()) == 1:
            return text.strip(), ""
        return name, text[self._code_at : self._code_at + _CODE_WIDTH].strip()

    def _enter_point(self, record: M5Record) -> None:
        name, code = self._name_and_code(record)
        place = self._place(record)
        is_result = (name, code) == self._just_sighted
        is_sight = bool(record.values.keys() & _READINGS)
        self._just_sighted = (name, code) if is_sight else ("", "")
        if record.values.keys() & {*_OFFSETS, _ALONG_THE_SIGHT}:
            self._offset = record
        if is_sight:
            self._enter_sight(
                record, name, is_orientation=len(code) == 1 and code.isalpha()
            )
        elif math.isnan(place[0] + place[1]):
            return
        elif code == _STATION_CODE and not is_result:
            self._name_station(record.line, name)
            self.book.record(name, place)
        elif not (self._stationing and self._stationing.takes_sights):
            self.book.add_stored(record.line, name, place)

    def _name_station(self, line: int, name: str) -> None:
        if not self._stationing or self._stationing.is_over:
            self.end_stationing()
            self._stationing = _Stationing(line)
        self._stationing.station = name

    def _enter_sight(self, record: M5Record, name: str, is_orientation: bool) -> None:
        sight = _sight(record, name)
        if self._offset:
            sight = _with_offset(sight, self._offset)
            cause = "the readings are moved by the offset that is recorded"
            self.book.remarks.add(record.line, cause, name)
            self._offset = None
        if self._stationing and self._stationing.takes_sights and is_orientation:
            self._stationing.sights.append((sight, replace(self.book.in_force)))
        else:
            self.end_stationing()
            self.book.add(sight)

    def _place(self, record: M5Record) -> Place:
        x, y = record.length("X", "x"), record.length("Y", "y")
        east, north = (x, y) if self._x_is_east else (y, x)
        if record.values.keys() & {"N", "N_", "n"}:
            east, north = record.length("E", "E_", "e"), record.length("N", "N_", "n")
        return east, north, record.length("Z", "Z_", "z")


def _setting(record: M5Record, label: str) -> float:
    return number("".join(record.values.get(label, [])[:1]), label, record.line)


def _angle(record: M5Record, label: str) -> float:
    if label not in record.values:
        return math.nan
    if record.values[label][1:] == ["DMS"]:
        return packed_angle(record.values[label][0], label, record.line)
    return record.measure(label, _ANGLE_UNITS, "angle")


def _sight(record: M5Record, name: str) -> Sight:
    """Read a sight. V1 is a zenith angle, V2 and V3 are elevations, V4 is a slope."""
    zenith = _angle(record, "V1")
    for label in record.values.keys() & {"V2", "V3"}:
        zenith = (math.pi / 2 - _angle(record, label)) % math.tau
    if "V4" in record.values:
        zenith = math.pi / 2 - math.atan(record.measure("V4", {"%": 0.01}, "slope"))
    in_gon = any(
        _ANGLE_UNITS.get("".join(w[1:])) == GON for w in record.values.values()
    )
    return Sight(
        record.line,
        name,
        "gon" if in_gon else "deg",
        direction=_angle(record, "Hz"),
        zenith=zenith,
        slope=record.length("SD", "D"),
        horizontal=record.length("HD", "E"),
        rise=record.length("h"),
    )


def _with_offset(sight: Sight, offset: M5Record) -> Sight:
    """Move a sight from the prism to the point. Both are at the same height.

    The exception is `Ts`, an offset along the line of sight.
    """
    if math.isnan(sight.slope + sight.zenith + sight.direction):
        raise InputError(
            "a sight with an offset needs SD, Hz and V1. Remove it", sight.line
        )
    if _ALONG_THE_SIGHT in offset.values:
        return replace(sight, slope=sight.slope + offset.length(_ALONG_THE_SIGHT))
    label = next(label for label in _OFFSETS if label in offset.values)
    away, right = (sign * offset.length(label) for sign in _OFFSETS[label])
    away += sight.slope * abs(math.sin(sight.zenith))
    reach, up = math.hypot(away, right), sight.slope * math.cos(sight.zenith)
    zenith = math.atan2(reach, up)
    return replace(
        sight,
        direction=sight.direction + math.atan2(right, away),
        zenith=zenith if sight.zenith < math.pi else math.tau - zenith,
        slope=math.hypot(reach, up),
    )
