"""Decode a log whose last line the logger may still be writing."""

from __future__ import annotations

import re
from typing import NamedTuple

from deformtasks.errors import NoReadings
from deformtasks.text import decode_log

from .survey import Note

UNFINISHED = "this line may be unfinished, so it waits for its line end."
_LINES_COMPARED = 200
_LONGEST_LINE = 10_000  # characters
_SEPARATOR = re.compile(r"([,;\t|]| +)")


class Lines(NamedTuple):
    """A file's text, the numbers of its damaged lines, and notes on its last line."""

    text: str
    damaged: list[int]
    notes: list[Note]


def whole_lines(data: bytes, code_page: str) -> Lines:
    """Decode a log, without its damaged lines and an unfinished last line.

    The other lines keep their numbers. `code_page` applies unless the file is in
    Unicode. Raises InputError if the file is binary, is over a limit, or has no
    complete line yet.
    """
    text, damaged = decode_log(data, code_page)
    *lines, last = text.rsplit("\n", _LINES_COMPARED)
    is_xml = text.lstrip().startswith("<")
    if is_xml or not last.strip():
        return Lines(text, damaged, [])
    if _looks_whole(last, lines[1:]):
        return Lines(text + "\n", damaged, [])
    text = text.removesuffix(last)
    if not text.strip():
        raise NoReadings("the file has no whole line")
    return Lines(text, damaged, [(text.count("\n") + 1, UNFINISHED)])


def _looks_whole(last: str, lines: list[str]) -> bool:
    """Whether another line has the last line's shape, and none extends that shape."""
    own = _shape(last)
    shapes = set(map(_shape, lines))
    return {shape for shape in shapes if shape.startswith(own)} == {own}


def _shape(line: str) -> str:
    """A line's separators, and the pattern of its last cell, such as `,,,99.999`."""
    *parts, last = _SEPARATOR.split(line[:_LONGEST_LINE].strip(" "))
    separators = "".join(separator[0] for separator in parts[1::2])
    pattern = re.sub(r"[^\W\d]", "a", re.sub(r"\d", "9", last))
    return f"{separators}:{pattern}"
