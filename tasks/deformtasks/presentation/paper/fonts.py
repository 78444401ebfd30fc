"""The fonts of a PDF, and which letters they can draw."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from pathlib import Path

import matplotlib
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

FONT, BOLD = "DejaVuSans", "DejaVuSans-Bold"
# Every PDF viewer supplies these two, so they are not embedded.
_CHINESE, _KOREAN = "STSong-Light", "HYSMyeongJo-Medium"


@cache
def load_fonts() -> Collection[int]:
    """Register the fonts, and return the code points that the main one can draw."""
    folder = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
    for name in (FONT, BOLD):
        pdfmetrics.registerFont(TTFont(name, folder / f"{name}.ttf"))
    for name in (_CHINESE, _KOREAN):
        pdfmetrics.registerFont(UnicodeCIDFont(name))
    return pdfmetrics.getFont(FONT).face.charToGlyph.keys()


def is_drawable(words: str) -> bool:
    """Return whether the main font has all the characters."""
    return all(font_for(letter) == FONT for letter in words)


@cache
def font_for(letter: str) -> str | None:
    """Return the font that has a character, if any."""
    code = ord(letter)
    if code in load_fonts() and code < 0x10000 and letter.isprintable():
        return FONT
    if 0x3000 <= code <= 0x30FF or 0x4E00 <= code <= 0x9FFF:
        return _CHINESE
    return _KOREAN if 0xAC00 <= code <= 0xD7A3 else None


def width_of(words: str, size: float, font: str = FONT) -> float:
    """Return the width of a line of text, in points."""
    load_fonts()
    return pdfmetrics.stringWidth(words, font, size)
