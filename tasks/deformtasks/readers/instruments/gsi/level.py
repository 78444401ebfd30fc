"""A digital level's blocks: staff readings, heights, and the ends of lines."""

from __future__ import annotations

from deformtasks.readers.instruments.levelling import LevelBook, SightKind, StaffReading
from deformtasks.readers.survey import Survey

from . import words
from .words import Block

# The words that hold a staff reading.
_STAFF: dict[int, SightKind] = {
    331: "back",
    335: "back",
    332: "fore",
    336: "fore",
    333: "side",
    334: "side",
}
# A code such as `?......1` starts a line, and its last digits name the method.
_LINE_START = "?"
_TWO_PEG_TEST = "10"
_SAME_READING = 0.002  # metres


def is_levelling(blocks: list[Block]) -> bool:
    """Return whether any block holds a staff reading."""
    return _has_lines(blocks) or any(words.LONE_STAFF_READING in b for b in blocks)


def _has_lines(blocks: list[Block]) -> bool:
    return any(not _STAFF.keys().isdisjoint(block.words) for block in blocks)


def read_level(blocks: list[Block]) -> Survey:
    """Read a height difference for each set-up and side shot. Skip two-peg tests."""
    book = LevelBook()
    if not _has_lines(blocks):
        _enter_lone_readings(blocks, book)
        return book.finish()
    in_two_peg_test = False
    for block in blocks:
        code = block.name(words.CODE)
        if _LINE_START in code and words.POINT not in block:
            book.end_line()
            in_two_peg_test = code.endswith(_TWO_PEG_TEST)
        elif not in_two_peg_test:
            _enter(block, book)
    return book.finish()


def _enter(block: Block, book: LevelBook) -> None:
    point = block.name(words.POINT)
    staff_words = [index for index in _STAFF if index in block]
    for index in staff_words:
        staff = block.length(index)
        distance = block.length(words.DISTANCE)
        book.add_reading(
            _STAFF[index], StaffReading(point, staff, distance, block.line)
        )
    if words.LONE_STAFF_READING in block and not staff_words:
        book.leave_out_lone_reading(point, block.line)
    elif not staff_words and point and words.POINT_HEIGHT in block:
        book.check_height(point, block.length(words.POINT_HEIGHT), block.line)


def _enter_lone_readings(blocks: list[Block], book: LevelBook) -> None:
    """Enter readings of word 330, which do not show when the level was moved."""
    lone = [block for block in blocks if words.LONE_STAFF_READING in block]
    book.remarks.add(
        lone[0].line,
        "the staff readings (word 330) mark no set-ups. They are taken as from one, "
        "until a point is read twice in a row with different readings",
    )
    back = last = None
    for block in lone:
        staff = block.length(words.LONE_STAFF_READING)
        distance = block.length(words.DISTANCE)
        reading = StaffReading(block.name(words.POINT), staff, distance, block.line)
        has_moved = (
            last is not None
            and reading.point == last.point
            and abs(staff - last.staff) > _SAME_READING
        )
        if not back or has_moved:
            book.end_line()
            book.add_reading("back", reading)
            back = reading
        elif reading.point != back.point:
            book.add_reading("side", reading)
        elif abs(staff - back.staff) > _SAME_READING:
            cause = "the first point now reads otherwise, so did the level move?"
            book.remarks.add(
                block.line, f"{cause} This reading is left out", back.point
            )
        last = reading
