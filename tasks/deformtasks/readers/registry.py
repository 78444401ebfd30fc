"""The table of file formats: tell a file's format from its content, and read it.

To add a format, write a module with the functions `recognise` and `read`, like
`instruments.sdr`, and give it a line in FORMATS.
"""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from deformtasks.errors import InputError
from deformtasks.site.config import InputSettings
from deformtasks.text import MOST_BYTES, refuse_large

from . import sinex
from .clock import without_wrong_times
from .gkf import reader as gkf
from .instruments import sdr
from .instruments.gsi import reader as gsi
from .instruments.jobxml import reader as jobxml
from .instruments.m5 import reader as m5
from .instruments.rw5 import reader as rw5
from .rhythm import is_timed, logged_spacing, plain_spacing
from .source import Source
from .spreadsheet import reader as spreadsheet
from .survey import Note, Survey
from .unread import named_refusal

_MOST_READINGS = 10  # attempts to read a log, each without the faulty lines so far


@dataclass(frozen=True)
class Format:
    """A file format that holds observations.

    Attributes
    ----------
    name : str
        What a surveyor calls the format.
    recognise : callable
        Says whether a file is of this format. It may raise InputError for a file
        that no format could read.
    read : callable
        Reads a file that was recognised, or raises InputError.
    """

    name: str
    recognise: Callable[[Source], bool]
    read: Callable[[Source], Survey]


# The first format that recognises a file reads it. Binary formats come first, because
# the others ask for the file's text, which a binary file refuses. CSV comes last,
# because it takes any text and explains what is missing from it.
FORMATS = (
    Format("Excel workbook", spreadsheet.recognise_workbook, spreadsheet.read_workbook),
    Format("Trimble JobXML", jobxml.recognise, jobxml.read),
    Format("GNU Gama .gkf", gkf.recognise, gkf.read),
    Format("SINEX", sinex.recognise, sinex.read),
    Format("Trimble and Zeiss M5", m5.recognise, m5.read),
    Format("Sokkia SDR", sdr.recognise, sdr.read),
    Format("Carlson and TDS RW5", rw5.recognise, rw5.read),
    Format("Leica GSI", gsi.recognise, gsi.read),
    Format("CSV", spreadsheet.recognise_text, spreadsheet.read_text),
)


def read_survey(data: bytes, settings: InputSettings, planned: bool = False) -> Survey:
    """Read the observations in a file of any known format.

    The format is recognised from the content, not the file's name. With `planned`, a
    spreadsheet needs no values. An InputError gives the line, and the caller adds the
    file's name.
    """
    refuse_large(len(data))
    source = Source(_unpacked(data), settings, planned)
    try:
        survey = _read(source)
    except InputError as error:
        refusal = named_refusal(source.data)
        rest = None if refusal else _as_a_log(error, source)
        if rest is None:
            raise refusal or error from None
        survey = rest
    spacing = logged_spacing(survey, settings)
    return without_wrong_times(survey, spacing) if spacing else survey


def _read(source: Source) -> Survey:
    survey = next(known for known in FORMATS if known.recognise(source)).read(source)
    if not spreadsheet.recognise_workbook(source):
        survey.notes += source.lines.notes
        survey.left_out = sorted(survey.left_out + source.lines.damaged)
    last_line = survey.observations["line"].max()
    at_the_end = [line for line in survey.left_out if line > last_line]
    if len(at_the_end) >= max(survey.observations["to"].nunique(), 2):
        cause = (
            "from here on, no line holds a reading that fits the header, so nothing is "
            "being watched. See to the station"
        )
        survey.refusals.append((at_the_end[0], cause))
    return survey


def _as_a_log(error: InputError, source: Source) -> Survey | None:
    """Read a file without its faulty lines, if it then proves to be a log."""
    if error.line is None or source.planned or spreadsheet.recognise_workbook(source):
        return None
    if source.is_log:
        return _without_blamed_lines(source)
    if source.settings.cycle == "none":
        return None
    any_cycle = source.settings.model_copy(update={"cycle": "1h"})
    survey = _without_blamed_lines(replace(source, settings=any_cycle))
    return survey if survey and plain_spacing(survey) else None


def _without_blamed_lines(source: Source) -> Survey | None:
    """Read a file repeatedly, each time skipping the lines named in the last error.

    Returns None if the rows have no times, or if skipping lines cannot help, as when a
    setting is missing.
    """
    refusals: list[Note] = []
    for _ in range(_MOST_READINGS):
        try:
            survey = _read(source)
        except InputError as error:
            is_of_lines = None not in error.lines and "input." not in error.cause
            is_xml = source.data.lstrip().startswith(b"<")
            if is_xml or not is_of_lines or error.lines <= source.skipped:
                break
            refusals.append((error.line, error.cause))
            source = replace(source, skipped=source.skipped | error.lines)
        else:
            survey.refusals += refusals
            return survey if is_timed(survey) else None
    return None


def _unpacked(data: bytes) -> bytes:
    """Decompress a gzip file, which is how GNSS services send their results."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(
            "this gzip file is damaged or cut off. Copy it again"
        ) from None
    if len(content) > MOST_BYTES:
        raise InputError(
            f"unpacked, it is over the limit of {MOST_BYTES // 2**20} MB. Split it"
        )
    return content
