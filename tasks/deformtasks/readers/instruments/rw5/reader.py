"""Recognise an RW5 job, and go through its records.

A record is a line such as `SS,OP1,FP2,AR0.0044,ZE86.0133,SD10.3137,--a note`. Its type
and each of its fields start with two letters. The distances include the instrument's
corrections for the weather and the prism.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

from deformtasks.errors import Faults, InputError, quoted
from deformtasks.readers.fields import number, packed_angle, refuse_cut_off
from deformtasks.readers.instruments.sight import InstrumentSettings, Place, Sight
from deformtasks.readers.instruments.stations import StationBook
from deformtasks.readers.source import Source
from deformtasks.readers.survey import Survey
from deformtasks.units import FOOT, GON, US_FOOT

from .times import Clock

_SIGNATURE = re.compile(r"^(--)?(JB,NM|MO,AD[01],UN)", re.MULTILINE)
_RECORD = re.compile(r"[A-Z][A-Z0-9]{1,2}(,|$)")
# Some programs write these records as notes, but they still apply.
_IN_A_NOTE = re.compile(r"--(?=JB,|MO,|GS,)")
_PRISM_NOTE = re.compile(r"--P\.C\. mm Applied: *(-?[0-9]{1,3}\.[0-9]+)")
_SCALE_NOTE = re.compile(r"--TS Scale: *([0-9]\.[0-9]+)")
_QUALITY_NOTE = re.compile(
    r"--H(?:RMS|SDV|SIG):(\d+\.\d+), *V(?:RMS|SDV|SIG):(\d+\.\d+), *STATUS:(\w+)"
)
# A position that is the mean of several readings has a note for each of these.
_MEAN_QUALITY_NOTE = re.compile(r"--([HV])(?:RMS|SDV|SIG) Avg: *(\d+\.\d+)")
_FIXED_NOTE = re.compile(r"--Fixed Readings: *(\d+) of (\d+)")
_BEARING = re.compile(r"([NS])(.+)([EW])")
_LENGTH_UNITS = {"0": FOOT, "1": 1.0, "2": US_FOOT}
_SIGHTS = ("SS", "TR", "BD", "BR", "FD", "FR", "RB", "RF", "SK")
# These hold repeated readings, which the next sight summarises.
_REPEATS = ("RD", "MD")
# These measure nothing: the job, attributes, and points that were computed or adjusted.
_UNMEASURED = ("JB", "AT", "FC", "AP", "DP", "SD", "CF", "OE", "SL", "SR", "DE")


def recognise(source: Source) -> bool:
    """Return whether an early line of `source` starts a job or sets its mode."""
    return bool(_SIGNATURE.search(source.head))


def read(source: Source) -> Survey:
    """Return the survey in `source`, or raise InputError."""
    refuse_cut_off(source.text)
    lines = [content.strip() for content in source.text.split("\n")]
    job = _Rw5Parser()
    clock = Clock(lines, source.settings.timezone, job.book.remarks)
    with Faults() as faults:
        for line, content in enumerate(lines, 1):
            job.book.in_force.time = clock.at(line)
            with faults.noted():
                job.enter(content, line)
    job.place_resection()
    return job.book.finish(source.is_log)


@dataclass(frozen=True)
class _Rw5Record:
    """A record's fields, by their two-letter keys."""

    line: int
    fields: dict[str, str]

    def __getitem__(self, key: str) -> str:
        return self.fields.get(key, "")


