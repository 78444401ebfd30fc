"""Leica GSI-8 and GSI-16, from total stations and digital levels.

A word is an index, information whose last digit is the unit, a sign, and 8 or 16 characters.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import re
from typing import Any
from zoneinfo import ZoneInfo

from deformcore.network import Kind
from deformtasks.errors import InputError, quoted
from deformtasks.site.config import InputSettings
from deformtasks.units import DEGREE, FOOT, GON

from ..reduction.faces import reduce_faces, reduce_sets
from ..levelling import LevelBook, Reading, Sight
from ..survey import Listed, Survey, refuse_impossible, table

SIGNATURE = re.compile(
    r"^ *\*?[0-9]{2}[0-9.]{4}[+-][^\n,;]{8}(?:[^\n,;]{8})?(?: |$)", re.MULTILINE
)
_HEAD = re.compile(r"[0-9]{2}[0-9. ]{4}[+-]")
_LENGTHS = {
    "0": 1e-3,
    ".": 1e-3,
    "1": FOOT / 1e3,
    "6": 1e-4,
    "7": FOOT / 1e4,
    "8": 1e-5,
}
_ANGLES = {"2": GON / 1e5, "3": DEGREE / 1e5, "5": math.tau / 6400 / 1e4}
_SHIFTED = 0.002  # rad: more than any error of pointing
_STAFF: dict[int, Sight] = {
    331: "back",
    335: "back",
    332: "fore",
    336: "fore",
    333: "side",
    334: "side",
}


class _Block:
    """One line's words, by their index."""

    def __init__(self, text: str, line: int) -> None:
        self.line = line
        wide = text.startswith("*") or (
            len(text) >= 23 and text[15] != " " and text[23:24] in ("", " ")
        )
        width, text = 24 if wide else 16, text.removeprefix("*")
        self.words: dict[int, str] = {}
        for start in range(0, len(text), width):
            word = text[start : start + width]
            if (
                len(word) < width - 1
                or not _HEAD.match(word)
                or word[width - 1 :].strip()
            ):
                raise InputError(
                    f"the GSI word {quoted(word)} is damaged or cut off. Copy the file again",
                    line,
                )
            # Words 11 and 41 carry the block's number where others may have a third digit.
            index = (
                word[:3]
                if word[2].isdigit()
                and word[:2] not in ("11", "41")
                and word[0] in "235"
                else word[:2]
            )
            self.words[
                int(index[:2] if index[:2] in ("21", "22", "31", "32") else index)
            ] = word[: width - 1]

    def __contains__(self, index: int) -> bool:
        return index in self.words

    def name(self, index: int) -> str:
        return (
            (self.words[index][7:].strip().lstrip("0") or "0") if index in self else ""
        )

    def _count(self, index: int) -> float:
        """The signed value; NaN if the word is absent, or dashes show that nothing was measured."""
        word = self.words.get(index, "")
        if not word or word.endswith("--"):
            return math.nan
        if not re.fullmatch(r"[0-9]+(\.[0-9]*)?", word[7:].strip()):
            raise InputError(
                f"the GSI word {quoted(word)} holds no number. Correct it", self.line
            )
        return float(word[6] + word[7:].strip())

    def _unit(self, index: int, units: dict[str, float]) -> float:
        if (code := self.words[index][5]) not in units:
            raise InputError(
                f"the unit code {code!r} does not suit GSI word {index}. Export the file again",
                self.line,
            )
        return units[code]

    def length(self, index: int) -> float:
        if math.isnan(count := self._count(index)):
            return count
        return (
            count
            if "." in self.words[index][7:]
            else count * self._unit(index, _LENGTHS)
        )

    def angle(self, index: int) -> tuple[float, str]:
        if math.isnan(count := self._count(index)):
            return count, ""
        if self.words[index][5] != "4":
            return count * self._unit(index, _ANGLES), "gon" if self.words[index][
                5
            ] == "2" else "deg"
        degrees, rest = divmod(abs(count), 100_000)  # DDDMMSSs
        minutes, tenths = divmod(rest, 1000)
        if minutes >= 60 or tenths > 600:
            raise InputError(
                f"GSI word {index} has minutes or seconds over 60. Correct it",
                self.line,
            )
        return math.copysign(
            degrees + minutes / 60 + tenths / 36000, count
        ) * DEGREE, "deg"

    def time(self, zone: str) -> dt.datetime | None:
        """From word 17 (DDMMYYYY), or from 18 (YYss...) with 19 (MMDDhhmm)."""
        day, year, clock = (self.words.get(index, "")[-8:] for index in (17, 18, 19))
        with contextlib.suppress(ValueError):
            if clock and (day or year):
                time = dt.datetime.strptime(
                    (day[4:] or "20" + year[:2]) + clock, "%Y%m%d%H%M"
                )
            else:
                time = dt.datetime.strptime(day, "%d%m%Y")
            if 1900 < time.year < 2200:
                return time.replace(tzinfo=ZoneInfo(zone)).astimezone(dt.UTC)
        return None


