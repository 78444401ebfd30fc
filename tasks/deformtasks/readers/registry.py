"""The table of file formats: tell a file's format from its content, and read it.

To add a format, write a module with the functions `recognise` and `read`, as `sdr`
has them, and give it a line in FORMATS.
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

from . import sdr, sinex
from .clock import without_wrong_times
from .gkf import reader as gkf
from .gsi import reader as gsi
from .jobxml import reader as jobxml
from .m5 import reader as m5
from .rhythm import is_timed, logged_spacing
from .rw5 import reader as rw5
from .source import Source
from .spreadsheet import reader as spreadsheet
from .survey import Note, Survey
from .unread import named_refusal

_MOST_READINGS_AGAIN = 10  # of a log, each without the lines that the last one blamed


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

    Parameters
    ----------
    data : bytes
        The whole file. Its name plays no part.
    settings : InputSettings
        What the file may leave unsaid, such as its angle unit and its time zone.
    planned : bool
        Whether the sights are only planned. A spreadsheet then needs no values.

    Returns
    -------
    Survey
        The observations, in metres and radians.

    Raises
    ------
    InputError
        If the file cannot be read. The error gives the line, and the caller adds the
        file's name.
    """
    refuse_large(len(data))
    source = Source(_unpacked(data), settings, planned)
    try:
        survey = _read(source)
    except InputError as error:
        refusal = named_refusal(source.data)
        rest = None if refusal else _read_around(error, source)
        if rest is None:
            raise refusal or error from None
        survey = rest
    if not spreadsheet.recognise_workbook(source):
        survey.notes += source.lines.notes
        survey.left_out = sorted(survey.left_out + source.lines.damaged)
    spacing = logged_spacing(survey, settings)
    return without_wrong_times(survey, spacing) if spacing else survey


def _read(source: Source) -> Survey:
    return next(known for known in FORMATS if known.recognise(source)).read(source)


def _read_around(error: InputError, source: Source) -> Survey | None:
    """Read a log without its faulty lines, unless a setting is what it lacks."""
    if not source.is_log or error.line is None or source.data.startswith(b"PK"):
        return None
    refusals: list[Note] = []
    for _ in range(_MOST_READINGS_AGAIN):
        if None in error.lines or error.lines <= source.skipped:
            break
        if "input." in error.cause or source.head.lstrip().startswith("<"):
            break
        refusals.append((error.line, error.cause))
        source = replace(source, skipped=source.skipped | error.lines)
        try:
            survey = _read(source)
        except InputError as another:
            error = another
        else:
            survey.refusals += refusals
            return survey if is_timed(survey) else None
    return None


def _unpacked(data: bytes) -> bytes:
    """GNSS services send their files gzipped."""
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
