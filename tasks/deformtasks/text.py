"""Decode bytes to text, and enforce the size limits of all readers."""

from __future__ import annotations

import re
import unicodedata

import chardet

from .errors import InputError, NoReadings, quoted

CODE_PAGE = "cp1252"
MOST_BYTES = 200 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 50_000_000
MOST_NESTING = 16
LONGEST_NAME = 200  # characters
# A log with a larger share of damaged lines is a binary file.
_MOST_DAMAGED = 0.25

_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_UP_TO_FIRST_ACCENT = re.compile(rb"[\x00-\x7f]*[^\n]*")
_LOST_BYTES = re.compile(rb"\x00{4,}")  # left by a power failure
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Zero-width and text-direction characters are dropped. Non-breaking spaces become plain
# ones.
_NO_WIDTH = "\u200b\u200c\u200d\u2060"
_TURN_THE_TEXT = (
    "\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
)
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", _NO_WIDTH + _TURN_THE_TEXT)
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
# A capture from a serial line has STX before its text, and ETX and a checksum after it.
_FRAMING = re.compile(r"^(\x02|\x03[0-9]*)", re.MULTILINE)
# For `str.translate`: the plain forms of the typographic signs in numbers and angles.
PLAIN_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "′": "'", "″": '"', "”": '"', "º": "°", "˚": "°"}
)


def refuse_large(size: int) -> None:
    """Raise InputError if a file's size in bytes is over the limit."""
    if size > MOST_BYTES:
        raise InputError(
            f"its {size:,} bytes are over the limit of {MOST_BYTES // 2**20} MB, which "
            f"is {MOST_BYTES:,} bytes. Split the file"
        )


def refuse_long(rows: int) -> None:
    """Raise InputError if a file has too many lines, rows or XML elements."""
    if rows > MOST_ROWS:
        raise InputError(
            f"the file has more than the limit of {MOST_ROWS:,} rows. Split it"
        )


def refuse_wide(rows: int, columns: int) -> None:
    """Raise InputError if a table has too many cells."""
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are over the limit of "
            f"{MOST_CELLS:,} cells. Remove the columns that are not needed"
        )


def plain_name(name: str, line: int) -> str:
    """Normalize a name to one printable line. Raise InputError if it is too long."""
    if len(name) > LONGEST_NAME:
        raise InputError(
            f"the name {quoted(name)} is over the limit of {LONGEST_NAME} characters. "
            "Shorten it",
            line,
        )
    return _BREAKS.sub(" ", normalized(name)).strip()


def encoding_of(data: bytes, code_page: str) -> str:
    """Detect whether the data are in a Unicode encoding or in `code_page`.

    No other encoding is considered, since a wrong guess could change point names.
    """
    found = chardet.detect(
        data,
        include_encodings=[*_UNICODE, code_page],
        no_match_encoding=code_page,
        max_bytes=MOST_BYTES,
        compat_names=False,
    )
    return found["encoding"] or code_page


def decode(data: bytes, code_page: str = CODE_PAGE, may_be_empty: bool = False) -> str:
    """Decode a text file, with LF line ends and no byte order marks.

    `code_page` applies unless the file is in Unicode. Raises InputError if it is
    binary, damaged, over a limit, or blank without `may_be_empty`.
    """
    refuse_large(len(data))
    try:
        text = data.decode(encoding_of(data, code_page))
    except UnicodeDecodeError:
        raise InputError(
            f"this is no text in Unicode or {code_page}. Set input.encoding; or, if "
            "the file is binary or damaged, export it again"
        ) from None
    return _checked(_plain(text), may_be_empty)


def decode_log(data: bytes, code_page: str) -> tuple[str, list[int]]:
    """Like `decode`, for a log that may be cut short or damaged by a power failure.

    Lines with binary data are left blank, and their numbers (from 1) are returned with
    the text. Raises InputError if too many are damaged.
    """
    refuse_large(len(data))
    # Detect the encoding from the start only, so that later damage cannot change it,
    # and with it the point names.
    start = _LOST_BYTES.sub(b"", next(_UP_TO_FIRST_ACCENT.finditer(data))[0])
    text = _plain(data.decode(encoding_of(start, code_page), "replace"))
    damaged = []
    if _CONTROL.search(text):
        lines = text.split("\n")
        damaged = [n for n, line in enumerate(lines, 1) if _CONTROL.search(line)]
        if len(damaged) < _MOST_DAMAGED * len(lines):
            text = "\n".join("" if _CONTROL.search(line) else line for line in lines)
    return _checked(text, may_be_empty=False), damaged


def _plain(text: str) -> str:
    # DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return _FRAMING.sub("", text) if "\x02" in text[:1000] else text


def _checked(text: str, may_be_empty: bool) -> str:
    control = _CONTROL.search(text)
    if control:
        raise InputError(
            "this is binary data, not text. "
            "Export the survey as CSV, .xlsx, GSI, SDR33, M5, JobXML or RW5",
            text.count("\n", 0, control.start()) + 1,
        )
    if not text.strip() and not may_be_empty:
        raise NoReadings("the file is empty. Copy it again")
    refuse_long(text.count("\n"))
    return text


def normalized(text: str) -> str:
    """Remove invisible characters and compose accents (NFC), for comparing texts."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def counted(number: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "1,200 rows"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