class _StationBook:
    """A total station's sightings, by set-up and by set."""

    def __init__(self, codes: list[str], feet: bool) -> None:
        self.codes, self.feet = {code.upper().lstrip("0") for code in codes}, feet
        self.rows: list[dict[str, Any]] = []
        self.points: dict[str, Listed] = {}
        self.station, self.place, self.setup = "", "", 0
        self.instrument = self.target = 0.0
        self.round = 0
        self.seen: list[
            tuple[str, bool, float, int]
        ] = []  # target, face, direction and first row
        self.unknown_codes: list[_Block] = []
        self.nameless = False
        self.unnamed = 0

    def _set_up(self, name: str, block: _Block) -> None:
        self.station, self.setup, self.instrument, self.seen = name, block.line, 0.0, []
        self.unnamed = 0

    def _hint(self, name: str, block: _Block, first: int) -> None:
        east, north, height = (block.length(first + axis) for axis in range(3))
        if not math.isnan(east + north):
            self.points.setdefault(name, Listed((east, north, height)))

    def take(self, block: _Block) -> None:
        if 41 in block and 11 not in block:
            if 42 in block and block.name(41).upper() in self.codes:
                self._set_up(block.name(42), block)
                if not math.isnan(height := block.length(43)):
                    in_feet = self.feet and block.words[43][5] == "."
                    self.instrument, self.place = (
                        height * (FOOT if in_feet else 1.0),
                        "",
                    )
            elif 42 in block:
                self.unknown_codes.append(block)
            return
        place = "".join(block.words.get(index, "")[6:] for index in (84, 85, 86))
        # A station's record may give its orientation as word 21.
        measured = any(index in block for index in (22, 31, 32)) or (
            21 in block and place in ("", self.place)
        )
        if 16 in block and (block.name(16) != self.station or not measured):
            self._set_up(block.name(16), block)
        elif (
            not measured
            and 11 in block
            and (place or (88 in block and 87 not in block))
        ):
            self._set_up(block.name(11), block)
        elif measured and (
            not self.station or (place and self.place and place != self.place)
        ):
            self.nameless |= not place
            self._set_up("station", block)
            self.unnamed = -block.line
        if place:
            self.place = place
            if not self.unnamed:
                self._hint(self.station, block, 84)
        for index, attribute in ((88, "instrument"), (87, "target")):
            if not math.isnan(height := block.length(index)):
                setattr(self, attribute, height)
        self._hint(block.name(11), block, 81)
        if measured:
            self._sighting(block)

    def _count_set(self, target: str, second_face: bool, direction: float) -> None:
        """A new set starts when the circle has been shifted, or when any but the closing target comes again."""
        direction -= math.pi * second_face
        earlier = [entry for entry in self.seen if entry[0] == target]
        shifted = (
            bool(earlier)
            and abs(math.remainder(direction - earlier[0][2], math.tau)) > _SHIFTED
        )
        again = any(entry[1] == second_face for entry in earlier) and target not in (
            self.seen[0][0],
            self.seen[-1][0],
        )
        if shifted or again:
            self.round += 1
            last = self.seen[-1]
            opening = (
                again
                and not shifted
                and last[0] == self.seen[0][0]
                and len(self.seen) > 1
            )
            self.seen = [
                last
            ] * opening  # what looked like the closing sight opened this set
            for row in self.rows[last[3] :] if opening else ():
                row["set"] = f"{self.setup}/{self.round}"
        self.seen.append((target, second_face, direction, len(self.rows)))

    def refuse_unknown_stations(self) -> None:
        """A code block with a known point's name and a height is a set-up, whatever its code."""
        names = {row[end] for row in self.rows for end in ("from", "to")}
        for block in self.unknown_codes:
            if self.nameless or (43 in block and block.name(42) in names):
                raise InputError(
                    f"code {block.name(41)} seems to start a set-up. If so, add it to input.station_codes",
                    block.line,
                )

    def _sighting(self, block: _Block) -> None:
        (direction, unit), (zenith, zenith_unit) = block.angle(21), block.angle(22)
        self._count_set(block.name(11), zenith > math.pi, direction)
        row = {
            "line": block.line,
            "from": self.station,
            "to": block.name(11),
            "set": f"{self.setup}/{self.round}",
        }
        row |= {
            "from_turn": self.unnamed,
            "from_height": self.instrument,
            "to_height": self.target,
        }
        values = [(Kind.DIRECTION, direction, unit), (Kind.ZENITH, zenith, zenith_unit)]
        # Words 32 and 33 are computed from 31, and hold the instrument's own curvature correction.
        if block.length(31) > 0:
            values.append((Kind.SLOPE_DISTANCE, block.length(31), "m"))
        elif block.length(32) > 0:
            values.append((Kind.DISTANCE, block.length(32), "m"))
            # Instruments differ on whether word 33 includes the two heights, so it counts only if they cancel.
            if math.isnan(zenith) and self.instrument == self.target:
                values.append((Kind.HEIGHT_DIFFERENCE, block.length(33), "m"))
        self.rows += [
            row | {"kind": k, "value": v, "unit": u}
            for k, v, u in values
            if not math.isnan(v)
        ]


