"""The report's fonts, paragraphs and tables. Text is escaped, never read as markup."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import matplotlib
from reportlab.lib import colors
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import CondPageBreak, Flowable, Paragraph, Spacer, Table

MARGIN = 18 * mm
WIDTH = A4[0] - 2 * MARGIN
FONT, BOLD = "DejaVuSans", "DejaVuSans-Bold"
RULE = colors.HexColor("#b9c2cc")
QUIET = colors.HexColor("#55616f")

# Every PDF viewer supplies these two, so they are not embedded.
_CHINESE, _KOREAN = "STSong-Light", "HYSMyeongJo-Medium"
_LONGEST_CELL = 1200  # characters, so that a row fits on a page

_BODY = ParagraphStyle("body", fontName=FONT, fontSize=9.5, leading=13.5, spaceAfter=5)
_CELL = ParagraphStyle("cell", _BODY, fontSize=8, leading=10, spaceAfter=0)
_STYLES = {
    "body": _BODY,
    "title": ParagraphStyle("title", _BODY, fontName=BOLD, fontSize=19, leading=24),
    "heading": ParagraphStyle(
        "heading", _BODY, fontName=BOLD, fontSize=13, leading=17, spaceBefore=14
    ),
    "lead": ParagraphStyle("lead", _BODY, fontName=BOLD, fontSize=11, leading=15),
    "label": ParagraphStyle("label", _BODY, fontName=BOLD, spaceBefore=7, spaceAfter=3),
    "note": ParagraphStyle("note", _BODY, fontSize=8, leading=11, textColor=QUIET),
    "cell": _CELL,
    "number": ParagraphStyle("number", _CELL, alignment=2),
    "cell title": ParagraphStyle("cell title", _CELL, fontName=BOLD),
    "number title": ParagraphStyle("number title", _CELL, fontName=BOLD, alignment=2),
}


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
    return all(_font_for(letter) == FONT for letter in words)


def _font_for(letter: str) -> str | None:
    code = ord(letter)
    if code in load_fonts() and code < 0x10000 and letter.isprintable():
        return FONT
    if 0x3000 <= code <= 0x30FF or 0x4E00 <= code <= 0x9FFF:
        return _CHINESE
    return _KOREAN if 0xAC00 <= code <= 0xD7A3 else None


def text(words: str, style: str = "body") -> Paragraph:
    """Make a paragraph. A character that no font has is shown as its code point."""
    parts = []
    for font, letters in groupby(" ".join(words.split()), _font_for):
        if font is None:
            parts += [f"[U+{ord(letter):04X}]" for letter in letters]
        elif font == FONT:
            parts.append(escape("".join(letters)))
        else:
            parts.append(f'<font name="{font}">{"".join(letters)}</font>')
    return Paragraph("".join(parts), _STYLES[style])


def heading(words: str, style: str = "heading") -> list[Flowable]:
    """Make a heading, on a new page if little room is left on this one."""
    return [CondPageBreak(32 * mm), text(words, style)]


def grid(titles: Mapping[str, float], rows: Sequence[Sequence[str]]) -> list[Flowable]:
    """Make a table that may span pages, and the space after it.

    `titles` maps each column's title to its share of the width. A title that starts
    with > marks a column of numbers.
    """
    styles = ["number" if title.startswith(">") else "cell" for title in titles]
    header = [text(t.lstrip(">"), f"{style} title") for t, style in zip(titles, styles)]
    body = [[text(_cut(cell), s) for cell, s in zip(row, styles)] for row in rows]
    widths = [WIDTH * share / sum(titles.values()) for share in titles.values()]
    commands = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("VALIGN", (0, 0), (-1, 0), "BOTTOM"),
        ("LINEBELOW", (0, 0), (-1, 0), 0.8, QUIET),
        ("LINEBELOW", (0, 1), (-1, -1), 0.25, RULE),
        ("LEFTPADDING", (0, 0), (-1, -1), 3),
        ("RIGHTPADDING", (0, 0), (-1, -1), 5),
    ]
    return [Table([header, *body], widths, style=commands, repeatRows=1), Spacer(1, 7)]


def _cut(cell: str) -> str:
    return cell if len(cell) <= _LONGEST_CELL else cell[:_LONGEST_CELL] + "…"


def number(value: float | None, decimals: int = 2) -> str:
    """Format a number, or return a dash for None."""
    return "–" if value is None else f"{value:z.{decimals}f}"


def minute(time: dt.datetime) -> str:
    """Format a time in UTC, to the minute."""
    return f"{time.astimezone(dt.UTC):%Y-%m-%d %H:%M} UTC"
