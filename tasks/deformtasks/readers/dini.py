"""Trimble and Zeiss DiNi levelling in the M5 format.

Each line is a record, `For M5|address|information|value|value|value|`. A value is a
label, a number and a unit, such as `Rb 1.23456 m`. The information starts with the
record's type, such as `KD1`, and goes on with the point's name and code. This module
only takes the records apart. `LevelBook` turns their staff readings into height
differences.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from deformtasks.errors import InputError, quoted
from deformtasks.units import LENGTH_UNITS

from .levelling import LevelBook, Reading, Sight
from .source import Source
from .survey import Survey

_SIGNATURE = re.compile(r"^ *For[ _]M5\s*\|", re.MULTILINE | re.IGNORECASE)

# The labels and the words are those of the English and the German firmware.
# A record's readings are entered in this order. They are all of one point, so a back
# reading beside another one belongs to the next set-up.
_STAFF: dict[str, Sight] = {
    "Rf": "fore",
    "Lv": "fore",
    "Rz": "side",
    "Lz": "side",
    "Rb": "back",
    "Lr": "back",
}
_DISTANCES = ("HD", "E")  # the length of the sight; E is for Entfernung
_HEIGHT = "Z"
_LINE_ENDS = re.compile(
    r"start-line|end-line|zugbeginn|zuganfang|zugende", re.IGNORECASE
)
_LENGTHS = {*_STAFF, *_DISTANCES, _HEIGHT}
# Beside other labels, such as a line's sums, Z is a nominal height and no measured one.
# The labels h and dh are height differences that the level worked out.
_BESIDE_A_MEASURED_HEIGHT = {_HEIGHT, "h", "dh", "Rf", "Lv", *_DISTANCES}

_TEXT_RECORD = "TO"
_MEASURED_AGAIN = "#####"
_NUMBER = re.compile(r"[-+]?[0-9]{1,9}([.,][0-9]*)?")
_UNITS = LENGTH_UNITS | {"in": 0.0254}


@dataclass(slots=True)
class _Record:
    line: int
    information: str
    values: list[str]


def recognise(source: Source) -> bool:
    """Say whether a file is in the M5 format.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    bool
        Whether one of its first lines starts with `For M5|`.
    """
    return bool(_SIGNATURE.search(source.head))


def read(source: Source) -> Survey:
    """Read the levelling lines in an M5 file.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    Survey
        One height difference for each set-up and each side shot, in metres.

    Raises
    ------
    InputError
        If a record is damaged, or the file holds no complete set-up.
    """
    book = LevelBook()
    for record in _records(source.text):
        if record.information.startswith(_TEXT_RECORD):
            if _LINE_ENDS.search(record.information):
                book.end_line()
        elif _MEASURED_AGAIN not in record.information:
            _enter(record, book)
    return book.finish()


def _records(text: str) -> Iterator[_Record]:
    """The records, without any title that stands above the first of them."""
    in_title = True
    for line, content in enumerate(text.split("\n"), 1):
        is_record = bool(_SIGNATURE.match(content))
        if is_record:
            in_title = False
        if in_title or content.strip() in ("", "END"):
            continue
        parts = content.split("|")  # six fields, and what follows the closing bar
        if not is_record or len(parts) < 7:
            raise InputError(
                "this M5 record is damaged or cut off. Copy the file again", line
            )
        yield _Record(line, information=parts[2], values=parts[3:6])


def _enter(record: _Record, book: LevelBook) -> None:
    """Enter a record's staff readings and its height in the book."""
    values = _values(record)
    point = _point(record.information)
    distances = (values[label] for label in _DISTANCES if label in values)
    distance = next(distances, math.nan)
    for label, sight in _STAFF.items():
        if label in values:
            reading = Reading(point, values[label], distance, record.line)
            book.add_reading(sight, reading)
    if _HEIGHT in values and values.keys() <= _BESIDE_A_MEASURED_HEIGHT:
        book.check_height(point, values[_HEIGHT], record.line)


def _values(record: _Record) -> dict[str, float]:
    """The values by label, in metres. Unused ones are NaN: only their labels count."""
    values = {}
    for value in record.values:
        if not value.strip():
            continue
        label, *words = value.split()
        if label in _LENGTHS:
            values[label] = _length(label, words, record.line)
        else:
            values[label] = math.nan
    return values


def _length(label: str, words: list[str], line: int) -> float:
    if len(words) == 2:
        number, unit = words
        if unit in _UNITS and _NUMBER.fullmatch(number):
            return float(number.replace(",", ".")) * _UNITS[unit]
    raise InputError(
        f"{label} {quoted(' '.join(words))} is no length with a unit. Correct it", line
    )


def _point(information: str) -> str:
    """The name fills the first 8 of 27 characters, and a code may follow directly."""
    text = information[4:]  # after the record's type and a blank
    name = text[:8].strip()
    if len(text) == 27 and name:
        return name
    words = text.split()
    return words[0] if words else ""