def read_gsi(text: str, settings: InputSettings) -> Survey:
    start = SIGNATURE.search(text)
    title = text.count("\n", 0, start.start()) if start else 0
    lines = [
        (number, line.strip())
        for number, line in enumerate(text.split("\n"), 1)
        if number > title
    ]
    blocks = [_Block(line, number) for number, line in lines if line]
    _refuse_short_last_block(blocks, text)
    if any(index in block for block in blocks for index in _STAFF):
        survey = _levelling(blocks)
    else:
        feet = any(
            block.words[index][5] in "17"
            for block in blocks
            for index in (31, 32)
            if index in block
        )
        book = _StationBook(settings.station_codes, feet)
        for block in blocks:
            book.take(block)
        book.refuse_unknown_stations()
        survey = Survey(table(book.rows), points=book.points)
        if lines_unnamed := sorted({-row["from_turn"] for row in book.rows} - {0}):
            survey.notes.append(
                (
                    lines_unnamed[0],
                    "no station is named, so the set-up is taken for a free station.",
                )
            )
        refuse_impossible(survey.observations)
        reduce_faces(survey)
        reduce_sets(survey)
    survey.from_instrument = True
    if time := next(
        filter(
            None,
            (
                block.time(settings.timezone)
                for block in blocks
                if 17 in block or 19 in block
            ),
        ),
        None,
    ):
        survey.times[""] = time
    return survey


def _refuse_short_last_block(blocks: list[_Block], text: str) -> None:
    """A file can also be cut between two words."""
    if len(blocks) > 1 and not text.endswith("\n"):
        *earlier, last = (list(block.words) for block in blocks)
        if last not in earlier and any(words[: len(last)] == last for words in earlier):
            raise InputError(
                "the file is cut off in this line. Copy it again", blocks[-1].line
            )


def _levelling(blocks: list[_Block]) -> Survey:
    book, checking = LevelBook(), False
    for block in blocks:
        if "?" in (code := block.name(41)) and 11 not in block:
            book.end_line()
            checking = code.endswith("10")  # the two-peg test is no part of the survey
        elif checking:
            continue
        elif indices := [index for index in _STAFF if index in block]:
            for index in indices:
                book.reading(
                    _STAFF[index],
                    Reading(
                        block.name(11),
                        block.length(index),
                        block.length(32),
                        block.line,
                    ),
                )
        elif 83 in block and 11 in block:
            book.height(block.name(11), block.length(83), block.line)
    book.end_line()
    survey = Survey(table(book.rows), notes=book.notes)
    refuse_impossible(survey.observations)
    return survey
