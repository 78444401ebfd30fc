"""A total station's blocks: which of them start a set-up, and which are sights."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence

from deformtasks.errors import Faults, InputError
from deformtasks.readers.stations import Sight, StationBook
from deformtasks.readers.survey import Survey
from deformtasks.units import FOOT

from . import words
from .words import Block

# In Leica's own list of codes, 2 starts a set-up and 3 gives a target's height.
_STATION_CODE, _TARGET_CODE = "2", "3"
_TALLEST_POLE = 10.0  # metres


def read_total_station(
    blocks: list[Block], station_codes: Sequence[str], times: Mapping[int, dt.datetime]
) -> Survey:
    """Read the set-ups and sights of a total station.

    Parameters
    ----------
    blocks : list of Block
        The lines of the file.
    station_codes : sequence of str
        The codes (word 41) that start a set-up.
    times : mapping of int to datetime
        The times that are recorded, by their lines.

    Returns
    -------
    Survey
        The readings, and the coordinates that the instrument recorded.

    Raises
    ------
    InputError
        If a word cannot be read, an observation is impossible, or an unknown code
        seems to start a set-up.
    """
    job = _Job(blocks, station_codes)
    with Faults() as faults:
        for block in blocks:
            if block.line in times:
                job.book.dials.time = times[block.line].timestamp()
            with faults.noted():
                job.enter(block)
    job.refuse_unknown_station_codes()
    return job.book.finish()


class _Job:
    """Takes the blocks in order."""

    def __init__(self, blocks: list[Block], station_codes: Sequence[str]) -> None:
        self.book = StationBook()
        self._station_codes = {code.upper().lstrip("0") for code in station_codes}
        self._in_feet = _measures_in_feet(blocks)
        self._has_target_heights = any(words.TARGET_HEIGHT in block for block in blocks)
        self._names: set[str] = set()
        self._place = ""  # the latest station coordinates, as they are written
        self._has_set_up = False
        self._sights_height = math.nan  # of the instrument, in this set-up's last sight
        self._unknown_codes: list[Block] = []
        self._has_sights_from_nowhere = False

    def enter(self, block: Block) -> None:
        """Enter the next block, which may be a set-up, a sight, both or neither."""
        if words.CODE in block and words.POINT not in block:
            self._enter_code(block)
            return
        place = "".join(map(block.signed_data, words.STATION_COORDINATES))
        is_sight = self._is_sight(block, place)
        if is_sight:
            self._follow_sights_set_up(block, place)
        else:
            self._follow_set_up(block, place)
        if place:
            self._place = place
            if self.book.station:
                self._record(self.book.station, block, words.STATION_COORDINATES)
        self.book.dials.set(
            from_height=block.length(words.INSTRUMENT_HEIGHT),
            to_height=block.length(words.TARGET_HEIGHT),
        )
        self._record(block.name(words.POINT), block, words.POINT_COORDINATES)
        if is_sight:
            self._names |= {self.book.station, block.name(words.POINT)}
            self.book.add(_sight(block))

    def refuse_unknown_station_codes(self) -> None:
        """Stop at a code that seems to start a set-up, though it is not listed.

        It seems so if it gives a surveyed point's name and a height, or if the file
        has sights with no station at all.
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
        if code in self._station_codes:
            self._start_set_up(block, block.name(words.CODE_NAME))
            height = self._coded_length(block, words.CODE_HEIGHT)
            if not math.isnan(height):
                self.book.dials.from_height, self._place = height, ""
            if code == _STATION_CODE:
                self._take_target_height(block, words.CODE_TARGET_HEIGHT)
        elif code != _TARGET_CODE or not self._take_target_height(
            block, words.CODE_NAME
        ):
            self._unknown_codes.append(block)

    def _coded_length(self, block: Block, index: int) -> float:
        """A code's words seldom name a unit, so it is that of the distances."""
        in_feet = self._in_feet and index in block
        in_feet = in_feet and block.unit_code(index) == words.NO_UNIT_CODE
        return block.length(index) * (FOOT if in_feet else 1.0)

    def _take_target_height(self, block: Block, index: int) -> bool:
        """A code's word may hold anything, so it counts only if nothing else can."""
        is_last_word = max(block.words.keys() & range(41, 50)) == index
        is_number = block.name(index).replace(".", "", 1).isdecimal()
        if self._has_target_heights or not (is_last_word and is_number):
            return False
        height = self._coded_length(block, index)
        if abs(height) > _TALLEST_POLE:
            return False
        self.book.dials.to_height = height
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
        """Start a new set-up if a block that is no sight shows one."""
        only_instrument_height = (
            words.INSTRUMENT_HEIGHT in block and words.TARGET_HEIGHT not in block
        )
        if station := block.name(words.STATION):
            self._start_set_up(block, station)
        elif words.POINT in block and (place or only_instrument_height):
            self._start_set_up(block, block.name(words.POINT))

    def _follow_sights_set_up(self, block: Block, place: str) -> None:
        """Start a new set-up if a sight's own words show one."""
        station, height = (
            block.name(words.STATION),
            block.length(words.INSTRUMENT_HEIGHT),
        )
        has_moved = bool(place and self._place) and place != self._place
        is_higher_or_lower = abs(height - self._sights_height) > 0
        is_known = bool(self.book.station or place)
        if station and station != self.book.station:
            self._start_set_up(block, station)
        elif has_moved or not self._has_set_up or (is_higher_or_lower and not is_known):
            self._start_set_up(block, "")
            self._has_sights_from_nowhere |= not place
        elif is_higher_or_lower:
            cause = "the instrument's height changes, but its station is taken to stay"
            self.book.remarks.add(block.line, cause, self.book.station)
        self._sights_height = height

    def _start_set_up(self, block: Block, station: str) -> None:
        self.book.set_up(block.line, station)
        self.book.dials.from_height = 0.0
        self._has_set_up, self._sights_height = True, math.nan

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


def _measures_in_feet(blocks: list[Block]) -> bool:
    return any(
        block.unit_code(index) in words.FEET_CODES
        for block in blocks
        for index in (words.SLOPE_DISTANCE, words.DISTANCE)
        if index in block
    )
