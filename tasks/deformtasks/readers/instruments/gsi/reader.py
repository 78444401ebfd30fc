"""Recognise and read a GSI file.

`words` takes each line apart. The lines then go to `level` if they hold staff readings,
and otherwise to `total_station`.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from deformtasks.dates import year_after
from deformtasks.errors import MOST_FAULTS, InputError, joined
from deformtasks.readers.source import Source
from deformtasks.readers.spreadsheet.reader import holds_a_table
from deformtasks.readers.survey import Survey
from deformtasks.site.config import InputSettings

from . import words
from .level import is_levelling, read_level
from .total_station import read_total_station
from .words import Block

# A line that starts with a whole word of GSI-8 or GSI-16.
_SIGNATURE = re.compile(
    r"^ *\*?[0-9]{2}[0-9.]{4}[+-][^\n,;]{8}(?:[^\n,;]{8})?(?: |$)", re.MULTILINE
)


def recognise(source: Source) -> bool:
    """Return whether one of the first lines starts with a GSI word.

    A table's cell can look like one by chance, so a file that reads as a table is not
    GSI.
    """
    return bool(_SIGNATURE.search(source.head)) and not holds_a_table(source.text)


def read(source: Source) -> Survey:
    """Read a GSI file from a total station or a digital level."""
    blocks, faults = _blocks(source.text)
    times = _times(blocks, source.settings)
    if faults and not (source.is_log and times):
        raise joined(faults[:MOST_FAULTS], may_be_more=len(faults) >= MOST_FAULTS)
    if not source.text.endswith("\n"):
        _refuse_short_last_block(blocks)
    if is_levelling(blocks):
        survey = read_level(blocks)
    else:
        survey = read_total_station(blocks, source, times)
    survey.left_out = [fault.line for fault in faults if fault.line]
    if not times and (timed := [b for b in blocks if b.day_and_time()]):
        cause = "its times are not read. If they have no year, set input.year."
        survey.notes.append((timed[0].line, cause))
    return _with_times(survey, blocks, times)


def _blocks(text: str) -> tuple[list[Block], list[InputError]]:
    """Parse the blocks below any title. Also return an error for each damaged line."""
    first_word = _SIGNATURE.search(text)
    title_lines = text.count("\n", 0, first_word.start()) if first_word else 0
    blocks, faults = [], []
    for line, content in enumerate(text.split("\n"), 1):
        if line > title_lines and content.strip():
            try:
                blocks.append(Block(content.strip(), line))
            except InputError as error:
                faults.append(error.with_traceback(None))
    return blocks, faults


def _refuse_short_last_block(blocks: list[Block]) -> None:
    """Raise InputError if the file seems to be cut off between two words.

    The last block then has only the first words of some earlier block.
    """
    if len(blocks) < 2:
        return
    *earlier, last = (list(block.words) for block in blocks)
    starts_another = any(indices[: len(last)] == last for indices in earlier)
    if starts_another and last not in earlier:
        raise InputError(
            "the file is cut off in this line. Copy it again", blocks[-1].line
        )


def _times(blocks: list[Block], settings: InputSettings) -> dict[int, dt.datetime]:
    """The recorded times, by line. A block with no year continues from the last one."""
    times = {}
    year, month = settings.year, None
    for block in blocks:
        written, own_year = block.day_and_time(), block.year()
        year = own_year or year
        if year is None or not written.isdecimal():
            continue
        with contextlib.suppress(ValueError):
            found = year if own_year else year_after(year, month, int(written[:2]))
            local = dt.datetime.strptime(f"{found}{written}", "%Y%m%d%H%M%S")
            if 1900 < found < 2200:
                zone = ZoneInfo(settings.timezone)
                times[block.line] = local.replace(tzinfo=zone).astimezone(dt.UTC)
                year, month = found, local.month
    return times


def _with_times(
    survey: Survey, blocks: list[Block], times: dict[int, dt.datetime]
) -> Survey:
    """Give each reading the latest time that was recorded up to its line."""
    if not times:
        return survey
    seconds = np.array([time.timestamp() for time in times.values()])
    latest = np.searchsorted(list(times), survey.observations["line"], "right") - 1
    return replace(
        survey,
        observations=survey.observations.assign(time=seconds[latest.clip(0)]),
        times={"": next(iter(times.values()))},
        has_clock=any(words.DAY_AND_TIME in b or words.CLOCK in b for b in blocks),
    )
