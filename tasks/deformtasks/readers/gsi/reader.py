"""Recognise and read a GSI file.

`words` takes each line apart. The lines then go to `level` if they hold staff readings,
and otherwise to `total_station`.
"""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from deformtasks.errors import Faults, InputError
from deformtasks.readers.source import Source
from deformtasks.readers.spreadsheet.reader import holds_a_table
from deformtasks.readers.survey import Survey

from . import words
from .level import is_levelling, read_level
from .total_station import read_total_station
from .words import Block

# A line that starts with a whole word of GSI-8 or GSI-16.
_SIGNATURE = re.compile(
    r"^ *\*?[0-9]{2}[0-9.]{4}[+-][^\n,;]{8}(?:[^\n,;]{8})?(?: |$)", re.MULTILINE
)


def recognise(source: Source) -> bool:
    """Say whether a file is in GSI.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    bool
        Whether one of its first lines starts with a GSI word. A table's cell can look
        like one by chance, so a file that reads as a table is not GSI.
    """
    return bool(_SIGNATURE.search(source.head)) and not holds_a_table(source.text)


def read(source: Source) -> Survey:
    """Read a GSI file from a total station or a digital level.

    Parameters
    ----------
    source : Source
        The file.

    Returns
    -------
    Survey
        The observations in metres and radians, with the times that are recorded.

    Raises
    ------
    InputError
        If the file is damaged or cut off, or its observations are impossible.
    """
    blocks = _blocks(source.text)
    if not source.text.endswith("\n"):
        _refuse_short_last_block(blocks)
    times = _times(blocks, source.settings.timezone)
    if is_levelling(blocks):
        survey = read_level(blocks)
    else:
        survey = read_total_station(blocks, source.settings.station_codes, times)
    return _with_times(survey, blocks, times)


def _blocks(text: str) -> list[Block]:
    """The blocks, without any title that stands above the first of them."""
    first_word = _SIGNATURE.search(text)
    title_lines = text.count("\n", 0, first_word.start()) if first_word else 0
    blocks = []
    with Faults() as faults:
        for line, content in enumerate(text.split("\n"), 1):
            if line > title_lines and content.strip():
                with faults.noted():
                    blocks.append(Block(content.strip(), line))
    return blocks


def _refuse_short_last_block(blocks: list[Block]) -> None:
    """A file that is cut between two words ends with the start of a usual block."""
    if len(blocks) < 2:
        return
    *earlier, last = (list(block.words) for block in blocks)
    starts_another = any(indices[: len(last)] == last for indices in earlier)
    if starts_another and last not in earlier:
        raise InputError(
            "the file is cut off in this line. Copy it again", blocks[-1].line
        )


def _times(blocks: list[Block], zone: str) -> dict[int, dt.datetime]:
    """The times that are recorded, by their lines."""
    dates = {words.DATE, words.DAY_AND_TIME, words.MONTH_AND_DAY}
    dated = (block for block in blocks if not dates.isdisjoint(block.words))
    return {block.line: time for block in dated if (time := block.time(zone))}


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
