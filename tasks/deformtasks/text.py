"""From bytes to text, and the limits that every reader keeps."""

from __future__ import annotations

import codecs
import re

from .errors import InputError

MOST_BYTES = 200 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 5_000
MOST_NESTING = 16

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def refuse_large(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{size / 2**20:,.0f} MB is over the limit of {MOST_BYTES // 2**20} MB. Split the file"
        )


def refuse_long(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"the file has more than the limit of {MOST_ROWS:,} rows. Split it"
        )


def decode(data: bytes, may_be_empty: bool = False) -> str:
    """UTF-8, UTF-16 or Windows-1252, with every line ending made a line feed."""
    refuse_large(len(data))
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), None)
    if encoding is None and len(head := data[:200]) >= 8:
        wide = [head[offset::2].count(0) > 0.4 * len(head) for offset in (0, 1)]
        encoding = (
            ("utf-16-be" if wide[0] else "utf-16-le") if wide[0] != wide[1] else None
        )
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"the {encoding.upper()} text is damaged or cut off. Copy the file again"
            ) from None
        # Windows-1252 leaves five bytes undefined; Windows itself reads them as Latin-1.
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_WINDOWS)
    text = (
        text.replace("\ufeff", "")
        .rstrip("\x1a")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            "this is binary data, not text. Export the survey as CSV, .xlsx, .gkf, GSI or M5",
            line,
        )
    if not text.strip() and not may_be_empty:
        raise InputError("the file is empty. Copy it again")
    refuse_long(text.count("\n"))
    return text


_WINDOWS = {
    code: bytes([code]).decode("cp1252", "ignore") or chr(code)
    for code in range(0x80, 0xA0)
}
