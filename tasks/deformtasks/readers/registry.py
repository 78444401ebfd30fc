"""Tell a file's format from its content, and read it."""

from __future__ import annotations

from deformtasks.errors import InputError
from deformtasks.site.config import InputSettings
from deformtasks.text import decode, refuse_large

from . import dini
from .gkf.reader import read_gkf
from .gsi import reader as gsi
from .spreadsheet.sheet import is_workbook, read_sheet, text_sheet
from .spreadsheet.tabular import LAYOUT, read_table
from .survey import Survey


def read_survey(data: bytes, settings: InputSettings, planned: bool = False) -> Survey:
    """The observations in a file. `planned` sights need no values. Raises InputError."""
    refuse_large(len(data))
    if is_workbook(data):
        return read_table(read_sheet(data, LAYOUT), settings, planned)
    text = decode(data)
    head = text[:4000]
    if head.lstrip().startswith("<"):
        return read_gkf(data, settings)
    if dini.SIGNATURE.search(head):
        return dini.read_dini(text)
    try:
        sheet = text_sheet(text, LAYOUT)
    except InputError:
        if gsi.SIGNATURE.search(head):
            return gsi.read_gsi(text, settings)
        raise
    return read_table(sheet, settings, planned)
