"""Sokkia's SDR33 and SDR2x, which Nikon, Spectra, Topcon and Trimble write too.

A record starts with two digits for its type, and two letters for where it came from.
Fields of fixed width follow. SDR33 has 16 characters for each. SDR2x has 4 for a name,
and 10 for a number. A blank field was not measured. The header's last six digits give
the units.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import re
from dataclasses import replace

from deformtasks.errors import Faults, InputError, quoted
from deformtasks.readers.fields import number, refuse_cut_off, seconds_of
from deformtasks.readers.source import Source
from deformtasks.readers.survey import Survey
from deformtasks.units import DEGREE, FOOT, GON, HECTOPASCALS, MIL, US_FOOT

from .sight import Place, Sight
from .stations import StationBook

_SIGNATURE = re.compile(r"^00..SDR ?(2|33)", re.MULTILINE)
_RECORD = re.compile(r"[0-9]{2}[A-Z0-9 ]{2}")
_CHECKSUM = re.compile(r"[0-9]{5}")
_OPTIONS = re.compile(r"([1-4])([1-3])([1-3])([12])([1-3])([12])")
_LENGTH_UNITS = {"1": 1.0, "2": FOOT, "3": US_FOOT}
_PRESSURE_UNITS = dict(zip("123", (HECTOPASCALS[u] for u in ("mmHg", "inHg", "hPa"))))
_ENGLISH = "jan feb mar apr may jun jul aug sep oct nov dec"
_RUSSIAN = "янв фев мар апр май июн июл авг сен окт ноя дек"
_MONTHS = [*_ENGLISH.split(), *_RUSSIAN.split()]
_TIME = re.compile(r"(\d\d)-(\D{3})-(\d\d) +(\d\d?):(\d\d)")
_TRIMBLE_TIME = re.compile(r"Date (\d\d)/(\d\d)/(\d{4}) Time (\d\d):(\d\d):(\d\d)")
_PRISM_NOTE = re.compile(r": *(-?[0-9]{1,3}\.[0-9]+) *$")
_KEYED_IN = ("KI", "CO")


def recognise(source: Source) -> bool:
    """Return whether one of the first lines of `source` is an SDR header."""
    return bool(_SIGNATURE.search(source.head))


def read(source: Source) -> Survey:
    """Return the survey in `source`, or raise InputError."""
    text = source.text
    refuse_cut_off(text)
    job = _SdrParser(source.settings.timezone, text)
    header = _SIGNATURE.search(text)
    title_lines = text.count("\n", 0, header.start()) if header else 0
    with Faults() as faults:
        for line, content in _with_times_first(text):
            if line == title_lines + 1:
                job.enter(content, line)  # a fault in the header stops the reading
            elif line > title_lines and content.strip():
                with faults.noted():
                    job.enter(content, line)
    return job.book.finish(source.is_log)


def _with_times_first(text: str) -> list[tuple[int, str]]:
    """Number the lines, and move times that follow their sights ahead of them."""
    lines = list(enumerate(text.split("\n"), 1))
    kinds = [content[:2] for _, content in lines if content.startswith(("09", "13TS"))]
    if kinds[:2] != ["09", "13"] or kinds[-1] != "13":
        return lines
    ordered = lines.copy()
    untimed = None  # the position of the first record that has no time yet
    for place, (_, content) in enumerate(lines):
        if untimed is None and content.startswith(("02", "07", "08", "09")):
            untimed = place
        elif untimed is not None and content.startswith("13TS"):
            ordered[untimed : place + 1] = [lines[place], *lines[untimed:place]]
            untimed = None
    return ordered


class _Fields:
    """Reads a record's fields from left to right."""

    def __init__(self, content: str, line: int, is_wide: bool) -> None:
        self.content, self.line, self.origin = content, line, content[2:4]
        self._name_width, self._number_width = (16, 16) if is_wide else (4, 10)
        self._position = 4

    def text(self, width: int) -> str:
        self._position += width
        return self.content[self._position - width : self._position].strip()

    def name(self) -> str:
        """Read a point's name, without the zeros that pad a point number."""
        name = self.text(self._name_width)
        return name.lstrip("0") or "0" if name.isdigit() else name

    def number(self, what: str) -> float:
        return number(self.text(self._number_width), what, self.line)


