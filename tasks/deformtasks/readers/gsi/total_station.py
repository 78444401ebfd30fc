"""A total station's blocks: which of them start a set-up, and which are sights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from deformcore.network import Kind
from deformtasks.errors import InputError
from deformtasks.readers.checks import refuse_impossible
from deformtasks.readers.survey import (
    Listed,
    Note,
    Observation,
    Survey,
    table_from_rows,
)
from deformtasks.units import FOOT

from . import words
from .sets import SetCounter, Sighting
from .words import Block


def read_total_station(blocks: list[Block], station_codes: Sequence[str]) -> Survey:
    """Read the set-ups and sights of a total station.

    Parameters
    ----------
    blocks : list of Block
        The lines of the file.
    station_codes : sequence of str
        The codes (word 41) that start a set-up.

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
    book = _StationBook(station_codes, in_feet=_measures_in_feet(blocks))
    for block in blocks:
        book.add(block)
    book.refuse_unknown_station_codes()
    observations = table_from_rows(book.rows)
    refuse_impossible(observations)
    return Survey(
        observations,
        points=book.points,
        from_instrument=True,
        notes=_free_station_notes(book.rows),
        averaging="sets",
    )


@dataclass
class _SetUp:
    station: str
    from_turn: int = 0  # minus the line of the set-up, if the file names no station
    instrument_height: float = 0.0


