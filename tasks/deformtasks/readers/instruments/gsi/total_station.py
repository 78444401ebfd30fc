"""A total station's blocks: which of them start a set-up, and which are sights."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence

from deformtasks.errors import Faults, InputError
from deformtasks.readers.instruments.sight import Sight
from deformtasks.readers.instruments.stations import StationBook
from deformtasks.readers.source import Source
from deformtasks.readers.survey import Survey
from deformtasks.site.config import InputSettings
from deformtasks.units import FOOT

from . import words
from .words import Block

# In Leica's own list of codes, 2 starts a set-up and 3 gives a target's height.
_STATION_CODE, _TARGET_CODE = "2", "3"
# For a missed prism, a robotic station writes a code block: the name, then ERR_8710.
_ERROR = "ERR"
# In metres: the greatest target height, and the usual range of pole heights.
_TALLEST_POLE, _USUAL_POLE = 10.0, (1.0, 5.0)
_SAME_REACH = 0.1  # metres, by which two distances from one station may differ


def read_total_station(
    blocks: list[Block], source: Source, times: Mapping[int, dt.datetime]
) -> Survey:
    """Read the set-ups and sights of a total station.

    `times` holds the recorded times, by line. The setting `input.station_codes` lists
    the codes (word 41) that start a set-up.
    """
    job = _GsiParser(blocks, source.settings)
    with Faults() as faults:
        for index, block in enumerate(blocks):
            if block.line in times:
                job.book.in_force.time = times[block.line].timestamp()
            with faults.noted():
                job.enter(index)
    job.refuse_unknown_station_codes()
    return job.book.finish(source.is_log)


class _GsiParser:
    def __init__(self, blocks: list[Block], settings: InputSettings) -> None:
        self.book = StationBook()
        self._blocks = blocks
        self._station_codes = {
            code.upper().lstrip("0") for code in settings.station_codes
        }
        self._default_station = settings.station or ""
        self._in_feet = _measures_in_feet(blocks)
        self._has_target_heights = any(words.TARGET_HEIGHT in block for block in blocks)
        self._names: set[str] = set()
        self._place = ""  # the latest station coordinates, as they are written
        self._has_set_up = False
        self._sights_height = math.nan  # of the instrument, in this set-up's last sight
        self._reaches: dict[str, float] = {}  # horizontal distances in this set-up
        self._has_coded_heights = False
        self._unknown_codes: list[Block] = []
        self._has_sights_from_nowhere = False

    def enter(self, index: int) -> None:
        """Enter one block, which may be a set-up, a sight, both or neither."""
        block = self._blocks[index]
        if words.CODE in block and words.POINT not in block:
            self._enter_code(block)
            return
        place = "".join(map(block.signed_data, words.STATION_COORDINATES))
        is_sight = self._is_sight(block, place)
        if is_sight:
            self._follow_sights_set_up(index, place)
        else:
            self._follow_set_up(block, place)
        if place:
            self._place = place
            if self.book.station:
                self._record(self.book.station, block, words.STATION_COORDINATES)
        self.book.in_force.set(
            from_height=block.length(words.INSTRUMENT_HEIGHT),
            to_height=block.length(words.TARGET_HEIGHT),
        )
        self._record(block.name(words.POINT), block, words.POINT_COORDINATES)
        if is_sight:
            self._names |= {self.book.station, block.name(words.POINT)}
            sight = _sight(block)
            self.book.add(sight)
            if _reach(sight) > 0:
                self._reaches[sight.target] = _reach(sight)

    def refuse_unknown_station_codes(self) -> None:
        """Raise InputError at an unlisted code that seems to start a set-up.

        A code seems to do so if it gives a surveyed point's name and a height, or if
        the file has sights with no station at all.
        """
        for block in self._unknown_codes:
            like_a_set_up = (
                words.CODE_HEIGHT in block
                and block.name(words.CODE_NAME) in self._names
            )
            if like_a_set_up or self._has_sights_from_nowhere:
                raise InputError(
                    f"code {block.name(words.CODE)} seems to start a set-up. "
                    "If so, add it to input.station_codes",
                    block.line,
                )

    def _enter_code(self, block: Block) -> None:
        if words.CODE_NAME not in block:
            return
        code = block.name(words.CODE).upper()
        if block.name(words.CODE_NAME).upper().startswith(_ERROR):
            cause = "the instrument reports an error in place of a sight"
            self.book.remarks.add(block.line, cause, block.name(words.CODE))
        elif code in self._station_codes:
            self._start_set_up(block, block.name(words.CODE_NAME))
            height = self._coded_length(block, words.CODE_HEIGHT)
            if not math.isnan(height):
                self.book.in_force.from_height, self._place = height, ""
            if code == _STATION_CODE:
                self._take_target_height(block, words.CODE_TARGET_HEIGHT)
        elif code != _TARGET_CODE or not self._take_target_height(
            block, words.CODE_NAME
        ):
            self._unknown_codes.append(block)

    def _coded_length(self, block: Block, index: int) -> float:
        """Read a length in a code block. With no unit, it has that of the distances."""
        in_feet = self._in_feet and index in block
        in_feet = in_feet and block.unit_code(index) == words.NO_UNIT_CODE
        return block.length(index) * (FOOT if in_feet else 1.0)

    def _take_target_height(self, block: Block, index: int) -> bool:
        """Take a code's word as the target height, and return whether it was taken.

        Such a word may hold anything, so it is used only if no block has word 87.
        """
        is_number = index in block and block.name(index).replace(".", "", 1).isdecimal()
        if self._has_target_heights or not is_number:
            return False
        height = self._coded_length(block, index)
        # Many users give code 3 a meaning of their own.
        is_doubtful = index == words.CODE_NAME and not self._has_coded_heights
        least, most = _USUAL_POLE if is_doubtful else (0.0, _TALLEST_POLE)
        if not least <= height <= most:
            cause = "a code may give the target's height, but is not taken for it"
            self.book.remarks.add(block.line, cause, f"{height:.3f} m")
            return False
        self._has_coded_heights = True
        self.book.in_force.to_height = height
        cause = "a code gives the target's height, as no sight has word 87"
        self.book.remarks.add(block.line, cause, f"{height:.3f} m")
        return True

    def _is_sight(self, block: Block, place: str) -> bool:
        measured = (words.ZENITH, words.SLOPE_DISTANCE, words.DISTANCE)
        if any(index in block for index in measured):
            return True
        # Beside new station coordinates, a lone direction is the station's orientation.
        return words.DIRECTION in block and place in ("", self._place)

    def _follow_set_up(self, block: Block, place: str) -> None:
        """Start a new set-up if a block that is not a sight shows one."""
        only_instrument_height = (
            words.INSTRUMENT_HEIGHT in block and words.TARGET_HEIGHT not in block
        )
        if station := block.name(words.STATION):
            self._start_set_up(block, station)
        elif words.POINT in block and (place or only_instrument_height):
            self._start_set_up(block, block.name(words.POINT))

    def _follow_sights_set_up(self, index: int, place: str) -> None:
        """Start a new set-up if a sight's own words show one."""
        block = self._blocks[index]
        station, height = (
            block.name(words.STATION),
            block.length(words.INSTRUMENT_HEIGHT),
        )
        has_moved = bool(place and self._place) and place != self._place
        is_higher_or_lower = abs(height - self._sights_height) > 0
        if is_higher_or_lower and not has_moved:
            changes = self._changes_of_reach(index, height)
            is_known = bool(self.book.station or place)
            # Two common targets fix a free station, so starting one does no harm even
            # if the instrument did not move.
            has_moved = max(changes, default=0) > _SAME_REACH or (
                len(changes) > 1 and not is_known
            )
        if station and station != self.book.station:
            self._start_set_up(block, station)
        elif has_moved or not self._has_set_up:
            station = "" if self._has_set_up else self._default_station
            self._start_set_up(block, station)
            self._has_sights_from_nowhere |= not (place or station)
        elif is_higher_or_lower:
            cause = "the instrument's height changes, but its station is taken to stay"
            self.book.remarks.add(block.line, cause, self.book.station)
        self._sights_height = height

    def _changes_of_reach(self, first: int, height: float) -> list[float]:
        """The change in the horizontal distance to each target that is seen again.

        It looks ahead from block `first`, while the instrument's height and the station
        stay the same.
        """
        changes = {}
        for index in range(first, len(self._blocks)):
            block = self._blocks[index]
            is_other = abs(block.length(words.INSTRUMENT_HEIGHT) - height) > 0
            if is_other or (index > first and self._names_a_station(block)):
                break
            sight = _sight(block)
            if sight.target in self._reaches and _reach(sight) > 0:
                changes[sight.target] = abs(_reach(sight) - self._reaches[sight.target])
        return list(changes.values())

    def _names_a_station(self, block: Block) -> bool:
        if block.name(words.CODE).upper() in self._station_codes:
            return words.CODE_NAME in block
        if self._is_sight(block, ""):
            return block.name(words.STATION) not in ("", self.book.station)
        return any(
            word in block for word in (words.STATION, *words.STATION_COORDINATES)
        )

    def _start_set_up(self, block: Block, station: str) -> None:
        self.book.set_up(block.line, station)
        self.book.in_force.from_height = 0.0
        self._has_set_up, self._sights_height = True, math.nan
        self._reaches = {}

    def _record(self, name: str, block: Block, indices: Sequence[int]) -> None:
        """Keep the first coordinates that are recorded for a point."""
        east, north, height = map(block.length, indices)
        if name not in self.book.points:
            self.book.record(name, (east, north, height))


def _sight(block: Block) -> Sight:
    direction, zenith = block.angle(words.DIRECTION), block.angle(words.ZENITH)
    slope = block.length(words.SLOPE_DISTANCE)
    sight = Sight(
        block.line,
        block.name(words.POINT),
        direction.unit or zenith.unit,
        direction.radians,
        zenith.radians,
        slope,
    )
    if not slope > 0:
        sight.slope = math.nan
        sight.horizontal = block.length(words.DISTANCE)
    if sight.horizontal > 0:
        sight.rise = block.length(words.HEIGHT_DIFFERENCE)
    return sight


def _reach(sight: Sight) -> float:
    if sight.horizontal > 0:
        return sight.horizontal
    return sight.slope * abs(math.sin(sight.zenith))


def _measures_in_feet(blocks: list[Block]) -> bool:
    return any(
        block.unit_code(index) in words.FEET_CODES
        for block in blocks
        for index in (words.SLOPE_DISTANCE, words.DISTANCE)
        if index in block
    )
