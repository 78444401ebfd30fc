"""Recognise an M5 file, and tell a level's from a total station's."""

from __future__ import annotations

from deformtasks.readers.source import Source
from deformtasks.readers.survey import Survey

from .level import is_levelling, read_level
from .records import SIGNATURE, records_of
from .total_station import read_total_station


def recognise(source: Source) -> bool:
    """Return whether one of the first lines of `source` starts with `For M5|`."""
    return bool(SIGNATURE.search(source.head))


def read(source: Source) -> Survey:
    """Return the survey in `source`, or raise InputError."""
    records = records_of(source.text)
    return read_level(records) if is_levelling(records) else read_total_station(records)