class _StationBook:
    """Takes the blocks in order, and remembers what holds until it is changed."""

    def __init__(self, station_codes: Sequence[str], in_feet: bool) -> None:
        self.rows: list[Observation] = []
        self.points: dict[str, Listed] = {}
        self._station_codes = {code.upper().lstrip("0") for code in station_codes}
        self._in_feet = in_feet
        self._set_up = _SetUp(station="")
        self._sets = SetCounter()
        self._place = ""  # the latest station coordinates, as they are written
        self._target_height = 0.0
        self._unknown_codes: list[Block] = []
        self._has_sights_from_nowhere = False

    def add(self, block: Block) -> None:
        """Enter the next block, which may be a set-up, a sight, both or neither."""
        if words.CODE in block and words.POINT not in block:
            self._add_code(block)
            return
        place = "".join(map(block.signed_data, words.STATION_COORDINATES))
        is_sight = self._is_sight(block, place)
        self._follow_set_up(block, place, is_sight)
        if place:
            self._place = place
            if not self._set_up.from_turn:
                self._add_point(self._set_up.station, block, words.STATION_COORDINATES)
        self._follow_heights(block)
        self._add_point(block.name(words.POINT), block, words.POINT_COORDINATES)
        if is_sight:
            self._add_sight(block)

    def refuse_unknown_station_codes(self) -> None:
        """Stop at a code that seems to start a set-up, though it is not listed.

        It seems so if it gives a surveyed point's name and a height, or if the file
        has sights with no station at all.
        """
        names = {row.station for row in self.rows} | {row.target for row in self.rows}
        for block in self._unknown_codes:
            like_a_set_up = (
                words.CODE_HEIGHT in block and block.name(words.CODE_NAME) in names
            )
            if like_a_set_up or self._has_sights_from_nowhere:
                raise InputError(
                    f"code {block.name(words.CODE)} seems to start a set-up. "
                    "If so, add it to input.station_codes",
                    block.line,
                )

    def _add_code(self, block: Block) -> None:
        if words.CODE_NAME not in block:
            return
        if block.name(words.CODE).upper() not in self._station_codes:
            self._unknown_codes.append(block)
            return
        self._start_set_up(block.name(words.CODE_NAME), block)
        height = block.length(words.CODE_HEIGHT)
        if math.isnan(height):
            return
        # A code's words seldom name a unit, so the height is in that of the distances.
        if self._in_feet and block.unit_code(words.CODE_HEIGHT) == words.NO_UNIT_CODE:
            height *= FOOT
        self._set_up.instrument_height = height
        self._place = ""

    def _is_sight(self, block: Block, place: str) -> bool:
        measured = (words.ZENITH, words.SLOPE_DISTANCE, words.DISTANCE)
        if any(index in block for index in measured):
            return True
        # Beside new station coordinates, a lone direction is the station's orientation.
        return words.DIRECTION in block and place in ("", self._place)

    def _follow_set_up(self, block: Block, place: str, is_sight: bool) -> None:
        """Start a new set-up if the block shows one."""
        station = block.name(words.STATION)
        if not is_sight:
            only_instrument_height = (
                words.INSTRUMENT_HEIGHT in block and words.TARGET_HEIGHT not in block
            )
            if station:
                self._start_set_up(station, block)
            elif words.POINT in block and (place or only_instrument_height):
                self._start_set_up(block.name(words.POINT), block)
            return

        has_moved = bool(place and self._place) and place != self._place
        if station and station != self._set_up.station:
            self._start_set_up(station, block)
        elif has_moved or not self._set_up.station:
            self._start_set_up("station", block, from_turn=-block.line)
            if not place:
                self._has_sights_from_nowhere = True

    def _start_set_up(self, station: str, block: Block, from_turn: int = 0) -> None:
        self._set_up = _SetUp(station, from_turn)
        self._sets.start_set_up(block.line)

    def _follow_heights(self, block: Block) -> None:
        instrument_height = block.length(words.INSTRUMENT_HEIGHT)
        if not math.isnan(instrument_height):
            self._set_up.instrument_height = instrument_height
        target_height = block.length(words.TARGET_HEIGHT)
        if not math.isnan(target_height):
            self._target_height = target_height

    def _add_point(self, name: str, block: Block, indices: Sequence[int]) -> None:
        """Keep the first coordinates that are recorded for a point."""
        east, north, height = map(block.length, indices)
        if not math.isnan(east) and not math.isnan(north):
            self.points.setdefault(name, Listed((east, north, height)))

    def _add_sight(self, block: Block) -> None:
        target = block.name(words.POINT)
        direction = block.angle(words.DIRECTION)
        zenith = block.angle(words.ZENITH)
        rows = []

        def observe(kind: Kind, value: float, unit: str = "m") -> None:
            if math.isnan(value):
                return
            row = Observation(
                line=block.line,
                kind=kind,
                station=self._set_up.station,
                target=target,
                value=value,
                unit=unit,
                from_height=self._set_up.instrument_height,
                to_height=self._target_height,
                from_turn=self._set_up.from_turn,
            )
            rows.append(row)

        observe(Kind.DIRECTION, direction.radians, direction.unit)
        observe(Kind.ZENITH, zenith.radians, zenith.unit)
        # The instrument computes words 32 and 33 from word 31, with a curvature
        # correction of its own. So they count only where word 31 is missing.
        slope_distance = block.length(words.SLOPE_DISTANCE)
        if slope_distance > 0:
            observe(Kind.SLOPE_DISTANCE, slope_distance)
        elif block.length(words.DISTANCE) > 0:
            observe(Kind.DISTANCE, block.length(words.DISTANCE))
            # Instruments differ on whether word 33 includes the two heights.
            heights_cancel = self._set_up.instrument_height == self._target_height
            if math.isnan(zenith.radians) and heights_cancel:
                observe(Kind.HEIGHT_DIFFERENCE, block.length(words.HEIGHT_DIFFERENCE))

        second_face = zenith.radians > math.pi
        in_face_one = direction.radians - math.pi if second_face else direction.radians
        self._sets.add(Sighting(target, second_face, in_face_one, rows))
        self.rows += rows


def _measures_in_feet(blocks: list[Block]) -> bool:
    return any(
        block.unit_code(index) in words.FEET_CODES
        for block in blocks
        for index in (words.SLOPE_DISTANCE, words.DISTANCE)
        if index in block
    )


def _free_station_notes(rows: list[Observation]) -> list[Note]:
    lines = [-row.from_turn for row in rows if row.from_turn]
    if not lines:
        return []
    cause = "no station is named, so the set-up is taken for a free station."
    return [(min(lines), cause)]
