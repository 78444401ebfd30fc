"""The table of file formats: tell a file's format from its content, and read it.

To add a format, write a module with the functions `recognise` and `read`, as `dini`
has them, and give it a line in FORMATS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from deformtasks.site.config import InputSettings
from deformtasks.text import refuse_large

from . import dini
from .gkf import reader as gkf
from .gsi import reader as gsi
from .source import Source
from .spreadsheet import reader as spreadsheet
from .survey import Survey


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
    Format("GNU Gama .gkf", gkf.recognise, gkf.read),
    Format("Trimble DiNi M5", dini.recognise, dini.read),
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
    source = Source(data, settings, planned)
    file_format = next(known for known in FORMATS if known.recognise(source))
    survey = file_format.read(source)
    if not spreadsheet.recognise_workbook(source):
        survey.notes += source.lines.notes
        survey.left_out = sorted(survey.left_out + source.lines.damaged)
    return survey
