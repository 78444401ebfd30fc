"""The parts that a report is made of. `typesetting` and `web_page` lay them out."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

MOST_NAMES = 30  # in one sentence or cell
MOST_ROWS = 500  # of a list that a table has in full


@dataclass(frozen=True)
class Text:
    """A paragraph or a heading. Its words are never read as markup."""

    words: str
    style: Literal["body", "title", "heading", "label", "lead", "note"] = "body"


@dataclass(frozen=True)
class Grid:
    """A table that may span pages. A title that starts with > heads numbers."""

    titles: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Picture:
    """A PNG image, and its size in points."""

    png: bytes
    width: float
    height: float


@dataclass(frozen=True)
class Facts:
    """Some values, each beside its name."""

    values: dict[str, str]


@dataclass(frozen=True)
class Signature:
    """The place to sign."""

    author: str


@dataclass(frozen=True)
class Together:
    """Blocks that stay on one page."""

    blocks: Sequence[Block]


Block = Text | Grid | Picture | Facts | Signature | Together


@dataclass(frozen=True)
class Document:
    """A whole report. `footer` stands on every page."""

    title: str
    author: str
    footer: str
    blocks: Sequence[Block]


def titled_list(
    title: str,
    titles: Sequence[str],
    rows: Sequence[Sequence[str]],
    table: str = "",
    total: int = 0,
) -> Iterator[Block]:
    """Give rows, if any, under a label. Of many that a `table` has, give the last."""
    if not rows:
        return
    total = max(total, len(rows))
    if title:
        yield Text(title, "label")
    if table and total > MOST_ROWS:
        rows = rows[-MOST_ROWS:]
        note = f"{len(rows):,} of {total:,} are shown. The table {table} has them all."
        yield Text(note, "note")
    yield Grid(titles, rows)


def number(value: float | None, decimals: int = 2) -> str:
    """Format a number, or return a dash if it is not known."""
    return "–" if value is None or math.isnan(value) else f"{value:z.{decimals}f}"


def statistic(value: float | None) -> str:
    """Format a test's statistic or its critical value."""
    return number(value, 2 if value and value >= 100 else 3)


def minute(time: dt.datetime, timezone: str) -> str:
    """Format a time in a zone, to the minute."""
    return f"{time.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


def spaced(name: str) -> str:
    """Turn one of our own names, such as `slope_distance`, into words."""
    return name.replace("_", " ")
