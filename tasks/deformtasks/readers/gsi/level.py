"""A digital level's blocks: staff readings, heights, and the ends of lines."""

from __future__ import annotations

from deformtasks.readers.levelling import LevelBook, Reading, Sight
from deformtasks.readers.survey import Survey

from . import words
from .words import Block

# The words that hold a staff reading.
_STAFF: dict[int, Sight] = {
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


def is_levelling(blocks: list[Block]) -> bool:
    """Say whether a digital level wrote these blocks.

    Parameters
    ----------
    blocks : list of Block
        The lines of the file.

    Returns
    -------
    bool
        Whether any of them holds a staff reading.
    """
    return any(not _STAFF.keys().isdisjoint(block.words) for block in blocks)


def read_level(blocks: list[Block]) -> Survey:
    """Read the levelling lines. A two-peg test is no part of the survey.

    Parameters
    ----------
    blocks : list of Block
        The lines of the file.

    Returns
    -------
    Survey
        One height difference for each set-up and each side shot, in metres.

    Raises
    ------
    InputError
        If a word cannot be read, or the file holds no complete set-up.
    """
    book = LevelBook()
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
        book.add_reading(_STAFF[index], Reading(point, staff, distance, block.line))
    if not staff_words and point and words.POINT_HEIGHT in block:
        book.check_height(point, block.length(words.POINT_HEIGHT), block.line)
