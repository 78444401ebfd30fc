"""Take a line of GSI apart into words, and read their values.

A line is called a block. Each of its words, such as `21.322+05050000`, has:

    characters 0-1   the index, which says what the word holds (some have three digits)
    characters 2-5   information, whose last digit is the code of the unit
    character  6     the sign
    characters 7-    the data: 8 characters in GSI-8, and 16 in GSI-16
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from deformtasks.errors import InputError, quoted
from deformtasks.units import DEGREE, FOOT, GON, MIL

# The indices of the words that are read.
POINT = 11
STATION = 16
DATE = 17
YEAR = 18
DAY_AND_TIME = 19
DIRECTION = 21
ZENITH = 22
SLOPE_DISTANCE = 31
DISTANCE = 32
HEIGHT_DIFFERENCE = 33
CODE = 41
CODE_NAME = 42
CODE_HEIGHT = 43
CODE_TARGET_HEIGHT = 44
POINT_HEIGHT = 83
POINT_COORDINATES = (81, 82, POINT_HEIGHT)
STATION_COORDINATES = (84, 85, 86)
TARGET_HEIGHT = 87
INSTRUMENT_HEIGHT = 88
LONE_STAFF_READING = 330
CLOCK, MONTH_AND_DAY, WHOLE_YEAR = 560, 561, 562

_UNIT, _SIGN, _DATA = 5, 6, 7  # places within a word
_HEAD = re.compile(r"[0-9]{2}[0-9. ]{4}[+-]")
_TWO_DIGITS = ("21", "22", "31", "32")  # indices that never have a third digit
_NUMBER = re.compile(r"[0-9]+(\.[0-9]*)?")

# What the last digit of the data is worth in metres or radians, by the unit's code.
_LENGTH_UNITS = {
    "0": 1e-3,
    ".": 1e-3,
    "1": FOOT / 1e3,
    "6": 1e-4,
    "7": FOOT / 1e4,
    "8": 1e-5,
}
_ANGLE_UNITS = {"2": GON / 1e5, "3": DEGREE / 1e5, "5": MIL / 1e4}
_GON_CODE = "2"
_SEXAGESIMAL_CODE = "4"
FEET_CODES = ("1", "7")
NO_UNIT_CODE = "."


@dataclass(slots=True)
class Angle:
    """An angle, and the unit in which to publish it: `gon` or `deg`.

    If nothing was measured, the angle is NaN and the unit is empty.
    """

    radians: float
    unit: str


class Block:
    """The words of one line. `index in block` says whether it has such a word.

    `words` holds each whole word by its index, in the order of the line. The text must
    be stripped. A word that is damaged or cut off raises InputError.
    """

    def __init__(self, text: str, line: int) -> None:
        self.line = line
        self.words: dict[int, str] = {}
        width = _word_width(text)
        text = text.removeprefix("*")
        for start in range(0, len(text), width + 1):
            word = text[start : start + width]
            gap = text[start + width : start + width + 1]
            if len(word) < width or not _HEAD.match(word) or gap.strip():
                raise InputError(
                    f"the GSI word {quoted(word + gap)} is damaged or cut off. "
                    "Copy the file again",
                    line,
                )
            self.words[_index_of(word)] = word

    def __contains__(self, index: int) -> bool:
        return index in self.words

    def name(self, index: int) -> str:
        """Return a word as a name without leading zeros, or "" if it is absent."""
        if index not in self.words:
            return ""
        return self.words[index][_DATA:].strip().lstrip("0") or "0"

    def signed_data(self, index: int) -> str:
        """Return a word's sign and data as they are written, or "" if it is absent."""
        return self.words.get(index, "")[_SIGN:]

    def unit_code(self, index: int) -> str:
        """Return the one-character unit code of a word, which must be present."""
        return self.words[index][_UNIT]

    def length(self, index: int) -> float:
        """Return a word as a length in metres, or NaN if there is none.

        A number that has its own decimal point is in whole metres or feet.
        """
        number = self._number(index)
        if math.isnan(number):
            return number
        if "." in self.words[index][_DATA:]:
            return number * (FOOT if self.unit_code(index) in FEET_CODES else 1.0)
        return number * self._unit_size(index, _LENGTH_UNITS)

    def angle(self, index: int) -> Angle:
        """Return a word as an angle, which is NaN if there is none."""
        number = self._number(index)
        if math.isnan(number):
            return Angle(number, "")
        if "." in self.words[index][_DATA:]:
            raise InputError(
                f"the angle in GSI word {index} has a decimal point, which GSI does "
                "not write. Export the file again",
                self.line,
            )
        code = self.unit_code(index)
        if code == _SEXAGESIMAL_CODE:
            return Angle(self._degrees(index, number) * DEGREE, "deg")
        radians = number * self._unit_size(index, _ANGLE_UNITS)
        return Angle(radians, "gon" if code == _GON_CODE else "deg")

    def year(self) -> int | None:
        """Return the year in word 562, 17 or 18: YYYY, DDMMYYYY or YYss0000."""
        text = (self.words.get(WHOLE_YEAR) or self.words.get(DATE, ""))[-4:]
        if not text and YEAR in self:
            text = "20" + self.words[YEAR][-8:-6]
        return int(text) if text.isdecimal() else None

    def day_and_time(self) -> str:
        """Return the time as MMDDhhmmss, or "" if there is none.

        It comes from words 561 (MMDD00) and 560 (hhmmss), or else from word 19
        (MMDDhhmm), or else from word 17 (DDMMYYYY).
        """
        if MONTH_AND_DAY in self:
            clock = self.words.get(CLOCK, "000000")[-6:]
            return self.words[MONTH_AND_DAY][-6:-2] + clock
        if DAY_AND_TIME in self:
            return self.words[DAY_AND_TIME][-8:] + "00"
        date = self.words.get(DATE, "")[-8:]
        return date and f"{date[2:4]}{date[:2]}000000"

    def _number(self, index: int) -> float:
        """NaN if the word is absent, or if dashes show that nothing was measured."""
        word = self.words.get(index, "")
        if not word or word.endswith("--"):
            return math.nan
        digits = word[_DATA:].strip()
        if not _NUMBER.fullmatch(digits):
            raise InputError(
                f"the GSI word {quoted(word)} holds no number. Correct it", self.line
            )
        return float(word[_SIGN] + digits)

    def _unit_size(self, index: int, sizes: dict[str, float]) -> float:
        code = self.unit_code(index)
        if code not in sizes:
            raise InputError(
                f"the unit code {code!r} does not suit GSI word {index}. "
                "Export the file again",
                self.line,
            )
        return sizes[code]

    def _degrees(self, index: int, packed: float) -> float:
        """Unpack DDDMMSSs, whose last digit is tenths of a second."""
        degrees, rest = divmod(abs(packed), 100_000)
        minutes, tenths = divmod(rest, 1000)
        if minutes >= 60 or tenths > 600:
            raise InputError(
                f"GSI word {index} has minutes or seconds over 60. Correct it",
                self.line,
            )
        return math.copysign(degrees + minutes / 60 + tenths / 36000, packed)


def _word_width(text: str) -> int:
    """23 characters in GSI-16, and 15 in GSI-8. A space follows each word."""
    if text.startswith("*"):
        return 23
    # Some programs omit the star of GSI-16. The first space then shows the width.
    if len(text) >= 23 and text[15] != " " and text[23:24] in ("", " "):
        return 23
    return 15


def _index_of(word: str) -> int:
    """A word's index. In most words a third digit is information, not part of it."""
    may_have_three_digits = word[0] in "235" and word[:2] not in _TWO_DIGITS
    if may_have_three_digits and word[2].isdigit():
        return int(word[:3])
    return int(word[:2])