class _SdrParser:
    """Takes the records in order. The header comes first, and sets the units."""

    def __init__(self, zone: str, text: str) -> None:
        self.book = StationBook()
        self._zone = zone
        self._has_times = "\n13TS" in text
        self._has_raw_sights = bool(re.search(r"^09(F1|F2|MD)", text, re.MULTILINE))
        # Trimble's programs write raw distances, even if the job's correction is on.
        self._may_correct = not _TRIMBLE_TIME.search(text)
        self._is_wide = True
        self._from_horizon = False
        self._collimation = (0.0, 0.0)
        self._instrument_name = ""
        self._bad_sights = 0

    def enter(self, content: str, line: int) -> None:
        if content.startswith("DD"):
            self.book.remarks.add(line, "a record that was deleted is left out")
            return
        if _CHECKSUM.fullmatch(content.strip()):
            return
        if not _RECORD.match(content):
            raise InputError(
                f"{quoted(content)} is no SDR record. Copy the file again", line
            )
        handlers = {
            "00": self._header,
            "01": self._instrument,
            "02": self._station,
            "03": self._target,
            "04": self._errors_of_the_axes,
            "05": self._air,
            "06": self._scale,
            "07": self._backsight,
            "08": self._position,
            "09": self._observation,
            "10": self._start_job,
            "11": self._reduced,
            "12": self._set,
            "13": self._note,
        }
        if handler := handlers.get(content[:2]):
            handler(_Fields(content, line, self._is_wide))
        else:
            cause = "records of these types are not read"
            self.book.remarks.add(line, cause, content[:2])

    def _header(self, fields: _Fields) -> None:
        content = fields.content.rstrip()
        options = _OPTIONS.fullmatch(content[-6:])
        if not options or not _SIGNATURE.match(content):
            raise InputError(
                "the header does not end in six digits that give the units, such as "
                "113111. Export the file again",
                fields.line,
            )
        angles, lengths, pressures, temperatures, order, sense = options.groups()
        self._is_wide = "33" in content[7:10]
        # Nikon writes no space before the version. Angle unit 4 means mils to Nikon,
        # but degrees shown as bearings to Sokkia.
        self._is_nikon = content[9:10] == "V"
        mils = ("3", "4") if self._is_nikon else ("3",)
        self._angle = GON if angles == "2" else MIL if angles in mils else DEGREE
        self._unit = "gon" if angles == "2" else "deg"
        self._length = _LENGTH_UNITS[lengths]
        self._pressure = _PRESSURE_UNITS[pressures]
        self._in_fahrenheit = temperatures == "2"
        self._east_first = order != "1"
        self._sense = 1 if sense == "1" else -1
        if not self._has_times:
            self.book.in_force.set(time=self._time(content))

    def _instrument(self, fields: _Fields) -> None:
        # Some Nikon instruments write each of the two descriptions one character wider.
        start = 51 if re.match(r"[0-9]{2} ", fields.content[51:]) else 49
        name = fields.content[4:start]
        if self._instrument_name not in ("", name):
            self._collimation = (0.0, 0.0)
        self._instrument_name = name
        self._from_horizon = fields.content[start + 1 : start + 2] == "2"
        numbers = re.findall(r"-?[0-9]{1,4}\.[0-9]*", fields.content[start + 2 :])
        if numbers:
            self.book.in_force.prism = float(numbers[-1]) / 1e3

    def _station(self, fields: _Fields) -> None:
        name, place = fields.name(), self._place(fields)
        height = fields.number("the instrument's height") * self._length
        self.book.set_up(fields.line, name)
        self.book.set_height(fields.line, "from_height", height)
        self.book.points.pop(name, None)  # blank coordinates cancel any earlier ones
        self.book.record(name, place)

    def _target(self, fields: _Fields) -> None:
        height = fields.number("the target's height") * self._length
        self.book.set_height(fields.line, "to_height", height)

    def _errors_of_the_axes(self, fields: _Fields) -> None:
        vertical, horizontal = (fields.number("the collimation") for _ in range(2))
        if not math.isnan(vertical + horizontal):
            self._collimation = vertical * self._angle, horizontal * self._angle

    def _air(self, fields: _Fields) -> None:
        pressure = fields.number("the pressure") * self._pressure
        degrees = fields.number("the temperature")
        celsius = (degrees - 32) / 1.8 if self._in_fahrenheit else degrees
        self.book.in_force.set(pressure=pressure, temperature=celsius)

    def _scale(self, fields: _Fields) -> None:
        self.book.note_scale(fields.line, fields.number("the scale"))

    def _backsight(self, fields: _Fields) -> None:
        self._stand_on(fields.name(), fields.line)
        target, azimuth = fields.name(), fields.number("the azimuth") * self._angle
        circle = self._sense * fields.number("the horizontal angle") * self._angle
        self.book.orient(
            Sight(fields.line, target, self._unit, circle % math.tau), azimuth
        )

    def _position(self, fields: _Fields) -> None:
        name, place = fields.name(), self._place(fields)
        if fields.origin in _KEYED_IN:
            self.book.record(name, place)
        else:
            self.book.add_stored(fields.line, name, place)

    def _observation(self, fields: _Fields) -> None:
        station, target = fields.name(), fields.name()
        slope = fields.number("the slope distance") * self._length
        zenith = fields.number("the vertical angle") * self._angle
        direction = self._sense * fields.number("the horizontal angle") * self._angle
        is_corrected = fields.origin == "MC" and not self._is_nikon
        if self._from_horizon and not is_corrected:
            zenith = (math.pi / 2 - zenith) % math.tau
        if is_corrected and self._has_raw_sights:
            self.book.expect(fields.line, target)
        elif self._bad_sights:
            self._bad_sights -= 1
            self.book.remarks.add(fields.line, "a set that is marked bad is left out")
        elif is_corrected:
            self._stand_on(station, fields.line)
            self._add_corrected(
                Sight(fields.line, target, self._unit, direction, zenith, slope)
            )
        else:
            self._stand_on(station, fields.line)
            face = -1 if zenith > math.pi else 1
            zenith += face * self._collimation[0]
            direction = (direction + face * self._collimation[1]) % math.tau
            self.book.add(
                Sight(fields.line, target, self._unit, direction, zenith, slope)
            )

    def _add_corrected(self, sight: Sight) -> None:
        """Enter an MC sight. It runs mark to mark, and its direction is an azimuth."""
        book = self.book
        if not math.isnan(book.orientation):
            sight.direction = (sight.direction - book.orientation) % math.tau
        book.add_with(sight, replace(book.in_force, from_height=0.0, to_height=0.0))
        cause = "the file has no raw sights, so the corrected ones (MC) are used"
        book.remarks.add(sight.line, cause)

    def _reduced(self, fields: _Fields) -> None:
        _, target = fields.name(), fields.name()
        self.book.expect(fields.line, target)

    def _start_job(self, fields: _Fields) -> None:
        self._collimation = (0.0, 0.0)
        fields.text(16)
        self._switch_weather(fields.text(6)[2:3] == "2")

    def _switch_weather(self, is_on: bool) -> None:
        self.book.in_force.weather_applied = is_on and self._may_correct

    def _set(self, fields: _Fields) -> None:
        fields.name()
        count, _, mark = fields.text(3), fields.text(3), fields.text(1)
        self._bad_sights = int(count) if mark == "2" and count.isdecimal() else 0

    def _note(self, fields: _Fields) -> None:
        text, in_force = fields.content[4:].strip(), self.book.in_force
        if fields.origin == "TS":
            time = self._time(text)
            in_force.set(time=time)
            if math.isnan(time):
                self.book.remarks.add(fields.line, "a time is not read", quoted(text))
        elif fields.origin in ("F1", "F2"):  # Nikon keeps a resection's sights as notes
            self._reduced(fields)
        elif fields.origin == "DU" and text[:1] in _LENGTH_UNITS:
            self._length = _LENGTH_UNITS[text[:1]]
        elif fields.origin == "PC" and (constant := _PRISM_NOTE.search(text)):
            in_force.prism = float(constant[1]) / 1e3
        elif fields.origin == "CP" and text.startswith("Atmos crn"):
            self._switch_weather(text.endswith("Y"))

    def _stand_on(self, station: str, line: int) -> None:
        if station != self.book.station:
            self.book.set_up(line, station)
            self.book.in_force.from_height = 0.0
            cause = "a station has no record, so its instrument's height is taken as 0"
            self.book.remarks.add(line, cause, station)

    def _place(self, fields: _Fields) -> Place:
        first, second, height = (
            fields.number("a coordinate") * self._length for _ in "xyz"
        )
        return (first, second, height) if self._east_first else (second, first, height)

    def _time(self, text: str) -> float:
        with contextlib.suppress(ValueError):  # also from an unknown month or code page
            if found := _TRIMBLE_TIME.search(text):
                month, day, year, hour, minute, second = map(int, found.groups())
                local = dt.datetime(year, month, day, hour, minute, second)
                return seconds_of(local, self._zone)
            if found := _TIME.search(text):
                day, year, hour, minute = (int(found[group]) for group in (1, 3, 4, 5))
                year += 1900 if year > 79 else 2000
                local = dt.datetime(year, _month(found[2]), day, hour, minute)
                return seconds_of(local, self._zone)
        return math.nan


def _month(name: str) -> int:
    if name.lower() not in _MONTHS:
        name = name.encode("cp1252").decode("cp1251")  # Russian, decoded wrongly
    return _MONTHS.index(name.lower()) % 12 + 1