class _Rw5Parser:
    def __init__(self) -> None:
        self.book = StationBook()
        self._length_unit = math.nan
        self._in_gon = False
        self._zero_azimuth = 0.0
        self._resection: list[tuple[Sight, InstrumentSettings]] = []
        self._gnss_name = ""  # the point to which the next quality note applies
        self._mean_quality: dict[str, str] = {}

    def enter(self, content: str, line: int) -> None:
        if _IN_A_NOTE.match(content):
            content = content[2:]
        if not content or content.startswith("--"):
            self._note(content, line)
            return
        if not _RECORD.match(content):
            raise InputError(f"{quoted(content)} is no RW5 record. Correct it", line)
        kind, *parts = (part.strip() for part in content.partition(",--")[0].split(","))
        record = _Rw5Record(
            line, {part[:2].strip(): part[2:].strip() for part in parts}
        )
        handlers = {
            "MO": self._mode,
            "SP": self._point,
            "GS": self._gnss_point,
            "OC": self._station,
            "LS": self._heights,
            "BK": self._backsight,
            "RS": self._resection_sight,
            "OF": self._offset,
        } | dict.fromkeys(_SIGHTS, self._shot)
        if kind in handlers:
            handlers[kind](record)
        elif kind not in _REPEATS + _UNMEASURED:
            self.book.remarks.add(line, "records of these types are not read", kind)

    def place_resection(self, station: str = "") -> None:
        """Enter a resection's sights, which come before their station's record."""
        if not self._resection:
            return
        sights, self._resection = self._resection, []
        self.book.set_up(sights[0][0].line, station)
        for sight, in_force in sights:
            height = self.book.in_force.from_height
            self.book.add_with(sight, replace(in_force, from_height=height))

    def _note(self, content: str, line: int) -> None:
        if (quality := _QUALITY_NOTE.match(content)) and self._gnss_name:
            self._rate_gnss_point(quality[1], quality[2])
            self._note_unless_fixed(line, quality[3].startswith("FIXED"))
            self._gnss_name = ""
        elif (mean := _MEAN_QUALITY_NOTE.match(content)) and self._gnss_name:
            known = self._mean_quality = self._mean_quality | {mean[1]: mean[2]}
            self._rate_gnss_point(known.get("H", "0"), known.get("V", "0"))
        elif (fixed := _FIXED_NOTE.match(content)) and self._gnss_name:
            self._note_unless_fixed(line, fixed[1] == fixed[2])
        elif constant := _PRISM_NOTE.match(content):
            self.book.in_force.prism = float(constant[1]) / 1e3
        elif scale := _SCALE_NOTE.match(content):
            self.book.note_scale(line, float(scale[1]))

    def _rate_gnss_point(self, plan: str, height: str) -> None:
        each_axis = float(plan) * self._length_unit / math.sqrt(2)
        vertical = float(height) * self._length_unit
        if each_axis > 0 and vertical > 0:
            self.book.rate_stored(self._gnss_name, (each_axis, each_axis, vertical))

    def _note_unless_fixed(self, line: int, is_fixed: bool) -> None:
        if not is_fixed:
            cause = "these GNSS points were not fixed, and may be decimetres out"
            self.book.remarks.add(line, cause, self._gnss_name)

    def _mode(self, record: _Rw5Record) -> None:
        if record["UN"] not in _LENGTH_UNITS or record["AU"] not in ("", "0", "1"):
            raise InputError(
                "the mode's units are not known. UN must be 0, 1 or 2, and AU 0 or 1",
                record.line,
            )
        self._length_unit = _LENGTH_UNITS[record["UN"]]
        self._in_gon = record["AU"] == "1"
        self._zero_azimuth = math.pi if record["AD"] == "1" else 0.0
        self.book.note_scale(record.line, number(record["SF"], "SF", record.line))
        if abs(number(record["EO"], "EO", record.line)) > 0:
            cause = "the offset of the distance meter (EO) is not applied"
            self.book.remarks.add(record.line, cause)

    def _length(self, record: _Rw5Record, key: str) -> float:
        if record[key] and math.isnan(self._length_unit):
            raise InputError(
                "no MO record has named the units by this line. Add one at the top, "
                "such as MO,AD0,UN1,SF1.0,EC0,EO0.0,AU0 for metres and degrees",
                record.line,
            )
        return number(record[key], key, record.line) * self._length_unit

    def _angle(self, record: _Rw5Record, key: str) -> float:
        if self._in_gon:
            return number(record[key], key, record.line) * GON
        return packed_angle(record[key], key, record.line)

    def _place(self, record: _Rw5Record) -> Place:
        east, north, height = (self._length(record, key) for key in ("E", "N", "EL"))
        return east, north, height

    def _point(self, record: _Rw5Record) -> None:
        self.book.record(record["PN"], self._place(record))

    def _gnss_point(self, record: _Rw5Record) -> None:
        self.book.add_stored(record.line, record["PN"], self._place(record))
        self._gnss_name, self._mean_quality = record["PN"], {}

    def _station(self, record: _Rw5Record) -> None:
        self.place_resection(record["OP"])
        self.book.set_up(record.line, record["OP"])
        self.book.record(record["OP"], self._place(record))

    def _heights(self, record: _Rw5Record) -> None:
        self.book.in_force.set(
            from_height=self._length(record, "HI"), to_height=self._length(record, "HR")
        )

    def _backsight(self, record: _Rw5Record) -> None:
        self._stand_on(record)
        # The point 0 stands for a direction that was keyed in.
        target = "" if record["BP"] == "0" else record["BP"]
        sight = Sight(record.line, target, self._unit, self._angle(record, "BC"))
        self.book.orient(sight, self._angle(record, "BS") + self._zero_azimuth)

    def _shot(self, record: _Rw5Record) -> None:
        self._stand_on(record)
        # HI and HR here apply to this sight only.
        in_force = replace(self.book.in_force)
        in_force.set(
            from_height=self._length(record, "HI"), to_height=self._length(record, "HR")
        )
        sight = self._sight(record, record["FP"] or record["BP"])
        if not sight.target:
            self.book.remarks.add(record.line, "a sight with no target is left out")
        elif sight.zenith < 0:  # SurvCE shifts the fields after a comma in a name
            cause = "a garbled sight, whose zenith angle is negative, is left out"
            self.book.remarks.add(record.line, cause, sight.target)
        else:
            self.book.add_with(sight, in_force)

    def _resection_sight(self, record: _Rw5Record) -> None:
        sight = self._sight(record, record["PN"])
        self._resection.append((sight, replace(self.book.in_force)))

    def _offset(self, record: _Rw5Record) -> None:
        cause = (
            "the sight after an offset (OF) is used as the field program computed it"
        )
        self.book.remarks.add(record.line, cause)

    def _stand_on(self, record: _Rw5Record) -> None:
        if record["OP"] and record["OP"] != self.book.station:
            self.book.set_up(record.line, record["OP"])

    @property
    def _unit(self) -> str:
        return "gon" if self._in_gon else "deg"

    def _sight(self, record: _Rw5Record, target: str) -> Sight:
        zenith = self._angle(record, "ZE")
        if record["VA"]:
            zenith = (math.pi / 2 - self._angle(record, "VA")) % math.tau
        slope = self._length(record, "SD")
        if slope == 0 and math.isclose(zenith, math.pi / 2, rel_tol=1e-12):
            zenith = math.nan  # the default of an input form that was left empty
        return Sight(
            record.line,
            target,
            self._unit,
            direction=self._direction(record) % math.tau,
            zenith=zenith,
            slope=slope,
            horizontal=self._length(record, "HD"),
            rise=self._length(record, "CE"),
        )

    def _direction(self, record: _Rw5Record) -> float:
        """An angle to the right or left, a deflection, an azimuth or a bearing."""
        for key, start, sense in (
            *(("AR", 0, 1), ("CR", 0, 1), ("AL", 0, -1)),
            *(("DR", math.pi, 1), ("DL", math.pi, -1)),
        ):
            if record[key]:
                return start + sense * self._angle(record, key)
        azimuth = self._angle(record, "AZ") + self._zero_azimuth
        if bearing := _BEARING.fullmatch(record["BR"]):
            angle = self._angle(_Rw5Record(record.line, {"BR": bearing[2]}), "BR")
            azimuth = angle if bearing[1] == "N" else math.pi - angle
            azimuth *= 1 if bearing[3] == "E" else -1
        if math.isnan(azimuth):
            raise InputError(
                "this sight has no horizontal angle. Correct or remove it", record.line
            )
        orientation = self.book.orientation
        return azimuth if math.isnan(orientation) else azimuth - orientation
