"""Set a report as a PDF."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from statistics import fmean
from typing import Any
from xml.sax.saxutils import escape

from reportlab.lib import colors
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import (
    BaseDocTemplate,
    CondPageBreak,
    Flowable,
    Frame,
    Image,
    KeepTogether,
    LongTable,
    PageTemplate,
    Paragraph,
    Spacer,
    Table,
)

from deformtasks import __version__

from .blocks import Block, Document, Facts, Grid, Picture, Signature, Text, Together
from .fonts import BOLD, FONT, font_for, is_drawable, load_fonts, width_of

MARGIN = 18 * mm
WIDTH = A4[0] - 2 * MARGIN

_RULE = colors.HexColor("#b9c2cc")
_QUIET = colors.HexColor("#55616f")
_LONGEST_CELL = 1200  # characters, so that a row fits on a page
_FEW_ROWS = 4  # a table of so few is not split between pages
_AFTER_NUMBERS = 6  # points of extra room before words that follow numbers
_CELL_SIZE, _CELL_LEADING, _PADDING = 7.5, 9.5, 3  # points

_BODY = ParagraphStyle("body", fontName=FONT, fontSize=9.5, leading=13.5, spaceAfter=5)
_CELL = ParagraphStyle(
    "cell", _BODY, fontSize=_CELL_SIZE, leading=_CELL_LEADING, spaceAfter=0
)
_STYLES = {
    "body": _BODY,
    "title": ParagraphStyle("title", _BODY, fontName=BOLD, fontSize=19, leading=24),
    "heading": ParagraphStyle(
        "heading", _BODY, fontName=BOLD, fontSize=13, leading=17, spaceBefore=14
    ),
    "lead": ParagraphStyle("lead", _BODY, fontName=BOLD, fontSize=11, leading=15),
    "label": ParagraphStyle("label", _BODY, fontName=BOLD, spaceBefore=7, spaceAfter=3),
    "note": ParagraphStyle("note", _BODY, fontSize=8, leading=11, textColor=_QUIET),
    "cell": _CELL,
    "number": ParagraphStyle("number", _CELL, alignment=2),
    "cell title": ParagraphStyle("cell title", _CELL, fontName=BOLD),
    "number title": ParagraphStyle("number title", _CELL, fontName=BOLD, alignment=2),
}


def as_pdf(document: Document) -> bytes:
    """Return a report as a PDF, with "page 2 of 6" on its pages."""
    load_fonts()

    class Numbered(Canvas):
        """Each page refers to a footer, which is drawn once the pages are counted."""

        def save(self) -> None:
            pages = self.getPageNumber() - 1
            for page in range(1, pages + 1):
                self.beginForm(f"footer{page}")
                line = _paragraph(f"{document.footer} · page {page} of {pages}", "note")
                line.wrapOn(self, WIDTH, MARGIN)
                line.drawOn(self, MARGIN, MARGIN / 2)
                self.endForm()
            super().save()

    def add_footer(canvas: Canvas, template: BaseDocTemplate) -> None:
        canvas.doForm(f"footer{template.page}")

    content = io.BytesIO()
    template = BaseDocTemplate(
        content,
        pagesize=A4,
        title=document.title,
        author=document.author,
        subject=document.footer,
        creator=f"deform {__version__}",
        lang="en",
        initialFontName=FONT,
    )
    frame = Frame(MARGIN, MARGIN + 2 * mm, WIDTH, A4[1] - 2 * MARGIN, 0, 0, 0, 0)
    template.addPageTemplates(PageTemplate(frames=[frame], onPage=add_footer))
    template.build(list(_flowables(document.blocks)), canvasmaker=Numbered)
    return content.getvalue()


def _flowables(blocks: Sequence[Block], may_break: bool = True) -> Iterator[Flowable]:
    for block in blocks:
        match block:
            case Text(words, style):
                if may_break and style in ("heading", "label"):
                    yield CondPageBreak((36 if style == "heading" else 24) * mm)
                yield _paragraph(words, style)
            case Grid(_, rows):
                is_short = len(rows) <= _FEW_ROWS
                yield KeepTogether([_grid(block)]) if is_short else _grid(block)
                yield Spacer(1, 7)
            case Picture(png, width, height):
                yield Image(io.BytesIO(png), width, height)
            case Facts(values):
                yield _facts(values)
            case Signature(author):
                yield _place_to_sign(author)
            case Together(inner):
                yield KeepTogether(list(_flowables(inner, may_break=False)))


def _paragraph(words: str, style: str = "body") -> Paragraph:
    """A character that no font has is shown as its code point."""
    parts = []
    for font, letters in groupby(" ".join(words.split()), font_for):
        if font is None:
            parts += [f"[U+{ord(letter):04X}]" for letter in letters]
        elif font == FONT:
            parts.append(escape("".join(letters)))
        else:
            parts.append(f'<font name="{font}">{"".join(letters)}</font>')
    return Paragraph("".join(parts), _STYLES[style])


def _grid(grid: Grid) -> Table:
    styles = ["number" if title.startswith(">") else "cell" for title in grid.titles]
    titles = [title.removeprefix(">") for title in grid.titles]
    rows = [[_cut(cell) for cell in row] for row in grid.rows]
    indents = [
        _AFTER_NUMBERS * (pair == ("number", "cell"))
        for pair in pairwise(["cell", *styles])
    ]
    widths = _widths(titles, rows, WIDTH - sum(indents))
    header = [_paragraph(t, f"{style} title") for t, style in zip(titles, styles)]
    body = [list(map(_cell, row, styles, widths)) for row in rows]
    commands: list[tuple[Any, ...]] = [
        ("FONT", (0, 0), (-1, -1), FONT, _CELL_SIZE, _CELL_LEADING),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("VALIGN", (0, 0), (-1, 0), "BOTTOM"),
        ("LINEBELOW", (0, 0), (-1, 0), 0.8, _QUIET),
        ("LINEBELOW", (0, 1), (-1, -1), 0.25, _RULE),
    ]
    for side, padding in (
        ("LEFT", _PADDING),
        ("RIGHT", _PADDING),
        ("TOP", 1.5),
        ("BOTTOM", 2),
    ):
        commands.append((f"{side}PADDING", (0, 0), (-1, -1), padding))
    commands += [
        ("ALIGN", (column, 0), (column, -1), "RIGHT")
        for column, style in enumerate(styles)
        if style == "number"
    ]
    commands += [
        ("LEFTPADDING", (column, 0), (column, -1), _PADDING + indent)
        for column, indent in enumerate(indents)
    ]
    widths = [width + indent for width, indent in zip(widths, indents)]
    return LongTable([header, *body], widths, style=commands, repeatRows=1)


def _cut(cell: str) -> str:
    return cell if len(cell) <= _LONGEST_CELL else cell[:_LONGEST_CELL] + "…"


def _cell(words: str, style: str, width: float) -> str | Paragraph:
    """A cell that fits on one line stays a string, which is far quicker to set."""
    fits = is_drawable(words) and width_of(words, _CELL_SIZE) <= width - 2 * _PADDING
    return words if fits else _paragraph(words, style)


def _widths(
    titles: Sequence[str], rows: Sequence[Sequence[str]], room: float
) -> list[float]:
    """Give each column what it needs. If that is too much, the widest wrap."""
    needs, weights, least = [], [], []
    for column, title in enumerate(titles):
        words = [width_of(word, _CELL_SIZE, BOLD) for word in title.split()]
        cells = [width_of(row[column], _CELL_SIZE) for row in rows]
        needs.append(max(words + cells, default=0) + 2 * _PADDING + 1)
        least.append(max(words, default=0) + 2 * _PADDING + 1)
        # A column with one long cell gets less than one that is full of them.
        weights.append(math.sqrt(fmean([needs[-1], *cells])))
    if sum(needs) <= room:
        return [need + (room - sum(needs)) / len(needs) for need in needs]
    widths, weight = list(needs), sum(weights)
    for column in sorted(range(len(needs)), key=lambda n: needs[n] / weights[n]):
        share = max(room * weights[column] / weight, least[column])
        widths[column] = min(needs[column], share)
        room, weight = room - widths[column], weight - weights[column]
    return widths


def _facts(values: dict[str, str]) -> Table:
    return Table(
        [[_paragraph(key), _paragraph(_cut(value))] for key, value in values.items()],
        [28 * mm, WIDTH - 28 * mm],
        style=[
            ("LINEBELOW", (0, 0), (-1, -1), 0.25, _RULE),
            ("LEFTPADDING", (0, 0), (0, -1), 0),
            ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ],
    )


def _place_to_sign(author: str) -> Table:
    words = "Place and date", "", f"Signature of {author}"
    return Table(
        [[_paragraph(each, "note") for each in words]],
        [0.4 * WIDTH, 0.1 * WIDTH, 0.5 * WIDTH],
        style=[
            ("LINEABOVE", (0, 0), (0, 0), 0.6, _QUIET),
            ("LINEABOVE", (2, 0), (2, 0), 0.6, _QUIET),
            ("LEFTPADDING", (0, 0), (-1, -1), 0),
            ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ],
        spaceBefore=16 * mm,
    )
