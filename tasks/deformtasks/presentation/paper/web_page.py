"""Set a report as one HTML file, with no script."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from html import escape

from .blocks import Block, Document, Facts, Grid, Picture, Signature, Text, Together

_TAGS = {"title": "h1", "heading": "h2", "label": "h3"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { max-width: 56rem; margin: 1rem auto; padding: 0 1rem; color: #1c2530;
  font: 16px/1.45 system-ui, sans-serif; overflow-wrap: break-word }
.lead { font-weight: bold }
.note { color: #55616f; font-size: 0.85rem }
.wide { overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-size: 0.85rem }
th, td { padding: 0.2rem 0.4rem; border-bottom: 1px solid #d5dbe2; text-align: left;
  vertical-align: top }
.number { text-align: right }
td.number { white-space: nowrap }
img { width: 100% }
.signature { margin-top: 4rem; border-top: 1px solid }
"""


def as_html(document: Document) -> bytes:
    """Return a report as a page."""
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(document.title)}</title><style>{_STYLE}</style>",
        *_elements([*document.blocks, Text(document.footer, "note")]),
        "</html>",
    ]
    return "\n".join(lines).encode()


def _elements(blocks: Sequence[Block]) -> Iterator[str]:
    for block in blocks:
        match block:
            case Text(words, style):
                tag = _TAGS.get(style, "p")
                yield f'<{tag} class="{style}">{escape(words)}</{tag}>'
            case Grid(titles, rows):
                header = _row("th", [t.removeprefix(">") for t in titles], titles)
                body = "\n".join(_row("td", row, titles) for row in rows)
                yield f'<div class="wide"><table>{header}\n{body}</table></div>'
            case Picture(png):
                source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
                yield f'<img alt="A chart. The tables have its values." src="{source}">'
            case Facts(values):
                pairs = "".join(_row("td", pair, ["", ""]) for pair in values.items())
                yield f"<table>{pairs}</table>"
            case Signature(author):
                words = f"Place and date, and signature of {escape(author)}"
                yield f'<p class="note signature">{words}</p>'
            case Together(inner):
                yield from _elements(inner)


def _row(tag: str, cells: Sequence[str], titles: Sequence[str]) -> str:
    kinds = ("number" if title.startswith(">") else "text" for title in titles)
    parts = (
        f'<{tag} class="{kind}">{escape(cell)}</{tag}>'
        for kind, cell in zip(kinds, cells)
    )
    return f"<tr>{' '.join(parts)}</tr>"
