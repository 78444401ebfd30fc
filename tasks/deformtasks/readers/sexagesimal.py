"""Angles that are written in degrees, minutes and seconds."""

from __future__ import annotations

import re

from deformtasks.text import PLAIN_SIGNS

_DMS = re.compile(
    r"(?P<sign>[-+]?)"
    r"(?P<degrees>[0-9]{1,3})(?:\s*[-°:d]\s*|\s+)"
    r"(?P<minutes>[0-9]{1,2})(?:\s*[-':m]\s*|\s+)"
    r"""(?P<seconds>[0-9]{1,2}(?:[.,][0-9]*)?)\s*(?:"|''|s)?"""
)


def sexagesimal(text: str) -> float | None:
    """Read an angle such as `314-59-58.6`, `314 59 58.6` or `314°59'58.6"`.

    Returns degrees, or None if the text has another form. Raises ValueError if the
    minutes reach 60, or the seconds exceed 60.
    """
    if not text.isascii():
        text = text.translate(PLAIN_SIGNS)
    match = _DMS.fullmatch(text)
    if not match:
        return None
    minutes = int(match["minutes"])
    seconds = float(match["seconds"].replace(",", "."))
    if minutes >= 60 or seconds > 60:
        raise ValueError(text)
    degrees = int(match["degrees"]) + minutes / 60 + seconds / 3600
    return -degrees if match["sign"] == "-" else degrees
