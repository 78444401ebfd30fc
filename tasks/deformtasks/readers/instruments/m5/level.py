"""A DiNi level's records. `LevelBook` turns their readings into height differences."""

from __future__ import annotations

import re

from deformtasks.errors import Faults
from deformtasks.readers.instruments.levelling import LevelBook, SightKind, StaffReading
from deformtasks.readers.survey import Survey

from .records import FLAGGED, M5Record

# The labels and the words are those of the English and the German firmware.
# A record's readings are entered in this order. They are all of one point, so a back
# reading beside another one belongs to the next set-up.
_STAFF: dict[str, SightKind] = {
    "Rf": "fore",
    "Lv": "fore",
    "Rz": "side",
    "Lz": "side",
    "Rb": "back",
    "Lr": "back",
}
_LONE_READINGS = {"R", "L"}
_DISTANCES = ("HD", "E")  # the length of the sight; E is for Entfernung
_HEIGHT = "Z"
_LINE_ENDS = re.compile(
    r"start-line|end-line|zugbeginn|zuganfang|zugende", re.IGNORECASE
)
_ONE_READING_EACH_WAY = re.compile(r"\ba?(BF|RV)\b")
# Beside other labels, such as a line's sums, Z is a nominal height, not a measured one.
# The labels h and dh are height differences that the level worked out.
_BESIDE_A_MEASURED_HEIGHT = {_HEIGHT, "h", "dh", "Rf", "Lv", *_DISTANCES}

_MEASURED_AGAIN = "#####"
# The information field of an unnamed point holds only the time, the number of readings
# and the number of the levelling line.
_NO_NAME = re.compile(r" {8}.{5} ?([0-9 ]{2}:[0-9:]{5})?[0-9 ]*")


def is_levelling(records: list[M5Record]) -> bool:
    """Return whether any of the `records` holds a staff reading."""
    return any(not _STAFF.keys().isdisjoint(record.values) for record in records)


def read_level(records: list[M5Record]) -> Survey:
    """Return a height difference for each set-up and side shot in the `records`."""
    book = LevelBook()
    with Faults() as faults:
        for record in records:
            if record.is_text:
                if _LINE_ENDS.search(record.text):
                    book.end_line()
                    book.reads_once = bool(_ONE_READING_EACH_WAY.search(record.text))
            elif record.is_flagged:
                book.remarks.add(record.line, FLAGGED, _point(record.text))
            elif _MEASURED_AGAIN not in record.text:
                with faults.noted():
                    _enter(record, book)
    return book.finish()


def _enter(record: M5Record, book: LevelBook) -> None:
    point, distance = _point(record.text), record.length(*_DISTANCES)
    for label, sight in _STAFF.items():
        if label in record.values:
            reading = StaffReading(point, record.length(label), distance, record.line)
            book.add_reading(sight, reading)
    if _LONE_READINGS & record.values.keys():
        book.leave_out_lone_reading(point, record.line)
    if _HEIGHT in record.values and record.values.keys() <= _BESIDE_A_MEASURED_HEIGHT:
        book.check_height(point, record.length(_HEIGHT), record.line)


def _point(text: str) -> str:
    """The point's name: the first 8 of 27 characters. A code may follow directly."""
    name = text[:8].strip()
    if len(text) == 27 and (name or _NO_NAME.fullmatch(text)):
        return name
    first = "".join(text.split()[:1])
    return "" if re.match(r"[0-9]{1,2}:[0-9]{2}:", first) else first
